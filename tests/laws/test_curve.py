"""The fitted quantile function, and moments of any order."""

import math

import numpy as np
import pytest
from scipy import stats

import perp
from perp.laws.measure import REWARD


@pytest.mark.parametrize(
    "law",
    [stats.norm(3, 2), stats.t(2.5), stats.gamma(0.3), stats.laplace(), stats.triang(0.3)],
    ids=lambda law: law.dist.name,
)
def test_a_curve_gives_scipys_quantiles_in_both_halves(law):
    curve = perp.perpetuity(discount=0.5, reward=law).steps[0].laws[-1]
    p = np.geomspace(1e-12, 0.5, 41)
    for upper, exact in ((False, law.ppf(p)), (True, law.isf(p))):
        assert curve.column(REWARD, *curve.locate(upper, p)) == pytest.approx(
            exact, rel=1e-9, abs=1e-11
        )
    weights, columns = curve.nodes
    assert weights @ columns[REWARD] == pytest.approx(law.mean(), abs=1e-11)


@pytest.mark.parametrize("df", [10, 150, 1002, 20_000])
def test_an_index_that_comes_from_beyond_floating_point(df):
    model = perp.garch(1, 1 / (df - 2), 0, noise=stats.t(df), of="loss")
    assert perp.tail_index(model) == pytest.approx(df - 1, rel=1e-10)


@pytest.mark.parametrize(("index", "t"), [(0.01, 0.05), (5, 0.5), (300, 0.99), (1e5, 0.5)])
def test_the_index_of_a_walk_with_logistic_steps_at_any_scale(index, t):
    # E exp(s·X) is exp(s·loc)·πt/sin(πt), for t = s·scale.
    law = stats.logistic(math.log(np.sinc(t)) / index, t / index)
    found = perp.tail_index(perp.perpetuity(log_discount=law, reward=1))
    assert found == pytest.approx(index, rel=1e-9)


@pytest.mark.parametrize(
    "law", [stats.lognorm(0.0564, 15.9), stats.lognorm(0.01, 3), stats.norm(50)]
)
def test_a_shifted_light_tail_is_not_taken_for_a_power(law):
    assert perp.tail_index(perp.perpetuity(discount=0.5, reward=law)) == math.inf


@pytest.mark.parametrize("scale", [0.2, 1, 1.71])
@pytest.mark.parametrize("t", [0.9456, 0.99, 0.999])
def test_a_root_just_under_the_discounts_own_index(scale, t):
    # Up to half of E A**θ comes from discounts beyond floating point. The walk's steps are
    # exponential, so its maximum has the tail (1 - t)·x**-θ.
    law = stats.expon(scale * math.log1p(-t) / t, scale)
    found = perp.tail_constant(perp.perpetuity(log_discount=law, reward=0, floor=1))
    assert found.tail_index == pytest.approx(t / scale, rel=5e-11)  # the law's own has 11 digits
    assert abs(found.tail_constant - (1 - t)) <= found.std_error < 1e-8 * (1 - t)
