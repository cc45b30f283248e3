"""Read a delimited text file or a workbook as rows of text cells."""

import csv
import io
import re
import warnings
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from datetime import datetime
from itertools import islice
from pathlib import Path
from statistics import median_high
from typing import TYPE_CHECKING, Any, NamedTuple

from gravitate._base.checks import check_size, require, unknown
from gravitate._files.decoding import lines_of
from gravitate._files.files import MAX_BYTES, check_shape
from gravitate._files.numbers import Stored, looks_numeric

if TYPE_CHECKING:
    from openpyxl.cell import Cell
    from openpyxl.worksheet.worksheet import Worksheet

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
#: Room for a title, a header and notes, beyond the rows of data.
_SPARE_ROWS = 50
DELIMITERS = {"tab": "\t", "semicolon": ";", "comma": ",", "bar": "|", "space": " "}


class Line(NamedTuple):
    number: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")


class Grid(NamedTuple):
    #: The lines that are not blank.
    lines: list[Line]
    #: How the file was read, in a few words each.
    how: list[str]
    #: The delimiter's name, or None for a workbook.
    delimiter: str | None
    #: Whether the last line has its line end.
    is_ended: bool = True


class Tidied(str):
    """A cell whose inner spacing was evened out."""

    typed: str


class StoredDate(str):
    """A cell that a workbook stores as a date."""


def is_workbook(data: bytes) -> bool:
    return data.startswith((_OLD_EXCEL, b"PK\x03\x04"))


def text_grid(path: Path, text: str, encoding: str, delimiter: str | None) -> Grid:
    if declared := re.match(r'"?sep=(.)"?\n', text):  # Excel's hint.
        text, delimiter = "\n" + text[declared.end() :], delimiter or declared[1]
    delimiter = {mark: name for name, mark in DELIMITERS.items()}.get(delimiter or "", delimiter)
    if delimiter is not None and delimiter not in DELIMITERS:
        raise ValueError(unknown("delimiter", delimiter, DELIMITERS))
    # Whole lines, however wide, but not many of the widest.
    head = text[: max(text.find("\n", 500_000), 0) or None]
    head = head if head.count("\n") > 3 else "".join(islice(lines_of(text), 4))
    delimiter = delimiter or max(DELIMITERS, key=lambda name: _merit(head, name))
    _check_at_once(path, text, head, delimiter)
    try:
        lines = _bounded(path, split(text, delimiter, checked=True))
    except csv.Error as error:
        raise ValueError(f"{path} has a stray quotation mark ({error}).") from None
    return Grid(lines, [encoding, f"{delimiter}-separated"], delimiter, text.endswith("\n"))


def _check_at_once(path: Path, text: str, head: str, delimiter: str) -> None:
    """Refuse too large a table early, by counting line ends, which is quicker than reading rows."""
    rows = text.count("\n") - text.count("\n\n") - _SPARE_ROWS
    with suppress(csv.Error):
        widths = [len(line.cells) for line in islice(split(head, delimiter), 60) if any(line.cells)]
        check_shape(path, rows, median_high(widths or [0]))


def split(text: str, delimiter: str, checked: bool = False) -> Iterator[Line]:
    lines = lines_of(text)
    if delimiter == "space":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    mark = DELIMITERS[delimiter]
    is_tidy = (
        text.isascii() and '"' not in text and all(c == mark or c not in text for c in " \t\f\v")
    )
    reader, start = csv.reader(lines, delimiter=mark, skipinitialspace=True), 1
    for cells in reader:
        if checked and reader.line_num > start and _swallows_rows(cells, mark):
            raise csv.Error(f"on line {start}")
        yield Line(start, cells if is_tidy else [*map(_tidy, cells)])
        start = reader.line_num + 1


def _swallows_rows(cells: list[str], mark: str) -> bool:
    """Return whether the further lines of a quoted cell look like whole rows."""
    further = [line for cell in cells for line in cell.split("\n")[1:]]
    whole = sum(line.count(mark) >= max(len(cells) - 1, 1) for line in further)
    return whole > (len(cells) <= 2 or mark == " ")


