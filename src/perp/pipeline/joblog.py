"""A job's output goes to its log; the cause of a failure goes to the terminal as well."""

from __future__ import annotations

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress

from perp.errors import PerpError


@contextmanager
def logged(path: str) -> Iterator[None]:
    with open(path, "a", encoding="utf-8", buffering=1) as log, redirect_stdout(log):
        try:
            yield
        except (PerpError, OSError) as error:
            print(f"perp: {error}", file=sys.stderr)
            with suppress(OSError):
                print(f"perp: {error}")
            raise SystemExit(2) from None
        except Exception:
            traceback.print_exc(file=log)
            raise
