"""Paths under the mixture's proposal, which changes with the gap and the state."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from perp.arrays import Floats, Ints, Words
from perp.kernel.bits import next_words
from perp.kernel.jit import compiled, inlined
from perp.kernel.lanes import LANES, close_up, mark, marked, packs
from perp.kernel.simd import gather, load, reinterpret, store, where
from perp.kernel.urns import Urns, draw, pick, pick_piece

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
    space: Floats,
    trace: Floats,
) -> int:
    """Add to `scores` each path's weight when its gap turns negative, less it when it turns back.

    Paths whose gap is not finite are skipped. Step number k is written to row k of `trace`, while
    that has room. Returns the number of steps taken in all, or -1 once that passes `max_work`.
    """
    whole = space.view(np.uint64)
    marks, path, state, ticket, spare = whole[0], whole[1], whole[2], whole[6], whole[7]
    gap, weight, score, chance = space[3], space[4], space[5], space[8]
    growth, reward, floor, vacant = space[9], space[10], space[11], space[12].view(np.int64)
    waiting, lanes, free, work = 0, 0, 0, 0

    while True:
        while waiting < gaps.size and (free > 0 or lanes < LANES):
            new, waiting = uint64(waiting), waiting + 1
            if not abs(gaps[new]) < np.inf:
                continue
            lane = uint64(vacant[uint64(free - 1)] if free else lanes)
            free, lanes = (free - 1, lanes) if free else (0, lanes + 1)
            path[lane], state[lane], gap[lane] = new, states[new], gaps[new]
            weight[lane], score[lane] = weights[new], 0.0
        lanes = close_up(space, 5, vacant, free, lanes)
        if lanes == 0:
            return work
        if work > max_work:
            return -1

        if proposal.moves.bits:
            _choose(proposal, proposal.moves, 1, 0, gap, state, weight, ticket, spare, rng, lanes)
            _look_up(proposal.successors, ticket, state, lanes)
        elif proposal.successors.size > 1:
            _look_up(proposal.successors, state, state, lanes)
        for stage in range(proposal.draws):
            groups, draws = proposal.groups, proposal.draws
            _choose(proposal, groups, draws, stage, gap, state, weight, ticket, spare, rng, lanes)
            _look_up(proposal.urns.places, ticket, ticket, lanes)
            for i in packs(lanes):
                store(ticket, i, pick_piece(proposal.urns, load(ticket, i), next_words(rng, i)))
            draw(proposal.urns, ticket, growth, reward, floor, lanes)
            for i in packs(lanes):
                before, worth = load(gap, i), load(weight, i)
                after = before * load(growth, i) - load(reward, i)
                settled = (after < load(floor, i)) | (after < proposal.least_floor)
                after = where(settled, -np.inf, after)
                crossed = where(after < 0, worth, 0.0) - where(before < 0, worth, 0.0)
                store(gap, i, after)
                store(score, i, load(score, i) + crossed)
            for index in range(min(lanes, trace.shape[0] - work)):
                line = trace[work + index]
                if not stage:
                    line[0], line[1], line[2], line[3] = path[index], state[index], growth[index], 0
                line[3], line[4] = line[3] + reward[index], gap[index]
        work += lanes

        for i in packs(lanes):
            bins = (load(state, i) << (64 - proposal.shift)) + (
                reinterpret(load(gap, i)) >> proposal.shift
            )
            share = load(weight, i) * gather(proposal.importance, bins) * (1 / roulette)
            store(chance, i, share)
            mark(marks, i, share >= 1.0)
        free = 0
        for index in range(marked(marks, lanes, vacant)):
            lane = uint64(vacant[uint64(index)])
            if chance[lane] > 0:
                store(spare, 0, next_words(rng, 0))
                if (spare[0] >> uint64(11)) * 2.0**-53 < chance[lane]:
                    weight[lane] /= chance[lane]
                    continue
            scores[path[lane]] += score[lane]
            vacant[uint64(free)] = lane
            free += 1


@inlined
def _look_up(table: Words, indices: Words, found: Words, lanes: int) -> None:
    for i in packs(lanes):
        store(found, i, gather(table, load(indices, i)))


@inlined
def _choose(
    proposal: Proposal,
    choice: Choice,
    stages: int,
    stage: int,
    gap: Floats,
    state: Words,
    weight: Floats,
    outcome: Words,
    offset: Words,
    rng: Words,
    lanes: int,
) -> None:
    """Draw each lane's outcome, numbered across all sources, and weigh it."""
    bits = uint64(choice.bits)
    for i in packs(lanes):
        row = gather(proposal.row_of_bin, reinterpret(load(gap, i)) >> proposal.shift)
        store(offset, i, ((load(state, i) * stages + stage) * proposal.rows + row) << bits)
    for i in packs(lanes):
        store(outcome, i, pick(choice.alias, load(offset, i), bits, next_words(rng, i)))
    for i in packs(lanes):
        column = load(outcome, i)
        store(weight, i, load(weight, i) * gather(choice.ratio, load(offset, i) + column))
        store(outcome, i, ((load(state, i) * stages + stage) << bits) + column)
