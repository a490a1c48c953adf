"""Laws that depend on the state of a finite Markov chain: `states`, `transition` and `start`."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from perp.arrays import Floats
from perp.errors import PerpError, unknown, within
from perp.laws import law
from perp.laws.step import Step
from perp.models.chain import stationary_law
from perp.reading import values

MAX_STATES = 256


class Regimes(NamedTuple):
    """`steps[y]` applies on entering state y. A `start` of None stands for the stationary law."""

    names: tuple[str, ...]
    steps: tuple[Step, ...]
    transition: Floats
    start: int | None


def read_regimes(
    laws: dict[str, Any],
    make_step: Callable[[dict[str, Any]], Step],
    states: object,
    transition: object,
    start: object,
    forward: bool = False,
) -> Regimes:
    """`laws` has each key that a state may give, with the law for all states or None.

    With `forward`, the transition runs against the order of the terms, and is reversed.
    """
    shared = {key: value for key, value in laws.items() if value is not None}
    if states is None:
        if transition is not None or start is not None:
            raise PerpError("needs `states`.", "start" if transition is None else "transition")
        return Regimes(("all",), (make_step(shared),), np.ones((1, 1)), 0)
    with within("states"):
        names, own_laws = _states(states, shared, list(laws))
    with within("transition"):
        matrix = _transition(transition, names)
    with within("start"):
        first = _start(start, names, forward)
    if forward:
        weights = stationary_law(matrix)
        matrix = matrix.T * weights / weights[:, None]
    steps = []
    for index, given in enumerate(own_laws):
        with within("states", index):
            steps.append(make_step(given))
    return Regimes(names, tuple(steps), matrix, first)


def _states(
    states: object, shared: dict[str, Any], keys: Sequence[str]
) -> tuple[tuple[str, ...], list[dict[str, Any]]]:
    if isinstance(states, str) or not isinstance(states, Sequence) or not states:
        raise PerpError(f"expected a list of states, each with its laws: {', '.join(keys)}.")
    if len(states) > MAX_STATES:
        raise PerpError(f"there are {len(states)} states, and the limit is {MAX_STATES}.")
    names: list[str] = []
    laws = []
    for index, state in enumerate(states):
        with within(index):
            given = values.keyed(state, ["name", *keys])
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
    from scipy.sparse.csgraph import connected_components  # slow to import, and seldom needed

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
