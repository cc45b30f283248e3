"""Read the rows of a sheet as experiments: their settings, and their results so far."""

import math
import re
import reprlib
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from gravitate._base.checks import check_size, warn
from gravitate._base.types import Array, Mask
from gravitate._files.cells import folded, is_missing_number, match_names, parse_number
from gravitate._files.grid import Line, read_grid
from gravitate._files.logs.spelling import match_options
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

#: A value for each column that gets one, by the column's place.
NewRow = dict[int, object]


class Sheet(ABC):
    """A header with the wanted columns, and rows of text below.

    `columns` names so many `variables`, and then the outputs.
    """

    #: The decimal mark of its numbers, or None if they leave it in doubt.
    mark: str | None = "."

    def __init__(self, path: Path, data: bytes, columns: Sequence[str], variables: int) -> None:
        find = partial(match_names, columns, has_units=True)
        self.path, self.grid = path, read_grid(path, data, find)
        self.header = self.grid.header(find)
        found = find(self.header.cells)
        for name in columns:
            if name not in found:
                raise ValueError(
                    f"{path} has no column {name} in row {self.header.number}, which has "
                    f"{', '.join(filter(None, self.header.cells))}."
                )
            if len(found[name]) > 1:
                letters = " and ".join(map(column_letters, found[name]))
                raise ValueError(f"{path} has {name} in the columns {letters}. Rename all but one.")
        self.places = [found[name][0] for name in columns]
        self.inputs, self.outputs = self.places[:variables], self.places[variables:]
        self.lines = [line.padded(len(self.header.cells)) for line in self.grid.below(self.header)]
        self.with_settings = [
            line for line in self.lines if any(line.cells[place] for place in self.inputs)
        ]
        #: The numbers of the rows that sum up others. Reading the experiments may find more.
        self.totals: set[int] = set()
        #: The notices about its cells, by their kind.
        self.notices: dict[str, list[str]] = {}

    def where(self, line: Line, place: int) -> str:
        """Name a cell in a message."""
        column = self.header.cells[place]
        return f"Cell {column_letters(place)}{line.number} of {self.path}, under {column},"

    def note(self, kind: str, line: Line, place: int, words: str) -> None:
        self.notices.setdefault(kind, []).append(f"{self.where(line, place)} {words}")

    @abstractmethod
    def with_rows(self, rows: list[NewRow]) -> bytes:
        """Return the file with these rows added."""

    def last_row(self) -> int:
        """Return the number of the last row with settings, or else the header's."""
        return max(dict(self.with_settings).keys() - self.totals, default=self.header.number)


