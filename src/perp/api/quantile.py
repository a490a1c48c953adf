"""The level with a given tail probability, and the mean of the quantity beyond it.

The expected shortfall is q + ∫ P(quantity > x) dx / p, over x > q. That holds at atoms too, and
an error in q changes it only to second order.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import optimize

from perp import solver
from perp.api.budget import Budget, Progress, Seed, seed_sequence
from perp.api.index import has_mean, tail_index
from perp.api.tail import require_model
from perp.cramer import cramer
from perp.diagnosis import diagnose
from perp.errors import MethodError, PerpError, within
from perp.laws.polynomials import gauss
from perp.models.model import Model
from perp.reading import values
from perp.result import Quantile


def quantile(
    model: Model,
    probability: float,
    method: str = "auto",
    *,
    samples: int | None = None,
    seconds: float | None = None,
    rel_error: float | None = None,
    rng: Seed = None,
    jobs: int = 1,
    progress: Progress | None = None,
) -> Quantile:
    """The least level that is exceeded with at most `probability`, and the expected shortfall.

    `method` is "auto", "solver" or "mixture". The budget applies to the simulated tail
    probability at the quantile, and again to the shortfall.
    """
    require_model(model)
    with within("method"):
        method = values.choice("method for a quantile", method, ("auto", "solver", "mixture"))
    with within("probability"):
        probability = values.number(probability)
        if not 1e-290 <= probability < 1:
            raise PerpError(f"a tail probability lies between 0 and 1, not at {probability:g}.")
    budget, seed = Budget.of(samples, seconds, rel_error, jobs), seed_sequence(rng)

    def answer(model: Model, probability: float) -> Quantile:
        if method != "mixture":
            try:
                return _solved(model, probability)
            except MethodError:
                if method == "solver":
                    raise
        from perp.api.inversion import simulated

        return simulated(model, probability, budget, seed, progress)

    least, greatest = model.chain.support
    if least == greatest:
        level = model.level_of(least)
        result = Quantile(probability, level, 0.0, level, 0.0, "solver", True, [], model.quantity)
    elif model.asked.mirror is None:
        result = answer(model, probability)
    else:
        result = _of_either_sign(model, probability, answer)
    notes = list(diagnose(model))
    if not has_mean(model):
        result = replace(result, expected_shortfall=math.inf, shortfall_std_error=math.nan)
        notes.append(
            f"The expected shortfall is infinite: the index, {tail_index(model):.4g}, is at most 1."
        )
    return replace(result, warnings=[*result.warnings, *notes])


def _of_either_sign(
    model: Model, probability: float, answer: Callable[[Model, float], Quantile]
) -> Quantile:
    """A return or a loss. Its negative quantiles are those of its mirror image."""
    asked, mirror = model.asked, model.asked.mirror
    assert asked.first is not None
    assert mirror is not None
    up, down = (1 - step.vanishing for step in (asked.first, mirror))
    if probability < up - 1e-9:
        return answer(model, probability)
    other = replace(model, asked=replace(asked, first=mirror, mirror=asked.first))
    if 1 - probability >= down - 1e-9:
        # The quantile is 0, and the shortfall is that of a quantile just above it.
        near = answer(model, up * (1 - 1e-3))
        excess = near.expected_shortfall * near.probability + near.quantile * 0.5e-3 * up
        error = near.shortfall_std_error + near.quantile * 0.5e-3
        return replace(
            near, probability=probability, quantile=0.0, std_error=0.0,
            expected_shortfall=excess / probability, shortfall_std_error=error,
        )  # fmt: skip
    # The mean is 0, so what lies above the quantile balances what lies below it.
    flipped, odds = answer(other, 1 - probability), (1 - probability) / probability
    return replace(
        flipped, probability=probability, quantile=-flipped.quantile,
        expected_shortfall=flipped.expected_shortfall * odds,
        shortfall_std_error=flipped.shortfall_std_error * odds,
    )  # fmt: skip


def _solved(model: Model, probability: float) -> Quantile:
    chain, analysis = model.chain, cramer(model.chain)
    index, power = analysis.index * model.asked.power, model.asked.power
    log_gap, target = math.log(analysis.scale), math.log(probability)

    def miss(log: float) -> float:
        return math.log(max(solution.fine.tail(np.exp([log]))[0], 1e-320)) - target

    # Each lattice is built for the root of the last, until the root stays put.
    for _ in range(8):
        reach = min(22 * power / (index - 1), 22) if 1 + 1e-9 < index < math.inf else 0.0
        solution = solver.solve(chain, [math.exp(log_gap), math.exp(min(log_gap + reach, 700))])
        low, high, before = log_gap - 25, 700.0, log_gap
        if miss(high) > 0:
            raise PerpError("the quantile is beyond the range of floating point.", "probability")
        log_gap = optimize.brentq(miss, low, high, xtol=1e-14) if miss(low) > 0 else low
        if abs(log_gap - before) < 0.1:
            break
    gap = math.exp(log_gap)
    bound = float(solution.tail(np.array([gap]))[1][0]) + abs(miss(log_gap))
    slope = (miss(log_gap - 1e-4) - miss(log_gap + 1e-4)) / 2e-4
    error = bound / slope if slope > 0 else math.inf
    if not max(bound, error) <= solver.ACCEPTED:
        raise solver.inaccurate("at this quantile", max(bound, error), solver.ACCEPTED)
    level = model.level_of(gap)
    excess, doubt = _integral(model, solution, gap) if has_mean(model) else (0.0, 0.0)
    if not doubt <= solver.ACCEPTED * (excess + probability * level):
        raise solver.inaccurate("for the shortfall", doubt / excess, solver.ACCEPTED)
    return Quantile(
        probability, level, model.level_of(gap * (1 + error)) - level,
        level + excess / probability, doubt / probability, "solver", True, [], model.quantity,
    )  # fmt: skip


def _integral(model: Model, solution: solver.Solution, gap: float) -> tuple[float, float]:
    """The integral of the tail over levels above the gap's, and a bound on its error."""
    grid, asked = solution.fine, model.asked
    index = tail_index(model)
    top = max(grid.places[-1] + math.log(grid.analysis.scale), math.log(gap)) + 1
    top += 30 if asked.first is not None and index < math.inf else 0
    edges = np.linspace(math.log(gap), top, int((top - math.log(gap)) / (4 * grid.spacing)) + 2)
    nodes, weights = gauss(8)
    gaps = np.exp(np.append((edges[:-1, None] + np.diff(edges)[:, None] * nodes).ravel(), top))
    levels = np.array([model.level_of(each) for each in gaps])
    # d level = level · gap / (gap + shift) / power · d log gap, and the last term is the far tail.
    widths = np.append(np.outer(np.diff(edges), weights).ravel(), asked.power / (index - 1))
    widths *= levels * gaps / (gaps + asked.shift) / asked.power
    fine, coarse = (float(np.sum(widths * g.tail(gaps))) for g in (grid, solution.coarse))
    return fine, 5 * abs(fine - coarse) + 1e-9 * fine
