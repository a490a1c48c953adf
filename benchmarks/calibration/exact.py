"""Laws known in closed form, evaluated to 40 digits, so that no cancellation reaches a float."""

from __future__ import annotations

import math
import struct
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate, count
from typing import Any

import mpmath

mp = mpmath.mp.clone()
mp.dps = 40
Real = Any  # one of mpmath's numbers, or a float
HALF = mp.mpf(1) / 2
LARGEST = 1e300  # a truth above this, or below its reciprocal, is beyond floating point
SAME_ATOM = 1e-13  # a level this near an atom, relatively, is that atom written in decimals


@dataclass(frozen=True)
class Law:
    """What is known of a quantity X. None stands for not known."""

    tail: Callable[[Real], Real] | None = None  # P(X > x)
    excess: Callable[[Real], Real] | None = None  # E(X − x)⁺
    index: Real | None = math.inf
    constant: Real | None = None  # the limit of x**index · P(X > x)

    def scaled(self, scale: Real, shift: Real = 0) -> Law:
        """The law of shift + scale·X, for a positive scale."""
        tail, excess, scale = self.tail, self.excess, mp.mpf(scale)
        return Law(
            None if tail is None else lambda x: tail((mp.mpf(x) - shift) / scale),
            None if excess is None else lambda x: scale * excess((mp.mpf(x) - shift) / scale),
            self.index,
            self.constant and self.constant * scale**self.index,
        )

    def quantile(self, probability: Real) -> float:
        """The least float exceeded with at most this probability, by bisecting the floats."""
        assert self.tail is not None
        if self.tail(mp.mpf(LARGEST)) > probability:
            return math.inf
        if self.tail(mp.mpf(-LARGEST)) <= probability:
            return -math.inf
        (high,) = struct.unpack("q", struct.pack("d", LARGEST))
        low = -high
        while high - low > 1:
            middle = (low + high) // 2
            if self.tail(mp.mpf(_nth_float(middle))) > probability:
                low = middle
            else:
                high = middle
        return _nth_float(high)


def _nth_float(rank: int) -> float:
    return math.copysign(struct.unpack("d", struct.pack("q", abs(rank)))[0], rank)


def mixed(weights: Sequence[Real], laws: Sequence[Any]) -> Law:
    """One of the laws, chosen with these weights. The constant is not worked out."""
    pairs = list(zip(weights, laws, strict=True))
    return Law(
        lambda x: mp.fsum(weight * law.tail(x) for weight, law in pairs),
        lambda x: mp.fsum(weight * law.excess(x) for weight, law in pairs),
        min(law.index for law in laws),
    )


def positive(
    tail: Callable[[Real], Real],
    mean_above: Callable[[Real], Real],
    index: Real = math.inf,
    constant: Real | None = None,
) -> Law:
    """A law on x > 0, from P(X > x) and E[X; X > x]. The latter must hold at 0 too."""

    def whole_tail(x: Real) -> Real:
        return tail(mp.mpf(x)) if x > 0 else mp.one

    def excess(x: Real) -> Real:
        return mean_above(mp.mpf(max(x, 0))) - x * whole_tail(x) if index > 1 else mp.inf

    return Law(whole_tail, excess, index, constant)


def symmetric(size: Any) -> Law:
    """A random sign times a variable of the law `size`."""
    return Law(
        lambda x: size.tail(x) / 2 if x >= 0 else 1 - size.tail(-x) / 2,
        lambda x: size.excess(abs(x)) / 2 - min(x, 0),
        size.index,
        size.constant and size.constant / 2,
    )


def atoms(values: Sequence[Real], weights: Sequence[Real]) -> Law:
    """A discrete law, with its values in increasing order."""
    beyond = [*reversed(list(accumulate(reversed(weights)))), mp.zero]

    def passed(x: Real) -> int:
        return bisect_right(values, x + SAME_ATOM * abs(x))

    def excess(x: Real) -> Real:
        return mp.fdot(weights[passed(x) :], [value - x for value in values[passed(x) :]])

    return Law(lambda x: beyond[passed(x)] if passed(x) else mp.one, excess)


def beta_below(a: Real, b: Real, odds: Real) -> Real:
    """P(X ≤ x) for X ~ Beta(a, b), given x/(1 − x), which keeps both ends accurate.

    This is the continued fraction DLMF 8.17.22: mpmath's own series is slow at large shapes.
    """
    if odds == 0:
        return mp.zero
    if odds > (a + 1) / (b + 1):
        return 1 - beta_below(b, a, 1 / odds)
    x = odds / (1 + odds)
    value, upper, lower = mp.one, mp.one, mp.zero
    for m in count():
        odd = -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1))
        even = (m + 1) * (b - m - 1) * x / ((a + 2 * m + 1) * (a + 2 * m + 2))
        before = value
        for term in (odd, even):
            upper, lower = 1 + term / upper, 1 / (1 + term * lower)
            value *= upper * lower
        if abs(value / before - 1) < 1e-25:
            break
    return x**a / (1 + odds) ** b / (a * mp.beta(a, b) * value)


