"""The shards and checkpoints in a run's folder.

A file is named by a hash of what was asked and a hash of the version that made it. So work from
other settings or code is never overwritten or mixed in, and is found again if the config returns.
perp 0.1.0 named them after the experiment; its finished shards are read where they lie.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from perp.files import digest
from perp.pipeline import provenance, store
from perp.pipeline.cells import Cell, Place, Shard
from perp.reading.textfile import file_error

Content = dict[str, Any]
_HASH_LENGTH = 20
_RESTORE = "Delete it and run again: its checkpoints restore the work."
_REDO = "Delete it to do this stream's work again."


def _shard_stem(shard: Shard) -> str:
    return f"{shard.cell.method}-{shard.order[:_HASH_LENGTH]}"


def _stream_key(shard: Shard, worker: int) -> str:
    return digest([shard.identity, shard.block_size, worker])


def _stream_stem(shard: Shard, worker: int) -> str:
    return f"{shard.cell.method}-{_stream_key(shard, worker)[:_HASH_LENGTH]}"


def _own(folder: Path, stem: str) -> Path:
    return folder / f"{stem}.{provenance.maker_id(provenance.maker())}.json"


def save_shard(folder: Path, shard: Shard, content: Content) -> None:
    known = {"name": shard.label, "order": shard.order, "made_by": provenance.maker()}
    store.write(_own(folder / "shards", _shard_stem(shard)), "shard", known | content)


def has_shard(folder: Path, shard: Shard) -> bool:
    """Whether this version has finished it."""
    return _own(folder / "shards", _shard_stem(shard)).exists()


class Checkpoint:
    """The whole blocks that this version has run of one worker's stream."""

    def __init__(self, folder: Path, shard: Shard, worker: int) -> None:
        self.path = _own(folder / "checkpoints", _stream_stem(shard, worker))
        self.identity = digest([_stream_key(shard, worker), self.path.name])

    def load(self) -> Content | None:
        if not self.path.exists():
            return None
        stored = store.read(self.path, "checkpoint", advice=_REDO)
        if stored["identity"] != self.identity:
            raise file_error(self.path, f"this checkpoint is of another stream. {_REDO}")
        return stored["stream"]

    def save(self, stream: Content) -> None:
        store.write(self.path, "checkpoint", {"identity": self.identity, "stream": stream})


def mixed_up_by_first_release(cells: Iterable[Cell]) -> set[Place]:
    """The cells that perp 0.1.0 gave another's model, because their labels were the same."""
    by_label = defaultdict(list)
    for cell in cells:
        by_label[cell.label].append(cell)
    shared = [group for group in by_label.values() if len({cell.name for cell in group}) > 1]
    return {cell.place for group in shared for cell in group}


class Saved:
    """A listing of the folder, as it was when this was made."""

    def __init__(self, folder: Path, cells: Iterable[Cell]) -> None:
        self._mixed_up = mixed_up_by_first_release(cells)
        self._shards, self._old_shards = defaultdict(list), defaultdict(list)
        for path in sorted(folder.glob("shards/[!.]*.json")):
            self._shards[path.name.split(".")[0]].append(path)
        for path in sorted(folder.glob("shards/*/[!.]*.json")):
            self._old_shards[path.stem].append(path)
        names = [path.name for path in folder.glob("checkpoints/[!.]*.json")]
        self._streams = {name.rsplit(".", 2)[0] for name in names}

    def shards(self, shards: list[Shard], afresh: bool) -> list[Content | None]:
        """The content of each of a cell's shards that is finished, and None for the others.

        Shards are merged only if the same code made them. So another version's count only if it
        finished the cell, and with `afresh` not even then.
        """
        by_code: dict[str, list[Content | None]] = defaultdict(lambda: [None] * len(shards))
        for shard in shards:
            for content in self._versions_of(shard):
                is_own = not provenance.differences(content["made_by"])
                found = by_code[content["made_by"]["code"]]
                if is_own or not (afresh or found[shard.index]):
                    found[shard.index] = content
        own = by_code[provenance.maker()["code"]]
        return next((found for found in (own, *by_code.values()) if all(found)), own)

    def was_begun(self, shard: Shard) -> bool:
        """Whether any version left work on this shard."""
        streams = (_stream_stem(shard, worker) for worker in range(shard.workers))
        return any(stem in self._streams for stem in streams) or bool(self._versions_of(shard))

    def may_have_been_begun(self, shard: Shard) -> bool:
        """Whether perp 0.1.0 left a checkpoint under its name. That does not say of which seed."""
        return any(f"{shard.label}.{worker}" in self._streams for worker in range(shard.workers))

    def _versions_of(self, shard: Shard) -> list[Content]:
        found = []
        for path in self._shards.get(_shard_stem(shard), []):
            found.append(store.read(path, "shard", advice=_RESTORE))
            if found[-1]["order"] != shard.order:
                cause = "this shard is foreign: it holds other work than its name says."
                raise file_error(path, f"{cause} {_RESTORE}")
        if shard.cell.place not in self._mixed_up:
            for path in self._old_shards.get(shard.label, []):
                old = store.read(path, "shard", advice="Delete it to do its work again.")
                if old["order"] == shard.order:
                    made_by = {"perp": "0.1.0", "code": old["code"], **old["versions"]}
                    found.append(old | {"made_by": made_by})
        return found
