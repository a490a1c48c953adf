"""P(quantity > level), by the solver or by a sampler."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from perp import solver
from perp.api.budget import Budget, Progress, Run, Seed, child, part, positive, seed_sequence, whole
from perp.diagnosis import diagnose
from perp.errors import MethodError, PerpError, within
from perp.methods import METHODS
from perp.models.model import Model
from perp.reading import values
from perp.result import Result, Traits, computed, summarise

if TYPE_CHECKING:
    from perp.samplers import Sampler


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the results so far."""

    def __init__(self, results: list[Any]) -> None:
        super().__init__()
        self.results = results


def require_model(model: object) -> None:
    if not isinstance(model, Model):
        raise PerpError(
            f"expected a model, such as load_model returns, not {model!r:.80}.", "model"
        )


@overload
def tail_probability(model: Model, level: float, method: str = ..., **options: Any) -> Result: ...
@overload
def tail_probability(
    model: Model, level: Iterable[float], method: str = ..., **options: Any
) -> list[Result]: ...
def tail_probability(  # type: ignore[misc]
    model: Model,
    level: float | Iterable[float],
    method: str = "auto",
    *,
    samples: int | None = None,
    seconds: float | None = None,
    rel_error: float | None = None,
    rng: Seed = None,
    jobs: int = 1,
    a: float = 0.9,
    n_star: int | None = None,
    max_steps: int | None = None,
    progress: Progress | None = None,
) -> Result | list[Result]:
    """The probability that the model's quantity exceeds `level`, or a list for several levels.

    `auto` takes the solver where its error bound is small, and `mixture` otherwise. A sampler runs
    for `samples` replicates, for `seconds` summed over its `jobs` threads, or until its standard
    error is `rel_error` of the estimate; each applies to each level. `a` and `n_star` belong to
    `state_independent`, and `max_steps` to `crude`. `progress` is called with the share done.
    """
    require_model(model)
    with within("method"):
        method = values.choice("method", method, METHODS)
    several = np.iterable(level) and not isinstance(level, str)
    with within("level"):
        levels = values.numbers(level) if several else [values.number(np.asarray(level).item())]
    budget, seed = Budget.of(samples, seconds, rel_error, jobs), seed_sequence(rng)
    if positive("a", a) >= 1:
        raise PerpError(f"must lie between 0 and 1, not {a:g}.", "a")
    choices = {
        "a": float(a),
        "n_star": None if n_star is None else whole("n_star", n_star),
        "max_steps": None if max_steps is None else whole("max_steps", max_steps),
    }

    results: list[Result] = []

    try:
        known = solved(model, levels, method, budget.rel_error)
        for each, result in zip(levels, known, strict=True):
            if result is None:
                sampler = prepared(
                    model, each, "mixture" if method == "auto" else method, **choices
                )
                run = Run(budget, part(progress, len(results), len(levels)))
                try:
                    run(sampler.run, sampler.block_size, child(seed, each))
                except KeyboardInterrupt:
                    results += [_summary(run, sampler, "Interrupted.")] if run.tally.count else []
                    raise
                result = _summary(run, sampler, *run.shortfall)
            results.append(result)
    except KeyboardInterrupt:
        raise Interrupted(results) from None
    return results if several else results[0]


def _summary(run: Run, sampler: Sampler, *notes: str) -> Result:
    traits = replace(sampler.traits, notes=(*notes, *diagnose(sampler.model)))
    return summarise(run.tally, traits, run.seconds)


@lru_cache(maxsize=8)
def prepared(model: Model, level: float, method: str, **choices: Any) -> Sampler:
    from perp import samplers

    return samplers.prepare(model, level, method, samplers.Choices(**choices))


def solved(
    model: Model, levels: list[float], method: str, rel_error: float = 0
) -> list[Result | None]:
    """The results that need no sampling: settled by the range of D, or by the solver."""
    events = [model.event(level) for level in levels]
    name = "solver" if method == "auto" else method
    traits = [
        Traits(name, e.level, model.quantity, e.complement, notes=diagnose(model)) for e in events
    ]
    results: list[Result | None] = [
        None
        if event.certain is None
        else computed(replace(trait, complement=False), event.certain, 0.0)
        for event, trait in zip(events, traits, strict=True)
    ]
    if name != "solver":
        return results
    accepted = min(solver.ACCEPTED, rel_error or 1)
    for chain in dict.fromkeys(event.chain for event in events):
        indices = [i for i, e in enumerate(events) if e.chain is chain and results[i] is None]
        if not indices:
            continue
        began = time.perf_counter()
        gaps = np.array([events[i].gap for i in indices])
        try:
            if gaps.min() <= 0:
                raise solver.declined("it needs a level above the least value of the quantity")
            estimates, bounds = solver.solve(chain, gaps.tolist()).tail(gaps)
        except MethodError:
            if method == "solver":
                raise
            continue
        seconds = (time.perf_counter() - began) / len(indices)
        for i, estimate, bound in zip(indices, estimates.tolist(), bounds.tolist(), strict=True):
            if bound <= accepted:
                results[i] = computed(traits[i], estimate, bound * estimate, seconds)
            elif method == "solver":
                raise solver.inaccurate(f"at level {levels[i]:g}", bound, accepted)
    return results


def truths(model: Model, deltas: list[float]) -> list[tuple[float, float]]:
    """The solver's values and bounds, with NaN where it declines."""
    results = solved(model, [1 / delta for delta in deltas], "auto")
    return [(r.estimate, r.std_error) if r else (math.nan, math.nan) for r in results]


def require_truth(model: Model, delta: float) -> float:
    ((truth, _),) = truths(model, [delta])
    if not 0 < truth < 1:
        raise MethodError(
            "this study needs a true value between 0 and 1, and the solver gives none."
        )
    return truth
