"""Models that mix the keys at random. They have no closed form, so the solver gives the truth."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from random import Random

import perp
from benchmarks.calibration.draws import Spec
from benchmarks.calibration.questions import Question, Truth

PROBABILITIES = (0.99999, 0.999, 0.9, 0.5, 0.1, 1e-2, 1e-4, 1e-7, 1e-11)
HORIZONS = (None, None, 1, 2, 5, 30, 100, {"law": "poisson", "mu": 8}, {"law": "geom", "p": 0.1})
SOLVER_ERROR = 1e-4  # far below the sampler's
OFF_THE_QUANTILE = 1.0123  # a quantile may be an atom, where rounding would decide the tail


def _reward(rng: Random) -> object:
    size, centre = 10 ** rng.uniform(-0.5, 0.5), rng.uniform(-1, 1)
    laws: list[object] = [
        1,
        1,
        -1,
        {"law": "norm", "loc": centre, "scale": size},
        {"law": "expon", "loc": rng.choice([0, -1.2 * size]), "scale": size},
        {"law": "lognorm", "s": rng.uniform(0.3, 1.5), "loc": rng.choice([0, -2])},
        {"law": "t", "df": rng.choice([2.5, 4, 8]), "loc": centre},
        {"law": "uniform", "loc": -1, "scale": 3},
        {"values": [-1, 0, 4], "probabilities": [0.6, 0.3, 0.1]},
        {"law": "poisson", "mu": 2, "loc": -1.5},
        {"law": "pareto", "b": rng.choice([1.5, 3]), "loc": rng.choice([0, -3])},
    ]
    return rng.choice(laws)


def _step(rng: Random, finite: bool) -> Spec:
    drift, spread = rng.uniform(-0.1 if finite else 0.03, 0.4), rng.uniform(0.05, 0.7)
    normal: Spec = {"log_discount": {"law": "norm", "loc": -drift, "scale": spread}}
    others: list[Spec] = [
        {"log_discount": {"law": "laplace", "loc": -drift, "scale": spread / 3}},
        {"discount": {"law": "gamma", "a": 3, "scale": math.exp(-drift) / 3}},
        {"discount": {"law": "uniform", "scale": rng.uniform(0.8, 2)}},
        {"discount": {"law": "pareto", "b": 2, "scale": rng.uniform(0.03, 0.5)}},
        {"discount": math.exp(-drift)},
        {"discount": {"values": [0, 0.8, 1.3]}},
    ]
    return rng.choice([normal] * 3 + others) | {"reward": _reward(rng)}


def _ending(rng: Random, horizon: object) -> Spec:
    keys: Spec = {"timing": "start"} if rng.random() < 0.25 else {}
    if horizon:
        keys |= {"horizon": horizon, "terminal": rng.choice([0, 0, 0, 0, 5, -3, 0.5])}
    return keys


def perpetuity(rng: Random, horizon: object) -> Spec:
    steps = [_step(rng, bool(horizon)) for _ in range(rng.choice([1, 1, 2, 3]))]
    weights = [[rng.random() ** 2 + 0.02 for _ in steps] for _ in steps]
    transition = [[weight / sum(row) for weight in row] for row in weights]
    regimes = {"states": steps, "transition": transition, "start": rng.choice([1, "stationary"])}
    floor = {"floor": rng.choice([0, 1, -2, {"law": "norm"}])} if rng.random() < 0.3 else {}
    return (regimes if len(steps) > 1 else steps[0]) | floor | _ending(rng, horizon)


def ruin(rng: Random, horizon: object) -> Spec:
    returns = {"law": "norm", "loc": rng.uniform(0.03, 0.08), "scale": rng.uniform(0.05, 0.2)}
    return {"returns": returns, "outflow": _reward(rng)} | _ending(rng, horizon)


def garch(rng: Random, horizon: object) -> Spec:
    omega, power = 10 ** rng.uniform(-6, 0), rng.choice([1, 1.5, 2, 2])
    student = {"law": "t", "df": rng.choice([3, 4, 7])}
    today = {"horizon": horizon, "next_variance": (10 * omega) ** (2 / power)}
    return {
        "omega": omega,
        "alpha": rng.uniform(0.01, 0.15),
        "gamma": rng.choice([0, 0.1]),
        "beta": rng.uniform(0.5, 0.85),
        "power": power,
        "noise": rng.choice([{"law": "norm"}, student, {"law": "skewt", "eta": 6, "lambda": -0.2}]),
        "of": rng.choice(["loss", "return", "variance", "squared_return"]),
    } | (today if isinstance(horizon, int) else {})


def questions(seed: int) -> Iterator[Question]:
    """A quantile and a tail of one model, for `mixture`, as far as the solver answers them."""
    rng = Random(f"general {seed}")
    (kind,) = rng.choices([perpetuity, ruin, garch], [13, 3, 4])
    name, probability = kind.__name__, rng.choice(PROBABILITIES)
    spec = {"kind": name} | kind(rng, rng.choice(HORIZONS))
    with suppress(perp.PerpError):
        model = perp.load_model(spec)
        found = perp.quantile(model, probability, "solver", rel_error=SOLVER_ERROR)
        truths = {
            "quantile": Truth(found.quantile, found.std_error),
            "shortfall": Truth(found.expected_shortfall, found.shortfall_std_error),
        }
        yield Question(name, seed, spec, "quantile", probability, "mixture", truths)
        level = OFF_THE_QUANTILE * found.quantile
        tail = perp.tail_probability(model, level, "solver", rel_error=SOLVER_ERROR)
        truths = {"tail": Truth(tail.estimate, tail.std_error)}
        yield Question(name, seed, spec, "tail", level, "mixture", truths)
