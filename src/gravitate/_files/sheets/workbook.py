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
from xml.sax.saxutils import escape

import openpyxl

from gravitate._files.cells import Stored, folded
from gravitate._files.grid import Line, workbook_grids
from gravitate._files.sheets.experiments import NewRow, Sheet, column_letters
from gravitate._files.sheets.formulas import UNKNOWN, Book, Cell, Formulas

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

#: Some programs give every tag a prefix, such as x:row.
_DATA = r"(?s)<(\w+:|)sheetData\s*(?:/>|>(.*)</\1sheetData>)"
_ROW = r"""(?s)<((?:\w+:)?row)\b([^>]*?\sr=["'](\d+)[^>]*?)(?:/>|>(.*?)</\1>)"""
_CELL = r"""(?s)<((?:\w+:)?c)\b[^>]*?\sr=["']([A-Z]+)[^>]*?(?:/>|>.*?</\1>)"""
_STYLE = r"""(?:[^>]*?(\ss=["']\d+["']))?"""
_WITHOUT_ADDRESS = r"<(\w+:)?(row|c)\b(?![^>]*\sr=)"
#: A formula's saved value was worked out when its row was blank.
_SAVED_VALUE = r"(</(?:\w+:)?f>|<(?:\w+:)?f\b[^>]*/>)\s*<((?:\w+:)?v)\b[^>]*>[^<]*</\2>"
#: What would hide a row, and a mere hint of its columns.
_STALE = r' (?:hidden|spans)="[^"]*"| ht="0[.0]*"'
#: The sheet's stated extent is optional, and some readers would stop at an outdated one.
_DIMENSION = r"</?(?:\w+:)?dimension\b[^>]*>"


class Workbook(Sheet):
    def __init__(self, path: Path, data: bytes, columns: Sequence[str], variables: int) -> None:
        data = data or _new_workbook(columns)
        #: Of the Excel table that holds the experiments, if any: its XML, and its last row of data.
        self._table_part, self._table_end = "", _LAST_ROW
        grids = workbook_grids(path, data, None)
        with warnings.catch_warnings(action="ignore"):  # Of styles and extensions.
            if not any(grid.lines for grid in grids):
                self._book, self._title = Book(path, data), grids[0].title
                data = self._with({1: dict(enumerate(columns))}, 0, 0)
            super().__init__(path, data, columns, variables)
            self._book = book = Book(path, data)
            self._title = title = self.grid.title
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
        """Return the file with these values by row number, like those of the `last` experiment."""
        archive, part = self._book.archive, self._book.parts[self._title]
        # The table or the filter that starts at the header must reach down to the new rows.
        reach = rf'((?:table|autoFilter)\b[^>]* ref="[A-Z]+{header}:[A-Z]+)(\d+)'
        with zipfile.ZipFile(saved := io.BytesIO(), "w") as new:
            for member in archive.infolist():
                content = archive.read(member)
                if member.filename in (part, self._table_part):
                    xml = re.sub(
                        reach, lambda r: r[1] + str(max(int(r[2]), *rows)), content.decode()
                    )
                    if member.filename == part:
                        xml = self._with_cells(xml, rows, 0 if last == header else last)
                    content = xml.encode()
                new.writestr(copy(member), content)
        return saved.getvalue()

    def _with_cells(self, xml: str, rows: dict[int, NewRow], like: int) -> str:
        """Return the worksheet with these values in visible rows, in the style of row `like`."""
        head, prefix, data, tail = re.split(_DATA, xml)
        if re.search(_WITHOUT_ADDRESS, data := data or ""):
            raise ValueError("The workbook's cells have no addresses. Save it in a spreadsheet.")
        old = {int(row[3]): row for row in re.finditer(_ROW, data)}
        texts = {number: row[0] for number, row in old.items()}
        styles, formats, title = _cells(texts.get(like, "")), self._book.formats, self._title
        for number, values in rows.items():
            attributes = re.sub(_STALE, "", old[number][2]) if number in old else f' r="{number}"'
            cells = _cells(re.sub(_SAVED_VALUE, r"\1", texts.get(number, "")))
            for place, value in values.items():
                letters, style = column_letters(place), ""
                form = formats.get((title, number, place)) or formats.get((title, like, place), "")
                if _shows_whole(value, form):
                    style = re.findall(_STYLE, (styles | cells).get(letters, ""))[0]
                cells[letters] = _cell(prefix, f'r="{letters}{number}"{style}', value)
            content = "".join(cells[each] for each in sorted(cells, key=lambda each: each.rjust(3)))
            texts[number] = f"<{prefix}row{attributes}>{content}</{prefix}row>"
        data = "".join(texts[number] for number in sorted(texts))
        return f"{re.sub(_DIMENSION, '', head)}<{prefix}sheetData>{data}</{prefix}sheetData>{tail}"


def _cells(row: str) -> dict[str, str]:
    """Return the XML of each cell of a row, by its column's letters."""
    return {cell[2]: cell[0] for cell in re.finditer(_CELL, row)}


def _cell(prefix: str, attributes: str, value: object) -> str:
    content = f"><{prefix}v>{value!r}</{prefix}v>"
    if isinstance(value, str):
        text = f'<{prefix}t xml:space="preserve">{escape(value)}</{prefix}t>'
        content = f' t="inlineStr"><{prefix}is>{text}</{prefix}is>'
    return f"<{prefix}c {attributes}{content}</{prefix}c>"


def _shows_whole(value: object, form: str) -> bool:
    """Return whether a number format is sure to show all the digits of this value."""
    if isinstance(value, int | float) and (fixed := re.fullmatch(_FIXED_FORMAT, form)):
        return round(value, len(fixed[1]) + (2 if fixed[2] else 0)) == value
    return isinstance(value, str) or form == "General"


def _new_workbook(columns: Sequence[str]) -> bytes:
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active.title = "Experiments"
    for place, name in enumerate(columns):
        book.active.column_dimensions[column_letters(place)].width = max(len(name) + 2, 12)
    book.save(saved)
    return saved.getvalue()
