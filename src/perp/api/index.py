"""The power law P(quantity > x) ≈ constant · x**-index, of Theorem 1."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass

import numpy as np

from perp import solver
from perp.api.budget import Budget, Run, Seed, child, seed_sequence
from perp.api.tail import prepared, require_model
from perp.cramer import cramer
from perp.diagnosis import diagnose
from perp.errors import MethodError
from perp.models.model import Model
from perp.result import Record, mean_and_error


@dataclass(frozen=True)
class PowerLaw(Record):
    """`tail_constant` is None where Theorem 1 does not apply; `warnings` then says why."""

    quantity: str
    tail_index: float
    tail_constant: float | None
    std_error: float | None  # of the constant; for the solver, its bound
    method: str | None
    warnings: list[str]


def tail_index(model: Model) -> float:
    """The index of the model's quantity: infinite with no power tail, 0 if heavier than any."""
    require_model(model)
    return float(cramer(model.chain).index * model.asked.power)


def has_mean(model: Model) -> bool:
    return tail_index(model) > 1 + 1e-9


def tail_constant(model: Model, *, rng: Seed = 0) -> PowerLaw:
    """The tail index with its constant, by the solver if it can and by simulation otherwise."""
    index, warnings = tail_index(model), list(diagnose(model))
    if warnings:
        return PowerLaw(model.quantity, index, None, None, None, warnings)
    method, (log, error) = "solver", solved_constant(model)
    if math.isnan(log):
        method = "mixture"
        log, error, warnings = _simulated(model, seed_sequence(rng))
    if not abs(log) < 700:
        size = f" It is about 1e{log / math.log(10):.0f}." if math.isfinite(log) else ""
        warnings.append(f"The constant is beyond the range of floating point.{size}")
        return PowerLaw(model.quantity, index, None, None, None, warnings)
    return PowerLaw(model.quantity, index, math.exp(log), math.exp(log) * error, method, warnings)


def solved_constant(model: Model) -> tuple[float, float]:
    """The constant's log and a bound on its error, or NaN where the solver gives none."""
    with contextlib.suppress(MethodError):
        if not diagnose(model):
            log, error = solver.solve(model.chain, constant=True).constant()
            if error <= solver.ACCEPTED:
                return log - cramer(model.chain).index * math.log(model.asked.scale), error
    return math.nan, math.nan


def _simulated(model: Model, seed: np.random.SeedSequence) -> tuple[float, float, list[str]]:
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
