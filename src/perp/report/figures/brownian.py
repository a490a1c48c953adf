"""The Brownian example: running means, running second moments, and the weights' tails."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from perp.report import data
from perp.report.figures.style import Style, drawing, legend, look


def draw_brownian(running: str, tails: str, paths: Sequence[str], style: Style) -> None:
    groups, weights = data.read(running).groupby(["sampler", "mu"], sort=False), data.read(tails)
    with drawing(paths, style, 0.8, span=2) as figure:
        panels = figure.subplots(3, len(groups), sharey="row", squeeze=False)
        for column, ((sampler, mu), runs) in zip(panels.T, groups, strict=True):
            method = "naive" if sampler == "exact" else sampler
            colour = look(method)["color"]
            _running(
                column[0],
                column[1],
                runs[runs["samples"] >= min(100, runs["samples"].max() / 3)],
                colour,
            )
            tail = weights[(weights["sampler"] == sampler) & (weights["mu"] == mu)]
            _tail(column[2], tail, colour, 1 + 1 / (2 * mu) if method == "naive" else None)
            time = "exact" if sampler == "exact" else "grid"
            column[0].set_title(f"{data.label(method)}\n{time}, $\\mu$ = {mu:g}")
        names = ("mean / truth", "mean square / truth$^2$", "P(weight > $w$)")
        for axes, name in zip(panels[:, 0], names, strict=True):
            axes.set_ylabel(name)
        legend(figure, *panels[:, 0], columns=3)


def _running(mean: Axes, moment: Axes, runs: pd.DataFrame, colour: str) -> None:
    for _, run in runs.groupby("repeat"):
        mean.plot(run["samples"], run["mean"], color=colour, linewidth=0.7)
        moment.plot(
            run["samples"],
            run["second_moment"].where(run["second_moment"] > 0),
            color=colour,
            linewidth=0.7,
        )
    mean.axhline(1, color="black", linewidth=0.6, label="true value")
    limit = runs["true_second_moment"].iloc[0]
    if np.isfinite(limit):
        moment.axhline(limit, color="black", linewidth=0.6)
    mean.set(xscale="log", ylim=(0.4, 1.6), xlabel="replicates")
    moment.set(xscale="log", yscale="log", xlabel="replicates")


def _tail(axes: Axes, tail: pd.DataFrame, colour: str, index: float | None) -> None:
    axes.loglog(tail["weight"], tail["survival"], ".", color=colour, markersize=2)
    if index is not None:
        steady = tail.sort_values("survival").iloc[len(tail) // 3 :]
        height = np.median(np.log(steady["survival"]) + index * np.log(steady["weight"]))
        ends = np.array([tail["weight"].min(), tail["weight"].max()])
        axes.plot(
            ends,
            np.exp(height) * ends**-index,
            "k--",
            linewidth=0.6,
            label=r"Pareto tail of index $1+1/\theta_*$",
        )
        axes.text(
            0.97,
            0.95,
            f"index {index:g}",
            ha="right",
            va="top",
            transform=axes.transAxes,
            fontsize="small",
        )
    axes.set_xlabel("$w$ / truth")
    axes.tick_params(which="minor", labelbottom=False)
