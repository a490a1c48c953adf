"""The interval for the error of a fit or of data, against ones that perp did not produce."""

import math
from dataclasses import asdict, replace
from functools import cache

import numpy as np
import pytest
from arch import arch_model
from arch.data import sp500
from scipy import optimize, special, stats

import perp

SP500 = 100 * sp500.load()["Adj Close"].pct_change().dropna()
YEARS = np.random.default_rng(0).normal(0.045, 0.12, 100)
FOR_EVER = perp.ruin(log_returns=YEARS, outflow=1)


@cache
def fitted(days=1000, **keys):
    return arch_model(SP500[-days:], **keys).fit(disp="off")


def tail(model, level, **options):
    return perp.tail_probability(model, level, uncertainty=True, rel_error=1e-2, rng=1, **options)


def ends(result):
    return result.fit_low, result.fit_high


def likelihood_interval(hits, count):
    def excess(p):
        fit = stats.binom.logpmf(hits, count, [hits / count, p])
        return 2 * (fit[0] - fit[1]) - stats.chi2.ppf(0.95, 1)

    return [optimize.brentq(excess, hits / count, end) for end in (1e-9, 1 - 1e-9)]


@pytest.mark.parametrize("paired", [False, True])
def test_one_period_of_data_gives_the_interval_of_a_proportion(paired):
    rng = np.random.default_rng(1)
    returns, outflow = rng.normal(0.05, 0.15, 200), rng.normal(1, 0.2, 200) if paired else 1
    result = tail(perp.ruin(returns=returns, outflow=outflow, horizon=1), 1.2)
    hits = np.sum(1.2 * (1 + returns) < outflow)
    assert result.estimate == pytest.approx(hits / 200, rel=0.02)
    assert ends(result) == pytest.approx(likelihood_interval(hits, 200), rel=0.12)


def test_thirty_years_of_data_match_the_influence_of_rows_on_simulated_paths():
    rows = np.random.default_rng(2).integers(100, size=(300_000, 30), dtype=np.int8)
    ruined = rows[np.exp(-np.cumsum(YEARS[rows], axis=1)).sum(axis=1) > 20]
    chance = len(ruined) / len(rows)
    influence = (np.bincount(ruined.ravel()) / len(ruined) - 30 / 100) / (1 - chance)
    low, high = special.logit(ends(tail(perp.ruin(log_returns=YEARS, outflow=1, horizon=30), 20)))
    assert (high - low) / 2 == pytest.approx(1.96 * np.linalg.norm(influence), rel=0.08)
    assert low < special.logit(chance) < high


def test_tomorrow_matches_draws_of_the_parameters():
    fit = fitted()
    draws = np.random.default_rng(3).multivariate_normal(fit.params, fit.param_cov, 20_000)
    (mean, omega, alpha, beta), variance = draws.T, 1.0
    for day in SP500[-300:]:
        variance = omega + alpha * (day - mean) ** 2 + beta * variance
    drawn = np.quantile(stats.norm.isf(0.01) * np.sqrt(variance), [0.025, 0.975])
    model = perp.from_arch(fit, of="loss", horizon=1)
    found = perp.quantile(model, 0.01, uncertainty=True, rel_error=1e-3)
    assert ends(found) == pytest.approx(drawn, abs=0.1 * np.ptp(drawn))


def test_the_stationary_loss_of_a_real_fit_is_known_to_two_orders_of_magnitude():
    result = tail(perp.from_arch(fitted(len(SP500), dist="t"), of="loss"), 10)
    assert np.log10(ends(result)) == pytest.approx(np.log10([3e-4, 2e-2]), abs=0.25)  # by draws
    assert (result.reliable, result.warnings) == (True, [])


def test_a_fit_that_may_not_be_stationary_has_an_open_end():
    model = perp.from_arch(fitted(500, dist="t"), of="loss")
    result = tail(model, 10)
    assert 0 < result.fit_low < result.estimate < result.fit_high == 1
    assert "not stationary" in result.warnings[0]


