"""What the commands show of a run: its progress, its error, its best point or its front."""

import csv
import math
import sys
import traceback
from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import zip_longest
from pathlib import Path
from time import monotonic

import numpy as np

from gravitate._api.progress import ProgressLines
from gravitate._base.checks import BadReturnError, warn
from gravitate._base.columns import MAX_ELEMENTS, ColumnNames
from gravitate._base.outputs import Outputs
from gravitate._evaluate.workers import WorkerLostError
from gravitate._explain.explanation import Explanation
from gravitate._files.cells import safe_cell
from gravitate._run.limits import describe
from gravitate._run.result import Front, Result
from gravitate._run.run import Run


def report_error(error: BaseException) -> int:
    """Tell what stopped the run, and return the exit status."""
    if isinstance(error, KeyboardInterrupt):
        return 130
    notes = [note for note in getattr(error, "__notes__", []) if "partial_result" not in note]
    if isinstance(error, BadReturnError):
        print(f"Error: {error}", *notes, file=sys.stderr)
        return 2
    if isinstance(error, ChildProcessError | TimeoutError | WorkerLostError):
        print(f"Error: {error}", *notes, sep="\n", file=sys.stderr)
        return 1
    frames = error.__traceback__
    while frames and frames.tb_frame.f_globals.get("__name__", "").startswith("gravitate."):
        frames = frames.tb_next  # The user's own frames are what helps.
    error.__notes__ = notes
    traceback.print_exception(type(error), error, frames)
    return 1


def print_best(result: Result) -> None:
    """Print the best point, each limit with its state, and the outputs that are no arrays."""
    rows: list[tuple[str, object]] = [("best value", f"{result.fun:.10g}")]
    if result.fun_stderr is not None:
        rows.append(("standard error", f"{result.fun_stderr:.2g}"))
    if isinstance(result.x, dict):
        rows += result.x.items()
    elif result.x is not None:
        rows.append(("x", ", ".join(f"{value:.10g}" for value in result.x)))
    limits = result.limits or {}
    rows += [(name, describe(limit)) for name, limit in limits.items()]
    for name, value in (result.outputs or {}).items():
        if name not in limits and isinstance(value, str | int | float):
            rows.append((str(name), _as_text(value)))
    print_fields(rows + counts(result))


def counts(result: Result) -> list[tuple[str, object]]:
    failed = f" ({result.nfail} failed)" if result.nfail else ""
    return [("evaluations", f"{result.nfev}{failed}"), ("seed", result.seed)]


def _as_text(value: object) -> str:
    """Return a number with 7 digits, unless it is whole and no longer than a float's digits."""
    if isinstance(value, int) and abs(value) > 2**53:
        return f"{Decimal(value):.7g}"  # It may be too large for a float.
    return f"{value:.7g}" if isinstance(value, float) else str(value)


def print_fields(rows: Sequence[tuple[str, object]]) -> None:
    width = max(len(label) for label, _ in rows)
    for label, value in rows:
        print(f"{label:{width}}  {value}")


def print_table(rows: Sequence[Sequence[object]]) -> None:
    lines = [[*map(_as_text, row)] for row in rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print(*map(str.rjust, line, widths), sep="  ")


def print_front(front: Front, objectives: Iterable[str], variables: list[str]) -> None:
    if len(front.fun):
        print_table(_table(front, objectives, variables, most_elements=0))


def write_front(path: Path, front: Front, objectives: Iterable[str], variables: list[str]) -> None:
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        table = _table(front, objectives, variables, MAX_ELEMENTS)
        csv.writer(file).writerows(map(safe_cell, row) for row in table)


def _table(
    front: Front, objectives: Iterable[str], variables: list[str], most_elements: int
) -> list[list[object]]:
    """Return a header and a row for each point: objectives, variables, and the other outputs."""
    names, rows = ColumnNames(variables, has_value=False), []
    first = [names.of_output(name)[0] for name in objectives]
    header = dict.fromkeys(first + variables, "")
    for values, x, outputs in zip_longest(front.fun.tolist(), front.x, front.outputs or ()):
        row = dict(x if isinstance(x, dict) else zip(variables, x.tolist(), strict=True))
        for name, value in Outputs(outputs or {}).storable():
            array = np.asarray(value)
            if not array.ndim or array.size <= most_elements:
                columns = names.of_output(name, array.shape)
                row.update(zip(columns, array.ravel().tolist(), strict=True))
        row.update(zip(first, values, strict=True))
        rows.append(row)
        header |= row
    return [[*header], *([row.get(name, "") for name in header] for row in rows)]


#: The page is first written after so many seconds, and then at most this often.
FIRST_PAGE_SECONDS, _PAGE_SECONDS = 1.0, 10.0
#: It is written less often if that would take more than this share of the time.
_MOST_SHARE = 0.05


class Watch:
    def __init__(self, title: str, has_lines: bool, page: Path | None) -> None:
        self._title, self._page = title, page
        self._lines = ProgressLines(title, first_after=0) if has_lines else None
        self._due = monotonic() + FIRST_PAGE_SECONDS if page else math.inf
        self._shown = 0

    def __call__(self, run: Run, share: float, note: str) -> None:
        if self._lines and run.accounts.nfev:
            self._lines(share, note)
        if (start := monotonic()) >= self._due and run.accounts.nfev > self._shown:
            self.write_page(run.result())
            self._shown = run.accounts.nfev
            self._due = start + max(_PAGE_SECONDS, (monotonic() - start) / _MOST_SHARE)

    def write_page(self, result: Result) -> None:
        """Write the page, if there is to be one. A failure only warns, as the run matters more."""
        try:
            if self._page:
                Explanation(result, self._title).save(self._page)
        except Exception as error:
            warn(f"{self._page} was not written: {error}")
