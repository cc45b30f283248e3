"""Find the empty cell that a formula depends on, as a spreadsheet reads such a cell as 0.

Nothing is calculated. A function needs every cell that it refers to, unless it is known not to.
"""

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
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

from gravitate._files.cells import is_missing
from gravitate._files.grid import workbook_grids

#: A sheet's title, a row's number, and a column's place from 0.
Cell: TypeAlias = tuple[str, int, int]
#: Stands for the empty cell that may lie behind a formula which cannot be followed.
UNKNOWN: Cell = "", 0, 0

#: A table's column in square brackets. An apostrophe escapes the next character.
_COLUMN = re.compile(r"\[(?!#This Row|#All|#Data)((?:'.|[^]['])+)]")
#: A reference, a name or a number. A sheet's title may be in quotes, and a column in brackets.
_WORD = r"(?:'[^']*'|\[(?:'.|\[(?:'.|[^]'])*]|[^]['])*]|[\w.$!:#\\])++"
_TOKEN = re.compile(rf'"[^"]*"|{_WORD}\(?|\S')
_REFERENCE = r"(?!(?:[\d.]+E?\d*|TRUE|#N|_xlpm.*)$)[\w$'[#:\\]"
#: These turn a formula into a plainer one that needs the same cells, in this order.
_REWRITES = {
    r"_xlfn\.": "",
    r"\bFALSE\b(\(\))?": "0",
    r"INDEX\(([^()]*), ?MATCH\(([^()]*), ?0\)\)": r"XLOOKUP(\2,\1)",
    r"SUM\(([^()]*)\)/COUNTA?\(\1\)": r"AVERAGE(\1)",
    # Some programs spell a whole column with its last row.
    r"\$?\d+(:\$?[A-Z]+)\$?(65536|\d{6,})\b": r"\1",
    # A test for a blank needs its cell as a reading would.
    r'IS(?:BLANK|NUMBER)\(([^()]*)\)|(?:=|<>)""(?!")': r"\1",
    # A test for a word, as in a column of ticks, does not.
    rf'(?<=[(,]){_WORD}(=|<>)"[^"]+"': "1",
    # One reading stands in for another.
    rf"IF\(({_WORD}),(?:\1,(?!\d)({_WORD})|(?!\d)({_WORD}),\1)\)": r"AVERAGE(\1,\2\3)",
}
#: These take a column to mean its cell in the formula's own row. Mere brackets have no name.
_SCALAR = r"|IF|IFERROR|ROUND.*|ABS|SQRT|EXP|LN|LOG|LOG10|SINGLE"
#: These pass over empty cells. A comma stands for an argument, as MAX of two may be a mere cap.
_POOLING = (
    r"(AVERAGE(IFS?)?|(GEO|TRIM)MEAN|MEDIAN|(STDEV|VAR)[.SP]*|COUNT(A|BLANK|IF)?|AND|OR"
    r"|SLOPE|INTERCEPT|RSQ|LARGE|SMALL),+|MIN,|MAX,"
)
_LOOKING_UP = r".?LOOKUP|INDEX|X?MATCH|(SUM|AVERAGE)IFS?"
#: A lookup that finds an empty cell makes its formula 0, unless that has one of these.
_HIDES_A_ZERO = r"[-+^]|EXP|MAX|IF(ERROR|NA)\(.*,[1-9][\d.]*\)$"
#: An IF that may show 0 until all of its readings are in.
_STAND_IN = r"\bIF\(.*,0[,)]"
#: What people type where a reading is yet to come. IFERROR would turn it into a 0.
_PLACEHOLDER = re.compile(r"(?i)\W+|tb[acd]|n\.?[dm]\.?|pending|to ?do|missing|none|not \w+.*")
_UNTRACEABLE = r"INDIRECT|OFFSET|GETPIVOTDATA|ANCHORARRAY|.*:.*"


class Area(NamedTuple):
    """Its cells are the product of these."""

    titles: Sequence[str]
    rows: Sequence[int]
    columns: Sequence[int]


#: A sign or a constant, a reference, or the empty cell that an inner function depends on.
_Term: TypeAlias = str | Area | Cell | None
_Arguments: TypeAlias = tuple[tuple[_Term, ...], ...]


