"""The reference values of cases/faults and cases/new-models, by simulation."""

from decimal import Decimal

import pytest

import perp
from tests.support import CASES, assert_agrees, case, rows

SLOW = {"bound-betaprime-daily", "slow-geometric", "slow-garch-small-alpha"}


def each(*quantities):
    return pytest.mark.parametrize(
        ("name", "row"),
        [
            pytest.param(f"{folder}/{r['case']}", r, id=f"{r['case']}-{r['quantity']}-{r['at']}")
            for folder in ("faults", "new-models")
            for r in rows(CASES / folder / "expected.csv")
            if r["quantity"] in quantities and r["case"] not in ("tarch", "garch-skewt")
        ],
    )


def allowance(row):
    """How far the reference value itself may be out."""
    if row["source"] == "value iteration":
        return 0.002 * float(row["value"])
    last_digit = 10.0 ** Decimal(row["value"]).as_tuple().exponent
    return 4 * float(row["std_error"]) if "std_error" in row else last_digit


@each("tail")
def test_a_tail(name, row):
    truth, slow = float(row["value"]), row["case"] in SLOW
    budget = {"samples": 300} if slow else {"samples": 10**6, "rel_error": 0.0024}
    result = perp.tail_probability(case(name), float(row["at"]), "mixture", rng=1, **budget)
    assert result.reliable
    assert result.std_error < (0.02 if slow else 0.0025) * truth
    assert abs(result.estimate - truth) <= 4 * result.std_error + allowance(row)


@each("quantile", "expected_shortfall")
def test_a_quantile_or_a_shortfall(name, row):
    truth, precision = float(row["value"]), 0.005 if row["case"] in SLOW else 0.001
    result = perp.quantile(
        case(name), float(row["at"]), "mixture", samples=10**6, rel_error=precision, rng=1
    )
    error = result.std_error if row["quantity"] == "quantile" else result.shortfall_std_error
    assert result.reliable
    assert error < 0.006 * abs(truth)
    assert abs(getattr(result, row["quantity"]) - truth) <= 4 * error + allowance(row)


@pytest.mark.parametrize(
    ("name", "level", "truth"),
    [
        ("retire-start", 25, 1.230409001e-01),
        ("retire-life", 20, 1.161801357e-01),
        ("retire-regimes", 30, 1.695986063e-01),
    ],
)
def test_crude_runs_to_the_horizon(name, level, truth):
    model = case(f"new-models/{name}")
    assert_agrees(perp.tail_probability(model, level, "crude", samples=1_400_000, rng=1), truth)


@pytest.mark.parametrize("name", ["retire-start", "retire-regimes", "retire-life"])
def test_a_path_ends_at_the_crossing_or_the_horizon(name):
    def check(path):
        assert path.sums[-1] > 30 >= max(path.sums[:-1], default=0)
        return path.terminal

    found = perp.conditional_expectation(case(f"new-models/{name}"), 30, check, samples=999, rng=1)
    assert (found.estimate > 0) == (name == "retire-regimes")


def test_paths_end_when_a_random_horizon_would():
    # D is -N + 10 for N terms, so it exceeds 7.5 just when N is 0, 1 or 2.
    model = perp.perpetuity(discount=1, reward=-1, horizon={"values": [0, 1, 2, 3]}, terminal=10)
    found = perp.conditional_expectation(model, 7.5, lambda path: path.steps, rng=1)
    assert abs(found.estimate - 1) < 4 * found.std_error < 0.03
    assert_agrees(found.probability, 0.75)


def test_a_probability_near_one_keeps_the_digits_of_its_complement():
    model = perp.perpetuity(discount=0.6, reward={"law": "norm", "scale": 4 / 3})  # D is N(0, 1)
    result = perp.tail_probability(model, -5, "mixture", samples=100_000, rng=1)
    assert abs(1 - result.estimate - 2.866515719e-07) < 4 * result.std_error < 2.8e-9


def test_state_dependent_foresees_paths_that_would_outlast_its_seconds():
    with pytest.raises(perp.MethodError, match="each path would take about"):
        perp.tail_probability(case("lognormal"), 1e5, "state_dependent", seconds=1, rng=1)


def test_a_geometric_number_of_exponential_terms_is_exponential():
    horizon = {"law": "geom", "p": 0.25}
    model = perp.perpetuity(discount=1, reward={"law": "expon"}, horizon=horizon)
    result = perp.tail_probability(model, 80, "mixture", samples=50_000, rng=1)
    assert_agrees(result, 2.061153622e-09)  # exp(-20)
