"""The file of a log: its header, whole rows at its end, and new columns."""

import codecs
import csv
import io
import os
import reprlib
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

from gravitate._base.checks import warn
from gravitate._base.columns import ColumnNames
from gravitate._files.files import replacing
from gravitate._files.logs.cells import DOUBT_MARK, read_text, write_text
from gravitate._files.quoting import long_cells_allowed, safe_cell


class Record(NamedTuple):
    """A row of the file, which takes several lines if its text does."""

    #: The number of its first line.
    line: int
    cells: list[str]
    data: bytes
    #: Whether the file ends within a quoted cell of this row.
    is_unclosed: bool


def read_records(file: BinaryIO) -> Iterator[Record]:
    """Yield the rows of a file in UTF-8 and between commas. Use it in `long_cells_allowed`."""
    taken: list[bytes] = []
    is_exhausted = False

    def lines() -> Iterator[str]:
        nonlocal is_exhausted
        for number, data in enumerate(file):
            taken.append(data)
            text = data if number else data.removeprefix(codecs.BOM_UTF8)
            yield text.decode(errors="surrogateescape")
        is_exhausted = True

    line = 1
    for cells in csv.reader(lines()):
        yield Record(line, cells, b"".join(taken), is_exhausted)
        line += len(taken)
        taken.clear()


def is_own_header(cells: list[str], names: ColumnNames) -> bool:
    """Return whether this header starts as this or an earlier release writes it."""
    own = [name + "_" if name in names.variables else name for name in ("value", "error")]
    earlier = [safe_cell(name).encode(errors="replace").decode() for name in names.variables]
    return cells[: len(names.fixed)] in ([*map(write_text, names.fixed)], earlier + own)


def check_unclosed(path: Path, record: Record, width: int) -> None:
    """Refuse a quotation mark that is never closed, if what follows may be rows and not text."""
    further = record.cells[-1].split("\n")[1:]
    if any(line.count(",") >= width - 1 for line in further):
        raise ValueError(
            f"Line {record.line} of {path} has a quotation mark that is never closed: "
            "remove the mark, or that row if it was cut short."
        )


class LogFile:
    """Appends rows, each wholly or not at all. The file is made with its first row.

    Its methods raise OSError if the file cannot be written now, and ValueError if it is not a log
    of this problem. They can be called again afterwards.
    """

    def __init__(self, path: Path, names: ColumnNames, has_outputs: bool) -> None:
        self.path, self.names, self._has_outputs = path, names, has_outputs
        #: The columns of the outputs, in their order.
        self.columns: list[str] = []
        #: How often the file has been copied to give it more columns.
        self.widenings = 0
        #: The size at which we left the file, or None before we have seen it.
        self._size: int | None = None
        #: Whether a write has failed, and may have left something beyond that size.
        self._is_dirty = False

    def refresh(self) -> None:
        """Take the columns from the file, if it is new to us or something else has changed it."""
        if self._is_dirty:
            self._undo_write()
        size = self._size_now()
        if not size:
            self.columns = []
        elif size != self._size:
            self._resume()
        self._size = self._size_now()

    def add_columns(self, columns: list[str]) -> None:
        """Add columns at the right. They are blank in the rows so far."""
        if self._size:
            try:
                # Opened for writing, so that a file that is locked or read-only is not replaced.
                with (
                    replacing(self.path, "the log") as new,
                    self.path.open("r+b") as old,
                    long_cells_allowed(),
                ):
                    records = read_records(old)
                    new.write(_encode([[*next(records).cells, *map(write_text, columns)]]))
                    blanks = [""] * len(columns)
                    new.writelines(_encode([row.cells + blanks]) for row in records if row.cells)
            except csv.Error:
                raise self._wrong_form() from None
            self._size = self._size_now()
            self.widenings += 1
        self.columns = self.columns + columns

    def append(self, rows: list[list[str]]) -> None:
        """Write rows at the end, after the header if they are the first."""
        if not self._size:
            rows = [[*map(write_text, self.names.fixed + self.columns)], *rows]
        data = _encode(rows)
        size = (self._size or 0) + len(data)
        try:
            with self.path.open("ab", buffering=0) as file:
                self._is_dirty = True
                while data:
                    data = data[file.write(data) :]
        except OSError:
            if self._is_dirty:
                with suppress(OSError):
                    self._undo_write()
            raise
        self._size, self._is_dirty = size, False

    def _undo_write(self) -> None:
        """Cut off what a failed write has left, as half a row could pass for an evaluation."""
        if self._size_now() > (self._size or 0):
            os.truncate(self.path, self._size or 0)
        self._is_dirty = False

    def _size_now(self) -> int:
        try:
            return self.path.stat().st_size
        except FileNotFoundError:
            return 0

    def _resume(self) -> None:
        try:
            with self.path.open("rb") as file, long_cells_allowed():
                records = read_records(file)
                header = next(records)
                self._take_header(header)
                # Only a pass over every row shows where the last begins, so it is not repeated
                # each time that another run has appended whole rows.
                if self._size is not None and _ends_with_line_end(file):
                    return
                last = deque(records, maxlen=1) or [header]
        except csv.Error:
            raise self._wrong_form() from None
        self._end_last_row(last[0], len(header.cells))

    def _take_header(self, header: Record) -> None:
        outputs = header.cells[len(self.names.fixed) :]
        if header.is_unclosed or not is_own_header(header.cells, self.names):
            raise self._wrong_form()
        if any(outputs) and not self._has_outputs:
            raise ValueError(
                f"The log {self.path} has columns of outputs after {','.join(self.names.fixed)}, "
                "but this run has no named outputs: give a new file as the log."
            )
        self.columns = [*map(read_text, outputs)]

    def _end_last_row(self, row: Record, width: int) -> None:
        """Remove a last row that a kill has torn, or give it its line end.

        A row with all its cells is kept, as editors drop the last line end. But if it ends in an
        output, that is marked as in doubt.
        """
        if row.is_unclosed:
            check_unclosed(self.path, row, width)
        elif row.data.endswith(b"\n"):
            return
        with self.path.open("ab") as file:
            if row.is_unclosed or len(row.cells) < width:
                file.truncate(file.tell() - len(row.data))
                warn(f"Removed the torn last row of {self.path}: {reprlib.repr(row.cells)}")
            elif row.data.endswith(b"\r"):
                file.write(b"\n")
            else:
                file.truncate(file.tell() - _half_character(row.data))
                if self.columns and row.line > 1 and row.cells[-1]:
                    file.write(DOUBT_MARK.encode())
                file.write(b"\r\n")

    def _wrong_form(self) -> ValueError:
        return ValueError(
            f"The log {self.path} does not start with the columns {','.join(self.names.fixed)}, "
            "in UTF-8 and between commas: save it so, or give a new file as the log."
        )


def _encode(rows: Iterable[Sequence[str]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode(errors="surrogateescape")


def _ends_with_line_end(file: BinaryIO) -> bool:
    position = file.tell()
    file.seek(-1, os.SEEK_END)
    last = file.read(1)
    file.seek(position)
    return last == b"\n"


def _half_character(data: bytes) -> int:
    """Return how many bytes at the end are the start of a character that was cut off."""
    decoder = codecs.getincrementaldecoder("utf-8")("ignore")
    decoder.decode(data)
    return len(decoder.getstate()[0])
