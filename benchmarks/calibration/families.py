"""Infinite sums D = A(B + max(D′, C)) whose law is known. G(a) is a gamma variable of shape a."""

from __future__ import annotations

import math
from functools import cache
from random import Random

from benchmarks.calibration import draws, exact
from benchmarks.calibration.draws import Case, Spec, dyadic, rounded, spread
from benchmarks.calibration.exact import HALF, Law, Real, mp


def beta_prime_shapes(rng: Random) -> tuple[float, float]:
    """The shapes a and b of G(a)/G(b). The index is b, and the drift is about b/a."""
    index = draws.index(rng)
    return dyadic(min(max(index / draws.drift(rng), 0.05), 1e5)), dyadic(index)


def beta_prime(rng: Random) -> Case:
    """If D′ is G(a′)/G(b) and A is G(a)/G(a′ + b), then A(1 + D′) is G(a)/G(b)."""
    (a, b), size = beta_prime_shapes(rng), draws.scale(rng)
    sign = rng.choice([1, 1, 1, -1])
    shapes = [a, *(dyadic(a * spread(rng, 0.5, 2)) for _ in range(draws.regimes(rng) - 1))]
    steps: list[Spec] = [
        {"discount": {"law": "betaprime", "a": now, "b": later + b}, "reward": sign * size}
        for now, later in zip(shapes, [*shapes[1:], a], strict=True)
    ]
    model = draws.cycling(steps)
    if len(steps) == 1 and rng.random() < 0.2:
        model = draws.switching(rng, [*steps, {"discount": 1, "reward": 0}])
    law = exact.beta_prime(a, b) if sign > 0 else exact.minus_beta_prime(a, b)
    return Case(model, law.scaled(size))


def beta_gamma_step(a: float, b: float, size: float) -> Spec:
    return {
        "discount": {"law": "beta", "a": a, "b": b},
        "reward": {"law": "gamma", "a": b, "scale": size},
    }


def beta_gamma(rng: Random) -> Case:
    """Beta(a, b)·(G(b) + G(a)) is G(a), whatever b is, so b may change with the regime."""
    a, size, drift = spread(rng, 0.1, 1000), draws.scale(rng), draws.drift(rng)
    shapes = [rounded(max(a * drift, 0.05) * spread(rng, 1, 4)) for _ in range(draws.regimes(rng))]
    model = draws.switching(rng, [beta_gamma_step(a, b, size) for b in shapes])
    return Case(model, exact.gamma(a).scaled(size))


def normal_ar1(rng: Random) -> Case:
    """A constant discount and normal rewards. Each regime's step keeps the same normal law."""
    drift, size = draws.drift(rng), draws.scale(rng)
    mean, steps = draws.shift(rng, size), []
    for _ in range(draws.regimes(rng)):
        discount = rounded(math.exp(-drift * spread(rng, 1, 4)), 6)
        growth = 1 / mp.mpf(discount)
        loc, scale = float(mean * (growth - 1)), float(size * mp.sqrt(growth**2 - 1))
        steps.append({"discount": discount, "reward": {"law": "norm", "loc": loc, "scale": scale}})
    return Case(draws.switching(rng, steps), exact.NORMAL.scaled(size, mean))


def geometric(rng: Random) -> Case:
    """A discount of 0 or 1. A geometric number of exponential or Laplace terms is one again."""
    stop, size = dyadic(spread(rng, draws.LEAST_DRIFT, 0.9)), draws.scale(rng)
    sums: list[tuple[Spec, Law]] = [
        ({"law": "expon"}, exact.EXPONENTIAL.scaled(1 / mp.mpf(stop))),
        ({"law": "weibull_max", "c": 1}, exact.MINUS_EXPONENTIAL.scaled(1 / mp.mpf(stop))),
        ({"law": "laplace"}, exact.LAPLACE.scaled(1 / mp.sqrt(stop))),
    ]
    reward, total = rng.choice(sums)
    step = {
        "discount": {"values": [0, 1], "probabilities": [stop, 1 - stop]},
        "reward": {**reward, "scale": size},
    }
    idle = [{"discount": 1, "reward": 0}] * (draws.regimes(rng) - 1)
    law = exact.mixed([stop, 1 - stop], [exact.ZERO, total.scaled(size)])
    return Case(draws.switching(rng, [step, *idle]), law)


