"""Paths under the nominal law, the tilted law, or either according to the gap.

This one loop runs all four of the paper's samplers.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy import uint64

from perp.arrays import Floats, Ints, Words
from perp.samplers.kernel.bits import LANES, fill
from perp.samplers.kernel.jit import compiled, inlined
from perp.samplers.kernel.urns import Urns, draw, pick


class Dynamics(NamedTuple):
    """Row 2x is state x under the nominal law, and row 2x + 1 under the tilted one."""

    urns: Urns  # draw d of row r is urn r * draws + d
    draws: int
    moves: Words  # for each row, an urn of next states
    move_bits: int  # 0 for a single state
    log_right: Floats  # log u of each state


class Paths(NamedTuple):
    """Read at the start and written at the end. A path whose gap is not finite is skipped."""

    gap: Floats
    state: Ints
    floor: Floats  # that of the last step
    log_growth: Floats  # minus the sum of log A over the tilted steps
    log_ratio: Floats  # the sum of log u(x) - log u(y) over the tilted steps


_MANTISSA, _ONE = 2**52 - 1, 1023 << 52


@compiled
def walk(
    dynamics: Dynamics,
    paths: Paths,
    tilt_above: Floats,
    stop_below: float,
    max_steps: int,
    max_work: int,
    rng: Words,
) -> int:
    """Run each path until its gap is under the floor or `stop_below`, or for `max_steps`.

    A step from state x is tilted if the gap is above `tilt_above[x]`. Returns the number of steps
    taken in all, or -1 once that passes `max_work`.
    """
    gap, floor, growth = np.empty(LANES), np.empty(LANES), np.empty(LANES)
    product, log_ratio = np.empty(LANES), np.empty(LANES)
    exponent, born = np.empty(LANES, np.int64), np.empty(LANES, np.int64)
    path, row = np.empty(LANES, np.uint64), np.empty(LANES, np.uint64)
    words, done = np.empty(LANES, np.uint64), np.zeros(LANES, np.uint8)
    urns, draws = dynamics.urns, uint64(dynamics.draws)
    switching = tilt_above.min() < np.inf and tilt_above.max() > -np.inf
    weighted = tilt_above.min() < np.inf
    plain = draws == 1 and urns.rest.size == 0
    waiting, lanes, work, clock, free = 0, 0, 0, 0, 0
    vacant = np.empty(LANES, np.int64)  # the free lanes below `lanes`, in rising order

    while True:
        while waiting < paths.gap.size and (free > 0 or lanes < LANES):
            if abs(paths.gap[waiting]) < np.inf:
                if free > 0:
                    free -= 1
                    lane = uint64(vacant[free])
                else:
                    lane = uint64(lanes)
                    lanes += 1
                path[lane], born[lane], gap[lane] = waiting, clock, paths.gap[waiting]
                row[lane] = 2 * paths.state[waiting] + weighted
                product[lane], exponent[lane], log_ratio[lane] = 1.0, 0, 0.0
            waiting += 1
        while free > 0:
            free, lanes = free - 1, lanes - 1
            lane, last = uint64(vacant[free]), uint64(lanes)
            path[lane], born[lane], gap[lane], row[lane] = path[last], born[last], gap[last], row[last]
            product[lane], exponent[lane] = product[last], exponent[last]
            log_ratio[lane] = log_ratio[last]
        if lanes == 0:
            return work
        if work > max_work:
            return -1
        work, clock, count = work + lanes, clock + 1, uint64(lanes)

        if switching:
            _choose_law(row, gap, tilt_above, count)
        if dynamics.move_bits:
            fill(rng, words, count)
            _move(dynamics, row, log_ratio, words, count, weighted)
        fill(rng, words, count)
        if plain and not (switching or dynamics.move_bits):
            _step_one_law(urns, urns.places[row[0]], gap, floor, growth, words, count)
        elif plain:
            _first_draw(urns, uint64(1), row, gap, floor, growth, words, count, False)
        else:
            _first_draw(urns, draws, row, gap, floor, growth, words, count, urns.rest.size > 0)
            for later in range(1, dynamics.draws):
                fill(rng, words, count)
                _later_draw(urns, draws, uint64(later), row, gap, floor, words, count)
        if weighted:
            _multiply(product, exponent, growth, row, count)

        for i in range(count):
            alive = (gap[i] >= floor[i]) & (gap[i] >= stop_below) & (abs(gap[i]) < np.inf)
            done[i] = not (alive & (born[i] > clock - max_steps))
        free = _list_done(done, vacant, lanes)
        for index in range(free):
            lane = uint64(vacant[index])
            out = path[lane]
            paths.gap[out], paths.floor[out] = gap[lane], floor[lane]
            paths.state[out] = row[lane] >> uint64(1)
            if weighted:
                paths.log_growth[out] = np.log(product[lane]) + exponent[lane] * np.log(2.0)
                paths.log_ratio[out] = log_ratio[lane]


@inlined
def _choose_law(row: Words, gap: Floats, tilt_above: Floats, count: uint64) -> None:
    if tilt_above.size == 1:
        for i in range(count):
            row[i] = gap[i] > tilt_above[0]
        return
    for i in range(count):
        state = row[i] >> uint64(1)
        row[i] = state + state + uint64(gap[i] > tilt_above[state])


@inlined
def _move(
    dynamics: Dynamics, row: Words, log_ratio: Floats, words: Words, count: uint64, weighted: bool
) -> None:
    bits, log_right = uint64(dynamics.move_bits), dynamics.log_right
    for i in range(count):
        now = row[i]
        state = pick(dynamics.moves, now << bits, bits, words[i])
        tilted = now & uint64(1)
        row[i] = state + state + tilted
        if weighted:
            log_ratio[i] += np.int64(tilted) * (log_right[now >> uint64(1)] - log_right[state])


@inlined
def _step_one_law(
    urns: Urns, place: uint64, gap: Floats, floor: Floats, growth: Floats, words: Words, count: uint64
) -> None:
    for i in range(count):
        factor, reward, floor[i] = draw(urns, place, words[i], False)
        gap[i], growth[i] = gap[i] * factor - reward, factor


@inlined
def _first_draw(
    urns: Urns,
    draws: uint64,
    row: Words,
    gap: Floats,
    floor: Floats,
    growth: Floats,
    words: Words,
    count: uint64,
    general: bool,
) -> None:
    for i in range(count):
        factor, reward, floor[i] = draw(urns, urns.places[row[i] * draws], words[i], general)
        gap[i], growth[i] = gap[i] * factor - reward, factor


@inlined
def _later_draw(
    urns: Urns,
    draws: uint64,
    later: uint64,
    row: Words,
    gap: Floats,
    floor: Floats,
    words: Words,
    count: uint64,
) -> None:
    for i in range(count):
        place = urns.places[row[i] * draws + later]
        _, reward, least = draw(urns, place, words[i], urns.rest.size > 0)
        gap[i] -= reward
        floor[i] = max(floor[i], least)


@inlined
def _multiply(product: Floats, exponent: Ints, growth: Floats, row: Words, count: uint64) -> None:
    """Keep the product as mantissa and exponent: a logarithm, without the cost of taking one."""
    for i in range(count):
        factor = growth[i]
        word = np.float64(product[i] * (factor if row[i] & uint64(1) else 1.0)).view(np.uint64)
        exponent[i] += np.int64(word >> uint64(52)) - 1023
        product[i] = uint64((word & uint64(_MANTISSA)) | uint64(_ONE)).view(np.float64)


@inlined
def _list_done(done: np.ndarray, vacant: Ints, lanes: int) -> int:
    """Write the finished lanes to `vacant`, passing over eight busy ones at a time."""
    free, eights = 0, done.view(np.uint64)
    for eight in range(uint64((lanes + 7) // 8)):
        if eights[eight]:
            for lane in range(8 * np.int64(eight), min(8 * np.int64(eight) + 8, lanes)):
                vacant[uint64(free)] = lane
                free += done[uint64(lane)]
    return free
