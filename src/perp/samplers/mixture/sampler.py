"""The mixture sampler: unbiased, finite in time, and tuned by itself. It is not in the paper.

1. While the gap is far above a typical D, take plain tilted steps. The tail is a pure power
   there, so their likelihood ratios cancel and add no variance, however high the level.
2. From there on, draw each step from a mixture of parts of its law (see `proposal`), weighted
   towards the parts that the guide finds important, and carry the exact likelihood ratio.
3. Score the weight when the gap turns negative, and minus the weight if it turns back.
4. Once weight times importance is under a fraction g₀ of its starting value, play roulette:
   keep the path with the chance that restores it to g₀.

docs/methods.md gives the proofs.
"""

from __future__ import annotations

import copy
import math

import numpy as np

from perp.arrays import Floats, Words
from perp.kernel.bits import generators
from perp.kernel.dynamics import MAX_WORK, Block, dynamics
from perp.kernel.endings import log_weights, settle
from perp.kernel.lanes import workspace
from perp.kernel.steer import TRACE_COLUMNS, steer
from perp.models.model import Model
from perp.samplers.base import Choices, Sampler
from perp.samplers.mixture.guide_fit import solve_guide
from perp.samplers.mixture.proposal import make_proposal
from perp.tally import Tally

ROULETTE = 0.05  # g₀
MAX_TRACE = 20_000_000
NO_TRACE = np.zeros((0, TRACE_COLUMNS))


class Mixture(Sampler):
    method = "mixture"
    needs_root = False

    def __init__(self, model: Model, level: float, choices: Choices, reach: float = 0.0) -> None:
        self.reach = reach  # the largest gap that paths will start from, if not the level's
        super().__init__(model, level, choices)

    def prepare(self) -> None:
        self.guide = solve_guide(self.event, self.reach)
        self.proposal = make_proposal(self.chain, self.guide, self.cramer.scale)
        self.handover = self.guide.handover
        self.tilts = max(self.event.gap, self.reach) > self.handover
        self.tables = dynamics(self.chain, tilted=self.tilts)

    def at(self, level: float) -> Mixture:
        """The same tables, for a nearby level on the same side of 0."""
        moved = copy.copy(self)
        moved.event = self.model.event(level)
        return moved

    def _exponent(self, tilts: bool) -> int:
        """The power of 2 that the answer is expected to be near."""
        gap = self.event.gap
        log_size = 0.0 if gap < 0 else self.guide.at(gap, self.chain.start)
        return math.floor(max(log_size, -np.inf if tilts else -690) / math.log(2))

    def simulate(self, count: int, rng: Words) -> Tally:
        exponent = self._exponent(self.tilts)
        return Tally.of(*self.scores(count, self.event.gap, -exponent * math.log(2), rng), exponent)

    def trace(self, count: int, seed: np.random.SeedSequence) -> tuple[Floats, Floats, Tally]:
        """Each path's score, every step taken, and the tally."""
        exponent, room = self._exponent(False), 500_000
        while True:
            trace = np.empty((room, TRACE_COLUMNS))
            log_weight = -exponent * math.log(2)
            scores, steps = self.scores(count, self.event.gap, log_weight, generators(seed), trace)
            if steps <= room:
                return scores, trace[:steps], Tally.of(scores, steps, exponent)
            if steps > MAX_TRACE:
                raise self.unsuited("its paths are too long to record")
            room = steps

    def scores(
        self, count: int, gap: float | Floats, log_weight: float | Floats, rng: Words,
        trace: Floats = NO_TRACE,
    ) -> tuple[Floats, int]:  # fmt: skip
        """Unbiased for exp(log_weight)·P(D > gap), which should be near 1, and the steps taken."""
        block, steps = Block(self.event, self.tables, count, gap), 0
        paths = block.paths
        if self.tilts and np.min(gap) > self.handover and not trace.size:
            steps = self.finished(block.walk(-np.inf, self.handover, rng))
            settle(paths, self.proposal.least_floor)
            weights = np.exp(log_weights(paths, self.cramer.index) + log_weight)
        else:
            weights = np.full(count, np.exp(log_weight))
        scores = weights * (paths.gap < 0)
        steps += self.finished(
            steer(
                self.proposal,
                paths.gap,
                paths.state,
                weights,
                scores,
                ROULETTE,
                MAX_WORK,
                rng,
                workspace(),
                trace,
            )
        )
        return scores, steps
