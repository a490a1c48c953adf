"""What the Snakemake rules call, so that `planning` and not Snakemake decides what runs.

Left to itself, Snakemake goes by files' dates and by its memory in .snakemake/, and deletes a
job's outputs before the job starts. So the rules follow three conventions:

- Inputs come from `Run`, which marks them `ancient`: they order jobs, but never start one.
- A job that is due has plan.json as an ordinary input instead, and `expand`, which writes that, is
  forced to run, as by --forcerun.
- Outputs that hold numbers are marked `update`, so they are not deleted. A job that Snakemake
  starts for a reason of its own finds them right, and leaves them alone.
"""

from __future__ import annotations

import math
import shlex
import sys
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from itertools import chain
from logging import Logger
from pathlib import Path
from typing import Any, Generic, TypeVar

from snakemake.io import IOFile, ancient

from perp.errors import PerpError
from perp.pipeline import preflight, progress
from perp.pipeline.expand import Expansion, postdated
from perp.pipeline.manifest import ESTIMATES, MANIFEST
from perp.pipeline.notice import notice
from perp.pipeline.plan import PLAN, RECEIPTS, Plan, stored_key
from perp.pipeline.planning import Planning
from perp.pipeline.study import RESULTS, Study

AnyStudy = TypeVar("AnyStudy", bound=Study)
RETRY_GROWTH = 1.5  # of a job's time and memory, at each attempt


class Run(Generic[AnyStudy]):
    """One invocation of Snakemake. A bad config ends it here, with its cause and no traceback."""

    def __init__(
        self,
        kind: type[AnyStudy],
        workflow: Any,
        config: Mapping[str, Any],
        config_file: str | None,
        logger: Logger,
    ) -> None:
        self._workflow = workflow
        self.planning: Planning | None = None  # a cluster job decides nothing
        # Snakemake puts a module's `prefix` before the paths in rules.
        results = Path(workflow.modifier.path_modifier.replace_prefix(str(RESULTS), "output"))
        try:
            file = _find(config_file, workflow.basedir) if config_file else None
            self.study = kind(config, file, results)
            if workflow.is_main_process:
                self.planning = Planning(self.study)
                preflight.check(self.planning)
                for line in notice(self.planning, workflow.resource_settings.cores):
                    logger.warning(line)
        except (PerpError, OSError) as error:
            print(f"perp: {error}", file=sys.stderr)
            raise SystemExit(2) from None
        self.folder = str(RESULTS / self.study.run)
        shown = workflow.output_settings
        if (
            self.planning
            and self.study.settings.log == "brief"
            and not (shown.dryrun or shown.verbose)
        ):
            progress.shorten(logger)

    @cached_property
    def plan(self) -> Plan:
        return self.planning.plan if self.planning else Plan.read(self.study.folder / PLAN)

    def expansion(self) -> Expansion | None:
        return Expansion.of(self.planning) if self.planning else None

    def paths(self, names: Iterable[str]) -> list[str]:
        return [f"{self.folder}/{name}" for name in names]

    def task_inputs(self, name: str) -> Callable[[Any], list[str]]:
        """The input function of a task's rule. `name` may hold wildcards."""

        def inputs(wildcards: Any) -> list[str]:
            task = self.plan.tasks[name.format(**wildcards)]
            return self._inputs(task.inputs, self.is_due(task.name))

        return inputs

    def shard_inputs(self, wildcards: Any) -> list[str]:
        """The input function of the rule that simulates."""
        return self._inputs([], wildcards.job in self.plan.jobs)

    def record_inputs(self, wildcards: Any) -> list[str]:
        """The input function of the rule that aggregates."""
        if self.plan.record:
            return self._inputs([f"{RECEIPTS}/{job}" for job in self.plan.jobs], due=True)
        # Snakemake would take any other list than last time's for a reason to run.
        receipts = sorted(self.study.folder.glob(f"{RECEIPTS}/*"))
        return self._inputs([f"{RECEIPTS}/{path.name}" for path in receipts], due=False)

    def is_due(self, task: str) -> bool:
        return self.planning is not None and any(task == each.name for each in self.planning.due)

    def has_finished(self, task: str) -> bool:
        """Whether the task is up to date now that the jobs have run."""
        return all(each.name != task for each in Planning(self.study).due)

    def forget_first_release(self) -> None:
        """Drop what Snakemake remembers of perp 0.1.0's rules, or it would run their heirs."""
        planning = self.planning
        if planning and planning.adopted:
            outputs = [
                self.study.tasks[n].outputs for n in planning.adopted if n in self.study.tasks
            ]
            for name in chain([ESTIMATES, MANIFEST], *outputs):
                self._workflow.persistence.cleanup_metadata(IOFile(str(self.study.folder / name)))

    @cached_property
    def _plan_is_outdated(self) -> bool:
        folder = self.study.folder
        return stored_key(folder) != self.plan.key or any(
            postdated(folder, self.plan.tasks.values())
        )

    def _inputs(self, names: list[str], due: bool) -> list[str]:
        if self.planning and (due or self._plan_is_outdated):
            # Input functions run while the DAG is built, before Snakemake asks what is up to date.
            self._workflow.dag.forcefiles.add(str(self.study.folder / PLAN))
        plan, *others = self.paths([PLAN, *names])
        return [plan if due else ancient(plan), *map(ancient, others)]

    def task_minutes(self, name: str) -> Callable[[Any, int], int]:
        """A task's time limit: five minutes, and ten times the guess of what it needs."""
        return lambda wildcards, attempt: grown(
            5 + 10 * self.plan.tasks[name.format(**wildcards)].seconds / 60, attempt
        )


def _find(name: str, basedir: object) -> Path | None:
    """The file in the working folder, or else beside the Snakefile."""
    return next((path for path in (Path(name), Path(str(basedir), name)) if path.exists()), None)


def job(module: str) -> Callable[[Any, Any], str]:
    """A param: the command that runs this module on plan.json, every job's first input.

    Snakemake does not remember a param that takes `input`, so a new interpreter reruns nothing.
    """
    return lambda wildcards, input: shlex.join([sys.executable, "-P", "-m", module, str(input[0])])


def grown(amount: float, attempt: int) -> int:
    """A resource, with more for each retry."""
    return math.ceil(amount * RETRY_GROWTH ** (attempt - 1))
