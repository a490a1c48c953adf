"""How ruin builds up, against paths of the capital itself."""

import numpy as np
import pytest
from scipy import stats

import perp
from perp.api.buildup import ruin_by_period

PATHS, CAPITAL = 200_000, 6


@pytest.mark.parametrize(
    ("keys", "lasting"),
    [
        ({}, lambda k: 1),
        ({"horizon": 10, "terminal": 3}, lambda k: 1),
        ({"horizon": stats.binom(20, 0.5)}, lambda k: stats.binom(20, 0.5).sf(k - 1)),
        ({"horizon": stats.geom(0.1)}, lambda k: 0.9 ** (k - 1)),
    ],
    ids=["for ever", "legacy", "bounded life", "unbounded life"],
)
def test_ruin_by_period(keys, lasting):
    model = perp.ruin(log_returns=stats.norm(0.15, 0.2), outflow=1, **keys)
    whole = perp.tail_probability(model, [CAPITAL], rel_error=1e-2)
    periods, chances = ruin_by_period(model, whole, 1)
    rng, capital, first = np.random.default_rng(0), np.full(PATHS, float(CAPITAL)), []
    for k in range(1, periods[-1] + 1):
        capital = capital * np.exp(rng.normal(0.15, 0.2, len(capital))) - 1
        first.append(np.sum(capital < 0) / PATHS * lasting(k))
        capital = capital[capital >= 0]
    expected = np.cumsum(first)[periods - 1]
    assert chances[:, 0] == pytest.approx(expected, abs=4 * 0.5 / PATHS**0.5)
    assert (chances[-1, 0] > 0.97 * whole[0].estimate) == ("terminal" not in keys)