def beta_prime(a: Real, b: Real) -> Law:
    """Gamma(a) over an independent Gamma(b)."""
    a, b = mp.mpf(a), mp.mpf(b)
    return positive(
        lambda x: beta_below(b, a, 1 / x),
        lambda x: a / (b - 1) * (beta_below(b - 1, a + 1, 1 / x) if x else 1),
        b,
        1 / (b * mp.beta(a, b)),
    )


def minus_beta_prime(a: Real, b: Real) -> Law:
    a, b = mp.mpf(a), mp.mpf(b)

    def tail(x: Real) -> Real:
        return beta_below(a, b, mp.mpf(max(-x, 0)))

    def excess(x: Real) -> Real:
        return -x * tail(x) - a / (b - 1) * beta_below(a + 1, b - 1, mp.mpf(max(-x, 0)))

    return Law(tail, excess if b > 1 else None)


def beta(a: Real, b: Real) -> Law:
    a, b = mp.mpf(a), mp.mpf(b)

    def above(a: Real, x: Real) -> Real:
        return beta_below(b, a, max(1 - x, 0) / x) if x else mp.one

    return positive(lambda x: above(a, x), lambda x: a / (a + b) * above(a + 1, x))


def gamma_below(a: Real, x: Real) -> Real:
    """P(Gamma(a) ≤ x)."""
    if x > a + 1:
        return 1 - gamma_above(a, x)
    return x**a * mp.exp(-x) / mp.gamma(a + 1) * mp.hyp1f1(1, a + 1, x, maxterms=10**6)


def gamma_above(a: Real, x: Real) -> Real:
    """P(Gamma(a) > x), by Legendre's continued fraction: mpmath's own fails at large shapes."""
    if x <= a + 1:
        return 1 - gamma_below(a, x)
    value = upper = x + 1 - a
    lower = mp.zero
    for m in count(1):
        term, base = m * (a - m), x + 2 * m + 1 - a
        upper, lower = base + term / upper, 1 / (base + term * lower)
        value *= upper * lower
        if abs(upper * lower - 1) < 1e-25:
            break
    return x**a * mp.exp(-x) / mp.gamma(a) / value


def gamma(a: Real) -> Law:
    a = mp.mpf(a)
    return positive(lambda x: gamma_above(a, x), lambda x: a * gamma_above(a + 1, x))


def pareto(index: Real) -> Law:
    """P(X > x) = x**−index above 1."""
    index = mp.mpf(index)
    return positive(
        lambda x: max(x, 1) ** -index,
        lambda x: index / (index - 1) * max(x, 1) ** (1 - index),
        index,
        mp.one,
    )


def normal_above(x: Real) -> Real:
    # mpmath overflows on the huge levels that a bisection tries; the tail there is 0 or 1 anyway.
    return mp.ncdf(-max(min(x, 1e6), -1e6))


def lognormal(sigma: Real) -> Law:
    sigma = mp.mpf(sigma)
    return positive(
        lambda x: normal_above(mp.log(x) / sigma),
        lambda x: mp.exp(sigma**2 / 2) * normal_above(mp.log(x) / sigma - sigma),
    )


def student(df: Real) -> Law:
    df = mp.mpf(df)
    norm = mp.beta(HALF, df / 2)
    size = positive(
        lambda x: beta_below(df / 2, HALF, df / x**2),
        lambda x: 2 * mp.sqrt(df) / (df - 1) / norm * (1 + x**2 / df) ** ((1 - df) / 2),
        df,
        2 * df ** (df / 2 - 1) / norm,
    )
    return symmetric(size)


ZERO = atoms([mp.zero], [mp.one])
NORMAL = Law(normal_above, lambda x: mp.npdf(x) - x * normal_above(x))
EXPONENTIAL = positive(lambda x: mp.exp(-x), lambda x: (1 + x) * mp.exp(-x))
MINUS_EXPONENTIAL = Law(lambda x: -mp.expm1(min(x, 0)), lambda x: mp.expm1(min(x, 0)) - min(x, 0))
LAPLACE = symmetric(EXPONENTIAL)


def root(function: Callable[[Real], Real], low: Real, high: Real) -> Real:
    """Where a function turns from negative to positive, by bisection to 30 digits of the range."""
    low, high = mp.mpf(low), mp.mpf(high)
    for _ in range(100):
        middle = (low + high) / 2
        low, high = (middle, high) if function(middle) < 0 else (low, middle)
    return high
