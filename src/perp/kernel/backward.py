"""One draw of the tail equation, taken backwards: from the curve after it to the curve before it.

    before(z) = Σ mass · worth(z·growth - reward), over the points of a quadrature rule.

The worth of a gap is 1 or 0 where the outcome is settled, and the curve's value otherwise. Curves
fall, so those of the lower side, P(D ≤ z), are held as functions of -z.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from perp.arrays import Floats, Ints
from perp.kernel.curves import (
    FARTHEST,
    LINEAR,
    NODE,
    SQUARE,
    TINY,
    VALUE,
    interval_of,
    log_along,
    rank,
    share_of,
)
from perp.kernel.jit import compiled, inlined

MASS, GROWTH, REWARD, FLOOR = range(4)  # the columns of a rule's points
_UNSEEN = 1e-7  # a point that adds under this share to a sum is not interpolated
_PATIENCE = 0.9  # the worth of halving an interval again, if the last halving left its fall whole
_GRADE = 4.0  # how much wider than its neighbour an interval may be
_FINEST = 1e-14  # the relative width at which an interval is no longer halved


class Rules(NamedTuple):
    """What settles a path, after one draw."""

    sign: float  # 1 for the upper side, P(D > z), and -1 for the lower
    least: float  # a gap below this has crossed for good
    hazard: float  # the chance that the sum ends here
    terminal: float
    unit: float  # of the curves' logarithmic scale


class Mesh(NamedTuple):
    """How closely to place nodes."""

    depth: float
    spacing: float  # in `rank`
    most: int
    growth_spread: float  # of one step's log growth
    reward_spread: float


@inlined
def settled_worth(rules: Rules, gap: float, floor: float) -> float:
    """1 or 0 if the outcome is known, and -1 if not. A gap of NaN is 0 times an infinite growth."""
    if gap < max(floor, rules.least) or gap <= -FARTHEST:
        return 1.0 if rules.sign > 0 else 0.0
    if not gap < FARTHEST:
        return 0.0 if rules.sign > 0 else 1.0
    return -1.0


@inlined
def ending_worth(rules: Rules, gap: float) -> float:
    return rules.hazard if (gap < rules.terminal) == (rules.sign > 0) else 0.0


@inlined
def worth(
    knots: Floats, rules: Rules, gap: float, floor: float, hint: int, slight: float
) -> tuple[float, int]:
    """A gap's worth, or a bound on it if that is under `slight`, and a hint for the next search."""
    known = settled_worth(rules, gap, floor)
    if known >= 0:
        return known, hint
    j = interval_of(knots, rules.sign * gap, hint)
    value = knots[j, VALUE]
    if value > slight:
        value = math.exp(log_along(knots, j, share_of(knots, j, rules.sign * gap, rules.unit)))
    return ending_worth(rules, gap) + (1 - rules.hazard) * value, j


@compiled
def _evaluate(
    after: Floats, rules: Rules, points: Floats, starts: Ints, node: float, logs: Floats
) -> None:
    """Each state's log mean worth from one node. State y has the points from `starts[y]`."""
    for state in range(len(after)):
        knots, total, hint = after[state], 0.0, 0
        for p in range(starts[state], starts[state + 1]):
            mass, gap = points[p, MASS], rules.sign * node * points[p, GROWTH] - points[p, REWARD]
            value, hint = worth(knots, rules, gap, points[p, FLOOR], hint, _UNSEEN * total / mass)
            total += mass * value
        logs[state] = math.log(max(total, TINY))


@compiled
def logs_before(after: Floats, rules: Rules, points: Floats, starts: Ints, nodes: Floats) -> Floats:
    """`[node, state]`: the log of the curve before the draw, at given nodes."""
    logs = np.empty((nodes.size, len(after)))
    for i in range(nodes.size):
        _evaluate(after, rules, points, starts, nodes[i], logs[i])
    return logs


@inlined
def _place(gap: float, unit: float) -> float:
    """A scale that is linear near 0, and logarithmic beyond `unit` on both sides."""
    return math.copysign(math.log(abs(gap) + unit) - math.log(unit), gap)


@inlined
def _gap(place: float, unit: float) -> float:
    return math.copysign(math.exp(abs(place) + math.log(unit)) - unit, place)


@compiled
def between(low: float, high: float, unit: float, tries: int) -> float:
    """Where to halve an interval. Towards 0, each of the `tries` that failed goes further."""
    near, far = min(abs(low), abs(high)), max(abs(low), abs(high))
    if far < 4 * near:
        return low / 2 + high / 2
    if low < 0 < high:
        return 0.0
    if near > 0:
        return math.copysign(math.sqrt(near) * math.sqrt(far), low + high)
    middle = math.sqrt(far) * math.sqrt(unit) if far > 4 * unit else far * 0.5 ** (1 + tries)
    return math.copysign(middle, low + high)


@inlined
def _apart(ranks: Floats, left: int, right: int) -> float:
    most = 0.0
    for state in range(ranks.shape[1]):
        most = max(most, abs(ranks[right, state] - ranks[left, state]))
    return most


@inlined
def _stride(mesh: Mesh, gap: float, unit: float) -> float:
    """About how far one step spreads a gap, on the scale of `_place`."""
    size = abs(gap) + unit
    return mesh.growth_spread * (abs(gap) / size) + mesh.reward_spread / size + 1e-4


