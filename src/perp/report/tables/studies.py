"""The coverage study and the Brownian example."""

from __future__ import annotations

import pandas as pd

from perp.report.data import label
from perp.report.tables.estimates import delta_label
from perp.report.tables.markup import Markup, Row, Table, maths, number, scientific, text

_BROWNIAN = {
    "exact": "naive, exact",
    "exact_modified": "modified, exact",
    "naive": "naive, grid",
    "state_independent": "modified, grid",
}


def _percent(value: float, error: float, places: int = 1) -> Markup:
    shown, doubt = f"{100 * value:.{places}f}", f"{100 * error:.{places}f}"
    return maths(rf"{shown}\pm{doubt}", f"{shown} ± {doubt}")


def coverage_table(model: str, summary: pd.DataFrame) -> Table:
    rows = [
        [label(row["method"]), f"{row['samples']:,}"]
        + [_percent(row[c], row[f"{c}_error"]) for c in ("coverage", "reliable", "misleading")]
        + [
            _percent(
                row["relative_bias"],
                row["relative_bias_error"],
                3 if row["relative_bias_error"] < 1e-3 else 1,
            )
        ]
        for _, row in summary.iterrows()
    ]
    first = summary.iloc[0]
    title = text(f"{model}: coverage over {first['seeds']:,} seeds at ") + delta_label(
        first["delta"]
    )
    header = ["Method", "Replicates", "Covers", "Reliable", "Misleading", "Bias"]
    notes = [
        "Per cent, with Monte Carlo errors. Misleading: marked reliable, yet misses the truth."
    ]
    return Table(title, "lr|cccc", header, rows, notes)


def brownian_table(running: pd.DataFrame) -> Table:
    rows: list[Row] = []
    last = running[running["samples"] == running["samples"].max()]
    for (sampler, mu), runs in last.groupby(["sampler", "mu"], sort=False):
        first = runs.iloc[0]
        rows.append(
            [
                _BROWNIAN[sampler],
                f"{mu:g}",
                scientific(first["truth"], 4),
                *(
                    number(runs[c].min(), 3) + " to " + number(runs[c].max(), 3)
                    for c in ("mean", "second_moment")
                ),
                number(first["true_second_moment"], 3),
            ]
        )
    header: Row = ["Sampler", maths(r"\mu", "μ"), "Truth", "Mean", "Second moment", "Its limit"]
    repeats, samples = last["repeat"].nunique(), last["samples"].iloc[0]
    note = f"In units of the truth; the range over {repeats} runs of {samples:,} replicates."
    return Table("Where the runs of the Brownian example end", "lc|c|ccc", header, rows, [note])
