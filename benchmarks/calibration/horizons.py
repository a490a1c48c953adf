"""Sums with a horizon, spending in advance, and ruin without interest, whose law is known."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from random import Random

import numpy as np
from scipy import special, stats

from benchmarks.calibration import draws, exact
from benchmarks.calibration.draws import Case, Spec, dyadic, rounded, spread
from benchmarks.calibration.exact import HALF, Law, Real, mp
from benchmarks.calibration.families import beta_gamma_step, beta_prime_shapes, walk_rate

LONGEST = 10_000
MOST_GROWTH = 30  # in logs, over a whole horizon


def _terms(rng: Random) -> int:
    """Mostly years or months of a life, and now and then the longest horizon allowed."""
    return round(spread(rng, 1, LONGEST if rng.random() < 0.2 else 500))


def _horizon(rng: Random, terms: int, law: Callable[[int], Law]) -> tuple[int | Spec, Law]:
    """`terms`, or a choice of three horizons up to it, with the law of the sum."""
    if terms < 3 or rng.random() < 0.7:
        return terms, law(terms)
    values, chances = (
        sorted(rng.sample(range(1, terms + 1), 3)),
        rng.sample([0.125, 0.25, 0.625], 3),
    )
    return {"values": values, "probabilities": chances}, exact.mixed(chances, [*map(law, values)])


def finite_ar1(rng: Random) -> Case:
    """Normal rewards under a constant discount, which may exceed 1, have a normal sum."""
    terms, size = _terms(rng), draws.scale(rng)
    drift = rng.choice([-1, -1, 0, 1]) * min(draws.drift(rng), MOST_GROWTH / terms)
    discount, timing = rounded(math.exp(drift), 6), rng.choice(["end", "start"])
    mean, terminal = draws.shift(rng, size / 10), draws.shift(rng, size)

    def law(terms: int) -> Law:
        a = mp.mpf(discount)
        first = a if timing == "end" else 1
        total, squares = ((r**terms - 1) / (r - 1) if r != 1 else terms for r in (a, a * a))
        centre = first * total * mean + a**terms * terminal
        return exact.NORMAL.scaled(first * mp.sqrt(squares) * size, centre)

    horizon, known = _horizon(rng, terms, law)
    reward = {"law": "norm", "loc": mean, "scale": size}
    model = {"kind": "perpetuity", "discount": discount, "reward": reward, "timing": timing}
    return Case(model | {"horizon": horizon, "terminal": terminal}, known)


def gamma_sum(rng: Random) -> Case:
    """Without discounting, the shapes of gamma rewards add."""
    shape, size = spread(rng, 0.3, 10), draws.scale(rng)
    loc = draws.shift(rng, size / 10)
    horizon, law = _horizon(
        rng, _terms(rng), lambda n: exact.gamma(n * mp.mpf(shape)).scaled(size, n * mp.mpf(loc))
    )
    reward = {"law": "gamma", "a": shape, "loc": loc, "scale": size}
    if loc >= 0 and rng.random() < 0.5:  # the floor of ruin then never binds
        return Case({"kind": "ruin", "returns": 0, "outflow": reward, "horizon": horizon}, law)
    return Case({"kind": "perpetuity", "discount": 1, "reward": reward, "horizon": horizon}, law)


def _visits(transition: list[list[float]], start: int, terms: int) -> dict[int, Real]:
    """The law of how many of the terms are in the second of two states."""
    chances = {(start, 0): mp.one}
    for _ in range(terms):
        before, chances = chances, defaultdict(mp.mpf)
        for (state, visits), chance in before.items():
            for to in (0, 1):
                chances[to, visits + to] += chance * transition[state][to]
    return {k: chances[0, k] + chances[1, k] for k in range(terms + 1)}


def terminal_product(rng: Random) -> Case:
    """A guarantee with no outflow needs a lognormal capital, given the time in each regime."""
    terminal, switches = draws.scale(rng), rng.random() < 0.4
    terms = round(spread(rng, 1, 120)) if switches else _terms(rng)
    sigmas = [spread(rng, 0.005, min(0.5, 4 / math.sqrt(terms))) for _ in range(1 + switches)]
    means = [rounded(rng.uniform(-0.2, 0.4) * sigma) for sigma in sigmas]
    steps = [
        {"log_returns": {"law": "norm", "loc": mean, "scale": sigma}}
        for mean, sigma in zip(means, sigmas, strict=True)
    ]

    def given(*times: int) -> Law:
        sigma = mp.sqrt(mp.fdot(times, [mp.mpf(sigma) ** 2 for sigma in sigmas]))
        return exact.lognormal(sigma).scaled(terminal * mp.exp(-mp.fdot(times, means)))

    model: Spec = draws.switching(rng, steps, "ruin") | {"outflow": 0, "terminal": terminal}
    if not switches:
        horizon, law = _horizon(rng, terms, given)
        return Case(model | {"horizon": horizon}, law)
    start = rng.randrange(2)
    visits = _visits(model["transition"], start, terms)
    law = exact.mixed(list(visits.values()), [given(terms - k, k) for k in visits])
    return Case(model | {"start": start + 1, "horizon": terms}, law)


def sparre_andersen(rng: Random) -> Case:
    """Any symmetric continuous walk stays at or below 0 for n steps with chance C(2n, n)/4ⁿ."""
    size = draws.scale(rng)
    shapes: list[Spec] = [
        *({"law": name} for name in ("norm", "laplace", "logistic", "cauchy")),
        {"law": "t", "df": spread(rng, 1, 30)},
        {"law": "uniform", "loc": -size / 2},
    ]
    horizon, law = _horizon(
        rng, _terms(rng), lambda n: Law(lambda _: 1 - mp.binomial(2 * n, n) / 4**n)
    )
    outflow = rng.choice(shapes) | {"scale": size}
    model = {"kind": "ruin", "returns": 0, "outflow": outflow, "horizon": horizon}
    return Case(model, Law(law.tail, index=None), only_level=0.0)


def _claims(rng: Random, premium: float, stop: float = 0) -> Case:
    """Ruin without interest, for exponential claims and a premium in units of their mean."""
    size = draws.scale(rng)
    fall = rounded(premium * size, 8)
    outflow = {"law": "expon", "loc": -fall, "scale": size}
    model = {"kind": "ruin", "returns": 0, "outflow": outflow}
    if stop:
        model["horizon"] = {"law": "geom", "p": stop}
    return Case(model, exact.EXPONENTIAL.scaled(1 / walk_rate(size, fall, 1 - stop), -fall))


def classical_ruin(rng: Random) -> Case:
    """With exponential claims, the capital needed plus one premium is exponential."""
    return _claims(rng, 1 + draws.drift(rng))


def random_horizon(rng: Random) -> Case:
    """A geometric horizon has no memory, so it keeps the exponential law of `classical_ruin`.

    It keeps an exponential sum exponential too, and r such horizons in a row give a gamma.
    """
    stop = dyadic(spread(rng, 0.02, 0.9))
    if rng.random() < 0.5:
        return _claims(rng, spread(rng, 0.3, 3), stop)
    size, rounds = draws.scale(rng), rng.randint(1, 5)
    model = {
        "kind": "perpetuity",
        "discount": 1,
        "reward": {"law": "expon", "scale": size},
        "horizon": {"law": "nbinom", "n": rounds, "p": stop, "loc": rounds},
    }
    return Case(model, exact.gamma(rounds).scaled(mp.mpf(size) / stop))


def timing_start(rng: Random) -> Case:
    """X = B + AX′ is a reward plus the sum of `beta_prime` or `beta_gamma`."""
    size = draws.scale(rng)
    if rng.random() < 0.5:
        a, b = beta_prime_shapes(rng)
        step = {"discount": {"law": "betaprime", "a": a, "b": a + b}, "reward": size}
        steps, law = [step], exact.beta_prime(a, b).scaled(size, size)
    else:
        total, drift = dyadic(spread(rng, 0.5, 1000)), draws.drift(rng)
        share = min(max(drift, 0.05 / total), 0.4)
        shapes = [dyadic(total * share * spread(rng, 1, 2)) for _ in range(draws.regimes(rng))]
        steps = [beta_gamma_step(total - b, b, size) for b in shapes]
        law = exact.gamma(total).scaled(size)
    return Case(draws.switching(rng, steps) | {"timing": "start"}, law)


def _second_return(df: float | None, base: float, slopes: list[float]) -> Law:
    """The law of Z₂·√(base + slope·Z₁²), where the sign of Z₁ picks the slope.

    This one truth is an integral, in floats. The trapezoid rule in log |Z₁| converges
    geometrically, and this step leaves only rounding.
    """
    step = 1 / 128
    size = np.exp(np.arange(-40, 130 if df else 4, step))  # t(2.5) has 1e-100 left at exp(92)
    noise = stats.t(df) if df else stats.norm()
    unit = math.sqrt(1 - 2 / df) if df else 1.0
    weights = noise.pdf(size) * size
    weights /= 2 * weights.sum()
    sigma = unit * np.sqrt(base + np.outer(slopes, (unit * size) ** 2))

    def standard(x: Real) -> np.ndarray:
        return min(float(x), 1e100) / sigma

    def tail(x: Real) -> Real:
        z = standard(x)
        return mp.mpf(2 * np.sum(weights * (special.stdtr(df, -z) if df else special.ndtr(-z))))

    def excess(x: Real) -> Real:
        z = standard(x)
        above = noise.pdf(z) * ((df + z**2) / (df - 1) if df else 1)
        return mp.mpf(2 * np.sum(weights * sigma * (above - z * noise.sf(z))))

    return exact.symmetric(Law(tail, excess, df or math.inf))


def garch_days(rng: Random) -> Case:
    """Day 1's return is the noise, scaled. Day 2's variance is linear in that noise's square."""
    df = rng.choice([None, spread(rng, 2.5, 30)])
    variance, day = draws.scale(rng), rng.randint(1, 2)
    omega, beta = rounded(variance * spread(rng, 1e-3, 1)), rounded(rng.uniform(0, 1))
    alpha, gamma = spread(rng, 0.01, 2), rng.choice([0, spread(rng, 0.01, 0.5)])
    of = rng.choice(["return", "loss", "squared_return" if day == 1 else "variance"])
    if df:
        noise = exact.student(df).scaled(mp.sqrt(1 - 2 / mp.mpf(df)))
        square = exact.beta_prime(HALF, df / 2).scaled(mp.mpf(df) - 2)
    else:
        noise, square = exact.NORMAL, exact.gamma(HALF).scaled(2)
    base = omega + mp.mpf(beta) * variance
    slopes = [mp.mpf(alpha) * variance, (mp.mpf(alpha) + gamma) * variance]
    if of == "variance":
        law = exact.mixed([HALF, HALF], [square.scaled(slope, base) for slope in slopes])
    elif day == 2:
        law = _second_return(df, float(base), [*map(float, slopes)])
    else:
        law = square.scaled(variance) if of == "squared_return" else noise.scaled(mp.sqrt(variance))
    model = {"kind": "garch", "omega": omega, "alpha": alpha, "gamma": gamma, "beta": beta}
    model |= {"noise": {"law": "t", "df": df}} if df else {}
    model |= {"of": of, "horizon": day, "next_variance": variance}
    return Case(model, Law(law.tail, law.excess, law.index))
