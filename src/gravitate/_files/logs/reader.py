"""Read a log back as evaluations, with a notice of whatever cannot be used."""

import math
import reprlib
from collections import Counter, defaultdict
from itertools import islice
from pathlib import Path

import numpy as np

from gravitate._base.checks import warn
from gravitate._base.columns import ColumnNames, variable_names
from gravitate._base.outputs import Outputs
from gravitate._base.types import Array
from gravitate._files.grid import Line
from gravitate._files.logs.cells import (
    read_empty_array,
    read_number,
    read_output,
)
from gravitate._files.logs.options import match_options
from gravitate._files.logs.table import Element, LogTable
from gravitate._files.numbers import MARKS, is_missing, proven_marks
from gravitate._run.limits import Limits
from gravitate._run.scoring import Evaluations
from gravitate._space.space import Space
from gravitate._space.variables import Choice

#: So many cells with each decimal mark are examined to find which the file uses.
_CELLS_FOR_MARK = 1000
#: No version of NumPy refuses an array with so many dimensions.
_MAX_DIMENSIONS = 32
_TORN = (
    "Left out {lines} of {path}, as not a whole evaluation: "
    "a cell is missing, or there is one too many."
)
_NO_VALUE = "Left out {lines} of {path}, as there is no number in the column {column}."
_NO_OPTION = "Left out {lines} of {path}, as the column {column} does not name one of its options."
_NO_LIMITED = (
    "The column {column} is blank, cut short or not a number on {lines} of {path}. "
    "Such a point cannot be the result."
)
_OTHER_SHAPE = (
    "The output {column} has another shape than usual on {lines} of {path}. "
    "Such a point cannot be the result."
)
_CUT_SHORT = "{path} stops in the column {column} of {lines}, so that output is not used."
_GUESSED_MARK = (
    "{path} does not show whether its decimal mark is a point or a comma, which matters for the "
    "column {column} on {lines}. It is read with decimal {marks}."
)


def read_log(path: Path, space: Space, limits: Limits, retry_failed: bool) -> Evaluations:
    """Return the evaluations in a log. With `retry_failed`, those with an error are left out."""
    return _Reader(path, space, limits).evaluations(retry_failed)


