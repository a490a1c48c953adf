"""Write docs/NAME.md from benchmarks/NAME.template.md, a section at a time.

A section starts at a `## ` heading. It is measured by the function whose name is a field in it, and
that function returns all of its fields. A section that is not measured stays as the page has it.
"""

from __future__ import annotations

import argparse
import os
import platform
import re
import time
from collections.abc import Callable, Mapping, Sequence
from string import Formatter

from benchmarks.common import ROOT, Effort
from perp.pipeline import provenance

Fields = Mapping[str, object]
SMOKE = Effort(0.002)


def machine() -> str:
    versions = ", ".join(f"{name} {v}" for name, v in provenance.numerical_versions().items())
    return f"{provenance.cpu()}, {os.cpu_count()} cores, {platform.system()}; {versions}"


def _sections(text: str) -> dict[str, str]:
    parts = re.split(r"^(?=## )", text, flags=re.MULTILINE)
    return {part.partition("\n")[0]: part.strip() for part in parts}


def updated(template: str, page: str, fields: Fields) -> str:
    """The page with each section rewritten for which `fields` suffice. They include `machine`."""
    before, parts = _sections(page), []
    old_machine = re.search(r"Machine: (.*)\.$", page, re.MULTILINE)
    for heading, text in _sections(template).items():
        if all(name in fields for _, name, _, _ in Formatter().parse(text) if name):
            parts.append(text.format(**fields))
        elif kept := before.get(heading):
            if old_machine and old_machine[1] != fields["machine"] and "Measured on: " not in kept:
                kept += f"\n\nMeasured on: {old_machine[1]}."
            parts.append(kept)
    return "\n\n".join(parts) + "\n"


def main(name: str, sections: Sequence[Callable[[Effort], Fields]]) -> None:
    measures = {section.__name__: section for section in sections}
    parser = argparse.ArgumentParser(f"python -m benchmarks.{name}")
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(measures)}; default: all")
    parser.add_argument("--smoke", action="store_true", help="tiny sizes, and write nothing")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(measures):
        parser.error(f"no section {min(unknown)!r}. They are {', '.join(measures)}.")
    template = (ROOT / "benchmarks" / f"{name}.template.md").read_text(encoding="utf-8")
    path = ROOT / "docs" / f"{name}.md"
    for section in options.sections or measures:
        began = time.perf_counter()
        fields = measures[section](SMOKE if options.smoke else Effort())
        took = f"[{section}: {time.perf_counter() - began:.0f} s]"
        print(*fields.values(), took, sep="\n\n", end="\n\n", flush=True)
        page = path.read_text(encoding="utf-8") if path.exists() else ""
        page = updated(template, page, {**fields, "machine": machine()})
        # Written now, so that a failure in a later section does not lose this one.
        if not options.smoke:
            path.write_text(page, encoding="utf-8")
