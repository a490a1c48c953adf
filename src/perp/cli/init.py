"""`perp init`: a study folder that runs the installed workflow."""

from __future__ import annotations

import shlex
from pathlib import Path

from perp.files import write_whole
from perp.pipeline.study import TEMPLATE
from perp.reading.textfile import file_error

_FILES = ("Snakefile", "config.yaml", "profiles/default/config.yaml", "profiles/slurm/config.yaml")


def init(folder: Path) -> int:
    if folder.exists() and not folder.is_dir():
        raise file_error(folder, "this is a file, not a folder.")
    for name in _FILES:
        if (folder / name).exists():
            raise file_error(
                folder / name, "this file exists, so nothing was written. Choose another folder."
            )
    for name in _FILES:
        write_whole(folder / name, (TEMPLATE / name).read_bytes())
    print(f"Made a study in {folder}. Edit its config.yaml, or reproduce the paper as it is:")
    print(f"  cd {shlex.quote(str(folder))} && snakemake --cores 2")
    return 0
