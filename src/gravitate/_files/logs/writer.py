"""Write every evaluation as a row of a CSV file."""

import codecs
import csv
import math
import os
import reprlib
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from time import perf_counter
from typing import BinaryIO, Literal, NamedTuple, TypeAlias

import numpy as np

from gravitate._base.checks import warn
from gravitate._base.columns import MAX_ELEMENTS, ColumnNames, describe_error, variable_names
from gravitate._base.outputs import Outputs
from gravitate._base.types import Points
from gravitate._evaluate.call import Finished
from gravitate._evaluate.returns import as_numbers
from gravitate._files.cells import counted, safe_cell
from gravitate._files.files import replacing
from gravitate._files.grid import csv_text, long_cells_allowed
from gravitate._files.logs.spelling import (
    option_labels,
    read_text,
    write_empty_array,
    write_output,
    write_text,
)
from gravitate._space.space import Space
from gravitate._space.variables import Choice

#: An evaluation's cells, by their columns.
_Cells: TypeAlias = dict[str, str]

#: The memory for rows that wait until the file can be written again.
MAX_WAITING_BYTES = 50_000_000
#: Each new set of columns costs a copy of the file, so a run adds only so many.
MAX_WIDENINGS = 200
_ROWS_PER_WRITE = 200
#: An attempt that takes this many seconds to fail is followed by a pause, to spare the run's time.
_SLOW_ATTEMPT = 0.1
#: That pause is so many times as long as the attempt.
_PAUSE_FACTOR = 20
#: About what Python needs for a cell, beside its characters.
_BYTES_PER_CELL = 150
#: Ends a cell that may have lost its last characters when a run was killed.
_DOUBT_MARK = b"..."


