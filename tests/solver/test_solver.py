import math

import numpy as np
import pytest
from scipy import stats

import perp
from tests.support import TRUTH, assert_agrees, case, paper_model


@pytest.mark.parametrize("name", sorted({name for name, _ in TRUTH}))
def test_the_papers_settings(name):
    model, cells = paper_model(name), [row for key, row in TRUTH.items() if key[0] == name]
    results = perp.tail_probability(model, [1 / float(row["delta"]) for row in cells], "solver")
    assert [r.estimate for r in results] == pytest.approx(
        [float(row["probability"]) for row in cells], rel=1e-9, abs=0
    )
    law = perp.tail_constant(model)
    assert law.tail_index == pytest.approx(float(cells[0]["tail_index"]), abs=1e-10)
    assert law.tail_constant == pytest.approx(float(cells[0]["tail_constant"]), abs=1e-8)


@pytest.mark.parametrize(("a", "index"), [(2, 1.5), (0.5, 0.05), (0.7, 0.6), (30, 4), (6, 15)])
def test_the_beta_prime_law_down_to_1e_30_with_a_bound_that_holds(a, index):
    model, exact = (
        perp.perpetuity(discount=stats.betaprime(a, a + index), reward=1),
        stats.betaprime(a, index),
    )
    levels = np.append(
        exact.median() * np.array([0.1, 1]), np.geomspace(5, 10.0 ** min(34 / index, 290), 5)
    )
    for result in perp.tail_probability(model, levels, "solver"):
        truth = exact.sf(result.level)
        assert abs(result.estimate - truth) <= result.std_error <= 1e-8 * truth


def test_goldies_constant_at_index_2():
    # E[(B + D)² - D²] / (2·E A² log A), with E D = E A·E B / (1 - E A).
    model = perp.perpetuity(log_discount=stats.norm(-0.25, 0.5), reward=stats.gamma(3))
    mean = 3 * math.exp(-0.125) / (1 - math.exp(-0.125))
    law = perp.tail_constant(model)
    assert (
        abs(law.tail_constant - (12 + 2 * 3 * mean) / 0.5)
        <= law.std_error
        < 1e-8 * law.tail_constant
    )


def test_a_rough_law_gets_a_bound_that_holds_or_no_answer():
    model = perp.perpetuity(discount=stats.uniform(), reward=stats.expon())  # D is exponential
    answered = [r for r in perp.tail_probability(model, [0.1, 1, 5], rng=1) if r.method == "solver"]
    assert answered
    assert all(abs(r.estimate - math.exp(-r.level)) <= r.std_error for r in answered)


def test_many_equal_states_give_the_answer_of_one():
    transition = np.random.default_rng(1).dirichlet(np.ones(20), 20)
    model = perp.perpetuity(
        states=[{}] * 20, transition=transition, discount=stats.betaprime(2, 3.5), reward=1
    )
    truth = stats.betaprime(2, 1.5).sf(1e4)
    result = perp.tail_probability(model, 1e4, "solver")
    assert abs(result.estimate - truth) <= result.std_error
    assert_agrees(perp.tail_probability(model, 1e4, "mixture", samples=50_000, rng=1), truth)


@pytest.mark.parametrize(
    ("name", "level", "reason"),
    [
        ("coin", 30, "too rough"),
        ("wealth", 1e5, "too rough"),  # its lattices agree far out, but both miss fine ripples
        ("arch", 1e250, "no accuracy"),
    ],
)
def test_it_declines_with_the_reason_and_auto_takes_the_mixture(name, level, reason):
    with pytest.raises(perp.MethodError, match=reason):
        perp.tail_probability(case(name), level, "solver")
    assert perp.tail_probability(case(name), level, samples=100, rng=1).method == "mixture"
