"""The forward chain V <- A(B + max(V, C)), and its excursions under the dual change of measure."""

from __future__ import annotations

import numpy as np
from numpy import uint64

from perp.arrays import Floats, Words
from perp.samplers.kernel.bits import LANES, fill, next_word
from perp.samplers.kernel.jit import compiled, inlined
from perp.samplers.kernel.urns import draw
from perp.samplers.kernel.walk import Dynamics


@inlined
def _forward(
    dynamics: Dynamics, row: int, value: float, rng: Words, words: Words, lane: uint64
) -> tuple[float, float]:
    """The next value and 1/A. The first draw takes the lane's word from `words`."""
    urns, first = dynamics.urns, row * dynamics.draws
    general = urns.rest.size > 0
    growth, reward, floor = draw(urns, urns.places[uint64(first)], words[lane], general)
    for later in range(1, dynamics.draws):
        _, paid, least = draw(urns, urns.places[uint64(first + later)], next_word(rng, lane), general)
        reward, floor = reward + paid, max(floor, least)
    return (reward + max(value, floor)) / growth, growth


@compiled
def advance(dynamics: Dynamics, values: Floats, steps: int, rng: Words) -> None:
    """Take `steps` nominal steps from each of up to LANES values."""
    words, count = np.empty(LANES, np.uint64), uint64(values.size)
    for _ in range(steps):
        fill(rng, words, count)
        for i in range(count):
            values[i] = _forward(dynamics, 0, values[i], rng, words, uint64(i))[0]


@compiled
def excursions(
    dynamics: Dynamics,
    values: Floats,
    scores: Floats,
    starts: int,
    bound: float,
    level: float,
    power: float,
    observe: int,
    max_work: int,
    rng: Words,
) -> int:
    """Move up to LANES nominal chains `starts` steps, with an excursion from each value <= `bound`.

    An excursion is tilted until it passes `level`, and ends on its return. Each visit above
    `level` adds its weight, times level**power, to the chain's score. If `observe` is not 0, it is
    the row of a tilted last step that maps the chain to the quantity asked.
    """
    words, count = np.empty(LANES, np.uint64), uint64(values.size)
    value, product = np.empty(LANES), np.empty(LANES)
    owner, tilted = np.empty(LANES, np.int64), np.empty(LANES, np.int64)
    unit, work, lanes = max(level, bound), 0, 0
    chain, started = values.size, 0

    while started < starts or chain < values.size or lanes > 0:
        while lanes < LANES and (started < starts or chain < values.size):
            if chain == values.size:
                fill(rng, words, count)
                for i in range(count):
                    values[i] = _forward(dynamics, 0, values[i], rng, words, uint64(i))[0]
                chain, started, work = 0, started + 1, work + values.size
            if values[chain] <= bound:
                value[lanes], product[lanes], owner[lanes] = values[chain], unit, chain
                tilted[lanes] = level > bound
                lanes += 1
            chain += 1
        if work > max_work:
            return -1
        work += lanes

        fill(rng, words, uint64(lanes))
        for lane in range(lanes):
            seen, growth = value[lane], 1.0
            if observe:
                seen, growth = _forward(dynamics, observe, seen, rng, words, uint64(lane))
            if seen > level:
                scores[owner[lane]] += (product[lane] * growth) ** power
        if observe:
            fill(rng, words, uint64(lanes))
        kept = 0
        for lane in range(lanes):
            after, growth = _forward(dynamics, tilted[lane], value[lane], rng, words, uint64(lane))
            value[kept], owner[kept] = after, owner[lane]
            product[kept] = product[lane] * (growth if tilted[lane] else 1.0)
            tilted[kept] = tilted[lane] & (after <= level)
            kept += after > bound
        lanes = kept
    return work
