"""The example of section 3.2: D is the integral of exp X, for Brownian X with drift -μ.

P(D > 1/Δ) = P(Gamma(θ*) < 2Δ), with θ* = 2μ. By Lamperti's time change, under the tilt exp X at
the crossing is a noncentral χ² over 4Δ, so the naive estimator can be sampled exactly. Its
weights have a Pareto tail of index 1 + 1/θ*: an infinite variance from μ = 1/2 up.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import special, stats

import perp
from perp.api.budget import child
from perp.arrays import Floats
from perp.files import write_csv
from perp.result import mean_and_error
from perp.samplers import Choices, prepare
from perp.tally import Tally

DELTA = 0.01
DRIFTS = (0.25, 0.5, 1.25)
GRID_DRIFT, GRID_STEP = 1.25, 0.04
REPEATS = 4
RUNNING = [
    "sampler",
    "mu",
    "repeat",
    "samples",
    "mean",
    "second_moment",
    "std_error",
    "truth",
    "true_second_moment",
]
TAILS = ["sampler", "mu", "weight", "survival"]

Block = Callable[[int, np.random.SeedSequence], Tally]


def closed_form(mu: float, delta: float) -> float:
    return float(special.gammainc(2 * mu, 2 * delta))


def exact_weights(mu: float, delta: float, count: int, rng: np.random.Generator) -> Floats:
    return (rng.noncentral_chisquare(4 * mu + 2, 4 * delta, count) / (4 * delta)) ** (-2 * mu)


def second_moment(mu: float, delta: float) -> float:
    """Of the exact weights, from the noncentral χ² as a Poisson mixture of gammas."""
    if mu >= 0.5:
        return math.inf
    terms, root = np.arange(60), 2 * mu
    moments = special.poch(root + 1 + terms, -2 * root) * (2 * delta) ** (2 * root)
    return float(np.sum(stats.poisson.pmf(terms, 2 * delta) * moments))


def _samplers() -> Iterator[tuple[str, float, Block, float, float]]:
    """Each sampler's name, drift, blocks, true mean and true second moment."""
    for mu in DRIFTS:

        def block(count: int, seed: np.random.SeedSequence, mu: float = mu) -> Tally:
            return Tally.of(exact_weights(mu, DELTA, count, np.random.default_rng(seed)), 0)

        yield "exact", mu, block, closed_form(mu, DELTA), second_moment(mu, DELTA)
    # The grid has a bias against the closed form, so it is judged against its own truth.
    increment = stats.norm(-GRID_DRIFT * GRID_STEP, math.sqrt(GRID_STEP))
    model = perp.perpetuity(log_discount=increment, reward=GRID_STEP)
    truth = perp.tail_probability(model, 1 / DELTA, "solver").estimate
    choices = Choices(n_star=math.ceil(10 * math.log(1 / DELTA) / GRID_STEP))
    for method, moment in (("naive", math.inf), ("state_independent", math.nan)):
        yield method, GRID_DRIFT, prepare(model, 1 / DELTA, method, choices).run, truth, moment


def write_brownian(seed: int, samples: int, running: str, tails: str) -> None:
    """Means and weights are in units of the truth, and second moments of its square."""
    marks = np.unique(np.geomspace(10, samples, 60).round().astype(int)).tolist()
    series: list[dict[str, Any]] = []
    survival: list[dict[str, Any]] = []
    for index, (name, mu, block, truth, moment) in enumerate(_samplers()):
        known = {"sampler": name, "mu": mu}
        pooled, seen = Tally(), 0
        for repeat in range(REPEATS):
            tally, stream = Tally(), np.random.SeedSequence(seed, spawn_key=(index, repeat))
            for mark in marks:
                while tally.count < mark:
                    part = block(min(mark - tally.count, 2**15), child(stream, tally.count))
                    tally, pooled = tally + part, pooled + part
                    # The largest weights of ever larger samples trace ever more of the tail.
                    if pooled.count > max(30 * seen, 2000):
                        survival += [known | point for point in _tail(pooled, truth, last=False)]
                        seen = pooled.count
                mean, error = (tally.unscaled(x) / truth for x in mean_and_error(tally))
                square = mean**2 + (tally.unscaled(math.sqrt(tally.spread / mark)) / truth) ** 2
                figures = {"mean": mean, "second_moment": square, "std_error": error}
                series.append(
                    known | {"repeat": repeat, "samples": mark, "truth": truth}
                    | {key: float(f"{value:.6g}") for key, value in figures.items()}
                    | {"true_second_moment": moment / truth**2}
                )  # fmt: skip
        survival += [known | point for point in _tail(pooled, truth, last=True)]
    write_csv(running, RUNNING, series)
    write_csv(tails, TAILS, survival)


def _tail(tally: Tally, truth: float, last: bool) -> list[dict[str, float]]:
    ranks = np.unique(np.geomspace(1 if last else 12, 256, 16).astype(int)).tolist()
    return [
        {
            "weight": float(f"{tally.unscaled(tally.top[rank - 1]) / truth:.5g}"),
            "survival": rank / tally.count,
        }
        for rank in ranks
        if rank <= len(tally.top)
    ]
