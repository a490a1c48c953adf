"""The tail equation on one mesh: solve it for the infinite sum, or step it through a horizon.

A step's draws act in turn, so each state has a tail at each *stage*: stage 0 is on entering the
state, and the last is after all of its draws. That last one is φ(z, x) = P(D > z) from state x:

    φ[x] = Σ_y K(x, y)·(first draw of y)…(last draw of y) φ′[y].

For the infinite sum φ′ is φ itself. With a horizon, φ′ is the tail of the terms that remain, and
the equation is stepped back from the last. Where the sum may end, the tail is 1{z < terminal}.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from perp.arrays import Floats
from perp.models.chain import Chain
from perp.models.horizon import Horizon
from perp.solver.linear import MOST_DIRECT, Mixing, Solve, as_matrix, solver_for
from perp.solver.mesh import Mesh, Shape
from perp.solver.operator import Operator, Reach
from perp.solver.rules import Rule

_SPARSE_WORK = 1e8  # products of a horizon, from which on it pays to import sparse matrices
_SPARSE_SHARE = 0.3  # of entries that are not 0, up to which those are faster
# Work is counted in points read by an operator, about 0.1 µs each. These take as long as one:
_ENTRIES_TO_A_POINT, _PRODUCTS_TO_A_POINT, _FLOPS_TO_A_POINT = 5, 120, 4000
_STEP_ENTRIES = 20_000  # and a product of any size takes as long as this many entries more
_LEAP, _UNLEAPT = 16, 600  # a long horizon goes this many terms at once, but for about this many
_CHECK_RATIO = 1.15  # between the numbers of terms at which a horizon's tails are inspected


def stages_of(chain: Chain) -> int:
    return 1 + max(len(step.laws) for step in chain.steps)


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Every tail, by stage, state and node, once `taken` terms of a horizon have been taken."""

    tails: Floats
    taken: int = 0


