"""The checks that need SciPy. They run once, before any job, and never inside one."""

from __future__ import annotations

from perp.errors import PerpError, unknown, within
from perp.methods import SAMPLERS
from perp.pipeline import manifest, provenance
from perp.pipeline.settings import Figures
from perp.pipeline.study import Study


def check(study: Study, cores: int | None) -> list[str]:
    """Raise if the study cannot run, and else return what the user should know first."""
    with study.located():
        _check_font(study.settings.figures.font)
        if study.redraw:
            return []
        _check_models(study)
    earlier = study.folder / "manifest.json"
    if earlier.exists():
        manifest.require_no_loss(manifest.read(earlier), study.shards)
    notices = []
    if study.original is not None and (changed := study.original.differences(provenance.cpu())):
        notices.append(f"This replay may not match bit for bit: {'; '.join(changed)}.")
    if study.settings.samples is None:
        seconds = sum(shard.expected_seconds for shard in study.shards)
        notice = f"The run `{study.run}` has a budget of {_duration(seconds)} of core time"
        if cores:
            longest = max(map(study.seconds, study.jobs)) / min(cores, study.settings.workers)
            wall = _duration(max(seconds / cores, longest))
            notice += f": from scratch, at least {wall} on {cores} core(s)"
        notices.append(notice + ".")
    return notices


def _duration(seconds: float) -> str:
    if seconds >= 5400:
        return f"{seconds / 3600:.1f} hours"
    return f"{seconds / 60:.1f} minutes" if seconds >= 90 else f"{seconds:.3g} seconds"


def _check_font(font: str) -> None:
    if font == Figures().font:
        return
    from matplotlib import font_manager

    known = [*font_manager.get_font_names(), "serif", "sans-serif", "monospace"]
    if font.casefold() not in map(str.casefold, known):
        raise PerpError(unknown("font", font, known), "figures", "font")


def _check_models(study: Study) -> None:
    from perp import samplers
    from perp.api.tail import require_truth, solved

    models = {}
    for index, experiment in enumerate(study.experiments):
        source = study.sources[experiment.name]
        methods = list(experiment.methods)
        methods += experiment.coverage.methods if experiment.coverage else []
        methods += ["state_independent"] if experiment.truncation else []
        levels = [1 / delta for delta in experiment.deltas]
        with within("experiments", index, "model"):
            if source.key not in models:
                models[source.key] = source.build()
        model = models[source.key]
        with within("experiments", index, "deltas"):
            model.event(max(levels))
        with within("experiments", index, "methods"):
            if "solver" in methods:
                solved(model, levels, "solver")
            for method in filter(SAMPLERS.__contains__, methods):
                samplers.named(method).require_suited(model.chain)
        for kind in ("coverage", "truncation"):
            with within("experiments", index, kind):
                if asked := getattr(experiment, kind):
                    require_truth(model, asked.delta)
