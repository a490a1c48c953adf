"""The approach to the power law of Theorem 1."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from perp.report.data import Results, label
from perp.report.figures.style import DELTA, GREY, legend, look, nothing

TITLE = "Approach to the power law"
CAPTION = (
    "φ(Δ) over Δ to the power of the tail index, which by Theorem 1 tends to a constant as Δ "
    "falls. The points are the most precise reliable estimates."
)


def is_blank(results: Results) -> bool:
    return not 0 < results.curve["tail_index"].iloc[0] < np.inf


def draw(figure: Figure, results: Results) -> None:
    cells, curve = results.cells, results.curve
    axes = figure.subplots()
    index, constant = curve.iloc[0][["tail_index", "tail_constant"]]
    if is_blank(results):
        nothing(axes, "no power tail")
        return

    def scaled(values: pd.Series, deltas: pd.Series) -> pd.Series:
        with np.errstate(all="ignore"):
            return np.exp(np.log(values) - index * np.log(deltas))

    if curve["truth"].gt(0).any():
        axes.plot(
            curve["delta"], scaled(curve["truth"], curve["delta"]), color="black", label="truth"
        )
    if np.isfinite(constant):
        axes.axhline(constant, color=GREY, linestyle=":", label=f"limit {constant:.5g}")
    # The most precise method shows the curve best.
    trusted = cells[cells["reliable"] & cells["estimate"].gt(0)]
    best = trusted.loc[
        (trusted["std_error"] / trusted["estimate"]).groupby(trusted["delta"]).idxmin()
    ]
    for method, part in best.groupby("method"):
        y, error = (scaled(part[column], part["delta"]) for column in ("estimate", "std_error"))
        axes.errorbar(
            part["delta"],
            y,
            1.96 * error,
            label=label(method),
            **look(method, line=False),
        )
    axes.set(xscale="log", xlabel=DELTA, ylabel=rf"$\phi(\Delta)\,/\,\Delta^{{{index:.4g}}}$")
    legend(figure, axes, columns=3)
