"""A workbook's cells, formulas, names and tables, and what a reference to them means."""

import io
import re
import zipfile
from collections.abc import Sequence
from functools import cache
from itertools import chain, product
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple, TypeAlias
from xml.etree import ElementTree

from openpyxl import load_workbook
from openpyxl.formula.translate import Translator
from openpyxl.packaging.relationship import get_dependents, get_rels_path
from openpyxl.utils import range_boundaries
from openpyxl.utils.escape import unescape
from openpyxl.worksheet.table import Table

from gravitate._files.grid import workbook_pages

#: A sheet's title, a row's number, and a column's place from 0.
Cell: TypeAlias = tuple[str, int, int]

#: A table's column in square brackets. An apostrophe escapes the next character.
_COLUMN = re.compile(r"\[(?!#This Row|#All|#Data)((?:'.|[^]['])+)]")


class Area(NamedTuple):
    """Its cells are the product of these."""

    titles: Sequence[str]
    rows: Sequence[int]
    columns: Sequence[int]


class Book:
    def __init__(self, path: Path, data: bytes) -> None:
        self._book = load_workbook(io.BytesIO(data), read_only=True, keep_links=False)
        self.archive = archive = zipfile.ZipFile(io.BytesIO(data))
        #: The name of each sheet's XML within the file.
        self.parts = {page.title: page._worksheet_path for page in self._book.worksheets}
        #: Each table by its name, with its sheet's title and the name of its own XML.
        self.tables: dict[str, tuple[str, str, Table]] = {}
        for title, part in self.parts.items():
            if (links := get_rels_path(part)) in archive.namelist():
                for link in get_dependents(archive, links).find(Table._rel_type):
                    table = Table.from_tree(ElementTree.fromstring(archive.read(link.target)))
                    self.tables[table.displayName] = title, link.target, table
        # A sheet is read when it is first needed.
        self._rows = cache(lambda title: dict(workbook_pages(path, data, title)[title]))
        self.formulas = cache(self._formulas)
        #: The number format of each cell that the file has, on the sheets whose formulas are read.
        self.formats: dict[Cell, str] = {}

    def text(self, cell: Cell) -> str:
        title, row, place = cell
        return "".join(self._rows(title).get(row, [])[place : place + 1])

    def formula(self, cell: Cell) -> str:
        return self.formulas(cell[0]).get(cell, "")

    def meaning(self, word: str, cell: Cell) -> str:
        """Return what a defined name stands for in this cell, and any other word as it is."""
        name = self._book[cell[0]].defined_names.get(word, self._book.defined_names.get(word))
        if name is None:
            return word
        # Its relative references are stored as they are seen from A1.
        shift = Translator(f"={name.value}", "A1").translate_formula
        return str(shift(row_delta=cell[1] - 1, col_delta=cell[2])[1:])

    def area(self, reference: str, title: str, row: int) -> Area:
        """Return the cells that a reference means in this row of this sheet."""
        if (name := reference.partition("[")[0]) in self.tables:
            title, _, table = self.tables[name]
            titles, rows, columns = self.area(table.ref, title, row)
            named = [re.sub("'(.)", r"\1", each) for each in _COLUMN.findall(reference)]
            if ends := [*map([*map(unescape, table.column_names)].index, named)]:
                columns = columns[ends[0] : ends[-1] + 1]
            rows = rows[table.headerRowCount : -(table.totalsRowCount or 0) or None]
            return Area(titles, (row,) if "#This Row" in reference else rows, columns)
        other, _, address = reference.rpartition("!")
        title = re.sub("'(.?)", r"\1", other) or title
        if title not in self.parts:  # It is in another file, or stands for several sheets.
            raise LookupError(title)
        left, top, right, bottom = range_boundaries(address)
        # A whole column ends with the sheet's last row.
        rows = range(top or 1, (bottom or next(reversed(self._rows(title)), 1)) + 1)
        return Area((title,), rows, range(left - 1, right))

    def _formulas(self, title: str) -> dict[Cell, str]:
        formulas: dict[Cell, str] = {}
        (page := self._book[title]).reset_dimensions()
        for each in filter(attrgetter("number_format"), chain(*page.rows)):
            self.formats[cell := (title, each.row, each.column - 1)] = each.number_format
            if array := getattr(each.value, "ref", None):  # Only its first cell has the formula.
                cells = product(*self.area(array, title, 0))
                formulas |= dict.fromkeys(cells, getattr(each.value, "text", "#REF!"))
            elif each.data_type == "f":
                formulas[cell] = each.value
        return formulas
