"""Monte Carlo estimators, one to a file."""

from __future__ import annotations

from perp.models.model import Model
from perp.samplers.base import Choices, Sampler
from perp.samplers.crude import Crude
from perp.samplers.mixture.sampler import Mixture
from perp.samplers.naive import Naive
from perp.samplers.regenerative import Regenerative
from perp.samplers.state_dependent import StateDependent
from perp.samplers.state_independent import StateIndependent

SAMPLERS: dict[str, type[Sampler]] = {
    sampler.method: sampler
    for sampler in (Crude, Naive, StateIndependent, StateDependent, Mixture, Regenerative)
}


def prepare(model: Model, level: float, method: str, choices: Choices | None = None) -> Sampler:
    """A sampler with its tables built and its kernel compiled, so that the clock can start."""
    sampler = SAMPLERS[method](model, level, choices or Choices())
    _ = sampler.block_size
    return sampler
