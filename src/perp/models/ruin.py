"""Ruin with invested capital: each period it earns a return and then pays the outflow.

Capital x ever falls below 0 exactly when x < D, for A = 1/(1 + return), B = outflow and floor 0.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from perp.errors import PerpError
from perp.laws import families, law
from perp.laws.spec import read_law, require_above
from perp.laws.step import Part, Step, make_step
from perp.models.horizon import read_horizon
from perp.models.model import Model, Quantity
from perp.models.perpetuity import in_advance
from perp.models.regimes import read_regimes


def ruin(
    *,
    returns: object = None,
    log_returns: object = None,
    outflow: object = None,
    states: Sequence[Mapping[str, object]] | None = None,
    transition: object = None,
    start: object = None,
    horizon: object = None,
    terminal: float | str | None = None,
    timing: str = "end",
) -> Model:
    """The capital needed not to be ruined. Its tail at a level is that capital's chance of ruin.

    Each law is a number, a `scipy.stats` law, an array of equally likely values, or a mapping as
    in a model file. Two arrays are paired row by row.

    Parameters
    ----------
    returns, log_returns : law
        The simple return of a period, as a fraction, or its log return. Give exactly one.
    outflow : law
        A period's spending, or its claims less premiums.
    states, transition, start : optional
        Regimes, as for `perpetuity`. The transition runs in calendar time.
    horizon : int, law or mapping, optional
        The number of periods: a whole number, a law on whole numbers, or
        ``{"life_table": file, "column": "qx", "age": 65}``. By default it is for ever.
    terminal : float, optional
        With a horizon, what must be left after the last period. By default 0.
    timing : {"end", "start"}
        Whether the outflow is paid after the period's return, or before it.

    Returns
    -------
    Model

    Raises
    ------
    PerpError
        If a law is not valid, or there is no horizon and ruin is certain.

    Examples
    --------
    >>> import perp
    >>> growth = {"law": "norm", "loc": 0.045, "scale": 0.12}
    >>> model = perp.ruin(log_returns=growth, outflow=1, horizon=30)
    >>> round(perp.tail_probability(model, 25).estimate, 4)
    0.1123
    """
    advance = in_advance(timing)
    periods = read_horizon(horizon, terminal, advance)
    laws = {"returns": returns, "log_returns": log_returns, "outflow": outflow}
    regimes = read_regimes(laws, lambda given: _step(given, advance), states, transition, start)
    name = "capital needed" + (f" for {periods.words('period')}" if periods else "")
    return Model(*regimes, Quantity(name), horizon=periods).require_convergence(
        "The mean log return must be positive; otherwise no capital outlasts a lasting outflow."
    )


def _step(given: dict[str, Any], advance: bool) -> Step:
    if ("returns" in given) == ("log_returns" in given):
        raise PerpError("give exactly one of `returns` and `log_returns`.")
    if "outflow" not in given:
        raise PerpError("the key 'outflow' is missing.")
    if "returns" in given:
        driver = read_law("returns", given["returns"])
        cause = (
            "A return at or below -100% leaves no capital. Write returns as fractions (0.05 or "
            "5%), or give the law of `log_returns`."
        )
        require_above("returns", driver, -1, True, cause)
        growth = Part("returns", driver, lambda r: 1 + r)
    else:
        driver = read_law("log_returns", given["log_returns"])
        frozen = driver.frozen if isinstance(driver, law.Continuous) else None
        growth = Part(
            "log_returns", driver, np.exp, frozen and families.of_log_discount(frozen, -1)
        )
    paid = read_law("outflow", given["outflow"])
    if isinstance(paid, law.OfDiscount):
        raise PerpError("expected a law, not a function.", "outflow")
    return make_step(growth, Part("outflow", paid), Part("floor", law.as_law(0)), advance)
