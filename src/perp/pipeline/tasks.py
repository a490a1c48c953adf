"""Tasks: all the work of a run that is not a cell, such as a side study or the drawing of tables.

A finished task leaves a stamp, which says what was asked, who did it, and what it read and wrote.
The stamp, and no file's date, decides whether the task must run again.
"""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

from perp.files import file_digest, write_whole
from perp.pipeline import provenance

# The stamps of numbers travel with them. Those of what is derived can be lost at no cost.
_NUMBER_STAMPS, _DERIVED_STAMPS = "studies/stamps", ".drawn"


@dataclass(frozen=True)
class Task:
    """Paths are relative to the run's folder.

    A `simulated` or `computed` task makes numbers, which are kept across versions and archived
    before they are replaced; a redraw does without the first kind if it is missing. A `derived`
    task only rearranges its `inputs`, and runs again whenever they change.
    """

    name: str
    kind: Literal["simulated", "computed", "derived"]
    order: str  # a hash of all that the outputs depend on, but for the inputs
    outputs: list[str]
    inputs: list[str] = field(default_factory=list)
    arguments: dict[str, Any] = field(default_factory=dict)  # of the function that does the work
    seconds: float = 0.0  # a guess

    def stamp_path(self, folder: Path) -> Path:
        place = _DERIVED_STAMPS if self.kind == "derived" else _NUMBER_STAMPS
        return folder / place / f"{self.name}.json"


@dataclass(frozen=True)
class Stamp:
    order: str | None = None  # None while the task is under way
    made_by: provenance.Maker = field(default_factory=dict)
    hashes: dict[str, str] = field(default_factory=dict)
    files: list[str] = field(default_factory=list)  # all that it wrote, under any settings

    @classmethod
    def read(cls, path: Path) -> Stamp | None:
        """None if there is no stamp. A damaged one vouches for nothing."""
        try:
            return cls(**json.loads(path.read_text(encoding="utf-8")))
        except FileNotFoundError:
            return None
        except (ValueError, TypeError):
            return cls()

    def write(self, path: Path) -> None:
        write_whole(path, json.dumps(asdict(self), indent=1) + "\n")


def stamps(folder: Path) -> dict[Path, Stamp]:
    places = (_NUMBER_STAMPS, _DERIVED_STAMPS)
    paths = [path for place in places for path in (folder / place).glob("*.json")]
    return {path: Stamp.read(path) or Stamp() for path in paths}


def _hashes(task: Task, folder: Path) -> dict[str, str]:
    """Of the inputs, and of the outputs that are CSV: a table or figure is its owner's to edit."""
    names = [*task.inputs, *(name for name in task.outputs if name.endswith(".csv"))]
    return {name: file_digest(folder / name) for name in names if (folder / name).is_file()}


def has_outputs(task: Task, folder: Path) -> bool:
    return all((folder / name).is_file() for name in task.outputs)


def finished_stamp(task: Task, folder: Path, made_by: provenance.Maker) -> Stamp:
    """The stamp that vouches for the files as they are now."""
    return Stamp(task.order, made_by, _hashes(task, folder), _written(task, folder))


def unfinished_stamp(task: Task, folder: Path) -> Stamp:
    return Stamp(files=_written(task, folder))


def _written(task: Task, folder: Path) -> list[str]:
    earlier = Stamp.read(task.stamp_path(folder)) or Stamp()
    return sorted({*task.outputs, *(name for name in earlier.files if (folder / name).exists())})


def is_finished(task: Task, folder: Path, stamp: Stamp | None, afresh: bool) -> bool:
    """Whether the files are what the task would make. `afresh` disowns other versions' numbers."""
    return (
        stamp is not None
        and stamp.order == task.order
        and has_outputs(task, folder)
        and stamp.hashes == _hashes(task, folder)
        and not (afresh and task.kind != "derived" and provenance.differences(stamp.made_by))
    )


def can_be_drawn(task: Task, folder: Path) -> bool:
    """Whether a redraw may use the task's numbers: they are there, and are not another config's."""
    stamp = Stamp.read(task.stamp_path(folder))
    return has_outputs(task, folder) and (stamp is None or stamp.order == task.order)
