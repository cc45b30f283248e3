"""Tell a file's format by its content, and read it as a table."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gravitate._files.decoding import WESTERN, decode
from gravitate._files.files import read_bytes
from gravitate._files.grid import is_workbook, text_grid, workbook_grid
from gravitate._files.tables.arff import is_arff, read_arff
from gravitate._files.tables.layout import find_layout
from gravitate._files.tables.matrices import is_libsvm, is_matlab, read_libsvm, read_matlab
from gravitate._files.tables.table import Table


def read_table(
    path: Path,
    target: str | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    sheet: str | None = None,
) -> Table:
    """`target` helps to find the header."""
    data, text, used = read_bytes(path), "", ""
    if is_matlab(path, data):
        with explained(path, ["MATLAB"]):
            return read_matlab(path, data, target)
    if not is_workbook(data):
        text, used = decode(path, data, encoding, "name its encoding with --encoding")
        data = b""
        if not text.strip():
            raise ValueError(f"{path} is empty.")
    with _without_garbage_collection():
        if is_arff(text):
            with explained(path, ["ARFF"]):
                table = read_arff(path, text)
        elif delimiter in (None, " ", "space") and is_libsvm(text):
            with explained(path, ["LIBSVM"]):
                table = read_libsvm(path, text)
        else:
            grid = (
                text_grid(path, text, used, delimiter) if text else workbook_grid(path, data, sheet)
            )
            with explained(path, grid.how):
                table = find_layout(grid, header, target)
    if used == WESTERN:
        table.notices.append(f"It is not UTF-8. If {WESTERN} garbles its text, give --encoding.")
    return table


@contextmanager
def explained(path: Path, how: list[str]) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        if str(error).startswith(str(path)):
            raise
        raise ValueError(f"Cannot read {path} ({', '.join(how)}): {error}.") from None


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """It would walk through millions of rows again and again, and find nothing."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
