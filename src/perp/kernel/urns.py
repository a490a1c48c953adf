"""Walker's alias tables, and the polynomial pieces that they pick.

An urn has 2**bits columns. An entry holds a threshold in its top 40 bits and an alias below.
A word's top bits choose the column, the next 40 choose between it and its alias, and the lowest
28 give the position within the piece.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy import uint64

from perp.arrays import Floats, Ints, Words
from perp.kernel.jit import compiled, inlined
from perp.kernel.lanes import aligned, packs
from perp.kernel.simd import (
    ONE,
    WIDTH,
    Pack,
    gather,
    load,
    records,
    reinterpret,
    store,
    where,
)
from perp.laws.draw import FLOOR, GROWTH, REWARD, Draw
from perp.laws.polynomials import ORDER, coefficients

_THRESHOLD_BITS = 40
_ALIAS = 2**24 - 1
_POSITION = 2**28 - 1
_CONSTANT_TERMS = [0, 6, 7]  # where a piece holds those of growth, reward and floor


class Urns(NamedTuple):
    """Many draws in flat arrays. `places[urn]` is 64 times its offset, plus its bits."""

    places: Words
    alias: Words
    pieces: Floats  # a cache line each: growth's six coefficients, the reward and the floor
    rewards: Floats  # the same layout for a reward's higher coefficients; empty if all are 0
    floors: Floats


def bits_for(count: int) -> int:
    return int(_bits_for_each(np.array(count)))


def _bits_for_each(counts: Ints) -> Ints:
    return np.maximum(np.frexp(counts - 1)[1], 1).astype(np.int64)


def alias_tables(weights: Floats, bits: int) -> tuple[Words, Floats]:
    """An urn for each row of `weights`, and the exact chance of each column.

    Chances are whole multiples of 2**-(bits + 40), and none with positive weight is 0.
    """
    rows, count = weights.shape
    total = 1 << (bits + _THRESHOLD_BITS)
    tickets = np.zeros((rows, 1 << bits), dtype=np.int64)
    totals = weights.sum(axis=1, keepdims=True)
    if not np.all((totals > 0) & (totals < np.inf)):
        # The compiled loop does not check its indices, and would end the process.
        raise FloatingPointError("the weights of an urn must have a finite, positive sum.")
    shares = weights / totals
    tickets[:, :count] = np.maximum(np.rint(shares * total), weights > 0)
    tickets[np.arange(rows), tickets.argmax(axis=1)] += total - tickets.sum(axis=1)
    chances = tickets / total
    return _vose(tickets), chances


@compiled
def _vose(tickets: Ints) -> Words:
    rows, columns = tickets.shape
    full = 1 << _THRESHOLD_BITS
    entries = np.empty((rows, columns), dtype=np.uint64)
    short = np.empty(columns, dtype=np.int64)
    for row in range(rows):
        left, waiting, donor = tickets[row], 0, 0
        for column in range(columns):
            entries[row, column] = column
            if left[column] < full:
                short[waiting] = column
                waiting += 1
        while waiting:
            waiting -= 1
            column = short[waiting]
            while left[donor] <= full:
                donor += 1
            entries[row, column] = (uint64(left[column]) << uint64(24)) | uint64(donor)
            left[donor] -= full - left[column]
            if left[donor] < full:
                short[waiting] = donor
                waiting += 1
    return entries


def pack(draws: Sequence[Draw], labels: Sequence[Ints] | None = None, groups: int = 1) -> Urns:
    """Urn `d * groups + g` holds the pieces of draw d that are labelled g."""
    if labels is None:
        # Pieces too light for an urn's tickets would only take up cache.
        draws = [draw.take(draw.mass > 2.0**-54) for draw in draws]
        labels = [np.zeros(len(draw.mass), dtype=np.int64) for draw in draws]
    places = np.zeros((len(draws), groups), dtype=np.uint64)
    entries, targets, offset = [], [], 0
    for index, (draw, label) in enumerate(zip(draws, labels, strict=True)):
        sizes = np.bincount(label)
        order = np.argsort(label, kind="stable")
        rank = np.empty_like(order)
        rank[order] = np.arange(len(label)) - (np.cumsum(sizes) - sizes)[label[order]]
        bits = _bits_for_each(sizes)
        starts = np.empty(len(sizes), dtype=np.int64)
        for width in np.unique(bits).tolist():
            alike, members = np.flatnonzero(bits == width), bits[label] == width
            weights = np.zeros((len(alike), 1 << width))
            weights[np.searchsorted(alike, label[members]), rank[members]] = draw.mass[members]
            entries.append(alias_tables(weights, width)[0].ravel())
            starts[alike] = offset + (np.arange(len(alike)) << width)
            offset += weights.size
        places[index, : len(sizes)] = starts * 64 + bits
        targets.append(starts[label] + rank)
    tables = [aligned(WIDTH * offset)] + [
        aligned(WIDTH * offset * any(draw.varies[column] for draw in draws))
        for column in (REWARD, FLOOR)
    ]
    for draw, target in zip(draws, targets, strict=True):
        tables[0].reshape(-1, WIDTH)[target[:, None], _CONSTANT_TERMS] = draw.values[:, :, 0].T
        for column in np.flatnonzero(draw.varies).tolist():
            terms = coefficients(draw.values[column])
            tables[0].reshape(-1, WIDTH)[target, _CONSTANT_TERMS[column]] = terms[:, 0]
            first = int(column == GROWTH)  # its higher terms follow its constant
            tables[column].reshape(-1, WIDTH)[target, first : first + ORDER - 1] = terms[:, 1:]
    return Urns(places.ravel(), np.concatenate(entries), *tables)


@inlined
def pick(alias: Words, offset: Pack, bits: Pack, word: Pack) -> Pack:
    """The column that each word draws from the urn at `offset`."""
    column = word >> (uint64(64) - bits)
    entry = gather(alias, offset + column)
    return where((word << bits) | _ALIAS < entry, column, entry & _ALIAS)


@inlined
def pick_piece(urns: Urns, place: Pack, word: Pack) -> Pack:
    """A ticket for `draw`: the piece in the top bits, and the position within it below."""
    offset = place >> uint64(6)
    piece = offset + pick(urns.alias, offset, place & uint64(63), word)
    return (piece << 31) | (word & _POSITION)


@inlined
def _position(ticket: Pack) -> Pack:
    return reinterpret(((ticket & _POSITION) << 24) | ONE) - (1 - 2.0**-29)


@inlined
def _add_higher_terms(table: Floats, tickets: Words, values: Floats, lanes: int) -> None:
    for i in packs(lanes if table.size else 0):
        x = _position(load(tickets, i))
        c1, c2, c3, c4, c5, _, _, _ = records(table, load(tickets, i) >> 28)
        store(values, i, load(values, i) + ((((c5 * x + c4) * x + c3) * x + c2) * x + c1) * x)


@inlined
def draw(
    urns: Urns, tickets: Words, growths: Floats, rewards: Floats, floors: Floats, lanes: int
) -> None:
    """Turn each lane's ticket into values. In one loop with other work, AVX2's registers spill."""
    for i in packs(lanes):
        x = _position(load(tickets, i))
        c0, c1, c2, c3, c4, c5, reward, floor = records(urns.pieces, load(tickets, i) >> 28)
        store(growths, i, ((((c5 * x + c4) * x + c3) * x + c2) * x + c1) * x + c0)
        store(rewards, i, reward)
        store(floors, i, floor)
    _add_higher_terms(urns.rewards, tickets, rewards, lanes)
    _add_higher_terms(urns.floors, tickets, floors, lanes)
