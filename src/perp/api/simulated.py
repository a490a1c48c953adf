"""Tails by a sampler: set it up, run it on a budget, and report."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from perp.api.budget import Budget, Interrupted, Progress, Run, child, part
from perp.cramer import cramer
from perp.diagnosis import diagnose
from perp.models.model import Model
from perp.result import Result, mean_and_error, summarise

if TYPE_CHECKING:
    from perp.samplers import Sampler


def simulated_tails(
    model: Model,
    levels: Sequence[float],
    method: str,
    choices: dict[str, Any],
    budget: Budget,
    seed: np.random.SeedSequence,
    progress: Progress | None,
) -> Iterator[Result]:
    """A result for each level, in order. Ctrl-C raises Interrupted with the one in hand."""
    for done, level in enumerate(levels):
        sampler = prepared(model, level, method, **choices)
        run = Run(budget, part(progress, done, len(levels)))
        try:
            run(sampler.run, sampler.block_size, child(seed, level))
        except KeyboardInterrupt:
            so_far = [_summary(run, sampler, "Interrupted.")] if run.tally.count else []
            raise Interrupted(so_far) from None
        yield _summary(run, sampler, *run.shortfall)


def _summary(run: Run, sampler: Sampler, *notes: str) -> Result:
    traits = replace(sampler.traits, notes=(*notes, *diagnose(sampler.model)))
    return summarise(run.tally, traits, run.seconds)


@lru_cache(maxsize=8)
def prepared(model: Model, level: float, method: str, **choices: Any) -> Sampler:
    from perp import samplers

    return samplers.prepare(model, level, method, samplers.Choices(**choices))


def simulated_constant(
    model: Model, seed: np.random.SeedSequence
) -> tuple[float, float, list[str]]:
    """gap**index times the tail, far out. Nearer levels show whether that has settled."""
    analysis = cramer(model.chain)
    logs, errors = [], []
    for height in (19.3, 24.1, 30.7):
        gap = analysis.scale * max(analysis.index, 1) * math.exp(height)
        sampler = prepared(model, model.level_of(gap), "mixture")
        size = sampler.block_size
        tally = Run(Budget(samples=24 * size))(sampler.run, size, child(seed, height))
        mean, error = mean_and_error(tally)
        if mean <= 0:
            return math.nan, math.inf, []
        power = analysis.index * math.log(gap / model.asked.scale)
        logs.append(math.log(mean) + tally.exponent * math.log(2) + power)
        errors.append(error / mean)
    apart = float(np.ptp(logs))
    if apart < 6 * max(errors):
        return logs[-1], errors[-1], []
    slow = f"The tail approaches its power law slowly: the constant still moves by {apart:.1%}."
    return logs[-1], apart, [slow]
