"""ARCH(1) and GJR-GARCH(1, 1) as perpetuities.

    r = σZ,    next σ² = omega + (beta + (alpha + gamma·1{Z < 0})·Z²)·σ²

At stationarity σ² = omega + D, where D has reward omega and the bracket as its discount. A return
above x is omega + D, times Z²·1{Z > 0}, above x²: a perpetuity with a first step of its own.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from perp.arrays import Floats
from perp.errors import PerpError, within
from perp.laws import families, law
from perp.laws.common import ChiSquared, Normal, Student
from perp.laws.spec import read_law
from perp.laws.step import Part, Step, make_step
from perp.laws.tails import quietly
from perp.models.horizon import Horizon, read_horizon
from perp.models.model import Model, Quantity
from perp.reading import values

QUANTITIES = ("variance", "return", "loss", "squared_return")


def arch(
    alpha0: float | str,
    alpha1: float | str,
    *,
    of: str,
    horizon: object = None,
    next_variance: float | str | None = None,
) -> Model:
    """σ² = alpha0 + alpha1·r², with normal noise, and the tail `of` one of its quantities."""
    omega = values.bounded("alpha0", alpha0, least=0, strict=True)
    alpha = values.bounded("alpha1", alpha1, least=0)
    limit = 2 * np.exp(np.euler_gamma)
    model = _reduce(omega, alpha, 0, 0, None, of, _days(horizon, next_variance, omega))
    return model.require_convergence(f"An ARCH model needs alpha1 < {limit:.4g}.")


def garch(
    omega: float | str,
    alpha: float | str,
    beta: float | str,
    *,
    gamma: float | str = 0,
    noise: object = None,
    of: str,
    horizon: object = None,
    next_variance: float | str | None = None,
) -> Model:
    """GARCH(1, 1), or GJR with `gamma`, and the tail `of` one of its stationary quantities.

    `of` is "variance", "return", "loss" or "squared_return". `noise` is normal by default. Any
    law or array may stand for it, and is centred and scaled to unit variance.
    """
    reward = values.bounded("omega", omega, least=0, strict=True)
    shock = values.bounded("alpha", alpha, least=0)
    memory = values.bounded("beta", beta, least=0)
    # A fit may leave alpha + gamma a rounding error below 0.
    leverage = max(values.bounded("gamma", gamma, least=-shock - 1e-9), -shock)
    given = None if noise is None else read_law("noise", noise)
    days = _days(horizon, next_variance, reward)
    return _reduce(reward, shock, memory, leverage, given, of, days).require_convergence(
        "A GARCH model is stationary only if E log(beta + alpha·Z²) < 0: lower alpha or beta."
    )


def _days(horizon: object, next_variance: object, omega: float) -> Horizon | None:
    """The days until the one asked about. Day 1's variance is omega plus the sum of no terms."""
    days = read_horizon(horizon)
    if days is None and next_variance is None:
        return None
    if days is None:
        raise PerpError("is the variance of day 1, so it needs a `horizon`.", "next_variance")
    if next_variance is None:
        raise PerpError("needs `next_variance`, the known variance of day 1's return.", "horizon")
    if days.hazard[0] > 0:
        raise PerpError("names a day, so it must be at least 1, but this law can be 0.", "horizon")
    variance = values.bounded("next_variance", next_variance, least=0, strict=True)
    return replace(days, terminal=variance - omega)


def _standardiser(noise: law.Law) -> Callable[[Floats], Floats]:
    if isinstance(noise, law.OfDiscount):
        raise PerpError("expected a law, not a function.", "noise")
    if isinstance(noise, law.Discrete):
        mean = np.average(noise.values, weights=noise.probabilities)
        variance = np.average((noise.values - mean) ** 2, weights=noise.probabilities)
        variance *= not noise.constant  # whatever rounding left
    else:
        with quietly():
            mean, variance = noise.frozen.mean(), noise.frozen.var()
    if not 0 < variance < np.inf:
        raise PerpError(
            "the noise needs a finite, positive variance, to be scaled to 1. "
            "A Student law needs df > 2.",
            "noise",
        )
    return lambda x: (x - mean) / np.sqrt(variance)


