"""An xlsx sheet. New cells are spliced into its XML, and every other part keeps its bytes.

openpyxl only reads it here. Saving with it would lose charts, pictures and the results of formulas.
"""

import io
import posixpath
import re
import warnings
import zipfile
from collections.abc import Sequence
from contextlib import closing
from itertools import count, islice, product
from pathlib import Path
from xml.etree import ElementTree

from gravitate._base.checks import require
from gravitate._base.text.grid import Line, workbook_pages
from gravitate._base.text.numbers import Stored
from gravitate.sheets.sheet import HEADER_ROWS, NewRow, Sheet, column_letters, most_columns
from gravitate.sheets.worksheet_xml import with_cells

#: A reference to one cell of the same sheet, and not part of a range.
_REFERENCE = re.compile(r"(?<![\w!:.])\$?([A-Z]{1,3})\$?(\d+)(?![\w(:])")
#: A format that multiplies by 100. One with the sign in quotes, or after a backslash, does not.
_PERCENT_FORMAT = re.compile(r"[0#] ?%")


class Workbook(Sheet):
    def __init__(self, path: Path, data: bytes, columns: Sequence[str], variables: int) -> None:
        self._data = data = data or _new_workbook(columns)
        pages = workbook_pages(path, data, None)
        counts = {
            title: most_columns(lines[:HEADER_ROWS], columns) for title, lines in pages.items()
        }
        if len(whole := [title for title, found in counts.items() if found == len(columns)]) > 1:
            raise ValueError(
                f"{path} has these columns on the sheets {' and '.join(whole)}. Hide all but one."
            )
        self._title = max(counts, key=counts.__getitem__)
        if not pages[self._title] and not any(pages.values()):
            self._data = self._with({1: dict(enumerate(columns))}, None)
            pages = workbook_pages(path, self._data, None)
        super().__init__(path, pages[self._title] or [Line(1, [])], columns)
        #: The formula of each cell that has one, by its row's number and its place.
        self._formulas: dict[tuple[int, int], str] = {}
        percentages = self._read_formulas_and_formats()
        inputs = self.places[:variables]
        used = [line for line in self.lines if any(line.cells[place] for place in inputs)]
        for line, place in product(used, self.places[variables:]):
            self._check_formula(line, place, inputs)
        for place in self.places:
            shown = (line for line in used if (line.number, place) in percentages)
            for line in islice(
                (each for each in shown if isinstance(each.cells[place], Stored)), 1
            ):
                value = float(line.cells[place])
                words = f"shows {100 * value:g}%, which is read as {value:g} in ranges and limits."
                self.note(f"percent {place}", line, place, words)

    def with_rows(self, rows: list[NewRow], variables: int) -> bytes:
        """Fill the first free rows below the experiments. They may have formulas ready."""
        inputs, outputs = self.places[:variables], self.places[variables:]
        cells = {line.number: line.cells for line in self.lines}
        used = [number for number, row in cells.items() if any(row[place] for place in inputs)]

        def is_free(number: int) -> bool:
            row = dict(enumerate(cells.get(number, ())))
            typed = {k: c for k, c in row.items() if c and (number, k) not in self._formulas}
            formulas = (self._formulas.get((number, place)) for place in outputs)
            return (
                all(k not in self.places and isinstance(c, Stored) for k, c in typed.items())
                and not any((number, place) in self._formulas for place in inputs)
                and all(each is None or _own_row(each, number) for each in formulas)
            )

        last = max(used, default=self.header.number)
        numbers = filter(is_free, count(last + 1))
        return self._with(dict(zip(numbers, rows, strict=False)), last if used else None)

    def _check_formula(self, line: Line, place: int, inputs: list[int]) -> None:
        """Blank a result whose formula has no readings yet, as it may show 0 all the same."""
        if (formula := self._formulas.get((line.number, place))) is None:
            return
        cells = {column_letters(k): cell for k, cell in enumerate(line.cells)}
        readings = _own_row(formula, line.number) - {*map(column_letters, inputs)}
        if readings and not any(cells.get(letters) for letters in readings):
            line.cells[place] = ""
        elif readings and not line.cells[place] and all(map(cells.get, readings)):
            words = (
                "has a formula with no saved value, so its row counts as pending. Open the "
                "workbook in a spreadsheet program, and save it."
            )
            self.note("formula", line, place, words)

    def _read_formulas_and_formats(self) -> set[tuple[int, int]]:
        """Fill in the formulas, and return the cells that are shown as percentages."""
        percentages = set()
        with warnings.catch_warnings(action="ignore"):
            book = require("openpyxl", "xlsx").load_workbook(io.BytesIO(self._data), read_only=True)
            with closing(book):
                (page := book[self._title]).reset_dimensions()
                for cell in (c for row in page.iter_rows() for c in row if c.value is not None):
                    key = cell.row, cell.column - 1
                    if cell.data_type == "f":
                        self._formulas[key] = str(getattr(cell.value, "text", cell.value))
                    if _PERCENT_FORMAT.search(cell.number_format or ""):
                        percentages.add(key)
        return percentages

    def _with(self, rows: dict[int, NewRow], like: int | None) -> bytes:
        saved = io.BytesIO()
        with zipfile.ZipFile(io.BytesIO(self._data)) as old, zipfile.ZipFile(saved, "w") as new:
            part = _part_of(old, self._title)
            for member in old.infolist():
                content = old.read(member)
                if member.filename == part:
                    content = with_cells(content.decode("utf-8"), rows, like).encode("utf-8")
                new.writestr(member, content)
        return saved.getvalue()


def _own_row(formula: str, number: int) -> set[str]:
    """Return the columns of this row that a formula reads. A range counts by its two ends."""
    ends = re.sub(rf"(?<=\D{number}):(?=\$?[A-Z]+\$?{number}\b)", "+", formula)
    return {letters for letters, row in _REFERENCE.findall(ends) if int(row) == number}


def _part_of(archive: zipfile.ZipFile, title: str) -> str:
    """Return the name of a sheet's XML within the file."""
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind("{*}sheets/{*}sheet")
    sheet = next(each for each in sheets if each.get("name") == title)
    key = next(value for name, value in sheet.items() if name.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(each.attrib["Target"] for each in links if each.get("Id") == key)
    return posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")


def _new_workbook(columns: Sequence[str]) -> bytes:
    book, saved = require("openpyxl", "xlsx").Workbook(), io.BytesIO()
    book.active.title = "Experiments"
    for place, name in enumerate(columns):
        book.active.column_dimensions[column_letters(place)].width = max(len(name) + 2, 12)
    book.save(saved)
    return saved.getvalue()
