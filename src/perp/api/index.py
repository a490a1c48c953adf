"""The power law P(quantity > x) ≈ constant · x**-index, of Theorem 1."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass

from perp import solver
from perp.api.budget import Seed, seed_sequence
from perp.api.simulated import simulated_constant
from perp.api.tail import require_model
from perp.cramer import cramer
from perp.diagnosis import no_power_law
from perp.errors import MethodError
from perp.models.model import Model
from perp.result import Record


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
    index, warnings = tail_index(model), list(no_power_law(model))
    if warnings:
        return PowerLaw(model.quantity, index, None, None, None, warnings)
    method, (log, error) = "solver", solved_constant(model)
    if math.isnan(log):
        method = "mixture"
        log, error, warnings = simulated_constant(model, seed_sequence(rng))
    if not abs(log) < 700:
        size = f" It is about 1e{log / math.log(10):.0f}." if math.isfinite(log) else ""
        warnings.append(f"The constant is beyond the range of floating point.{size}")
        return PowerLaw(model.quantity, index, None, None, None, warnings)
    return PowerLaw(model.quantity, index, math.exp(log), math.exp(log) * error, method, warnings)


def solved_constant(model: Model) -> tuple[float, float]:
    """The constant's log and a bound on its error, or NaN where the solver gives none."""
    with contextlib.suppress(MethodError):
        if not no_power_law(model):
            log, error = solver.constant(model.chain, model.chain.absorbing)
            if error <= solver.ACCEPTED:
                return log - cramer(model.chain).index * math.log(model.asked.scale), error
    return math.nan, math.nan
