"""What the paper's samplers share: paths cut off after so many steps, and the bias of that."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from perp.arrays import Floats
from perp.samplers.base import Sampler
from perp.samplers.dynamics import Block
from perp.samplers.guide import Guide
from perp.samplers.guide_fit import solve_guide
from perp.tally import Tally


class Truncated(Sampler):
    @cached_property
    def guide(self) -> Guide:
        return solve_guide(self.event, rough=True)

    @cached_property
    def n_star(self) -> int:
        """Nominal steps that follow the tilted ones."""
        count = self.cramer.memory if self.choices.n_star is None else self.choices.n_star
        self.describe(
            truncation=f"paths stop n* = {count:,} steps after the tilt ends. Raise n_star"
        )
        return count

    def tally(self, block: Block, log_weights: Floats, steps: int) -> Tally:
        """Score the hits, and let the guide say what the paths cut short would have added."""
        gap, hit = block.paths.gap, block.hit
        cut = np.flatnonzero(np.abs(gap) < self.guide.horizon)
        lost = log_weights[cut] + self.guide.lookup(gap[cut], block.paths.state[cut])
        scored = log_weights[hit]
        top = max(scored.max(initial=-1e9), lost.max(initial=-1e9))
        exponent = math.floor(top / math.log(2))
        values = np.zeros(len(gap))
        # Weights far below the largest still count as hits, but add nothing to any sum.
        values[hit] = np.exp(np.maximum(scored - exponent * math.log(2), -300))
        leftover = float(np.exp(np.maximum(lost - exponent * math.log(2), -300)).sum())
        return Tally.of(values, steps, exponent, leftover)
