"""The mixture's tables: from each gap, the chance of each part of a step's law.

A draw's law is cut into groups. From a gap z, a group of nominal mass m is picked with a chance
proportional to m·sqrt(E[worth²]), where the worth of a value is the guide's importance of the
gap that it leaves. That is the choice of least variance. Within the group the law is nominal, so
the likelihood ratio is m over the chance, whatever the guide may be.
"""

from __future__ import annotations

import heapq

import numpy as np

from perp.arrays import Floats, Ints
from perp.kernel.dynamics import padded
from perp.kernel.steer import Choice, Proposal
from perp.kernel.urns import alias_tables, bits_for, pack
from perp.laws.draw import Draw
from perp.models.chain import Chain
from perp.samplers.mixture.guide import TINY, Guide
from perp.samplers.mixture.strata import Cells, make_cells

DEFENCE = 1e-5  # the share of each choice that is left to the nominal law
_CORNER = 0.02  # the weight of a cell's extremes in its mean square


def make_proposal(chain: Chain, guide: Guide, scale: float) -> Proposal:
    draws, stages = padded([step.draws for step in chain.steps])
    # With many states, smaller tables stay in the processor's cache.
    groups, rows, mantissa = (256, 160, 6) if chain.size <= 4 else (64, 64, 4)
    if chain.size > 16:
        groups, rows, mantissa = 32, 32, 2
    groups = 1 << bits_for(min(groups, max(len(draw.mass) for draw in draws)))
    shift = 52 - mantissa
    row_of_bin, gaps = _rows(guide, shift, rows)

    labels, masses, weights = [], [], []
    for index, draw in enumerate(draws):
        state, stage = divmod(index, stages)
        draws[index], label, mass, weight = _groups(guide, stage, state, draw, gaps, groups, scale)
        labels.append(label)
        masses.append(mass)
        weights.append(weight)

    moves, successors = _moves(chain, guide, gaps[1])
    # Roulette takes each bin at its most important end, the one nearer to 0.
    edges = (np.arange(1 << (64 - shift), dtype=np.uint64) << shift).view(np.float64)
    finite = np.isfinite(edges)
    edges = np.copysign(np.maximum(np.abs(edges[finite]), TINY), edges[finite])
    importance = np.zeros((chain.size, len(finite)))
    for state, logs in enumerate(guide.logs[-1]):
        importance[state, finite] = np.exp(np.maximum(guide.log_value(logs, edges), -705))
    return Proposal(
        shift, row_of_bin, gaps.shape[1], importance.ravel(), moves, successors,
        _choice(np.array(masses), np.array(weights)), pack(draws, labels, groups), stages,
        0.0 if guide.absorbing else -np.inf,
    )  # fmt: skip


def _rows(guide: Guide, shift: int, most: int) -> tuple[np.ndarray, Floats]:
    """Each bin's row, and each row's least, middle and greatest gap, by size."""
    sizes = guide.gaps[np.linspace(0, len(guide.nodes) - 1, most).astype(int)]
    firsts = np.unique(np.append(0, sizes[1:].view(np.int64) >> shift))
    row_of_bin = np.searchsorted(firsts, np.arange(1 << (63 - shift)), side="right") - 1
    low = np.maximum((firsts << shift).view(np.float64), TINY)
    high = np.append(low[1:], low[-1])
    middle = guide.unit * np.sinh((guide.place(low) + guide.place(high)) / 2)
    gaps = np.array([low, middle, high])
    if guide.absorbing:
        return np.tile(row_of_bin, 2).astype(np.uint16), gaps
    return np.append(row_of_bin, row_of_bin + len(low)).astype(np.uint16), np.hstack([gaps, -gaps])


def _choice(masses: Floats, weights: Floats) -> Choice:
    """From `masses[source, outcome]` and `weights[source, row, outcome]`."""
    bits = bits_for(masses.shape[1])
    nominal = np.broadcast_to(masses[:, None], weights.shape).reshape(-1, masses.shape[1])
    weights = weights.reshape(nominal.shape)
    shares = weights / np.maximum(weights.sum(axis=1, keepdims=True), TINY)
    alias, chances = alias_tables(shares + DEFENCE * nominal + TINY * (nominal > 0), bits)
    ratio = np.divide(nominal, chances, out=np.zeros(nominal.shape), where=nominal > 0)
    return Choice(alias.ravel(), ratio.ravel(), bits)


