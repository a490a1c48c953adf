"""Compile the appendix."""

from __future__ import annotations

import shutil
import subprocess
import tempfile
from pathlib import Path

from perp.errors import PerpError
from perp.files import write_whole


def compile_pdf(source: str, output: str) -> None:
    if shutil.which("pdflatex") is None:
        raise PerpError("the PDF needs pdflatex. On Debian, install texlive-latex-recommended.")
    path = Path(source)
    with tempfile.TemporaryDirectory() as scratch:
        options = [
            "-interaction=nonstopmode",
            "-halt-on-error",
            "-no-shell-escape",
            f"-output-directory={scratch}",
        ]
        done = subprocess.run(
            ["pdflatex", *options, path.name], cwd=path.parent, capture_output=True
        )
        transcript = done.stdout.decode(errors="replace")
        print(transcript)
        if done.returncode:
            raise PerpError(f"pdflatex failed on {source}:\n{transcript[-600:]}")
        write_whole(output, (Path(scratch) / path.with_suffix(".pdf").name).read_bytes())
