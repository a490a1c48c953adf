"""The checks that need SciPy. They run once, before any job, and only on work still to be done."""

from __future__ import annotations

from perp.errors import within
from perp.methods import SAMPLERS
from perp.pipeline.planning import Planning


def check(planning: Planning) -> None:
    """Raise if the plan cannot be carried out."""
    study = planning.study
    with study.located():
        study.check_settings()
        if planning.plan.jobs or any(task.kind != "derived" for task in planning.due):
            _check_models(planning)


def _check_models(planning: Planning) -> None:
    from perp import samplers
    from perp.api.tail import solved

    study, models = planning.study, {}
    unfinished = {each.shards[0].cell.place for each in planning.cells if each.to_run}
    for index, experiment in enumerate(study.experiments):
        source = study.sources[experiment.name]
        cells = [cell for cell in study.cells_of(experiment) if cell.place in unfinished]
        with within("experiments", index, "model"):
            if source.key not in models:
                models[source.key] = source.build()
        model = models[source.key]
        with within("experiments", index, "deltas"):
            model.event(1 / min(experiment.deltas))
        with within("experiments", index, "methods"):
            if levels := [cell.level for cell in cells if cell.method == "solver"]:
                solved(model, levels, "solver")
            for method in dict.fromkeys(c.method for c in cells if c.method in SAMPLERS):
                samplers.named(method).require_suited(model.chain)
        with within("experiments", index):
            study.check_experiment(experiment, model, planning.due)
