"""Every row of cases/faults/expected.csv, as a user would ask it: right, reliable, within 2%."""

import math

import pytest

import perp
from tests.support import CASES, case, rows


@pytest.mark.parametrize(
    "row",
    rows(CASES / "faults" / "expected.csv"),
    ids=lambda row: f"{row['case']}-{row['quantity']}-{row['at']}",
)
def test_auto(row):
    model, quantity = case(f"faults/{row['case']}"), row["quantity"]
    if quantity == "tail_index":
        assert perp.tail_index(model) == pytest.approx(float(row["value"]), rel=1e-10)
        return
    if quantity == "tail_constant":
        found = perp.tail_constant(model)
        value, error = found.tail_constant, found.std_error
    elif quantity == "tail":
        found = perp.tail_probability(model, float(row["at"]), rng=1)
        value, error = found.estimate, found.std_error
    else:
        found = perp.quantile(model, float(row["at"]), rng=1)
        value = getattr(found, quantity)
        error = found.std_error if quantity == "quantile" else found.shortfall_std_error
    assert getattr(found, "reliable", not found.warnings)
    assert found.method == "solver"
    assert error < 1e-5 * abs(value)
    if row["value"]:
        truth, its_error = float(row["value"]), float(row["std_error"])
        assert abs(value - truth) <= error + 4 * its_error + 1e-13 * abs(truth)
    else:
        assert 0 < value < math.inf
