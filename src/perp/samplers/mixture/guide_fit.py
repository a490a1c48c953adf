"""Finding the guide of an event.

Given the slopes of log I, the tail equation is a linear system with non-negative weights. Solving
it gives new slopes and better nodes, and a few rounds of this settle.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg

from perp.arrays import Floats, one_thread
from perp.cramer import Cramer, Tilt, cramer
from perp.kernel.dynamics import padded
from perp.laws.draw import FLOOR, GROWTH, REWARD
from perp.models.model import Event
from perp.samplers.mixture.guide import TINY, Guide
from perp.samplers.mixture.strata import Cells, make_cells

_EVEN = 0.5  # an unevenness that the plain tilt can bear
_OVERSHOOT = 5.0  # how far below the handover the last tilted step often lands
_DIRECT = 1600  # unknowns up to which the system is factorised


def _least_handover(analysis: Cramer) -> float:
    """A gap above which no single step upsets the plain tilt; infinite if there is none."""
    tilt, scale = analysis.kesten, analysis.scale
    if tilt is None or not tilt.complete:
        return np.inf
    gap = 10 * max(tilt.power, 2) * scale
    for step in analysis.chain.steps:
        first = step.discount
        if first.bounds[GROWTH, 0] < np.inf:  # a discount that is always 0 has no tilt
            order = np.argsort(first.values[GROWTH, :, 0])
            leap = order[np.searchsorted(np.cumsum(first.tilted_mass(tilt.power)[order]), 2e-3)]
            gap = max(gap, scale / float(first.values[GROWTH, leap, 0]))
        for weights, columns in (draw.nodes for draw in step.draws):
            # A lone reward that covers the whole gap must not add to the second moment.
            size = np.maximum(np.abs(columns[REWARD]), np.maximum(columns[FLOOR], scale))
            with np.errstate(divide="ignore"):
                matters = np.log(weights) + 2 * tilt.power * (np.log(size) - np.log(scale)) > -14
            gap = max(gap, 3 * float(size[matters].max(initial=0)))
    return gap if gap < 1e280 else np.inf


def solve_guide(event: Event, reach: float = 0.0, rough: bool = False) -> Guide:
    """A guide that serves from the event's gap, and from any up to `reach`."""
    analysis = cramer(event.chain)
    guide = _fit(event, reach, rough, _least_handover(analysis))
    tilt, least = analysis.kesten, guide.handover
    if tilt is None or not tilt.complete or event.chain.recurrent == 1:
        return guide
    near = min(least, max(event.gap, reach, analysis.scale)) / _OVERSHOOT
    unevenness = float(_unevenness(guide, tilt, np.array([near]))[0])
    if unevenness > _EVEN and max(event.gap, reach) > least:
        # Seldom entered states can have a tail of their own, which the pure power overtakes late.
        guide = _fit(event, reach, rough, np.inf)
        gaps = guide.gaps[: len(guide.nodes)]
        last = np.flatnonzero(_unevenness(guide, tilt, gaps) > _EVEN).max(initial=0)
        settled = float(np.append(gaps, np.inf)[last + 1])
        guide = replace(guide, handover=max(least, _OVERSHOOT * settled))
    return replace(guide, unevenness=unevenness)


def _unevenness(guide: Guide, tilt: Tilt, gaps: Floats) -> Floats:
    """The range of log(I / u) over the recurrent states. The plain tilt takes it to be 0."""
    count = len(tilt.left)
    logs = np.array([guide.log_value(row, gaps) for row in guide.logs[-1, :count]])
    spread = np.ptp(logs - np.log(tilt.right[:count, None]), axis=0)
    return np.where(logs.min(axis=0) > np.log(TINY) + 5, spread, 0.0)


def _fit(event: Event, reach: float, rough: bool, handover: float) -> Guide:
    chain, analysis = event.chain, cramer(event.chain)
    draws, stages = padded([step.draws for step in chain.steps])
    count = 96 if rough or chain.size > 10 else 160 if chain.size > 3 else 320
    guide = _first_guess(event, analysis, max(abs(event.gap), reach), stages, handover)
    farthest = max(event.gap, reach)
    with one_thread():
        for attempt in range(12):
            before = guide.at(farthest, chain.start)
            depth = max(before - 25, guide.logs[-1].min())
            guide = _regrid(guide, count if attempt >= 2 else min(count, 96), depth)
            negligible = 1e-7 * np.exp(depth)
            cells = [make_cells(draw, guide.power, analysis.scale, negligible) for draw in draws]
            guide = _improve(guide, chain.transition, cells)
            change = abs(guide.at(farthest, chain.start) - before)
            if attempt >= (1 if rough else 2) and change < (0.1 if rough else 0.02):
                break
    return guide


def _first_guess(
    event: Event, analysis: Cramer, farthest: float, stages: int, handover: float
) -> Guide:
    chain, scale, index = event.chain, analysis.scale, analysis.index
    decay = 4.0 if index == np.inf else max(index, 0.005)
    base = np.log(max(farthest, 10 * min(max(decay, 1), 1e3) * scale if index < np.inf else scale))
    top = min(base + np.log(30) + (10 / decay if index < np.inf else 0), np.log(1e290))
    top = min(top, np.log(10 * handover))
    if event.absorbing and 0 < chain.support[1] < np.inf:
        top = min(top, np.log(2 * max(chain.support[1], scale)))
    rewards = [step.typical_reward for step in chain.steps if step.typical_reward]
    unit = max(0.25 * min([*rewards, abs(event.gap) or scale]), 1e-9 * scale)
    nodes = np.linspace(0, min(top + np.log(2 / unit), 700), 400)
    logs = np.maximum(-decay * np.log1p(unit / scale * np.sinh(nodes)), np.log(TINY))
    logs = np.tile(logs, (stages + 1, chain.size, 1 if event.absorbing else 2))
    if analysis.kesten is not None and analysis.kesten.complete:
        logs += np.log(analysis.kesten.right / analysis.kesten.right.max())[:, None]
    horizon = np.exp(min(base + 16 / decay, 700))
    return Guide(unit, nodes, decay, event.absorbing, logs, float(horizon), handover)


