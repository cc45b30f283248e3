"""Every evaluation as a row of a CSV file."""

import csv
import io
import os
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from gravitate._base.checks import warn
from gravitate._base.csv import safe_cell
from gravitate._base.outputs import Outputs, element_names
from gravitate._base.types import Points
from gravitate._space.space import Space
from gravitate.evaluation.objective import Finished

#: A longer array is a field or a signal, and would drown the rest. Limited ones are always logged.
MAX_ELEMENTS = 100


def variable_columns(space: Space) -> list[str]:
    return space.names or [f"x{index}" for index in range(len(space.variables))]


def own_columns(variables: list[str]) -> list[str]:
    return [name + "_" * (name in variables) for name in ("value", "error")]


class EvaluationLog:
    """Appends the variables, the value, any error and the outputs. The file is made with its first
    row, and the first evaluation that succeeds decides the outputs' columns.
    """

    def __init__(self, path: Path, names: list[str], needed: Sequence[str] = ()) -> None:
        self._path, self._needed = path, needed
        self._fixed = [*map(safe_cell, names), *own_columns(names)]
        self._header, self._has_warned = self._fixed, False
        if path.is_dir():
            raise IsADirectoryError(f"Cannot write the log {path}: it is a folder.")
        if not path.parent.is_dir():
            raise FileNotFoundError(
                f"Cannot write the log {path}: there is no folder {path.parent}."
            )
        if path.exists() and path.stat().st_size:
            self._resume()

    def __call__(self, points: Points, finished: Finished) -> None:
        """A failure only warns: stopping would lose more than the log does."""
        try:
            if len(finished.values):
                self._append(points, finished)
        except OSError as error:
            if not self._has_warned:
                self._has_warned = True
                warn(f"Cannot write the log {self._path}: {error.strerror}. The run goes on.")

    def _append(self, points: Points, finished: Finished) -> None:
        rows = [point.values() for point in points] if isinstance(points, list) else points.tolist()
        error = finished.error
        cause = "" if error is None else " ".join(f"{type(error).__name__}: {error}".split())
        cells = [dict(self._cells(each)) for each in finished.outputs or [None] * len(rows)]
        if self._header == self._fixed and any(cells):
            self._widen(list(next(filter(None, cells))))
        columns = self._header[len(self._fixed) :]
        text = io.StringIO()
        writer = csv.writer(text)
        with self._path.open("ab", buffering=0) as file:
            size = os.fstat(file.fileno()).st_size
            if not size:
                writer.writerow(self._header)
            for row, value, named in zip(rows, finished.values.tolist(), cells, strict=True):
                outputs = (safe_cell(named.get(column, "")) for column in columns)
                writer.writerow([*map(safe_cell, row), value, cause, *outputs])
            data = text.getvalue().encode(errors="replace")
            try:
                while data:
                    data = data[file.write(data) :]
            except OSError:
                file.truncate(size)  # Half a row could pass for an evaluation.
                raise

    def _resume(self) -> None:
        with self._path.open("rb") as file:
            first = file.readline().decode("utf-8-sig", errors="replace")
            last = deque(file, maxlen=1) or [first.encode()]
        line = first.rstrip("\r\n")
        header = [] if "\r" in line or "\0" in line else next(csv.reader([line]), [])
        fixed, outputs = header[: len(self._fixed)], header[len(self._fixed) :]
        if fixed != self._fixed or (outputs and not self._needed):
            raise ValueError(
                f"The log {self._path} does not start with the columns {','.join(self._fixed)}, "
                "in UTF-8 and between commas: save it so, or give a new file as the log."
            )
        if outputs and self._column(self._needed[0]) not in [o.partition("[")[0] for o in outputs]:
            raise ValueError(f"The log {self._path} has no column {self._needed[0]}.")
        self._header = header
        if not last[0].endswith(b"\n"):
            self._end_last_row(last[0])

    def _end_last_row(self, row: bytes) -> None:
        """A kill may have torn it. One with all its cells is kept, as editors drop the last line
        end, but a last output is marked as in doubt.
        """
        cells = next(csv.reader([row.decode(errors="replace")]), [])
        with self._path.open("ab") as file:
            if len(cells) < len(self._header):
                warn(f"Removed the torn last row of {self._path}: {','.join(cells)}")
                file.truncate(file.tell() - len(row))
            elif row.endswith(b"\r"):
                file.write(b"\n")
            else:
                is_in_doubt = self._header != self._fixed and cells != self._header and cells[-1]
                file.write(b"...\r\n" if is_in_doubt else b"\r\n")

    def _cells(self, outputs: Outputs | None) -> Iterator[tuple[str, object]]:
        """A bare NaN may stand for an array, so such a point does not decide the columns."""
        if outputs is None or not self._needed:
            return
        if self._header == self._fixed and self._is_undefined(outputs):
            return
        for name, value in outputs.storable():
            array = np.asarray(value)
            if array.size <= MAX_ELEMENTS or name in self._needed:
                names = element_names(self._column(name), array.shape)
                yield from zip(names, array.ravel().tolist(), strict=True)

    def _is_undefined(self, outputs: Outputs) -> bool:
        values = (outputs[name] for name in self._needed[1:])
        return any(v is None or (isinstance(v, float) and v != v) for v in values)

    def _column(self, name: str) -> str:
        return safe_cell(name) + "_" * (safe_cell(name) in self._fixed)

    def _widen(self, columns: list[str]) -> None:
        """Give the rows so far, which have no outputs, the new columns."""
        header = self._fixed + columns
        if not self._path.is_file() or not self._path.stat().st_size:
            self._header = header
            return
        path = self._path.resolve()
        draft = path.with_name(f"{path.name}.{os.getpid()}.tmp")
        try:
            with (
                path.open(encoding="utf-8-sig", errors="replace", newline="") as old,
                draft.open("w", encoding="utf-8", newline="") as new,
            ):
                rows, writer = csv.reader(old), csv.writer(new)
                next(rows)
                writer.writerow(header)
                writer.writerows(row + [""] * len(columns) for row in rows)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
        self._header = header
