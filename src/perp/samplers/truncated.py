"""What the paper's samplers share: paths cut off after so many steps, and the bias of that."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from perp.arrays import Floats, Words
from perp.kernel.dynamics import Block, dynamics
from perp.kernel.endings import log_weights, settle, weigh_hits
from perp.samplers.base import Sampler
from perp.samplers.mixture.guide import Guide
from perp.samplers.mixture.guide_fit import solve_guide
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

    def doubt_rare_states(self) -> None:
        """The plain tilt weighs states by u alone, so a run can miss one that matters."""
        shares = self.tilt.left * self.tilt.right[: self.chain.recurrent]
        if shares.min() < 0.01 and self.guide.unevenness > math.log(10):
            self.doubt(
                "The tilted chain seldom enters a state whose paths weigh far more than others, so "
                "the estimate and its error may both be too low. Use `mixture`."
            )

    def tally(self, block: Block, logs: Floats, steps: int) -> Tally:
        """Score the hits, and let the guide say what the paths cut short would have added."""
        gap = block.paths.gap
        cut = np.flatnonzero(np.abs(gap) < self.guide.horizon)
        lost = logs[cut] + self.guide.lookup(gap[cut], block.paths.state[cut])
        values, exponent = weigh_hits(gap, logs, lost.max(initial=-1e9))
        leftover = float(np.exp(np.maximum(lost - exponent * math.log(2), -300)).sum())
        return Tally.of(values, steps, exponent, leftover)


class UntilCrossing(Truncated):
    """Tilted wherever the gap is above `tilt_above`, until the level is crossed."""

    tilt_above: float | Floats = -np.inf

    def prepare(self) -> None:
        self.tables = dynamics(self.chain, tilted=True)
        self.doubt_rare_states()
        self.doubt_heavy_rewards()
        # Later rewards can undo a crossing, unless a negative gap absorbs.
        self.after = 0 if self.event.absorbing else self.n_star

    def simulate(self, count: int, rng: Words) -> Tally:
        block, steps = Block(self.event, self.tables, count), 0
        if self.event.gap > 0:
            steps += self.finished(block.walk(self.tilt_above, 0.0, rng))
        if self.after or self.event.gap <= 0:
            steps += self.finished(block.walk_nominally(self.after or self.cramer.memory, rng))
        else:
            settle(block.paths, 0.0)
        return self.tally(block, log_weights(block.paths, self.tilt.power), steps)
