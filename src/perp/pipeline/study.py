"""A study: the config, checked, and the cells and tasks that it asks for."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

from perp.errors import PerpError, within
from perp.pipeline import cells, manifest, provenance
from perp.pipeline.cells import Cell, Shard
from perp.pipeline.manifest import MANIFEST
from perp.pipeline.settings import Experiment, Settings, parse
from perp.pipeline.sources import Source
from perp.pipeline.tasks import Task
from perp.reading.textfile import file_error
from perp.reading.values import folded
from perp.reading.yamlfile import YamlFile

if TYPE_CHECKING:
    from perp.models.model import Model

# A wheel carries these files; a checkout has them at its top.
_PACKAGED = provenance.PACKAGE / "template"
TEMPLATE = _PACKAGED if _PACKAGED.is_dir() else provenance.PACKAGE.parent.parent
WORKFLOW = str(TEMPLATE / "workflow" / "main.smk")

RESULTS = Path("results")
REFERENCE = "reference"  # the committed run, which is only ever redrawn


class Study:
    """`overrides` lie over `config_file`.

    A redraw or a replay takes what to simulate from a manifest, the `original`. The layers above
    subclass this to add keys to `schema`, and `tasks` to the run.
    """

    schema: ClassVar[type[Settings]] = Settings

    def __init__(
        self, overrides: Mapping[str, Any], config_file: Path | None = None, results: Path = RESULTS
    ) -> None:
        self._overrides = {folded(key): value for key, value in overrides.items()}
        self._file = YamlFile(config_file) if config_file else None
        self.original: manifest.Manifest | None = None
        with self.located():
            self.settings = asked = parse(self.schema, self._merged())
            default = "replay" if asked.replay else "paper" if asked.budget == "paper" else "quick"
            self.run = asked.run or default
            self.folder = results / self.run
            self.redraw = asked.redraw or _same_folder(self.folder, results / REFERENCE)
            self._require_one_mode()
        if self.redraw or asked.replay:
            self._adopt(self.folder / MANIFEST if self.redraw else Path(asked.replay or ""))
        with self.located():
            self.sources = {
                each.name: self._source(i, each) for i, each in enumerate(self.experiments)
            }

    @classmethod
    def recorded_in(cls, folder: Path) -> Self:
        """The study that a folder's manifest describes."""
        return cls({"run": folder.name, "redraw": True}, results=folder.parent)

    @property
    def experiments(self) -> Sequence[Experiment]:
        return self.settings.experiments

    @property
    def afresh(self) -> bool:
        """Whether another version's work is set aside. A replay is a test of this version."""
        return not self.redraw and (self.settings.afresh or self.settings.replay is not None)

    def cell(self, experiment: Experiment, delta: float, method: str) -> Cell:
        source = self.sources[experiment.name]
        return cells.cell_of(experiment, source, delta, method, self.settings.seed)

    def cells_of(self, experiment: Experiment) -> list[Cell]:
        return [self.cell(experiment, d, m) for d in experiment.deltas for m in experiment.methods]

    @cached_property
    def shards(self) -> list[list[Shard]]:
        """Each cell's shards, in the order of estimates.csv."""
        settings = self.settings
        pairs = [(each, cell) for each in self.experiments for cell in self.cells_of(each)]
        if self.original is None:
            return [cells.shards_of(cell, settings, each) for each, cell in pairs]
        recorded = self.original.by_place()
        return [
            manifest.replayed(cell, recorded.get(cell.place), settings.shards, settings.workers)
            for _, cell in pairs
        ]

    @cached_property
    def tasks(self) -> dict[str, Task]:
        return {task.name: task for task in self.list_tasks()}

    def list_tasks(self) -> list[Task]:
        """The run's other work. A task comes after those whose outputs it reads."""
        return []

    def default_experiments(self) -> Any:
        """Those of a config that lists none."""
        return []

    def check_settings(self) -> None:
        """Raise if the settings cannot be met on this machine."""

    def check_experiment(self, experiment: Any, model: Model, due: list[Task]) -> None:
        """Raise if one of the experiment's tasks is due, and cannot be done for its model."""

    @contextmanager
    def located(self) -> Iterator[None]:
        """Name the line of config.yaml that an error is about, if it came from there."""
        try:
            yield
        except PerpError as error:
            overridden = error.keys and folded(error.keys[0]) in self._overrides
            with ExitStack() as stack:
                if self._file and not self.original and not overridden:
                    stack.enter_context(self._file.located())
                elif error.source:
                    error.cause, error.source = f"{error.source}: {error.cause}", "config"
                else:
                    error.source = "config"
                raise

    def _merged(self) -> dict[str, Any]:
        base = self._file.data if self._file else {}
        if not isinstance(base, dict):
            raise PerpError("expected keys and values.")
        merged = {key: value for key, value in base.items() if folded(key) not in self._overrides}
        sections = {folded(key): value for key, value in base.items() if isinstance(value, dict)}
        for key, value in self._overrides.items():
            merged[key] = (
                {**sections.get(key, {}), **value} if isinstance(value, Mapping) else value
            )
        if "experiments" not in map(folded, merged):
            merged["experiments"] = self.default_experiments()
        return merged

    def _require_one_mode(self) -> None:
        replay = self.settings.replay
        if replay and self.redraw:
            raise PerpError(
                "a replay simulates, so it needs a `run` that is not being redrawn.", "replay"
            )
        if replay and _same_folder(Path(replay).resolve().parent, self.folder):
            raise PerpError(
                "a replay would write over its own manifest. Choose another `run`.", "replay"
            )

    def _adopt(self, path: Path) -> None:
        """Take what was simulated from a manifest, and how to present it from the config."""
        self.original = manifest.read(path)
        own = self.settings.model_dump(include=self.schema.UNRECORDED)
        try:
            self.settings = parse(self.schema, own | self.original.config)
        except PerpError as error:
            raise file_error(path, f"this manifest is damaged: config.{error}") from None
        if any(each.name not in self.original.sources for each in self.experiments):
            raise file_error(path, "this manifest is damaged: a model is missing.")

    def _source(self, index: int, experiment: Experiment) -> Source:
        with within("experiments", index, "model"):
            if self.original is None:
                return Source.read(experiment.model)
            recorded = self.original.sources[experiment.name]
            if not self.redraw:
                recorded.require_same_data()
            return recorded


def _same_folder(one: Path, other: Path) -> bool:
    """Also through a link, or on a file system that ignores letter case."""
    if one.is_dir() and other.is_dir():
        return one.samefile(other)
    return one.resolve() == other.resolve()
