"""Ruin with invested capital: each period it earns a return and then pays the outflow.

Capital x ever falls below 0 exactly when x < D, for A = 1/(1 + return), B = outflow and floor 0.
"""

from __future__ import annotations

import numpy as np

from perp.errors import PerpError
from perp.laws import families, law
from perp.laws.spec import read_law, require_above
from perp.laws.step import Part, make_step
from perp.models.model import Model, Quantity


def ruin(*, returns: object = None, log_returns: object = None, outflow: object) -> Model:
    """The capital needed never to be ruined; a level is an initial capital.

    Give simple `returns` per period, as fractions, or `log_returns`. `outflow` is spending, or
    claims less premiums. Two arrays are paired row by row.
    """
    if (returns is None) == (log_returns is None):
        raise PerpError("give exactly one of `returns` and `log_returns`.")
    if returns is not None:
        driver = read_law("returns", returns)
        cause = (
            "A return at or below -100% leaves no capital. Write returns as fractions (0.05 or "
            "5%), or give the law of `log_returns`."
        )
        require_above("returns", driver, -1, True, cause)
        growth = Part("returns", driver, lambda r: 1 + r)
    else:
        driver = read_law("log_returns", log_returns)
        frozen = driver.frozen if isinstance(driver, law.Continuous) else None
        growth = Part(
            "log_returns", driver, np.exp, frozen and families.of_log_discount(frozen, -1)
        )
    paid = read_law("outflow", outflow)
    if isinstance(paid, law.OfDiscount):
        raise PerpError("expected a law, not a function.", "outflow")
    step = make_step(growth, Part("outflow", paid), Part("floor", law.as_law(0)))
    model = Model(("all",), (step,), np.ones((1, 1)), 0, Quantity("capital needed"))
    return model.require_convergence(
        "The mean log return must be positive; otherwise no capital outlasts a lasting outflow."
    )
