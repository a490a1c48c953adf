"""Compare what the config asks for with what the folder holds, and so decide what runs.

Only the content of files counts: not their dates, and not what Snakemake remembers. Nothing here
writes, so a dry run changes nothing; `expand` carries the decisions out.

A cell is finished if the run's record has it, or all its shards are there, or an archive has it.
Otherwise its unfinished shards run, from their checkpoints where this version left any.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Literal

from perp.errors import PerpError
from perp.files import digest
from perp.pipeline import archive, provenance, store, tasks
from perp.pipeline.cells import Shard, budget_of, jobs_of
from perp.pipeline.manifest import ESTIMATES, MANIFEST, CellRecord
from perp.pipeline.plan import NewRecord, Plan
from perp.pipeline.record import FinishedCell, Record
from perp.pipeline.saved import Checkpoint, Saved
from perp.pipeline.study import Study
from perp.pipeline.tasks import Stamp, Task

Fate = Literal["kept", "extended", "again", "new"]


@dataclass(frozen=True)
class Decision:
    """What becomes of one cell. It begins `again` if it has earlier work that cannot be used."""

    shards: list[Shard]
    fate: Fate
    finished: FinishedCell | None = None  # from a record
    made_by: provenance.Maker | None = None  # of a kept cell
    to_run: list[Shard] = field(default_factory=list)
    seconds: float = 0.0  # still to simulate


class Planning:
    def __init__(self, study: Study) -> None:
        self.study, self.folder = study, study.folder
        self.damage: PerpError | None = None
        self.record = None if study.redraw else self._read_record()
        self._current = [self.record] if self.record else []
        if self.record:
            self.record.require_no_loss(study)
        self.cells: list[Decision] = []
        if not study.redraw:
            saved = Saved(self.folder, [shards[0].cell for shards in study.shards])
            self.cells = [self._decide(shards, saved) for shards in study.shards]

    def _read_record(self) -> Record | None:
        if not (self.folder / MANIFEST).exists():
            return None
        try:
            return Record(self.study.recorded_in(self.folder))
        except store.TooNew:
            raise
        except PerpError as error:
            self.damage = error  # it is archived as it is, and the shards rebuild it
            return None

    # Cells

    @cached_property
    def _archived(self) -> list[Record]:
        records = []
        for folder in archive.archives(self.folder):
            with suppress(PerpError):
                records.append(Record(self.study.recorded_in(folder)))
        return records

    def _find(self, shards: list[Shard], records: list[Record]) -> Decision | None:
        for record in records:
            if self.study.settings.replay and not record.manifest.replay:
                continue  # a replay must really run
            candidates = record.finished.get(shards[0].cell.key, [])
            for cell in sorted(candidates, key=lambda c: c.record.model != shards[0].cell.name):
                disowned = self.study.afresh and provenance.differences(cell.record.made_by)
                if cell.answers(shards) and not disowned:
                    return Decision(shards, "kept", cell, cell.record.made_by)
        return None

    def _decide(self, shards: list[Shard], saved: Saved) -> Decision:
        if found := self._find(shards, self._current):
            return found
        contents = saved.shards(shards, self.study.afresh)
        if all(contents):
            made_by = provenance.all_of(content["made_by"] for content in contents if content)
            return Decision(shards, "kept", made_by=made_by)
        if found := self._find(shards, self._archived):
            return found

        to_run = [shard for shard, content in zip(shards, contents, strict=True) if not content]
        left = sum(map(self._seconds_left, to_run))
        resumed = any(contents) or left < sum(shard.expected_seconds for shard in to_run)
        fate = "extended" if resumed else self._fate_from_scratch(shards, saved)
        return Decision(shards, fate, to_run=to_run, seconds=left)

    def _seconds_left(self, shard: Shard) -> float:
        done = 0.0  # in streams
        for worker in range(shard.workers):
            if stream := Checkpoint(self.folder, shard, worker).load():
                if shard.samples is None:
                    done += min(stream["seconds"] / (shard.seconds or 1), 1)
                elif stream["tally"]["count"] <= shard.samples[worker]:
                    done += stream["tally"]["count"] / shard.samples[worker]
        return shard.expected_seconds * (1 - done / shard.workers)

    def _fate_from_scratch(self, shards: list[Shard], saved: Saved) -> Fate:
        cell, records = shards[0].cell, [*self._current, *self._archived]
        finished = [each for record in records for each in record.finished.get(cell.key, [])]
        earlier = [each for each in finished if each.shares_streams(shards)]
        if earlier and not any(each.has_whole_blocks for each in earlier) and not self.study.afresh:
            return "extended"  # only whole blocks are ever carried on, so none is lost
        never_finished = not any(cell.place in record.keys for record in records)
        unnamed = never_finished and any(map(saved.may_have_been_begun, shards))
        return "again" if earlier or unnamed or any(map(saved.was_begun, shards)) else "new"

    @cached_property
    def replaced(self) -> list[CellRecord]:
        """The cells of the record on disk whose rows will change or go."""
        kept = {each.shards[0].cell.place: each.finished for each in self.cells}
        return [
            cell
            for cell in (self.record.manifest.cells if self.record else [])
            if (finished := kept.get(cell.place)) is None or finished.record is not cell
        ]

    @cached_property
    def new_record(self) -> NewRecord | None:
        """What `aggregate` must write, or None if the record on disk is what the config asks."""
        if self.study.redraw or self._record_is_right():
            return None
        return NewRecord(
            run=self.study.run,
            config=self.study.settings.recorded(),
            sources=self.study.sources,
            cells=[_carried_over(each) or each.shards for each in self.cells],
            replay_of=self.study.original,
        )

    def _record_is_right(self) -> bool:
        study, record = self.study, self.record
        if record is None or self.replaced:
            return False
        original = study.original and study.original.identity
        return (
            record.study.settings.recorded() == study.settings.recorded()
            and record.study.sources == study.sources
            and record.manifest.original == original
        )

    # Tasks

    @cached_property
    def adopted(self) -> dict[str, Stamp]:
        """Stamps for the tasks of perp 0.1.0, which left none. Its manifest says what they were."""
        if not (self.record and self.record.from_first_release):
            return {}
        return {
            name: tasks.finished_stamp(task, self.folder, self.record.manifest.made_by)
            for name, task in self.record.study.tasks.items()
            if task.kind != "derived"
            and tasks.has_outputs(task, self.folder)
            and not task.stamp_path(self.folder).exists()
        }

    def stamp(self, task: Task) -> Stamp | None:
        return self.adopted.get(task.name) or Stamp.read(task.stamp_path(self.folder))

    @cached_property
    def due(self) -> list[Task]:
        """The tasks that must run."""
        due = []
        changing = {ESTIMATES, MANIFEST} if self.new_record else set()
        for task in self.study.tasks.values():
            if self.study.redraw and task.kind != "derived":
                finished = tasks.can_be_drawn(task, self.folder)
            else:
                finished = tasks.is_finished(task, self.folder, self.stamp(task), self.study.afresh)
            if not finished or changing.intersection(task.inputs):
                due.append(task)
                changing.update(task.outputs)
        return due

    # Files

    @cached_property
    def obsolete(self) -> list[str]:
        """The files of an earlier config, which would be left standing beside the new numbers."""
        if not self.new_record:
            return []
        stamps = tasks.stamps(self.folder)
        earlier = {name for stamp in stamps.values() for name in stamp.files}
        earlier |= {str(path.relative_to(self.folder)) for path in stamps}
        for task in self.record.study.tasks.values() if self.record else ():
            earlier.update(task.outputs)
        for task in self.study.tasks.values():
            earlier -= {*task.outputs, str(task.stamp_path(Path()))}
        return sorted(name for name in earlier if _is_inside(self.folder, name))

    def _at_risk(self) -> Iterator[str]:
        """The numbers that this run would overwrite or remove."""
        if self.new_record and (self.replaced or not self.record):
            yield from (ESTIMATES, MANIFEST)
        yield from (name for name in self.obsolete if name.endswith(".csv"))
        for task in self.due:
            if task.kind != "derived":
                yield from task.outputs

    @cached_property
    def archive(self) -> Path | None:
        """Where the numbers at risk are kept, if there are any."""
        at_risk = [name for name in self._at_risk() if (self.folder / name).is_file()]
        return archive.place_for(self.folder, at_risk) if at_risk else None

    @cached_property
    def plan(self) -> Plan:
        study = self.study
        asked: list[object] = [
            study.settings.model_dump(),
            [asdict(task) for task in study.tasks.values()],
        ]
        asked += [[shards[0].order for shards in study.shards] if self.cells else None]
        return Plan(
            key=digest(asked),
            afresh=study.afresh,
            checkpoint_seconds=study.settings.checkpoint_seconds,
            record=self.new_record,
            jobs=jobs_of(shard for each in self.cells for shard in each.to_run),
            tasks=study.tasks,
        )


def _carried_over(decision: Decision) -> FinishedCell | None:
    """A finished cell, under the name and budget that it has now."""
    if decision.finished is None:
        return None
    name, finished = decision.shards[0].cell.name, decision.finished
    record = finished.record.model_copy(
        update={"model": name, "budget": budget_of(decision.shards)}
    )
    return replace(finished, record=record, row=finished.row | {"model": name})


def _is_inside(folder: Path, name: str) -> bool:
    """Whether this is a file of the run. A stamp may have come from anywhere."""
    return (
        not Path(name).is_absolute() and ".." not in Path(name).parts and (folder / name).is_file()
    )