def _moves(chain: Chain, guide: Guide, gaps: Floats) -> tuple[Choice, np.ndarray]:
    degree = int((chain.transition > 0).sum(axis=1).max())
    width = 1 if degree == 1 else 1 << bits_for(degree)
    matrix = np.pad(chain.transition, ((0, 0), (0, width)))
    successors = np.argsort(matrix == 0, axis=1, kind="stable")[:, :width]
    masses = np.take_along_axis(matrix, successors, axis=1)
    successors = np.minimum(successors, chain.size - 1)
    if degree == 1:
        choice = Choice(np.zeros(0, dtype=np.uint64), np.zeros(0), 0)
    else:
        entering = np.exp([guide.log_value(logs, gaps) for logs in guide.logs[0]])
        choice = _choice(masses, masses[:, None] * entering[successors].transpose(0, 2, 1))
    return choice, successors.astype(np.uint64).ravel()


def _groups(
    guide: Guide, stage: int, state: int, draw: Draw, gaps: Floats, count: int, scale: float
) -> tuple[Draw, Ints, Floats, Floats]:
    """The draw in finer pieces, each piece's group, and the groups' masses and weights by row."""
    least = np.exp(guide.log_value(guide.logs[stage, state], gaps[1]).min())
    negligible = min(1e-12 * least**2, 1e-9 * least)
    cells = make_cells(draw, guide.power, scale, negligible)
    if not draw.discrete:
        probes = gaps[1, :: max(gaps.shape[1] // 16, 1)]
        near, far = (guide.worth(stage, state, probes, at) for at in (cells.near, cells.far))
        loss = cells.mass * (np.sqrt(near) - np.sqrt(far)) ** 2
        need = np.cbrt(np.mean(loss / np.sum(cells.mass * near, axis=1, keepdims=True), axis=0))
        parts = np.ceil(3 * count * need / max(need.sum(), TINY)).astype(int)[cells.of_piece]
        draw = draw.split(np.where(draw.mass < negligible, 1, np.clip(parts, 1, 64)))
        cells = make_cells(draw, guide.power, scale, negligible)
    first, second = _moments(guide, stage, state, cells, gaps)
    starts = _cuts(cells.mass, first, second, count)
    mass, weight = np.zeros(count), np.zeros((gaps.shape[1], count))
    mass[: len(starts)] = np.add.reduceat(cells.mass, starts)
    weight[:, : len(starts)] = np.sqrt(np.add.reduceat(second, starts, axis=1))
    label = np.searchsorted(starts, cells.of_piece, side="right") - 1
    return draw, label, mass / mass.sum(), weight * np.sqrt(mass)


def _moments(
    guide: Guide, stage: int, state: int, cells: Cells, gaps: Floats
) -> tuple[Floats, Floats]:
    """By row and cell: mass times worth, and mass times squared worth, where the mean worth is 1.

    The corners count a little, so that a cell whose edge alone reaches the level is not starved.
    """
    root = np.sqrt(cells.mass)
    square = np.zeros((gaps.shape[1], len(root)))
    views = zip(gaps, (cells.near, cells.centre, cells.far), strict=True)
    worths = [guide.worth(stage, state, start, points) for start, points in views]
    mean = np.maximum(np.sum(cells.mass * worths[1], axis=1, keepdims=True), TINY)
    mean = np.maximum(mean, _CORNER * np.sum(cells.mass * worths[0], axis=1, keepdims=True))
    for share, worth in zip((_CORNER, 1 - 2 * _CORNER, _CORNER), worths, strict=True):
        square += share * np.minimum(root * worth / mean, 1e152) ** 2
    return root * np.sqrt(square), square


def _cuts(mass: Floats, first: Floats, second: Floats, count: int) -> Ints:
    """The first cell of each group, found by halving whichever group costs the most variance."""

    def entry(low: int, high: int) -> tuple[float, int, int]:
        if high - low == 1:
            return np.inf, low, high
        joined = np.sqrt(mass[low:high].sum() * second[:, low:high].sum(axis=1))
        return float(first[:, low:high].sum() - joined.sum()), low, high

    heap = [entry(0, len(mass))]
    while len(heap) < min(count, len(mass)):
        _, low, high = heapq.heappop(heap)
        heapq.heappush(heap, entry(low, (low + high) // 2))
        heapq.heappush(heap, entry((low + high) // 2, high))
    return np.array(sorted(low for _, low, _ in heap))
