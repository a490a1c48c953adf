"""The laws that do without scipy.stats, and SciPy's own where they need mending."""

import subprocess
import sys
from decimal import Decimal, localcontext

import numpy as np
import pytest
from scipy import special, stats

import perp
from perp.laws import families
from perp.laws.common import CommonLaw, SkewedStudent, Student
from perp.laws.frozen import as_frozen
from perp.laws.law import as_law
from perp.laws.tails import Tail
from tests.support import case

CHANCES = np.append(np.geomspace(1e-280, 0.45, 60), [0.6, 0.99])


@pytest.mark.parametrize(
    "law",
    [
        stats.norm(1, 2),
        stats.t(30, -1, 3),
        stats.t(1002),
        stats.gamma(2.5, scale=3),
        stats.chi2(1, scale=0.75),
        stats.chi2(df=5, loc=1),
        stats.expon(-1, 2),
        stats.lognorm(0.7, scale=2),
        stats.uniform(-1, 3),
    ],
    ids=lambda law: law.dist.name,
)
def test_a_common_law_has_scipys_values_far_into_both_tails(law):
    light = as_frozen(law)
    assert isinstance(light, CommonLaw)
    points = np.concatenate([law.ppf(CHANCES), law.isf(CHANCES), [-50, 50]])
    for name, at in [(n, CHANCES) for n in ("ppf", "isf")] + [
        (n, points) for n in ("cdf", "sf", "logpdf")
    ]:
        expected = getattr(law, name)(at)
        assert getattr(light, name)(at) == pytest.approx(expected, rel=2e-12, abs=1e-305), name
    for name in ("support", "median", "mean", "var"):
        assert getattr(light, name)() == pytest.approx(getattr(law, name)(), rel=1e-13)


@pytest.mark.parametrize("df", [1, 2.5, 4, 6, 8])
def test_students_law_is_right_where_scipys_is_not(df):
    law = Student(df)
    x = law.isf(CHANCES[:-2])
    assert law.sf(x) == pytest.approx(CHANCES[:-2], rel=1e-12, abs=0)
    usual = x < 1e150
    assert stats.t.sf(x[usual], df) == pytest.approx(CHANCES[:-2][usual], rel=1e-12, abs=0)
    assert law.logpdf(x[usual]) == pytest.approx(stats.t.logpdf(x[usual], df), rel=1e-13)
    p = 0.5 - np.geomspace(1e-13, 0.02, 30)
    for x in (law.isf(p), Tail(stats.t(df), True, 64)(p), -Tail(stats.t(df), False, 64)(p)):
        between = special.betainc(0.5, df / 2, x * x / (df + x * x)) / 2
        assert between == pytest.approx(0.5 - p, rel=0, abs=2e-14)


def test_garch_with_4_degrees_of_freedom_is_solved():
    # Exactly 4 lies midway between its neighbours.
    low, middle, high = (
        perp.tail_probability(perp.garch(1, 0.5, 0, noise=stats.t(df), of="loss"), 20, "solver")
        for df in (3.9999, 4, 4.0001)
    )
    assert middle.estimate == pytest.approx((low.estimate + high.estimate) / 2, rel=1e-6)


@pytest.mark.parametrize("shape", [(8, -0.13), (2.5, 0.7), (4, 0)])
def test_the_skewed_t_is_that_of_the_arch_package(shape):
    from arch.univariate import SkewStudent

    law, theirs, p = SkewedStudent(*shape), SkewStudent(), np.geomspace(1e-30, 0.99, 200)
    x = law.ppf(p)
    assert x == pytest.approx(theirs.ppf(p, shape), rel=1e-10)
    assert law.isf(p) == pytest.approx(-theirs.ppf(p, (shape[0], -shape[1])), rel=1e-10)
    assert law.cdf(x) == pytest.approx(p, rel=1e-12, abs=0)
    assert law.sf(law.isf(p)) == pytest.approx(p, rel=1e-12, abs=0)
    density = theirs.loglikelihood(shape, x, np.ones(len(x)), individual=True)
    assert law.logpdf(x) == pytest.approx(density, rel=1e-12)


