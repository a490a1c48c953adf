"""Quantiles, shortfalls and paths."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import perp
from tests.support import case

# The walk's maximum: log A is ±log 3, and rises with probability 1/4.
WALK = {"discount": {"values": ["1/3", 3], "probabilities": [0.75, 0.25]}, "reward": 0, "floor": 1}


def assert_quantile(result, quantile, shortfall):
    for found, error, truth in (
        (result.quantile, result.std_error, quantile),
        (result.expected_shortfall, result.shortfall_std_error, shortfall),
    ):
        assert abs(found - truth) <= 4 * error <= 0.01 * abs(truth)


@pytest.mark.parametrize("probability", [0.95, 0.2, 1e-8])
def test_a_normal_sum_of_either_sign(probability):
    law, model = stats.norm(0, 4 / 3), perp.perpetuity(discount=0.8, reward=stats.norm())
    level = law.isf(probability)
    result = perp.quantile(model, probability, "mixture", samples=1_000_000, rng=1)
    assert result.method == "mixture"
    assert abs(result.quantile - level) < 4 * result.std_error < 0.01 * abs(level)
    assert (
        abs(result.expected_shortfall - 16 / 9 * law.pdf(level) / probability)
        < 4 * result.shortfall_std_error
        < 0.01
    )


@pytest.mark.parametrize("method", ["solver", "mixture"])
@pytest.mark.parametrize("probability", [0.9, 1e-4])
def test_returns_with_constant_volatility_are_student(method, probability):
    law = stats.t(5, scale=math.sqrt(2 * 3 / 5))
    level = law.isf(probability)
    shortfall = (
        integrate.quad(lambda x: x * law.pdf(x), level, np.inf, epsabs=0, epsrel=1e-12)[0]
        / probability
    )
    model = perp.garch(2, 1e-13, 0, noise=stats.t(5), of="return")
    assert_quantile(perp.quantile(model, probability, method, rng=1), level, shortfall)


def test_a_quantile_on_an_atom_and_an_infinite_shortfall():
    result = perp.quantile(perp.perpetuity(**WALK), 0.02, rng=1)
    assert abs(result.quantile - 27) <= 4 * result.std_error < 1e-6
    assert result.expected_shortfall == math.inf
    assert any("infinite" in warning for warning in result.warnings)


def test_the_time_to_cross_follows_the_tilted_drift():
    # Given that it climbs 5 steps, the walk rises with probability 3/4: the mean time is 5/(1/2).
    found = perp.conditional_expectation(
        perp.perpetuity(**WALK), 100, lambda path: path.steps, samples=60_000, rng=1
    )
    assert abs(found.estimate - 10) < 4 * found.std_error < 0.1
    assert abs(found.probability.estimate - 3.0**-5) < 4 * found.probability.std_error


def test_path_functions_against_plain_simulation_of_the_markov_model():
    rng, count = np.random.default_rng(1), 4_000_000
    two, product, total = np.zeros(count, bool), np.ones(count), np.zeros(count)
    seen, found = np.zeros((2, count)), []
    for _ in range(60):
        two = ~two & (rng.random(len(two)) < 0.5)
        product = product * np.where(two, 3 / 4, 2 / 3) * rng.standard_normal(len(two)) ** 2
        total, seen = total + product * (1 + two), seen + np.array([np.ones(len(two)), two])
        found.append(seen[:, total > 10])
        going = (total <= 10) & (product > 1e-9)
        two, product, total, seen = two[going], product[going], total[going], seen[:, going]
    plain = np.hstack(found)

    def times(path):
        *before, last = 0, *path.sums.tolist()
        assert last > 10 >= before[-1]
        return path.steps, np.count_nonzero(path.states == 1)

    ours = perp.conditional_expectation(case("markov"), 10, times, samples=150_000, rng=1)
    error = np.hypot(ours.std_error, stats.sem(plain, axis=1))
    assert np.all(np.abs(ours.estimate - plain.mean(axis=1)) < 4 * error)
    assert np.all(error < 0.0025 * ours.estimate)


def test_signed_rewards_condition_on_the_final_sum_not_on_a_crossing():
    # B₁ and D are jointly normal, so E[B₁ | D > 2] is their regression.
    law, model = stats.norm(0, 4 / 3), perp.perpetuity(discount=0.8, reward=stats.norm())
    found = perp.conditional_expectation(
        model, 2, lambda path: path.rewards[0], samples=150_000, rng=1
    )
    assert abs(found.estimate - 0.8 * law.pdf(2) / law.sf(2)) < 4 * found.std_error < 0.01


def test_a_bad_path_function_is_refused():
    with pytest.raises(perp.PerpError, match="function: must return"):
        perp.conditional_expectation(
            case("arch"), 100, lambda path: path.discounts, samples=100, rng=1
        )
