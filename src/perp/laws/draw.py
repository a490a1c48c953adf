"""One independent random draw within a step, as a table of pieces.

A draw acts on the gap z, the sum still to be covered: z <- z * growth - reward, and the event
has happened if then z < floor. `growth` is 1/A. To sample, pick a piece by its mass and evaluate
the piece's polynomials at a uniform number. An atom is a piece whose polynomials are constant.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from perp.arrays import Floats, Ints, Mask
from perp.laws.polynomials import NODES, ORDER, WEIGHTS, evaluate, invert

GROWTH, REWARD, FLOOR = range(3)
NEUTRAL = (1.0, 0.0, -np.inf)
LARGEST = 1e290  # tables are clipped here, to leave room for arithmetic
_RARE = 1e-7  # nodes lighter than this do not shape the body of a law


@dataclass(frozen=True, eq=False)
class Draw:
    """`values[column, piece, node]` holds growth, reward and floor at each piece's nodes."""

    mass: Floats
    values: Floats
    bounds: Floats  # the least and greatest value of each column
    discount_limit: float = np.inf  # E A**s is finite for s below this
    term_limit: float = np.inf  # the same for the positive parts of A*B and A*C
    noise: float = 0.0  # the relative error of the upper tail, where SciPy allowed no better

    @classmethod
    def atoms(cls, mass: Floats, columns: Floats) -> Draw:
        """A discrete draw, from `columns[column, atom]`."""
        columns = columns[:, mass > 0]
        values = np.broadcast_to(columns[:, :, None], (*columns.shape, ORDER))
        bounds = np.stack([columns.min(axis=1), columns.max(axis=1)], axis=1)
        return cls(mass[mass > 0] / mass.sum(), values, bounds)

    @cached_property
    def varies(self) -> Mask:
        """Which columns change within a piece."""
        return np.any(self.values != self.values[:, :, :1], axis=(1, 2))

    @property
    def discrete(self) -> bool:
        return not self.varies.any()

    @cached_property
    def nodes(self) -> tuple[Floats, Floats]:
        """A quadrature rule: weights, and `columns[column, node]`."""
        if self.discrete:
            return self.mass, self.values[:, :, 0]
        return (self.mass[:, None] * WEIGHTS).ravel(), self.values.reshape(3, -1)

    @cached_property
    def log_nodes(self) -> tuple[Floats, Floats]:
        """The logs of the weights and of A, leaving out A = 0."""
        weights, columns = self.nodes
        keep = np.isfinite(columns[GROWTH]) & (weights > 0)
        return np.log(weights[keep]), -np.log(columns[GROWTH, keep])

    def log_moment(self, power: float) -> tuple[float, float]:
        """log E[A**power; A > 0], and its derivative in `power`."""
        log_weights, log_discounts = self.log_nodes
        if power >= self.discount_limit and power > 0:
            return np.inf, np.inf
        if not log_weights.size:
            return -np.inf, 0.0
        terms = log_weights + power * log_discounts
        if 0 < self.discount_limit < np.inf and power > 0:
            # A Pareto tail carries on where the table ends.
            edge, slack = np.argmax(log_discounts), self.discount_limit - power
            beyond = np.log(self.mass[edge // ORDER] * power / slack) + power * log_discounts[edge]
            terms = np.append(terms, beyond)
            log_discounts = np.append(log_discounts, log_discounts[edge] + 1 / slack)
        top = terms.max()
        shares = np.exp(terms - top)
        total = shares.sum()
        return float(top + np.log(total)), float(np.sum(shares * log_discounts) / total)

    def trimmed(self, column: int) -> tuple[float, float]:
        """A column's mean and variance, without the pieces of a continuous law's far tails."""
        weights, columns = self.nodes
        usual = weights > (0 if self.discrete else _RARE)
        values = np.clip(columns[column, usual], -1e150, 1e150)
        mean = np.average(values, weights=weights[usual])
        return float(mean), float(np.average((values - mean) ** 2, weights=weights[usual]))

    def take(self, pieces: Ints | Mask) -> Draw:
        """The chosen pieces, with their masses as they are."""
        return replace(self, mass=self.mass[pieces], values=self.values[:, pieces])

    def split(self, parts: Ints) -> Draw:
        """The same law with each piece cut into equal parts."""
        if self.discrete:
            return self
        piece = np.repeat(np.arange(len(parts)), parts)
        place = np.arange(len(piece)) - (np.cumsum(parts) - parts)[piece]
        return self._parts(piece, place / parts[piece], 1 / parts[piece])

    def aligned(self, spacing: float, chosen: Mask) -> Draw:
        """The same law with the chosen pieces cut wherever log A passes a multiple of `spacing`."""
        if not self.varies[GROWTH]:
            return self
        logs = np.log(self.values[GROWTH]) / spacing
        start, end = evaluate(logs, np.array([0.0, 1.0])).T
        first = np.floor(np.minimum(start, end))
        cuts = ((np.floor(np.maximum(start, end)) - first) * chosen).astype(np.int64)
        piece = np.repeat(np.arange(len(cuts)), cuts)
        target = first[piece] + 1 + np.arange(len(piece)) - (np.cumsum(cuts) - cuts)[piece]
        rise = (end - start)[piece]
        at = (target - start[piece]) / rise
        for _ in range(6):
            at = np.clip(at - (evaluate(logs[piece], at[:, None])[:, 0] - target) / rise, 0, 1)
        piece, low = np.append(np.arange(len(cuts)), piece), np.append(np.zeros(len(cuts)), at)
        order = np.lexsort((low, piece))
        piece, low = piece[order], low[order]
        high = np.where(np.diff(piece, append=-1) == 0, np.roll(low, -1), 1.0)
        return self._parts(piece, low, high - low)

    def _parts(self, piece: Ints, low: Floats, width: Floats) -> Draw:
        at = low[:, None] + width[:, None] * NODES
        values = np.stack([evaluate(column[piece], at) for column in self.values])
        return replace(self, mass=self.mass[piece] * width, values=values)

    def log_widths(self) -> Floats:
        """About how far log A moves across each piece."""
        growth = self.values[GROWTH]
        if not self.varies[GROWTH]:
            return np.zeros(len(growth))
        return np.ptp(np.log(growth), axis=1) / np.ptp(NODES)

    def tilted_mass(self, power: float) -> Floats:
        """Each piece's probability under the law reweighted by A**power."""
        with np.errstate(divide="ignore"):
            terms = np.log(self.mass[:, None] * WEIGHTS) - power * np.log(self.values[GROWTH])
        return np.exp(terms - logsumexp(terms)).sum(axis=1)

    def tilted(self, power: float) -> Draw:
        """The law reweighted by A**power. Given A, the rest keeps its law (3.1, step 3)."""
        draw = self.take(self.tilted_mass(power) > 1e-19)
        draw = draw.split(np.ceil(np.clip(power * draw.log_widths() / 0.25, 1, 64)).astype(int))
        values = draw.values
        if draw.varies[GROWTH]:
            at = invert((values[GROWTH] / values[GROWTH, :, :1]) ** -power, NODES)
            values = np.stack([evaluate(column, at) for column in values])
        return replace(draw, mass=draw.tilted_mass(power), values=values)
