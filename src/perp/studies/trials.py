"""Samplers on trial against the solver: coverage over many seeds, and the bias of n*."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from perp.api.budget import Budget, Run
from perp.api.tail import require_truth
from perp.files import write_csv
from perp.models.model import Model
from perp.pipeline.cells import Cell, Shard
from perp.pipeline.shard import sampler_of, seed_of
from perp.result import Result, summarise
from perp.samplers import Sampler

_COVERAGE, _TRUNCATION = 10**6, 10**6 + 1  # streams that no shard uses
RUNS = ["method", "samples", "estimate", "low", "high", "covers", "reliable"]  # over the truth
SUMMARY = [
    "method",
    "delta",
    "samples",
    "seeds",
    "truth",
    "coverage",
    "coverage_error",
    "reliable",
    "reliable_error",
    "misleading",
    "misleading_error",
    "relative_bias",
    "relative_bias_error",
]
BIAS = ["delta", "n_star", "relative_bias", "std_error", "predicted", "reliable"]


def _setting(asked: dict[str, Any]) -> tuple[list[Cell], Model, float]:
    cells = [Shard.from_dict(shard).cell for shard in asked["shards"]]
    model = cells[0].source.build()
    return cells, model, require_truth(model, asked["delta"])


def _run(sampler: Sampler, samples: int, seed: np.random.SeedSequence) -> tuple[Result, float]:
    """A result, and its own estimate of what truncation took from it."""
    tally = Run(Budget(samples))(sampler.run, sampler.block_size, seed)
    return summarise(tally, sampler.traits, 0.0), tally.unscaled(tally.leftover) / samples


def write_coverage(asked: dict[str, Any], summary: str, runs: str) -> None:
    cells, model, truth = _setting(asked)
    seeds, totals, singles = asked["seeds"], [], []
    for cell in cells:
        sampler = sampler_of(cell, model)
        for samples in asked["samples"]:
            results = [
                _run(sampler, samples, seed_of(cell, _COVERAGE, samples, k))[0]
                for k in range(seeds)
            ]
            covers = np.array([r.ci_low <= truth <= r.ci_high for r in results])
            reliable = np.array([r.reliable for r in results])
            errors = np.array([r.estimate / truth - 1 for r in results])
            row = {
                "method": cell.method,
                "delta": cell.delta,
                "samples": samples,
                "seeds": seeds,
                "truth": truth,
            }
            measures = {
                "coverage": covers,
                "reliable": reliable,
                "misleading": reliable & ~covers,
                "relative_bias": errors,
            }
            for name, each in measures.items():
                row |= {
                    name: float(each.mean()),
                    f"{name}_error": float(each.std() / math.sqrt(seeds)),
                }
            totals.append(row)
        # The zip plot shows the last sample size.
        singles += [
            {
                "method": cell.method,
                "samples": samples,
                "low": float(f"{r.ci_low / truth:.7g}"),
                "high": float(f"{r.ci_high / truth:.7g}"),
                "estimate": float(f"{r.estimate / truth:.7g}"),
                "covers": bool(hit),
                "reliable": r.reliable,
            }
            for r, hit in zip(results, covers, strict=True)
        ]
    write_csv(summary, SUMMARY, totals)
    write_csv(runs, RUNS, singles)


def write_truncation(asked: dict[str, Any], output: str) -> None:
    (cell,), model, truth = _setting(asked)
    rows = []
    for n_star in asked["n_star"]:
        cut = replace(cell, choices={**cell.choices, "n_star": n_star})
        result, lost = _run(sampler_of(cut, model), asked["samples"], seed_of(cut, _TRUNCATION))
        figures = (result.estimate / truth - 1, result.std_error / truth, -lost / truth)
        rows.append(dict(zip(BIAS, (cell.delta, n_star, *figures, result.reliable), strict=True)))
    write_csv(output, BIAS, rows)
