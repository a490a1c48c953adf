import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import perp
from tests.support import CASES, assert_agrees, case

NORMAL = {"log_discount": stats.norm(-0.25, 0.5), "reward": 1}  # index 2


def simulate_garch(rng, noise, chains=600_000):
    variance = np.ones(chains)
    for _ in range(60):
        shock = noise(rng, chains)
        variance = 0.3 + (0.5 + (0.05 + 0.3 * (shock < 0)) * shock**2) * variance
    returns = np.sqrt(variance) * noise(rng, chains)
    return {"variance": variance, "return": returns, "loss": -returns, "squared_return": returns**2}


RESIDUALS = np.random.default_rng(0).gamma(3, size=500)


@pytest.mark.parametrize(
    ("given", "noise"),
    [
        (
            stats.gumbel_l(5, 2),
            lambda rng, n: (np.euler_gamma - rng.gumbel(size=n)) / (np.pi / 6**0.5),
        ),
        (RESIDUALS, lambda rng, n: stats.zscore(RESIDUALS)[rng.integers(500, size=n)]),
    ],
    ids=["skewed law", "data"],
)
def test_gjr_garch_against_its_own_recursion(given, noise):
    for of, sample in simulate_garch(np.random.default_rng(1), noise).items():
        model = perp.garch(0.3, 0.05, 0.5, gamma=0.3, noise=given, of=of)
        assert of.replace("_", " ") in model.quantity
        for level in np.quantile(sample, [0.25, 0.75]):
            result = perp.tail_probability(model, level, "mixture", samples=100_000, rng=1)
            error = math.hypot(stats.sem(sample > level), result.std_error)
            assert (
                abs(result.estimate - np.mean(sample > level)) < 4 * error < 0.01 * result.estimate
            )


def test_returns_have_twice_the_index_of_the_variance_even_beyond_igarch():
    def moment(power):
        return (
            integrate.quad(lambda z: (0.72 + 0.3 * z * z) ** power * stats.norm.pdf(z), -30, 30)[0]
            - 1
        )

    root = optimize.brentq(moment, 0.05, 1)
    assert perp.tail_index(perp.garch(1e-8, 0.3, 0.72, of="variance")) == pytest.approx(
        root, rel=1e-8
    )
    assert perp.tail_index(perp.garch(1e-8, 0.3, 0.72, of="loss")) == pytest.approx(
        2 * root, rel=1e-8
    )


def test_the_four_arch_quantities_tell_one_story():
    levels = {
        "squared_return": 10,
        "variance": 1 + 0.75 * 10,
        "return": 10**0.5,
        "loss": -(10**0.5),
    }
    found = [
        perp.tail_probability(perp.arch(1, 0.75, of=of), level).estimate
        for of, level in levels.items()
    ]
    truth = 6.841329734e-02
    assert found == pytest.approx([truth, truth, truth / 2, 1 - truth / 2], rel=1e-8)
    assert perp.tail_constant(perp.arch(1, 0.75, of="return")).tail_constant == pytest.approx(
        2.564659836 / 2, rel=1e-8
    )


@pytest.mark.parametrize("method", ["auto", "mixture", "crude", "state_dependent"])
def test_levels_outside_the_range_have_exact_answers(method):
    results = perp.tail_probability(case("garch"), [-1, 0, 1, 6.6], method)
    assert [(r.estimate, r.ci_low, r.reliable) for r in results] == [(1, 1, True)] * 4
    bounded = perp.perpetuity(discount=stats.uniform(0, 0.5), reward=1)
    assert perp.tail_probability(bounded, 1.0000001, method).ci_high == 0


def test_level_0_counts_the_atom_there():
    assert_agrees(perp.tail_probability(case("wealth"), 0, samples=10_000, rng=1), 0.96)
    assert_agrees(
        perp.tail_probability(case("garch-daily"), 0, "mixture", samples=100_000, rng=1), 0.5
    )


def test_arrays_are_paired_by_row_unless_wrapped():
    returns, outflow = np.loadtxt(
        CASES / "history.csv", delimiter=",", skiprows=1, usecols=(1, 2)
    ).T
    paired, apart = (
        perp.tail_probability(perp.ruin(returns=returns, outflow=paid), 30, samples=50_000, rng=1)
        for paid in (outflow, {"values": outflow})
    )
    assert_agrees(paired, 3.783e-04, 1e-7)
    assert apart.estimate > 1.1 * paired.estimate


def test_a_periodic_chain_is_the_walk_of_its_two_step_sums():
    laws = [
        {"log_discount": stats.norm(-0.1, 0.2), "reward": 0},
        {"log_discount": stats.norm(0.05, 1e-9), "reward": 1},
    ]
    model = perp.perpetuity(states=laws, transition=[[0, 1], [1, 0]], start=2)
    assert perp.tail_index(model) == pytest.approx(2.5)
    for method in ("auto", "mixture"):
        assert_agrees(
            perp.tail_probability(model, 2500, method, samples=20_000, rng=1),
            1.677304077e-05,
            1e-14,
        )


