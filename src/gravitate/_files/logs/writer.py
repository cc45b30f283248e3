"""Every evaluation as a row of a CSV file."""

from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from time import perf_counter

from gravitate._base.checks import warn
from gravitate._base.columns import MAX_ELEMENTS, ColumnNames, variable_names
from gravitate._base.types import Points
from gravitate._evaluate.call import Finished
from gravitate._files.logs.file import LogFile
from gravitate._files.logs.rows import Row, RowMaker
from gravitate._space.space import Space

#: The memory for rows that wait until the file can be written again.
MAX_WAITING_BYTES = 50_000_000
#: Each new set of columns costs a copy of the file, so a run adds only so many.
MAX_WIDENINGS = 200
_ROWS_PER_WRITE = 200
#: An attempt that takes this many seconds to fail is followed by a pause, to spare the run's time.
_SLOW_ATTEMPT = 0.1
#: That pause is so many times as long as the attempt.
_PAUSE_FACTOR = 20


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
        self._waiting: deque[Row] = deque()
        self._waiting_bytes = 0
        #: How many rows had no room to wait, and how many the user was last told are missing.
        self._dropped = self._reported = 0
        self._has_left_out_columns = False
        #: Why the file could not be written the last time that it failed.
        self._cause: str | None = None
        self._next_attempt = 0.0
        # The objective may change the working folder.
        self._file = LogFile(path.absolute(), self._names, has_outputs=bool(needed))
        with suppress(OSError):  # It is tried again with the first row.
            self._file.refresh()
        self._row_maker = RowMaker(self._file, space, needed, MAX_ELEMENTS)

    def __call__(self, points: Points, finished: Finished) -> None:
        for row in self._row_maker.rows(points, finished):
            self._waiting.append(row)
            self._waiting_bytes += row.size()
        if perf_counter() >= self._next_attempt:
            self.flush()
        while self._waiting_bytes > MAX_WAITING_BYTES:
            self._waiting_bytes -= self._waiting.pop().size()
            self._dropped += 1

    def flush(self) -> None:
        """Write the rows that are waiting, if the file allows it."""
        if not self._waiting:
            return
        start = perf_counter()
        try:
            self._file.refresh()
            while self._waiting:
                self._write_oldest()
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
            self._warn(f"So far it lacks {_count_rows(missing)}.")

    def close(self) -> None:
        """Make a last attempt to write, and say how many rows were lost."""
        self.flush()
        lost = len(self._waiting) + self._dropped
        self._waiting.clear()
        self._waiting_bytes = self._dropped = 0
        if lost:
            self._warn(f"It has lost {_count_rows(lost)}.")

    def _warn(self, consequence: str) -> None:
        warn(f"Cannot write the log {self._file.path}: {self._cause}. {consequence}")

    def _write_oldest(self) -> None:
        rows = [*islice(self._waiting, _ROWS_PER_WRITE)]
        self._add_new_columns(rows)
        columns = self._file.columns
        self._file.append([row.fixed + [row.outputs.get(c, "") for c in columns] for row in rows])
        for _ in rows:
            self._waiting_bytes -= self._waiting.popleft().size()

    def _add_new_columns(self, rows: list[Row]) -> None:
        present = set(self._file.columns)
        new = list(dict.fromkeys(c for row in rows for c in row.outputs if c not in present))
        if new and self._file.widenings >= MAX_WIDENINGS:
            if not self._has_left_out_columns:
                self._has_left_out_columns = True
                warn(
                    f"The outputs keep getting new names, so {self._file.path} leaves out "
                    f"{new[0]!r} and any further ones."
                )
            new = [column for column in new if self._names.output_in(column)[0] in self._needed]
        if new:
            self._file.add_columns(new)


def _count_rows(count: int) -> str:
    return "1 row" if count == 1 else f"{count} rows"
