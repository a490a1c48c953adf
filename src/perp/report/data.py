"""The pipeline's CSV files as data frames."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from perp.files import plain_text, slug


def label(method: str) -> str:
    return method.replace("_", "-")


def read(path: str | Path, model: str | None = None) -> pd.DataFrame:
    """A file's rows, or those of the model with this slug. A name such as NA or 007 stays text."""
    text = dict.fromkeys(("model", "start", "warnings", "quantity"), plain_text)
    frame = pd.read_csv(
        path, converters=text, keep_default_na=False, na_values=[""], float_precision="round_trip"
    )
    for column in text.keys() & set(frame.columns):
        frame[column] = frame[column].fillna("")
    return frame if model is None else frame[frame["model"].map(slug) == model]
