"""A coarse, always positive solution of the tail equation, for any model.

The importance I(z, x) is the expected number of times that a gap z, in state x, will yet change
sign. Where a negative gap absorbs, that is the tail probability itself. The guide shapes the
mixture's proposal and sizes the bias of truncation. No estimate depends on its being right.

log I is taken to be linear between nodes in t = asinh(|z| / unit).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from perp.arrays import Floats, Ints, Mask
from perp.laws.draw import FLOOR, GROWTH, REWARD

TINY = 1e-305
_CLIFF = 0.5  # a sudden fall in log I, from which on it is not interpolated


@dataclass(frozen=True)
class Guide:
    """`logs[stage, state]` is log I at the nodes before each of the state's draws, then after all.

    Without absorption, the nodes for positive gaps are followed by the same for negative ones.
    """

    unit: float
    nodes: Floats
    decay: float  # minus the slope of log I beyond the last node
    absorbing: bool
    logs: Floats
    horizon: float  # a gap at which I is negligible
    handover: float  # the gap above which the plain tilt is as good as any proposal
    unevenness: float = 0.0  # the log of how far the plain tilt misjudges some state, lower down

    @property
    def power(self) -> float:
        """A moderate stand-in for the tail index."""
        return float(np.clip(self.decay, 0.02, 100))

    @cached_property
    def gaps(self) -> Floats:
        sizes = np.maximum(self.unit * np.sinh(self.nodes), TINY)
        return sizes if self.absorbing else np.append(sizes, -sizes)

    def place(self, gap: Floats) -> Floats:
        with np.errstate(over="ignore"):
            size = np.abs(gap)
            place = np.arcsinh(size / self.unit)
        huge = np.isinf(place) & np.isfinite(size)
        place[huge] = np.log(size[huge]) + np.log(2 / self.unit)
        return place

    def cliffs(self, logs: Floats) -> Floats:
        """For each node of one row, by how much more than its run-up log I falls just after it.

        The fall may lie anywhere between the nodes, so it is taken to come at the second. A guide
        that is too high costs only time. One that is too low hides paths, and the error with them.
        """
        widths = np.diff(self.nodes)
        falls = -np.diff(logs.reshape(-1, len(self.nodes)))
        slopes = np.pad(np.maximum(falls / widths, 0), ((0, 0), (2, 0)))
        excess = falls - np.minimum(slopes[:, :-2], slopes[:, 1:-1]) * widths
        return np.pad(excess * (excess > _CLIFF), ((0, 0), (0, 1))).ravel()

    def locate(self, gap: Floats) -> tuple[Ints, Floats, Floats]:
        """Each gap's node, its share of the way to the next, and how far it is beyond the last."""
        place, count = self.place(gap), len(self.nodes)
        position = np.interp(place, self.nodes, np.arange(count, dtype=float))
        left = np.minimum(position.astype(np.int64), count - 2)
        side = 0 if self.absorbing else count * (gap < 0)
        return left + side, position - left, np.maximum(place - self.nodes[-1], 0)

    def log_value(self, logs: Floats, gap: Floats) -> Floats:
        """Interpolate one row of `logs`."""
        left, fraction, beyond = self.locate(gap)
        rise = np.diff(logs) + self.cliffs(logs)[:-1]
        value = np.where(beyond > 0, logs[left + 1], logs[left] + fraction * rise[left])
        return value - self.decay * beyond

    def lookup(self, gap: Floats, state: Ints) -> Floats:
        """log I between steps."""
        if self.logs.shape[1] == 1:
            return self.log_value(self.logs[-1, 0], gap)
        value = np.empty(len(gap))
        for each in np.unique(state):
            value[state == each] = self.log_value(self.logs[-1, each], gap[state == each])
        return value

    def at(self, gap: float, state: int) -> float:
        return float(self.log_value(self.logs[-1, state], np.array([gap]))[0])

    def move(self, gaps: Floats, points: Floats) -> tuple[Floats, Mask]:
        """Each gap after each point, infinite where the path ends, and whether it changed sign."""
        with np.errstate(over="ignore", invalid="ignore"):
            after = gaps[:, None] * points[GROWTH] - points[REWARD]
        floor = np.maximum(points[FLOOR], 0) if self.absorbing else points[FLOOR]
        after[after < floor] = -np.inf
        return after, (after < 0) != (gaps < 0)[:, None]

    def worth(self, stage: int, state: int, gaps: Floats, points: Floats) -> Floats:
        """The importance of drawing each point, from each gap."""
        after, crossed = self.move(gaps, points)
        return (
            np.exp(np.maximum(self.log_value(self.logs[stage + 1, state], after), -700)) + crossed
        )
