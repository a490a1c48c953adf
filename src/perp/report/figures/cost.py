"""The time to a given precision, without and with set-up."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from perp.report.data import Results
from perp.report.figures.series import by_method
from perp.report.figures.style import DELTA, reshape

TITLE = "Time to a 1% error"
CAPTION = (
    "Seconds on one core for a standard error of 1%: 10,000 times the squared coefficient of "
    "variation, times the seconds of one replicate. Where the run recorded it, the lower panel "
    "adds the time to set up the sampler for that Δ."
)
ERROR = 0.01


def is_blank(results: Results) -> bool:
    return not results.cells["samples"].any()


def draw(figure: Figure, results: Results) -> None:
    cells = results.cells
    simulating = (cells["cv"] / ERROR) ** 2 * cells["seconds"] / cells["samples"]
    times = {"without set-up": simulating}
    with_setup = simulating + cells.get("setup_seconds", np.nan)  # perp 0.1.0 recorded none
    if with_setup.notna().any():
        times["with set-up"] = with_setup
        reshape(figure, 1.3)
    panels = figure.subplots(len(times), sharex=True, sharey=True, squeeze=False)[:, 0]
    for axes, (name, seconds) in zip(panels, times.items(), strict=True):
        by_method(axes, cells, cells["delta"], seconds, f"seconds to 1%\n{name}")
    panels[-1].set(xscale="log", xlabel=DELTA)
