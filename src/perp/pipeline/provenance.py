"""What produced a result: the code, the libraries and the processor."""

from __future__ import annotations

import contextlib
import hashlib
import json
import platform
import re
import subprocess
from functools import cache
from importlib import metadata
from pathlib import Path

from perp import __version__
from perp.files import digest

PACKAGE = Path(__file__).parent.parent
SAMPLING = (
    "kernel",
    "laws",
    "lyapunov.py",
    "models",
    "samplers",
    "solver",
    "arrays.py",
    "cramer.py",
    "tally.py",
    "pipeline/shard.py",
)


@cache
def code_digest(*parts: str) -> str:
    """A hash of these files and folders of the package. Snakemake does not watch them itself."""
    total = hashlib.sha256()
    for part in parts:
        path = PACKAGE / part
        for source in sorted(path.rglob("*.py")) if path.is_dir() else [path]:
            total.update(source.read_bytes().replace(b"\r\n", b"\n"))
    return total.hexdigest()[:16]


@cache
def numerical_versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "llvmlite")}
    return {"python": platform.python_version(), **libraries}


def versions() -> dict[str, str]:
    others = {
        name: metadata.version(name) for name in ("snakemake", "joblib", "pandas", "matplotlib")
    }
    return {"perp": __version__, **numerical_versions(), **others}


@cache
def cpu() -> str:
    """The processor's name, and a hash of its vector instructions, which decide the rounding."""
    name, vectors = platform.processor(), []
    with contextlib.suppress(OSError):
        text = Path("/proc/cpuinfo").read_text()
        name = "".join(re.findall(r"^model name\s*: (.*)", text, re.M)[:1]) or name
        vectors = sorted(set(re.findall(r"\b(?:avx|fma|sse|asimd|sve)\w*", text)))
    return f"{name} ({platform.machine()}, features {digest(vectors)[:8]})".strip()


def commit() -> str | None:
    """perp's own commit, from its checkout or from the git URL that it was installed from."""
    root = PACKAGE.parent.parent
    with contextlib.suppress(OSError, subprocess.CalledProcessError):
        if PACKAGE.parent.name == "src" and (root / ".git").exists():
            describe = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
            return subprocess.check_output(describe, cwd=root, text=True).strip()
    with contextlib.suppress(metadata.PackageNotFoundError):
        origin = json.loads(metadata.distribution("perp").read_text("direct_url.json") or "{}")
        return origin.get("vcs_info", {}).get("commit_id")
    return None