@pytest.mark.parametrize(
    ("make", "index", "words"),
    [
        (lambda: case("dickman"), math.inf, "No power tail"),
        (lambda: perp.ruin(log_returns=stats.norm(0.05, 0.2), outflow=-1), math.inf, "bounded"),
        (lambda: case("coin"), 0.2895066172, "lattice"),
        (
            lambda: perp.perpetuity(**NORMAL | {"reward": stats.pareto(1.5)}),
            1.5,
            "reward is heavier",
        ),
        (
            lambda: perp.perpetuity(log_discount=stats.t(5, -0.3, 0.3), reward=1),
            0,
            "discount has no moments",
        ),
        (lambda: perp.garch(1, 0, 0.5, noise=stats.t(4), of="loss"), 4, "noise is heavier"),
    ],
)
def test_an_unusual_tail_is_diagnosed_and_still_answered(make, index, words):
    model = make()
    law, result = perp.tail_constant(model), perp.tail_probability(model, 2, samples=5000, rng=1)
    assert (law.tail_index, law.tail_constant) == (pytest.approx(index), None)
    assert words in law.warnings[0]
    assert result.reliable
    assert result.warnings == law.warnings


def test_a_lattice_is_judged_round_the_chains_cycles():
    def model(shift):
        laws = [{"log_discount": [-2 + 0.3, 1.3]}, {"log_discount": [-1 - shift, 1 - shift]}]
        return perp.perpetuity(states=laws, reward=1, transition=[[0, 1], [1, 0]])

    assert "lattice" in perp.tail_probability(model(0.3), -1).warnings[0]
    assert not perp.tail_probability(model(math.pi / 10), -1).warnings


TWO = {"states": [NORMAL, NORMAL]}


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: case("divergent"), r"divergent.yaml: the sum diverges.*\+0.0106.*alpha1 < 3.562"),
        (lambda: perp.perpetuity(discount=1, reward=1), "diverges"),
        (
            lambda: perp.perpetuity(**TWO, transition=[[1, 0], [0.5, 0.5]]),
            "reducible: state '2' cannot be reached from '1'",
        ),
        (
            lambda: perp.perpetuity(**TWO, transition=[[0.5, 0.5], [0.5, 0.4]]),
            r"transition\[1\].*sums to 0.9",
        ),
        (lambda: perp.perpetuity(**TWO, transition=[[1.5, -0.5], [1, 0]]), "negative"),
        (
            lambda: perp.perpetuity(**TWO, transition=[[0, 1], [1, 0]], start="three"),
            "start: unknown state",
        ),
        (lambda: perp.perpetuity(states=[NORMAL] * 257), "limit is 256"),
        (
            lambda: perp.perpetuity(discount=stats.norm(0.9, 0.1), reward=1),
            "discount: .*log_discount",
        ),
        (lambda: perp.perpetuity(discount=stats.gamma(-1), reward=1), "not valid"),
        (lambda: perp.perpetuity(discount=0.5, reward=[1, math.nan]), r"reward\[1\]"),
        (lambda: perp.perpetuity(discount=0.5, reward=stats.zipf(3)), "pareto"),
        (lambda: perp.ruin(returns=[0.5, -1], outflow=1), "-100%"),
        (lambda: perp.ruin(returns=stats.norm(0.05, 0.3), outflow=1), "-100%.*under 1e-06"),
        (lambda: perp.ruin(returns=[0.1, 0.2], outflow=[1, 2, 3]), "paired row by row"),
        (lambda: perp.garch(1, 0.1, 0.8, noise=stats.t(2), of="loss"), "df > 2"),
        (lambda: perp.garch(0, 0.1, 0.8, of="loss"), "omega: must be above 0"),
        (lambda: perp.garch(1, 0.1, 0.8, of="returns"), "Did you mean 'return'"),
        (lambda: perp.tail_probability(case("markov"), 9, "regenerative"), "does not suit.*i.i.d."),
        (lambda: perp.tail_probability(case("dickman"), 9, "naive"), "does not suit.*Cramér root"),
        (lambda: perp.tail_probability(case("arch"), math.nan), "level"),
        (lambda: perp.tail_probability(case("arch"), 9, samples=0), "samples"),
        (lambda: perp.tail_probability("arch.yaml", 9), "load_model"),
    ],
)
def test_bad_input_is_refused_with_its_cause(make, words):
    with pytest.raises(perp.PerpError, match=words):
        make()


def test_a_fit_from_the_arch_package_converts_in_the_datas_own_units():
    from arch import arch_model
    from arch.data import sp500

    returns = sp500.load()["Adj Close"].pct_change().dropna()
    fit = arch_model(returns, o=1, dist="t", rescale=True).fit(disp="off")
    p = fit.params
    by_hand = perp.garch(
        p["omega"] / 1e4,
        p["alpha[1]"],
        p["beta[1]"],
        gamma=p["gamma[1]"],
        noise=stats.t(p["nu"]),
        of="loss",
    )
    assert fit.scale == 100
    found = perp.tail_probability(perp.from_arch(fit, of="loss"), 0.02).estimate
    assert found == pytest.approx(perp.tail_probability(by_hand, 0.02).estimate, rel=1e-6)
    empirical = perp.tail_probability(
        perp.from_arch(fit, of="loss", noise="empirical"), 0.02, "mixture", rng=1
    )
    for estimate in (found, empirical.estimate):
        assert 0.5 < estimate / np.mean(returns < -0.02) < 2
    with pytest.raises(perp.PerpError, match="Only ARCH"):
        perp.from_arch(arch_model(100 * returns, vol="EGARCH").fit(disp="off"))
