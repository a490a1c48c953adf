"""Every row of cases/expected.csv."""

from decimal import Decimal

import pytest

import perp
from tests.support import CASES, assert_agrees, case, rows

EXPECTED = rows(CASES / "expected.csv")


def each(*quantities):
    return pytest.mark.parametrize(
        ("name", "quantity", "at", "value", "rounding"),
        [
            pytest.param(
                r["case"],
                r["quantity"],
                r["at"],
                float(r["value"]),
                10.0 ** Decimal(r["value"]).as_tuple().exponent,
                id=f"{r['case']}-{r['quantity']}-{r['at']}",
            )
            for r in EXPECTED
            if r["quantity"] in quantities
        ],
    )


def test_no_row_is_left_out():
    tested = {"tail_index", "tail_constant", "tail", "quantile", "expected_shortfall"}
    assert {row["quantity"] for row in EXPECTED} == tested


@each("tail_index")
def test_index(name, quantity, at, value, rounding):
    assert perp.tail_index(case(name)) == pytest.approx(value, abs=rounding)


@each("tail_constant")
def test_constant(name, quantity, at, value, rounding):
    law = perp.tail_constant(case(name))
    assert law.std_error < 5e-4 * value
    assert (
        abs(law.tail_constant - value)
        <= (1 if law.method == "solver" else 4) * law.std_error + rounding
    )


@each("tail")
@pytest.mark.parametrize("method", ["auto", "mixture"])
def test_tail(method, name, quantity, at, value, rounding):
    result = perp.tail_probability(case(name), float(at), method, samples=100_000, rng=1)
    assert result.reliable
    assert_agrees(result, value, rounding)
    if result.method == "solver":
        assert abs(result.estimate - value) <= result.std_error + rounding


@each("quantile", "expected_shortfall")
@pytest.mark.parametrize("method", ["auto", "mixture"])
def test_quantile_and_shortfall(method, name, quantity, at, value, rounding):
    result = perp.quantile(case(name), float(at), method, rng=1)
    error = result.std_error if quantity == "quantile" else result.shortfall_std_error
    assert error < 0.0025 * value
    assert abs(getattr(result, quantity) - value) <= 4 * error + rounding
