"""What an answer made of several runs asks of its budget. `api.simulated` provides it."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from perp.result import Result, summarise
from perp.samplers.mixture.sampler import Mixture
from perp.samplers.mixture.steering import Steering
from perp.tally import Tally

Block = Callable[[int, np.random.SeedSequence], Tally]
Enough = Callable[[Tally], bool]


class Effort(Protocol):
    def trial(self, sampler: Mixture, share: float, enough: Enough) -> Tally:
        """A short run, at most `share` as long as a full one, that stops once it has `enough`."""

    def full(
        self, sampler: Mixture, block: Block, runs_left: int, enough: Enough | None = None
    ) -> Tally:
        """A run to the precision asked for, in an equal share of the time that is left."""

    @property
    def searching(self) -> bool:
        """Whether there is time for another trial."""


def moved(sampler: Mixture, steering: Steering, gap: float) -> Mixture:
    """A sampler of the steering's own event, from another gap, with the same limits."""
    other = copy.copy(sampler)
    other.use(steering, gap)
    other.describe(complement=False)
    return other


def result_of(sampler: Mixture, tally: Tally) -> Result:
    """A run that was interrupted before its first block says nothing."""
    return summarise(tally if tally.count else Tally(1), sampler.traits, math.nan)
