"""One model and method, in the layout of the paper's appendix."""

from __future__ import annotations

import math
from typing import Any

import pandas as pd

from perp.methods import METHODS
from perp.report.tables import markup
from perp.report.tables.markup import DAGGER, MISSING, Markup, Table, maths, scientific, text

# Words of a warning, and what the table's note says for it.
_REASONS = {
    "weighty hits": "too few weighty hits",
    "variance": "the variance may be infinite",
    "Truncation": "truncation may bias it",
    "floating point": "beyond floating point",
}


def delta_label(value: float) -> Markup:
    shown = markup.delta(value)
    return maths(rf"\Delta={shown.tex}", f"Δ = {shown.html}")


def digits(row: Any) -> int:
    """The paper's three, or as many as keep the ends of the interval apart."""
    width = row.ci_high - row.ci_low
    if not (row.estimate > 0 and width > 0):
        return 3
    return min(
        max(math.floor(math.log10(row.estimate)) - math.floor(math.log10(width / 2)) + 1, 3), 10
    )


def _cv(value: float) -> Markup:
    if math.isnan(value):
        return MISSING
    return text(f"{value:.{1 if value >= 100 else 2 if value >= 0.1 else 3}f}")


def estimates_table(cells: pd.DataFrame, method: str) -> Table:
    rows, notes = [], []
    reasons: dict[str, None] = {}
    for row in cells.itertuples():
        label = delta_label(row.delta)
        if row.samples and not row.hits:
            rows.append([label, text("0"), MISSING, MISSING])
            bound = (
                text(", so the probability is below ") + scientific(row.ci_high, 2)
                if row.ci_high < 1
                else ""
            )
            notes.append(text("No hit at ") + label + bound + ".")
            continue
        shown = markup.interval(row.ci_low, row.ci_high, digits(row))
        rows.append(
            [
                label,
                scientific(row.estimate, digits(row)),
                _cv(row.cv),
                shown + ("" if row.reliable else DAGGER),
            ]
        )
        if not row.reliable:
            reasons |= {reason: None for words, reason in _REASONS.items() if words in row.warnings}
    if reasons:
        notes.insert(0, DAGGER + f"Not reliable: {'; '.join(reasons)}.")
    return Table(METHODS[method].title, "l|ccc", ["", "Estimate", "C.V.", "95% C.I."], rows, notes)