def _regrid(guide: Guide, count: int, depth: float) -> Guide:
    """Put nodes where log I bends, as long as it is above `depth`."""
    nodes = guide.nodes
    logs = guide.logs[-1].reshape(-1, len(nodes))
    widths = np.diff(nodes)
    slopes = np.diff(np.maximum(logs, depth - 5)) / widths
    bend = np.abs(np.diff(slopes)) / (widths[1:] + widths[:-1]) * (logs[:, :-2] > depth)
    bend = np.pad(np.sqrt(bend.mean(axis=0)), 1, mode="edge")
    bend = (bend[1:] + bend[:-1]) * widths
    bend = np.convolve(np.pad(bend, 2, mode="edge"), np.ones(5), "valid")
    body = np.diff(np.log1p(nodes / 8))
    density = bend / max(bend.sum(), TINY) + 0.4 * body / body.sum() + 0.2 * widths / widths.sum()
    total = np.append(0, np.cumsum(density))
    even = np.linspace(0, 1, count)
    # Nodes crowd round a cliff, but must stay apart.
    crowded = np.interp(even * total[-1], total, nodes)
    moved = replace(guide, nodes=crowded + 1e-9 * (even * nodes[-1] - crowded))
    rows = [guide.log_value(row, moved.gaps) for row in guide.logs.reshape(-1, len(guide.gaps))]
    return replace(moved, logs=np.reshape(rows, (*guide.logs.shape[:2], -1)))


def _stage(guide: Guide, logs: Floats, cells: Cells) -> tuple[Floats, Floats]:
    """I before a draw is matrix @ (I after it) + crossing; `logs` holds the slopes after it."""
    size = len(guide.gaps)
    after, crossed = guide.move(guide.gaps, cells.centre)
    left, fraction, beyond = guide.locate(after)
    cliffs = guide.cliffs(logs)[:-1]
    rise = np.clip(np.diff(logs) + cliffs, -40, 40)
    rise[np.abs(rise) < 1e-9] = 1e-9
    # The weight of each end, for which the two give exactly the log-linear value.
    right_share = np.expm1(fraction * rise[left]) / np.expm1(rise)[left]
    left_share = np.expm1((fraction - 1) * rise[left]) / np.expm1(-rise)[left]
    if cliffs.any():
        on_top = (cliffs[left] > 0) & (beyond == 0)
        left_share[on_top], right_share[on_top] = np.exp((fraction * rise[left])[on_top]), 0
    mass = cells.mass * np.exp(-guide.decay * beyond) * (1 - 1e-10)
    index = (left + size * np.arange(size)[:, None]).ravel()
    matrix = np.bincount(index, (mass * left_share).ravel(), size * size)
    matrix += np.bincount(index + 1, (mass * right_share).ravel(), size * size)
    return np.asarray(matrix, float).reshape(size, size), crossed @ cells.mass


def _improve(guide: Guide, transition: Floats, cells: list[Cells]) -> Guide:
    stages, states, size = len(guide.logs) - 1, len(transition), len(guide.gaps)
    parts = [
        [
            _stage(guide, guide.logs[stage + 1, y], cells[y * stages + stage])
            for stage in range(stages)
        ]
        for y in range(states)
    ]
    matrices, crossings = np.empty((states, size, size)), np.empty((states, size))
    for y, (*earlier, (matrix, crossing)) in enumerate(parts):
        for outer, direct in reversed(earlier):
            matrix, crossing = outer @ matrix, outer @ crossing + direct
        matrices[y], crossings[y] = matrix, crossing
    values = np.empty(guide.logs.shape)
    values[-1] = _fixed_point(transition, matrices, crossings, np.exp(guide.logs[-1]))
    for y in range(states):
        for stage in reversed(range(stages)):
            matrix, crossing = parts[y][stage]
            values[stage, y] = matrix @ values[stage + 1, y] + crossing
    return replace(guide, logs=np.log(np.fmax(values, TINY)))


def _fixed_point(transition: Floats, matrices: Floats, crossings: Floats, guess: Floats) -> Floats:
    """Solve I[x] = Σ_y transition[x, y]·(matrices[y] @ I[y] + crossings[y])."""
    states, size = crossings.shape
    if states * size <= _DIRECT:
        system = np.einsum("xy,yij->xiyj", -transition, matrices).reshape(states * size, -1)
        system[np.diag_indices(len(system))] += 1
        # The transpose is dominant by columns, so no rows swap and tiny values keep their digits.
        factors = linalg.lu_factor(system.T, overwrite_a=True, check_finite=False)
        return linalg.lu_solve(factors, (transition @ crossings).ravel(), trans=1).reshape(
            states, -1
        )
    for _ in range(int(6e8 / (states * size * (size + states))) + 50):
        before = guess
        guess = np.maximum(transition @ ((matrices @ guess[:, :, None])[:, :, 0] + crossings), TINY)
        if np.abs(np.log(guess / before)).max() < 1e-4:
            break
    return guess