def _reduce(
    omega: float,
    alpha: float,
    beta: float,
    gamma: float,
    noise: law.Law | None,
    of: str,
    days: Horizon | None,
) -> Model:
    with within("of"):
        of = values.choice("quantity", of, QUANTITIES)
    reward = Part("omega", law.as_law(omega))
    driver = noise or law.Continuous(Normal())
    standard = _standardiser(driver)

    def step(discount: Callable[[Floats], Floats]) -> Step:
        return make_step(Part("noise", driver, lambda x: 1 / discount(standard(x))), reward)

    plain_arch = beta == 0 and gamma == 0 and alpha > 0
    if alpha == 0 and gamma == 0:
        main = make_step(Part("beta", law.as_law(beta), lambda a: 1 / a), reward)
    elif plain_arch and noise is None:
        squared = ChiSquared(1, scale=alpha)
        growth = Part(
            "alpha", law.Continuous(squared), np.reciprocal, families.of_discount(squared)
        )
        main = make_step(growth, reward)
    else:
        main = step(lambda z: beta + _times(alpha + gamma * (z < 0), z**2))

    name, notes = of.replace("_", " "), []
    if days is None:
        name = f"stationary {name}"
    else:
        name += f" on day {days.fixed:,}" if days.fixed else f" at the end of {days.words('day')}"
        notes = [f"This is the {name} alone, not the sum over the days until then."] * (
            days.fixed != 1
        )
    if of == "variance":
        asked, days = Quantity(name, shift=omega), days and days.shortened()
    elif of == "squared_return" and plain_arch:
        # The paper's reduction: alpha·r² is D itself.
        asked = Quantity(name, scale=alpha)
    elif of == "squared_return":
        asked = Quantity(name, first=step(np.square))
    else:
        up, down = step(lambda z: np.maximum(z, 0) ** 2), step(lambda z: np.minimum(z, 0) ** 2)
        first, mirror = (up, down) if of == "return" else (down, up)
        asked = Quantity(name, power=2, first=first, mirror=mirror)
    asked = replace(asked, backward=True)
    return Model(("all",), (main,), np.ones((1, 1)), 0, asked, horizon=days, notes=tuple(notes))


def _times(factor: Floats, square: Floats) -> Floats:
    """A product in which 0 times an infinite square is 0."""
    return np.where(factor == 0, 0.0, factor * square)


def from_arch(fit: Any, *, of: str = "return", noise: str = "fitted") -> Model:
    """The model of a fit from the `arch` package, in the units of the data that was passed to it.

    Returns are measured from the fitted mean. `noise` is "fitted" for the fit's own law, or
    "empirical" for its standardised residuals.
    """
    try:
        volatility, distribution, fitted = fit.model.volatility, fit.model.distribution, fit.params
    except AttributeError:
        raise PerpError("expected the result of arch_model(...).fit() or .fix().") from None
    orders = [getattr(volatility, order, 2) for order in "poq"]
    if (
        type(volatility).__name__ not in ("GARCH", "ARCH")
        or max(orders) > 1
        or volatility.power != 2
    ):
        raise PerpError(
            f"the fit is {volatility}. Only ARCH(1), GARCH(1, 1) and GJR-GARCH(1, 1, 1) on "
            "squared returns are perpetuities."
        )
    with within("noise"):
        source = values.choice("noise", noise, ["fitted", "empirical"])
    kind = type(distribution).__name__
    shocks: object
    if source == "empirical":
        shocks = np.asarray(fit.std_resid, dtype=float)
        shocks = shocks[np.isfinite(shocks)]
    elif kind == "Normal":
        shocks = None
    elif kind == "StudentsT":
        shocks = Student(fitted["nu"])
    elif kind == "GeneralizedError":
        shocks = {"law": "gennorm", "beta": fitted["nu"]}
    else:
        raise PerpError(f'SciPy has no {distribution.name} law. Pass noise="empirical".', "noise")
    alpha, gamma, beta = (fitted.get(f"{name}[1]", 0.0) for name in ("alpha", "gamma", "beta"))
    omega = fitted["omega"] / getattr(fit.model, "scale", 1.0) ** 2
    return garch(omega, alpha, beta, gamma=gamma, noise=shocks, of=of)
