"""A data file, whether delimited text or a workbook. `table` reads a column from it."""

from __future__ import annotations

from pathlib import Path

from perp.errors import PerpError, unknown
from perp.reading import workbook
from perp.reading.header import MAX_TITLE_LINES
from perp.reading.rows import Lines
from perp.reading.table import Column, Request, Table
from perp.reading.textfile import file_error, read_text
from perp.reading.values import folded

MAX_MEGABYTES = 100


class DataFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._book = workbook.Workbook(path, MAX_MEGABYTES) if workbook.is_workbook(path) else None
        self._text = None if self._book else Lines(read_text(path, MAX_MEGABYTES))

    def column(self, asked: Request) -> Column:
        table = self.table(asked)
        return table.column(table.header())

    def table(self, asked: Request) -> Table:
        if self._book is None:
            if asked.sheet is not None:
                raise PerpError(f"{self.path} is not a workbook, so it has no sheets.", "sheet")
            assert self._text is not None
            return Table(self._text, str(self.path), None, asked)
        sheet = self._sheet(self._book, asked)
        text = self._book.text(sheet)
        # Numbers that were typed as text may have decimal commas. True numbers then follow suit.
        table = self._sheet_table(text, sheet, asked, asked.decimal or ",")
        if asked.decimal is None and not table.has_decimal_commas(text):
            table = self._sheet_table(text, sheet, asked, ".")
        return table

    def _sheet_table(self, text: str, sheet: str, asked: Request, mark: str) -> Table:
        lines = Lines(text.replace(workbook.POINT, mark))
        return Table(lines, f"{self.path}, sheet {sheet!r}", sheet, asked, mark)

    def _sheet(self, book: workbook.Workbook, asked: Request) -> str:
        """The sheet that is named, or else the only one that has the column."""
        if asked.sheet is not None:
            named = [sheet for sheet in book.sheets if folded(sheet) == folded(asked.sheet)]
            if not named:
                raise file_error(self.path, unknown("sheet", asked.sheet, book.sheets))
            return asked.sheet if asked.sheet in named else named[0]
        if len(book.sheets) == 1:
            return book.sheets[0]
        reach = MAX_TITLE_LINES + (asked.lines[0] if asked.lines else 0)
        tops = {sheet: book.top(sheet, reach) for sheet in book.sheets}
        found = [sheet for sheet, top in tops.items() if top.strip()]
        if len(found) > 1:
            found = [s for s in found if self._sheet_table(tops[s], s, asked, ".").has_column()]
        if len(found) != 1:
            which = "several sheets have" if found else "no sheet has"
            cause = f"{which} this column. Say which `sheet`: {', '.join(found or book.sheets)}."
            raise file_error(self.path, cause)
        return found[0]
