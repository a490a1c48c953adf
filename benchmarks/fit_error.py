"""How often the interval of `uncertainty=True` covers the truth, over simulated data sets."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from arch import arch_model
from arch.univariate import GARCH, ConstantMean, StudentsT

import perp

OMEGA, ALPHA, BETA, DEGREES, DAYS = 0.02, 0.08, 0.9, 8, 2500  # daily returns, in percent
MEAN, SPREAD, YEARS, HORIZON = 0.045, 0.12, 100, 30  # yearly log returns


class Setting(NamedTuple):
    title: str
    level: float
    truth: Callable[[], perp.Model]
    estimated: Callable[[np.random.Generator], perp.Model]


class Outcome(NamedTuple):
    low: float
    high: float
    seconds: float


def _fitted_garch(rng: np.random.Generator) -> perp.Model:
    source = ConstantMean(None, volatility=GARCH(), distribution=StudentsT(seed=rng))
    returns = source.simulate([0, OMEGA, ALPHA, BETA, DEGREES], DAYS, burn=1000)["data"]
    return perp.from_arch(arch_model(returns, dist="t").fit(disp="off"), of="loss")


def _ruin(log_returns: object) -> perp.Model:
    return perp.ruin(log_returns=log_returns, outflow=1, horizon=HORIZON)


SETTINGS = (
    Setting(
        f"GARCH fitted to {DAYS:,} days",
        6,
        lambda: perp.garch(OMEGA, ALPHA, BETA, noise={"law": "t", "df": DEGREES}, of="loss"),
        _fitted_garch,
    ),
    Setting(
        f"{HORIZON}-year ruin from {YEARS} years",
        38,
        lambda: _ruin({"law": "norm", "loc": MEAN, "scale": SPREAD}),
        lambda rng: _ruin(rng.normal(MEAN, SPREAD, YEARS)),
    ),
)


def outcome(setting: Setting, seed: int) -> Outcome:
    """One data set's interval. A fit that is refused has none, which counts as a miss."""
    try:
        model = setting.estimated(np.random.default_rng(seed))
    except perp.PerpError:
        return Outcome(np.nan, np.nan, np.nan)
    began = time.process_time()
    found = perp.tail_probability(model, setting.level, rel_error=1e-2, uncertainty=True, rng=seed)
    return Outcome(found.fit_low, found.fit_high, time.process_time() - began)