class _Reader:
    def __init__(self, path: Path, space: Space, limits: Limits) -> None:
        self._space = space
        self._path, self._objective, self._limited = path, limits.objective, limits.ends.keys()
        self._needed = [] if limits.objective is None else [limits.objective, *limits.ends]
        self._names = ColumnNames(variable_names(space.names, len(space.variables)))
        self._table = table = LogTable(path, self._names, self._needed)
        #: The lines that each notice is about, by its wording and its column.
        self._notices: dict[tuple[str, str], list[int]] = defaultdict(list)
        choices = {
            place: variable
            for place, variable in zip(table.variables, space.variables, strict=True)
            if isinstance(variable, Choice)
        }
        self._numeric = [place for place in table.variables if place not in choices]
        #: Arrays with a column that is blank in every row. They must not pass for shorter ones.
        self._incomplete = {
            name
            for name, elements in table.outputs.items()
            for indices, place in elements
            if indices and not any(line.cells[place] for line in table.lines)
        }
        self._mark, self._is_mark_sure = self._find_mark()
        self._options = {
            place: match_options(
                choice.options, {line.cells[place] for line in table.lines}, self._mark
            )
            for place, choice in choices.items()
        }

    def evaluations(self, retry_failed: bool) -> Evaluations:
        """Read every row, and then give the notices."""
        table = self._table
        self._warn_of_missing_columns()
        self._notices[_TORN, ""] += table.torn
        numbers, rows, values, outputs = [], [], [], []
        for line in table.lines:
            has_error = table.error is not None and bool(line.cells[table.error].strip())
            if (has_error and retry_failed) or (row := self._row(line)) is None:
                continue
            value, named = (math.nan, None) if has_error else self._outcome(line)
            if value is not None:
                numbers.append(line.number)
                rows.append(row)
                values.append(value)
                outputs.append(named)
        for name in self._limited:
            self._keep_usual_shape(name, numbers, outputs)
        self._give_notices()
        return Evaluations(
            self._space.rows_of_numbers(np.reshape(rows, (-1, len(table.variables)))),
            np.array(values),
            outputs if self._needed else None,
        )

    def _row(self, line: Line) -> list[float] | None:
        """Return the point on a line, with each option as its index, or None if it has none."""
        space, places = self._space, self._table.variables
        cells = [
            self._options[place].get(line.cells[place])
            if place in self._options
            else self._number_or_gap(line, place)
            for place in places
        ]
        if None in cells:
            present = space.conditions.present(space.rows_of_numbers(np.array([cells], float)))[0]
            for place, cell, is_present in zip(places, cells, present, strict=True):
                if cell is None and is_present:
                    column = self._table.header[place]
                    notice = (_NO_OPTION, column) if place in self._options else (_TORN, "")
                    self._notices[notice].append(line.number)
                    return None
        return [math.nan if cell is None else cell for cell in cells]

    def _outcome(self, line: Line) -> tuple[float | None, Outputs | None]:
        """Return the value and the outputs on a line. The value is None if it cannot be read."""
        table, objective = self._table, self._objective
        value = self._number_or_gap(line, table.value)
        if objective is None or not table.outputs:
            if value is None:
                self._notices[_NO_VALUE, self._names.value].append(line.number)
            return value, None if objective is None else Outputs({objective: value})
        outputs = self._outputs(line)
        if objective not in outputs or np.size(outputs[objective]) != 1:
            is_blank = not any(line.cells[e.place] for e in table.outputs.get(objective, ()))
            if is_blank and objective in table.outputs and value is not None and math.isnan(value):
                return math.nan, None  # The function returned a bare NaN.
            # The column `value` is no substitute, as it may be that of another objective.
            if objective in table.outputs:
                self._notices[_NO_VALUE, objective].append(line.number)
            return None, None
        for name in self._limited:
            if name in table.outputs and name not in outputs:
                self._notices[_NO_LIMITED, name].append(line.number)
        return np.asarray(outputs[objective]).item(), outputs

    def _outputs(self, line: Line) -> Outputs:
        outputs = Outputs()
        for name, elements in self._table.outputs.items():
            filled = [element for element in elements if line.cells[element.place]]
            if not filled:
                continue
            if any(self._may_be_cut(line, element.place, name) for element in filled):
                if name not in self._needed:  # Those get a notice of their own.
                    self._notices[_CUT_SHORT, name].append(line.number)
            elif name not in self._needed:
                outputs |= self._other_output(line, name, filled)
            elif (numbers := self._needed_output(line, name, filled)) is not None:
                outputs[name] = numbers
        return outputs

    def _may_be_cut(self, line: Line, place: int, name: str) -> bool:
        """Return whether the file stops in this cell. The value can confirm the objective."""
        if (line.number, place) != self._table.last_cell:
            return False
        return name != self._objective or line.cells[place] != line.cells[self._table.value]

    def _needed_output(
        self, line: Line, name: str, elements: list[Element]
    ) -> float | Array | None:
        """Return the objective or a limited output, or None unless all of it is numbers."""
        numbers = [self._number(line, element.place) for element in sorted(elements)]
        shape = _shape(elements)
        if shape == () and numbers[0] is None:
            return read_empty_array(line.cells[elements[0].place])
        if shape is None or None in numbers or (shape and name in self._incomplete):
            return None
        return np.array(numbers, float).reshape(shape) if shape else numbers[0]

    def _other_output(self, line: Line, name: str, elements: list[Element]) -> dict[str, object]:
        """Return an output under its name, or if it is no whole array, under its columns."""
        places = [element.place for element in sorted(elements)]
        items = [read_output(line.cells[place], self._mark) for place in places]
        shape = _shape(elements)
        if shape == ():
            return {name: items[0]}
        if shape is None or any(isinstance(item, np.ndarray) for item in items):
            return {self._table.header[p]: item for p, item in zip(places, items, strict=True)}
        is_mixed = len({isinstance(item, str) for item in items}) > 1
        return {name: np.array(items, object if is_mixed else None).reshape(shape)}

    def _keep_usual_shape(self, name: str, lines: list[int], outputs: list[Outputs | None]) -> None:
        """Drop a limited output where its shape is not the usual one, as a run allows only one."""
        found = [
            (line, named, np.shape(named[name]))
            for line, named in zip(lines, outputs, strict=True)
            if named and name in named
        ]
        counts = Counter(shape for _, named, shape in found if not _is_undefined(named[name]))
        shapes = {shape for _, _, shape in found}
        usual = max(shapes, key=lambda shape: (counts[shape], shape), default=None)
        for line, named, shape in found:
            if shape != usual and _is_undefined(named[name]):
                named[name] = math.nan
            elif shape != usual:
                del named[name]
                self._notices[_OTHER_SHAPE, name].append(line)

    def _number(self, line: Line, place: int) -> float | None:
        """Return the number in a cell, with whichever decimal mark it can be read."""
        cell = line.cells[place]
        number = read_number(cell, self._mark)
        if number is not None and self._is_mark_sure:
            return number
        other = read_number(cell, "," if self._mark == "." else ".")
        if number is None:
            return other
        # Between commas, 1.234 is what we write ourselves.
        is_usual = self._table.delimiter == "comma" and self._mark == "." and "," not in cell
        if other is not None and other != number and not math.isnan(number) and not is_usual:
            self._notices[_GUESSED_MARK, self._table.header[place]].append(line.number)
        return number

    def _number_or_gap(self, line: Line, place: int) -> float | None:
        """Return a variable or the value, or None for a gap. Refuse any other text."""
        number, cell = self._number(line, place), line.cells[place]
        if number is None and not is_missing(cell.strip(), among_numbers=True):
            raise ValueError(
                f"Line {line.number} of {self._path} has {reprlib.repr(cell)} in the column "
                f"{self._table.header[place]}, which is not a number."
            )
        return number

    def _find_mark(self) -> tuple[str, bool]:
        """Return the decimal mark, and whether the file proves it.

        Columns that must be numbers decide first, as any other may hold text such as 1,5.
        """
        table = self._table
        needed = [e.place for name in self._needed for e in table.outputs.get(name, ())]
        others = [e.place for elements in table.outputs.values() for e in elements]
        marks = self._proven_marks([*self._numeric, table.value, *needed])
        if len(marks) == 1:
            return marks.pop(), True
        if not marks and len(likely := self._proven_marks(others)) == 1:
            return likely.pop(), False
        return "," if table.delimiter == "semicolon" else ".", False

    def _proven_marks(self, places: list[int]) -> set[str]:
        proven: set[str] = set()
        for mark in MARKS:
            cells = (line.cells[place] for line in self._table.lines for place in places)
            marked = (cell for cell in cells if mark in cell and not cell.startswith("'"))
            proven |= proven_marks(islice(marked, _CELLS_FOR_MARK))
        return proven

    def _warn_of_missing_columns(self) -> None:
        table = self._table
        for name in dict.fromkeys(self._needed):
            if name in table.outputs or not table.lines:
                continue
            if name != self._objective:
                consequence = "none of its points can be the result"
            elif table.outputs:
                consequence = "its points are left out"
            else:
                consequence = f"its column {self._names.value} is taken for that output"
            warn(f"{self._path} has no column {self._names.of_output(name)[0]}, so {consequence}.")

    def _give_notices(self) -> None:
        for (wording, column), numbers in self._notices.items():
            if not numbers:
                continue
            lines = f"line {min(numbers)}"
            if len(numbers) > 1:
                lines += f" and {len(numbers) - 1} more"
            marks = MARKS[self._mark]
            warn(wording.format(path=self._path, lines=lines, column=column, marks=marks))


def _shape(elements: list[Element]) -> tuple[int, ...] | None:
    """Return the shape of the array that these elements fill exactly, or None if they do not."""
    indices = {element.indices for element in elements}
    if len(indices) < len(elements) or len(set(map(len, indices))) > 1:
        return None
    shape = tuple(max(along) + 1 for along in zip(*indices, strict=True))
    return shape if math.prod(shape) == len(indices) and len(shape) <= _MAX_DIMENSIONS else None


def _is_undefined(output: float | Array) -> bool:
    if isinstance(output, float):
        return math.isnan(output)
    return bool(output.size and np.isnan(output).all())
