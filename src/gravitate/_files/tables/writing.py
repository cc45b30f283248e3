"""Write columns as CSV, TSV or xlsx, with each cell as it was read."""

import re
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path

from gravitate._base.checks import require
from gravitate._files.cells import Stored, StoredDate, safe_cell
from gravitate._files.files import replacing
from gravitate._files.grid import csv_text
from gravitate._files.tables.table import Column, Kind

_DELIMITERS = {".csv": ",", ".tsv": "\t"}
_WORKBOOK_ROWS = 1_048_576
#: A number that a workbook can hold and show as it was typed.
_SHOWABLE = re.compile(r"-?(?:0|[1-9]\d*)(?:\.(\d+))?([eE][+-]?\d+)?")


def check_format(path: Path, rows: int = 0) -> None:
    if path.suffix.lower() not in (*_DELIMITERS, ".xlsx"):
        raise ValueError(f"Cannot write {path}: end its name in .csv, .tsv or .xlsx.")
    if path.suffix.lower() == ".xlsx" and rows >= _WORKBOOK_ROWS:
        raise ValueError(f"Cannot write {path}: a workbook cannot hold {rows:,} rows, so use .csv.")


def with_points(cell: str, mark: str) -> str:
    if mark == "." or isinstance(cell, Stored):
        return cell
    return re.sub(r"(?<=\d)\.(?=\d)", "", cell).replace(",", ".")


def write_table(features: Sequence[Column], target: Column, are_labels: bool, path: Path) -> None:
    columns = [*features, target]
    rows = zip(*map(_cells, columns), strict=True)
    with replacing(path, "the table") as file:
        if delimiter := _DELIMITERS.get(path.suffix.lower()):
            file.writelines(csv_text([[*map(safe_cell, row)]], delimiter).encode() for row in rows)
            return
        book = require("openpyxl", "xlsx").Workbook(write_only=True)
        sheet = book.create_sheet()
        numeric = [column.kind is Kind.NUMBER for column in columns]
        if are_labels:
            numeric[-1] = False
        sheet.append([_workbook_cell(sheet, name, False) for name in next(rows)])
        for row in rows:
            sheet.append([_workbook_cell(sheet, *pair) for pair in zip(row, numeric, strict=True)])
        book.save(file)


def _cells(column: Column) -> Iterator[str]:
    """Yield the name, and then the cells."""
    yield column.name
    for cell in column.texts():
        yield with_points(cell, column.mark)


def _workbook_cell(sheet: object, text: str, is_numeric: bool) -> object:
    from openpyxl.cell import WriteOnlyCell

    if isinstance(text, StoredDate):
        return datetime.fromisoformat(text)
    if isinstance(text, Stored) or not text:
        return float(text) if text else None
    number = _SHOWABLE.fullmatch(text) if is_numeric else None
    if number and (number[1] or len(text) < 16):
        cell = WriteOnlyCell(sheet, float(text))
        if (number[1] or "").endswith("0") and not number[2]:
            cell.number_format = "0." + "0" * len(number[1])
        return cell
    cell = WriteOnlyCell(sheet, "".join(c for c in text if c >= " " or c in "\t\n"))
    cell.data_type = "s"  # Not a formula.
    return cell
