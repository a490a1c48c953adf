"""The joint law of one step's discount A, reward B and floor C, as independent draws in turn."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from perp.arrays import Floats, Frozen
from perp.errors import PerpError, within
from perp.laws.draw import FLOOR, GROWTH, LARGEST, NEUTRAL, REWARD, Draw
from perp.laws.families import Family
from perp.laws.law import Continuous, Discrete, Law, OfDiscount
from perp.laws.tabulate import DEEP, SHALLOW, tabulate
from perp.laws.tails import quietly


@dataclass(frozen=True)
class Part:
    """One column of a step: a law, the map from its values to the column, and its key."""

    key: str
    law: Law
    transform: Callable[[Floats], Floats] = np.asarray
    family: Family | None = None


@dataclass(frozen=True, eq=False)
class Step:
    """The first draw holds the discount. The reward precedes the floor."""

    groups: list[dict[int, Part]]
    _tilts: dict[float, tuple[Draw, ...]] = field(default_factory=dict, repr=False)

    @cached_property
    def draws(self) -> tuple[Draw, ...]:
        return tuple(_draw(parts) for parts in self.groups)

    @property
    def _family(self) -> Family | None:
        return self.groups[0][GROWTH].family

    def log_moment(self, power: float) -> tuple[float, float]:
        """χ(s) = log E[A**s; A > 0] and its derivative, at s = `power`."""
        if self._family is None or power >= self.draws[0].discount_limit:
            return self.draws[0].log_moment(power)
        return float(self._family.log_moment(power)), float(self._family.slope(power))

    def tilted(self, power: float) -> tuple[Draw, ...]:
        """The draws under the law reweighted by A**power."""
        if power not in self._tilts:
            first = self.draws[0]
            if self._family is not None:
                first = _continuous(self.groups[0], self._family.tilted(power), SHALLOW)
            elif np.isfinite(first.bounds[GROWTH, 0]):
                first = first.tilted(power)
            self._tilts[power] = (first, *self.draws[1:])
        return self._tilts[power]

    @cached_property
    def mean_log_discount(self) -> float:
        weights, columns = self.draws[0].nodes
        return -np.inf if np.isinf(columns[GROWTH, weights > 0]).any() else self.log_moment(0)[1]

    @cached_property
    def vanishing(self) -> float:
        """The chance that A is 0."""
        weights, columns = self.draws[0].nodes
        return float(weights[columns[GROWTH] >= LARGEST].sum())

    @cached_property
    def bounds(self) -> Floats:
        """The least and greatest growth, reward and floor."""
        each = np.array([draw.bounds for draw in self.draws])
        return np.stack([each[0, GROWTH], each[:, REWARD].sum(0), each[:, FLOOR].max(0)])

    @cached_property
    def typical_reward(self) -> float:
        """The geometric mean of |B| + C⁺ where that is not 0, summed over the draws."""
        total = 0.0
        for draw in self.draws:
            weights, columns = draw.nodes
            size = np.abs(columns[REWARD]) + np.maximum(columns[FLOOR], 0)
            if weights[size > 0].sum() > 0:
                total += np.exp(np.average(np.log(size[size > 0]), weights=weights[size > 0]))
        return float(total)


def make_step(growth: Part, reward: Part, floor: Part | None = None) -> Step:
    """Gather the columns that are drawn together, and tabulate each draw."""
    if isinstance(growth.law, OfDiscount):
        raise PerpError("expected a law, not a function.", growth.key)
    groups = [{GROWTH: growth}]
    for column, part in ((REWARD, reward), (FLOOR, floor)):
        if part is None:
            continue
        if isinstance(part.law, Discrete) and part.law.constant:
            groups[-1][column] = part
            continue
        tied = [group for group in groups if any(_tied(part, other) for other in group.items())]
        if not tied:
            groups.append({column: part})
        elif tied[0] is groups[-1]:
            groups[-1][column] = part
        else:
            raise PerpError(
                "a floor that is drawn with the discount needs a reward that is constant or "
                "drawn with it too.",
                part.key,
            )
    step = Step(groups)
    _ = step.draws  # tabulate now, so that a bad law is reported with its key
    return step


def _tied(part: Part, other: tuple[int, Part]) -> bool:
    law, (column, earlier) = part.law, (other[0], other[1].law)
    if isinstance(law, OfDiscount):
        return column == GROWTH
    if not (isinstance(law, Discrete) and isinstance(earlier, Discrete)):
        return False
    if law.table is None or law.table != earlier.table or earlier.values.size == 1:
        return False
    if law.values.size != earlier.values.size:
        raise PerpError(
            f"arrays are paired row by row, but this one has {law.values.size} values and "
            f"{other[1].key} has {earlier.values.size}. For independent draws give "
            "{'values': array}.",
            part.key,
        )
    return True


def _columns(parts: dict[int, Part], driver: Floats) -> Floats:
    """All three columns, given values of the group's first law."""
    columns = np.empty((3, *driver.shape))
    for column in (GROWTH, REWARD, FLOOR):
        part = parts.get(column)
        if part is None:
            columns[column] = NEUTRAL[column]
        elif isinstance(part.law, Continuous):
            columns[column] = part.transform(driver)
        elif isinstance(part.law, OfDiscount):
            columns[column] = part.law.function(1 / columns[GROWTH])
        else:
            columns[column] = part.transform(part.law.values[: 1 if part.law.constant else None])
    return columns


def _continuous(parts: dict[int, Part], law: Frozen, depth: float) -> Draw:
    return tabulate(law, lambda driver: _columns(parts, driver), depth)


def _draw(parts: dict[int, Part]) -> Draw:
    lead = next(iter(parts.values()))
    with within(lead.key):
        if isinstance(lead.law, Continuous):
            return _continuous(parts, lead.law.frozen, DEEP)
    assert isinstance(lead.law, Discrete)
    with quietly():
        columns = _columns(parts, lead.law.values)
    for column, part in parts.items():
        if column != GROWTH and not np.isfinite(columns[column]).all():
            raise PerpError("the function gives values that are not finite.", part.key)
    if columns[GROWTH].min() <= 0:
        raise PerpError("a discount is too large to hold in floating point.", lead.key)
    return Draw.atoms(lead.law.probabilities, columns)
