"""One solution on one mesh, and what it shows: where it is inaccurate, and the tail's shape."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from perp.arrays import Floats
from perp.cramer import Cramer
from perp.models.horizon import Horizon
from perp.solver.equation import Equation, Snapshot, stages_of
from perp.solver.mesh import Mesh, Shape, far_unit, places, to_series
from perp.solver.operator import Reach
from perp.solver.rules import Rule

_SLACK = 10.0  # shapes go this far, in logs, below the deepest tail that is wanted
_BLIND_FALL = 25.0  # the most that the log of a shape may fall across a panel that is unresolved
_CLIFF = 1e3  # the power beyond the mesh, where the tail is already negligible at its end
_ENDING = 0.02  # a tail that falls to 0 within a panel is judged against this share of its start
_AVERAGED = 0.01  # the share of an interpolation error that survives a mean over a continuous law
_ROUNDING = 3e-15  # relative, of a gap


@dataclass(frozen=True)
class Problem:
    """Tails are wanted to a relative `tolerance` down to exp(-depth), and absolutely below."""

    analysis: Cramer
    absorbing: bool  # whether only gaps from 0 up are needed, since a negative one is certain
    tolerance: float
    depth: float

    @property
    def negligible(self) -> float:
        """The log of a tail that may be neglected."""
        return -self.depth + float(np.log(self.tolerance))

    @property
    def lowest(self) -> float:
        """The least log of a shape. A power tail is followed further, to see it settle."""
        return self.negligible - _SLACK * (1 if self.analysis.kesten is None else 6)

    @property
    def reach(self) -> Reach:
        horizon = self.analysis.chain.horizon
        deepest = _SLACK + np.log(self.analysis.memory + 1) - self.negligible
        if horizon is None:
            # Below the mesh, 1 - φ falls by the root too. That counts only if it is small.
            root = self.analysis.root or np.inf
            return Reach(deepest, np.inf, root if root < 1 and not self.absorbing else np.inf)
        # Shapes follow the largest of a horizon's tails, so what they call light may not be.
        return Reach(
            deepest, 1e-3 * self.tolerance * np.exp(-self.depth / max(horizon.mean, 1) ** 0.25)
        )

    def least_log(self, horizon: Horizon, taken: int) -> float:
        """Down to where the tail of the remaining terms needs relative accuracy.

        A rare path gets rare term by term, and it takes some of its rarity from lasting so long.
        """
        share = 1.0 if horizon.lasting else (horizon.last - taken + 1) / horizon.last
        lasted = -np.log(max(horizon.reaching[taken], 1e-300))
        return float(max(-self.depth * share, lasted - self.depth))


class Trial:
    def __init__(self, problem: Problem, mesh: Mesh, shape: Shape, rule: Rule) -> None:
        self.problem, self.mesh, self.shape, self.order = problem, mesh, shape, rule.order
        chain = problem.analysis.chain
        self.equation = Equation(chain, mesh, shape, rule, problem.reach)
        self.logs = shape.at_nodes(rule.order)
        if chain.horizon is None:
            answer = self.equation.infinite()
            self.snapshots = [Snapshot(self.equation.through(answer))]
        else:
            answer, self.snapshots = self.equation.finite(chain.horizon)
        self.answer = answer.reshape(self.logs.shape[1:])  # by state, panel and node

    def _missed(self, tails: Floats) -> Floats:
        """The last coefficients on each panel show what a polynomial of this degree leaves out."""
        return np.abs(tails @ to_series(self.order)[:, -2:]).sum(axis=-1, keepdims=True)

    def _errors_of(self, tails: Floats, least: Floats) -> Floats:
        """By panel, the largest error of these tails, relative to themselves or to `least`."""
        mesh = self.mesh
        # A panel so narrow that its gaps are blurred by rounding can do no better than that.
        blur = _ROUNDING * (np.abs(mesh.edges[1:]))
        blurred = (blur / np.diff(mesh.edges))[:, None] * np.ptp(tails, axis=-1, keepdims=True)
        sizes = np.maximum(np.abs(tails), _ENDING * np.abs(tails).max(axis=-1, keepdims=True))
        errors = np.maximum(self._missed(tails) - blurred, 0) / np.maximum(sizes, least)
        return errors.max(axis=-1).reshape(-1, mesh.size).max(axis=0)

    @cached_property
    def _inspected(self) -> tuple[Floats, Floats]:
        problem, chain = self.problem, self.problem.analysis.chain
        deepest = np.exp(np.clip(-problem.depth - self.logs, -700, 700))
        worst = self._errors_of(self.answer[chain.start], deepest[-1, chain.start])
        # Stage 0 is only averaged over the states, and is never read between its nodes.
        read = np.s_[1:, : chain.recurrent]
        smoothed = not any(all(law.discrete for law in step.laws) for step in chain.steps)
        highest = np.zeros(self.logs.shape)
        highest[-1] = np.abs(self.answer) + self._missed(self.answer)
        for snapshot in self.snapshots:
            tails = snapshot.tails.reshape(self.logs.shape)
            highest = np.maximum(highest, np.abs(tails) + self._missed(tails))
            if chain.horizon is None:
                errors = self._errors_of(tails[read], deepest[read])
            else:
                least = problem.least_log(chain.horizon, snapshot.taken)
                relative = np.exp(np.clip(least - self.logs, -700, max(least, 0)))
                errors = self._errors_of(tails[read], np.maximum(relative, deepest)[read])
                errors *= self.mesh.share * (_AVERAGED if smoothed else 1)
            worst = np.maximum(worst, errors)
        return worst, np.minimum(self.logs + np.log(np.maximum(highest, 1e-300)), 0)

    @property
    def errors(self) -> Floats:
        """For each panel, the largest relative error of interpolating any tail there."""
        return self._inspected[0]

    @cached_property
    def outline(self) -> Floats:
        """By stage, state, panel and node: logs that never rise, and that err high if in doubt."""
        logs = self._inspected[1].copy()
        # Where a polynomial is unresolved it swings through 0, which a neighbour covers.
        doubtful = self.errors > 0.03
        logs[:, :, doubtful, :-1] = np.maximum(logs[..., :-1], logs[..., 1:])[:, :, doubtful]
        flat = np.minimum.accumulate(logs.reshape(*logs.shape[:2], -1), axis=-1)
        return np.maximum(flat, self.problem.lowest).reshape(logs.shape)

    @cached_property
    def top_slopes(self) -> Floats:
        """By stage and state, the power by which the outline falls at the end of the mesh."""
        last = self.outline[:, :, -2:]
        widths = _log_widths(self.mesh)[-2:]
        slopes = ((last[..., 0] - last[..., -1]) / widths).max(axis=-1)
        floored = last[:, :, -1, -1] <= self.problem.lowest
        return np.where(floored, np.maximum(slopes, _CLIFF), slopes)

    def shape_on(self, mesh: Mesh) -> Shape:
        """The shape that this solution suggests for another mesh."""
        analysis, gaps = self.problem.analysis, mesh.nodes(2)
        inward = np.array([1e-9, -1e-9]) * np.diff(mesh.edges)[:, None]
        panel = self.mesh.locate(gaps + inward)[0]
        found, place = self.mesh.locate(gaps)
        place = np.where(found == panel, place, np.sign(found - panel))
        position = np.interp(place, places(self.order), np.arange(self.order, dtype=float))
        node = np.minimum(position.astype(np.int64), self.order - 2)
        lower, upper = self.outline[:, :, panel, node], self.outline[:, :, panel, node + 1]
        ends = lower + (position - node) * (upper - lower)
        slopes = np.maximum(self.top_slopes, min(analysis.index, 1))
        if analysis.kesten is not None:
            near_power = (slopes > analysis.index / 2) & (slopes < 2 * analysis.index)
            slopes = np.where(near_power, analysis.index, slopes)
        beyond = np.log1p(np.maximum(gaps - self.mesh.edges[-1], 0) / far_unit(self.mesh))
        ends -= slopes[..., None, None] * beyond
        ends = np.maximum(ends, self.problem.lowest)
        fall = ends[..., 0] - ends[..., 1]
        blind = (self.errors[panel[:, 0]] > 0.1) & (beyond[:, 0] == 0)
        fall = np.where(blind, np.minimum(fall, _BLIND_FALL), fall)
        # A tail that ends at an anchor falls to 0 there, which no exponential follows.
        fall = np.where(mesh.touching & (mesh.direction < 0) & (fall > 6), 0, fall)
        if mesh.edges[-1] < self.mesh.edges[-1]:
            local = np.maximum(fall[..., -1] / _log_widths(mesh)[-1], min(analysis.index, 1))
            slopes = np.where(slopes == analysis.index, slopes, np.maximum(local, slopes / 10))
        return Shape(ends[..., 0] - fall / 2, -fall / 2, slopes)

    def slopes(self, tails: Floats) -> Floats:
        """|dφ/d place| over the shape, at the nodes of tails that are by state, panel and node."""
        at = places(self.order)
        series = chebyshev.chebder(tails @ to_series(self.order), axis=-1)
        along = series @ chebyshev.chebvander(at, self.order - 2).T
        along += tails * self.shape.rise[-1, ..., None]
        return np.abs(along)


def _log_widths(mesh: Mesh) -> Floats:
    """The panels' widths in the coordinate by which a tail is continued beyond the mesh."""
    low = mesh.edges[:-1]
    return np.log1p(np.diff(mesh.edges) / np.where(low > 0, low, far_unit(mesh)))


def first_shape(analysis: Cramer, mesh: Mesh, centre: float, spread: float) -> Shape:
    """Flat up to the body, and a moderate power beyond. Too steep a guess would hide the tail."""
    power = min(analysis.index, 4)
    logs = -power * np.log1p(np.maximum(mesh.edges - centre, 0) / (2 * spread))
    size = (stages_of(analysis.chain), analysis.chain.size, 1)
    middle, rise = (logs[1:] + logs[:-1]) / 2, np.diff(logs) / 2
    decay = analysis.index if analysis.index <= 4 else 8 * max(far_unit(mesh) / spread / 30, 1)
    return Shape(np.tile(middle, size), np.tile(rise, size), np.full(size[:2], decay))
