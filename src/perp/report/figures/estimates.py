"""Each method's estimates, against the truth."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from perp.report.data import Results, label
from perp.report.figures.series import hollow
from perp.report.figures.style import DELTA, look, reshape

TITLE = "Estimates"
CAPTION = (
    "φ(Δ) by each method, with 95% intervals and, where the solver gives the truth, the same over "
    "the truth. Methods are set slightly apart along Δ."
)


def draw(figure: Figure, results: Results) -> None:
    cells, curve = results.cells, results.curve
    reshape(figure, 1.15)
    known = cells["truth"].gt(0).any()
    panels = figure.subplots(
        1 + known, 1, sharex=True, squeeze=False, height_ratios=[3, 2][: 1 + known]
    )[:, 0]
    top, methods = panels[0], sorted(cells["method"].unique())
    inside = curve[
        curve["delta"].between(cells["delta"].min() / 1.6, cells["delta"].max() * 1.6)
        & curve["truth"].gt(0)
    ]
    if len(inside):
        top.plot(inside["delta"], inside["truth"], color="black", linewidth=0.6, label="truth")
    # Methods stand a little apart, or they would hide one another.
    apart = 0.02 * max(np.ptp(np.log(cells["delta"])), 0.5)
    for index, method in enumerate(methods):
        part = cells[cells["method"] == method]
        part = part.assign(x=part["delta"] * np.exp(apart * (index - (len(methods) - 1) / 2)))
        hit, missed = (
            part[part["estimate"] > 0],
            part[part["estimate"].eq(0) & part["ci_high"].between(0, 1, "neither")],
        )
        for axes, unit in zip(panels, (1.0, hit["truth"]), strict=False):
            shown = hit.assign(y=hit["estimate"] / unit)
            reach = [
                (hit["estimate"] - hit["ci_low"]) / unit,
                (hit["ci_high"] - hit["estimate"]) / unit,
            ]
            axes.errorbar(
                shown["x"],
                shown["y"],
                np.maximum(reach, 0),
                elinewidth=0.8,
                label=label(method),
                **look(method, line=False),
            )
            hollow(axes, shown, method)
        if len(missed):
            top.plot(
                missed["x"],
                missed["ci_high"],
                "1",
                color=look(method)["color"],
                ms=7,
                label="no hit: upper bound",
            )
    top.set(xscale="log", ylabel=r"$\phi(\Delta)$")
    if cells["estimate"].gt(0).any():
        top.set_yscale("log")
    if known:
        panels[1].axhline(1, color="black", linewidth=0.6, zorder=0)
        low, high = panels[1].get_ylim()
        panels[1].set(ylabel="over the truth", ylim=(max(low, 0), min(high, 3)))
    panels[-1].set_xlabel(DELTA)
