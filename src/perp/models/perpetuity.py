"""The perpetuity D = A(B + max(D', C)), with laws that may depend on a finite Markov chain."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from perp.arrays import Floats
from perp.errors import PerpError, unknown, within
from perp.laws import families, law
from perp.laws.spec import read_law, require_above
from perp.laws.step import Part, Step, make_step
from perp.models.chain import stationary_law
from perp.models.model import Model, Quantity
from perp.reading import values

MAX_STATES = 256
_STEP_KEYS = ("discount", "log_discount", "reward", "floor")


def perpetuity(
    *,
    discount: object = None,
    log_discount: object = None,
    reward: object = None,
    floor: object = None,
    states: Sequence[Mapping[str, object]] | None = None,
    transition: object = None,
    start: object = None,
    time: str = "backward",
) -> Model:
    """D = A₁(B₁ + A₂(B₂ + …)), with `discount` A, `reward` B and an optional `floor` C.

    Each law is a number, a frozen `scipy.stats` law, an array, or a mapping as in a model file.
    `reward` and `floor` may be functions of the discount. With `states`, each state gives its
    own laws, which apply on entering it; laws given outside `states` apply to all of them.
    """
    shared = dict(zip(_STEP_KEYS, (discount, log_discount, reward, floor), strict=True))
    shared = {key: value for key, value in shared.items() if value is not None}
    with within("time"):
        forward = values.choice("direction", time, ["backward", "forward"]) == "forward"
    asked = Quantity("stationary value V" if forward else "perpetuity D")
    if states is None:
        if transition is not None or start is not None:
            raise PerpError("needs `states`.", "start" if transition is None else "transition")
        model = Model(("all",), (_step(shared),), np.ones((1, 1)), 0, asked, forward)
    else:
        with within("states"):
            names, laws = _states(states, shared)
        with within("transition"):
            matrix = _transition(transition, names)
        with within("start"):
            first = _start(start, names, forward)
        if forward:
            weights = stationary_law(matrix)
            matrix = matrix.T * weights / weights[:, None]
        steps = []
        for index, given in enumerate(laws):
            with within("states", index):
                steps.append(_step(given))
        model = Model(names, tuple(steps), matrix, first, asked, forward)
    return model.require_convergence("It must be negative.")


def _step(given: dict[str, Any]) -> Step:
    if ("discount" in given) == ("log_discount" in given):
        raise PerpError("give exactly one of `discount` and `log_discount`.")
    if "reward" not in given:
        raise PerpError("the key 'reward' is missing.")
    key = "discount" if "discount" in given else "log_discount"
    driver = read_law(key, given[key])
    frozen = driver.frozen if isinstance(driver, law.Continuous) else None
    if key == "discount":
        advice = "A discount cannot be negative. If this is the law of its log, use `log_discount`."
        require_above(key, driver, 0, False, advice)
        growth = Part(key, driver, lambda a: 1 / np.abs(a), frozen and families.of_discount(frozen))
    else:
        growth = Part(
            key, driver, lambda y: np.exp(-y), frozen and families.of_log_discount(frozen)
        )
    rest = [
        Part(name, read_law(name, given[name])) for name in ("reward", "floor") if name in given
    ]
    return make_step(growth, *rest)


def _states(states: object, shared: dict[str, Any]) -> tuple[tuple[str, ...], list[dict[str, Any]]]:
    if isinstance(states, str) or not isinstance(states, Sequence) or not states:
        raise PerpError("expected a list of states, each with a discount and a reward.")
    if len(states) > MAX_STATES:
        raise PerpError(f"there are {len(states)} states, and the limit is {MAX_STATES}.")
    names: list[str] = []
    laws = []
    for index, state in enumerate(states):
        with within(index):
            given = values.keyed(state, ["name", *_STEP_KEYS])
            name = given.pop("name", index + 1)
            if not isinstance(name, str | int | float):
                raise PerpError("a name must be text.", "name")
            if values.folded(name) in [*map(values.folded, names), "stationary"]:
                raise PerpError(f"the name {name!r} is taken.", "name")
            for key in given.keys() & shared.keys():
                raise PerpError("is given both here and for all states.", key)
            names.append(str(name).strip())
            laws.append(shared | given)
    return tuple(names), laws


def _transition(rows: Any, names: tuple[str, ...]) -> Floats:
    size = len(names)
    if isinstance(rows, str | Mapping) or not isinstance(rows, Collection) or len(rows) != size:
        raise PerpError(f"expected {size} rows of {size} probabilities, one row for each state.")
    matrix = np.empty((size, size))
    for index, row in enumerate(rows):
        with within(index):
            entries = values.numbers(row)
            if len(entries) != size:
                raise PerpError(
                    f"this row has {len(entries)} entries, but there are {size} states."
                )
            if abs(sum(entries) - 1) > 1e-9:
                raise PerpError(
                    f"the row of state {names[index]!r} sums to {sum(entries):.10g}, not 1. "
                    "Fractions such as 1/3 are exact."
                )
            matrix[index] = law.probabilities(entries)
    count, label = connected_components(matrix > 0, connection="strong")
    if count > 1:
        # Some class is closed: nothing outside it can be reached from within.
        closed = next(c for c in range(count) if not matrix[label == c][:, label != c].any())
        inside, outside = names[np.argmax(label == closed)], names[np.argmax(label != closed)]
        raise PerpError(
            f"the chain is reducible: state {outside!r} cannot be reached from {inside!r}. "
            "Every state must lead to every other. To end the sum, use a discount of 0."
        )
    return matrix


def _start(start: object, names: tuple[str, ...], forward: bool) -> int | None:
    if start is None or values.folded(start) == "stationary":
        return None
    if forward:
        raise PerpError("with `time: forward` the process is stationary, so leave `start` out.")
    known = [values.folded(name) for name in names]
    if values.folded(start) not in known:
        raise PerpError(unknown("state", start, [*names, "stationary"]))
    return known.index(values.folded(start))
