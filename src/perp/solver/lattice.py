"""Laws as signed masses on an evenly spaced lattice.

A point's mass is spread over the nearest ORDER nodes by the Lagrange interpolation weights. The
lattice law then gives every smooth function nearly the same mean as the true law does, even if
that law has atoms or a singular density.
"""

from __future__ import annotations

import numpy as np
from scipy.special import factorial

from perp.arrays import Floats
from perp.laws.polynomials import gauss

ORDER = 16
STENCIL = np.arange(ORDER) - (ORDER // 2 - 1)  # nodes, from the one just below the point
_DIVISORS = (
    factorial(np.arange(ORDER))
    * factorial(np.arange(ORDER)[::-1])
    * (-1.0) ** np.arange(1, ORDER + 1)
)


def lagrange(fraction: Floats) -> Floats:
    """The weights of the stencil, along a new first axis, for points in [0, 1]."""
    apart = fraction - STENCIL.reshape(-1, *[1] * fraction.ndim)
    weights, product = np.empty(apart.shape), np.ones(fraction.shape)
    for node in range(ORDER):
        weights[node] = product / _DIVISORS[node]
        product = product * apart[node]
    product = np.ones(fraction.shape)
    for node in reversed(range(ORDER)):
        weights[node] *= product
        product = product * apart[node]
    return weights


def spread(positions: Floats, masses: Floats) -> tuple[int, Floats]:
    """The first node that the points touch, and the masses from there on."""
    if not positions.size:
        return 0, np.zeros(1)
    below = np.floor(positions)
    nodes = below.astype(np.int64) + STENCIL[:, None]
    first = int(nodes.min())
    totals = np.bincount((nodes - first).ravel(), (lagrange(positions - below) * masses).ravel())
    return first, totals.astype(float)


def _integral(start: Floats) -> Floats:
    """The stencil's weights for the integral from `start` to 1."""
    nodes, weights = gauss(ORDER // 2)
    width = (1 - start)[:, None]
    return np.sum(lagrange(start[:, None] + width * nodes) * (width * weights), axis=2)


_WHOLE_CELL = _integral(np.zeros(1))[:, 0]


def survival(masses: Floats, decay: float, positions: Floats) -> Floats:
    """The mass above each position, if masses past the last node fall by exp(-decay) a node."""
    beyond = masses[-1] * np.exp(-decay * np.arange(1, ORDER + 1))
    padded = np.concatenate([np.zeros(2 * ORDER), masses, beyond])
    cells = np.correlate(padded, _WHOLE_CELL, "valid")
    remainder = cells[-1] * np.exp(-decay) / -np.expm1(-decay)
    above = np.cumsum(np.append(cells, remainder)[::-1])[::-1]
    inside = np.clip(positions, -ORDER, len(masses) - 1)
    below = np.floor(inside)
    cell = below.astype(np.int64) + 2 * ORDER + STENCIL[0]
    part = np.sum(_integral(inside - below) * padded[cell + np.arange(ORDER)[:, None]], axis=0)
    return (above[cell + 1] + part) * np.exp(-decay * np.maximum(positions - inside, 0))
