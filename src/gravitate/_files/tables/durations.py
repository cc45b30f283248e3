"""Durations and times of day, such as 58:12 and 1:01:05, as days."""

import math
import re
from collections.abc import Iterable
from statistics import median

from gravitate._files.tables.guesses import Guesses

DURATION = re.compile(r"\d{1,9}:[0-5]\d(?::[0-5]\d)?(?:[.,]\d+)?")
_SECONDS_A_DAY = 86_400


def read_durations(cells: Iterable[str], guesses: Guesses) -> dict[str, float]:
    """Return the days of each cell that is a duration."""
    seconds = {cell: _seconds(cell) for cell in cells if DURATION.fullmatch(cell)}
    short = {cell: value for cell, value in seconds.items() if cell.count(":") == 1}
    full = [value for cell, value in seconds.items() if cell not in short]
    if short:
        has_hours = _start_with_hours(short, full)
        units = "hours and minutes" if has_hours else "minutes and seconds"
        guesses.note("duration", f"times such as {next(iter(short))} are read as {units}")
        if has_hours:
            seconds |= {cell: 60 * value for cell, value in short.items()}
    return {cell: value / _SECONDS_A_DAY for cell, value in seconds.items()}


def _seconds(cell: str) -> float:
    """Return the seconds in a duration, on the assumption that its last part counts seconds."""
    total = 0.0
    for part in cell.replace(",", ".").split(":"):
        total = 60 * total + float(part)
    return total


def _start_with_hours(short: dict[str, float], full: list[float]) -> bool:
    """Return whether the cells of two parts are h:mm, and not m:ss.

    Only seconds have a fraction. Otherwise the reading wins that is nearer, by ratio, to the cells
    of three parts. Both arguments hold the results of `_seconds`.
    """
    if any("." in cell or "," in cell for cell in short):
        return False
    if not full:
        return True
    return median(short.values()) * math.sqrt(60) < median(full)
