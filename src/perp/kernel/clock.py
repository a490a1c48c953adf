"""A stopwatch that stands still while Numba compiles a kernel or loads one from its cache."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import TypeVar

from numba.core import event

T = TypeVar("T")


def timed(work: Callable[[], T]) -> tuple[T, float]:
    """What `work` returns, and the seconds that it takes once its kernels are ready."""
    compiling: list[float] = []
    began = time.perf_counter()
    with event.install_timer("numba:compiler_lock", compiling.append):
        result = work()
    return result, time.perf_counter() - began - sum(compiling)
