"""Cut a `Curve` into the samplers' table: quintics in the tail probability itself.

A sampler cannot afford a logarithm and an exponential for each draw, so its pieces are many and
short: an octave of probability at most, halved until each is accurate.
"""

from __future__ import annotations

import numpy as np

from perp.arrays import Floats
from perp.laws.curve import Curve
from perp.laws.draw import Draw
from perp.laws.measure import GROWTH, LARGEST
from perp.laws.polynomials import NODES, ORDER, evaluate

_CHECKS = np.array([1e-4, 0.5, 1 - 1e-4])  # where a piece is compared with the curve
_POINTS = np.append(NODES, _CHECKS)
_TO_CHECKS = evaluate(np.eye(ORDER), _CHECKS)
_BULK_ERROR, _TAIL_ERROR = 1e-10, 1e-6  # relative; between them, error times mass is held to:
_WEIGHTED_ERROR = 1e-12
_MOST_PIECES = 8000  # in one round


def tabulate(curve: Curve) -> Draw:
    middle = np.hstack([curve.at(upper, np.array([0.25, 0.5])) for upper in (False, True)])
    # A column of one sign, such as growth, keeps its digits near 0. The others pass through it.
    scale = np.nan_to_num(np.abs(middle).max(axis=1), posinf=0.0)
    scale[[column for column, how in curve.straightening.items() if how.sign]] = 0
    with np.errstate(all="ignore"):
        halves = [_pieces(curve, upper, scale) for upper in (False, True)]
    mass, values = (np.hstack(part) for part in zip(*halves, strict=True))
    if curve.wipeout:
        lost = np.broadcast_to(curve.atoms[1][:, -1:, None], (3, 1, ORDER))
        mass = np.append((1 - curve.wipeout) * mass, curve.wipeout)
        values = np.hstack([values, lost])
    return Draw(mass, values, curve.bounds, curve.discount_limit, curve.term_limit)


def _at(curve: Curve, upper: bool, p: Floats) -> Floats:
    values = curve.at(upper, p)
    values[GROWTH] = np.where(values[GROWTH] > LARGEST / 2, LARGEST, values[GROWTH])
    for column in curve.terms.keys() - {GROWTH}:
        values[column] = np.clip(values[column], *curve.bounds[column])
    return values


def _edges(curve: Curve, upper: bool) -> Floats:
    """Octaves of p, as far as the values still change, and finer steps in the bulk."""
    octaves = 2.0 ** -np.arange(3, round(curve.deepest(upper) / np.log(2)) + 1)
    values = _at(curve, upper, octaves)
    last = values[:, -1:]
    same = (values == last) | (np.abs(values - last) <= 1e-14 * np.abs(last))
    changing = np.flatnonzero(~same.all(axis=0))
    count = changing[-1] + 2 if changing.size else 1
    return np.append(np.arange(8, 2, -1) / 16, octaves[:count])


def _pieces(curve: Curve, upper: bool, scale: Floats) -> tuple[Floats, Floats]:
    """The masses and node values of one half."""
    edges = _edges(curve, upper)
    low, high = edges[1:], edges[:-1]
    masses, kept = [edges[-1:]], [_at(curve, upper, np.full((1, ORDER), edges[-1]))]
    before = np.full(len(low), np.inf)
    while low.size:
        mass = high - low
        values = _at(curve, upper, low[:, None] + mass[:, None] * _POINTS)
        error = np.zeros(len(low))
        for column in curve.terms:
            change = values[column] - values[column, :, :1]
            miss = np.einsum("nj,jk->nk", change[:, :ORDER], _TO_CHECKS) - change[:, ORDER:]
            size = np.abs(values[column, :, ORDER:]) + 1e-2 * scale[column]
            error = np.maximum(error, np.where(miss == 0, 0.0, np.abs(miss) / size).max(axis=1))
        failed = ~(error <= np.clip(_WEIGHTED_ERROR / mass, _BULK_ERROR, _TAIL_ERROR))
        # When halving helps neither half, what is left is the rounding of the law itself.
        stalled = (error > before / 3) & (error < 1e-3)
        stalled &= stalled[np.arange(len(stalled)) - len(stalled) // 2]
        split = failed & ~stalled & (mass > 2.0**-30 * high) & (len(low) < _MOST_PIECES)
        wild = ~(error < 1e-2)  # such a polynomial could leave the law's range
        values[:, wild] = values[:, wild, ORDER + 1 : ORDER + 2]
        masses.append(mass[~split])
        kept.append(values[:, ~split, :ORDER])
        middle = np.sqrt(low[split]) * np.sqrt(high[split])
        low, high = np.append(low[split], middle), np.append(middle, high[split])
        before = np.tile(error[split], 2)
    return np.concatenate(masses), np.hstack(kept)
