"""Read the rows of a sheet as experiments: their settings, and their results so far."""

import math
import re
import reprlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gravitate._base.checks import warn
from gravitate._base.types import Array, Mask
from gravitate._files.grid import Line
from gravitate._files.logs.cells import folded
from gravitate._files.logs.options import match_options
from gravitate._files.numbers import is_missing, parse_number
from gravitate._files.sheets.sheet import Sheet
from gravitate._space.domain import Domain
from gravitate._space.variables import Choice

MAX_EXPERIMENTS = 5000
_TOTAL = (
    r"(?i)((grand |sub-?)?totals?|totale|sum|summe|somme|suma|gesamt(ergebnis)?|mean|average|avg"
    r"|median|mittelwert|moyenne|promedio)( (of|all|result|value)s?\b.*| ?\(.*\))?[ .:]*"
)
#: The others may also name a person or a kind of run, so they count only if they occur once.
_STATISTIC = _TOTAL + (
    r"|((overall|batch|column) )?(total|mean|average|min(imum)?|max(imum)?|count|sd"
    r"|st(d|andard)?\.? ?dev\w*)[ .:]*"
)


@dataclass(frozen=True)
class Experiments:
    #: For each: its row's number in the sheet, its point as a row of the domain, and its outputs,
    #: with NaN for one that has failed.
    numbers: list[int]
    rows: Array
    outputs: Array
    is_pending: Mask
    #: The count of the sheet's experiments, with those that lie outside the ranges.
    total: int


def read_experiments(sheet: Sheet, domain: Domain) -> Experiments:
    """Refuse a cell that cannot be read, and give a notice of whatever is not used as it stands."""
    reader, count = _Reader(sheet, domain), len(domain.variables)
    sheet.totals.update(reader.labelled_totals())
    lines = [*filter(reader.is_experiment, sheet.with_settings)]
    if len(lines) > MAX_EXPERIMENTS:
        raise ValueError(
            f"{sheet.path} has more than {MAX_EXPERIMENTS:,} rows, which is the limit."
        )
    read = [
        (line, row, reader.results(line)) for line in lines if (row := reader.row(line)) is not None
    ]
    for first, *others in sheet.notices.values():
        warn(first + f" The same goes for {len(others)} more." * bool(others))
    blank = [math.nan] * len(sheet.outputs)
    return Experiments(
        [line.number for line, _, _ in read],
        np.reshape([row for _, row, _ in read], (-1, count)),
        np.reshape([results or blank for _, _, results in read], (-1, len(blank))),
        np.array([results is None for _, _, results in read], bool),
        len(lines),
    )


class _Reader:
    def __init__(self, sheet: Sheet, domain: Domain) -> None:
        self._sheet, self._domain = sheet, domain
        self._inputs, self._outputs = sheet.inputs, sheet.outputs
        self._note = sheet.note
        self._options = {
            place: self._match(each, {line.cells[place] for line in sheet.lines} - {""})
            for place, each in zip(self._inputs, domain.variables, strict=True)
            if isinstance(each, Choice)
        }

    def labelled_totals(self) -> Iterator[int]:
        """Yield the rows that begin with a word such as Total, unless that is an option."""
        labels = {number: next(filter(None, cells)) for number, cells in self._sheet.lines}
        counts = Counter(labels.values())
        for number, label in labels.items():
            is_option = any(label in options for options in self._options.values())
            if not is_option and re.fullmatch(_TOTAL if counts[label] > 1 else _STATISTIC, label):
                yield number

    def is_experiment(self, line: Line) -> bool:
        """Return False for a note, and for a row of units or of totals."""
        cells = {place: line.cells[place] for place in self._sheet.places if line.cells[place]}
        has_data = any(
            cell in self._options.get(place, ()) or [*self._readings(cell)]
            for place, cell in cells.items()
        )
        is_remark = not has_data and (len(cells) == 1 or line is self._sheet.lines[0])
        if is_remark or line.number in self._sheet.totals:
            kind = "a remark" if is_remark else "part of a row of totals, by its label or formula"
            self._note(kind, line, next(iter(cells)), f"is taken for {kind}, and not a setting.")
            return False
        return True

    def row(self, line: Line) -> Array | None:
        """Return the settings as a row of the domain, or None if they lie outside it."""
        domain = self._domain
        numbers = [self._setting(line, place) for place in self._inputs]
        row = domain.rows_of_numbers(np.array([numbers], float))[0]
        for index in np.flatnonzero(np.isnan(row)).tolist():
            cell, variable = line.cells[place := self._inputs[index]], domain.variables[index]
            wanted = "a number"
            if isinstance(variable, Choice):
                wanted = f"one of {', '.join(map(str, variable.options))}"
            found = f"has {reprlib.repr(cell)}" if cell else "is empty"
            raise ValueError(f"{self._sheet.where(line, place)} {found}, but needs {wanted}.")
        on_steps = np.where(domain.discrete, np.rint(row), row)
        clipped: Array = on_steps.clip(*domain.ends)
        for index in np.flatnonzero(abs(clipped - on_steps) > 1e-9 * abs(clipped))[:1]:
            self._note(
                "outside", line, self._inputs[index], "is out of range, so its row is not used."
            )
            return None
        for index in np.flatnonzero(on_steps != row)[:1]:
            nearest = f"is between two steps, and counts as {domain.numbers(clipped)[index]:.12g}."
            self._note("between", line, self._inputs[index], nearest)
        return clipped

    def results(self, line: Line) -> list[float] | None:
        """Return the outputs, with NaN where they have failed, or None if the row is pending."""
        numbers, blank, has_failed = [], [], False
        for place in self._outputs:
            numbers.append(self._number(line, place))
            if is_missing(cell := line.cells[place], among_numbers=True):
                blank.append(place)
            elif folded(cell) == "failed":
                has_failed = True
            elif math.isnan(numbers[-1]):
                raise ValueError(
                    f"{self._sheet.where(line, place)} has {reprlib.repr(cell)}, but needs a "
                    "number, the word failed, or nothing."
                )
        if has_failed or not blank:
            return numbers
        if any(line.cells[place] for place in self._outputs):
            self._note("partly", line, blank[0], "has no number, so its row counts as pending.")
        return None

    def _setting(self, line: Line, place: int) -> float:
        if place in self._options:
            return self._options[place].get(line.cells[place], math.nan)
        return self._number(line, place)

    def _number(self, line: Line, place: int) -> float:
        readings = [*dict.fromkeys(self._readings(cell := line.cells[place]))]
        if len(readings) > 1 and self._sheet.mark is None:
            # It has one mark and three digits after that, which is seldom meant as thousands.
            readings.sort(key=abs)
            self._note("mark", line, place, f"has {cell}, which is read as {readings[0]:g}.")
        return readings[0] if readings else math.nan

    def _readings(self, cell: str) -> Iterator[float]:
        """Yield the finite number that a cell is with each decimal mark, the sheet's own first."""
        for mark in ",." if self._sheet.mark == "," else ".,":
            if (number := parse_number(cell, mark)) is not None and math.isfinite(number):
                yield number

    def _match(self, choice: Choice, cells: set[str]) -> dict[str, int]:
        """Match each cell on its own, so that Water counts even where another row says water."""
        mark = self._sheet.mark or "."
        return {
            c: k for cell in cells for c, k in match_options(choice.options, {cell}, mark).items()
        }