class Book:
    """A workbook's cells, formulas, names and tables, and what a reference to them means."""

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
        self._rows = cache(lambda title: dict(workbook_grids(path, data, title)[0].lines))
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


class Formulas:
    def __init__(self, book: Book) -> None:
        self._book = book
        # Many rows may share a cell, or a whole table.
        self._gap_at, self._gap_among = cache(self._at), cache(self._among)
        self._texts = cache(lambda area: [book.text(cell).lower() for cell in product(*area)])

    def gap_behind(self, cell: Cell) -> Cell | None:
        """Return an empty cell that this one's formula depends on, or UNKNOWN, or else None."""
        try:
            return self._call("", _tokens(self._book.formula(cell)), cell)
        except (LookupError, TypeError, ValueError, RecursionError):  # Another file, or a circle.
            return UNKNOWN

    def _at(self, cell: Cell) -> Cell | None:
        """Return this cell if it is empty, and else the empty cell that it depends on."""
        text = self._book.text(cell)
        return cell if is_missing(text) or _PLACEHOLDER.fullmatch(text) else self.gap_behind(cell)

    def _call(self, name: str, tokens: Iterator[str], cell: Cell) -> Cell | None:
        """Read a function's arguments up to its closing bracket, and return its empty cell."""
        arguments: list[tuple[_Term, ...]] = [()]
        while (token := self._book.meaning(next(tokens, ")"), cell)) != ")":
            term: _Term = token
            if token.endswith("("):
                term = self._call(token[:-1], tokens, cell)
            elif not _TOKEN.fullmatch(token):  # It was the name of a formula.
                term = self._call("", _tokens(token), cell)
            elif re.match(_REFERENCE, token):
                term = area = self._book.area(token, *cell[:2])
                if re.fullmatch(_SCALAR, name) and area.titles == cell[:1] and cell[1] in area.rows:
                    term = area._replace(rows=cell[1:2])
            if token == ",":
                arguments.append(())
            else:
                arguments[-1] += (term,)
        return self._in_function(name, tuple(arguments), cell)

    def _in_function(self, name: str, arguments: _Arguments, cell: Cell) -> Cell | None:
        match name, arguments:
            case "VLOOKUP", [[Area() as key], [Area(titles, rows, columns)], [str(place)], ["0"]]:
                keys, found = (Area(titles, rows, (columns[k],)) for k in (0, int(place) - 1))
                return self._look_up(key, keys, found)
            case "XLOOKUP", [[Area() as key], [Area() as keys], [Area() as found]]:
                return self._look_up(key, keys, found)
        formula, is_zero = self._book.formula(cell), self._book.text(cell) == "0"
        is_lookup = re.fullmatch(_LOOKING_UP, name)
        if re.fullmatch(_UNTRACEABLE, name) or (is_zero and is_lookup):
            return UNKNOWN
        is_stand_in = is_zero and re.search(_STAND_IN, formula)
        has_found = is_lookup and not re.search(_HIDES_A_ZERO, formula)
        is_pooling = has_found or re.fullmatch(_POOLING, name + "," * len(arguments))
        return self._gap_among(arguments, bool(is_pooling) and not is_stand_in)

    def _look_up(self, key: Area, keys: Area, found: Area) -> Cell | None:
        """A key that is not in the table raises ValueError."""
        place = self._texts(keys).index(self._texts(key)[0])
        return self._gap_at([*product(*found)][place])

    def _among(self, arguments: _Arguments, is_pooling: bool) -> Cell | None:
        """Pooling passes over an empty cell, but not over the 0 that a formula has made of one."""
        pool: list[Cell] = []
        needed: list[Cell] = []
        for terms in arguments:
            for term in terms:
                if isinstance(term, Area):
                    (pool if is_pooling and len(terms) == 1 else needed).extend(product(*term))
                elif isinstance(term, tuple):
                    return term
        filled = [cell for cell in pool if self._gap_at(cell) != cell]
        return next(filter(None, map(self._gap_at, needed + (filled or pool))), None)


def _tokens(formula: str) -> Iterator[str]:
    for pattern, plainer in _REWRITES.items():
        formula = re.sub(pattern, plainer, formula)
    return iter(_TOKEN.findall(formula))
