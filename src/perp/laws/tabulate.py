"""Fit a continuous law's quantile function with polynomial pieces, and check each piece."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from perp.arrays import Floats, Frozen
from perp.errors import PerpError
from perp.laws.draw import FLOOR, GROWTH, LARGEST, REWARD, Draw
from perp.laws.polynomials import NODES, ORDER, evaluate
from perp.laws.tails import Tail, quietly

# Maps values of the underlying SciPy law to `columns[column, ...]`.
Columns = Callable[[Floats], Floats]

DEEP, SHALLOW = 1000.0, 64.0  # a tail is tabulated down to probability 2**-depth
_POINTS = np.append(NODES, [1e-4, 0.5, 1 - 1e-4])


def tabulate(law: Frozen, columns: Columns, depth: float = DEEP) -> Draw:
    """The draw `columns(X)` for X from `law`. Only tails that can cause the event go to `depth`."""
    with quietly():
        middle = columns(law.ppf(np.array([0.25, 0.5, 0.75])))
        scale = np.nan_to_num(np.abs(middle).max(axis=1), posinf=0.0)
        scale[GROWTH] = 0  # growth is positive, so its error is judged in relative terms
        halves, limits, rising = [], [], []
        for upper in (False, True):
            half = _Half(Tail(law, upper, SHALLOW), columns, scale)
            if depth > SHALLOW and half.rises():
                half = _Half(Tail(law, upper, depth), columns, scale)
                limits.append(half.moment_limits())
                rising.append(half)
            halves.append(half.pieces())
        mass, values = np.hstack([h[0] for h in halves]), np.hstack([h[1] for h in halves])
        ends = columns(np.array([*law.support(), law.median()], dtype=float))
    if not sum(h[2] for h in halves) < 1e-7 or np.isnan(values).any():
        raise PerpError(
            f"this {law.dist.name} law is too irregular to tabulate accurately. "
            "Give it as values and probabilities, or as data."
        )
    seen = np.hstack([values.reshape(3, -1), ends])
    bounds = np.stack([np.nanmin(seen, axis=1), np.nanmax(seen, axis=1)], axis=1)
    discount_limit, term_limit = np.min([*limits, (np.inf, np.inf)], axis=0)
    noise = max((half.noise for half in rising), default=0.0)
    return Draw(mass, values, bounds, float(discount_limit), float(term_limit), noise)


class _Half:
    def __init__(self, tail: Tail, columns: Columns, scale: Floats) -> None:
        self.tail, self.columns, self.scale = tail, columns, scale
        self.noise = 0.0

    def at(self, p: Floats) -> Floats:
        values = self.columns(self.tail(p))
        values[GROWTH] = np.clip(values[GROWTH], 1 / LARGEST, LARGEST)
        values[REWARD] = np.clip(values[REWARD], -LARGEST, LARGEST)
        values[FLOOR] = np.minimum(values[FLOOR], LARGEST)
        return values

    def sizes(self, depths: Floats) -> Floats:
        """log A, and the log of the larger of A*B and A*C, at tail probabilities 2**-depths."""
        growth, reward, floor = self.at(2.0**-depths)
        term = np.maximum(np.maximum(reward, floor), 1e-300)
        return np.stack([-np.log(growth), np.log(term) - np.log(growth)])

    def rises(self) -> bool:
        sizes = self.sizes(np.array([self.tail.depth / 2, self.tail.depth]))
        return bool(np.any(sizes[:, 1] > sizes[:, 0]) or sizes.max() > 600)

    def moment_limits(self) -> tuple[float, float]:
        """Read each size's Pareto index off the far tail: infinite if it steepens, 0 if it sags."""
        depths = np.geomspace(2, max(self.tail.depth, 2), 60)
        limits = []
        for index, sizes in enumerate(self.sizes(depths)):
            deepest = depths[max(np.sum(np.logical_and.accumulate(sizes < 660)) - 1, 0)]
            # Slopes of log p against the size, from the deepest up; four make a halving.
            marks = deepest * 0.5 ** (np.arange(17) / 4)
            rise = -np.diff(self.sizes(np.maximum(marks, 1))[index])
            slopes = -np.log(2) * np.diff(marks) / np.maximum(rise, 1e-200)
            # SciPy's last digits go first at the very end, so a steady stretch is believed.
            change = np.where(rise[:-1] > 1e-9, np.abs(slopes[:-1] / slopes[1:] - 1), np.inf)
            if change.min() < 2e-4:
                limits.append(float(f"{slopes[change.argmin()]:.11g}"))
            elif rise[0] < 1e-9 or slopes[0] > 1.12 * slopes[4]:
                limits.append(np.inf)
            else:
                limits.append(0.0 if slopes[0] < 0.85 * slopes[4] else float(slopes[0]))
        return limits[0], limits[1]

    def edges(self) -> Floats:
        """Octaves of p, as far as the values still change, and finer steps in the bulk."""
        octaves = 2.0 ** -np.arange(3, max(self.tail.depth, 3) + 1)
        values = self.at(octaves)
        last = values[:, -1:]
        same = (values == last) | (np.abs(values - last) <= 1e-14 * np.abs(last))
        changing = np.flatnonzero(~same.all(axis=0))
        count = changing[-1] + 2 if changing.size else 1
        return np.append(np.arange(8, 2, -1) / 16, octaves[:count])

    def pieces(self) -> tuple[Floats, Floats, float]:
        """Masses, node values and the mean relative error."""
        edges = self.edges()
        low, high = edges[1:], edges[:-1]
        masses, kept = [edges[-1:]], [self.at(np.full((1, ORDER), edges[-1]))]
        before, total_error = np.full(len(low), np.inf), 0.0
        while low.size:
            mass = high - low
            values = self.at(low[:, None] + mass[:, None] * _POINTS)
            error = self.error(values)
            failed = ~(error <= np.clip(1e-12 / mass, 1e-10, 1e-6))
            # When halving helps neither half, what is left is the rounding of the law itself.
            stalled = (error > before / 3) & (error < 1e-3)
            stalled &= np.roll(stalled, len(stalled) // 2)
            split = failed & ~stalled & (mass > 2.0**-30 * high) & (len(low) < 8000)
            unmet = failed & ~split & (mass > 1e-6 * high) & (high > 1e-60)
            self.noise = max(self.noise, float(np.fmin(error, 1)[unmet].max(initial=0)))
            wild = ~(error < 1e-2)
            values[:, wild] = values[:, wild, ORDER + 1 : ORDER + 2]
            masses.append(mass[~split])
            kept.append(values[:, ~split, :ORDER])
            total_error += float(np.sum((mass * np.fmin(error, 1))[~split]))
            middle = np.sqrt(low[split]) * np.sqrt(high[split])
            low, high = np.append(low[split], middle), np.append(middle, high[split])
            before = np.tile(error[split], 2)
        return np.concatenate(masses), np.hstack(kept), total_error

    def error(self, values: Floats) -> Floats:
        errors = []
        for column, scale in zip(values, self.scale, strict=True):
            exact, fitted = column[:, ORDER:], evaluate(column[:, :ORDER], _POINTS[ORDER:])
            miss = np.abs(fitted - exact) / (np.abs(exact) + 1e-2 * scale)
            errors.append(np.where(fitted == exact, 0.0, miss).max(axis=1))
        return np.max(errors, axis=0)
