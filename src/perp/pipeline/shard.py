"""Run a shard: one random stream to a worker, each with a checkpoint of its own.

Block k of a stream has its own seed, and a checkpoint is the tally of blocks 0 to k - 1. So no
restart can count a block twice, and a resumed stream equals one that was never stopped.
"""

from __future__ import annotations

import json
import os
import time
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from perp.api.tail import solved
from perp.diagnosis import diagnose
from perp.files import digest
from perp.models.model import Model
from perp.pipeline import provenance, store
from perp.pipeline.cells import Cell, Shard
from perp.reading.textfile import file_error
from perp.samplers import Choices, Sampler, prepare
from perp.tally import Tally


@dataclass
class Stream:
    block_size: int
    blocks: int = 0
    seconds: float = 0.0
    tally: Tally = field(default_factory=Tally)
    cpus: list[str] = field(default_factory=list)


def seed_of(cell: Cell, *path: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(int(cell.key, 16), spawn_key=path)


def sampler_of(cell: Cell, model: Model) -> Sampler:
    method = "mixture" if cell.method == "auto" else cell.method
    return prepare(model, cell.level, method, Choices(**cell.choices))


def run_job(plan: str, job: str, folder: str, threads: int) -> None:
    """Write each of the job's shards to `folder`."""
    stored = json.loads(Path(plan).read_text(encoding="utf-8"))
    shards = [Shard.from_dict(each) for each in stored["jobs"][job]]
    model = shards[0].cell.source.build()
    # Snakemake deletes a failed job's outputs, so checkpoints lie beside them.
    checkpoints = Path(folder).parent.parent / "checkpoints"
    if hasattr(os, "sched_getaffinity"):
        threads = min(threads, len(os.sched_getaffinity(0)))
    for shard in shards:
        content = run_shard(shard, model, checkpoints, threads, stored["checkpoint_seconds"])
        store.write(Path(folder) / f"{shard.name}.json", "shard", content)


def run_shard(
    shard: Shard, model: Model, checkpoints: Path, threads: int, every: float
) -> dict[str, Any]:
    cell, code = shard.cell, provenance.code_digest(*provenance.SAMPLING)
    content: dict[str, Any] = {
        "name": shard.name,
        "order": shard.order,
        "code": code,
        "versions": provenance.numerical_versions(),
    }
    (known,) = solved(model, [cell.level], cell.method)
    if known is not None:
        return content | {"result": asdict(known), "streams": []}
    sampler = sampler_of(cell, model)
    # Work from other settings, code or libraries has another name, and is left alone.
    identity = digest([shard.identity, shard.block_size, code, content["versions"]])

    def work(worker: int) -> Stream:
        path = checkpoints / f"{shard.name}.{worker}.{identity[:12]}.json"
        return _run_stream(shard, worker, sampler, _Checkpoint(path, f"{identity}.{worker}"), every)

    streams = Parallel(n_jobs=threads, backend="threading")(
        map(delayed(work), range(shard.workers))
    )
    traits = replace(sampler.traits, notes=diagnose(model))
    return content | {"traits": asdict(traits), "streams": [asdict(stream) for stream in streams]}


@dataclass(frozen=True)
class _Checkpoint:
    path: Path
    identity: str

    def load(self) -> Stream | None:
        if not self.path.exists():
            return None
        advice = "Delete it to do this stream's work again."
        stored = store.read(self.path, "checkpoint", advice=advice)
        if stored["identity"] != self.identity:
            raise file_error(self.path, f"this checkpoint is of another stream. {advice}")
        return Stream(**{**stored["stream"], "tally": Tally.from_dict(stored["stream"]["tally"])})

    def save(self, stream: Stream) -> None:
        store.write(self.path, "checkpoint", {"identity": self.identity, "stream": asdict(stream)})


def _run_stream(
    shard: Shard, worker: int, sampler: Sampler, checkpoint: _Checkpoint, every: float
) -> Stream:
    wanted = None if shard.samples is None else shard.samples[worker]
    saved = checkpoint.load()
    # A tally cannot be cut down, so a smaller count starts afresh and keeps the longer work.
    longer = saved is not None and wanted is not None and saved.tally.count > wanted
    stream = Stream(shard.block_size or sampler.block_size) if saved is None or longer else saved
    if stream.blocks:
        print(f"{shard.name}, worker {worker}: resuming after {stream.blocks} blocks", flush=True)

    def add_block(count: int) -> None:
        began = time.perf_counter()
        stream.tally += sampler.run(count, seed_of(shard.cell, shard.index, worker, stream.blocks))
        stream.seconds += time.perf_counter() - began
        stream.blocks += 1
        stream.cpus = sorted({*stream.cpus, provenance.cpu()})

    def unfinished() -> bool:
        if wanted is not None:
            return stream.tally.count + stream.block_size <= wanted
        # Stop at the end of the block that comes closest to the budget.
        return not stream.blocks or stream.seconds * (1 + 0.5 / stream.blocks) < (
            shard.seconds or 0
        )

    while unfinished():
        due = time.monotonic() + every
        add_block(stream.block_size)
        while unfinished() and time.monotonic() < due:
            add_block(stream.block_size)
        if not longer:
            checkpoint.save(stream)
    # A last, short block stays out of the checkpoint, so that a larger count can run it in full.
    if wanted is not None and stream.tally.count < wanted:
        add_block(wanted - stream.tally.count)
    return stream
