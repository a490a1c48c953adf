"""Differences of log Γ that keep their digits.

log Γ(a + s) - log Γ(a) is about s·log a, but each term is about a·log a, so subtracting them loses
a/s times the rounding error. Stirling's series gives the difference directly. The leading s·log a
is left to the caller, where several such terms may cancel exactly.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

# Stirling's series is Σ c/x**(2k + 1). From _LARGE on, these terms give it to 1e-18.
_STIRLING = (
    1 / 12,
    -1 / 360,
    1 / 1260,
    -1 / 1680,
    1 / 1188,
    -691 / 360360,
    1 / 156,
    -3617 / 122400,
)
_LARGE = 10.0
_REMAINDER = [(k - 1) / math.factorial(k) for k in range(2, 18)]  # of (x - 1)·exp(x) + 1, over x²


def _polynomial(coefficients: Sequence[float], x: float) -> float:
    total = 0.0
    for coefficient in reversed(coefficients):
        total = total * x + coefficient
    return total


def _log_growth(a: float, s: float) -> float:
    """log((a + s)/a)."""
    return math.log1p(s / a) if s > -a / 2 else math.log((a + s) / a)


def _steps_to_large(x: float) -> int:
    return max(math.ceil(_LARGE - x), 0)


def excess(a: float, s: float) -> float:
    """log Γ(a + s) - log Γ(a) - s·log a."""
    if a + s <= 0:
        return math.inf
    # Γ(x + 1) = x·Γ(x) moves both arguments up to where the series holds.
    steps = _steps_to_large(min(a, a + s))
    terms = [s * math.log1p(steps / a), *[-_log_growth(a + j, s) for j in range(steps)]]
    a += steps
    log = _log_growth(a, s)
    if abs(log) < 0.5:  # (a + s)·log - s as a series in log, which does not cancel
        terms.append(a * log * log * _polynomial(_REMAINDER, log))
    else:
        terms += [(a + s) * log, -s]
    terms += [
        c * a ** -(2 * k + 1) * math.expm1(-(2 * k + 1) * log)
        if log > -1
        else c * ((a + s) ** -(2 * k + 1) - a ** -(2 * k + 1))
        for k, c in enumerate(_STIRLING)
    ]
    return math.fsum([*terms, -log / 2])


def excess_slope(a: float, s: float) -> float:
    """The derivative of `excess` in s: ψ(a + s) - log a."""
    if a + s <= 0:
        return -math.inf
    steps = _steps_to_large(a + s)
    x = a + s + steps
    log = math.log(x / a) if steps else _log_growth(a, s)
    series = [-(2 * k + 1) * c * x ** -(2 * k + 2) for k, c in enumerate(_STIRLING)]
    return math.fsum([log, -0.5 / x, *series, *(-1 / (a + s + j) for j in range(steps))])
