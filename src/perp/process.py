"""For the processes that are perp's own: its command and the pipeline's jobs."""

from __future__ import annotations

import atexit
import gc


def exit_promptly() -> None:
    """Spare Python its last search for garbage, which is a fifth of a short run.

    Exit handlers still run, and the standard streams are still flushed.
    """
    atexit.register(gc.freeze)
