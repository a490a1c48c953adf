"""The finite chain of step laws that every method works on."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from perp.arrays import Floats
from perp.laws.draw import FLOOR, GROWTH, REWARD, Draw
from perp.laws.step import Step


@dataclass(frozen=True, eq=False)
class Chain:
    """`steps[y]` applies on entering state y.

    The first `recurrent` states are the model's. Any others are left for good after one step:
    they stand for a random start, or for a first step with a law of its own.
    """

    steps: tuple[Step, ...]
    transition: Floats
    start: int
    recurrent: int

    @property
    def size(self) -> int:
        return len(self.steps)

    @cached_property
    def least_reward(self) -> float:
        return float(min(step.bounds[REWARD, 0] for step in self.steps))

    @cached_property
    def typical_reward(self) -> float:
        return max(step.typical_reward for step in self.steps) or 1.0

    @cached_property
    def has_atoms(self) -> bool:
        """Whether D may equal some value with positive probability."""
        return any(step.draws[0].discrete or step.vanishing > 1e-6 for step in self.steps)

    @cached_property
    def support(self) -> tuple[float, float]:
        """Bounds on D from the start state. They hold, but need not be attained."""
        least, greatest = self._extreme(upper=False), self._extreme(upper=True)
        first, *others = self.steps[0].draws
        if self.size > 1 or others or first.bounds[REWARD, 0] == first.bounds[REWARD, 1]:
            return least, greatest
        low, high = _tied_bounds(first)
        return max(least, low), min(greatest, high)

    def _extreme(self, upper: bool) -> float:
        bounds = np.array([step.bounds for step in self.steps])
        sign, side = (1.0, 1) if upper else (-1.0, 0)
        reward, floor = bounds[:, REWARD, side], bounds[:, FLOOR, side]
        reachable, value = self.transition > 0, np.zeros(self.size)
        mark, moved = value, np.inf
        with np.errstate(all="ignore"):
            for count in range(1, int(np.clip(2e8 / self.size**2, 0, 40_000))):
                inner = (reward + np.maximum(value, floor))[:, None]
                # A discount of 0, or nothing to discount, gives 0 whatever the other factor.
                corners = np.nan_to_num(inner / bounds[:, GROWTH], posinf=np.inf, neginf=-np.inf)
                entered = (sign * corners).max(axis=1)
                value, before = sign * np.where(reachable, entered, -np.inf).max(axis=1), value
                if np.array_equal(value, before):
                    return float(value[self.start])
                if count % (4 * self.size + 60) == 0:
                    moved, earlier = np.abs(value - mark).max(), moved
                    if not moved < earlier:
                        break
                    mark = value
        # Without negative rewards the iterates rise, so each is a lower bound.
        rising = not upper and self.least_reward >= 0
        return float(value[self.start]) if rising else sign * np.inf


def _tied_bounds(draw: Draw) -> tuple[float, float]:
    """Bounds on D when the reward comes with the discount, and may cancel its growth.

    No step takes D past c if B <= c·(1/A - 1) for every pair, nor below c if B >= c·(1/A - 1).
    """
    growth, reward, floor = draw.nodes[1][:, np.isfinite(draw.nodes[1][GROWTH])]
    rise, bounds = growth - 1, []
    shrinks, grows = rise > 1e-6, rise < -1e-6
    for sign in (-1.0, 1.0):
        c = np.max(sign * reward[shrinks] / rise[shrinks], initial=-np.inf)
        if sign > 0:
            c = np.max((reward + floor) / growth, initial=c)
        if draw.bounds[GROWTH, 1] == np.inf and draw.discrete:
            c = max(c, 0)
        c = float(f"{c:.10g}")
        slack = 1e-9 * (np.abs(reward) + abs(c) * growth) if np.isfinite(c) else np.nan
        holds = grows.any() and np.isfinite(c) and np.all(sign * reward <= c * rise + slack)
        bounds.append(sign * (c if holds else np.inf))
    low, high = bounds
    # A continuous law is seen only at its nodes, and c is rounded.
    margin = 0.0 if low == high else 1e-9 if draw.discrete else 1e-3
    return low - margin * abs(low), high + margin * abs(high)


def stationary_law(transition: Floats) -> Floats:
    """By Grassmann, Taksar and Heyman's elimination, which keeps tiny probabilities accurate."""
    matrix = transition.copy()
    for last in range(len(matrix) - 1, 0, -1):
        matrix[:last, last] /= matrix[last, :last].sum()
        matrix[:last, :last] += np.outer(matrix[:last, last], matrix[last, :last])
    law = np.ones(len(matrix))
    for state in range(1, len(matrix)):
        law[state] = np.sum(law[:state] * matrix[:state, state])
    return law / law.sum()
