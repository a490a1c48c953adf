"""Sums of one term, so that the answer is the reward's own law: a test of how laws are read."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from random import Random

from benchmarks.calibration import draws, exact
from benchmarks.calibration.draws import Case, Spec, spread
from benchmarks.calibration.exact import Law, Real, gamma_above, gamma_below, mp

NEGLIGIBLE = 1e-130  # a discrete law is cut here, far below any probability that is asked


def _weibull(c: Real) -> Law:
    return exact.positive(
        lambda x: mp.exp(-min(x**c, 1e9)),
        lambda x: mp.gamma(1 + 1 / c) * gamma_above(1 + 1 / c, x**c),
    )


def _inverse_gamma(a: Real) -> Law:
    return exact.positive(
        lambda x: gamma_below(a, 1 / x),
        lambda x: (gamma_below(a - 1, 1 / x) if x else 1) / (a - 1),
        a,
    )


def _fisk(c: Real) -> Law:
    def mean_above(x: Real) -> Real:
        share = exact.beta_below(1 - 1 / c, 1 + 1 / c, x**-c) if x else 1
        return mp.beta(1 - 1 / c, 1 + 1 / c) * share

    return exact.positive(lambda x: 1 / (1 + x**c), mean_above, c)


def _gumbel() -> Law:
    def excess(x: Real) -> Real:
        count = mp.exp(-x)
        return count * mp.hyp2f2(1, 1, 2, 2, -count)

    return Law(lambda x: -mp.expm1(-mp.exp(min(-x, 10))), excess)


Range = tuple[float, float]
# SciPy's name: the range of each shape, and the law at loc 0 and scale 1.
CONTINUOUS: dict[str, tuple[dict[str, Range], Callable[..., Law]]] = {
    "norm": ({}, lambda: exact.NORMAL),
    "expon": ({}, lambda: exact.EXPONENTIAL),
    "laplace": ({}, lambda: exact.LAPLACE),
    "uniform": ({}, lambda: exact.beta(1, 1)),
    "cauchy": ({}, lambda: exact.student(1)),
    "logistic": ({}, lambda: Law(lambda x: 1 / (1 + mp.exp(x)), lambda x: mp.log1p(mp.exp(-x)))),
    "gumbel_r": ({}, _gumbel),
    "lognorm": ({"s": (0.05, 3)}, exact.lognormal),
    "gamma": ({"a": (0.1, 1000)}, exact.gamma),
    "chi2": ({"df": (1, 100)}, lambda df: exact.gamma(df / 2).scaled(2)),
    "weibull_min": ({"c": (0.3, 10)}, _weibull),
    "beta": ({"a": (0.3, 30), "b": (0.3, 30)}, exact.beta),
    "t": ({"df": (0.5, 100)}, exact.student),
    "pareto": ({"b": (0.1, 100)}, exact.pareto),
    "lomax": ({"c": (0.1, 100)}, lambda c: exact.beta_prime(1, c)),
    "genpareto": ({"c": (0.05, 2)}, lambda c: exact.beta_prime(1, 1 / c).scaled(1 / c)),
    "betaprime": ({"a": (0.3, 30), "b": (0.3, 30)}, exact.beta_prime),
    "invgamma": ({"a": (0.3, 30)}, _inverse_gamma),
    "fisk": ({"c": (0.5, 20)}, _fisk),
}
# SciPy's name: the range of each shape, and the probability of k = 0, 1, 2, …
DISCRETE: dict[str, tuple[dict[str, Range], Callable[..., Real]]] = {
    "binom": (
        {"n": (1, 100), "p": (0.01, 0.9)},
        lambda k, n, p: mp.binomial(n, k) * p**k * (1 - p) ** (n - k),
    ),
    "poisson": ({"mu": (0.1, 100)}, lambda k, mu: mp.exp(-mu) * mu**k / mp.factorial(k)),
    "nbinom": (
        {"n": (1, 10), "p": (0.3, 0.9)},
        lambda k, n, p: mp.binomial(k + n - 1, k) * p**n * (1 - p) ** k,
    ),
}


def _shapes(rng: Random, ranges: dict[str, Range]) -> Spec:
    shapes = {key: spread(rng, *ends) for key, ends in ranges.items()}
    return {key: round(value) if key == "n" else value for key, value in shapes.items()}


def _continuous(rng: Random, name: str) -> tuple[Spec, Law]:
    ranges, law = CONTINUOUS[name]
    shapes, size = _shapes(rng, ranges), draws.scale(rng)
    loc = draws.shift(rng, size)
    reward = {"law": name, **shapes, "loc": loc, "scale": size}
    return reward, law(*map(mp.mpf, shapes.values())).scaled(size, loc)


def _discrete(rng: Random, name: str) -> tuple[Spec, Law]:
    ranges, mass = DISCRETE[name]
    shapes, loc = _shapes(rng, ranges), draws.shift(rng, 1)
    weights: list[Real] = []
    while len(weights) < 2 or weights[-1] > min(NEGLIGIBLE, weights[-2]):
        weights.append(mass(len(weights), *map(mp.mpf, shapes.values())))
    values = [mp.mpf(loc) + k for k in range(len(weights))]
    return {"law": name, **shapes, "loc": loc}, exact.atoms(values, weights)


def one_term(rng: Random) -> Case:
    """The second discount is 0, which ends the sum."""
    name = rng.choice([*CONTINUOUS, *DISCRETE])
    reward, law = (_discrete if name in DISCRETE else _continuous)(rng, name)
    discount = rng.choice([1, spread(rng, 0.1, 10)])
    steps: list[Spec] = [{"discount": discount, "reward": reward}, {"discount": 0, "reward": 0}]
    # perp promises a constant only where the discounts make the tail.
    return Case(draws.cycling(steps), replace(law.scaled(discount), constant=None))
