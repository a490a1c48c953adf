"""A program that uses every function, argument, flag and model key in the docs of perp 0.1.0."""

import json
import math

import numpy as np
import pytest
from scipy import stats

import perp
from perp.cli import main
from tests.support import CASES

RESULT = [
    "level", "method", "estimate", "std_error", "cv", "ci_low", "ci_high", "samples", "steps",
    "seconds", "reliable", "warnings", "quantity", "hits", "effective_samples", "largest_share",
    "weight_tail_index",
]  # fmt: skip
QUANTILE = [
    "probability", "quantile", "std_error", "expected_shortfall", "shortfall_std_error", "method",
    "reliable", "warnings", "quantity",
]  # fmt: skip
POWER_LAW = ["quantity", "tail_index", "tail_constant", "std_error", "method", "warnings"]
SAMPLERS = ["crude", "naive", "state_independent", "state_dependent", "mixture", "regenerative"]
TRUTH = 6.841329734e-02  # that the squared return of ARCH(1, 3/4) exceeds 10
NORMAL = {"law": "norm", "loc": -0.5, "scale": 0.8}
HISTORY = str(CASES / "history.csv")


@pytest.fixture(scope="module")
def model():
    return perp.arch(alpha0=1, alpha1="3/4", of="squared_return")


def has(answer, fields):
    return set(fields) <= answer.to_dict().keys() and all(hasattr(answer, f) for f in fields)


REGIMES = {
    "states": [{"name": "up", "discount": 0.9}, {"log_discount": NORMAL}],
    "reward": "75%",
    "transition": [[0.5, "1/2"], [1, 0]],
}
MODELS = [
    (
        "perpetuity",
        {"discount": {"values": ["1/2", 2], "probabilities": [0.75, 0.25]}, "reward": 1},
    ),
    ("perpetuity", {"log_discount": NORMAL, "reward": 0, "floor": 1, "time": "backward"}),
    ("perpetuity", REGIMES | {"start": "up"}),
    ("perpetuity", REGIMES | {"start": "stationary"}),
    ("perpetuity", REGIMES | {"time": "forward"}),
    ("arch", {"alpha0": 1, "alpha1": 0.75, "of": "variance"}),
    ("arch", {"alpha0": 1, "alpha1": 0.75, "of": "return"}),
    ("garch", {"omega": "1e-5", "alpha": 0.1, "beta": 0.8, "gamma": 0.1, "of": "loss"}),
    (
        "garch",
        {"omega": 1, "alpha": 0.3, "beta": 0.7, "of": "loss", "noise": {"law": "t", "df": 7}},
    ),
    ("ruin", {"log_returns": NORMAL | {"loc": 0.5}, "outflow": 1}),
    ("ruin", {"returns": {"file": HISTORY, "column": "return", "decimal": "."}, "outflow": 1}),
]


@pytest.mark.parametrize(("kind", "keys"), MODELS)
def test_each_key_of_a_model_is_also_an_argument(kind, keys):
    loaded, made = perp.load_model({"kind": kind, **keys}), getattr(perp, kind)(**keys)
    assert isinstance(made, perp.Model)
    assert (loaded.quantity, loaded.states) == (made.quantity, made.states)
    assert 0 < perp.tail_index(model=loaded) == perp.tail_index(made) < math.inf


def test_laws_as_python_objects():
    frozen = perp.perpetuity(log_discount=stats.norm(-0.05, 0.2), reward=lambda a: a + 1)
    assert perp.tail_index(frozen) == pytest.approx(2.5)
    discounts, rewards = np.array([0.5, 0.5, 0.5, 2]), np.array([1.0, 2, 3, 4])
    for reward in (rewards, {"values": rewards}):
        index = perp.tail_index(perp.perpetuity(discount=discounts, reward=reward))
        assert index == pytest.approx(math.log2(3))


