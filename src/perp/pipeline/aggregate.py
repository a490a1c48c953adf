"""The job that writes the record: shards are merged into estimates.csv and manifest.json."""

from __future__ import annotations

import math
import sys
from contextlib import suppress
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from perp.errors import PerpError
from perp.files import csv_text, digest, write_whole
from perp.pipeline import manifest, provenance, store
from perp.pipeline.cells import Shard, budget_of
from perp.pipeline.job import reported
from perp.pipeline.manifest import ESTIMATES, MANIFEST, CellRecord, Manifest
from perp.pipeline.plan import NewRecord, Plan
from perp.pipeline.record import FinishedCell, parse_rows, read_rows, rows_agree
from perp.pipeline.saved import Content, Saved
from perp.result import Result, Traits, summarise
from perp.tally import Tally

COLUMNS = ["model", "delta", *(field.name for field in fields(Result)), "setup_seconds"]


def aggregate(plan_path: Path) -> None:
    asked, folder = Plan.read(plan_path).record, plan_path.parent
    if asked is None or _is_written(asked, folder):
        return
    saved = Saved(folder, [each[0].cell for each in asked.cells if isinstance(each, list)])
    rows, cells = [], []
    for each in asked.cells:
        if isinstance(each, FinishedCell):
            row, cell = dict[str, Any](each.row), each.record
        else:
            row, cell = _merged(each, saved)
        rows.append({column: row.get(column) for column in COLUMNS})
        cells.append(cell)
    table = csv_text(COLUMNS, rows)
    record = _manifest(asked, cells, digest(parse_rows(table)))
    write_whole(folder / ESTIMATES, table)
    store.write(folder / MANIFEST, "manifest", record.model_dump(), sealed=False)


def _is_written(asked: NewRecord, folder: Path) -> bool:
    with suppress(PerpError):
        written = manifest.read(folder / MANIFEST)
        return written.plan == asked.key and rows_agree(written, read_rows(folder / ESTIMATES))
    return False


def _merged(shards: list[Shard], saved: Saved) -> tuple[dict[str, Any], CellRecord]:
    """A cell's row of estimates.csv, and its entry in the manifest."""
    cell = shards[0].cell
    contents = [content for content in saved.shards(shards, afresh=False) if content]
    if len(contents) < len(shards):
        raise PerpError(
            f"a shard of {cell.name} ({cell.method} at Δ = {cell.delta:g}) is missing, or perp "
            "changed during the run. Run the same command again."
        )
    result, streams = _result(contents), [content["streams"] for content in contents]
    # Each shard sets up for itself, where one set-up would serve the whole cell.
    setup = min(content.get("setup_seconds", math.nan) for content in contents)
    row = {"model": cell.name, "delta": cell.delta, **asdict(result), "setup_seconds": setup}
    cpus = [cpu for each in streams for stream in each for cpu in stream["cpus"]]
    return row, CellRecord(
        model=cell.name,
        delta=cell.delta,
        method=cell.method,
        budget=budget_of(shards),
        block_size=[each[0]["block_size"] if each else None for each in streams],
        blocks=[[stream["blocks"] for stream in each] for each in streams],
        samples=[[stream["tally"]["count"] for stream in each] for each in streams],
        seconds=result.seconds,
        estimate=result.estimate,
        made_by=provenance.all_of(content["made_by"] for content in contents),
        cpu=provenance.joined(cpus or [contents[0].get("cpu") or provenance.cpu()]),
    )


def _result(contents: list[Content]) -> Result:
    if "result" in contents[0]:
        return Result(**contents[0]["result"])
    streams = [stream for content in contents for stream in content["streams"]]
    tally = sum((Tally.from_dict(stream["tally"]) for stream in streams), Tally())
    return summarise(tally, Traits(**contents[0]["traits"]), sum(s["seconds"] for s in streams))


def _manifest(asked: NewRecord, cells: list[CellRecord], rows: str) -> Manifest:
    versions = provenance.all_of(cell.made_by for cell in cells)
    commit, code = versions.pop("commit"), versions.pop("code")
    cpu, original = provenance.joined(cell.cpu for cell in cells), asked.replay_of
    return Manifest(
        run=asked.run,
        seed=asked.config["seed"],
        config=asked.config,
        sources=asked.sources,
        versions=versions | provenance.other_versions(),
        commit=commit or None,
        code=code,
        cpu=cpu,
        replay=_comparison(original, cells, cpu) if original else None,
        rows=rows,
        plan=asked.key,
        original=original.identity if original else None,
        cells=cells,
    )


def _comparison(original: Manifest, cells: list[CellRecord], cpu: str) -> dict[str, Any]:
    """Whether a replay gave the original's estimates, and if not, where and perhaps why."""
    then = original.by_place()
    changed = [
        {"model": now.model, "delta": now.delta, "method": now.method}
        | {"was": then[now.place].estimate, "is": now.estimate}
        for now in cells
        if now.estimate != then[now.place].estimate
    ]
    differences = manifest.differences(original.made_by, original.cpu, cpu)
    found = {"of": original.run, "identical": not changed, "differences": differences}
    return found | ({"changed": changed} if changed else {})


if __name__ == "__main__":
    with reported():
        aggregate(Path(sys.argv[1]))
