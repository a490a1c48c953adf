"""The paper's appendix against our estimates and the truth.

published.csv holds the 75 cells as printed in J. Blanchet, H. Lam and B. Zwart, "Efficient
rare-event simulation for perpetuities", Stochastic Processes and their Applications 122(10),
2012, 3361-3392.
"""

from __future__ import annotations

import csv
from decimal import Decimal
from pathlib import Path
from typing import Any

from perp.files import plain_text, write_csv
from perp.pipeline import manifest
from perp.pipeline.cells import Source

_STARTS = {"": "truth", "two": "truth_other_start", "stationary": "truth_stationary"}
COLUMNS = [
    "model",
    "delta",
    "method",
    "published",
    "published_cv",
    "published_ci_low",
    "published_ci_high",
    "estimate",
    "std_error",
    "ci_low",
    "ci_high",
    "reliable",
    "truth",
    "published_covers",
    "covers",
    "truth_other_start",
    "published_covers_other_start",
    "truth_stationary",
    "published_covers_stationary",
]


def _paper_models() -> dict[str, dict[str, Any]]:
    models: dict[str, dict[str, Any]] = {
        f"arch_{alpha0}_{alpha1}": {
            "kind": "arch",
            "alpha0": alpha0,
            "alpha1": alpha1,
            "of": "squared_return",
        }
        for alpha0 in (1, 2)
        for alpha1 in (0.75, 0.8)
    }
    states = [
        {"name": name, "discount": {"law": "chi2", "df": 1, "scale": scale}, "reward": reward}
        for name, scale, reward in (("one", 2 / 3, 1), ("two", 3 / 4, 2))
    ]
    chain = {"states": states, "transition": [[0.5, 0.5], [1, 0]], "start": "one"}
    return models | {"markov": {"kind": "perpetuity", **chain}}


def _rows(path: str | Path) -> list[dict[str, str]]:
    with open(path, encoding="utf-8", newline="") as stream:
        return [{**row, "model": plain_text(row["model"])} for row in csv.DictReader(stream)]


def printed_covers(low: str, high: str, truth: float) -> bool | None:
    """Whether a printed interval holds the truth, allowing for its rounding."""
    if not low:
        return None
    slack = [10.0 ** int(Decimal(end).as_tuple().exponent) / 2 for end in (low, high)]
    return float(low) - slack[0] <= truth <= float(high) + slack[1]


def write_audit(estimates: str, truth: str, manifest_path: str, output: str) -> None:
    """One row for each published cell that the run has, under the paper's name and model."""
    sources = manifest.read(Path(manifest_path)).sources
    same = {
        n
        for n, model in _paper_models().items()
        if n in sources and sources[n].key == Source(model).key
    }
    ours = {(row["model"], float(row["delta"]), row["method"]): row for row in _rows(estimates)}
    truths = {
        (row["model"], float(row["delta"]), row["start"]): row["truth"] for row in _rows(truth)
    }
    rows = []
    for printed in _rows(Path(__file__).with_name("published.csv")):
        name, delta, method = printed["model"], float(printed["delta"]), printed["method"]
        if name not in same or (name, delta, method) not in ours:
            continue
        row: dict[str, Any] = {"model": name, "delta": delta, "method": method}
        for column, key in zip(COLUMNS[3:7], ("estimate", "cv", "ci_low", "ci_high"), strict=True):
            row[column] = float(printed[key]) if printed[key] else None
        row |= {key: ours[name, delta, method][key] for key in COLUMNS[7:12]}
        for start, column in _STARTS.items():
            if value := truths.get((name, delta, start)):
                row[column] = float(value)
                covers = printed_covers(printed["ci_low"], printed["ci_high"], float(value))
                row[column.replace("truth", "published_covers")] = covers
        row["covers"] = float(row["ci_low"]) <= row["truth"] <= float(row["ci_high"])
        rows.append(row)
    write_csv(output, COLUMNS, rows)
