import math

import numpy as np
import pytest

from perp.studies.c_delta import least_c_delta, write_c_delta
from tests.pipeline.support import experiment, in_process
from tests.support import rows


def test_the_least_threshold_is_where_the_inequality_starts_to_hold():
    b2, growth, power = 2.0, 0.9, 2.7
    shares = np.linspace(1e-5, 0.5, 100_000)

    def left_side(c_delta):
        return np.min(b2 / (shares * c_delta) ** power + growth / (1 - shares) ** power)

    least = least_c_delta(b2, growth, power)
    assert left_side(0.999 * least) > 1 > left_side(1.001 * least)


def test_a_smaller_threshold_is_unbiased_and_far_cheaper(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    asked = {"delta": 1e-5, "c_delta": [2, 446.6], "steps": 10**7, "samples": 500_000}
    own = experiment(methods=["solver"], c_delta_study=asked)
    in_process({"experiments": [own]}, tasks={"c_delta_arch_1_0.75": write_c_delta})
    small, papers = (
        {key: float(value) for key, value in row.items() if key != "reliable" and value}
        for row in rows("results/quick/studies/c_delta_arch_1_0.75.csv")
    )
    assert papers["paper_c_delta"] == pytest.approx(446.6, abs=0.1)
    assert 2 < papers["least_c_delta"] < papers["paper_c_delta"]
    assert abs(small["relative_bias"]) < 4 * small["std_error"] < 0.01
    assert small["steps"] < papers["steps"] / 100
    assert math.isclose(papers["steps"], 6700, rel_tol=0.2)
