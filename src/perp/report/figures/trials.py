"""The zip plot of the coverage study, and the bias of the cut-off n*."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.ticker import MaxNLocator

from perp.report import data
from perp.report.figures.style import GREY, Style, drawing, legend, literal, look


def draw_coverage(name: str, summary: str, runs: str, paths: Sequence[str], style: Style) -> None:
    """Each run's interval, ranked by how far it lies from the truth."""
    totals, groups = data.read(summary), data.read(runs).groupby("method", sort=False)
    columns = min(len(groups), 3)
    rows = -(-len(groups) // columns)
    with drawing(
        paths, style, (0.8 * rows + 0.25) / max(columns, 1.5), span=max(2 * columns / 3, 1)
    ) as figure:
        panels = figure.subplots(rows, columns, sharey=True, squeeze=False)
        for axes, (method, part) in zip(panels.flat, groups, strict=False):
            arm = np.where(
                part["estimate"] < 1,
                part["high"] - part["estimate"],
                part["estimate"] - part["low"],
            )
            part = part.assign(score=np.abs(part["estimate"] - 1) / np.maximum(arm, 1e-300))
            part = part.sort_values("score", kind="stable").assign(
                rank=np.linspace(0, 100, len(part))
            )
            for covers, colour, label in (
                (True, "#BBBBBB", "covers the truth"),
                (False, "black", "misses it"),
            ):
                some = part[part["covers"] == covers]
                axes.hlines(
                    some["rank"], some["low"], some["high"], colour, linewidth=0.45, label=label
                )
            axes.axvline(1, color=look(method)["color"], linewidth=0.9)
            axes.axhline(95, color=GREY, linestyle="--", linewidth=0.6, label="nominal 95%")
            total = totals[
                (totals["method"] == method) & (totals["samples"] == part["samples"].iloc[0])
            ].iloc[0]
            axes.set_title(
                f"{data.label(method)}\n"
                f"covers {100 * total['coverage']:.1f} ± {100 * total['coverage_error']:.1f}%, "
                f"reliable {total['reliable']:.0%}",
                fontsize="small",
            )
            low, high = part["low"].quantile(0.005), part["high"].quantile(0.98)
            axes.set_xlim(
                min(low, 1) - 0.1 * (high - low) - 1e-9, max(high, 1) + 0.1 * (high - low) + 1e-9
            )
            axes.xaxis.set_major_locator(MaxNLocator(4))
            axes.set_xlabel("95% interval over the truth")
        for axes in panels.flat[len(groups) :]:
            axes.set_axis_off()
        for axes in panels[:, 0]:
            axes.set_ylabel("centile of |error| / half-width")
        figure.suptitle(
            rf"{literal(name)}, $\Delta$ = {total['delta']:g}: "
            f"{total['seeds']:,} runs of {total['samples']:,}"
        )
        legend(figure, panels[0, 0], columns=3)


def draw_truncation(name: str, study: str, paths: Sequence[str], style: Style) -> None:
    rows = data.read(study).sort_values("n_star")
    with drawing(paths, style, 0.85) as figure:
        axes = figure.subplots()
        axes.axhline(0, color="black", linewidth=0.6)
        axes.plot(
            rows["n_star"],
            100 * rows["predicted"],
            color=GREY,
            linestyle=":",
            label="foreseen by the run",
        )
        axes.errorbar(
            rows["n_star"],
            100 * rows["relative_bias"],
            196 * rows["std_error"],
            label="against the truth",
            **look("state_independent", line=False),
        )
        axes.set(xlabel=r"$n_*$", ylabel="bias of state-independent, %")
        axes.set_title(rf"{literal(name)}, $\Delta$ = {rows['delta'].iloc[0]:g}")
        legend(figure, axes)
