"""What the benchmark pages share: the models, and Markdown."""

from __future__ import annotations

import os
import platform
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path

import perp
from perp.pipeline import provenance

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"


@cache
def case(name: str) -> perp.Model:
    return perp.load_model(CASES / f"{name}.yaml")


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def machine() -> str:
    versions = ", ".join(f"{name} {v}" for name, v in provenance.numerical_versions().items())
    return f"{provenance.cpu()}, {os.cpu_count()} cores, {platform.system()}; {versions}"


def write_page(name: str, **fields: object) -> None:
    """Fill in benchmarks/<name>.template.md, as docs/<name>.md."""
    template = (ROOT / "benchmarks" / f"{name}.template.md").read_text(encoding="utf-8")
    page = template.format(machine=machine(), **fields)
    (ROOT / "docs" / f"{name}.md").write_text(page, encoding="utf-8")
    print(page)
