"""A run's CSV files as data frames."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from perp.files import plain_text, slug


def label(method: str) -> str:
    return method.replace("_", "-")


def read(path: Path, model: str | None = None) -> pd.DataFrame:
    """A file's rows, or those of the model with this name. A name such as NA or 007 stays text."""
    text = dict.fromkeys(("model", "start", "warnings", "quantity"), plain_text)
    # Python's own parser gives Δ back exactly as it was typed.
    exact = text | {"delta": float}
    frame = pd.read_csv(path, converters=exact, keep_default_na=False, na_values=[""])
    for column in text.keys() & set(frame.columns):
        frame[column] = [cell if isinstance(cell, str) else "" for cell in frame[column]]
    return frame if model is None else frame[frame["model"] == model]


@dataclass(frozen=True)
class Results:
    """What a figure is drawn from: one experiment's results, or with no `name` the whole run's."""

    folder: Path
    name: str | None = None
    title: str = ""

    @cached_property
    def cells(self) -> pd.DataFrame:
        """The rows of estimates.csv, each with its `truth`."""
        truths = read(self.folder / "truth.csv", self.name)
        own_start = truths.loc[truths["start"] == "", ["model", "delta", "truth"]]
        cells = read(self.folder / "estimates.csv", self.name)
        return cells.merge(own_start, "left", ["model", "delta"])

    @cached_property
    def curve(self) -> pd.DataFrame:
        """The `truth` on a fine grid of `delta`, with `tail_index` and `tail_constant`."""
        return read(self.folder / "studies/curve.csv", self.name)

    def study(self, kind: str) -> pd.DataFrame:
        suffix = "" if self.name is None else f"_{slug(self.name)}"
        return read(self.folder / "studies" / f"{kind}{suffix}.csv")
