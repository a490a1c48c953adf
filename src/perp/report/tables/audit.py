"""The published cells beside ours and the truth."""

from __future__ import annotations

import math
from collections.abc import Mapping

import pandas as pd

from perp.report.data import label
from perp.report.tables import markup
from perp.report.tables.markup import DAGGER, MISSING, Markup, Row, Table, maths, scientific, text


def _verdict(covers: object) -> Markup:
    if isinstance(covers, float) and math.isnan(covers):
        return MISSING
    return text("yes") if covers else Markup(r"\textbf{no}", "<b>no</b>")


def _delta(value: float) -> Markup:
    shown = markup.delta(value)
    return maths(shown.tex, shown.html)


def audit_tables(audit: pd.DataFrame, titles: Mapping[str, str]) -> list[Table]:
    """A table for each model, so that each fits on a page, and one for the other starts."""
    tables, delta = [], maths(r"\Delta", "Δ")
    for name, cells in audit.groupby("model", sort=False):
        rows: list[Row | None] = []
        for _, part in cells.groupby("method", sort=False):
            rows += [None] if rows else []
            rows += [
                [
                    label(row.method),
                    _delta(row.delta),
                    scientific(row.truth, 5),
                    scientific(row.published),
                    _verdict(row.published_covers),
                    scientific(row.estimate, 4) + ("" if row.reliable else DAGGER),
                    _verdict(row.covers),
                ]
                for row in part.itertuples()
            ]
        header: Row = ["Method", delta, "Truth", "Published", "Covers", "Ours", "Covers"]
        notes = [] if cells["reliable"].all() else [DAGGER + "Not reliable."]
        tables.append(
            Table(
                f"{titles[name]}: does each 95% interval cover the truth?",
                "ll|c|cc|cc",
                header,
                rows,
                notes,
            )
        )
    chain = audit[audit["truth_stationary"].notna()]
    if len(chain):
        starts = ("", "_other_start", "_stationary")
        rows = [
            [
                label(row["method"]),
                _delta(row["delta"]),
                *(
                    cell
                    for s in starts
                    for cell in (
                        scientific(row[f"truth{s}"], 4),
                        _verdict(row[f"published_covers{s}"]),
                    )
                ),
            ]
            for _, row in chain.iterrows()
        ]
        names = (maths("X_0=1", "X₀ = 1"), maths("X_0=2", "X₀ = 2"), text("Stationary"))
        header = ["Method", delta, *(cell for name in names for cell in (name, "Covers"))]
        tables.append(
            Table(
                "The published Markov intervals against the truth from each start",
                "ll|cc|cc|cc",
                header,
                rows,
            )
        )
    return tables