class Equation:
    """Tails are arrays by state and node, over their shapes."""

    def __init__(self, chain: Chain, mesh: Mesh, shape: Shape, rule: Rule, reach: Reach) -> None:
        self.chain, self.mesh, self.order = chain, mesh, rule.order
        stages = stages_of(chain)
        self.logs = shape.at_nodes(rule.order).reshape(stages, chain.size, -1)
        entered = np.asarray(chain.transition.any(axis=0))
        self.mixing = Mixing(chain.transition, self.logs[0], self.logs[-1])
        size = self.logs.shape[-1]
        # A count that follows the time taken, but is the same on every machine.
        self.work = 0.0
        # For each state, its draws from the last to the first.
        self.draws: list[list[tuple[Any, Floats]]] = []
        for state, step in enumerate(chain.steps):
            self.draws.append([])
            for back, law in enumerate(reversed(step.laws if entered[state] else ()), 1):
                shapes = shape[stages - back - 1, state], shape[stages - back, state]
                operator = Operator(law, mesh, shapes, rule, reach)
                self.draws[-1].append((operator.matrix, operator.crossing))
                self.work += operator.points + size**2 / _ENTRIES_TO_A_POINT

    def through(self, tails: Floats) -> Floats:
        """The tails at every stage, from those at the last."""
        stages = np.repeat(tails[None], len(self.logs), axis=0)
        for state, draws in enumerate(self.draws):
            for back, (matrix, crossing) in enumerate(draws, 1):
                stages[:-back, state] = matrix @ stages[-back, state] + crossing
        return stages

    def step(self, tails: Floats) -> Floats:
        return self.mixing(self.through(tails)[0])

    def sums(self, source: Floats, chance: float = 1.0) -> Floats:
        """Σ (chance·M)ⁿ source, where M is the linear part of `step`."""
        count = self.chain.recurrent
        total = source.copy()
        total[:count] = self._solver(source[:count])
        # The other states are left at once, so their sums follow from their successors'.
        for _ in range(self.chain.size - count):
            total[count:] = (source + chance * (self.step(total) - self._crossing))[count:]
        return total

    @cached_property
    def _crossing(self) -> Floats:
        return self.step(np.zeros(self.logs.shape[1:]))

    def _linear_part(self) -> tuple[Mixing, Floats]:
        """Of a step of the recurrent states: their mixing, and a matrix for each one's draws."""
        count = self.chain.recurrent
        matrices = np.empty((count, *[self.logs.shape[-1]] * 2))
        for state, ((matrix, _), *earlier) in enumerate(self.draws[:count]):
            for outer, _ in earlier:
                matrix = _without_dust(outer) @ _without_dust(matrix)
            matrices[state] = _without_dust(matrix)
        return Mixing(self.chain.transition[:count, :count], *self.logs[[0, -1], :count]), matrices

    @cached_property
    def _solver(self) -> Solve:
        mixing, matrices = self._linear_part()
        matrices *= self.chain.horizon.lasting if self.chain.horizon else 1.0
        self.work += min(matrices[:, 0].size, MOST_DIRECT) ** 3 / _FLOPS_TO_A_POINT
        return solver_for(mixing, matrices)

    def infinite(self) -> Floats:
        return self.sums(self._crossing)

    def finite(self, horizon: Horizon) -> tuple[Floats, list[Snapshot]]:
        """The tails of the sum with this horizon, and snapshots on the way back to its start."""
        ended = self.mesh.nodes(self.order).ravel() < horizon.terminal
        tails = at_end = ended * np.exp(np.minimum(-self.logs[-1], 700))
        if horizon.lasting:
            # From the last hazard on, each term is like the one before: a fixed point again.
            source = horizon.hazard[-1] * at_end + horizon.lasting * self._crossing
            tails = self.sums(source, horizon.lasting)
        snapshots = [Snapshot(self.through(tails), horizon.last)] if horizon.lasting else []
        leap = self._leap(horizon)
        if horizon.last * tails.size * tails.shape[1] > _SPARSE_WORK and leap is None:
            self.draws = [[(_sparse(m), crossing) for m, crossing in each] for each in self.draws]
        entries = sum(matrix.size + _STEP_ENTRIES for each in self.draws for matrix, _ in each)
        taken = due = horizon.last
        while taken:
            stages = self.through(tails)
            self.work += entries / _PRODUCTS_TO_A_POINT
            if taken <= due:
                snapshots.append(Snapshot(stages, taken))
                # They are dense at both ends, where the tails change fastest or matter most.
                done = (horizon.last - taken) * _CHECK_RATIO
                due = int(max(min(horizon.last - done, taken - 1), taken / _CHECK_RATIO**3, 1))
            tails, taken = self.mixing(stages[0]), taken - 1
            if hazard := horizon.hazard[taken]:
                tails = hazard * at_end + (1 - hazard) * tails
            while leap and taken - _LEAP > due and not horizon.hazard[taken - _LEAP : taken].any():
                inner = tails[: self.chain.recurrent]
                inner[:] = (leap[0] @ inner.ravel() + leap[1]).reshape(inner.shape)
                taken -= _LEAP
            tails[np.abs(tails) < 1e-200] = 0  # subnormal numbers are very slow
        return tails, snapshots

    def _leap(self, horizon: Horizon) -> tuple[Floats, Floats] | None:
        """_LEAP steps of the recurrent states as one matrix and a crossing, if that saves time."""
        count = self.chain.recurrent
        unknowns, squarings = count * self.logs.shape[-1], _LEAP.bit_length() - 1
        work = 3 * squarings * unknowns**3 / _FLOPS_TO_A_POINT
        plain = np.sum(horizon.hazard == 0) - _UNLEAPT
        draws = [matrix for each in self.draws for matrix, _ in each] if plain > 0 else []
        entries = sum(_STEP_ENTRIES + min(m.size, 2 * np.count_nonzero(m)) for m in draws)
        if work >= plain * entries / _PRODUCTS_TO_A_POINT:
            return None
        self.work += work
        matrix, crossing = as_matrix(*self._linear_part()), self._crossing[:count].ravel()
        for _ in range(squarings):
            matrix = _without_dust(matrix)
            matrix, crossing = matrix @ matrix, matrix @ crossing + crossing
        return _without_dust(matrix), crossing


def _without_dust(matrix: Floats) -> Floats:
    """Products of entries this small would be subnormal numbers, which are very slow."""
    return np.where(np.abs(matrix) < 1e-100, 0.0, matrix)


def _sparse(matrix: Any) -> Any:
    from scipy import sparse

    matrix = _without_dust(matrix)
    few = np.count_nonzero(matrix) < _SPARSE_SHARE * matrix.size
    return sparse.csr_array(matrix) if few else matrix
