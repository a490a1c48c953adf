"""The first job of a run: keep what would be lost, clear what is obsolete, and write plan.json."""

from __future__ import annotations

import shutil
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from perp.pipeline import archive
from perp.pipeline.manifest import ESTIMATES, MANIFEST
from perp.pipeline.plan import PLAN, RECEIPTS, Plan
from perp.pipeline.planning import Planning
from perp.pipeline.tasks import Stamp, Task


@dataclass(frozen=True)
class Expansion:
    folder: Path
    plan: Plan
    archive: Path | None
    adopted: dict[Path, Stamp]
    obsolete: list[str]

    @classmethod
    def of(cls, planning: Planning) -> Expansion:
        folder, recorded = planning.folder, planning.record and planning.record.study.tasks
        adopted = {
            task.stamp_path(folder): planning.adopted[name]
            for name, task in (recorded or {}).items()
            if name in planning.adopted and name in planning.study.tasks
        }
        return cls(folder, planning.plan, planning.archive, adopted, planning.obsolete)

    def carry_out(self) -> None:
        """Each step leaves a folder from which the run can be planned again."""
        if self.archive and not self.archive.exists():
            archive.keep(self.folder, self.archive)
        for name in self.obsolete:
            (self.folder / name).unlink(missing_ok=True)
        for path, stamp in self.adopted.items():
            stamp.write(path)
        if self.plan.record:
            shutil.rmtree(self.folder / RECEIPTS, ignore_errors=True)
        for path in postdated(self.folder, self.plan.tasks.values()):
            path.touch()
        self.plan.write(self.folder / PLAN)


def postdated(folder: Path, tasks: Iterable[Task]) -> list[Path]:
    """Inputs dated in the future, as a copy may leave them. Snakemake fails a job that has one."""
    names = {PLAN, ESTIMATES, MANIFEST, *(name for task in tasks for name in task.inputs)}
    paths = [*(folder / name for name in names), *folder.glob(f"{RECEIPTS}/*")]
    return [path for path in paths if path.exists() and path.stat().st_mtime > time.time()]