def _merit(text: str, delimiter: str) -> tuple[float, float]:
    """Score a delimiter: by how many lines have the same count of cells, then by its numbers."""
    if DELIMITERS[delimiter] not in text and delimiter != "space":
        return 0, 0
    try:
        rows = [
            line.cells
            for line in islice((line for line in split(text, delimiter) if line.filled), 200)
        ]
    except csv.Error:
        return 0, 0
    width, count = max(Counter(map(len, rows)).items(), key=lambda pair: pair[::-1], default=(0, 0))
    if width < 2:
        return 0, 0
    cells = [cell for row in rows for cell in row[:500]]
    # Spaces cut 5 kg,1 cm into numbers too, but leave commas amid the text.
    cut = sum("," in cell and not looks_numeric(cell) for cell in cells) * (delimiter == "space")
    return min(count / len(rows), 0.7), round(
        (sum(map(looks_numeric, cells)) - 3 * cut) / len(cells), 1
    ) + (delimiter in ("tab", "semicolon"))


def workbook_grid(path: Path, data: bytes, sheet: str | None) -> Grid:
    found = workbook_pages(path, data, sheet)
    tables = [title for title, lines in found.items() if sum(line.filled > 1 for line in lines) > 5]
    if len(tables) > 1:
        raise ValueError(
            f"{path} has tables on the sheets {', '.join(tables)}: choose one with --sheet."
        )
    title = tables[0] if tables else next(iter(found), "")
    return Grid(found.get(title, []), [f"sheet {title!r}"], None)


def workbook_pages(path: Path, data: bytes, sheet: str | None) -> dict[str, list[Line]]:
    """Return the lines of this sheet, or else of each visible one, by its title."""
    if data.startswith(_OLD_EXCEL):
        raise ValueError(f"{path} is an old or locked Excel file: save it as .xlsx or CSV.")
    openpyxl = require("openpyxl", "xlsx")
    with warnings.catch_warnings(), io.BytesIO(data) as file:
        warnings.simplefilter("ignore")  # Of styles and extensions, which play no part.
        try:
            unpacked = sum(member.file_size for member in zipfile.ZipFile(file).infolist())
            book: Any = (
                openpyxl.load_workbook(file, read_only=True, data_only=True)
                if unpacked <= MAX_BYTES
                else None
            )
        except Exception as error:  # Damage can surface as nearly any error of the reader.
            raise ValueError(f"{path} is damaged or is not an .xlsx workbook ({error}).") from None
        check_size(path, unpacked, MAX_BYTES, "bytes unpacked")
        with closing(book):
            if not book.worksheets:  # The reader passes over every sheet of that format.
                raise ValueError(
                    f"{path} is a Strict Open XML workbook, or has no worksheet: save it as an "
                    "ordinary Excel workbook (.xlsx)."
                )
            if sheet is not None and sheet not in book.sheetnames:
                raise ValueError(unknown("sheet", sheet, book.sheetnames))
            pages = (
                [book[sheet]]
                if sheet
                else [page for page in book.worksheets if page.sheet_state == "visible"]
                or book.worksheets
            )
            try:  # A sheet's XML is parsed only now.
                return {page.title: _bounded(path, _sheet_lines(page)) for page in pages}
            except (SyntaxError, LookupError, zipfile.BadZipFile, zlib.error) as error:
                raise ValueError(f"{path} is damaged ({error}).") from None


def _sheet_lines(page: "Worksheet") -> Iterator[Line]:
    page.reset_dimensions()  # Some programs store a wrong extent.
    for number, row in enumerate(page.iter_rows(values_only=True), start=1):
        yield Line(number, [*map(_sheet_cell, row)])


def _sheet_cell(cell: "Cell") -> str:
    if type(cell) in (int, float):
        return Stored(cell)
    if isinstance(cell, datetime):
        return StoredDate(str(cell).removesuffix(" 00:00:00"))
    return "" if cell is None else _tidy(str(cell))


def _tidy(cell: str) -> str:
    if cell.isascii() and cell.isprintable() and " " not in cell:
        return cell
    tidy = " ".join(cell.replace("\ufeff", "").replace("\u200b", "").split())
    if tidy == cell.strip():
        return tidy
    marked = Tidied(tidy)
    marked.typed = cell.strip()
    return marked


def _bounded(path: Path, lines: Iterable[Line]) -> list[Line]:
    kept, cells = [], 0
    for line in lines:
        if any(line.cells):
            kept.append(line)
            cells += len(line.cells)
            if len(kept) % 1024 == 0 or len(line.cells) > 1024:
                check_shape(path, len(kept) - _SPARE_ROWS, cells // len(kept))
    return kept
