"""Solve π_x = Σ_y K(x, y)·M_y π_y, with far-tail entries accurate relative to their own size."""

from __future__ import annotations

import warnings

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, gmres

from perp.arrays import Floats

DIRECT = 4200  # unknowns up to which the system is factorised


def stationary(transition: Floats, maps: Floats, guess: Floats) -> Floats:
    """Each state's law, or NaN if the iteration fails. `maps` is overwritten.

    The unknowns are divided by `guess`, the shape of the tail, so that all are of one order.
    """
    states, size, _ = maps.shape
    maps *= guess
    maps /= guess[:, None]
    solve = _eliminate if states * size <= DIRECT else _iterate
    return solve(transition, maps, guess).reshape(states, size) * guess


def _eliminate(transition: Floats, maps: Floats, guess: Floats) -> Floats:
    states, size, _ = maps.shape
    system = np.einsum("xy,yij->xiyj", -transition, maps).reshape(states * size, -1)
    system[np.diag_indices(len(system))] += 1
    # The first equation follows from the others, so the total mass takes its place.
    system[0], total = np.tile(guess, states), np.zeros(len(system))
    total[0] = states
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", linalg.LinAlgWarning)
        factors = linalg.lu_factor(system, check_finite=False)
        solution = np.zeros(len(system))
        # Refinement makes up for a guess that is off by many orders.
        for _ in range(4):
            solution += linalg.lu_solve(factors, total - system @ solution, check_finite=False)
    return solution


def _iterate(transition: Floats, maps: Floats, guess: Floats) -> Floats:
    states, size, _ = maps.shape
    source = np.tile(guess / np.sum(guess**2), states)

    def apply(flat: Floats) -> Floats:
        scaled = flat.reshape(states, size)
        moved = transition @ (maps @ scaled[:, :, None])[:, :, 0]
        return flat - moved.ravel() + source * np.sum(scaled * guess) / states

    operator = LinearOperator((states * size,) * 2, apply, dtype=float)
    steps = int(np.clip(4e9 / maps.size, 100, 600))
    solution, _ = gmres(operator, source, rtol=1e-14, restart=steps, maxiter=1)
    solved = np.abs(apply(solution) - source).max() < 1e-11 * np.abs(solution).max()
    return solution if solved else solution * np.nan
