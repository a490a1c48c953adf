"""Refine the lattice until two in a row agree, and bound the error by their difference.

Successive lattices differ in spacing, in both ends and in their quadrature, so each source of
error shows in the difference. It is taken over a window of levels, so that two curves that merely
cross at the level do not pass for two that agree.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from perp.arrays import Floats
from perp.cramer import Cramer, cramer
from perp.errors import MethodError
from perp.laws.draw import FLOOR, GROWTH, REWARD
from perp.laws.step import Step
from perp.models.chain import Chain
from perp.solver.grid import Grid
from perp.solver.lattice import ORDER

TARGET = 2e-9  # refinement stops at this relative bound
ACCEPTED = 1e-5  # above this one the solver declines
_MAX_NODES, _MAX_ENTRIES = 2800, 4e7
_WINDOW = np.array([0, -1.3, -0.8, -0.4, 0.4, 0.8, 1.3])


def declined(reason: str) -> MethodError:
    return MethodError(f"the solver declines this model: {reason}. Use `mixture` or `auto`.")


def inaccurate(where: str, bound: float, accepted: float) -> MethodError:
    size = f"a relative error of {bound:.1g}" if bound < 1 else "no accuracy at all"
    return declined(
        f"{where} it can promise {size}, and it asks for {accepted:g}. The law of the sum is too "
        "rough there, or its tail too steep"
    )


@dataclass(frozen=True)
class Solution:
    coarse: Grid
    fine: Grid

    @cached_property
    def _rough(self) -> bool:
        """Whether every discount is discrete, or too narrow for the lattice to tell from that."""
        steps = self.fine.chain.steps[: self.fine.chain.recurrent]
        narrow = self.fine.spacing**2 / 16
        return all(step.draws[0].discrete or _log_moments(step)[1] < narrow for step in steps)

    @property
    def _safety(self) -> float:
        return 12.0 if any(step.draws[0].discrete for step in self.fine.chain.steps) else 5.0

    @property
    def _common(self) -> float:
        """The error of the laws' tables, and rounding, which both lattices share."""
        noise = 0.0
        return 2e-10 + noise * float(np.clip(self.fine.analysis.index, 1, 50))

    def _compare(self, gaps: Floats) -> tuple[Floats, Floats]:
        fine, coarse = self.fine.tail(gaps), self.coarse.tail(gaps)
        with np.errstate(all="ignore"):
            return fine, np.where(fine > 1e-305, np.abs(coarse / fine - 1), np.inf)

    def tail(self, gaps: Floats) -> tuple[Floats, Floats]:
        """P(D > gap), and a bound on its relative error."""
        around = (gaps[:, None] * np.exp(_WINDOW * self.coarse.spacing)).ravel()
        fine, apart = (part.reshape(len(gaps), -1) for part in self._compare(around))
        fine, apart = fine[:, 0], apart.max(axis=1)
        if self._rough:
            # Ripples too fine for either lattice are born in the body of the law, and nothing
            # damps them on their way up the tail. So the body must be smooth too.
            places = self.coarse.places
            body = self.fine.analysis.scale * np.exp(places[places < 3] + 0.3 * self.coarse.spacing)
            below = np.maximum.accumulate(np.append(0, self._compare(body)[1]))
            apart = np.maximum(apart, below[np.searchsorted(body, gaps)])
        common = self._common * (1 - np.log(np.clip(fine, 1e-305, 1)) / 20)
        bound = np.nan_to_num(self._safety * apart + common, nan=np.inf, posinf=np.inf)
        return np.clip(fine, 0, 1), bound

    def constant(self) -> tuple[float, float]:
        """The log of Theorem 1's constant, and a bound on that log's error."""
        apart = abs(self.fine.log_constant - self.coarse.log_constant)
        return self.fine.log_constant, float(
            np.nan_to_num(self._safety * apart + self._common, nan=np.inf)
        )


