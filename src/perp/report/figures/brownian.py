"""The Brownian example: the naive sampler beside the modified one."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from perp.report.data import Results
from perp.report.figures.style import legend, look, reshape

TITLE = "The Brownian example"
CAPTION = (
    "Independent runs of the example of section 3.2. From μ = 1/2 on, the naive sampler's mean "
    "square grows without limit, while the modified sampler's tends to the dashed line. The last "
    "row shows why: a variance is finite only if this curve ends by falling. At μ = 1.25 the "
    "modified sampler's has only levelled off at the largest weights seen, so its mean square is "
    "still creeping up to its limit."
)
# Each sampler of studies/brownian.csv: its clock, its method, and its name here.
_SAMPLERS = {
    "exact": ("exact", "naive", "naive"),
    "exact_modified": ("exact", "state_independent", "modified"),
    "naive": ("grid", "naive", "naive"),
    "state_independent": ("grid", "state_independent", "modified"),
}


def draw(figure: Figure, results: Results) -> None:
    running, tails = results.study("brownian"), results.study("brownian_tails")
    running = running[running["samples"] >= min(100, running["samples"].max() / 3)]
    groups = running.groupby(["sampler", "mu"], sort=False)
    settings = list(dict.fromkeys((_SAMPLERS[sampler][0], mu) for (sampler, mu), _ in groups))
    reshape(figure, 0.72, columns=2)
    panels = figure.subplots(3, len(settings), sharey="row", squeeze=False)
    for (sampler, mu), runs in groups:
        clock, method, name = _SAMPLERS[sampler]
        mean, square, tail = panels[:, settings.index((clock, mu))]
        mean.set_title(rf"$\mu$ = {mu:g}, {clock}")
        _running(mean, square, runs, method)
        points = tails[(tails["sampler"] == sampler) & (tails["mu"] == mu)]
        height = points["weight"] ** 2 * points["survival"]
        tail.loglog(points["weight"], height, markersize=2, label=name, **look(method, line=False))
        tail.set_xlabel("weight $w$ / truth")
    names = ("mean / truth", "mean square\n/ truth$^2$", "$w^2$ P(weight > $w$)")
    for axes, name in zip(panels[:, 0], names, strict=True):
        axes.set_ylabel(name)
    legend(figure, *panels[::-1, 0], columns=4)


def _running(mean: Axes, square: Axes, runs: pd.DataFrame, method: str) -> None:
    """The naive sampler's lines are thinner and paler, so that the two differ in grey too."""
    line = {"color": look(method)["color"], "linewidth": 0.6 if method == "naive" else 0.9}
    for _, run in runs.groupby("repeat"):
        mean.plot(run["samples"], run["mean"], **line)
        square.plot(run["samples"], run["second_moment"].where(run["second_moment"] > 0), **line)
    mean.axhline(1, color="black", linewidth=0.5, label="true mean")
    limit = runs["true_second_moment"].iloc[0]
    if method != "naive" and np.isfinite(limit):
        square.axhline(
            limit,
            color="black",
            linestyle="--",
            linewidth=0.7,
            label="modified sampler's true mean square",
        )
    mean.set(xscale="log", ylim=(0.4, 1.6), xlabel="replicates")
    square.set(xscale="log", yscale="log", xlabel="replicates")