def walk_rate(jump: float, fall: float, survival: float = 1) -> Real:
    """The rate r at which a walk's maximum, over its steps from the first on, is Exp(r) − fall.

    Each step is an exponential of mean `jump`, less `fall`, and is followed by another with
    probability `survival`. Then survival·exp(−r·fall) = 1 − r·jump, as in the D/M/1 queue.
    """
    ratio = mp.mpf(fall) / jump
    return exact.root(lambda r: survival * mp.exp(-r * ratio) - 1 + r, 0, 1) / jump


def walk_maximum(rng: Random) -> Case:
    """With no reward and a floor, log D is the maximum of a walk. Exponential jumps: Pareto."""
    index, size = draws.index(rng), draws.scale(rng)
    # The rate, in units of the jump, is about √(2·drift·index) when that is small.
    rate = min(math.sqrt(2 * draws.drift(rng) * index), rng.uniform(0.5, 0.99))
    jump = rounded(rate / index)
    fall = rounded(-math.log1p(-rate) / rate * jump, 8)
    step = {
        "log_discount": {"law": "expon", "loc": -fall, "scale": jump},
        "reward": 0,
        "floor": size,
    }
    law = exact.pareto(walk_rate(jump, fall)).scaled(size * mp.exp(-fall))
    return Case(draws.switching(rng, [step] * draws.regimes(rng)), law)


def arch_student(rng: Random) -> Case:
    """ARCH with Student(ν) noise and alpha = 1/(ν − 2) has Student(ν − 1) returns.

    One coordinate of a bivariate Student law, given the other, is just such a step.
    """
    df = rng.choice([rng.randint(3, 12), 2 + dyadic(spread(rng, 0.05, draws.GREATEST_INDEX))])
    omega, of = draws.scale(rng), rng.choice(["return", "loss", "squared_return", "variance"])
    square, unit = exact.beta_prime(HALF, (df - 1) / 2), mp.mpf(omega) * (df - 2)
    law = {"variance": square.scaled(omega, omega), "squared_return": square.scaled(unit)}.get(
        of, exact.student(df - 1).scaled(mp.sqrt(unit / (df - 1)))
    )
    noise = {"law": "t", "df": df}
    model = {"kind": "garch", "omega": omega, "alpha": 1 / (df - 2), "beta": 0, "noise": noise}
    return Case(model | {"of": of}, law)


@cache
def _root_gamma_transform(b: Real, c: Real) -> Real:
    """E exp(−c·√G(b)), which is a confluent hypergeometric function."""
    front = mp.gamma(b + HALF) / mp.sqrt(mp.pi)
    return front * mp.hyperu(b, HALF, c**2 / 4, maxterms=10**6, maxprec=10**5) if c else mp.one


def symmetric_signed(rng: Random) -> Case:
    """With normal rewards D is normal given the discounts, and its variance is a perpetuity.

    A squared Burr discount is G(1)/G(1 + b), so that variance is G(1)/G(b), as in `beta_prime`.
    A normal times √(2·G(1)) is a Laplace variable, so |D| is exponential given G(b).
    """
    b, size = dyadic(draws.index(rng) / 2), draws.scale(rng)
    step = {
        "discount": {"law": "burr12", "c": 2, "d": 1 + b},
        "reward": {"law": "norm", "scale": size},
    }
    shape = mp.mpf(b)

    def excess(x: Real) -> Real:
        if shape <= HALF:
            return mp.inf
        return _root_gamma_transform(shape - HALF, x) * mp.gamma(shape - HALF) / mp.gamma(shape)

    constant = 2 * mp.gamma(2 * shape) / mp.gamma(shape)
    magnitude = Law(lambda x: _root_gamma_transform(shape, x), excess, 2 * shape, constant)
    model = draws.switching(rng, [step] * draws.regimes(rng))
    return Case(model, exact.symmetric(magnitude).scaled(size / mp.sqrt(2)))


def index_only(rng: Random) -> Case:
    """Everyday models, whose law is not known but whose index solves E A**index = 1."""
    index, size = draws.index(rng), draws.scale(rng)
    if rng.random() < 0.3:
        moment = 2 * (mp.gamma(index + HALF) / mp.sqrt(mp.pi)) ** (1 / mp.mpf(index))
        model = {"kind": "arch", "alpha0": size, "alpha1": float(1 / moment), "of": "variance"}
        return Case(model, Law(index=index))
    drift, steps = draws.drift(rng), []
    for _ in range(draws.regimes(rng)):
        mean = rounded(drift * spread(rng, 1, 4))
        log_discount = {"law": "norm", "loc": -mean, "scale": math.sqrt(2 * mean / index)}
        steps.append({"log_discount": log_discount, "reward": size})
    return Case(draws.switching(rng, steps), Law(index=index))
