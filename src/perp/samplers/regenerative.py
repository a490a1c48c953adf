"""Collamore, Diao and Vidyashankar's dual change of measure, which section 7 compares with.

The forward chain V <- A(B + max(V, C)) has D's law at stationarity. For the set R = (-inf, M],
P(V > u) is the stationary mean of 1{V in R} times the visits above u before the next return to R.
Such an excursion is tilted by θ* until it passes u, and is nominal from there.

They take the start of each excursion from one long run. Here each replicate has a run of its own,
after a burn-in, so that replicates are independent and the interval covers that error too.
"""

from __future__ import annotations

import math

import numpy as np

from perp.arrays import Words
from perp.samplers.base import MAX_WORK, Sampler
from perp.samplers.dynamics import dynamics
from perp.samplers.kernel.bits import LANES, generators
from perp.samplers.kernel.cycles import advance, excursions
from perp.tally import Tally


class Regenerative(Sampler):
    method = "regenerative"

    def prepare(self) -> None:
        if self.chain.recurrent > 1:
            raise self.unsuited("it needs i.i.d. steps, and the model has several states")
        self.tilt = self.require_tilt()
        self.tables = dynamics(self.chain, tilted=True)
        self.burn_in = self.cramer.memory
        if self.burn_in * LANES > MAX_WORK:
            raise self.unsuited("the forward chain forgets its start too slowly")
        pilot = np.zeros(LANES)
        advance(self.tables, pilot, self.burn_in, generators(np.random.SeedSequence(0)))
        self.bound = max(float(np.quantile(pilot, 0.75)), self.chain.typical_reward)

    def simulate(self, count: int, rng: Words) -> Tally:
        chain, power, level = self.chain, self.tilt.power, self.event.gap
        observe = 3 if chain.size > 1 else 0  # the first step's tilted row
        scores, steps = np.zeros(count), count * self.burn_in
        for first in range(0, count, LANES):
            mine = scores[first : first + LANES]
            values = np.zeros(len(mine))
            advance(self.tables, values, self.burn_in, rng)
            steps += self.finished(
                excursions(
                    self.tables, values, mine, self.burn_in, self.bound, level, power, observe,
                    MAX_WORK, rng,
                )
            )  # fmt: skip
        log_scale = -power * math.log(max(level, self.bound)) - math.log(self.burn_in)
        if observe:
            log_scale += chain.steps[1].log_moment(power)[0]
        exponent, fraction = divmod(log_scale / math.log(2), 1)
        return Tally.of(scores * 2**fraction, steps, int(exponent))