@compiled
def step_back(
    after: Floats, rules: Rules, points: Floats, starts: Ints, seeds: Floats, mesh: Mesh
) -> tuple[Floats, Floats]:
    """Nodes for the curve before the draw, and `logs[state, node]`.

    Starting from the `seeds`, the interval in which the curve falls most is halved, until none
    falls by more than the mesh's spacing. The curve is monotone, so nothing can then hide between
    two nodes. Nodes that add nothing are dropped. Last, an interval much wider than its neighbour
    and than a step is cut, or it would stop small steps like a wall.
    """
    room, states, unit = seeds.size + 2 * mesh.most, len(after), rules.unit
    nodes, places, urgency = np.empty(room), np.empty(room), np.zeros(room)
    logs, ranks = np.empty((room, states)), np.empty((room, states))
    following, tries = np.full(room, -1), np.zeros(room, np.int64)

    def add(new: int, node: float, left: int) -> None:
        nodes[new], places[new] = node, _place(node, unit)
        _evaluate(after, rules, points, starts, node, logs[new])
        for state in range(states):
            ranks[new, state] = rank(logs[new, state], mesh.depth)
        if left >= 0:
            following[new], following[left] = following[left], new

    count = 0
    for seed in seeds:
        if not count or seed > nodes[count - 1] + _FINEST * abs(seed):
            add(count, seed, count - 1)
            if count:
                urgency[count - 1] = _apart(ranks, count - 1, count)
            count += 1
    while count < seeds.size + mesh.most:
        left = 0
        for j in range(count):
            left = j if urgency[j] > urgency[left] else left
        if urgency[left] <= mesh.spacing:
            break
        right, before = following[left], tries[left]
        middle = between(nodes[left], nodes[right], unit, before)
        if min(middle - nodes[left], nodes[right] - middle) <= _FINEST * abs(middle) + TINY:
            urgency[left] = 0.0
            continue
        add(count, middle, left)
        whole = _apart(ranks, left, right)
        for half in (left, count):
            fall = _apart(ranks, half, following[half])
            tries[half] = before + 1 if fall > _PATIENCE * whole else 0
            # A jump is worth locating in proportion to its height.
            urgency[half] = fall * _PATIENCE ** float(tries[half])
        count += 1

    left, last_width = 0, np.inf
    while following[left] >= 0 and following[following[left]] >= 0:
        middle_node = following[left]
        right = following[middle_node]
        beyond = following[right]
        next_width = places[beyond] - places[right] if beyond >= 0 else np.inf
        fit = max(min(last_width, next_width), _stride(mesh, nodes[middle_node], unit))
        slight = _apart(ranks, left, right) <= mesh.spacing
        if slight and places[right] - places[left] <= _GRADE * fit:
            following[left] = right
        else:
            left, last_width = middle_node, places[middle_node] - places[left]

    cutting = True
    while cutting:
        cutting, left, last_width = False, 0, np.inf
        while following[left] >= 0 and count < room:
            right = following[left]
            width, beyond = places[right] - places[left], following[right]
            next_width = places[beyond] - places[right] if beyond >= 0 else np.inf
            from_left = max(last_width, _stride(mesh, nodes[left], unit))
            from_right = max(next_width, _stride(mesh, nodes[right], unit))
            if width <= 1.5 * _GRADE * min(from_left, from_right):
                left, last_width = right, width
                continue
            reach = 0.75 * _GRADE * min(from_left, from_right)
            place = places[left] + reach if from_left < from_right else places[right] - reach
            add(count, _gap(place, unit), left)
            cutting, count = True, count + 1

    order, kept = np.zeros(count, np.int64), 1
    while following[order[kept - 1]] >= 0:
        order[kept] = following[order[kept - 1]]
        kept += 1
    found, found_logs = np.empty(kept), np.empty((states, kept))
    for j in range(kept):
        found[j] = nodes[order[j]]
        for state in range(states):
            found_logs[state, j] = logs[order[j], state]
    return found, found_logs


@compiled
def linearised(
    after: Floats, rules: Rules, points: Floats, starts: Ints, nodes: Floats
) -> tuple[Floats, Floats]:
    """For each state, a matrix and a vector such that before = matrix @ after + vector.

    Each point's mass is shared between two nodes so as to give exactly the curve's present value.
    """
    matrices = np.zeros((len(after), nodes.size, after.shape[1]))
    vectors = np.zeros((len(after), nodes.size))
    for state in range(len(after)):
        knots, j = after[state], 0
        for i in range(nodes.size):
            for p in range(starts[state], starts[state + 1]):
                mass = points[p, MASS]
                gap = rules.sign * nodes[i] * points[p, GROWTH] - points[p, REWARD]
                known = settled_worth(rules, gap, points[p, FLOOR])
                vectors[state, i] += mass * (known if known >= 0 else ending_worth(rules, gap))
                if known >= 0:
                    continue
                j = interval_of(knots, rules.sign * gap, j)
                right = share_of(knots, j, rules.sign * gap, rules.unit)
                high, low, left = knots[j, VALUE], knots[j + 1, VALUE], 1 - right
                if high - low > 1e-7 * high:
                    value = high
                    if knots[j, LINEAR] or knots[j, SQUARE]:
                        value = min(max(math.exp(log_along(knots, j, right)), low), high)
                    left, right = (value - low) / (high - low), (high - value) / (high - low)
                matrices[state, i, j] += mass * (1 - rules.hazard) * left
                matrices[state, i, j + 1] += mass * (1 - rules.hazard) * right
    return matrices, vectors


@compiled
def carried_back(after: Floats, sign: float, growth: float, reward: float) -> Floats:
    """The nodes from which a typical draw leads to the curve's nodes: seeds for `step_back`."""
    first, last = after[0, 0, NODE], after[0, -1, NODE]
    seeds, count = np.empty(after.shape[1]), 1
    seeds[0] = first
    for j in range(1, after.shape[1] - 1):
        seeds[count] = (after[0, j, NODE] + sign * reward) / growth
        count += first < seeds[count] < last - _FINEST * abs(last)
    seeds[count] = last
    return seeds[: count + 1]
