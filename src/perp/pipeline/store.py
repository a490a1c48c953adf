"""Shards, checkpoints and manifests on disk: JSON with a format, a version and a checksum."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from perp.errors import PerpError
from perp.files import digest, write_whole
from perp.reading.textfile import file_error, read_text

VERSION = 1  # new keys do not raise it: a reader does without those that a file lacks


class TooNew(PerpError):
    """A later perp wrote the file, so this one must not touch the run."""


def write(path: Path, kind: str, content: dict[str, Any], sealed: bool = True) -> None:
    record = {"format": f"perp-{kind}", "format_version": VERSION, **content}
    if sealed:
        record["checksum"] = digest(record)
    write_whole(path, json.dumps(record, indent=1) + "\n")


def read(path: Path, kind: str, sealed: bool = True, advice: str = "") -> dict[str, Any]:
    def refuse(cause: str) -> Exception:
        return file_error(path, f"{cause} {advice}".strip())

    try:
        record = json.loads(read_text(path, 500))
    except (ValueError, RecursionError) as error:
        cause = getattr(error, "cause", "it is not valid JSON.")
        raise refuse(f"this {kind} is damaged or missing: {cause}") from None
    if not isinstance(record, dict) or record.get("format") != f"perp-{kind}":
        raise refuse(f"this is not a perp {kind}.")
    if record.get("format_version") != VERSION:
        raise TooNew(
            f"{path}: this {kind} has format version {record.get('format_version')!r}, and this "
            f"perp reads version {VERSION}. Upgrade perp.",
        )
    if sealed and record.pop("checksum", None) != digest(record):
        raise refuse(f"this {kind} is damaged: its checksum does not match.")
    return record