def test_a_fit():
    from arch import arch_model

    returns = np.random.default_rng(1).standard_normal(500)
    fit = arch_model(returns, mean="Zero", vol="ARCH").fix([1, 0.75])
    assert perp.tail_index(perp.from_arch(fit)) == pytest.approx(2 * 1.456, abs=1e-3)
    assert perp.tail_index(perp.from_arch(fit=fit, of="loss", noise="fitted")) > 0
    assert perp.tail_index(perp.from_arch(fit, of="variance", noise="empirical")) > 0


@pytest.mark.parametrize("method", ["auto", "solver", *SAMPLERS])
def test_each_method(model, method):
    result = perp.tail_probability(model, 10, method, samples=4000, rng=1)
    assert isinstance(result, perp.Result)
    assert has(result, RESULT)
    assert abs(result.estimate - TRUTH) < 4 * result.std_error + 1e-10


def test_the_arguments_of_a_tail(model):
    shares = []
    first, second = perp.tail_probability(
        model=model, level=[10, 20], method="state_independent", samples=2000,
        rel_error=0.5, rng=np.random.SeedSequence(1), jobs=2, a=0.8, n_star=30,
        progress=shares.append,
    )  # fmt: skip
    assert (first.level, second.level, shares[-1]) == (10, 20, 1)
    rng = np.random.default_rng(1)
    assert perp.tail_probability(model, 10, "crude", samples=99, max_steps=1, rng=rng).steps <= 2


def test_the_other_questions(model):
    law = perp.tail_constant(model, rng=0)
    assert has(law, POWER_LAW)
    assert law.tail_index == pytest.approx(1.456, abs=1e-3)
    budget = {"seconds": 60, "rel_error": 0.01, "rng": 1, "jobs": 1}
    for method in ("auto", "solver", "mixture"):
        found = perp.quantile(model=model, probability=TRUTH, method=method, **budget)
        assert has(found, QUANTILE)
        assert found.expected_shortfall > found.quantile == pytest.approx(10, rel=0.03)

    def lengths(path):
        assert isinstance(path, perp.Path)
        parts = (path.discounts, path.rewards, path.states, path.products, path.sums)
        return np.array([len(part) - path.steps for part in parts])

    mean = perp.conditional_expectation(model=model, level=10, function=lengths, samples=200, rng=1)
    assert has(mean, ["estimate", "std_error", "probability", "reliable", "warnings"])
    assert not mean.estimate.any()
    assert mean.probability.estimate == pytest.approx(TRUTH, rel=0.05)


def test_the_errors():
    assert issubclass(perp.MethodError, perp.PerpError)
    assert issubclass(perp.PerpError, ValueError)
    with pytest.raises(perp.MethodError):
        perp.tail_probability(perp.load_model(CASES / "dickman.yaml"), 3, "naive")


def test_the_commands(capsys, tmp_path):
    def command(name, flags):
        assert main([name, str(CASES / "arch.yaml"), "--json", "--seed", "1", *flags.split()]) == 0
        return json.loads(capsys.readouterr().out)

    budget = "--seconds 60 --rel-error 0.5 --jobs 2"
    assert command("tail", "--level 10 --method crude --samples 50")[0]["samples"] == 50
    assert command("quantile", "--probability 1% --samples 5000")
    assert set(POWER_LAW) <= command("index", "").keys()
    choices = f"--a 0.8 --n-star 30 --max-steps 99 --plot {tmp_path}/tail.svg"
    tails = command("tail", f"--level 10 --level 20 --method state_independent {budget} {choices}")
    assert [set(RESULT) <= each.keys() for each in tails] == [True, True]
    levels = command("quantile", f"--probability 1% --probability 1e-3 --method auto {budget}")
    assert [set(QUANTILE) <= each.keys() for each in levels] == [True, True]
    paths = command("paths", f"--level 10 --samples 200 --plot {tmp_path}/paths.png")
    keys = ["quantity", "level", "probability", "time_to_cross", "time_in_state", "reliable"]
    assert {*keys, "warnings"} <= paths.keys()
    assert main(["init", str(tmp_path / "study")]) == 0
    assert {path.name for path in tmp_path.iterdir()} == {"tail.svg", "paths.png", "study"}
    assert main(["tail", "none.yaml", "--level", "1"]) == 2