def solve(chain: Chain, gaps: Sequence[float] = (), constant: bool = False) -> Solution:
    """The best pair of lattices for these gaps. The caller checks its bounds."""
    analysis = cramer(chain)
    _require_suited(analysis)
    asked = np.array(gaps, dtype=float)
    spacing, bottom, top = _first_lattice(analysis, asked, constant)
    # A lattice that cannot hold the far levels leaves them to the power tail beyond it.
    most = min(_MAX_NODES, np.sqrt(_MAX_ENTRIES / chain.recurrent))
    top = min(top, bottom + max(0.3 * most * spacing, 16 - bottom))
    best: tuple[float, Solution] | None = None
    previous, errors = None, []
    for attempt in range(12):
        reach = min(attempt * min(2, 8 / analysis.index + 0.3), 6)
        ends = (
            bottom - ORDER * spacing - (reach if bottom < -20 else 0),
            top + reach + ORDER * spacing,
        )
        if (ends[1] - ends[0]) / spacing > most:
            break
        grid = Grid(analysis, spacing, *ends)
        if previous is not None:
            solution = Solution(previous, grid)
            bounds = [*solution.tail(asked)[1]] if asked.size else []
            errors.append(max([*bounds, solution.constant()[1] if constant else 0]))
            if best is None or errors[-1] <= best[0]:
                best = errors[-1], solution
            if errors[-1] < TARGET or _hopeless(
                errors, grid.size * chain.recurrent**0.7, most / grid.size
            ):
                break
        previous, spacing = grid, spacing / 1.5
    if best is None:
        raise declined("it needs a finer lattice than fits in memory")
    return best[1]


def _hopeless(errors: list[float], size: float, room: float) -> bool:
    """Whether finer lattices, up to `room` times this one, cost too much for their likely gain."""
    if size < 700 or len(errors) < 2:
        return False
    last, gain = errors[-1], errors[-1] / errors[-2] if errors[-1] < errors[-2] else 1.0
    if last <= ACCEPTED:
        return last < 5e-9 or gain > 0.15
    # High order sets in by degrees, so allow for the gain to improve.
    return not last * (gain**1.5) ** int(np.log(room) / np.log(1.5)) < ACCEPTED


def _require_suited(analysis: Cramer) -> None:
    chain = analysis.chain
    if chain.least_reward < 0:
        raise declined("its rewards can be negative")
    if any(step.bounds[FLOOR, 1] > 0 for step in chain.steps):
        raise declined("it has a positive floor")
    if any(len({*step.draws[0].bounds[REWARD]}) > 1 for step in chain.steps):
        raise declined("its reward depends on the discount")
    if any(
        len(step.draws) > 1 and not np.ptp(step.draws[-1].bounds[REWARD]) for step in chain.steps
    ):
        raise declined("its floor is random")
    if analysis.index == 0:
        raise declined("its tail is heavier than any power")


def _log_moments(step: Step) -> tuple[float, float, float]:
    """The mean, variance and practical minimum of log A, with A = 0 taken as tiny."""
    weights, columns = step.draws[0].nodes
    logs = np.clip(-np.log(columns[GROWTH]), -700, None)
    mean = np.average(logs, weights=weights)
    return mean, np.average((logs - mean) ** 2, weights=weights), logs[weights > 1e-19].min()


def _first_lattice(analysis: Cramer, gaps: Floats, constant: bool) -> tuple[float, float, float]:
    """A spacing that is a little too coarse, and the range of log(D / scale) that matters."""
    chain, index, scale = analysis.chain, analysis.index, analysis.scale
    places = np.log(gaps) - np.log(scale)
    steps = chain.steps[: chain.recurrent]
    means, variances, lows = np.array([_log_moments(step) for step in steps]).T
    lows += np.log([max(step.bounds[REWARD, 0], 1e-300) for step in steps]) - np.log(scale)
    rewards = [step.typical_reward for step in steps if step.typical_reward]
    small = min(np.log(min(rewards, default=scale) / scale), places.min(initial=0))
    bottom = max(min(lows), small - 26)

    # Log D spreads as far as a walk does in the time that it takes to forget.
    width = np.sqrt((np.mean(variances) + np.var(means)) / max(-float(means.mean()), 1e-9) / 2)
    spacing = min(0.3, max(width / 3, 0.01), 0.8 / index if index < np.inf else 0.3)
    highest = places.max(initial=0)
    if np.isfinite(chain.support[1]) and chain.size <= chain.recurrent + 1:
        return spacing, bottom, float(np.log(chain.support[1] / scale)) + 1
    if index == np.inf:
        return spacing, bottom, highest + 2.5
    base = np.log(max(index, 1))
    top = max(max(highest, base) + 28 / index, base + 12 if constant else 0)
    if analysis.kesten is not None:
        top = min(top, base + 26 / min(1, analysis.term_limit - index))
    return spacing, bottom, min(top, 600 / max(index, 1))
