"""Columns of numbers from a CSV file, as spreadsheets save it.

No row is dropped or guessed at: a row is wholly blank, above the header, or read.
"""

from __future__ import annotations

import csv
import io
import re
from pathlib import Path

from perp.errors import unknown
from perp.reading.textfile import file_error, read_text
from perp.reading.values import folded, parse_number, plain

MAX_MEGABYTES = 100
MAX_ROWS = 1_000_000
MAX_TITLE_LINES = 50

Row = tuple[int, list[str]]
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|mean|average|median|std\.? ?dev\.?):?", re.I)
_MARKS = {".": "point", ",": "comma"}


class DataFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.text = read_text(path, MAX_MEGABYTES)
        self._header_line: int | None = None

    def column(self, name: str | None, decimal: str | None) -> tuple[list[float], list[int]]:
        """The named column, or the only one, and the line of each value."""
        delimiter, (line, header), index = self._header(name)
        if self._header_line not in (None, line):
            cause = f"this header differs from the one on line {self._header_line}."
            raise file_error(self.path, cause, line)
        self._header_line = line
        width = max(i for i, cell in enumerate(header) if cell) + 1
        label = header[index]
        rows = [row for row in self._rows(self.text, delimiter) if row[0] > line]
        if not 0 < len(rows) <= MAX_ROWS:
            cause = f"{len(rows):,} rows follow the header; perp reads 1 to {MAX_ROWS:,}."
            raise file_error(self.path, cause, line)
        cells = []
        for number, row in rows:
            if any(row[width:]) or len(row) < width:
                cause = f"this row has {len(row)} cell(s), but the header has {width}."
                if len(row) > width and delimiter == ",":
                    cause += " With decimal commas, separate the cells by semicolons."
                raise file_error(self.path, cause, number)
            if not row[index]:
                raise file_error(self.path, f"the cell in column {label!r} is missing.", number)
            if any(_SUMMARY.fullmatch(cell) for cell in row[:2]):
                raise file_error(
                    self.path, "this row looks like a total, not data. Remove it.", number
                )
            cells.append((number, row[index]))
        mark = decimal or self._decimal_mark(cells, delimiter, rows)
        return self._numbers(cells, mark, label), [number for number, _ in cells]

    def _rows(self, text: str, delimiter: str, strict: bool = True) -> list[Row]:
        # Spaces after a closing quote are harmless, but a strict reader would refuse them.
        text = re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', text, flags=re.M)
        reader = csv.reader(
            io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict
        )
        rows, line, lines = [], 1, text.split("\n")
        try:
            for row in reader:
                cells = [plain(cell) for cell in row]
                # A spreadsheet writes "" for an empty cell that is alone in its row.
                if any(cells) or lines[line - 1] == '""':
                    rows.append((line, cells))
                line = reader.line_num + 1
        except csv.Error as error:
            raise file_error(self.path, f"a quoted cell is malformed ({error}).", line) from None
        return rows

    def _header(self, name: str | None) -> tuple[str, Row, int]:
        """The delimiter, the header row, and the column's place in it."""
        top = "\n".join(self.text.split("\n", MAX_TITLE_LINES)[:MAX_TITLE_LINES])
        tables = {delimiter: self._rows(top, delimiter, strict=False) for delimiter in ";\t,|"}
        found = []
        for delimiter, rows in tables.items():
            matches = [
                [i for i, cell in enumerate(cells) if cell and folded(name or cell) == folded(cell)]
                for _, cells in (rows if name else rows[:1])
            ]
            for row, places, following in zip(rows, matches, [*matches[1:], []], strict=False):
                # A title may be the column's name, but then the header comes next. Otherwise the
                # first of the widest is taken, so that no data is passed over.
                if places and not following and (name or not _is_numeric(row[1][0])):
                    found.append(((len(row[1]), -row[0]), delimiter, row, places))
        if not found:
            raise self._no_column(name, tables)
        _, delimiter, header, places = max(found, key=lambda candidate: candidate[0])
        if len(places) > 1:
            cause = f"two columns are named {name!r}." if name else "say which `column` to read."
            raise file_error(self.path, cause, header[0])
        return delimiter, header, places[0]

    def _no_column(self, name: str | None, tables: dict[str, list[Row]]) -> Exception:
        rows = max(tables.values(), key=lambda rows: sum(len(cells) for _, cells in rows))
        headers = [row for row in rows if not any(map(_is_numeric, row[1]))]
        if name is None or not any(any(cells) for _, cells in headers):
            return file_error(self.path, "found no header row that names the columns.")
        line, cells = max(headers, key=lambda row: sum(map(bool, row[1])))
        return file_error(self.path, unknown("column", name, filter(None, cells)), line)

    def _decimal_mark(self, cells: list[tuple[int, str]], delimiter: str, rows: list[Row]) -> str:
        """Decided by the column's cells that can be read one way only, or else by the file's."""
        everything = ((line, cell) for line, row in rows for cell in row if _is_numeric(cell))
        doubtful = next(((line, cell) for line, cell in cells if re.search("[.,]", cell)), None)
        if doubtful is None:
            return "."
        for source in (cells, everything):
            marks = {mark: (line, cell) for line, cell in source if (mark := _evident_mark(cell))}
            if len(marks) == 1:
                return next(iter(marks))
            if len(marks) == 2 and source is cells:
                (line, cell), (other, _) = sorted(marks.values(), reverse=True)
                cause = f"{cell!r} and line {other} use different decimal marks."
                raise file_error(self.path, cause, line)
        single = all(len(row) == 1 for _, row in rows)
        if (delimiter == "," or single) and not any("," in cell for _, cell in cells):
            return "."
        cause = (
            f"{doubtful[1]!r} is ambiguous: is that a decimal mark or a thousands separator? "
            'Add decimal: "." or decimal: "," beside `column`.'
        )
        raise file_error(self.path, cause, doubtful[0])

    def _numbers(self, cells: list[tuple[int, str]], mark: str, label: str) -> list[float]:
        numbers = []
        percent = next((line for line, cell in cells if cell.endswith("%")), None)
        for line, cell in cells:
            value = _read(cell, mark)
            if value is None:
                cause = (
                    f"{cell!r} in column {label!r} is not a number with a decimal {_MARKS[mark]}."
                )
                raise file_error(self.path, cause, line)
            if percent and value and not cell.endswith("%"):
                cause = f"{cell!r} has no percent sign, but line {percent} has. Write all alike."
                raise file_error(self.path, cause, line)
            numbers.append(value)
        return numbers


def _read(cell: str, mark: str) -> float | None:
    """A cell's number. Accountants' (1.5) is negative; 3/4 may be a date, so it is refused."""
    text = re.sub(r"^\((.*)\)(%?)$", r"-\1\2", cell) if cell[0] == "(" else cell
    group = "," if mark == "." else "."
    if grouped := re.match(rf"[+-]?[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+(?!\d)", text):
        text = re.sub(f"[{group} '’]", "", grouped.group()) + text[grouped.end() :]
    return None if group in text or "/" in text else parse_number(text.replace(mark, "."))


def _is_numeric(cell: str) -> bool:
    return bool(cell) and any(_read(cell, mark) is not None for mark in _MARKS)


def _evident_mark(cell: str) -> str | None:
    readable = [mark for mark in _MARKS if _read(cell, mark) is not None]
    return readable[0] if len(readable) == 1 else None
