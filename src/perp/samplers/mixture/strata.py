"""A draw's pieces, put in order and merged into cells, each with a centre and two corners."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from perp.arrays import Floats, Ints
from perp.laws.draw import FLOOR, GROWTH, REWARD, Draw
from perp.laws.polynomials import WEIGHTS

MAX_DISCRETE_CELLS = 1024


@dataclass(frozen=True)
class Cells:
    """Points are `[column, cell]`. No value in a cell leaves a smaller gap than `near` does."""

    mass: Floats
    centre: Floats
    near: Floats
    far: Floats
    of_piece: Ints


def make_cells(draw: Draw, power: float, scale: float, negligible: float) -> Cells:
    """Runs of pieces lighter than `negligible` share a cell. Centres keep E A**power exact."""
    order = _order(draw, scale)
    mass, values = draw.mass[order], draw.values[:, order]
    heavy = mass >= negligible
    first = np.append(True, heavy[1:] | heavy[:-1])
    if draw.discrete and first.sum() > MAX_DISCRETE_CELLS:
        heavies = np.flatnonzero(first)
        fine = np.geomspace(1, len(heavies) - 1, MAX_DISCRETE_CELLS // 4).astype(int)
        even = np.linspace(0, len(heavies) - 1, MAX_DISCRETE_CELLS // 2).astype(int)
        first[:] = False
        first[heavies[np.concatenate([fine, len(heavies) - fine, even])]] = True
    starts, label = np.flatnonzero(first), np.cumsum(first) - 1
    total = np.add.reduceat(mass, starts)
    share = (mass / total[label])[:, None] * WEIGHTS
    least = np.minimum.reduceat(values.min(axis=2), starts, axis=1)
    most = np.maximum.reduceat(values.max(axis=2), starts, axis=1)
    with np.errstate(all="ignore"):
        centre = np.add.reduceat(np.sum(share * values, axis=2), starts, axis=1)
        terms = np.logaddexp.reduce(np.log(share) - power * np.log(values[GROWTH]), axis=1)
        centre[GROWTH] = np.exp(-np.logaddexp.reduceat(terms, starts) / power)
    centre = np.where(least == most, least, np.fmin(np.fmax(centre, least), most))
    near, far = most.copy(), least.copy()
    near[GROWTH], far[GROWTH] = least[GROWTH], most[GROWTH]
    of_piece = np.empty_like(label)
    of_piece[order] = label
    return Cells(total, centre, near, far, of_piece)


def _order(draw: Draw, scale: float) -> Ints:
    """An order in which halving a run, again and again, gives compact sets: a k-d tree's."""
    middle = draw.values[:, :, 2]
    with np.errstate(over="ignore"):
        axes = [np.log(middle[GROWTH]), *np.arcsinh(middle[[REWARD, FLOOR]] / scale)]
    axes = [np.clip(axis, -700, 700) for axis in axes if np.any(axis != axis[0])]
    count = len(draw.mass)
    if len(axes) <= 1 or not draw.discrete:
        return np.argsort(axes[0], kind="stable") if axes else np.arange(count)
    points, order, cuts = np.array(axes), np.arange(count), np.array([0, count])
    while len(cuts) <= min(count, MAX_DISCRETE_CELLS):
        here, run = points[:, order], np.repeat(np.arange(len(cuts) - 1), np.diff(cuts))
        spread = np.maximum.reduceat(here, cuts[:-1], 1) - np.minimum.reduceat(here, cuts[:-1], 1)
        order = order[np.lexsort((here[spread.argmax(axis=0)[run], np.arange(count)], run))]
        cuts = np.union1d(cuts, (cuts[:-1] + cuts[1:]) // 2)
    return order
