"""How time and memory grow: with workers, the level, the states, the budget and the study."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import median

import numpy as np
from scipy import stats

import perp
from benchmarks.common import CASES, ROOT, case
from perp.pipeline.study import Study

ROUNDS = 7
PERP = [str(Path(sys.executable).with_name("perp"))]
SNAKEMAKE = [sys.executable, "-m", "snakemake", "--cores", "2", "-s", str(ROOT / "Snakefile")]


def ratio(top: Callable[[], float], bottom: Callable[[], float], rounds: int = ROUNDS) -> float:
    """The median over rounds that take turns, so that a slow spell hits both sides."""
    top(), bottom()
    return median(top() / bottom() for _ in range(rounds))


def _run(model: perp.Model, level: float, method: str) -> perp.Result:
    return perp.tail_probability(model, level, method, seconds=0.4, rng=1)


def workers(method: str) -> float:
    def rate(jobs: int) -> float:
        began = time.perf_counter()
        result = perp.tail_probability(
            case("arch"), 1e5, method, seconds=2 * jobs, jobs=jobs, rng=1
        )
        return result.samples / (time.perf_counter() - began)

    return ratio(lambda: rate(2), lambda: rate(1), 3 * ROUNDS)


def levels() -> float:
    def cost(level: float) -> float:
        result = _run(case("arch"), level, "mixture")
        return result.cv**2 * result.seconds / result.samples

    return ratio(lambda: cost(1e30), lambda: cost(1e3))


def states(method: str) -> float:
    def chain(size: int) -> perp.Model:
        rng = np.random.default_rng(size)
        laws = [
            {"discount": stats.chi2(1, scale=scale), "reward": reward}
            for scale, reward in zip(
                np.linspace(0.6, 0.8, size), np.linspace(1, 2, size), strict=True
            )
        ]
        return perp.perpetuity(states=laws, transition=rng.dirichlet(np.ones(size), size), start=1)

    def step(model: perp.Model) -> float:
        result = _run(model, 1e5, method)
        return result.seconds / result.samples / result.steps

    many, two = chain(50), chain(2)
    return ratio(lambda: step(many), lambda: step(two))


def elapsed(command: Sequence[object], folder: str | None = None) -> float:
    began = time.perf_counter()
    subprocess.run(list(map(str, command)), check=True, capture_output=True, cwd=folder)
    return time.perf_counter() - began


def peak_megabytes(command: Sequence[object], **environment: str) -> float:
    # A child's peak starts from its parent's, so a small go-between does the measuring.
    script = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=-3); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    arguments = [sys.executable, "-c", script, *map(str, command)]
    peak = int(subprocess.check_output(arguments, env=os.environ | environment))
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def memory() -> list[float]:
    """A sampler's peak at 1 s, at 10 s, and when it must compile first."""
    command = [
        *PERP,
        "tail",
        CASES / "arch.yaml",
        "--level",
        1e5,
        "--method",
        "mixture",
        "--seconds",
    ]
    with tempfile.TemporaryDirectory() as empty:
        cold = peak_megabytes([*command, 1], NUMBA_CACHE_DIR=empty)
    return [peak_megabytes([*command, 1]), peak_megabytes([*command, 10]), cold]


def start_up(*options: str) -> float:
    command = [*PERP, "tail", CASES / "arch.yaml", "--level", 1e5, *options]
    imports = [sys.executable, "-c", "import numba, scipy.stats"]
    return ratio(lambda: elapsed(command), lambda: elapsed(imports))


def dry_runs() -> float:
    """750 cells against 75, with a job for each, as at the paper's budgets."""
    paper = [each.model_dump() for each in Study({}).experiments]
    with tempfile.TemporaryDirectory() as folder:
        for copies in (1, 10):
            experiments = [
                each | {"name": f"{each['name']}_{copy}", "methods": each["methods"][:3]}
                for copy in range(copies)
                for each in paper
            ]
            Path(folder, f"{copies}.json").write_text(
                json.dumps({"experiments": experiments, "budget": "paper"})
            )
        large, small = ([*SNAKEMAKE, "-n", "--configfile", f"{copies}.json"] for copies in (10, 1))
        return ratio(lambda: elapsed(large, folder), lambda: elapsed(small, folder), rounds=3)


def aggregation() -> list[float]:
    """Peak memory at 10,000 and at 100,000,000 replicates."""
    experiment = {"name": "arch", "model": str(CASES / "arch.yaml"), "deltas": [0.1]}
    script = "import sys; from perp.pipeline.aggregate import aggregate; aggregate(*sys.argv[1:])"
    peaks = []
    for samples in (10**4, 10**8):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "config.yaml").write_text(
                json.dumps({"experiments": [experiment], "samples": samples})
            )
            elapsed([*SNAKEMAKE, "results/quick/estimates.csv"], folder)
            files = (
                Path(folder, "results/quick", name)
                for name in ("plan.json", "estimates.csv", "manifest.json")
            )
            peaks.append(peak_megabytes([sys.executable, "-c", script, *files]))
    return peaks
