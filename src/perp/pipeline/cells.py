"""Parameter expansion: experiments become cells, cells become shards, and shards become jobs."""

from __future__ import annotations

import hashlib
import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from perp.errors import PerpError
from perp.files import digest, slug
from perp.pipeline.settings import Experiment, Settings
from perp.reading import values
from perp.reading.yamlfile import YamlFile

if TYPE_CHECKING:
    from perp.models.model import Model

BATCH_SECONDS = 30  # shards of one Δ share a job while they fit in this: a job takes 3 s to start
_SECONDS_PER_SAMPLE = {"state_dependent": 2e-4, "regenerative": 2e-5, "crude": 1e-5}


@dataclass(frozen=True)
class Source:
    """A model's mapping, the folder that its data files are in, and their hashes."""

    model: dict[str, Any]
    folder: str = "."
    data: dict[str, str] = field(default_factory=dict)

    @classmethod
    def read(cls, given: object, folder: str = ".") -> Source:
        """From a mapping, or from the path of a model file."""
        if isinstance(given, str):
            given, folder = YamlFile(Path(given)).data, os.path.dirname(given) or "."
        if not isinstance(given, Mapping):
            raise PerpError("expected a model's keys and values, or the path of a model file.")
        model = _as_json(given)
        paths = {
            name: Path(folder, Path(name.replace("\\", "/")).expanduser()) for name in _files(model)
        }
        return cls(
            model,
            folder,
            {name: _hash(path) for name, path in paths.items() if os.path.isfile(path)},
        )

    @cached_property
    def key(self) -> str:
        """The same for two spellings of one model."""
        return digest([_canonical(self.model), self.data])

    def build(self, **changes: object) -> Model:
        from perp.api.load import build
        from perp.laws.spec import relative_to

        kept = {
            key: value for key, value in self.model.items() if values.folded(key) not in changes
        }
        with relative_to(Path(self.folder)):
            return build(kept | changes)


def _hash(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _as_json(node: Any) -> Any:
    if isinstance(node, Mapping):
        return {str(key): _as_json(value) for key, value in node.items()}
    if isinstance(node, list | tuple):
        return [_as_json(item) for item in node]
    return node if node is None or isinstance(node, int | float) else str(node)


def _files(node: Any) -> Iterator[str]:
    if isinstance(node, dict):
        yield from (v for k, v in node.items() if values.folded(k) == "file" and isinstance(v, str))
        node = list(node.values())
    for item in node if isinstance(node, list) else ():
        yield from _files(item)


def _canonical(node: Any) -> Any:
    if isinstance(node, dict):
        return {values.folded(key): _canonical(value) for key, value in node.items()}
    if isinstance(node, list):
        return [_canonical(item) for item in node]
    try:
        return values.number(node)
    except PerpError:
        return values.folded(node)


@dataclass(frozen=True)
class Cell:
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
    def point(self) -> str:
        return f"{slug(self.name)}.{self.delta!r}"


def cell_of(experiment: Experiment, source: Source, delta: float, method: str, seed: int) -> Cell:
    """A cell carries only the choices that its method uses, so that others never rerun it."""
    choices: dict[str, Any] = {}
    if method == "crude":
        choices["max_steps"] = experiment.max_steps
    if method == "state_independent":
        factor = experiment.n_star_factor
        count = math.ceil(factor * math.log(1 / delta)) if factor and delta < 1 else None
        choices |= {"a": experiment.a, "n_star": count}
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
    def name(self) -> str:
        return f"{self.cell.point}.{self.cell.method}.{self.index}"

    @property
    def identity(self) -> str:
        """What work must share to be added to this shard's."""
        return digest([self.cell.key, self.index, self.parts, self.workers])

    @property
    def order(self) -> str:
        """The identity with the budget."""
        return digest([self.identity, self.seconds, self.samples, self.block_size])

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Shard:
        cell = Cell(**{**stored["cell"], "source": Source(**stored["cell"]["source"])})
        return cls(**{**stored, "cell": cell})


def cell_seconds(settings: Settings, experiment: Experiment) -> float:
    return experiment.paper_seconds if settings.budget == "paper" else settings.budget


def shards_of(cell: Cell, settings: Settings, seconds: float) -> list[Shard]:
    parts, workers = settings.shards, settings.workers
    if settings.samples is None:
        each = seconds / parts
        return [
            Shard(cell, i, parts, workers, each / workers, expected_seconds=each)
            for i in range(parts)
        ]
    base, extra = divmod(settings.samples, parts * workers)
    counts = [[base + (i * workers + w < extra) for w in range(workers)] for i in range(parts)]
    rate = _SECONDS_PER_SAMPLE.get(cell.method, 3e-6)
    return [
        Shard(cell, i, parts, workers, samples=mine, expected_seconds=rate * sum(mine))
        for i, mine in enumerate(counts)
    ]


def jobs_of(shards: list[Shard]) -> dict[str, list[Shard]]:
    points: dict[str, list[Shard]] = {}
    for shard in shards:
        points.setdefault(shard.cell.point, []).append(shard)
    jobs = {}
    for point, together in points.items():
        if sum(shard.expected_seconds for shard in together) <= BATCH_SECONDS:
            jobs[point] = together
        else:
            jobs |= {shard.name: [shard] for shard in together}
    return jobs
