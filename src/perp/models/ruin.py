"""Ruin with invested capital: each period it earns a return and then pays the outflow.

Capital x ever falls below 0 exactly when x < D, for A = 1/(1 + return), B = outflow and floor 0.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from perp.errors import PerpError
from perp.laws import families, law
from perp.laws.spec import require_above
from perp.laws.step import Part, Step, make_step
from perp.laws.surviving import Surviving
from perp.models.horizon import read_horizon
from perp.models.model import Model, Quantity
from perp.models.origin import Laws, with_data
from perp.models.perpetuity import in_advance
from perp.models.regimes import read_regimes

# A law of simple returns may reach -100% this rarely, as a normal law does. At any higher chance,
# the answer would say more about that artefact than about the investment.
MAX_WIPEOUT = 1e-6
CAPITAL = "capital needed"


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
        The simple return of a period, as a fraction, or its log return. Give exactly one. A
        continuous law of simple returns may reach -100% with a chance under 1e-6.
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
    regimes = read_regimes(laws, states, transition, start)
    asked = Quantity(CAPITAL + (f" for {periods.words('period')}" if periods else ""))

    def build(laws: Laws) -> Model:
        steps = regimes.steps(laws, lambda given: _step(given, advance, periods is not None))
        notes = _wipeout_notes(laws, periods is not None)
        chain = (regimes.names, steps, regimes.transition, regimes.start)
        return Model(*chain, asked, horizon=periods, notes=notes).require_convergence(
            "The mean log return must be positive; otherwise no capital outlasts a lasting outflow."
        )

    return with_data(build, regimes.laws)


def is_ruin(model: Model) -> bool:
    return model.quantity.startswith(CAPITAL)


def _step(given: dict[str, law.Law], advance: bool, bounded: bool) -> Step:
    if ("returns" in given) == ("log_returns" in given):
        raise PerpError("give exactly one of `returns` and `log_returns`.")
    if "outflow" not in given:
        raise PerpError("the key 'outflow' is missing.")
    if "returns" in given:
        growth = _simple_growth(given["returns"], bounded)
    else:
        driver = given["log_returns"]
        frozen = driver.frozen if isinstance(driver, law.Continuous) else None
        growth = Part(
            "log_returns", driver, np.exp, frozen and families.of_log_discount(frozen, -1)
        )
    if isinstance(given["outflow"], law.OfDiscount):
        raise PerpError("expected a law, not a function.", "outflow")
    paid, floor = Part("outflow", given["outflow"]), Part("floor", law.as_law(0))
    return make_step(growth, paid, floor, advance)


def _surviving(returns: law.Law | None) -> Surviving | None:
    """For a continuous law that reaches below -100%."""
    if isinstance(returns, law.Continuous) and returns.frozen.support()[0] < -1:
        return Surviving(returns.frozen) if returns.frozen.cdf(-1) < MAX_WIPEOUT else None
    return None


def _simple_growth(returns: law.Law, bounded: bool) -> Part:
    if (growth := _surviving(returns)) is not None:
        # Over an endless future a wipe-out is certain, so only a horizon can count it.
        return Part("returns", law.Continuous(growth), wipeout=growth.wipeout * bounded)
    advice = "Write returns as fractions (0.05 or 5%), or add `unit: percent` to data in percents."
    if isinstance(returns, law.Continuous):
        advice = (
            f"That chance must be under {MAX_WIPEOUT:g}. Write returns as fractions (0.05 or 5%), "
            "or give the law of `log_returns`."
        )
    cause = f"A return at or below -100% leaves no capital. {advice}"
    require_above("returns", returns, -1, True, cause)
    return Part("returns", returns, lambda r: 1 + r)


def _wipeout_notes(laws: Laws, bounded: bool) -> tuple[str, ...]:
    chances = [growth.wipeout for given in laws if (growth := _surviving(given.get("returns")))]
    if not chances:
        return ()
    chance = f"{max(chances):.2g}" if max(chances) > 1e-300 else "under 1e-300"
    return (
        f"A return of -100% or worse has a chance of {chance} a period, and "
        f"{'counts as ruin' if bounded else 'is left out'}. Returns near it set the very far tail; "
        "`log_returns` avoids that.",
    )
