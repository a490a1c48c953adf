"""Shards into estimates.csv and manifest.json. Memory is one tally a cell, whatever its count."""

from __future__ import annotations

import itertools
import json
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from perp.files import write_csv
from perp.pipeline import manifest, provenance, store
from perp.pipeline.cells import Shard
from perp.reading.textfile import file_error
from perp.result import Result, Traits, summarise
from perp.tally import Tally

COLUMNS = ["model", "delta", *(field.name for field in fields(Result))]


def aggregate(plan_path: str, estimates_path: str, manifest_path: str) -> None:
    plan = json.loads(Path(plan_path).read_text(encoding="utf-8"))
    folder = Path(estimates_path).parent / "shards"
    located = []
    for job, stored in plan["jobs"].items():
        shards = [Shard.from_dict(each) for each in stored]
        _require_no_strays(folder / job, shards)
        located += [(shard, folder / job / f"{shard.name}.json") for shard in shards]

    rows, records, cpus = [], [], set()
    versions = provenance.versions()
    for _, group in itertools.groupby(located, lambda pair: manifest.place(pair[0].cell)):
        shards, paths = map(list, zip(*group, strict=True))
        contents = [_read(path, shard) for shard, path in zip(shards, paths, strict=True)]
        cell, result = shards[0].cell, _merge(contents)
        rows.append({"model": cell.name, "delta": cell.delta, **asdict(result)})
        records.append(_record(shards, contents, result))
        for content in contents:
            cpus |= {cpu for stream in content["streams"] for cpu in stream["cpus"]}
            versions = _with_versions(versions, content["versions"], first=len(rows) == 1)

    cpu = " + ".join(sorted(cpus)) or provenance.cpu()
    record = manifest.Manifest(
        run=plan["run"],
        seed=plan["config"]["seed"],
        config=plan["config"],
        sources={shard.cell.name: shard.cell.source for shard, _ in located},
        versions=versions,
        commit=provenance.commit(),
        code=provenance.code_digest(*provenance.SAMPLING),
        cpu=cpu,
        replay=_comparison(Path(plan["replay"]), records, cpu) if plan["replay"] else None,
        cells=records,
    )
    write_csv(estimates_path, COLUMNS, rows)
    store.write(Path(manifest_path), "manifest", record.model_dump(), sealed=False)


def _with_versions(known: dict[str, str], shard: dict[str, str], first: bool) -> dict[str, str]:
    """The libraries that simulated, which may be several, and not those now installed."""
    if first:
        return known | shard
    return known | {k: " + ".join(sorted({*known[k].split(" + "), v})) for k, v in shard.items()}


def _advice(folder: Path) -> str:
    return f"Delete the folder {folder} and run again: its checkpoints restore the work."


def _require_no_strays(folder: Path, shards: list[Shard]) -> None:
    expected = {f"{shard.name}.json" for shard in shards}
    for path in sorted(folder.glob("[!.]*")):
        if path.name not in expected:
            raise file_error(path, "this is a duplicated or foreign shard. Remove it.")


def _read(path: Path, shard: Shard) -> dict[str, Any]:
    advice = _advice(path.parent)
    content = store.read(path, "shard", advice=advice)
    if content["name"] != shard.name:
        raise file_error(path, f"this shard is a duplicate of {content['name']}. {advice}")
    if content["order"] != shard.order:
        raise file_error(
            path, f"this shard is foreign: its seed, model or budget is not this run's. {advice}"
        )
    if content["code"] != provenance.code_digest(*provenance.SAMPLING):
        raise file_error(path, f"this shard is foreign: other numerical code made it. {advice}")
    return content


def _merge(contents: list[dict[str, Any]]) -> Result:
    if "result" in contents[0]:
        return Result(**contents[0]["result"])
    streams = [stream for content in contents for stream in content["streams"]]
    tally = sum((Tally.from_dict(stream["tally"]) for stream in streams), Tally())
    return summarise(tally, Traits(**contents[0]["traits"]), sum(s["seconds"] for s in streams))


def _record(
    shards: list[Shard], contents: list[dict[str, Any]], result: Result
) -> manifest.CellRecord:
    first, streams = shards[0], [content["streams"] for content in contents]
    return manifest.CellRecord(
        model=first.cell.name,
        delta=first.cell.delta,
        method=first.cell.method,
        budget=first.seconds and first.seconds * first.workers * first.parts,
        block_size=[each[0]["block_size"] if each else None for each in streams],
        blocks=[[stream["blocks"] for stream in each] for each in streams],
        samples=[[stream["tally"]["count"] for stream in each] for each in streams],
        seconds=result.seconds,
        estimate=result.estimate,
    )


def _comparison(path: Path, records: list[manifest.CellRecord], cpu: str) -> dict[str, Any]:
    original = manifest.read(path)
    identical = [cell.estimate for cell in original.cells] == [cell.estimate for cell in records]
    return {"of": original.run, "identical": identical, "differences": original.differences(cpu)}
