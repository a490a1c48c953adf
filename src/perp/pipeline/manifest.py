"""The record of a run: enough to replay it, and to guard it against a smaller one."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pydantic import BaseModel, NonNegativeInt, PositiveInt, ValidationError

from perp.errors import PerpError, key_path
from perp.pipeline import provenance, store
from perp.pipeline.cells import Cell, Shard, Source
from perp.reading.textfile import file_error

Place = tuple[str, float, str]


class CellRecord(BaseModel):
    model: str
    delta: float
    method: str
    budget: float | None  # seconds; None where a count was fixed
    block_size: list[PositiveInt | None]  # by shard
    blocks: list[list[NonNegativeInt]]  # by shard and worker
    samples: list[list[NonNegativeInt]]
    seconds: float
    estimate: float

    @property
    def count(self) -> int:
        return sum(map(sum, self.samples))


class Manifest(BaseModel):
    run: str
    seed: int
    config: dict[str, Any]
    sources: dict[str, Source]
    versions: dict[str, str]
    commit: str | None
    code: str
    cpu: str
    replay: dict[str, Any] | None = None
    cells: list[CellRecord]

    def by_place(self) -> dict[Place, CellRecord]:
        return {(cell.model, cell.delta, cell.method): cell for cell in self.cells}

    def differences(self, cpu: str) -> list[str]:
        """What could keep a replay on `cpu`, here, from matching bit for bit."""
        pairs = [
            (name, self.versions.get(name), now)
            for name, now in provenance.numerical_versions().items()
        ]
        pairs += [
            ("perp's numerical code", self.code, provenance.code_digest(*provenance.SAMPLING))
        ]
        pairs += [("the CPU", self.cpu, cpu)]
        return [f"{what} was {then} and is {now}" for what, then, now in pairs if then != now]


def read(path: Path) -> Manifest:
    try:
        return Manifest.model_validate(store.read(path, "manifest", sealed=False))
    except ValidationError as failure:
        first = failure.errors()[0]
        raise file_error(
            path, f"this manifest is damaged: {key_path(first['loc'])}: {first['msg']}."
        ) from None


def place(cell: Cell) -> Place:
    return cell.name, cell.delta, cell.method


def replayed(cell: Cell, record: CellRecord | None, parts: int, workers: int) -> list[Shard]:
    """Shards that run just the blocks that were recorded."""
    if (
        record is None
        or not len(record.samples) == len(record.blocks) == len(record.block_size) == parts
    ):
        raise PerpError(
            f"this manifest is damaged: the shards of {cell.point}.{cell.method} are missing."
        )
    shards = []
    for index, (size, counts, blocks) in enumerate(
        zip(record.block_size, record.samples, record.blocks, strict=True)
    ):
        if size and (len(counts) != workers or blocks != [-(-count // size) for count in counts]):
            raise PerpError(
                f"this manifest is damaged: the counts of {cell.point}.{cell.method} disagree."
            )
        counts = counts or [0] * workers
        shards.append(
            Shard(cell, index, parts, workers, None, counts, size, record.seconds / parts)
        )
    return shards


def require_no_loss(earlier: Manifest, shards: Iterable[Shard]) -> None:
    """Refuse to write over results with ones from a smaller budget."""
    asked: dict[Place, tuple[float, int]] = {}
    for shard in shards:
        seconds, count = asked.get(place(shard.cell), (0.0, 0))
        asked[place(shard.cell)] = (
            seconds + (shard.seconds or 0) * shard.workers,
            count + sum(shard.samples or []),
        )
    # A cell that is dropped is held against the largest budget that remains.
    largest = max(asked.values())
    for where, record in earlier.by_place().items():
        seconds, count = asked.get(where, largest)
        had = record.budget or record.seconds / 1.2
        if record.count and (seconds < had * (1 - 1e-9) if seconds else count < record.count):
            size = f"{seconds:g} s" if seconds else f"{count:,} samples"
            raise PerpError(
                f"results/{earlier.run} holds a longer run: {record.model} at Δ = {record.delta:g} "
                f"has {record.count:,} samples from {record.seconds:.3g} s, and this would replace "
                f"it with {size}. Choose another folder with `run=NAME`, or delete that one. To "
                "redraw its tables and figures, add `redraw=true`.",
                "budget" if seconds else "samples",
            )
