"""Write columns as CSV, TSV or xlsx, with each cell as it was read."""

import csv
import re
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from gravitate._base.checks import require
from gravitate._files.grid import StoredDate, Tidied
from gravitate._files.numbers import Stored
from gravitate._files.quoting import safe_cell
from gravitate._files.tables.columns import Column, Kind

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
    names, rows = [column.name for column in columns], zip(*map(_cells, columns), strict=True)
    if path.suffix.lower() in _DELIMITERS:
        with path.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, delimiter=_DELIMITERS[path.suffix.lower()])
            writer.writerow(map(safe_cell, names))
            writer.writerows(map(safe_cell, row) for row in rows)
        return
    book = require("openpyxl", "xlsx").Workbook(write_only=True)
    sheet = book.create_sheet()
    numeric = [column.kind is Kind.NUMBER for column in columns]
    numeric[-1] &= not are_labels
    sheet.append([_workbook_cell(sheet, name, False) for name in names])
    for row in rows:
        sheet.append([_workbook_cell(sheet, *pair) for pair in zip(row, numeric, strict=True)])
    book.save(path)


def _cells(column: Column) -> Iterator[str]:
    if isinstance(column.cells, np.ndarray):
        for value in column.cells.tolist():
            yield Stored(repr(value).removesuffix(".0")) if value == value else ""
        return
    for cell in column.cells:
        yield with_points(cell.typed if isinstance(cell, Tidied) else cell, column.mark)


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