def column_letters(place: int) -> str:
    """Return A for 0, Z for 25 and AA for 26."""
    return (column_letters(place // 26 - 1) if place >= 26 else "") + chr(ord("A") + place % 26)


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
    reader = _Reader(sheet, domain)
    reader.find_labelled_totals()
    lines = [*filter(reader.is_experiment, sheet.with_settings)]
    check_size(sheet.path, len(lines), MAX_EXPERIMENTS, "rows")
    rows, results = {}, []
    for line in lines:
        if (row := reader.row(line)) is not None:
            rows[line.number] = row
            results.append(reader.results(line))
    for first, *others in sheet.notices.values():
        warn(f"{first} The same goes for {len(others)} more." if others else first)
    blank = [math.nan] * len(sheet.outputs)
    return Experiments(
        [*rows],
        np.reshape([*rows.values()], (-1, len(sheet.inputs))),
        np.reshape([each or blank for each in results], (-1, len(blank))),
        np.array([each is None for each in results], bool),
        len(lines),
    )


class _Reader:
    def __init__(self, sheet: Sheet, domain: Domain) -> None:
        self._sheet, self._domain = sheet, domain
        #: The index of the option that each cell names, by the column's place.
        self._options: dict[int, dict[str, int]] = {}
        for place, variable in zip(sheet.inputs, domain.variables, strict=True):
            if isinstance(variable, Choice):
                self._options[place] = {}
                # One by one, so that Water counts even where another row says water.
                for cell in {line.cells[place] for line in sheet.lines} - {""}:
                    self._options[place] |= match_options(
                        variable.options, {cell}, sheet.mark or "."
                    )

    def find_labelled_totals(self) -> None:
        """Mark the rows that begin with a word such as Total, unless that is an option."""
        labels = {number: next(filter(None, cells)) for number, cells in self._sheet.lines}
        counts = Counter(labels.values())
        for number, label in labels.items():
            is_option = any(label in options for options in self._options.values())
            if not is_option and re.fullmatch(_TOTAL if counts[label] > 1 else _STATISTIC, label):
                self._sheet.totals.add(number)

    def is_experiment(self, line: Line) -> bool:
        """Return False for a note, and for a row of units or of totals."""
        cells = {place: line.cells[place] for place in self._sheet.places if line.cells[place]}
        has_data = any(
            cell in self._options.get(place, ()) or self._readings(cell)
            for place, cell in cells.items()
        )
        is_remark = not has_data and (len(cells) == 1 or line is self._sheet.lines[0])
        if is_remark or line.number in self._sheet.totals:
            kind = "a remark" if is_remark else "part of a row of totals, by its label or formula"
            self._sheet.note(kind, line, min(cells), f"is taken for {kind}, and not a setting.")
            return False
        return True

    def row(self, line: Line) -> Array | None:
        """Return the settings as a row of the domain, or None if they lie outside it."""
        sheet, domain = self._sheet, self._domain
        numbers = [self._number(line, place) for place in sheet.inputs]
        row = domain.rows_of_numbers(np.array([numbers], float))[0]
        for place, variable, number in zip(sheet.inputs, domain.variables, row, strict=True):
            if math.isnan(number):
                cell, wanted = line.cells[place], "a number"
                if isinstance(variable, Choice):
                    wanted = f"one of {', '.join(map(str, variable.options))}"
                found = f"has {reprlib.repr(cell)}" if cell else "is empty"
                raise ValueError(f"{sheet.where(line, place)} {found}, but needs {wanted}.")
        on_steps = np.where(domain.discrete, np.rint(row), row)
        clipped: Array = on_steps.clip(*domain.ends)
        if (are_outside := abs(clipped - on_steps) > 1e-9 * abs(clipped)).any():
            place = sheet.inputs[are_outside.argmax()]
            sheet.note("outside", line, place, "is out of range, so its row is not used.")
            return None
        if (are_between := on_steps != row).any():
            index = are_between.argmax()
            nearest = f"is between two steps, and counts as {domain.numbers(clipped)[index]:.12g}."
            sheet.note("between", line, sheet.inputs[index], nearest)
        return clipped

    def results(self, line: Line) -> list[float] | None:
        """Return the outputs, with NaN where they have failed, or None if the row is pending."""
        sheet, numbers, blank, has_failed = self._sheet, [], [], False
        for place in sheet.outputs:
            numbers.append(self._number(line, place))
            if is_missing_number(cell := line.cells[place]):
                blank.append(place)
            elif folded(cell) == "failed":
                has_failed = True
            elif math.isnan(numbers[-1]):
                raise ValueError(
                    f"{sheet.where(line, place)} has {reprlib.repr(cell)}, but needs a "
                    "number, the word failed, or nothing."
                )
        if has_failed or not blank:
            return numbers
        if any(line.cells[place] for place in sheet.outputs):
            sheet.note("partly", line, blank[0], "has no number, so its row counts as pending.")
        return None

    def _number(self, line: Line, place: int) -> float:
        """Return the number in a cell, or its option's index, or else NaN."""
        cell = line.cells[place]
        if place in self._options:
            return self._options[place].get(cell, math.nan)
        readings = self._readings(cell)
        if len(set(readings)) > 1 and self._sheet.mark is None:
            # It has one mark and three digits after that, which is seldom meant as thousands.
            readings.sort(key=abs)
            self._sheet.note("mark", line, place, f"has {cell}, which is read as {readings[0]:g}.")
        return readings[0] if readings else math.nan

    def _readings(self, cell: str) -> list[float]:
        """Return the finite number that a cell is with each decimal mark, the sheet's own first."""
        numbers = (parse_number(cell, mark) for mark in (",." if self._sheet.mark == "," else ".,"))
        return [number for number in numbers if number is not None and math.isfinite(number)]