class EvaluationLog:
    """Appends the variables, the value, any error and the outputs of each evaluation.

    A failure to write only warns, as stopping would lose more than the log does. The rows wait in
    memory, and are written as soon as they can be. `needed` names the objective and the limited
    outputs.
    """

    def __init__(self, path: Path, space: Space, needed: Sequence[str] = ()) -> None:
        if path.is_dir():
            raise IsADirectoryError(f"Cannot write the log {path}: it is a folder.")
        if not path.parent.is_dir():
            raise FileNotFoundError(
                f"Cannot write the log {path}: there is no folder {path.parent}."
            )
        self._needed = needed
        self._names = ColumnNames(variable_names(space.names, len(space.variables)))
        self._choices = {
            name: each.options
            for name, each in zip(self._names.variables, space.variables, strict=True)
            if isinstance(each, Choice)
        }
        self._labels = {name: option_labels(options) for name, options in self._choices.items()}
        self._waiting: list[_Cells] = []
        self._waiting_bytes = 0
        #: How many rows had no room to wait, and how many the user was last told are missing.
        self._dropped = self._reported = 0
        #: How often the file has had to get more columns.
        self._widenings = 0
        #: Why the file could not be written the last time that it failed.
        self._cause: str | None = None
        self._next_attempt = 0.0
        # The objective may change the working folder.
        self._file = _LogFile(path.absolute(), self._names, has_outputs=bool(needed))
        with suppress(OSError):  # It is tried again with the first row.
            self._file.refresh()

    def __call__(self, points: Points, finished: Finished) -> None:
        error, values = finished.error, finished.values.tolist()
        cause = "" if error is None else write_text(describe_error(error))
        inputs = map(self._variable_cells, points) if isinstance(points, list) else points.tolist()
        outputs = finished.outputs or [None] * len(values)
        for point, value, named in zip(inputs, values, outputs, strict=True):
            row = dict(zip(self._names.fixed, map(str, [*point, value, cause]), strict=True))
            if named and self._needed:
                row |= self._output_cells(named)
            self._waiting.append(row)
            self._waiting_bytes += _size(row)
        if perf_counter() >= self._next_attempt:
            self.flush()
        while self._waiting_bytes > MAX_WAITING_BYTES:
            self._waiting_bytes -= _size(self._waiting.pop())
            self._dropped += 1

    def flush(self) -> None:
        """Write the rows that are waiting, if the file allows it."""
        if not self._waiting:
            return
        start = perf_counter()
        try:
            self._file.refresh()
            while rows := self._waiting[:_ROWS_PER_WRITE]:
                self._add_new_columns(rows)
                self._file.append(rows)
                del self._waiting[:_ROWS_PER_WRITE]
                self._waiting_bytes -= sum(map(_size, rows))
        except (OSError, ValueError) as error:
            if (taken := perf_counter() - start) > _SLOW_ATTEMPT:
                self._next_attempt = perf_counter() + _PAUSE_FACTOR * taken
            is_first = self._cause is None
            self._cause = (getattr(error, "strerror", None) or str(error)).rstrip(".")
            if is_first:
                self._warn("The run goes on, and its rows are written as soon as they can be.")

    def catch_up(self) -> None:
        """Write the rows that are waiting, or say how many the file still lacks."""
        self.flush()
        missing = len(self._waiting) + self._dropped
        if missing and missing != self._reported:
            self._reported = missing
            self._warn(f"So far it lacks {counted(missing, 'row')}.")

    def close(self) -> None:
        """Make a last attempt to write, and say how many rows were lost."""
        self.flush()
        lost = len(self._waiting) + self._dropped
        self._waiting.clear()
        self._waiting_bytes = self._dropped = 0
        if lost:
            self._warn(f"It has lost {counted(lost, 'row')}.")

    def _warn(self, consequence: str) -> None:
        warn(f"Cannot write the log {self._file.path}: {self._cause}. {consequence}")

    def _add_new_columns(self, rows: list[_Cells]) -> None:
        present = set(self._file.columns)
        new = [*dict.fromkeys(column for row in rows for column in row if column not in present)]
        if not new:
            return
        if self._widenings == MAX_WIDENINGS:
            warn(
                f"The outputs keep getting new names, so {self._file.path} leaves out "
                f"{new[0]!r} and any further ones."
            )
        if self._widenings >= MAX_WIDENINGS:
            new = [column for column in new if self._names.output_in(column)[0] in self._needed]
        if new:
            self._file.add_columns(new)
        self._widenings += 1

    def _variable_cells(self, point: Mapping[str, object]) -> list[object]:
        """Return each variable's value, an option's label, or a blank if it is absent."""
        cells = dict(point)
        for name in self._choices.keys() & point.keys():
            # By identity, as different options may be equal: 1 and True are.
            label = self._labels[name][[*map(id, self._choices[name])].index(id(point[name]))]
            # A float such as -inf is no formula, and gets no guard.
            cells[name] = label if type(point[name]) is float else write_text(label)
        return [cells.get(name, "") for name in self._names.variables]

    def _output_cells(self, outputs: Outputs) -> _Cells:
        stored = dict(outputs.storable())
        cells: _Cells = {}
        for name, given in outputs.items():
            value = stored.get(name)
            if name in self._needed:
                value = _as_needed(given) if value is None else value
            elif value is None or getattr(value, "size", 1) > MAX_ELEMENTS:
                continue
            shape = getattr(value, "shape", ())
            if 0 in shape:
                cells[self._names.of_output(name)[0]] = write_empty_array(shape)
            else:
                items = value.ravel().tolist() if isinstance(value, np.ndarray) else [value]
                columns = self._names.of_output(name, shape)
                cells.update(zip(columns, map(write_output, items), strict=True))
        return cells


def _as_needed(value: object) -> object:
    """Return an output that the run reads as numbers, with NaN for None."""
    numbers = as_numbers(value)
    return math.nan if numbers is None else numbers


def _size(row: _Cells) -> int:
    """Return roughly how many bytes the row takes in memory."""
    return sum(map(len, row.values())) + _BYTES_PER_CELL * len(row)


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


