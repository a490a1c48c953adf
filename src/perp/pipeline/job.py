"""What the jobs share. A rule runs each as `python -m MODULE results/<run>/plan.json ...`."""

from __future__ import annotations

import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from perp.errors import PerpError
from perp.pipeline import provenance, tasks
from perp.pipeline.plan import Plan
from perp.process import exit_promptly


@contextmanager
def reported() -> Iterator[None]:
    """Around a whole job. A failure's cause goes to the terminal, and to stdout, the log."""
    exit_promptly()
    try:
        yield
    except (PerpError, OSError) as error:
        print(f"perp: {error}", file=sys.stderr)
        with suppress(OSError):
            print(f"perp: {error}", flush=True)
        raise SystemExit(2) from None
    except Exception:
        traceback.print_exc(file=sys.stdout)
        raise


def run_task(work: Callable[..., None], plan_path: Path, name: str) -> None:
    """Call `work(folder, **arguments)` and stamp the outputs, unless they are already right.

    Snakemake has reasons of its own to start a job, and they must not replace any number.
    """
    plan, folder = Plan.read(plan_path), plan_path.parent
    task = plan.tasks[name]
    path = task.stamp_path(folder)
    if not tasks.is_finished(task, folder, tasks.Stamp.read(path), plan.afresh):
        tasks.unfinished_stamp(task, folder).write(path)
        work(folder, **task.arguments)
        tasks.finished_stamp(task, folder, provenance.maker()).write(path)


def task_main(work: Callable[..., None]) -> None:
    """Run the task that the command line names."""
    _, plan, name = sys.argv
    with reported():
        run_task(work, Path(plan), name)
