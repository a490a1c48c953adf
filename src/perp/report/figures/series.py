"""Lines of cells, one for each method, with hollow markers where a cell is not reliable."""

from __future__ import annotations

import pandas as pd
from matplotlib.axes import Axes

from perp.report.data import label
from perp.report.figures.style import look, nothing


def by_method(axes: Axes, cells: pd.DataFrame, x: pd.Series, y: pd.Series, name: str) -> None:
    """`y`, which is called `name`, on a log scale."""
    cells = cells.assign(x=x, y=y)
    cells = cells[cells["y"] > 0].sort_values("x")
    if cells.empty:
        nothing(axes, "no cell was sampled")
        return
    for method, part in cells.groupby("method"):
        axes.plot(part["x"], part["y"], label=label(method), **look(method))
        hollow(axes, part, method)
    axes.set(yscale="log", ylabel=name)


def hollow(axes: Axes, part: pd.DataFrame, method: str) -> None:
    """Mark those of the points `x`, `y` that are not `reliable`."""
    doubtful = part[~part["reliable"]]
    if len(doubtful):
        axes.plot(
            doubtful["x"],
            doubtful["y"],
            **look(method, line=False),
            mfc="white",
            zorder=4,
        )
        axes.plot([], [], "o", color="black", mfc="white", mew=0.6, label="hollow: not reliable")