def test_a_parameter_at_zero_and_residuals_for_noise():
    fit = fitted(2000, o=1)
    assert fit.params["alpha[1]"] < 1e-6
    model = perp.from_arch(fit, of="loss", noise="empirical")
    both = tail(model, 3)
    alone = tail(replace(model, origin=replace(model.origin, columns=())), 3)
    assert 0 < both.fit_low < alone.fit_low < both.estimate < alone.fit_high < both.fit_high < 0.1


def test_the_intervals_of_a_quantile_and_of_a_tail_agree():
    found = perp.quantile(FOR_EVER, 0.01, uncertainty=True, rel_error=1e-2)
    assert found.fit_low < found.quantile < found.fit_high
    low, high = tail(FOR_EVER, list(ends(found)))
    assert (low.fit_low, high.fit_high) == pytest.approx((0.01, 0.01), rel=0.1)


def test_data_that_may_not_outgrow_its_outflow_has_no_greatest_quantile():
    model = perp.ruin(log_returns=YEARS - 0.04, outflow=1)
    found = perp.quantile(model, 0.1, uncertainty=True, rel_error=1e-2)
    assert found.fit_low < found.quantile < found.fit_high == math.inf
    assert found.to_dict()["fit_high"] is None


def test_the_interval_allows_for_the_error_of_a_sampler():
    sharp, noisy = tail(FOR_EVER, 40), tail(FOR_EVER, 40, method="crude", samples=100)
    assert noisy.fit_low < min(noisy.ci_low, sharp.fit_low) or noisy.fit_low == 0
    assert max(noisy.ci_high, sharp.fit_high) < noisy.fit_high < 0.7
    assert ends(noisy) == ends(tail(FOR_EVER, 40, method="crude", samples=100))
    assert ends(tail(FOR_EVER, [30, 40])[1]) == ends(sharp)


def test_what_the_data_never_showed_is_not_called_impossible():
    model = perp.ruin(log_returns=YEARS, outflow=1, horizon=1)
    result = tail(model, 5)
    assert result.estimate == result.fit_low == 0
    assert result.fit_high == pytest.approx(stats.beta.ppf(0.975, 1, 100))
    assert "never showed" in result.warnings[0]
    assert "few most extreme rows" in tail(model, 0.999 * np.exp(-YEARS.min())).warnings[0]


def test_the_note_that_the_error_is_left_out_goes_with_the_flag():
    without = perp.tail_probability(FOR_EVER, 40, rel_error=1e-2)
    assert np.isnan(ends(without)).all()
    assert "error of the data is left out" in without.warnings[0]
    assert tail(FOR_EVER, 40).warnings == []
    assert perp.tail_constant(FOR_EVER).warnings == without.warnings


def test_a_model_with_no_fit_and_no_data_has_nothing_to_vary():
    model = perp.arch(1, 0.75, of="loss")
    for found in tail(model, 5), perp.quantile(model, 0.01, uncertainty=True, rel_error=1e-2):
        assert np.isnan(ends(found)).all()
        assert "nothing to vary" in found.warnings[0]
        assert found.reliable
    with pytest.raises(perp.PerpError, match="uncertainty: expected True or False"):
        perp.tail_probability(model, 5, uncertainty="no")


def test_a_fit_with_no_covariance_says_so():
    model = perp.from_arch(fitted(), of="loss")
    broken = replace(model.origin, covariance=lambda: np.full((4, 4), np.nan))
    result = tail(replace(model, origin=broken), 5)
    assert np.isnan(ends(result)).all()
    assert "no valid covariance" in result.warnings[0]
    assert not result.reliable


def test_a_result_that_was_stored_without_the_interval_loads():
    stored = asdict(perp.tail_probability(FOR_EVER, 40, rel_error=1e-2))
    del stored["fit_low"], stored["fit_high"]
    assert np.isnan(ends(perp.Result(**stored))).all()