class _LogFile:
    """Appends rows, each wholly or not at all. The file is made with its first row.

    Its methods raise OSError if the file cannot be written now, and ValueError if it is not a log
    of this problem. They can be called again afterwards.
    """

    def __init__(self, path: Path, names: ColumnNames, has_outputs: bool) -> None:
        self.path, self._names, self._has_outputs = path, names, has_outputs
        self.columns = names.fixed
        #: The size at which we left the file.
        self._size = 0

    def refresh(self) -> None:
        """Take the columns from the file, if it is new to us or something else has changed it."""
        if not (size := self._size_now()):
            self.columns = self._names.fixed
        elif size != self._size:
            self._resume()
        self._size = self._size_now()

    def add_columns(self, columns: list[str]) -> None:
        """Add columns at the right. They are blank in the rows so far."""
        if self._size:
            # Opened for writing, so that a file that is locked or read-only is not replaced.
            with replacing(self.path, "the log") as new, self._records("r+b") as records:
                new.write(_encode([[*next(records).cells, *map(write_text, columns)]]))
                blanks = [""] * len(columns)
                new.writelines(_encode([row.cells + blanks]) for row in records if row.cells)
            self._size = self._size_now()
        self.columns = self.columns + columns

    def append(self, rows: list[_Cells]) -> None:
        """Write rows at the end, after the header if they are the first."""
        header = [] if self._size else [[*map(write_text, self.columns)]]
        data = _encode(header + [[row.get(column, "") for column in self.columns] for row in rows])
        with self.path.open("ab", buffering=0) as file:
            start, written = file.tell(), 0
            try:
                while written < len(data):
                    written += file.write(data[written:])
            except BaseException:  # The rows still wait, and would be written twice.
                file.truncate(start)
                raise
        self._size += written

    def _size_now(self) -> int:
        return self.path.stat().st_size if self.path.exists() else 0

    @contextmanager
    def _records(self, mode: Literal["rb", "r+b"]) -> Iterator[Iterator[Record]]:
        try:
            with self.path.open(mode) as file, long_cells_allowed():
                yield read_records(file)
        except csv.Error:
            raise self._wrong_form() from None

    def _resume(self) -> None:
        with self._records("rb") as records:
            header = next(records)
            outputs = header.cells[len(self._names.fixed) :]
            if header.is_unclosed or not is_own_header(header.cells, self._names):
                raise self._wrong_form()
            if any(outputs) and not self._has_outputs:
                raise ValueError(
                    f"The log {self.path} has columns of outputs, but this run has no named "
                    "outputs: give a new file as the log."
                )
            self.columns = [*self._names.fixed, *map(read_text, outputs)]
            # Only a pass over every row shows where the last begins, so it is not repeated each
            # time that another run has appended whole rows.
            if self._size and self._ends_with_line_end():
                return
            last = deque(records, maxlen=1) or [header]
        self._end_last_row(last[0])

    def _ends_with_line_end(self) -> bool:
        with self.path.open("rb") as file:
            file.seek(-1, os.SEEK_END)
            return file.read() == b"\n"

    def _end_last_row(self, row: Record) -> None:
        """Remove a last row that a kill has torn, or give it its line end.

        A row with all its cells is kept, as editors drop the last line end. But if it ends in an
        output, that is marked as in doubt.
        """
        if row.is_unclosed:
            check_unclosed(self.path, row, len(self.columns))
        elif row.data.endswith(b"\n"):
            return
        with self.path.open("ab") as file:
            if row.is_unclosed or len(row.cells) < len(self.columns):
                file.truncate(file.tell() - len(row.data))
                warn(f"Removed the torn last row of {self.path}: {reprlib.repr(row.cells)}")
            elif row.data.endswith(b"\r"):
                file.write(b"\n")
            else:
                # The decoder leaves out the start of a character that was cut off.
                _, whole = codecs.utf_8_decode(row.data, "ignore")
                file.truncate(file.tell() - len(row.data) + whole)
                if self.columns != self._names.fixed and row.line > 1 and row.cells[-1]:
                    file.write(_DOUBT_MARK)
                file.write(b"\r\n")

    def _wrong_form(self) -> ValueError:
        return ValueError(
            f"The log {self.path} does not start with the columns {','.join(self._names.fixed)}, "
            "in UTF-8 and between commas: save it so, or give a new file as the log."
        )


def _encode(rows: list[list[str]]) -> bytes:
    return csv_text(rows).encode(errors="surrogateescape")
