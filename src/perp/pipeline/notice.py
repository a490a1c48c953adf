"""What a run is about to do, in a few lines."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

from perp.pipeline import manifest, provenance
from perp.pipeline.planning import Fate, Planning

_SECONDS_TO_START = 3  # of a job
_MOST_NAMED = 5
_FATES: dict[Fate, str] = {
    "kept": "kept",
    "extended": "extended",
    "again": "begun again",
    "new": "new",
}


def duration(seconds: float) -> str:
    if seconds >= 5400:
        return f"{seconds / 3600:.1f} hours"
    return f"{seconds / 60:.1f} minutes" if seconds >= 90 else f"{seconds:.2g} seconds"


def _cells(count: int) -> str:
    return f"{count:,} cell{'s' * (count != 1)}"


def _some(names: Iterable[str]) -> str:
    unique = list(dict.fromkeys(names))
    rest = len(unique) - _MOST_NAMED
    return ", ".join(unique[:_MOST_NAMED]) + f" and {rest} more" * (rest > 0)


def notice(planning: Planning, cores: int | None) -> list[str]:
    if planning.study.redraw:
        return _archive(planning)
    fates = Counter(each.fate for each in planning.cells)
    shown = [
        f"{fates[fate]:,} {words}"
        for fate, words in _FATES.items()
        if fates[fate] or fate != "again"
    ]
    lines = [f"{planning.folder} has {_cells(len(planning.cells))}: {', '.join(shown)}."]
    lines += _time(planning, cores) + _other_versions(planning)
    if fates["again"]:
        lines.append(
            f"The earlier work on {_cells(fates['again'])} cannot be added to, as another version "
            "did it or it left no checkpoint. It begins again, and the old files stay."
        )
    return lines + _replay(planning) + _losses(planning) + _archive(planning)


def _time(planning: Planning, cores: int | None) -> list[str]:
    study, jobs = planning.study, planning.plan.jobs
    side = [task for task in planning.due if task.kind == "simulated"]
    simulating = sum(each.seconds for each in planning.cells)
    if not simulating and not side:
        return []
    needs = {"cells": simulating, "side studies": sum(task.seconds for task in side)}
    line = "Core time: " + ", and ".join(f"{duration(s)} for {w}" for w, s in needs.items() if s)
    if cores:
        others = sum(task.seconds for task in planning.due)
        total = simulating + others + _SECONDS_TO_START * (len(jobs) + len(planning.due))
        longest = max(each.seconds / max(len(each.to_run), 1) for each in planning.cells)
        wall = max(total / cores, longest / min(cores, study.settings.workers))
        line += f". That is about {duration(wall)} on {cores} core{'s' * (cores > 1)}"
    return [line + "."]


def _other_versions(planning: Planning) -> list[str]:
    cells = [e.made_by for e in planning.cells if e.made_by and provenance.differences(e.made_by)]
    tasks = [
        stamp.made_by
        for task in planning.study.tasks.values()
        if task.kind != "derived" and task not in planning.due
        if (stamp := planning.stamp(task)) and provenance.differences(stamp.made_by)
    ]
    if not cells and not tasks:
        return []
    made_by = provenance.all_of(cells + tasks)
    what = [_cells(len(cells))] * bool(cells) + ["numbers of the side studies"] * bool(tasks)
    return [
        f"Another version made {' and '.join(what)}, which are kept (perp {made_by['perp']}; "
        f"{'; '.join(provenance.differences(made_by))}). To simulate them anew, set `afresh=true`."
    ]


def _replay(planning: Planning) -> list[str]:
    original = planning.study.original
    changed = original and manifest.differences(original.made_by, original.cpu, provenance.cpu())
    return [f"This replay may not match bit for bit: {'; '.join(changed)}."] if changed else []


def _losses(planning: Planning) -> list[str]:
    if planning.damage:
        return [f"{planning.damage} The record will be rebuilt."]
    if planning.record and not planning.record.whole:
        return ["estimates.csv is missing, or is not the manifest's. It will be rebuilt."]
    places = {each.shards[0].cell.place for each in planning.cells}
    names = {name for name, _, _ in places}
    dropped = [cell for cell in planning.replaced if cell.place not in places]
    where = _some(
        f"{cell.model} ({cell.method} at Δ = {cell.delta:g})" if cell.model in names else cell.model
        for cell in dropped
    )
    return [f"Dropped, as no longer in the config: {_cells(len(dropped))} of {where}."] * bool(
        dropped
    )


def _archive(planning: Planning) -> list[str]:
    return [f"The earlier numbers are kept in {planning.archive}"] * bool(planning.archive)
