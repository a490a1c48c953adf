"""The coefficient of variation, against Δ."""

from __future__ import annotations

from matplotlib.figure import Figure

from perp.report.data import Results
from perp.report.figures.series import by_method
from perp.report.figures.style import DELTA

TITLE = "Coefficient of variation"
CAPTION = (
    "The standard deviation of a replicate over its mean. As Δ falls, it stays bounded for the "
    "state-independent sampler (Theorem 2), and grows like a power of log(1/Δ) for the "
    "state-dependent one (Theorem 3)."
)


def is_blank(results: Results) -> bool:
    return not results.cells["samples"].any()


def draw(figure: Figure, results: Results) -> None:
    cells = results.cells
    axes = figure.subplots(subplot_kw={"xscale": "log", "xlabel": DELTA})
    by_method(axes, cells, cells["delta"], cells["cv"], "coefficient of variation")
