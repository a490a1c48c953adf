import math

import numpy as np
import pytest

from perp.studies import brownian


@pytest.mark.parametrize("mu", [0.25, 0.5])
def test_the_exact_modified_sampler_has_the_closed_form_as_its_mean(mu):
    weights = brownian.modified_weights(mu, 0.01, 1_000_000, np.random.default_rng(1))
    truth, error = brownian.closed_form(mu, 0.01), weights.std() / 1000
    assert abs(weights.mean() - truth) < 4 * error < 0.01 * truth


def test_its_second_moment_is_the_one_that_the_figure_marks():
    # Below μ = 1/4 the fourth moment is finite, so the mean square has a standard error.
    squares = brownian.modified_weights(0.1, 0.01, 1_000_000, np.random.default_rng(1)) ** 2
    limit = brownian.modified_second_moment(0.1, 0.01)
    assert abs(squares.mean() - limit) < 4 * squares.std() / 1000 < 0.01 * limit
    assert (
        brownian.modified_second_moment(1.25, 0.01) < math.inf == brownian.second_moment(1.25, 0.01)
    )
