"""For the processes that are perp's own: its command and the pipeline's jobs."""

from __future__ import annotations

import atexit
import gc
import os


def start_promptly() -> None:
    """Call before NumPy is imported. Its library would start a thread for each core, and spin them.

    perp's linear algebra keeps to one thread anyway.
    """
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def exit_promptly() -> None:
    """Spare Python its last search for garbage, which is a fifth of a short run.

    Exit handlers still run, and the standard streams are still flushed.
    """
    atexit.register(gc.freeze)
