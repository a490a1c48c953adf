"""The cost of a replicate, set-up apart: each of perp's samplers beside the alternatives."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from statistics import median
from typing import Any

import perp
from benchmarks import baselines
from benchmarks.baselines import Timing
from benchmarks.common import Effort, case, table
from perp.methods import SAMPLERS

LEVELS = {"arch": 1e5, "markov": 500.0, "lognormal": 1e5, "garch": 1e4}
C_SAMPLES = {"arch": 10**7, "markov": 10**7, "lognormal": 10**6, "garch": 10**7}


@cache
def alternatives(effort: Effort, name: str) -> tuple[float, dict[str, Timing], tuple[float, float]]:
    """The truth, long runs in C and NumPy, and OpenTURNS's mean over the truth and its cost."""
    level, count = LEVELS[name], effort.of(C_SAMPLES[name])
    truth = perp.tail_probability(case(name), level, "solver").estimate
    in_c, in_numpy = (
        baselines.in_c(name, level, count),
        baselines.in_numpy(name, level, count // 10),
    )
    # They are one estimator, so C's longer run gives the better CV for both.
    runs = {"C": in_c, "NumPy": replace(in_numpy, cv=in_c.cv)}
    return truth, runs, baselines.in_openturns(name, level, truth, effort.of(4))


def ours(name: str, method: str, **budget: Any) -> Timing:
    level = LEVELS[name]
    result = perp.tail_probability(
        case(name), level, method, rng=1, n_star=baselines.n_star(level), **budget
    )
    return Timing(
        result.estimate, result.cv, result.samples, result.steps * result.samples, result.seconds
    )


@cache
def compare(effort: Effort, name: str) -> tuple[str, dict[str, float], float]:
    """The model's table, each sampler's time per step over C's, and the mixture's cost over C's."""
    level, count = LEVELS[name], effort.of(C_SAMPLES[name])
    truth, runs, (mean, cost) = alternatives(effort, name)
    long = dict(runs)
    short: dict[str, Callable[[], Timing]] = {
        "C": partial(baselines.in_c, name, level, count // 50)
    }
    notes = []
    for method in SAMPLERS:
        try:
            budget = (
                {"samples": count} if method == "state_independent" else {"seconds": effort.share}
            )
            long[method] = ours(name, method, **budget)
            short[method] = partial(ours, name, method, seconds=0.2 * effort.share)
        except perp.MethodError as error:
            reason = error.cause.partition(": ")[2].partition(" Use `")[0]
            notes.append(f"`{method}` is left out: {reason}")
    # Times come from short rounds that take turns; CVs come from the long runs.
    rounds = [{key: run().nanoseconds for key, run in short.items()} for _ in range(effort.rounds)]
    per_step = {key: median(each[key] / each["C"] for each in rounds) for key in short}
    step_in_c = median(each["C"] for each in rounds)
    nanoseconds = {key: share * step_in_c for key, share in per_step.items()} | {
        "NumPy": long["NumPy"].nanoseconds
    }
    costs = {key: run.cost * nanoseconds[key] / run.nanoseconds for key, run in long.items()}

    rows: list[list[str]] = []
    for key, run in long.items():
        figures = (
            [f"{run.cv:.3g}", f"{costs[key]:.2g}", f"{costs[key] / costs['C']:.2g}"]
            if run.estimate
            else ["no hit", "", ""]
        )
        label = f"`{key}`" if key in SAMPLERS else f"{key}, state-independent"
        rows.append(
            [
                label,
                f"{run.estimate / truth:.4f}",
                f"{run.steps / run.samples:.0f}",
                f"{nanoseconds[key]:.1f}",
                *figures,
            ]
        )
    rows.append(
        [
            "OpenTURNS subset sampling",
            f"{mean:.2g}",
            "",
            "",
            "",
            f"{cost:.2g}",
            f"{cost / costs['C']:.2g}",
        ]
    )
    header = ["Sampler", "Estimate / truth", "Steps", "ns a step", "CV", "Cost, s", "Cost / C"]
    text = "\n\n".join([f"### `{name}` at level {level:g}", table(header, rows), *notes])
    return text, per_step, costs["mixture"] / costs["C"]
