"""How a run ended, in words: its error, or its best point."""

import sys
import traceback
from collections.abc import Sequence
from decimal import Decimal

from gravitate._base.checks import BadReturnError
from gravitate._evaluate.workers import WorkerLostError
from gravitate._run.limits import describe
from gravitate._run.results.result import Result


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


def _as_text(value: str | float) -> str:
    """Return text as it is, and a number with 7 digits."""
    if isinstance(value, str):
        return value
    try:
        return f"{value:.7g}"
    except OverflowError:  # A whole number may be too large for a float.
        return f"{Decimal(value):.7g}"


def _output_rows(result: Result) -> list[tuple[str, str]]:
    """Each limit with its state, and then the other outputs that are single numbers or text."""
    limits = result.limits or {}
    return [(name, describe(limit)) for name, limit in limits.items()] + [
        (str(name), _as_text(value))
        for name, value in (result.outputs or {}).items()
        if name not in limits and isinstance(value, str | int | float)
    ]


def print_result(result: Result, name: str | None) -> None:
    print(f"{name}: {result.message}" if name else result.message)
    rows: list[tuple[str, object]] = [("best value", f"{result.fun:.10g}")]
    if result.fun_stderr is not None:
        rows.append(("standard error", f"{result.fun_stderr:.2g}"))
    if isinstance(result.x, dict):
        rows += result.x.items()
    elif result.x is not None:
        rows.append(("x", ", ".join(f"{value:.10g}" for value in result.x)))
    rows += _output_rows(result)
    print_fields([*rows, *counts(result)])


def counts(result: Result) -> list[tuple[str, object]]:
    failed = f" ({result.nfail} failed)" * bool(result.nfail)
    return [("evaluations", f"{result.nfev}{failed}"), ("seed", result.seed)]


def print_fields(rows: Sequence[tuple[str, object]]) -> None:
    width = max(len(label) for label, _ in rows)
    for label, value in rows:
        print(f"{label:{width}}  {value}")


def print_table(rows: Sequence[Sequence[object]]) -> None:
    lines = [[f"{c:.7g}" if isinstance(c, float) else str(c) for c in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print(*map(str.rjust, line, widths), sep="  ")
