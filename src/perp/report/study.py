"""What a run draws, as tasks. The Snakefile imports this, so it stays light."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from importlib import metadata
from typing import Any, ClassVar, NamedTuple

from perp.errors import PerpError, unknown
from perp.files import digest, slug
from perp.pipeline import provenance
from perp.pipeline.manifest import ESTIMATES, MANIFEST
from perp.pipeline.tasks import Task
from perp.report.figures import FIGURES
from perp.report.settings import Experiment, Figures, Settings
from perp.report.titles import titles
from perp.studies import audit, study

SUMMARY, OPENING = "summary.md", "html/report/opening.rst"
_SECONDS_PER_FIGURE = 0.6
# The sections of the HTML report that its pages of tables go in, and their captions.
PAGES = {
    "estimates": (
        "Estimates",
        "A table for each method. A dagger marks a cell that is not reliable.",
    ),
    "audit": ("Audit", "Each cell of the paper's appendix, beside ours and the truth."),
    "constants": ("Power law and constants", "Tail indices, and the constants of Proposition 1."),
    "coverage": ("Coverage and bias", "How often each method's interval covers the truth."),
    "brownian": ("Brownian example", "Where the runs of the Brownian example end."),
    "provenance": ("Provenance", "The settings, versions and CPU, and the work done in each cell."),
}


class Item(NamedTuple):
    """A figure, or a page of tables: its kind, and its experiment's name if it has one."""

    kind: str
    model: str | None = None

    @property
    def stem(self) -> str:
        return self.kind if self.model is None else f"{self.kind}_{slug(self.model)}"


def caption_file(kind: str, of: str) -> str:
    """Snakemake's report takes a caption only as a file."""
    return f"html/report/{kind}_{of}.rst"


class Study(study.Study):
    schema: ClassVar[type[Settings]] = Settings
    settings: Settings

    @property
    def experiments(self) -> Sequence[Experiment]:
        return self.settings.experiments

    @cached_property
    def titles(self) -> dict[str, str]:
        return titles(self.experiments, self.sources)

    @cached_property
    def _studies(self) -> dict[str, Task]:
        return {task.name: task for task in super().list_tasks()}

    @cached_property
    def figures(self) -> list[Item]:
        """Those of each experiment in turn, and then those of none."""
        return [
            Item(name, model)
            for model in [*self.titles, None]
            for name, kind in FIGURES.items()
            if kind.of_a_model == (model is not None)
            and (kind.study is None or Item(kind.study, model).stem in self._studies)
        ]

    @cached_property
    def pages(self) -> list[Item]:
        places = {cell.place for each in self.experiments for cell in self.cells_of(each)}
        wanted = {
            "audit": audit.published(self.sources, places),
            "constants": True,
            "coverage": any(Item("coverage", name).stem in self._studies for name in self.titles),
            "brownian": "brownian" in self._studies,
            "provenance": True,
        }
        own = [Item("estimates", name) for name in self.titles]
        return own + [Item(kind) for kind in wanted if wanted[kind]]

    def list_tasks(self) -> list[Task]:
        numbers = [ESTIMATES, MANIFEST, *(n for t in self._studies.values() for n in t.outputs)]
        style = self.settings.figures.model_dump()
        formats = style.pop("formats")
        known = {"titles": self.titles, "figures": self.figures, "formats": formats}

        drawn = [f"figures/{item.stem}.{kind}" for item in self.figures for kind in formats]
        captions = sorted({caption_file(item.kind, "figure") for item in self.figures})
        captions += sorted({caption_file(item.kind, "table") for item in self.pages})
        tables = [f"{slug(each.name)}_{m}" for each in self.experiments for m in each.methods]
        tables += ["audit", "constants", "macros", "coverage", "brownian"]
        written = [f"tables/{name}.tex" for name in tables]
        written += [*(f"html/{item.stem}.html" for item in self.pages), *captions, "appendix.tex"]
        seconds = _SECONDS_PER_FIGURE * len(self.figures)
        return [
            *self._studies.values(),
            _derived("draw", drawn, numbers, known | {"style": style}, seconds),
            _derived("tables", written, numbers, known | {"pages": self.pages}),
            _derived("summary", [SUMMARY, OPENING], numbers + drawn, known | {"run": self.run}),
            _derived("pdf", ["appendix.pdf"], ["appendix.tex", "tables/macros.tex", *drawn], {}),
        ]

    def check_settings(self) -> None:
        font = self.settings.figures.font
        if font == Figures().font:
            return
        from matplotlib import font_manager

        known = [*font_manager.get_font_names(), "serif", "sans-serif", "monospace"]
        if font.casefold() not in map(str.casefold, known):
            raise PerpError(unknown("font", font, known), "figures", "font")


def _derived(
    name: str, outputs: list[str], inputs: list[str], arguments: dict[str, Any], seconds: float = 0
) -> Task:
    code = [provenance.code_digest("report", "methods.py"), metadata.version("matplotlib")]
    return Task(name, "derived", digest([code, arguments]), outputs, inputs, arguments, seconds)
