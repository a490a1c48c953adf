"""The law of log D on one lattice.

With π_x the law of D from state x, π_x = Σ_y K(x, y)·(multiply by A_y)(add B_y) π_y. In t = log D
the first map is a convolution and the second moves each node to log(exp t + B). Above the last
node the law is continued as the power tail that it has become.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import linalg

from perp.arrays import Floats, one_thread
from perp.cramer import Cramer
from perp.laws.draw import REWARD
from perp.laws.step import Step
from perp.models.chain import stationary_law
from perp.solver.lattice import ORDER, STENCIL, lagrange, spread, survival
from perp.solver.stationary import stationary


class Grid:
    """Node j is at t = bottom + j·spacing, with D in units of the model's scale."""

    def __init__(self, analysis: Cramer, spacing: float, bottom: float, top: float) -> None:
        self.analysis, self.chain = analysis, analysis.chain
        self.spacing, self.bottom = spacing, bottom
        self.size = int((top - bottom) / spacing) + 1
        self.places = bottom + spacing * np.arange(self.size)
        self.decay = min(analysis.index * spacing, 50.0)
        count = self.chain.recurrent
        with one_thread():
            maps = np.array([self._step(step) for step in self.chain.steps[:count]])
            shape = -min(analysis.index, 8 if np.isinf(analysis.index) else np.inf)
            guess = np.exp(np.maximum(shape * np.logaddexp(self.places, 0), -650))
            laws = stationary(self.chain.transition[:count, :count], maps, guess)
        self.laws = laws / (laws.sum(axis=1) + laws[:, -1] / np.expm1(self.decay))[:, None]

    def _discounts(self, step: Step) -> tuple[int, Floats, float]:
        """log A on the lattice, and the chance that A is 0."""
        draw = step.draws[0]
        weighty = draw.mass > 1e-18
        if self.analysis.kesten is not None and not draw.discrete:
            weighty |= draw.tilted_mass(self.analysis.index) > 1e-18
        # The Lagrange weights have a kink at each node, which quadrature must not straddle.
        log_weights, logs = draw.aligned(self.spacing, weighty).log_nodes
        weights, columns = draw.nodes
        vanishing = float(weights[np.isinf(columns[0])].sum())
        return *spread(logs / self.spacing, np.exp(log_weights)), vanishing

    def _rewards(self, step: Step) -> tuple[Floats, Floats, bool]:
        """The weights and values of log B, and whether those are lattice nodes after a first 0."""
        draw = step.draws[-1]
        if draw.varies[REWARD]:
            sizes = np.maximum(draw.values[REWARD], 1e-300)
            widths = np.ptp(np.log(sizes), axis=1) * (draw.mass > 1e-40)
            draw = draw.split(np.clip(np.ceil(widths / self.spacing), 1, 200).astype(np.int64))
        weights, columns = draw.nodes
        with np.errstate(divide="ignore"):
            logs = np.log(np.maximum(columns[REWARD], 0)) - np.log(self.analysis.scale)
        if np.all(logs == logs[0]):
            return np.ones(1), logs[:1], False
        if len(logs) <= 12:
            return weights, logs, False
        felt = logs > self.bottom - 30
        first, masses = spread((logs[felt] - self.bottom) / self.spacing, weights[felt])
        places = self.bottom + self.spacing * (first + np.arange(len(masses)))
        return np.append(weights[~felt].sum(), masses), np.append(-np.inf, places), True

    def _adding(self, step: Step) -> Floats:
        """The matrix that takes the law of log D to that of log(B + D), with rows to spare."""
        size, nodes = self.size, np.arange(self.size)
        matrix = np.zeros((size + 3 * ORDER, size))
        weights, logs, on_lattice = self._rewards(step)

        def add(columns: np.ndarray, moved: Floats, masses: Floats | float) -> None:
            below = np.floor(moved)
            rows = np.minimum(columns + below.astype(np.int64), size + ORDER) + STENCIL[:, None]
            matrix[rows + ORDER, columns] += lagrange(moved - below) * masses

        for weight, log in zip(weights[: 1 if on_lattice else None], logs, strict=False):
            add(nodes, np.logaddexp(0, log - self.places) / self.spacing, weight)
        if on_lattice:
            # How far a node moves depends only on its distance from the reward's node.
            first = round((logs[1] - self.bottom) / self.spacing)
            masses = weights[1 : size + ORDER - first + 1]
            distances = np.arange(first - size + 1, first + len(masses))
            moved = np.logaddexp(0, distances * self.spacing) / self.spacing
            stencils = lagrange(moved % 1)
            for distance, move, stencil in zip(distances, moved, stencils.T, strict=True):
                columns = nodes[max(first - distance, 0) : first + len(masses) - distance]
                rows = np.minimum(columns + int(move), size + ORDER) + STENCIL[:, None]
                matrix[rows + ORDER, columns] += (
                    stencil[:, None] * masses[columns + distance - first]
                )
        matrix[ORDER] += matrix[:ORDER].sum(axis=0)
        return matrix[ORDER : size + ORDER + ORDER // 2]

    def _step(self, step: Step) -> Floats:
        size, adding = self.size, self._adding(step)
        first, masses, vanishing = self._discounts(step)
        # Nodes past the last, as far as anything comes back from.
        width = len(adding) + max(int(min(-first, 40 / self.decay)), 0)
        shifts = np.arange(-width + 1, size) - first
        known = (shifts >= 0) & (shifts < len(masses))
        kernel = np.where(known, masses[np.clip(shifts, 0, len(masses) - 1)], 0.0)
        multiplying = linalg.toeplitz(kernel[width - 1 :], kernel[width - 1 :: -1])
        # Whatever falls off the bottom stays there.
        sunk = np.append(0, np.cumsum(masses))
        multiplying[0] = vanishing + sunk[np.clip(shifts[width - 1 :: -1] + 1, 0, len(masses))]
        # Products of two such entries would be subnormal numbers, which are very slow.
        multiplying[np.abs(multiplying) < 1e-290] = 0
        matrix = multiplying[:, : len(adding)] @ adding
        matrix[:, -1] += multiplying[:, size:] @ np.exp(
            -self.decay * np.arange(1, width - size + 1)
        )
        return matrix

    @cached_property
    def _start(self) -> tuple[int, Floats]:
        """The law of log D from the start state: its first node, and the masses from there on."""
        chain, count = self.chain, self.chain.recurrent
        if chain.start < count:
            return 0, self.laws[chain.start]
        if chain.size == count + 1:
            shares = stationary_law(chain.transition[:count, :count])
            return 0, np.sum(shares * self.laws.T, axis=1)
        # A first step of its own widens the lattice, until the law is a power tail again.
        step = chain.steps[count]
        law = np.sum(self._adding(step)[: self.size - ORDER] * self.laws[0], axis=1)
        first, masses, _ = self._discounts(step)
        beyond = law[-1] * np.exp(-self.decay * np.arange(1, min(len(masses), 700 / self.decay)))
        with one_thread():
            widened = np.convolve(np.append(law, beyond), masses)
        return first, widened[: len(law) + len(masses) - 1]

    def tail(self, gaps: Floats) -> Floats:
        """P(D > gap), for positive gaps."""
        first, law = self._start
        positions = (np.log(gaps) - np.log(self.analysis.scale) - self.bottom) / self.spacing
        return survival(law, self.decay, positions - first)

    @cached_property
    def log_constant(self) -> float:
        """Goldie's formula: c(x) = u(x)·Σ_y l(y)·E[(B + D)**θ* - D**θ* | y] / (θ*·ψ'(θ*))."""
        tilt, total = self.analysis.kesten, 0.0
        assert tilt is not None
        places = np.append(-np.inf, self.places[1:])[:, None]
        for share, law, step in zip(tilt.left, self.laws, self.chain.steps, strict=False):
            weights, logs, _ = self._rewards(step)
            with np.errstate(all="ignore"):
                ratio = np.logaddexp(0, logs - places)
                size = tilt.power * np.logaddexp(logs, places) + np.log(np.abs(weights))
                rise = np.nan_to_num(-np.expm1(-tilt.power * ratio))
                parts = np.exp(size + np.log(np.abs(law))[:, None]) * rise * np.sign(weights)
            terms = parts.sum(axis=1) * np.sign(law)
            # Past the last node the terms fall like 1/D.
            total += share * (terms.sum() + terms[-1] / np.expm1(self.spacing))
        factor = tilt.right[self.chain.start] * total / (tilt.power * tilt.slope)
        return (
            float(np.log(factor) + tilt.power * np.log(self.analysis.scale))
            if factor > 0
            else np.nan
        )
