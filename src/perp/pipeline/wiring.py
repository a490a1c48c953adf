"""The few calls that the Snakemake rules make while they are parsed."""

from __future__ import annotations

import math
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from perp.errors import PerpError
from perp.files import digest, slug
from perp.pipeline import provenance
from perp.pipeline.study import Study

# Each has a function in `report.figures.model` and a caption in workflow/report.
MODEL_FIGURES = ("estimates", "cv", "cost", "steps", "asymptote")
# The section of the HTML report for each figure and table.
CATEGORIES = {
    "estimates": "Estimates",
    "audit": "Audit",
    **dict.fromkeys(("cv", "cost", "steps"), "Efficiency"),
    **dict.fromkeys(("asymptote", "constants"), "Power law and constants"),
    **dict.fromkeys(("coverage", "truncation"), "Coverage and bias"),
    "brownian": "Brownian example",
    "provenance": "Provenance",
}


def load(workflow: Any, config: Mapping[str, Any], config_file: str | None, logger: Any) -> Study:
    """The study. A bad config ends the run here, with its cause and no traceback."""
    try:
        study = Study(config, _find(config_file, workflow.basedir) if config_file else None)
        if workflow.is_main_process:
            from perp.pipeline import preflight

            for notice in preflight.check(study, workflow.resource_settings.cores):
                logger.warning(notice)
    except PerpError as error:
        print(f"perp: {error}", file=sys.stderr)
        raise SystemExit(2) from None
    return study


def _find(name: str, basedir: object) -> Path | None:
    """The file in the working folder, or else beside the Snakefile."""
    return next((path for path in (Path(name), Path(str(basedir), name)) if path.exists()), None)


def code(*parts: str) -> str:
    """A digest of the numerical code, and of these further parts of the package."""
    return provenance.code_digest(*provenance.SAMPLING, *parts)


def names(study: Study, having: str = "name") -> dict[str, str]:
    """The experiments that have this key, by slug."""
    return {slug(each.name): each.name for each in study.experiments if getattr(each, having)}


def tables(study: Study) -> list[str]:
    own = [f"{slug(each.name)}_{method}" for each in study.experiments for method in each.methods]
    return [*own, "audit", "constants", "macros", "coverage", "brownian"]


def shared_tables(study: Study) -> list[str]:
    """The report's pages that are not of one model."""
    optional = {"coverage": names(study, "coverage"), "brownian": study.settings.brownian.enabled}
    return [
        "audit",
        "constants",
        "provenance",
        *(name for name, wanted in optional.items() if wanted),
    ]


def inert(label: str) -> str:
    """A report's label. A zero-width space keeps it from being read as a wildcard or as HTML."""
    return label.replace("{", "{\u200b").replace("<", "<\u200b")


def style(study: Study) -> dict[str, Any]:
    return study.settings.figures.model_dump(exclude={"formats"})


def stamp(study: Study, name: str, kind: str) -> str:
    """A file named for the code and style that drew something.

    Snakemake remembers params only for files that it made itself, not for those in a fresh clone.
    """
    drawn = provenance.code_digest(f"report/{kind}", "report/data.py")
    key = digest([drawn, style(study) if kind == "figures" else None])
    return f"{study.folder}/.drawn/{name}.{key[:12]}"


def grown(amount: float, attempt: int) -> int:
    """A resource, with half as much again for each retry."""
    return math.ceil(amount * 1.5 ** (attempt - 1))


def trial_minutes(asked: dict[str, Any], attempt: int) -> int:
    counts = asked["samples"]
    replicates = asked["seeds"] * sum(counts) if "seeds" in asked else counts * len(asked["n_star"])
    return grown(5 + replicates * (1e-4 if "seeds" in asked else 3e-6) / 60, attempt)
