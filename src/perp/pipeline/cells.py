"""An experiment becomes cells, a cell is split into shards, and shards are packed into jobs."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from perp.files import digest, slug
from perp.pipeline.settings import Experiment, Settings
from perp.pipeline.sources import Source

BATCH_SECONDS = 20  # an experiment's shards share a job up to this: a job takes 3 s to start
# Generous guesses at the cost of a replicate, which turn a count into a job's time limit.
_SECONDS_PER_SAMPLE = {"state_dependent": 2e-4, "regenerative": 2e-5, "crude": 1e-5}
_SECONDS_PER_OTHER_SAMPLE = 3e-6

Place = tuple[str, float, str]  # a row of estimates.csv: the experiment's name, Δ and the method


@dataclass(frozen=True)
class Cell:
    """One probability to estimate: a model, a Δ and a method."""

    name: str
    source: Source
    delta: float
    method: str
    choices: dict[str, Any]
    seed: int

    @property
    def level(self) -> float:
        """1/Δ, without the rounding that makes 1/1e-5 fall short of 100000."""
        return float(f"{1 / self.delta:.15g}")

    @cached_property
    def key(self) -> str:
        """What the random streams are derived from: the content, never the name or the place."""
        return digest([self.seed, self.source.key, self.delta, self.method, self.choices])

    @property
    def place(self) -> Place:
        return self.name, self.delta, self.method

    @property
    def label(self) -> str:
        """The experiment and Δ, for people to read. Two cells can have the same label."""
        return f"{slug(self.name)}.{self.delta!r}"

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Cell:
        return cls(**{**stored, "source": Source(**stored["source"])})


def cell_of(experiment: Experiment, source: Source, delta: float, method: str, seed: int) -> Cell:
    """A cell carries only the choices that its method uses, so that others never rerun it."""
    choices: dict[str, Any] = {}
    if method == "crude":
        choices["max_steps"] = experiment.max_steps
    if method == "state_independent":
        factor = experiment.n_star_factor
        count = math.ceil(factor * math.log(1 / delta)) if factor and delta < 1 else None
        choices |= {"a": experiment.a, "n_star": count}
    if method == "state_dependent" and experiment.c_delta:
        choices["c_delta"] = experiment.c_delta
    return Cell(experiment.name, source, delta, method, choices, seed)


@dataclass(frozen=True)
class Shard:
    """One of a cell's `parts`. Each worker has a stream, and stops by time or by count."""

    cell: Cell
    index: int
    parts: int
    workers: int
    seconds: float | None = None  # for each worker
    samples: list[int] | None = None  # by worker
    block_size: int | None = None  # fixed by a replay
    expected_seconds: float = 0.0  # summed over workers

    @property
    def label(self) -> str:
        return f"{self.cell.label}.{self.cell.method}.{self.index}"

    @cached_property
    def identity(self) -> str:
        """A hash of what work must share to be added to this shard's."""
        return digest([self.cell.key, self.index, self.parts, self.workers])

    @cached_property
    def order(self) -> str:
        """A hash of all that is asked of the shard: its identity and its budget."""
        return digest([self.identity, self.seconds, self.samples, self.block_size])


def budget_of(shards: list[Shard]) -> float | None:
    """The seconds of the cell that has these shards, or None if it has a count."""
    first = shards[0]
    return first.seconds and first.seconds * first.workers * first.parts


def shards_of(cell: Cell, settings: Settings, experiment: Experiment) -> list[Shard]:
    parts, workers = settings.shards, settings.workers
    if settings.samples is None:
        each = _seconds(cell, settings, experiment) / parts
        return [
            Shard(cell, i, parts, workers, each / workers, expected_seconds=each)
            for i in range(parts)
        ]
    base, extra = divmod(settings.samples, parts * workers)
    counts = [[base + (i * workers + w < extra) for w in range(workers)] for i in range(parts)]
    rate = _SECONDS_PER_SAMPLE.get(cell.method, _SECONDS_PER_OTHER_SAMPLE)
    return [
        Shard(cell, i, parts, workers, samples=mine, expected_seconds=rate * sum(mine))
        for i, mine in enumerate(counts)
    ]


def _seconds(cell: Cell, settings: Settings, experiment: Experiment) -> float:
    """The method's own budget if it has one at this Δ, and else the run's."""
    budget = experiment.budgets.get(cell.method, settings.budget)
    if isinstance(budget, dict):
        budget = budget.get(repr(cell.delta), settings.budget)
    return experiment.paper_seconds if budget == "paper" else budget


def jobs_of(shards: Iterable[Shard]) -> dict[str, list[Shard]]:
    """Jobs by name. A name ends in a hash of the job's work, so no two can collide."""
    batches: list[list[Shard]] = []
    room = 0.0
    # Experiments that differ only in name ask for the same shards, which are run once.
    for shard in {shard.order: shard for shard in shards}.values():
        if (
            not batches
            or shard.expected_seconds > room
            or shard.cell.name != batches[-1][0].cell.name
        ):
            batches.append([])
            room = BATCH_SECONDS
        batches[-1].append(shard)
        room -= shard.expected_seconds
    return {f"{_label(batch)}-{digest([s.order for s in batch])[:10]}": batch for batch in batches}


def _label(batch: list[Shard]) -> str:
    return batch[0].label if len(batch) == 1 else slug(batch[0].cell.name)
