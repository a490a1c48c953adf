"""The standard approach (section 3.1): tilt by θ* until the level is crossed.

The estimator is exp(-θ*·S_T)·u(x₀)/u(X_T). A path can creep over the level with a tiny discount
product, and so a huge weight: for θ* >= 1 the variance is infinite (section 3.2).
"""

from __future__ import annotations

import numpy as np

from perp.arrays import Floats, Words
from perp.laws.draw import REWARD
from perp.samplers.dynamics import Block, dynamics
from perp.samplers.kernel.endings import log_weights, settle
from perp.samplers.truncated import Truncated
from perp.tally import Tally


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


class Naive(UntilCrossing):
    method = "naive"

    def prepare(self) -> None:
        super().prepare()
        rewarded = any(step.bounds[REWARD, 1] > 0 for step in self.chain.steps)
        if rewarded and self.tilt.power >= 1 - 1e-9:
            self.doubt(
                f"The variance is infinite: the Cramér root is {self.tilt.power:.4g}, and tilting "
                "until the level is crossed has no second moment once that reaches 1."
            )
