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
from perp.solver.linear import MOST_DIRECT, Mixing, Solve, solver_for
from perp.solver.mesh import Mesh, Shape
from perp.solver.operator import Operator, Reach
from perp.solver.rules import Rule

_SPARSE_WORK = 1e8  # products of a horizon, from which on it pays to import sparse matrices
_SPARSE_SHARE = 0.3  # of entries that are not 0, up to which those are faster
# Work is counted in points read by an operator, about 0.1 µs each. These take as long as one:
_ENTRIES_TO_A_POINT, _PRODUCTS_TO_A_POINT, _FLOPS_TO_A_POINT = 5, 120, 4000
_STEP_ENTRIES = 30_000  # and a product of any size takes as long as this many entries more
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

    @cached_property
    def _solver(self) -> Solve:
        count, horizon = self.chain.recurrent, self.chain.horizon
        matrices = np.empty((count, *[self.logs.shape[-1]] * 2))
        for state, ((matrix, _), *earlier) in enumerate(self.draws[:count]):
            for outer, _ in earlier:
                matrix = _without_dust(outer) @ _without_dust(matrix)
            matrices[state] = matrix * (horizon.lasting if horizon else 1.0)
        transition = self.chain.transition[:count, :count]
        self.work += min(count * len(matrix), MOST_DIRECT) ** 3 / _FLOPS_TO_A_POINT
        return solver_for(Mixing(transition, *self.logs[[0, -1], :count]), matrices)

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
        if horizon.last * tails.size * tails.shape[1] > _SPARSE_WORK:
            self.draws = [[(_sparse(m), crossing) for m, crossing in each] for each in self.draws]
        entries = sum(matrix.size + _STEP_ENTRIES for each in self.draws for matrix, _ in each)
        self.work += horizon.last * entries / _PRODUCTS_TO_A_POINT
        snapshots, due = [], 0.0
        if horizon.lasting:
            snapshots.append(Snapshot(self.through(tails), horizon.last))
        for taken in range(horizon.last, 0, -1):
            stages = self.through(tails)
            if horizon.last - taken >= due or taken == 1:
                snapshots.append(Snapshot(stages, taken))
                due = min(
                    (horizon.last - taken) * _CHECK_RATIO, horizon.last - taken / _CHECK_RATIO**2
                )
            tails = self.mixing(stages[0])
            if hazard := horizon.hazard[taken - 1]:
                tails = hazard * at_end + (1 - hazard) * tails
            tails[np.abs(tails) < 1e-200] = 0  # subnormal numbers are very slow
        return tails, snapshots


def _without_dust(matrix: Floats) -> Floats:
    """Products of entries this small would be subnormal numbers, which are very slow."""
    return np.where(np.abs(matrix) < 1e-100, 0.0, matrix)


def _sparse(matrix: Any) -> Any:
    from scipy import sparse

    matrix = _without_dust(matrix)
    few = np.count_nonzero(matrix) < _SPARSE_SHARE * matrix.size
    return sparse.csr_array(matrix) if few else matrix
