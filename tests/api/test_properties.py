"""Laws that any model must obey, on random chains and laws."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import perp
from perp.tally import Tally
from tests.support import assert_agrees

spread = st.floats(0.3, 1.2)
discounts = st.one_of(
    st.builds(
        lambda mean, sd: {"log_discount": stats.norm(-mean, sd)}, st.floats(0.1, 0.8), spread
    ),
    st.builds(
        lambda mean, sd: {"log_discount": stats.logistic(-mean, sd / 3)},
        st.floats(0.1, 0.8),
        spread,
    ),
    st.builds(
        lambda shape, mean: {"discount": stats.gamma(shape, scale=mean / shape)},
        st.floats(0.5, 4),
        st.floats(0.5, 1),
    ),
)
rewards = st.sampled_from(
    [
        lambda unit: unit,
        lambda unit: stats.expon(scale=unit),
        lambda unit: {"values": [0, 3 * unit]},
    ]
)


@st.composite
def models(draw):
    """A function from the rewards' unit to a model."""
    size = draw(st.integers(1, 3))
    laws = [(draw(discounts), draw(rewards), draw(st.floats(0.3, 3))) for _ in range(size)]
    weights = np.array(
        draw(st.lists(st.integers(0, 3), min_size=size**2, max_size=size**2))
    ).reshape(size, size)
    weights = weights + np.roll(np.eye(size), 1, axis=1)  # a cycle makes it irreducible
    start = draw(st.sampled_from([{"start": 1}, {"start": "stationary"}, {"time": "forward"}]))
    return lambda unit=1: perp.perpetuity(
        states=[{**discount, "reward": reward(unit * factor)} for discount, reward, factor in laws],
        transition=weights / weights.sum(axis=1, keepdims=True),
        **start,
    )


levels = st.floats(0, 5).map(lambda power: 10**power)


@given(models(), levels)
def test_the_solver_and_the_mixture_agree(make, level):
    model = make()
    solved = perp.tail_probability(model, level, "solver", rel_error=1e-4)
    assert_agrees(
        perp.tail_probability(model, level, "mixture", samples=100_000, rng=1),
        solved.estimate,
        solved.std_error,
    )


@given(models(), levels, st.floats(-8, 8).map(lambda power: 10**power))
def test_the_tail_falls_with_the_level_and_scales_with_the_rewards(make, level, unit):
    plain, *rising = perp.tail_probability(make(), [level, *np.geomspace(1, 1e8, 60)], "solver")
    assert np.all(np.diff([1, *(r.estimate for r in rising), 0]) < 0)
    model = make(unit)
    scaled = perp.tail_probability(model, unit * level, "solver")
    assert abs(scaled.estimate - plain.estimate) <= scaled.std_error + plain.std_error
    assert_agrees(
        perp.tail_probability(model, unit * level, "mixture", samples=50_000, rng=1),
        plain.estimate,
        plain.std_error,
    )


@given(st.integers(0, 2**32), st.sets(st.integers(1, 5999), max_size=6), st.integers(-990, 0))
def test_merging_shards_equals_one_run(seed, cuts, exponent):
    rng = np.random.default_rng(seed)
    values = rng.lognormal(0, 4, 6000) * (rng.random(6000) < 0.7)
    parts = [
        Tally.of(part, len(part), exponent, part.sum() / 9)
        for part in np.split(values, sorted(cuts))
    ]
    stored = [Tally.from_dict(json.loads(json.dumps(part.to_dict()))) for part in parts]
    merged, whole = sum(stored, Tally()), Tally.of(values, 6000, exponent, values.sum() / 9)
    assert (merged.count, merged.hits, merged.steps) == (whole.count, whole.hits, whole.steps)
    for name in ("effective_samples", "largest_share", "weight_tail_index"):
        assert getattr(merged, name) == pytest.approx(getattr(whole, name), rel=1e-11)
    for name in ("total", "leftover"):
        assert merged.unscaled(getattr(merged, name)) == pytest.approx(
            whole.unscaled(getattr(whole, name)), rel=1e-12, abs=0
        )
