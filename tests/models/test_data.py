"""Models from data: units, missing rows, pandas, and where the numbers came from."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import perp
from perp.cli import main
from perp.laws.draw import GROWTH, REWARD
from perp.models.model import DivergenceError

RETURNS = np.array([0.12, -0.21, 0.06, 0.19, -0.05, 0.16, 0.03, 0.1])
CLAIMS = np.array([0.5, 4, 0.5, 0.5, 1, 0.5, 0.5, 0.5])
PRICES = 50 * np.cumprod([1, *(1 + RETURNS)])
YEARS = range(2001, 2009)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(index=None, **columns):
    frame = pd.DataFrame(columns)
    frame.index = range(2001, 2001 + len(frame)) if index is None else index
    frame.to_csv("data.csv", index_label="when")
    return [{"file": "data.csv", "column": name} for name in columns]


def assert_atoms(model, returns=RETURNS, outflow=1.0):
    """The model draws these pairs together, with equal chances."""
    (draw,) = model.steps[0].draws
    weights, columns = draw.nodes
    found = sorted(zip(columns[GROWTH] - 1, columns[REWARD], strict=True))
    assert np.array(found) == pytest.approx(np.array(sorted(np.broadcast(returns, outflow))))
    assert weights == pytest.approx(1 / len(returns))


@pytest.mark.parametrize("key", ["returns", "log_returns"])
@pytest.mark.parametrize(
    ("unit", "column"), [("percent", 100 * RETURNS), ("factor", 1 + RETURNS), ("price", PRICES)]
)
def test_a_unit_is_never_guessed(key, unit, column):
    expected = np.expm1(RETURNS) if (key, unit) == ("log_returns", "percent") else RETURNS
    for law in (*saved(x=column), {"values": column}, {"values": column.tolist()}):
        model = perp.ruin(**{key: law | {"unit": unit}}, outflow=1)
        assert_atoms(model, expected)
        assert not model.doubts
    for law in (*saved(x=column), column, column.tolist(), pd.Series(column)):
        try:
            (words,) = perp.ruin(**{key: law}, outflow=1).doubts
        except perp.PerpError as error:
            words = str(error)
        assert f"`unit: {unit}`" in words
        assert "give the law of `log_returns`" not in words


@pytest.mark.parametrize(
    "columns",
    [
        {"r": [4.2, 0.6, -0.4, 5.1, 6.3]},
        {"r": [0.2, 0.31, 0.25, 0.4, 0.18]},
        {"Return (%)": [0.2, -0.1, 0.1, 0.05, 0]},
        {"r": ["$0.10", "$0.12", "$0.11"]},
    ],
)
def test_a_doubt_makes_the_answer_unreliable_until_a_unit_is_given(columns):
    (law,) = saved(**columns)
    for given, reliable in ((law, False), (law | {"unit": "fraction"}, True)):
        result = perp.tail_probability(perp.ruin(returns=given, outflow=1), -1)
        assert result.reliable == reliable
        assert any("`unit`" in warning for warning in result.warnings) != reliable


def test_what_looks_like_fractions_raises_no_doubt():
    rng = np.random.default_rng(1)
    laws = [RETURNS, rng.lognormal(0.1, 0.35, 40) - 1, rng.uniform(0, 0.1, 50), [1.5, -0.5]]
    laws += [*saved(pct_change=RETURNS, signed=[f"{k}%" for k in range(60, 68)])]
    assert not any(perp.ruin(returns=law, outflow=1).doubts for law in laws)


def test_a_percent_sign_is_not_applied_twice():
    (law,) = saved(r=[f"{100 * r:.0f}%" for r in RETURNS])
    assert_atoms(perp.ruin(returns=law | {"unit": "percent"}, outflow=1))
    listed = {"values": ["12%", -5], "unit": "percent"}
    for law in (listed, listed | {"probabilities": [0.5, 0.5]}):
        assert_atoms(perp.ruin(returns=law, outflow=1), [0.12, -0.05])


@pytest.mark.parametrize("layout", ["%Y", "%Y-%m-%d", "%m/%d/%Y", "%d.%m.%y", "%b %d, %Y", "%Y%m"])
@pytest.mark.parametrize("step", [1, -1])
def test_prices_are_read_in_the_order_of_their_dates(layout, step):
    dates = pd.date_range("1996-01-05", periods=9, freq="400D")
    price, paid = saved(dates.strftime(layout)[::step], p=PRICES[::step], c=[9, *CLAIMS][::step])
    assert_atoms(perp.ruin(returns=price | {"unit": "price"}, outflow=paid), RETURNS, CLAIMS)
    series = pd.Series(PRICES, dates)[::step]
    assert_atoms(perp.ruin(returns={"values": series, "unit": "price"}, outflow=1))


def test_prices_beside_serial_dates_or_none():
    (law,) = saved(range(45008, 44999, -1), p=PRICES[::-1])
    assert_atoms(perp.ruin(returns=law | {"unit": "price"}, outflow=1))
    (law,) = saved(range(9), p=PRICES)
    model = perp.ruin(returns=law | {"unit": "price"}, outflow=1)
    assert_atoms(model)
    assert "the first price counts as oldest" in model.notes[0]


def test_prices_as_garch_noise():
    prices = 100 * np.exp(np.random.default_rng(1).normal(0, 0.01, 200).cumsum())
    assert "`unit: price`" in perp.garch(1, 0.1, 0.8, noise=prices, of="loss").doubts[0]


def test_skipped_rows_are_counted_and_paired_columns_stay_in_step():
    returns, paid = saved(r=[np.nan, *RETURNS, 0.3], c=[7, *CLAIMS, "."])
    skip = {"missing": "skip"}
    model = perp.ruin(returns=returns | skip, outflow=paid | skip)
    assert_atoms(model, RETURNS, CLAIMS)
    assert [note[:26] for note in model.notes[:2]] == ["1 of 10 rows were left out"] * 2
    assert model.origin.rows == (8,)
    (law,) = saved(p=[*PRICES[:3], ".", *PRICES[3:]])
    assert_atoms(perp.ruin(returns=law | skip | {"unit": "price"}, outflow=1))
    (law,) = saved(r=[-99.99, *100 * RETURNS])
    assert_atoms(perp.ruin(returns=law | skip | {"unit": "percent"}, outflow=1))
    with pytest.raises(perp.PerpError, match=r"line 2: -99.99 is a code .*`missing: skip`"):
        perp.ruin(returns=law | {"unit": "percent"}, outflow=1)


@pytest.mark.parametrize(
    "law",
    [
        pd.DataFrame({"ABC": RETURNS}),
        {"values": pd.DataFrame(RETURNS)},
        RETURNS[:, None],
        pd.Series(RETURNS, dtype="Float64"),
        pd.Series([f"{100 * r:.0f}%" for r in RETURNS]),
        np.ma.masked_equal([*RETURNS, -0.25], -0.25),
        {"values": np.ma.masked_invalid([np.inf, *RETURNS])},
        {"values": pd.Series([None, *RETURNS], dtype="Float64"), "missing": "skip"},
        {"values": [None, *RETURNS], "missing": "skip"},
        {"values": pd.DataFrame(RETURNS), "probabilities": pd.DataFrame([1 / 8] * 8)},
    ],
    ids=range(10),
)
def test_arrays_in_any_wrapping(law):
    assert_atoms(perp.ruin(returns=law, outflow=1))


def test_series_are_paired_by_label_and_masks_stay_in_step():
    returns, claims = pd.Series(RETURNS, YEARS), pd.Series(CLAIMS, YEARS)
    for paid in (claims, claims[::-1], claims.sample(frac=1, random_state=1).to_frame(), CLAIMS):
        assert_atoms(perp.ruin(returns=returns, outflow=paid), RETURNS, CLAIMS)
    masked = np.ma.masked_equal([9, *RETURNS], 9)
    assert_atoms(perp.ruin(returns=masked, outflow=[7, *CLAIMS]), RETURNS, CLAIMS)


@pytest.mark.parametrize(
    ("returns", "outflow", "words"),
    [
        (pd.Series(RETURNS, YEARS), pd.Series(CLAIMS), "outflow: .*paired by their index"),
        (pd.DataFrame({"a": RETURNS, "b": RETURNS}), 1, "2 columns. Pick one"),
        (pd.Series(PRICES).pct_change(), 1, r"returns\[0\]: .*'missing': 'skip'"),
        (pd.Series(pd.date_range("2001", periods=3)), 1, "expected numbers"),
        ({"values": RETURNS, "unit": "price"}, 1, "position 1: a price must be above 0"),
        ({"values": RETURNS, "unit": "percnt"}, 1, "unit: .*Did you mean 'percent'"),
        ({"values": RETURNS, "missing": "fill"}, 1, "missing: .*skip"),
        (RETURNS, {"values": CLAIMS, "unit": "price"}, "takes fraction or percent"),
        ({"column": "p", "unit": "price"}, 1, "Sort the rows by date"),
        ({"column": "r", "lines": [3]}, 1, r"lines: expected \[FIRST, LAST\]"),
        ({"column": "r", "lines": [2, 5]}, {"column": "p"}, "Give both the same `lines`"),
    ],
    ids=range(11),
)
def test_bad_data_is_refused_with_its_cause(returns, outflow, words):
    saved([f"2001-0{month}-0{month}" for month in (1, 3, 2, 4, 5, 6, 7, 8)], r=RETURNS, p=CLAIMS)
    returns, outflow = (
        law | {"file": "data.csv"} if isinstance(law, dict) and "column" in law else law
        for law in (returns, outflow)
    )
    with pytest.raises(perp.PerpError, match=words):
        perp.ruin(returns=returns, outflow=outflow)


def test_transition_matrices_from_other_conventions():
    states = [{"name": name, "discount": 0.5, "reward": 1} for name in ("calm", "wild")]
    matrix = np.array([[0.9, 0.1], [0.6, 0.4]])
    with pytest.raises(perp.PerpError, match="columns sum to 1, so transpose"):
        perp.perpetuity(states=states, transition=matrix.T)
    frame = pd.DataFrame(matrix, ["calm", "wild"], ["calm", "wild"])
    for given in (pd.DataFrame(matrix), frame[::-1], frame[["wild", "calm"]]):
        assert perp.perpetuity(states=states, transition=given).transition == pytest.approx(matrix)


def test_a_command_says_what_it_read_but_not_in_json(capsys, tmp_path):
    saved(ret=100 * RETURNS)
    law = "{file: data.csv, column: ret, unit: percent, lines: [2, 9], missing: skip}"
    (tmp_path / "m.yaml").write_text(f"kind: ruin\nreturns: {law}\noutflow: 1")
    command = ["tail", "m.yaml", "--level", "25", "--samples", "20000", "--seed", "1"]
    assert main(command) == 0
    assert capsys.readouterr().out.splitlines()[0] == (
        "Read 8 rows of returns from column 'ret' of data.csv: mean 0.05, "
        "standard deviation 0.1294."
    )
    assert main([*command, "--json"]) == 0
    (result,) = json.loads(capsys.readouterr().out)
    assert result["estimate"] == pytest.approx(0.4929, abs=4 * 0.0005)  # by plain simulation
    assert result["reliable"]
    assert any("--uncertainty" in warning for warning in result["warnings"])


def test_a_model_from_data_is_rebuilt_with_other_weights():
    weights = np.array([2, 0, 1, 1, 1, 1, 1, 1])
    resampled = np.repeat(np.arange(8), weights)
    for make in (
        lambda rows: perp.ruin(returns=RETURNS[rows], outflow=CLAIMS[rows], horizon=5),
        lambda rows: perp.perpetuity(discount=0.9 + RETURNS[rows], reward=CLAIMS[rows]),
        lambda rows: perp.garch(1, 0.1, 0.8, noise=RETURNS[rows], of="loss"),
    ):
        model, direct = make(slice(None)), make(resampled)
        assert (model.origin.rows, model.notes) == ((8,), (model.origin.note,))
        rebuilt = model.origin.rebuild([weights])
        assert rebuilt.steps[0].log_moment(2) == pytest.approx(direct.steps[0].log_moment(2))
        assert rebuilt.chain.typical_reward == pytest.approx(direct.chain.typical_reward)
        assert (rebuilt.quantity, rebuilt.origin) == (model.quantity, None)
    with pytest.raises(DivergenceError):
        perp.ruin(returns=RETURNS, outflow=1).origin.rebuild([RETURNS < 0])


def test_which_laws_are_data():
    assert perp.ruin(returns=RETURNS, outflow={"values": CLAIMS[:5]}).origin.rows == (8, 5)
    (law,) = saved(r=RETURNS)
    states = [{"returns": law | {"lines": span}} for span in ([2, 4], [5, 9])]
    assert perp.ruin(states=states, outflow=1, transition=[[0.5] * 2] * 2).origin.rows == (8,)
    for law in ({"values": RETURNS.tolist()}, [0.3, -0.1], stats.uniform(0, 0.1)):
        model = perp.ruin(returns=law, outflow=1)
        assert (model.origin, model.notes) == (None, ())
