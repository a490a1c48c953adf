"""The methods by name, with their titles and looks. Naming one imports none of its code.

To add a sampler, write `samplers/<name>.py` with a subclass of `Sampler` whose `method` is that
name, and give it a line in `SAMPLERS`.
"""

from __future__ import annotations

from typing import NamedTuple


class Method(NamedTuple):
    """How a method is shown: a table's title, and Matplotlib's colour, marker and line style."""

    title: str
    colour: str = "#56B4E9"
    marker: str = "*"
    dashes: str | tuple[int, tuple[int, ...]] = "-"


# The colours are Okabe and Ito's; markers and dashes tell the methods apart in grey.
SAMPLERS = {
    "crude": Method("Crude Monte Carlo", "#666666", "s", ":"),
    "naive": Method("Naive Tilting", "#CC79A7", "v", (0, (3, 1, 1, 1, 1, 1))),
    "state_independent": Method("State-Independent Sampler", "#0072B2", "o", "--"),
    "state_dependent": Method("State-Dependent Sampler", "#D55E00", "^", "-."),
    "mixture": Method("Mixture Sampler", "#009E73", "D", "-"),
    "regenerative": Method("Regenerative Sampler", "#E69F00", "P", (0, (5, 1))),
}
METHODS = {
    "auto": Method("Solver or Mixture Sampler", "black", "X"),
    "solver": Method("Solver", "black", "X"),
    **SAMPLERS,
}
