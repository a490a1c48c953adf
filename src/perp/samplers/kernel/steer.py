"""Paths under the mixture's proposal, which changes with the gap and the state."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from perp.arrays import Floats, Ints, Words
from perp.samplers.kernel.bits import LANES, fill, next_word, uniform
from perp.samplers.kernel.jit import compiled, inlined
from perp.samplers.kernel.urns import Urns, draw, pick

TRACE_COLUMNS = 5  # path, state, growth, reward, gap


class Choice(NamedTuple):
    """For each source and row, an urn of 2**bits outcomes, and their likelihood ratios."""

    alias: Words
    ratio: Floats
    bits: int


class Proposal(NamedTuple):
    """A gap's bin is its sign, exponent and leading mantissa bits: its word shifted by `shift`."""

    shift: int
    row_of_bin: NDArray[np.uint16]
    rows: int
    importance: Floats  # by state and bin; 0 where the gap is not finite
    moves: Choice  # the source is a state; bits is 0 if every state has one successor
    successors: Words  # by state and outcome
    groups: Choice  # the source is state * draws + draw
    urns: Urns  # by source and group
    draws: int
    least_floor: float


@compiled
def steer(
    proposal: Proposal,
    gaps: Floats,
    states: Ints,
    weights: Floats,
    scores: Floats,
    roulette: float,
    max_work: int,
    rng: Words,
    trace: Floats,
) -> int:
    """Add to `scores` each path's weight when its gap turns negative, less it when it turns back.

    Paths whose gap is not finite are skipped. Step number k is written to row k of `trace`, while
    that has room. Returns the number of steps taken in all, or -1 once that passes `max_work`.
    """
    gap, weight, score = np.empty(LANES), np.empty(LANES), np.empty(LANES)
    growth, reward = np.empty(LANES), np.empty(LANES)
    path, state = np.empty(LANES, np.uint64), np.empty(LANES, np.uint64)
    words, place = np.empty(LANES, np.uint64), np.empty(LANES, np.uint64)
    vacant = np.empty(LANES, np.int64)
    plain = proposal.urns.rest.size == 0 and proposal.least_floor == 0 and trace.size == 0
    waiting, lanes, work, free = 0, 0, 0, 0

    while True:
        while waiting < gaps.size and (free > 0 or lanes < LANES):
            if abs(gaps[waiting]) < np.inf:
                if free > 0:
                    free -= 1
                    lane = uint64(vacant[free])
                else:
                    lane = uint64(lanes)
                    lanes += 1
                path[lane], state[lane], gap[lane] = waiting, states[waiting], gaps[waiting]
                weight[lane], score[lane] = weights[waiting], 0.0
            waiting += 1
        while free > 0:
            free, lanes = free - 1, lanes - 1
            lane, last = uint64(vacant[free]), uint64(lanes)
            path[lane], state[lane], gap[lane] = path[last], state[last], gap[last]
            weight[lane], score[lane] = weight[last], score[last]
        if lanes == 0:
            return work
        if work > max_work:
            return -1
        count = uint64(lanes)

        if proposal.moves.bits:
            fill(rng, words, count)
            _move(proposal, gap, state, weight, words, count)
        elif proposal.successors.size > 1:
            for i in range(count):
                state[i] = proposal.successors[state[i]]
        for stage in range(proposal.draws):
            fill(rng, words, count)
            _choose_group(proposal, uint64(stage), gap, state, weight, place, words, count)
            fill(rng, words, count)
            if plain:
                _apply_plain(proposal.urns, gap, place, words, count)
            else:
                _apply(proposal, stage, gap, weight, score, growth, reward, place, words, count)
        for index in range(min(lanes, trace.shape[0] - work)):
            line = trace[work + index]
            line[0], line[1], line[2] = path[index], state[index], growth[index]
            line[3], line[4] = reward[index], gap[index]
        work += lanes

        light = _list_light(proposal, gap, state, weight, roulette, vacant, count)
        for index in range(light):
            lane = uint64(vacant[index])
            chance = weight[lane] * _importance(proposal, gap[lane], state[lane]) / roulette
            if chance > 0 and uniform(next_word(rng, lane)) < chance:
                weight[lane] /= chance
                continue
            if plain and gap[lane] == -np.inf:
                score[lane] = weight[lane]
            scores[path[lane]] += score[lane]
            vacant[free] = lane
            free += 1


@inlined
def _bin(proposal: Proposal, gap: float) -> uint64:
    return np.float64(gap).view(np.uint64) >> uint64(proposal.shift)


@inlined
def _importance(proposal: Proposal, gap: float, state: uint64) -> float:
    return proposal.importance[(state << uint64(64 - proposal.shift)) + _bin(proposal, gap)]


@inlined
def _choose(
    proposal: Proposal, choice: Choice, source: uint64, gap: float, word: uint64
) -> tuple[uint64, float]:
    """An outcome, numbered across all sources, and its likelihood ratio."""
    bits = uint64(choice.bits)
    offset = (source * uint64(proposal.rows) + proposal.row_of_bin[_bin(proposal, gap)]) << bits
    outcome = pick(choice.alias, offset, bits, word)
    return (source << bits) + outcome, choice.ratio[offset + outcome]


@inlined
def _move(
    proposal: Proposal, gap: Floats, state: Words, weight: Floats, words: Words, count: uint64
) -> None:
    for i in range(count):
        outcome, ratio = _choose(proposal, proposal.moves, state[i], gap[i], words[i])
        state[i] = proposal.successors[outcome]
        weight[i] *= ratio


@inlined
def _choose_group(
    proposal: Proposal,
    stage: uint64,
    gap: Floats,
    state: Words,
    weight: Floats,
    place: Words,
    words: Words,
    count: uint64,
) -> None:
    for i in range(count):
        source = state[i] * uint64(proposal.draws) + stage
        outcome, ratio = _choose(proposal, proposal.groups, source, gap[i], words[i])
        place[i] = proposal.urns.places[outcome]
        weight[i] *= ratio


@inlined
def _apply_plain(urns: Urns, gap: Floats, place: Words, words: Words, count: uint64) -> None:
    """The common case, in which a path scores once, as it ends."""
    for i in range(count):
        growth, reward, floor = draw(urns, place[i], words[i], False)
        after = gap[i] * growth - reward
        gap[i] = -np.inf if (after < floor) | (after < 0) else after


@inlined
def _apply(
    proposal: Proposal,
    stage: int,
    gap: Floats,
    weight: Floats,
    score: Floats,
    growth: Floats,
    reward: Floats,
    place: Words,
    words: Words,
    count: uint64,
) -> None:
    urns = proposal.urns
    for i in range(count):
        factor, paid, floor = draw(urns, place[i], words[i], urns.rest.size > 0)
        before = gap[i]
        after = before * factor - paid
        after = -np.inf if (after < floor) | (after < proposal.least_floor) else after
        gap[i] = after
        score[i] += weight[i] * (np.int64(after < 0) - np.int64(before < 0))
        growth[i] = growth[i] if stage else factor
        reward[i] = reward[i] + paid if stage else paid


@inlined
def _list_light(
    proposal: Proposal,
    gap: Floats,
    state: Words,
    weight: Floats,
    roulette: float,
    listed: Ints,
    count: uint64,
) -> int:
    """List the lanes that are finished, or due for roulette, without a branch."""
    light = uint64(0)
    for i in range(count):
        listed[light] = i
        light += uint64(not weight[i] * _importance(proposal, gap[i], state[i]) >= roulette)
    return np.int64(light)  # type: ignore[return-value]
