"""Laws of the discount whose moments and tilts have closed forms. One line registers another."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from perp.arrays import Frozen


@dataclass(frozen=True)
class Family:
    """For A > 0: log E A**s, its derivative, and the underlying law reweighted by A**s."""

    log_moment: Callable[[float], float]
    slope: Callable[[float], float]
    tilted: Callable[[float], Frozen]


def parameters(law: Frozen) -> dict[str, float]:
    """A frozen law's parameters by name, however they were passed."""
    names = [*(law.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    return {"loc": 0.0, "scale": 1.0, **dict(zip(names, law.args, strict=False)), **law.kwds}


def _gamma_ratio(
    scale: float, shapes: list[tuple[float, int, int]], tilted: Callable[[float], Frozen]
) -> Family:
    """E A**s = scale**s * product of (Γ(shape + direction*s) / Γ(shape))**side."""
    return Family(
        lambda s: (
            s * np.log(scale)
            + sum(k * (special.gammaln(a + d * s) - special.gammaln(a)) for a, d, k in shapes)
        ),
        lambda s: np.log(scale) + sum(k * d * special.digamma(a + d * s) for a, d, k in shapes),
        tilted,
    )


def _gamma(a: float, scale: float) -> Family:
    return _gamma_ratio(scale, [(a, 1, 1)], lambda s: stats.gamma(a + s, scale=scale))


def _inverse_gamma(a: float, scale: float) -> Family:
    return _gamma_ratio(scale, [(a, -1, 1)], lambda s: stats.invgamma(a - s, scale=scale))


def _beta(a: float, b: float, scale: float) -> Family:
    shapes = [(a, 1, 1), (a + b, 1, -1)]
    return _gamma_ratio(scale, shapes, lambda s: stats.beta(a + s, b, scale=scale))


def _beta_prime(a: float, b: float, scale: float) -> Family:
    shapes = [(a, 1, 1), (b, -1, 1)]
    return _gamma_ratio(scale, shapes, lambda s: stats.betaprime(a + s, b - s, scale=scale))


def _gaussian(mean: float, sd: float, tilted: Callable[[float], Frozen]) -> Family:
    return Family(lambda s: s * mean + (s * sd) ** 2 / 2, lambda s: mean + s * sd**2, tilted)


def _lognormal(s: float, scale: float) -> Family:
    return _gaussian(np.log(scale), s, lambda t: stats.lognorm(s, scale=scale * np.exp(t * s**2)))


_OF_DISCOUNT: dict[str, Callable[..., Family]] = {
    "gamma": _gamma,
    "chi2": lambda df, scale: _gamma(df / 2, 2 * scale),
    "expon": lambda scale: _gamma(1, scale),
    "invgamma": _inverse_gamma,
    "beta": _beta,
    "uniform": lambda scale: _beta(1, 1, scale),
    "betaprime": _beta_prime,
    "lognorm": _lognormal,
}


def _is_scipys(law: Frozen) -> bool:
    return type(law.dist) is type(getattr(stats, law.dist.name, None))


def of_discount(law: Frozen) -> Family | None:
    """The closed form when A itself follows `law`."""
    given = parameters(law)
    if given.pop("loc") != 0 or law.dist.name not in _OF_DISCOUNT or not _is_scipys(law):
        return None
    return _OF_DISCOUNT[law.dist.name](**given)


def of_log_discount(law: Frozen, sign: float = 1.0) -> Family | None:
    """The closed form when `sign` * log A follows `law`."""
    if law.dist.name != "norm" or not _is_scipys(law):
        return None
    given = parameters(law)
    mean, sd = given["loc"], given["scale"]
    return _gaussian(sign * mean, sd, lambda s: stats.norm(mean + sign * s * sd**2, sd))
