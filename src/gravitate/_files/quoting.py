"""Keep text as text in CSV files, however it starts and however long it is."""

import csv
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeVar

Cell = TypeVar("Cell")

_FORMULA = re.compile(r"\s*([=@]|[+-]\s*\S)|[\t\r]")
_NUMBER = re.compile(r"\s*[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?\s*")
#: The most that the CSV reader accepts as its limit on every system.
_LONGEST_CELL = 2**31 - 1
_LIMIT_LOCK = threading.RLock()


def is_formula(text: str) -> bool:
    """Return whether a spreadsheet would take this text for a formula."""
    return bool(_FORMULA.match(text)) and not _NUMBER.fullmatch(text)


def safe_cell(cell: Cell) -> Cell | str:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    if isinstance(cell, str) and is_formula(cell):
        return f"'{cell}"
    return cell


@contextmanager
def long_cells_allowed() -> Iterator[None]:
    """Lift the CSV reader's limit on a cell, and then put it back, as the process shares it."""
    with _LIMIT_LOCK:
        limit = csv.field_size_limit(_LONGEST_CELL)
        try:
            yield
        finally:
            csv.field_size_limit(limit)
