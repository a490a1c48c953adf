"""Numba compilation, with a cache that many jobs can share.

Numba's own cache sits beside the source, misses edits to a callee in another file, and numbers
its entries in order of arrival, so two unlike machines can race for one name. Here each
combination of kernel source, versions and processor has a folder of its own. Whatever two jobs
write there is interchangeable, and Numba writes it by an atomic rename.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-adds only: the kernels rely on infinities and NaN.
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}


@cache
def cache_folder() -> Path | None:
    """A writable folder for this build, or None to compile in memory."""
    config: Any = numba.config
    machine = (binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten())
    asked = (config.CPU_NAME, config.CPU_FEATURES, config.BOUNDSCHECK)
    digest = hashlib.sha256(repr((sys.version, numba.__version__, machine, asked)).encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    try:
        home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        folder = Path(config.CACHE_DIR or home) / "perp" / digest.hexdigest()[:20]
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return None
    return folder


class _ForgivingCache(FunctionCache):
    """A damaged entry or a full disk costs a compilation, not the run."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)


def compiled(function: Function) -> Function:
    """A kernel called from Python. Call it with one set of argument types only."""
    dispatcher: Any = numba.njit(**_OPTIONS)(function)
    folder = cache_folder()
    if folder is not None:
        # Numba reads this setting once, here, so the user's own code keeps its cache.
        config: Any = numba.config
        theirs, config.CACHE_DIR = config.CACHE_DIR, str(folder)
        try:
            with contextlib.suppress(RuntimeError):
                dispatcher._cache = _ForgivingCache(function)
        finally:
            config.CACHE_DIR = theirs
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """A helper called from kernels only."""
    # It allocates nothing, so it needs no reference counts, which would cost more than it does.
    options: dict[str, Any] = {"forceinline": True, "_nrt": False, **_OPTIONS}
    return cast(Function, numba.njit(**options)(function))
