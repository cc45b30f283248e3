"""An xlsx sheet. New cells are spliced into its XML, and the other sheets keep their bytes.

openpyxl only reads it here. Saving with it would lose charts, pictures and the results of formulas.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Sequence
from copy import copy
from itertools import count, product
from pathlib import Path

import openpyxl

from gravitate._files.grid import Line, workbook_pages
from gravitate._files.logs.cells import folded
from gravitate._files.numbers import Stored
from gravitate._files.sheets.book import Book, Cell
from gravitate._files.sheets.formulas import UNKNOWN, Formulas
from gravitate._files.sheets.sheet import HEADER_ROWS, NewRow, Sheet, column_letters, most_columns
from gravitate._files.sheets.worksheet_xml import with_cells, with_last_row

#: A format that multiplies by 100. One with the sign in quotes, or after a backslash, does not.
_PERCENT_FORMAT = r"[0#] ?%"
#: A format with a fixed count of decimals, and perhaps a unit.
_FIXED_FORMAT = r'[#,0]*0\.?([0#]*)(%?)(?:[\\_].| |"[^"]*")*'
_MERGED = r'mergeCell ref="([A-Z\d:]+)"'
#: A range within one column. A formula that reads one of its own column sums up other rows.
_COLUMN_RANGE = r"[(,]\$?([A-Z]+)\$?\d+:\$?\1\$?\d+[,)]"
_LAST_ROW = 1_048_576
_UNTRACED = (
    "has a formula that cannot be traced to its readings, so its row counts as pending. Type its "
    "value in its place."
)
_UNSAVED = (
    "has a formula with no saved value, so its row counts as pending. Open the workbook in a "
    "spreadsheet program, and save it."
)


class Workbook(Sheet):
    def __init__(self, path: Path, data: bytes, columns: Sequence[str], variables: int) -> None:
        data = data or _new_workbook(columns)
        pages = workbook_pages(path, data, None)
        counts = {
            title: most_columns(lines[:HEADER_ROWS], columns) for title, lines in pages.items()
        }
        if len(whole := [title for title, found in counts.items() if found == len(columns)]) > 1:
            raise ValueError(
                f"{path} has these columns on the sheets {' and '.join(whole)}. Hide all but one."
            )
        self._title = title = max(counts, key=counts.__getitem__)
        #: Of the Excel table that holds the experiments, if any: its XML, and its last row of data.
        self._table_part, self._table_end = "", _LAST_ROW
        with warnings.catch_warnings(action="ignore"):  # Of styles and extensions.
            self._book = book = Book(path, data)
            if not any(pages.values()):
                data = self._with({1: dict(enumerate(columns))}, 0, 0)
                self._book, pages = Book(path, data), workbook_pages(path, data, None)
            super().__init__(path, pages[title] or [Line(1, [])], columns, variables)
            formulas = Formulas(book)
            for line, place in product(self.with_settings, self.places):
                self._check(line, place, formulas)
        for (_, number, place), formula in book.formulas(title).items():
            summed = re.findall(_COLUMN_RANGE, formula)
            if place in self.outputs and column_letters(place) in summed:
                self.totals.add(number)
        for name, (_, part, table) in book.tables.items():
            area = book.area(name, title, 0)
            if (title, self.header.number + 1, self.inputs[0]) in product(*area):
                self._table_part, self._table_end = part, area.rows[-1]
                if table.totalsRowCount:
                    self.totals.add(self._table_end + 1)

    def with_rows(self, rows: list[NewRow]) -> bytes:
        """Fill the first free rows below the experiments, and let their table and filter grow."""
        book, blocked, last = self._book, set(self.totals), self.last_row()
        for merged in re.findall(_MERGED, book.archive.read(book.parts[self._title]).decode()):
            _, numbers, places = book.area(merged, self._title, 0)
            if set(places).intersection(self.places):
                blocked.update(numbers)
        free = (
            number
            for number in count(last + 1)
            if number not in blocked
            and not any(self._is_taken((self._title, number, k)) for k in self.places)
        )
        new = dict(zip(free, rows, strict=False))
        if in_the_way := blocked.intersection(range(self._table_end + 1, max(new))):
            raise ValueError(
                f"The table in {self.path} cannot grow past the totals or merged cells in row "
                f"{min(in_the_way)}. Remove them, or insert empty rows above them."
            )
        return self._with(new, self.header.number, last)

    def _is_taken(self, cell: Cell) -> bool:
        """A formula that is ready for a result leaves its row free. One for a setting does not."""
        return cell[2] in self.inputs if self._book.formula(cell) else bool(self._book.text(cell))

    def _check(self, line: Line, place: int, formulas: Formulas) -> None:
        """Note a percentage, and blank a result that may depend on an empty cell."""
        cell, shown = (self._title, line.number, place), line.cells[place]
        if place in self.outputs and self._book.formula(cell) and folded(shown) != "failed":
            gap = formulas.gap_behind(cell)
            if gap and shown:
                line.cells[place] = ""
                source = f"the empty cell {gap[0]}!{column_letters(gap[2])}{gap[1]}"
                words = f"depends on {source}, so its row counts as pending."
                self.note(f"gap {gap[0]}", line, place, _UNTRACED if gap == UNKNOWN else words)
            elif not gap and not shown:
                self.note("unsaved", line, place, _UNSAVED)
        form = self._book.formats.get(cell, "")
        if re.search(_PERCENT_FORMAT, form) and isinstance(line.cells[place], Stored):
            value = float(shown)
            words = f"shows {100 * value:g}%, which is read as {value:g} in ranges and limits."
            self.note(f"percent {place}", line, place, words)

    def _with(self, rows: dict[int, NewRow], header: int, last: int) -> bytes:
        """New cells look like those of the `last` experiment."""
        book, title, like = self._book, self._title, 0 if last == header else last

        def keeps_style(number: int, place: int) -> bool:
            form = book.formats.get((title, number, place)) or book.formats.get(
                (title, like, place)
            )
            return _shows_whole(rows[number][place], form or "")

        with zipfile.ZipFile(saved := io.BytesIO(), "w") as new:
            for member in book.archive.infolist():
                content = book.archive.read(member)
                if member.filename == book.parts[title]:
                    content = with_cells(content.decode(), rows, like, keeps_style).encode()
                if member.filename in (book.parts[title], self._table_part):
                    content = with_last_row(content.decode(), header, max(rows)).encode()
                new.writestr(copy(member), content)
        return saved.getvalue()


def _shows_whole(value: object, form: str) -> bool:
    """Return whether a number format is sure to show all the digits of this value."""
    if isinstance(value, int | float) and (fixed := re.fullmatch(_FIXED_FORMAT, form)):
        return round(value, len(fixed[1] + 2 * fixed[2])) == value
    return isinstance(value, str) or form == "General"


def _new_workbook(columns: Sequence[str]) -> bytes:
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active.title = "Experiments"
    for place, name in enumerate(columns):
        book.active.column_dimensions[column_letters(place)].width = max(len(name) + 2, 12)
    book.save(saved)
    return saved.getvalue()
