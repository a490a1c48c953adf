"""Crude Monte Carlo: the share of nominal paths that cross the level within `max_steps`."""

from __future__ import annotations

import math

import numpy as np

from perp.arrays import Words
from perp.kernel.dynamics import Block, dynamics
from perp.samplers.truncated import Truncated
from perp.tally import Tally


class Crude(Truncated):
    method = "crude"
    needs_root = False

    def prepare(self) -> None:
        self.tables = dynamics(self.chain, tilted=False)
        tilt = self.cramer.kesten
        # Paths that do cross climb at the tilted drift. Allow them twice the time.
        height = math.log1p(abs(self.event.gap) / self.cramer.scale)
        climb = math.ceil(2 * height / tilt.slope) if tilt else 0
        self.max_steps = self.choices.max_steps or self.cramer.memory + climb
        cut = f"paths stop after {self.max_steps:,} steps. Raise max_steps"
        self.describe(binomial=True, truncation=cut)

    def simulate(self, count: int, rng: Words) -> Tally:
        block = Block(self.event, self.tables, count)
        steps = self.finished(block.walk_nominally(self.max_steps, rng))
        return self.tally(block, np.zeros(count), steps)
