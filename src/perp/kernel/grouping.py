"""The loops that build the mixture's proposal: what each stratum of a draw is worth, and how to
gather strata into groups."""

from __future__ import annotations

import math

import numpy as np

from perp.arrays import Floats, Ints
from perp.kernel.backward import FLOOR, GROWTH, MASS, REWARD, Rules, worth
from perp.kernel.curves import TINY
from perp.kernel.jit import compiled, inlined

_SLIGHT = 1e-6  # a stratum that adds under this share to a mean is given a bound on its worth


@compiled
def mean_worths(knots: Floats, rules: Rules, gaps: Floats, points: Floats) -> tuple[Floats, Floats]:
    """`[gap, stratum]`: the root mean square of the stratum's worth. Then each gap's mean worth."""
    found, means = np.empty((gaps.size, len(points))), np.empty(gaps.size)
    for row in range(gaps.size):
        total, hint = TINY, 0
        for s in range(len(points)):
            mass, values = points[s, 0, MASS] + points[s, 1, MASS], (0.0, 0.0)
            for k in range(2):
                gap = gaps[row] * points[s, k, GROWTH] - points[s, k, REWARD]
                floor, slight = points[s, k, FLOOR], _SLIGHT * total / mass
                value, hint = worth(knots, rules, gap, floor, hint, slight)
                total += points[s, k, MASS] * value
                values = (values[1], value)
            # Relative to the larger, since the square of a probability may underflow.
            top = max(values[0], values[1], TINY)
            square = points[s, 0, MASS] * (values[0] / top) ** 2
            square += points[s, 1, MASS] * (values[1] / top) ** 2
            found[row, s] = top * math.sqrt(square / mass)
        means[row] = total
    return found, means


@compiled
def best_worths(knots: Floats, rules: Rules, gaps: Floats, boxes: Floats) -> Floats:
    """`[gap, stratum]`: the most that any value in the stratum's box is worth.

    Worth is monotone in the gap that a value leaves, so the best value is at a corner. Which one
    depends on the gap's sign.
    """
    found, side = np.empty((gaps.size, len(boxes))), int(rules.sign > 0)
    for row in range(gaps.size):
        hint, end = 0, side if gaps[row] < 0 else 1 - side
        for s in range(len(boxes)):
            gap = gaps[row] * boxes[s, end, GROWTH - 1] - boxes[s, side, REWARD - 1]
            # A bound is all that is needed, so the node before the gap will do.
            found[row, s], hint = worth(knots, rules, gap, boxes[s, side, FLOOR - 1], hint, 1.0)
    return found


@inlined
def _cost(mass: Floats, typical: Floats, best: Floats, corner: float, low: int, high: int) -> float:
    """What one group of the strata from `low` to `high` adds to the root of the second moment."""
    whole, cost = 0.0, 0.0
    for s in range(low, high):
        whole += mass[s]
    for probe in range(len(typical)):
        square, top = 0.0, 0.0
        for s in range(low, high):
            square += (mass[s] * typical[probe, s]) * (whole * typical[probe, s])
            top = max(top, whole * best[probe, s])
        cost += math.sqrt(square + corner * top * top)
    return cost


@compiled
def group_starts(mass: Floats, typical: Floats, best: Floats, corner: float, count: int) -> Ints:
    """The first stratum of each of up to `count` groups, by halving the most wasteful group.

    `typical` and `best` are the worths from some probing gaps, each over that gap's mean worth.
    """
    apart = np.zeros(mass.size + 1)  # the running cost, were every stratum a group
    for s in range(mass.size):
        apart[s + 1] = apart[s] + _cost(mass, typical, best, corner, s, s + 1)
    lows, highs, waste = np.zeros(count, np.int64), np.zeros(count, np.int64), np.zeros(count)
    highs[0], groups = mass.size, 1
    while groups < min(count, mass.size):
        worst = 0
        for g in range(groups):
            worst = g if waste[g] > waste[worst] else worst
        middle = (lows[worst] + highs[worst]) // 2
        lows[groups], highs[groups], highs[worst] = middle, highs[worst], middle
        for g in (worst, groups):
            joined = _cost(mass, typical, best, corner, lows[g], highs[g])
            excess = max(joined - (apart[highs[g]] - apart[lows[g]]), 0.0)
            waste[g] = excess if highs[g] - lows[g] > 1 else -1.0
        groups += 1
    return lows[:groups]
