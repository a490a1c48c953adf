"""Where a table's header is, which delimiter it uses, and where its data starts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise, zip_longest

from perp.errors import PerpError, unknown
from perp.reading import labels
from perp.reading.cells import is_missing, is_number
from perp.reading.rows import Lines, Row
from perp.reading.values import folded

MAX_TITLE_LINES = 50
MAX_HEADER_ROWS = 6
DELIMITERS = ";\t,|"


class HeaderError(PerpError):
    """The column cannot be found. `line` is that of the likeliest header, if there is one."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


@dataclass(frozen=True)
class Header:
    delimiter: str
    row: Row
    places: list[int]  # of the cells that have the name asked for
    margin: int = 0  # empty columns to the left of the table

    @property
    def index(self) -> int:
        return self.places[0]

    @property
    def width(self) -> int:
        return max(place for place, cell in enumerate(self.row.cells) if cell) + 1

    @property
    def beside(self) -> list[int]:
        """The columns that may label a row: the first two, such as a row number and a date."""
        places = range(self.margin, min(self.width, self.margin + 3))
        return [place for place in places if place != self.index][:2]

    def further_rows(self, text: Lines, first: int, last: int) -> list[Row]:
        """The rest of a header of several rows: words alone, above rows with dates or numbers."""
        rows = text.peek(self.delimiter, first, min(first + 2 * MAX_HEADER_ROWS, last))
        count = next((at for at, row in enumerate(rows) if not self._is_words(row)), 0)
        keyed = count and any(labels.is_key(labels.kind(rows[count].at(at))) for at in self.beside)
        return rows[:count] if keyed and count < MAX_HEADER_ROWS else []

    def _is_words(self, row: Row) -> bool:
        dated = self.index > self.margin and labels.is_key(labels.kind(row.at(self.margin)))
        return not (dated or any(map(is_number, row.cells)) or all(map(is_missing, row.cells)))

    def starts_another(self, text: Lines, line: int) -> bool:
        """Whether a header, perhaps under a title, stands at `line` with numbers below it."""
        rows = text.peek(self.delimiter, line, line + 2 * MAX_HEADER_ROWS)
        for row, following in pairwise(rows):
            repeated = row.cells == self.row.cells
            if not repeated and any(labels.is_key(labels.kind(cell)) for cell in row.cells):
                return False
            named = [cell for cell in row.cells if not is_missing(cell)]
            heads = (
                repeated
                or len(named) > 1
                or (self.index > self.margin and row.at(self.index) in named)
            )
            if heads and any(map(is_number, following.cells)):
                return True
        return False


def find_header(
    text: Lines, name: str | None, span: tuple[int, int] | None, delimiters: str
) -> Header:
    """With a `span` of lines, the header is at the top of them, or else the nearest above."""
    header = next(filter(None, _searches(text, name, span, delimiters)), None)
    if header is None:
        raise _not_found(text, name, span[0] if span else 1, delimiters)
    rows = text.peek(header.delimiter, header.row.line, header.row.line + MAX_TITLE_LINES)
    margin = min(next(at for at, cell in enumerate(row.cells) if cell) for row in rows)
    header = replace(header, margin=margin)
    if len(header.places) == 1:
        return header
    if name is None:
        names = ", ".join(filter(None, header.row.cells))
        raise HeaderError(f"say which `column` to read: {names:.200}.", header.row.line)
    cause = f"two columns are named {name!r}."
    for row in header.further_rows(text, header.row.line + 1, text.count)[:1]:
        cause += f" Add the name below it, as in column: {name} {row.at(header.index)}"
    raise HeaderError(cause, header.row.line)


def _searches(
    text: Lines, name: str | None, span: tuple[int, int] | None, delimiters: str
) -> Iterator[Header | None]:
    if span is not None:
        first, last = span
        inside = _search(text, name, first, min(first + MAX_TITLE_LINES - 1, last), delimiters)
        if inside is not None:
            above = text.peek(inside.delimiter, first, inside.row.line - 1)
            if not any(is_number(row.at(inside.index)) for row in above):
                yield inside
        if name is not None and not is_number(name):
            word = folded(name).split("_")[0]
            earlier = "".join(text.between(1, first - 1)).casefold().split("\n")
            mentions = [line for line, words in enumerate(earlier, 1) if word in words]
            for line in mentions[::-1][:MAX_TITLE_LINES]:
                yield _search(text, name, line, min(line + 1, first - 1), delimiters)
    yield _search(text, name, 1, min(MAX_TITLE_LINES, span[1] if span else text.count), delimiters)


def _search(text: Lines, name: str | None, first: int, last: int, delimiters: str) -> Header | None:
    tables = {delimiter: text.peek(delimiter, first, last) for delimiter in delimiters}
    found = [
        Header(delimiter, row, places)
        for delimiter, rows in tables.items()
        for row, places in _candidates(rows, name)
    ]
    if not found:
        return None
    # A title may hold the column's name, so the widest row is taken. But no table is passed over.
    best = max(found, key=lambda header: (len(header.row.cells), -header.row.line))
    for header in found:
        between = [r for r in tables[best.delimiter] if header.row.line < r.line < best.row.line]
        numbers = sum(is_number(row.at(header.index)) for row in between)
        if header.delimiter == best.delimiter and numbers >= 3:
            return header
    return best


def _candidates(rows: list[Row], name: str | None) -> Iterator[tuple[Row, list[int]]]:
    if name is None:
        if rows and not is_number(rows[0].cells[0]) and (places := _named(rows[0], None)):
            yield rows[0], places
        return
    if is_number(name):
        # pandas calls an unnamed column 0. A cell of data may be 0 too, but it is not the first.
        for at, row in enumerate(rows):
            places, titles = _named(row, name), [above for above in rows[:at] if _is_title(above)]
            wordy = any(not labels.is_key(labels.kind(cell)) for cell in row.cells)
            counted = all(map(str.isdecimal, row.cells)) and all(
                int(b) == int(a) + 1 for a, b in pairwise(row.cells)
            )
            if places and len(titles) == at and (wordy or counted):
                yield row, places
        return
    for row, following in zip_longest(rows, rows[1:], fillvalue=Row(0, [])):
        # If the next row has the name too, this one is a title.
        if (places := _named(row, name)) and not _named(following, name):
            yield row, places
        elif not places and not any(map(is_number, following.cells)):
            pairs = zip_longest(row.cells, following.cells, fillvalue="")
            stacked = Row(row.line, [f"{a} {b}" if a and b else a for a, b in pairs])
            if places := _named(stacked, name):
                yield stacked, places


def _is_title(row: Row) -> bool:
    return not any(row.cells[1:]) and not is_number(row.cells[0])


def _named(row: Row, name: str | None) -> list[int]:
    wanted = None if name is None else folded(name)
    return [at for at, cell in enumerate(row.cells) if cell and wanted in (None, folded(cell))]


def _not_found(text: Lines, name: str | None, first: int, delimiters: str) -> HeaderError:
    for start in (first, 1) if name is not None else ():
        tables = [text.peek(d, start, start + MAX_TITLE_LINES - 1) for d in delimiters]
        rows = max(tables, key=lambda rows: sum(len(row.cells) for row in rows))
        headers = [row for row in rows if not any(map(is_number, row.cells)) or not row.cells[0]]
        if headers:
            line, cells = max(headers, key=lambda row: sum(map(bool, row.cells)))
            return HeaderError(unknown("column", name, filter(None, cells)), line)
    return HeaderError("found no header row that names the columns.")
