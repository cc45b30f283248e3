"""Read a delimited text file or a workbook as rows of text cells.

A log or a sheet has columns whose names we know, and those show where its header is, and which
delimiter or worksheet it uses. For a data set, the rows themselves have to show that.
"""

import csv
import io
import re
import threading
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from itertools import islice
from pathlib import Path
from statistics import median_high
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from gravitate._base.checks import check_size, require, unknown
from gravitate._files.cells import Stored, StoredDate, looks_numeric
from gravitate._files.files import MAX_BYTES, check_shape, decode, lines_of

if TYPE_CHECKING:
    from openpyxl.worksheet.worksheet import Worksheet

#: Given a header, returns the places of each known name that it has.
Finder: TypeAlias = Callable[[list[str]], dict[str, list[int]]]

DELIMITERS = {"comma": ",", "tab": "\t", "semicolon": ";", "bar": "|", "space": " "}
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
#: What a cell may have at its ends without showing it.
_BLANKS = " \t\n\r\f\v\xa0\u2002\u2003\u2007\u2009\u200b\u202f\u3000\ufeff"
#: Room for a title, a header and notes, beyond the rows of data.
SPARE_ROWS = 50
#: The start of a file: whole lines, however wide, but not many of the widest.
_HEAD = re.compile(r"(?:.*\n){0,4}(?s:.{0,500000}).*")
#: The most that the CSV reader accepts as its limit on every system.
_LONGEST_CELL = 2**31 - 1
_LIMIT_LOCK = threading.RLock()


class Line(NamedTuple):
    number: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")

    def cell(self, place: int) -> str:
        """Return a cell, which is blank beyond the line's end."""
        return "".join(self.cells[place : place + 1])

    def padded(self, width: int) -> "Line":
        return Line(self.number, self.cells + [""] * (width - len(self.cells)))


class Grid(NamedTuple):
    #: The lines that are not blank.
    lines: list[Line]
    #: The delimiter's name, or None for a workbook.
    delimiter: str | None
    #: The worksheet's title.
    title: str = ""
    #: Whether the last line has its line end.
    is_ended: bool = True

    @property
    def usual_mark(self) -> str:
        """The decimal mark that goes with the delimiter, for when the cells do not show it."""
        return "," if self.delimiter == "semicolon" else "."

    def header(self, find: Finder) -> Line:
        """Return the first of the lines with the most names."""
        return max(
            self.lines[:SPARE_ROWS], key=lambda line: len(find(line.cells)), default=Line(1, [])
        )

    def below(self, header: Line) -> list[Line]:
        """Return the lines below the header, without any copies of it."""
        lines = (line for line in self.lines if line.number > header.number)
        return [line for line in lines if line.cells != header.cells]


def read_grid(path: Path, data: bytes, find: Finder) -> Grid:
    """Read a log or a sheet, with the delimiter or from the worksheet that gives the most names."""

    def count_names(grid: Grid) -> int:
        return len(find(grid.header(find).cells))

    if is_workbook(data):
        return workbook_grid(path, data, None, count_names, "hide all but one")
    return text_grid(path, decode(path, data), None, count_names)


def spread(lines: list[Line]) -> list[Line]:
    """Return a sample from the whole length of a table."""
    return lines[:: len(lines) // 1000 + 1]


@contextmanager
def long_cells_allowed() -> Iterator[None]:
    """Lift the CSV reader's limit on a cell, and then put it back, as the process shares it."""
    with _LIMIT_LOCK:
        limit = csv.field_size_limit(_LONGEST_CELL)
        try:
            yield
        finally:
            csv.field_size_limit(limit)


def csv_text(rows: Iterable[Sequence[str]], delimiter: str = ",", line_end: str = "\r\n") -> str:
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=line_end).writerows(rows)
    return text.getvalue()


def text_grid(
    path: Path, text: str, delimiter: str | None, merit: Callable[[Grid], int | tuple[float, float]]
) -> Grid:
    """Without a `delimiter`, take the one that splits the first lines with the most `merit`."""
    if declared := re.match(r'"?sep=(.)"?\n', text):  # Excel's hint.
        text, delimiter = "\n" + text[declared.end() :], delimiter or declared[1]
    names = [name for name, mark in DELIMITERS.items() if delimiter in (None, name, mark)]
    if not names:
        raise ValueError(unknown("delimiter", delimiter, DELIMITERS))
    head = next(_HEAD.finditer(text))[0]
    with long_cells_allowed():
        start = max((Grid([*islice(_split(head, name), 200)], name) for name in names), key=merit)
        # Counting line ends refuses too large a table before it fills the memory.
        rows = text.count("\n") - text.count("\n\n") - SPARE_ROWS
        check_shape(path, rows, median_high([len(line.cells) for line in start.lines] or [0]))
        lines = [*_split(text, str(start.delimiter), path)]
    return Grid(lines, start.delimiter, is_ended=text.endswith("\n"))


