"""The length of a path, against log(1/Δ)."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from perp.report.data import Results
from perp.report.figures.series import by_method

TITLE = "Length of a path"
CAPTION = (
    "The mean number of steps in a replicate. Proposition 2 bounds that of the state-dependent "
    "sampler by a power of log(1/Δ)."
)


def is_blank(results: Results) -> bool:
    return not results.cells["samples"].any()


def draw(figure: Figure, results: Results) -> None:
    cells = results.cells
    axes = figure.subplots(subplot_kw={"xlabel": r"$\log(1/\Delta)$"})
    by_method(axes, cells, -np.log(cells["delta"]), cells["steps"], "steps per replicate")
