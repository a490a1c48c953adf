"""Write every table, the appendix that gathers them, and the pages of the HTML report."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from perp.files import slug, write_whole
from perp.reading.values import folded
from perp.report import data
from perp.report.tables.audit import audit_tables
from perp.report.tables.constants import constants_tables, macros
from perp.report.tables.estimates import estimates_table
from perp.report.tables.markup import Markup, Table, maths, page, text
from perp.report.tables.studies import brownian_table, coverage_table

_PREAMBLE = r"""\documentclass{article}
\usepackage[margin=2.2cm]{geometry}
\setlength{\parindent}{0pt}
\input{tables/macros.tex}
\begin{document}
\raggedright"""


class _Appendix:
    def __init__(self, folder: Path) -> None:
        self.folder, self.lines = folder, [_PREAMBLE]

    def heading(self, title: Markup | str, depth: int = 0) -> None:
        self.lines.append(rf"\{'sub' * depth}section*{{{text(title).tex}}}")

    def add(self, name: str, tables: Sequence[Table]) -> None:
        content = "\\par\\bigskip\n".join(table.tex() for table in tables)
        write_whole(
            self.folder / "tables" / f"{name}.tex", content or "% This run has no such cell.\n"
        )
        self.lines += [rf"\input{{tables/{name}.tex}}\par\bigskip"] * bool(tables)

    def page(self, name: str, title: Markup | str, tables: Sequence[Table]) -> None:
        write_whole(self.folder / "html" / f"{name}.html", page(title, tables))

    def section(self, name: str, title: str, tables: Sequence[Table]) -> None:
        if tables:
            self.heading(title)
        self.add(name, tables)
        self.page(name, title if tables else f"{title}: this run has no such cell", tables)


def _title(name: str, model: Mapping[str, Any]) -> Markup:
    model = {folded(key): value for key, value in model.items()}
    if folded(model["kind"]) != "arch":
        return text(name)
    a, b = (text(str(model[key])) for key in ("alpha0", "alpha1"))
    return (
        text(f"{name}: ARCH model, ")
        + maths(r"\alpha_0", "α₀")
        + " = "
        + a
        + ", "
        + maths(r"\alpha_1", "α₁")
        + " = "
        + b
    )


def write_tables(appendix: str) -> None:
    """Everything is read from, and written to, the appendix's folder."""
    folder = Path(appendix).parent
    manifest = json.loads((folder / "manifest.json").read_text(encoding="utf-8"))
    estimates, constants = data.read(folder / "estimates.csv"), data.read(folder / "constants.csv")
    document, experiments = _Appendix(folder), manifest["config"]["experiments"]

    document.heading("Numerical output")
    for experiment in experiments:
        name, methods = experiment["name"], experiment["methods"]
        title = _title(name, manifest["sources"][name]["model"])
        cells = estimates[estimates["model"] == name]
        event = (
            text(f"The probability that the {cells['quantity'].iloc[0]} exceeds ")
            + maths(r"1/\Delta", "1/Δ")
            + "."
        )
        document.heading(title, 1)
        document.lines.append(event.tex + r"\par\nopagebreak\medskip")
        # Rows go by Δ and then by method as it was asked for; `auto` reports under another name.
        asked = np.resize(methods, len(cells))
        tables = [estimates_table(cells[asked == method], method) for method in methods]
        for method, table in zip(methods, tables, strict=True):
            document.add(f"{slug(name)}_{method}", [table])
        document.page(f"estimates_{slug(name)}", title + ". " + event, tables)

    document.section(
        "audit", "Audit of the published values", audit_tables(data.read(folder / "audit.csv"))
    )
    document.section("constants", "Constants", constants_tables(constants))
    write_whole(folder / "tables" / "macros.tex", macros(constants))
    coverage = [
        coverage_table(
            each["name"], data.read(folder / "studies" / f"coverage_{slug(each['name'])}.csv")
        )
        for each in experiments
        if each["coverage"]
    ]
    document.section("coverage", "Coverage", coverage)
    brownian = manifest["config"]["brownian"]["enabled"]
    examples = [brownian_table(data.read(folder / "studies" / "brownian.csv"))] if brownian else []
    document.section("brownian", "Infinite variance", examples)
    document.page("provenance", f"Provenance of the run {manifest['run']}", _provenance(manifest))
    write_whole(appendix, "\n".join([*document.lines, r"\end{document}", ""]))


def _provenance(manifest: dict[str, Any]) -> list[Table]:
    config = manifest["config"]
    facts = {
        "perp's commit": manifest["commit"] or "unknown",
        "numerical code": manifest["code"],
        "CPU": manifest["cpu"],
        **{
            key: config[key]
            for key in ("seed", "budget", "samples", "shards", "workers")
            if config[key] is not None
        },
        **manifest["versions"],
        **{f"replay: {key}": value for key, value in (manifest["replay"] or {}).items()},
    }
    models = [
        [name, json.dumps(source["model"], ensure_ascii=False)]
        for name, source in manifest["sources"].items()
    ]
    cells = [
        [
            c["model"],
            f"{c['delta']:g}",
            c["method"],
            *(f"{sum(map(sum, c[k])):,}" for k in ("blocks", "samples")),
            f"{c['seconds']:.2f}",
        ]
        for c in manifest["cells"]
    ]
    return [
        Table("The run", "ll", ["", ""], [[key, str(value)] for key, value in facts.items()]),
        Table("Models", "ll", ["Name", "Definition"], models),
        Table(
            "Work done",
            "lllrrr",
            ["Model", "Δ", "Method", "Blocks", "Replicates", "Seconds"],
            cells,
        ),
    ]