def _split(text: str, delimiter: str, path: Path | None = None) -> Iterator[Line]:
    """Yield the lines that are not blank. Given the file's `path`, refuse a stray quote."""
    lines, mark = lines_of(text), DELIMITERS[delimiter]
    if delimiter == "space":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader, start = csv.reader(lines, delimiter=mark, skipinitialspace=True), 1
    for cells in reader:
        if path and reader.line_num > start and _swallows_rows(cells, mark):
            raise ValueError(f"{path} has a stray quotation mark (on line {start}).")
        if any(cells := [cell.strip(_BLANKS) for cell in cells]):
            yield Line(start, cells)
        start = reader.line_num + 1


def _swallows_rows(cells: list[str], mark: str) -> bool:
    """Return whether the further lines of a quoted cell look like whole rows."""
    further = [line for cell in cells for line in cell.split("\n")[1:]]
    whole = sum(line.count(mark) >= max(len(cells) - 1, 1) for line in further)
    is_likely_by_chance = len(cells) <= 2 or mark == " "
    return whole > (1 if is_likely_by_chance else 0)


def regularity(grid: Grid) -> tuple[float, float]:
    """Score a delimiter: by how many lines have the same count of cells, then by its numbers."""
    widths = Counter(len(line.cells) for line in grid.lines)
    width = max(widths, key=lambda width: (widths[width], width), default=0)
    if width < 2:
        return 0, 0
    cells = [cell for line in grid.lines for cell in line.cells[:500]]
    numbers = sum(map(looks_numeric, cells))
    if grid.delimiter == "space":  # It cuts 5 kg,1 cm into numbers too, but leaves commas in text.
        numbers -= 3 * sum("," in cell and not looks_numeric(cell) for cell in cells)
    share = round(numbers / len(cells), 1)
    if grid.delimiter in ("tab", "semicolon"):  # These are seldom part of a cell.
        share += 1
    return min(widths[width] / len(grid.lines), 0.7), share


def is_workbook(data: bytes) -> bool:
    return data.startswith((_OLD_EXCEL, b"PK\x03\x04"))


def workbook_grid(
    path: Path, data: bytes, sheet: str | None, merit: Callable[[Grid], int], cure: str
) -> Grid:
    """Without a `sheet`, take the one with the most `merit`. `cure` is what to do about a tie."""
    grids = workbook_grids(path, data, sheet)
    best = max(grids, key=lambda grid: (merit(grid), bool(grid.lines)))
    titles = [grid.title for grid in grids if merit(grid) == merit(best) > 0]
    if len(titles) > 1:
        raise ValueError(f"{path} has tables on the sheets {', '.join(titles)}: {cure}.")
    return best


def workbook_grids(path: Path, data: bytes, sheet: str | None) -> list[Grid]:
    """Return this sheet, or else each visible one."""
    if data.startswith(_OLD_EXCEL):
        raise ValueError(f"{path} is an old or locked Excel file: save it as .xlsx or CSV.")
    openpyxl, file = require("openpyxl", "xlsx"), io.BytesIO(data)
    with _reading_workbook(path):
        unpacked = sum(member.file_size for member in zipfile.ZipFile(file).infolist())
        check_size(path, unpacked, MAX_BYTES, "bytes unpacked")
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
    if not book.worksheets:  # The reader passes over every sheet of that format.
        raise ValueError(
            f"{path} is a Strict Open XML workbook, or has no worksheet: save it as an "
            "ordinary Excel workbook (.xlsx)."
        )
    if sheet not in (None, *book.sheetnames):
        raise ValueError(unknown("sheet", sheet, book.sheetnames))
    visible = [page for page in book.worksheets if page.sheet_state == "visible"]
    pages = [book[sheet]] if sheet else visible or book.worksheets
    with _reading_workbook(path):  # A sheet's XML is parsed only now.
        return [*map(_sheet_grid, pages)]


@contextmanager
def _reading_workbook(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # Of styles and extensions.
            yield
    except Exception as error:  # Damage can surface as nearly any error of the reader.
        if str(error).startswith(f"{path} "):  # It is one of our limits.
            raise
        raise ValueError(f"{path} is damaged or is not an .xlsx workbook ({error}).") from None


def _sheet_grid(page: "Worksheet") -> Grid:
    page.reset_dimensions()  # Some programs store a wrong extent.
    rows = enumerate(page.iter_rows(values_only=True), start=1)
    lines = (Line(number, [*map(_sheet_cell, row)]) for number, row in rows)
    return Grid([line for line in lines if line.filled], None, page.title)


def _sheet_cell(cell: object) -> str:
    if type(cell) in (int, float):
        return Stored(cell)
    if isinstance(cell, datetime):
        return StoredDate(str(cell).removesuffix(" 00:00:00"))
    return "" if cell is None else str(cell).strip(_BLANKS)