def test_the_common_laws_import_nothing_heavy():
    code = """import sys, perp
for law in ("norm", {"law": "t", "df": 5}, {"law": "chi2", "df": 2}, {"law": "gamma", "a": 2},
            "exponential", {"law": "lognorm", "s": 1}, {"law": "uniform"}):
    perp.garch(1, 0.1, 0.8, noise=law, of="loss")
perp.load_model({"kind": "arch", "alpha0": 1, "alpha1": 0.5, "of": "loss"})
perp.ruin(log_returns={"law": "norm", "loc": 0.05, "scale": 0.1}, outflow=1).steps[0].tilted(1.0)
heavy = {"scipy.stats", "scipy.optimize", "scipy.sparse", "pandas", "openpyxl"}
print(*heavy & set(sys.modules))"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.split() == []


@pytest.mark.parametrize("loc", [0.3, -0.7, 1e-3, 2])
@pytest.mark.parametrize("law", [stats.binom(20, 0.5), stats.poisson(3), stats.dlaplace(2)])
def test_a_shifted_discrete_law_keeps_every_atom(law, loc):
    atoms = as_law(law.dist(*law.args, loc=loc))
    assert atoms.probabilities == pytest.approx(law.pmf(np.round(atoms.values - loc)), rel=1e-12)


def test_the_shifted_binomial():
    results = perp.tail_probability(case("faults/shifted-binomial"), [1, 2], rng=1)
    for result, truth in zip(results, (0.75, 0.25), strict=True):
        assert abs(result.estimate - truth) <= 4 * result.std_error + 1e-12 < 0.01


def log_gamma(x):
    """To 40 digits: 200 steps up, then Stirling's series without its constant."""
    steps = sum((x + j).ln() for j in range(200))
    x += 200
    series = [(1, 12), (-1, 360), (1, 1260), (-1, 1680), (1, 1188), (-691, 360360), (1, 156)]
    tail = sum(Decimal(a) / b / x ** (2 * k + 1) for k, (a, b) in enumerate(series))
    return (x - Decimal("0.5")) * x.ln() - x + tail - steps


@pytest.mark.parametrize(
    ("law", "shapes", "powers"),
    [
        (stats.betaprime(2500, 2501.02), [(2500, 1, 1), (2501.02, -1, 1)], [1e-9, 1.02, 2501]),
        (stats.betaprime(2, 3.5), [(2, 1, 1), (3.5, -1, 1)], [1e-12, 1.5, 3.4999]),
        (stats.gamma(1e6, scale=0.999e-6), [(1e6, 1, 1)], [1e-6, 2000, 1e7]),
        (stats.gamma(0.5, scale=1e-5), [(0.5, 1, 1)], [1e-10, -0.3, 222222]),
        (stats.invgamma(4000, scale=3990), [(4000, -1, 1)], [1e-3, 20]),
        (stats.beta(3000, 2, scale=1.0005), [(3000, 1, 1), (3002, 1, -1)], [1e-5, 7, 1e9]),
    ],
)
def test_closed_form_moments_keep_their_digits(law, shapes, powers):
    family = families.of_discount(law)

    def exact(s):
        gammas = (k * (log_gamma(Decimal(a) + d * s) - log_gamma(Decimal(a))) for a, d, k in shapes)
        return s * Decimal(law.kwds.get("scale", 1)).ln() + sum(gammas)

    with localcontext(prec=60):
        for power in powers:
            value, step = exact(Decimal(power)), Decimal("1e-22")
            slope = (exact(Decimal(power) + step) - value) / step
            close = {"rel": 1e-15, "abs": 1e-15 * abs(power)}
            assert family.log_moment(power) == pytest.approx(float(value), **close)
            assert family.slope(power) == pytest.approx(float(slope), rel=1e-15, abs=1e-15)


def test_the_index_of_a_beta_prime_law_with_large_shapes():
    model = perp.perpetuity(discount=stats.betaprime(2500, 2501.02), reward=1)
    assert perp.tail_index(model) == pytest.approx(2501.02 - 2500, rel=1e-11)
