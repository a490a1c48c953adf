"""What needs no simulation: true values, Theorem 1's curve, and each model's constants."""

from __future__ import annotations

import math
from dataclasses import asdict
from typing import Any

import numpy as np

import perp
from perp.api.index import solved_constant
from perp.api.tail import truths
from perp.cramer import cramer
from perp.files import write_csv
from perp.lyapunov import lyapunov
from perp.models.model import Model
from perp.pipeline.cells import Source

TRUTH = ["model", "delta", "start", "truth", "bound"]
CURVE = ["model", "delta", "truth", "tail_index", "tail_constant"]
CONSTANTS = [
    "model", "delta", "quantity", "tail_index", "tail_constant", "mu", "b1", "b2", "B1", "B2",
    "rho", "c_delta", "lyapunov_quadratic", "lyapunov_exact",
]  # fmt: skip
_RENAMED = {
    "big_b1": "B1",
    "big_b2": "B2",
    "quadratic": "lyapunov_quadratic",
    "exact": "lyapunov_exact",
}


def write_theory(experiments: list[dict[str, Any]], truth: str, curve: str, constants: str) -> None:
    tables: tuple[list[dict[str, Any]], ...] = ([], [], [])
    for experiment in experiments:
        source, deltas = Source(**experiment["source"]), experiment["deltas"]
        model = source.build()
        law = {"tail_index": perp.tail_index(model), "tail_constant": _constant(model)}
        grid = np.geomspace(min(min(deltas), 1e-2) / 10, max(max(deltas), 0.1) * 3, 40).tolist()
        curves = [
            {"delta": d, "truth": p, **law}
            for d, (p, _) in zip(grid, truths(model, grid), strict=True)
        ]
        rows = (
            _by_start(source, model, deltas),
            curves,
            [{"delta": d, "quantity": model.quantity, **law, **_sampler(model, d)} for d in deltas],
        )
        for table, part in zip(tables, rows, strict=True):
            table += [{"model": experiment["name"], **row} for row in part]
    for path, columns, table in zip(
        (truth, curve, constants), (TRUTH, CURVE, CONSTANTS), tables, strict=True
    ):
        write_csv(path, columns, table)


def _by_start(source: Source, model: Model, deltas: list[float]) -> list[dict[str, Any]]:
    """The model's own start, which is left blank, and for a small chain every other."""
    models = {"": model}
    if 1 < len(model.states) <= 4 and not model.forward:
        models |= {start: source.build(start=start) for start in (*model.states, "stationary")}
    return [
        {"delta": delta, "start": start, "truth": value, "bound": bound}
        for start, each in models.items()
        for delta, (value, bound) in zip(deltas, truths(each, deltas), strict=True)
    ]


def _constant(model: Model) -> float:
    log, _ = solved_constant(model)
    return math.exp(log) if abs(log) < 700 else math.nan


def _sampler(model: Model, delta: float) -> dict[str, float]:
    analysis = cramer(model.chain)
    if analysis.kesten is None or not analysis.kesten.complete:
        return {}
    found = asdict(lyapunov(analysis, analysis.kesten, model.event(1 / delta).gap, delta))
    named = {_RENAMED.get(key, key): value for key, value in found.items() if key != "delta"}
    return {key: float(value) for key, value in named.items() if key in CONSTANTS}
