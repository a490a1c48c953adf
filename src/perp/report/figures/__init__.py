"""Figures for print, one to a file. The same data and settings give the same bytes.

To add one, write `<name>.py` here with a `TITLE`, a `CAPTION` and `draw(figure, results)`, and give
it a line in `FIGURES`. Start from `cv`, the shortest. An optional `is_blank(results)` keeps it out
of the appendix when it has nothing to show.

`drawing` is the job that draws them all, `style` and `fonts` give them one look, and `answers` has
the plots of the command line.
"""

from __future__ import annotations

from importlib import import_module
from types import ModuleType
from typing import NamedTuple


class Kind(NamedTuple):
    """What the Snakefile must know of a figure without importing Matplotlib."""

    section: str  # of the HTML report
    study: str | None = None  # it is drawn only where this study was run
    of_a_model: bool = True  # or else once for the run
    main: bool = False  # it is shown in the summary


FIGURES = {
    "estimates": Kind("Estimates", main=True),
    "cost": Kind("Efficiency"),
    "cv": Kind("Efficiency"),
    "steps": Kind("Efficiency"),
    "asymptote": Kind("Power law and constants"),
    "truncation": Kind("Coverage and bias", study="truncation"),
    "c_delta": Kind("Efficiency", study="c_delta", main=True),
    "coverage": Kind("Coverage and bias", study="coverage"),
    "brownian": Kind("Brownian example", study="brownian", of_a_model=False, main=True),
}


def named(figure: str) -> ModuleType:
    return import_module(f"{__name__}.{figure}")
