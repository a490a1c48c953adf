"""Delimited text as rows of cells, read a piece at a time so that memory stays small."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any, NamedTuple

from perp.reading.values import plain

_PIECE = 2**18  # characters
_ONLY_SPACES = re.compile(r"\n +(?=\n|$)")


class Row(NamedTuple):
    line: int
    cells: list[str]

    def at(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


class Lines:
    """A text whose lines are counted from 1."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.count = text.count("\n") + (not text.endswith("\n"))

    def _offset(self, line: int, offset: int = 0, first: int = 1) -> int:
        """Where `line` starts, given that line `first` starts at `offset`."""
        if line > self.count:
            return len(self.text)
        for _ in range(line - first):
            offset = self.text.index("\n", offset) + 1
        return offset

    def between(self, first: int, last: int) -> Iterator[str]:
        """Lines `first` to `last`, in pieces that end at the end of a line."""
        start = self._offset(first)
        end = self._offset(last + 1, start, first)
        while start < end:
            stop = self.text.find("\n", start + _PIECE, end) + 1 or end
            yield self.text[start:stop]
            start = stop

    def reader(self, delimiter: str, first: int, last: int, strict: bool = True) -> Any:
        """A CSV reader. It gives [] for a blank line, and [""] for an empty cell that is alone."""
        # Spaces after a closing quote are harmless, but a strict reader would refuse them.
        after_quote = re.compile(rf'" +(?={re.escape(delimiter)}|$)', re.M)

        def tidied(piece: str) -> io.StringIO:
            piece = after_quote.sub('"', piece)
            return io.StringIO(_ONLY_SPACES.sub("\n", "\n" + piece)[1:])

        lines = chain.from_iterable(map(tidied, self.between(first, last)))
        return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)

    def peek(self, delimiter: str, first: int, last: int) -> list[Row]:
        """The rows that are not blank, as far as they can be read."""
        reader, rows, line = self.reader(delimiter, first, last, strict=False), [], first
        try:
            for row in reader:
                if any(cells := [plain(cell) for cell in row]):
                    rows.append(Row(line, cells))
                line = first + reader.line_num
        except csv.Error:
            pass  # reading the table itself reports this, with its line
        return rows
