"""The one place where a user's file becomes text."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from perp.errors import PerpError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def file_error(path: Path, cause: str, line: int | None = None) -> PerpError:
    error = PerpError(cause)
    error.source = str(path) if line is None else f"{path}, line {line}"
    return error


def read_text(path: Path, max_megabytes: int) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252, and end every line with a line feed."""
    try:
        if path.is_dir():
            raise file_error(path, "this is a folder, not a file.")
        with path.open("rb") as stream:
            data = stream.read(max_megabytes * 2**20 + 1)
    except FileNotFoundError:
        raise file_error(path, "no such file.") from None
    except OSError as error:
        raise file_error(path, f"cannot read the file: {error.strerror}.") from None
    if len(data) > max_megabytes * 2**20:
        raise file_error(path, f"the file is larger than the limit of {max_megabytes} MB.")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise file_error(path, "this is a workbook or an archive. Save it as CSV or plain text.")
    text = _decode(path, data).replace("\ufeff", "").rstrip("\x1a")
    if "\r" in text:
        text = re.sub(r"\r\r*\n|\r", "\n", text)
    control = re.search(r"[\x00-\x08\x0e-\x1f]", text)
    if control:
        line = text.count("\n", 0, control.start()) + 1
        raise file_error(path, f"this is not a text file: it holds {control.group()!r}.", line)
    return text


def _decode(path: Path, data: bytes) -> str:
    encodings = [name for mark, name in _MARKS if data.startswith(mark)][:1]
    if not encodings and data.count(0) > len(data) / 4:
        encodings = ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            return data.decode(encoding)
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
    raise file_error(path, "the text is in no encoding that perp reads. Save it as UTF-8.", line)
