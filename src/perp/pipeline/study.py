"""A study as the Snakefile sees it: settings checked, jobs named, and resources sized."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any

from perp.errors import PerpError, within
from perp.files import digest, slug
from perp.pipeline import cells, manifest, provenance
from perp.pipeline.cells import Cell, Shard, Source
from perp.pipeline.settings import Experiment, parse
from perp.reading.textfile import file_error
from perp.reading.values import folded
from perp.reading.yamlfile import YamlFile

# A wheel carries these files; a checkout has them at its top.
_PACKAGED = provenance.PACKAGE / "template"
TEMPLATE = _PACKAGED if _PACKAGED.is_dir() else provenance.PACKAGE.parent.parent
WORKFLOW = str(TEMPLATE / "workflow" / "main.smk")

REFERENCE = "reference"
SHORT_SECONDS = 120  # jobs up to this long are grouped on a cluster
_RECORDED = {"seed", "budget", "samples", "shards", "workers", "brownian", "experiments"}


class Study:
    """`overrides` lie over `config_file`, whose experiments default to the paper's."""

    def __init__(self, overrides: Mapping[str, Any], config_file: Path | None = None) -> None:
        self._overrides = {folded(key): value for key, value in overrides.items()}
        self._file = YamlFile(config_file) if config_file else None
        self.original: manifest.Manifest | None = None
        with self.located():
            self.settings = asked = parse(self._merged())
            default = "replay" if asked.replay else "paper" if asked.budget == "paper" else "quick"
            self.run = asked.run or default
            self.folder = Path("results") / self.run
            self.redraw = asked.redraw or self.run == REFERENCE
            self._require_one_mode()
        if self.redraw or asked.replay:
            self._adopt(self.folder / "manifest.json" if self.redraw else Path(asked.replay or ""))
        with self.located():
            self.sources = {
                each.name: self._source(i, each) for i, each in enumerate(self.experiments)
            }

    @property
    def experiments(self) -> list[Experiment]:
        return self.settings.experiments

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
            merged["experiments"] = YamlFile(TEMPLATE / "config.yaml").data.get("experiments")
        return merged

    @contextmanager
    def located(self) -> Iterator[None]:
        """Name the line of config.yaml that an error is about, if it came from there."""
        try:
            yield
        except PerpError as error:
            from_file = not self.original and not (
                error.keys and folded(error.keys[0]) in self._overrides
            )
            with ExitStack() as stack:
                if self._file and from_file:
                    stack.enter_context(self._file.located())
                elif error.source:
                    error.cause, error.source = f"{error.source}: {error.cause}", "config"
                else:
                    error.source = "config"
                raise

    def _require_one_mode(self) -> None:
        replay = self.settings.replay
        if replay and self.redraw:
            raise PerpError(
                "a replay simulates, so it needs a `run` that is not being redrawn.", "replay"
            )
        if replay and Path(replay).resolve().parent == self.folder.resolve():
            raise PerpError(
                "a replay would write over its own manifest. Choose another `run`.", "replay"
            )

    def _adopt(self, path: Path) -> None:
        """Take what was simulated from a manifest, and how to present it from the config."""
        self.original, self._path = manifest.read(path), path
        try:
            self.settings = parse(
                self.settings.model_dump(exclude=_RECORDED) | self.original.config
            )
        except PerpError as error:
            raise file_error(path, f"this manifest is damaged: config.{error}") from None

    def _source(self, index: int, experiment: Experiment) -> Source:
        with within("experiments", index, "model"):
            if self.original is None:
                return Source.read(experiment.model)
            recorded = self.original.sources.get(experiment.name)
            if recorded is None:
                raise file_error(self._path, "this manifest is damaged: the model is missing.")
            if (
                not self.redraw
                and Source.read(recorded.model, recorded.folder).data != recorded.data
            ):
                raise PerpError(
                    f"the data in {', '.join(recorded.data)} is missing, or is not the run's."
                )
            return recorded

    def cell(self, experiment: Experiment, delta: float, method: str) -> Cell:
        return cells.cell_of(
            experiment, self.sources[experiment.name], delta, method, self.settings.seed
        )

    @cached_property
    def shards(self) -> list[Shard]:
        settings, shards = self.settings, []
        recorded = self.original.by_place() if self.original else None
        for experiment in self.experiments:
            for cell in (
                self.cell(experiment, d, m) for d in experiment.deltas for m in experiment.methods
            ):
                if recorded is None:
                    shards += cells.shards_of(
                        cell, settings, cells.cell_seconds(settings, experiment)
                    )
                else:
                    record = recorded.get(manifest.place(cell))
                    shards += manifest.replayed(cell, record, settings.shards, settings.workers)
        return shards

    @cached_property
    def jobs(self) -> dict[str, list[Shard]]:
        return cells.jobs_of(self.shards)

    def plan(self) -> str:
        """Everything that the jobs need, as JSON."""
        return json.dumps(
            {
                "run": self.run,
                "replay": self.settings.replay,
                "checkpoint_seconds": self.settings.checkpoint_seconds,
                "config": self.settings.model_dump(include=_RECORDED),
                "jobs": {
                    job: [shard.to_dict() for shard in shards] for job, shards in self.jobs.items()
                },
            }
        )

    def orders(self, job: str) -> str:
        """All that a job's results depend on, but for the code."""
        return digest([(shard.name, shard.order) for shard in self.jobs[job]])

    def seconds(self, job: str) -> float:
        """Core time, which is also the wall time if the job gets one CPU."""
        return sum(shard.expected_seconds for shard in self.jobs[job])

    def minutes(self, job: str, threads: int) -> float:
        """A time limit, with a quarter to spare and two minutes to start and compile."""
        rounds = math.ceil(self.settings.workers / threads) / self.settings.workers
        return 1.25 * rounds * self.seconds(job) / 60 + 2

    def group(self, job: str) -> str | None:
        return "short" if self.seconds(job) <= SHORT_SECONDS else None

    def side_study(self, kind: str) -> dict[str, dict[str, Any]]:
        """For each experiment that asks for this study, its settings and its cells."""
        found = {}
        for experiment in self.experiments:
            if asked := getattr(experiment, kind):
                methods = getattr(asked, "methods", ["state_independent"])
                parts = [
                    Shard(self.cell(experiment, asked.delta, m), 0, 1, 1).to_dict() for m in methods
                ]
                found[slug(experiment.name)] = {**asked.model_dump(), "shards": parts}
        return found

    def models(self) -> list[dict[str, Any]]:
        return [
            {"name": each.name, "source": asdict(self.sources[each.name]), "deltas": each.deltas}
            for each in self.experiments
        ]
