"""The studies that a config asks for, as tasks. The Snakefile imports this, so it stays light."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, ClassVar

from perp.errors import within
from perp.files import digest, slug
from perp.pipeline import provenance, study
from perp.pipeline.manifest import ESTIMATES, MANIFEST
from perp.pipeline.settings import Section
from perp.pipeline.tasks import Task, can_be_drawn
from perp.reading.yamlfile import YamlFile
from perp.studies.settings import Experiment, Settings

if TYPE_CHECKING:
    from perp.models.model import Model

# Rough costs, for the notice and for time limits.
_SECONDS_PER_THEORY = 1
_SECONDS_PER_BROWNIAN_SAMPLE = 1.5e-5  # over all its runs
_SECONDS_PER_COVERAGE_SAMPLE = 3e-6
_SECONDS_PER_TRUNCATION_SAMPLE = 5e-7
_SECONDS_PER_STEP = 4e-9
_USUAL_C_DELTAS = 10


class Study(study.Study):
    schema: ClassVar[type[Settings]] = Settings
    settings: Settings

    @property
    def experiments(self) -> Sequence[Experiment]:
        return self.settings.experiments

    def default_experiments(self) -> Any:
        """The paper's."""
        return YamlFile(study.TEMPLATE / "config.yaml").data["experiments"]

    def list_tasks(self) -> list[Task]:
        simulated = [task for each in self.experiments for task in self._trials(each).values()]
        simulated += self._brownian()
        if self.redraw:
            simulated = [task for task in simulated if can_be_drawn(task, self.folder)]
        code = provenance.code_digest("studies/audit.py", "studies/published.csv")
        audit = Task("audit", "derived", code, ["audit.csv"], [ESTIMATES, "truth.csv", MANIFEST])
        return [self._theory(), audit, *simulated]

    def _theory(self) -> Task:
        sources = [(each.name, self.sources[each.name], each.deltas) for each in self.experiments]
        models = [{"name": n, "source": asdict(source), "deltas": d} for n, source, d in sources]
        return Task(
            "theory",
            "computed",
            digest([(name, source.key, deltas) for name, source, deltas in sources]),
            ["truth.csv", "studies/curve.csv", "constants.csv"],
            arguments={"experiments": models},
            seconds=_SECONDS_PER_THEORY * len(models),
        )

    def _trials(self, experiment: Experiment) -> dict[str, Task]:
        """The experiment's own studies, by their keys in the config."""

        def trial(
            files: list[str], asked: Section, delta: float, methods: list[str], seconds: float
        ) -> Task:
            cells = [self.cell(experiment, delta, method) for method in methods]
            keys = asked.model_dump(exclude_none=True)
            names = [f"{kind}_{slug(experiment.name)}" for kind in files]
            return Task(
                names[0],
                "simulated",
                digest([keys, [cell.key for cell in cells]]),
                [f"studies/{name}.csv" for name in names],
                arguments={"asked": keys, "cells": list(map(asdict, cells))},
                seconds=seconds,
            )

        found = {}
        if coverage := experiment.coverage:
            count = coverage.seeds * sum(coverage.samples)
            seconds = _SECONDS_PER_COVERAGE_SAMPLE * count * len(coverage.methods)
            found["coverage"] = trial(
                ["coverage", "intervals"], coverage, coverage.delta, coverage.methods, seconds
            )
        if cut := experiment.truncation:
            seconds = _SECONDS_PER_TRUNCATION_SAMPLE * cut.samples * len(cut.n_star)
            found["truncation"] = trial(
                ["truncation"], cut, cut.delta, ["state_independent"], seconds
            )
        if scan := experiment.c_delta_study:
            values = len(scan.c_delta) if scan.c_delta else _USUAL_C_DELTAS
            seconds = _SECONDS_PER_STEP * scan.steps * values
            found["c_delta_study"] = trial(
                ["c_delta"], scan, scan.delta, ["state_dependent"], seconds
            )
        return found

    def _brownian(self) -> Iterator[Task]:
        asked = {"seed": self.settings.seed, "samples": self.settings.brownian.samples}
        if self.settings.brownian.enabled:
            yield Task(
                "brownian",
                "simulated",
                digest(asked),
                ["studies/brownian.csv", "studies/brownian_tails.csv"],
                arguments=asked,
                seconds=_SECONDS_PER_BROWNIAN_SAMPLE * asked["samples"],
            )

    def check_experiment(self, experiment: Experiment, model: Model, due: list[Task]) -> None:
        from perp import samplers
        from perp.api.tail import require_truth

        for key, task in self._trials(experiment).items():
            if task in due:
                with within(key):
                    for cell in task.arguments["cells"]:
                        samplers.named(cell["method"]).require_suited(model.chain)
                    require_truth(model, task.arguments["asked"]["delta"])
