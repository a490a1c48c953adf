"""One model's figures. Each is a function of its cells and its true curve, listed in FIGURES."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from perp.report import data
from perp.report.figures.style import GREY, Style, drawing, legend, literal, look, nothing

DELTA = r"$\Delta$"


def _series(axes: Axes, cells: pd.DataFrame, x: pd.Series, y: pd.Series, label: str) -> None:
    """A line for each method, with hollow markers where a cell is not reliable."""
    cells = cells.assign(x=x, y=y)
    cells = cells[cells["y"] > 0].sort_values("x")
    if cells.empty:
        return nothing(axes, "no cell was sampled")
    for method, part in cells.groupby("method"):
        axes.plot(part["x"], part["y"], label=data.label(method), **look(method))
        _hollow(axes, part, method)
    axes.set(yscale="log", ylabel=label)
    return None


def _hollow(axes: Axes, part: pd.DataFrame, method: str) -> None:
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


def estimates(figure: Figure, cells: pd.DataFrame, curve: pd.DataFrame) -> None:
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
                label=data.label(method),
                **look(method, line=False),
            )
            _hollow(axes, shown, method)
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


def cv(figure: Figure, cells: pd.DataFrame, curve: pd.DataFrame) -> None:
    axes = figure.subplots(subplot_kw={"xscale": "log", "xlabel": DELTA})
    _series(axes, cells, cells["delta"], cells["cv"], "coefficient of variation")


def cost(figure: Figure, cells: pd.DataFrame, curve: pd.DataFrame) -> None:
    axes = figure.subplots(subplot_kw={"xscale": "log", "xlabel": DELTA})
    seconds = 1e4 * cells["cv"] ** 2 * cells["seconds"] / cells["samples"]
    _series(axes, cells, cells["delta"], seconds, "seconds to 1% error")


def steps(figure: Figure, cells: pd.DataFrame, curve: pd.DataFrame) -> None:
    axes = figure.subplots(subplot_kw={"xlabel": r"$\log(1/\Delta)$"})
    _series(axes, cells, -np.log(cells["delta"]), cells["steps"], "steps per replicate")


def asymptote(figure: Figure, cells: pd.DataFrame, curve: pd.DataFrame) -> None:
    axes = figure.subplots()
    index, constant = curve.iloc[0][["tail_index", "tail_constant"]]
    if not 0 < index < np.inf:
        return nothing(axes, "no power tail")

    def scaled(values: pd.Series, deltas: pd.Series) -> pd.Series:
        with np.errstate(all="ignore"):
            return np.exp(np.log(values) - index * np.log(deltas))

    if curve["truth"].gt(0).any():
        axes.plot(
            curve["delta"], scaled(curve["truth"], curve["delta"]), color="black", label="truth"
        )
    if np.isfinite(constant):
        axes.axhline(constant, color=GREY, linestyle=":", label=rf"$c_*$ = {constant:.5g}")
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
            label=data.label(method),
            **look(method, line=False),
        )
    axes.set(xscale="log", xlabel=DELTA, ylabel=r"$\phi(\Delta)\,/\,\Delta^{\theta_*}$")
    return None


FIGURES: dict[str, Callable[[Figure, pd.DataFrame, pd.DataFrame], None]] = {
    function.__name__: function for function in (estimates, cv, cost, steps, asymptote)
}


def draw_model(
    model: str, cells: str, truth: str, curve: str, paths: Sequence[str], style: Style
) -> None:
    """`model` is a slug. Each figure goes to those paths that start with its name."""
    truths = data.read(truth, model)
    joined = data.read(cells, model).merge(
        truths.loc[truths["start"] == "", ["delta", "truth"]], "left", "delta"
    )
    for name, function in FIGURES.items():
        mine = [path for path in paths if Path(path).stem == f"{name}_{model}"]
        with drawing(mine, style, 1.15 if name == "estimates" else 0.85) as figure:
            function(figure, joined, data.read(curve, model))
            figure.axes[0].set_title(literal(joined["model"].iloc[0]))
            legend(figure, figure.axes[0], columns=3 if name == "asymptote" else 2)
