"""What the families share: a case, and random parameters over the ranges that the sweep covers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from random import Random
from typing import Any

from benchmarks.calibration.exact import Law

Spec = dict[str, Any]  # a model or a law, as in a model file
LEAST_DRIFT = 1e-4  # a step, as with daily interest
LEAST_INDEX, GREATEST_INDEX = 0.01, 1000


@dataclass(frozen=True)
class Case:
    """A model, and the law that its quantity is known to have."""

    model: Spec
    law: Law
    only_level: float | None = None  # set if the tail is known at this level alone


def rounded(value: float, digits: int = 3) -> float:
    """Short decimals are what users type, and keep a failing model readable."""
    return float(f"{value:.{digits}g}")


def spread(rng: Random, low: float, high: float) -> float:
    """A number whose logarithm is uniform."""
    return rounded(math.exp(rng.uniform(math.log(low), math.log(high))))


def dyadic(value: float) -> float:
    """A near multiple of a power of 2. An identity that adds shapes needs their sums exact."""
    fraction, exponent = math.frexp(value)
    return math.ldexp(round(fraction * 64), exponent - 6)


def scale(rng: Random) -> float:
    return 1.0 if rng.random() < 0.3 else spread(rng, 1e-6, 1e6)


def shift(rng: Random, unit: float) -> float:
    """Nothing, or up to 30 units either way."""
    return rounded(rng.choice([0, 1, -1]) * spread(rng, 0.03, 30) * unit) + 0.0


def drift(rng: Random) -> float:
    return spread(rng, LEAST_DRIFT, 2)


def index(rng: Random) -> float:
    """Half are where real models lie, and half anywhere."""
    return spread(rng, *rng.choice([(0.5, 10), (LEAST_INDEX, GREATEST_INDEX)]))


def regimes(rng: Random) -> int:
    return rng.choice([1, 1, 1, 1, 2, 2, 3, 5])


def transition(rng: Random, size: int) -> list[list[float]]:
    """An irreducible chain, perhaps sticky or with moves barred, whose rows sum to 1 exactly."""
    rows = []
    for state in range(size):
        shares = [rng.choice([0, 1, 4, 12]) for _ in range(size)]
        shares[(state + 1) % size] += 1
        shares[state] = 0
        total = 2 ** (sum(shares).bit_length() + rng.choice([0, 0, 3]))
        shares[state] = total - sum(shares)
        rows.append([share / total for share in shares])
    return rows


def switching(rng: Random, steps: Sequence[Spec], kind: str = "perpetuity") -> Spec:
    """A model that moves at random among the steps. If each keeps one law, so does the whole."""
    if len(steps) == 1:
        return {"kind": kind, **steps[0]}
    return {
        "kind": kind,
        "states": list(steps),
        "transition": transition(rng, len(steps)),
        "start": rng.choice(["stationary", rng.randint(1, len(steps))]),
    }


def cycling(steps: Sequence[Spec]) -> Spec:
    """A model that takes the steps in turn, from the first."""
    size = len(steps)
    if size == 1:
        return {"kind": "perpetuity", **steps[0]}
    turn = [[int(to == (state + 1) % size) for to in range(size)] for state in range(size)]
    return {"kind": "perpetuity", "states": list(steps), "transition": turn, "start": size}
