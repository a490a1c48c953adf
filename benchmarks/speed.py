"""`make bench`: perp against its alternatives, all in one run."""

from __future__ import annotations

import csv
import time
from collections.abc import Callable, Iterator
from functools import partial
from statistics import median

import perp
from benchmarks import baselines, scaling
from benchmarks.baselines import Timing
from benchmarks.common import CASES, case, table, write_page
from perp import solver
from perp.methods import SAMPLERS
from perp.pipeline.study import Study

LEVELS = {"arch": 1e5, "markov": 500.0, "lognormal": 1e5, "garch": 1e4}
C_SAMPLES = {"arch": 10**7, "markov": 10**7, "lognormal": 10**6, "garch": 10**7}
PAPER = ("crude", "naive", "state_independent", "state_dependent")


def ours(name: str, method: str, **budget: float) -> Timing:
    level = LEVELS[name]
    result = perp.tail_probability(
        case(name), level, method, rng=1, n_star=baselines.n_star(level), **budget
    )
    return Timing(
        result.estimate, result.cv, result.samples, result.steps * result.samples, result.seconds
    )


def compare(name: str) -> tuple[str, dict[str, float], float]:
    """The model's table, each sampler's time per step over C's, and the mixture's cost over C's."""
    level, count = LEVELS[name], C_SAMPLES[name]
    truth = perp.tail_probability(case(name), level, "solver").estimate
    long = {
        "C": baselines.in_c(name, level, count),
        "NumPy": baselines.in_numpy(name, level, count),
    }
    short: dict[str, Callable[[], Timing]] = {
        "C": partial(baselines.in_c, name, level, count // 25)
    }
    notes = []
    for method in SAMPLERS:
        try:
            budget = {"samples": count} if method == "state_independent" else {"seconds": 3}
            long[method] = ours(name, method, **budget)
            short[method] = partial(ours, name, method, seconds=0.25)
        except perp.MethodError as error:
            reason = error.cause.partition(": ")[2].partition(" Use `")[0]
            notes.append(f"`{method}` is left out: {reason}")
    # Times come from short rounds that take turns; CVs come from the long runs.
    rounds = [{key: run().nanoseconds for key, run in short.items()} for _ in range(scaling.ROUNDS)]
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
    mean, cost = baselines.in_openturns(name, level, truth)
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
    print(text, flush=True)
    return text, per_step, costs["mixture"] / costs["C"]


def one_percent() -> Iterator[list[str]]:
    with (CASES / "expected.csv").open() as stream:
        rows = [row for row in csv.DictReader(stream) if row["quantity"] == "tail"]
    for name in dict.fromkeys(row["case"] for row in rows):
        levels = [float(row["at"]) for row in rows if row["case"] == name]
        set_up, first, ideal = [], [], []
        for level in levels:
            began = time.perf_counter()
            result = perp.tail_probability(case(name), level, "mixture", rel_error=0.01, rng=1)
            set_up.append(time.perf_counter() - began - result.seconds)
            assert result.reliable and result.std_error <= 0.01 * result.estimate  # noqa: PT018
            first.append(result.seconds)
            ideal.append(1e4 * result.cv**2 * result.seconds / result.samples)
        yield [
            f"`{name}`",
            ", ".join(f"{x:g}" for x in levels),
            *(f"{max(x):.2g}" for x in (set_up, first, ideal)),
        ]


def solver_seconds() -> float:
    study, times = Study({}), []
    for experiment in study.experiments:
        began = time.perf_counter()
        model = study.sources[experiment.name].build()
        solver.solve(
            model.chain, [model.gap_of(1 / delta) for delta in experiment.deltas], constant=True
        )
        times.append(time.perf_counter() - began)
    return max(times)


def main() -> None:
    compared = {name: compare(name) for name in LEVELS}
    short, long, cold = scaling.memory()
    few, many = scaling.aggregation()
    summary = [
        *(
            [f"`mixture`'s cost over C's, `{name}`", f"1/{1 / cost:,.0f}"]
            for name, (_, _, cost) in compared.items()
        ),
        *(
            [
                f"Time per step over C's, `{name}`: {', '.join(m for m in PAPER if m in steps)}",
                ", ".join(f"{steps[m]:.2f}" for m in PAPER if m in steps),
            ]
            for name, (_, steps, _) in compared.items()
        ),
        *(
            [
                f"Two workers over one, replicates per elapsed second, `{m}`",
                f"{scaling.workers(m):.2f}",
            ]
            for m in ("mixture", "state_independent")
        ),
        ["`mixture`'s cost on `arch`, level 1e30 over 1e3", f"{scaling.levels():.1f}"],
        *(
            [f"A step on 50 states over 2 states, `{m}`", f"{scaling.states(m):.2f}"]
            for m in ("mixture", "state_independent")
        ),
        [
            "Peak memory of `perp tail` at 1 s, at 10 s, and when compiling",
            f"{short:.0f}, {long:.0f}, {cold:.0f} MB",
        ],
        [
            '`perp tail` on `arch` over `python -c "import numba, scipy.stats"`',
            f"{scaling.start_up():.2f}",
        ],
        ["The same with `--method mixture`", f"{scaling.start_up('--method', 'mixture'):.2f}"],
        [
            "The solver on the slowest of the paper's models, every Δ and c*",
            f"{solver_seconds():.2f} s",
        ],
        ["A dry run of 750 cells over one of 75", f"{scaling.dry_runs():.2f}"],
        ["Peak memory of aggregation at 1e4 and 1e8 replicates", f"{few:.0f}, {many:.0f} MB"],
    ]
    write_page(
        "speed",
        summary=table(["Measure", "Result"], summary),
        models="\n\n".join(text for text, _, _ in compared.values()),
        floor=f"{baselines.uniform_nanoseconds():.1f}",
        one_percent=table(
            ["Model", "Levels", "Set-up, s", "Simulation, s", "10,000 × cost, s"], one_percent()
        ),
    )


if __name__ == "__main__":
    main()
