"""Read a log back as evaluations, with a notice of whatever cannot be used.

A log in the form that we write is read to the letter. In one that another program has saved, the
columns may be in any order, and a name may differ in letter case, spacing or Unicode form.
"""

import codecs
import csv
import io
import math
import reprlib
from collections import Counter, defaultdict
from functools import partial
from pathlib import Path
from typing import TypeAlias

import numpy as np

from gravitate._base.checks import warn
from gravitate._base.columns import ColumnNames, variable_names
from gravitate._base.outputs import Outputs
from gravitate._base.types import Array
from gravitate._files.cells import (
    MARKS,
    decimal_mark,
    folded,
    is_missing_number,
    match_names,
)
from gravitate._files.files import PADDING, read_bytes
from gravitate._files.grid import Grid, Line, long_cells_allowed, read_grid, spread
from gravitate._files.logs.spelling import (
    match_options,
    read_empty_array,
    read_number,
    read_output,
    read_text,
)
from gravitate._files.logs.writer import check_unclosed, is_own_header, read_records
from gravitate._run.limits import Limits
from gravitate._run.scoring import Evaluations
from gravitate._space.space import Space
from gravitate._space.variables import Choice

#: The place of each element of an output, by its indices. A plain number has the indices ().
_Elements: TypeAlias = dict[tuple[int, ...], int]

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
        self._path, self._space, self._objective = path, space, limits.objective
        self._needed = [] if limits.objective is None else [limits.objective, *limits.ends]
        self._names = names = ColumnNames(variable_names(space.names, len(space.variables)))
        #: The lines that each notice is about, by its wording and its column.
        self._notices: dict[tuple[str, str], list[int]] = defaultdict(list)

        data, find = read_bytes(path), partial(match_names, names.fixed + self._needed)
        own = _own_grid(path, data, names)
        grid = own or read_grid(path, data, find)
        if not grid.lines:  # An empty file is a log with no rows.
            grid.lines.append(Line(1, names.fixed))
        header = grid.lines[0] if own else grid.header(find)
        self._header = [*map(read_text, header.cells)]
        #: The places of the variables, the value and any error.
        self._places = (
            {name: place for place, name in enumerate(names.fixed)}
            if own
            else self._find_fixed(find(self._header))
        )
        self._inputs = [self._places[name] for name in names.variables]
        self._value = self._places[names.value]
        #: Where the file stops, if that is within a cell.
        self._last_line = None if grid.is_ended else grid.lines[-1].number
        self._last_place = len(grid.lines[-1].cells) - 1
        self._lines = self._whole_lines(grid.below(header))
        self._outputs = self._find_outputs(is_own=bool(own)) if self._needed else {}
        self._check_needed()
        self._limited = [name for name in limits.ends if name in self._outputs]
        #: Arrays with a column that is blank in every row. They must not pass for shorter ones.
        self._incomplete = {
            name
            for name in self._limited
            for indices, place in self._outputs[name].items()
            if indices and not any(line.cells[place] for line in self._lines)
        }

        choices = {
            place: each.options
            for place, each in zip(self._inputs, space.variables, strict=True)
            if isinstance(each, Choice)
        }
        numeric = {*self._inputs, self._value} - choices.keys()
        needed = [place for name in self._needed for place in self._outputs.get(name, {}).values()]
        others = [place for elements in self._outputs.values() for place in elements.values()]
        self._shown_mark = decimal_mark(self._sample([*numeric, *needed]), self._sample(others))
        self._mark, self._has_commas = (
            self._shown_mark or grid.usual_mark,
            grid.delimiter == "comma",
        )
        self._options = {
            place: match_options(options, {line.cells[place] for line in self._lines}, self._mark)
            for place, options in choices.items()
        }

    def _find_fixed(self, found: dict[str, list[int]]) -> dict[str, int]:
        """Return the places of the variables, the value and any error, or refuse the file."""
        names = self._names
        places = {name: found[name][0] for name in names.fixed if name in found}
        # Any unknown column on the variables' side of the value is another variable.
        value = places.get(names.value, 0)
        is_reversed = 0 < value < min(places.get(name, 0) for name in names.variables)
        side = self._header[value:] if is_reversed else self._header[:value]
        allowed = {*map(folded, names.fixed + self._needed), "", "unnamed: 0"}  # pandas' index.
        faults = {
            "lacks": [name for name in names.fixed[:-1] if name not in places],
            "has": [c for c in side if not allowed & {folded(c), folded(names.output_in(c)[0])}],
            "repeats": [name for name in places if len(found[name]) > 1],
        }
        if listed := [f"{verb} {', '.join(each)}" for verb, each in faults.items() if each]:
            raise ValueError(
                f"The columns of {self._path} are not those of this problem: it "
                f"{' and '.join(listed)}."
            )
        return places

    def _whole_lines(self, lines: list[Line]) -> list[Line]:
        """Leave out notes, and torn rows, which are shorter than the rest."""
        width = len(self._header)
        # Some programs drop the blank cells at the end of every row.
        lengths = Counter(len(line.cells) for line in lines if line.filled > 1)
        usual = max(lengths, key=lambda n: (lengths[n], n)) if lengths.total() > 2 else width
        least = max(min(usual, width), max(self._value, *self._inputs) + 1)
        whole = []
        for line in lines:
            is_cut = len(line.cells) < least or any(line.cells[width:])
            if is_cut or (line.filled <= 1 and not line.cells[self._value]):
                self._note(_TORN, line)
            else:
                whole.append(line.padded(width))
        return whole

    def _find_outputs(self, is_own: bool) -> dict[str, _Elements]:
        outputs: dict[str, _Elements] = {}
        names, needed = self._names, self._needed
        present = {names.output_in(column)[0] for column in self._header}
        for place, column in enumerate(self._header):
            if place in self._places.values() or not (column or is_own):
                continue
            name, indices = names.output_in(column)
            # Earlier releases wrote an output such as g[0] or z_ under that very name.
            if column in needed and column not in present and name not in needed:
                warn(
                    f"The column {column} of {self._path} is read as the output {column!r}, though "
                    f"it may belong to the output {name!r}. If this is right, add a _ to its name."
                )
                name, indices = column, ()
            if outputs.setdefault(name, {}).setdefault(indices, place) != place:
                if name in needed:
                    raise ValueError(f"{self._path} repeats the column {column}: remove one.")
                warn(f"{self._path} repeats the column {column}. Only the first is read.")
        if not is_own:
            spellings = [*outputs]
            for name, (first, *more) in match_names(needed, spellings).items():
                if not more:
                    outputs[name] = outputs.pop(spellings[first])
        return outputs

    def _check_needed(self) -> None:
        """Say what follows from each needed output that has no column."""
        has_outputs = bool(self._outputs)
        for name in dict.fromkeys(self._needed):
            if name in self._outputs or not self._lines:
                continue
            if name != self._objective:
                consequence = "none of its points can be the result"
            elif has_outputs:
                consequence, self._lines = "its points are left out", []
            else:
                consequence = f"its column {self._names.value} is taken for that output"
                self._outputs[name] = {(): self._value}
            warn(f"{self._path} has no column {self._names.of_output(name)[0]}, so {consequence}.")

    def _sample(self, places: list[int]) -> list[str]:
        """Return some cells of these columns, but none that is guarded as text."""
        cells = (line.cells[place] for line in spread(self._lines) for place in places)
        return [cell for cell in cells if not cell.startswith("'")]

    def evaluations(self, retry_failed: bool) -> Evaluations:
        """Read every row, and then give the notices."""
        rows, values, outputs = [], [], {}
        error = self._places.get(self._names.error)
        for line in self._lines:
            has_error = error is not None and line.cells[error].strip()
            if (has_error and retry_failed) or (row := self._row(line)) is None:
                continue
            value, named = (math.nan, None) if has_error else self._results(line)
            if value is not None:
                rows.append(row)
                values.append(value)
                outputs[line.number] = named
        for name in self._limited:
            self._keep_usual_shape(name, outputs)
        for (wording, column), (first, *more) in self._notices.items():
            lines = f"line {first} and {len(more)} more" if more else f"line {first}"
            marks = MARKS[self._mark]
            warn(wording.format(path=self._path, lines=lines, column=column, marks=marks))
        return Evaluations(
            self._space.rows_of_numbers(np.array(rows, float).reshape(-1, len(self._inputs))),
            np.array(values),
            [*outputs.values()] if self._needed else None,
        )

    def _note(self, wording: str, line: Line, column: str = "") -> None:
        self._notices[wording, column].append(line.number)

    def _row(self, line: Line) -> list[float | None] | None:
        """Return the point on a line, with each option as its index, or None if it has none."""
        space = self._space
        cells = [
            self._options[place].get(line.cells[place])
            if place in self._options
            else self._number_or_gap(line, place)
            for place in self._inputs
        ]
        if None in cells:
            present = space.conditions.present(space.rows_of_numbers(np.array([cells], float)))[0]
            for place, cell, is_present in zip(self._inputs, cells, present, strict=True):
                if cell is None and is_present:
                    wording = _NO_OPTION if place in self._options else _NO_VALUE
                    self._note(wording, line, self._header[place])
                    return None
        return cells

    def _results(self, line: Line) -> tuple[float | None, Outputs | None]:
        """Return the value and the outputs on a line. The value is None if it cannot be read."""
        value, objective = self._number_or_gap(line, self._value), self._objective
        if objective is None:
            if value is None:
                self._note(_NO_VALUE, line, self._names.value)
            return value, None
        outputs = Outputs()
        for name, elements in self._outputs.items():
            filled = {indices: k for indices, k in sorted(elements.items()) if line.cells[k]}
            if filled:
                outputs |= self._output(line, name, filled)
            elif name == objective and value is not None and math.isnan(value):
                return value, None  # The function returned a bare NaN.
        if np.size(outputs.get(objective, ())) != 1:
            # The column `value` is no substitute, as it may be that of another objective.
            self._note(_NO_VALUE, line, objective)
            return None, None
        for name in self._limited:
            if name not in outputs:
                self._note(_NO_LIMITED, line, name)
        return np.asarray(outputs[objective]).item(), outputs

    def _output(self, line: Line, name: str, elements: _Elements) -> dict[str, object]:
        """Return an output under its name, or if it is no whole array, under its columns."""
        places, shape = elements.values(), _shape(elements)
        if line.number == self._last_line and self._last_place in places:
            if name not in self._needed:  # Those get a notice of their own.
                self._note(_CUT_SHORT, line, name)
            if name != self._objective or line.cells[self._last_place] != line.cells[self._value]:
                return {}  # It may have lost its end. Only the objective has a copy to confirm it.
        if name in self._needed:
            numbers = self._numbers(line, name, elements, shape)
            return {} if numbers is None else {name: numbers}
        items = [read_output(line.cells[place], self._mark) for place in places]
        if shape == ():
            return {name: items[0]}
        if shape is None or any(isinstance(item, np.ndarray) for item in items):
            return {self._header[place]: item for place, item in zip(places, items, strict=True)}
        is_mixed = len({isinstance(item, str) for item in items}) > 1
        return {name: np.array(items, object if is_mixed else None).reshape(shape)}

    def _numbers(
        self, line: Line, name: str, elements: _Elements, shape: tuple[int, ...] | None
    ) -> float | Array | None:
        """Return the objective or a limited output, or None unless all of it is numbers."""
        numbers = [self._number(line, place) for place in elements.values()]
        if shape == ():
            return read_empty_array(line.cells[elements[()]]) if numbers == [None] else numbers[0]
        if shape is None or None in numbers or name in self._incomplete:
            return None
        return np.array(numbers, float).reshape(shape)

    def _keep_usual_shape(self, name: str, outputs: dict[int, Outputs | None]) -> None:
        """Drop a limited output where its shape is not the usual one, as a run allows only one."""
        found = {number: named for number, named in outputs.items() if named and name in named}
        shapes = {number: np.shape(named[name]) for number, named in found.items()}
        counts = Counter(shapes[k] for k, named in found.items() if not _is_undefined(named[name]))
        usual = max(shapes.values(), key=lambda shape: (counts[shape], shape), default=None)
        for number, named in found.items():
            if shapes[number] != usual:
                if _is_undefined(named.pop(name)):
                    named[name] = math.nan
                else:
                    self._notices[_OTHER_SHAPE, name].append(number)

    def _number(self, line: Line, place: int) -> float | None:
        """Return the number in a cell, with whichever decimal mark it can be read."""
        cell = line.cells[place]
        number = read_number(cell, self._mark)
        # Between commas, 1.234 is what we write ourselves.
        is_sure = self._shown_mark or (self._has_commas and "," not in cell)
        if number is not None and (is_sure or math.isnan(number)):
            return number
        other = read_number(cell, "," if self._mark == "." else ".")
        if number is None:
            return other
        if other not in (None, number):
            self._note(_GUESSED_MARK, line, self._header[place])
        return number

    def _number_or_gap(self, line: Line, place: int) -> float | None:
        """Return a variable or the value, or None for a gap. Refuse any other text."""
        number, cell = self._number(line, place), line.cells[place]
        if number is None and not is_missing_number(cell.strip()):
            raise ValueError(
                f"Line {line.number} of {self._path} has {reprlib.repr(cell)} in the column "
                f"{self._header[place]}, which is not a number."
            )
        return number


def _own_grid(path: Path, data: bytes, names: ColumnNames) -> Grid | None:
    """Return the untouched cells of a log in the form that we write, or None for any other file."""
    data = data.rstrip(PADDING.encode())
    lines: list[Line] = []
    try:
        codecs.utf_8_decode(data)  # It allows half a last character.
        with long_cells_allowed():
            for record in read_records(io.BytesIO(data)):
                if not lines and not is_own_header(record.cells, names):
                    return None
                if record.is_unclosed and lines:
                    check_unclosed(path, record, len(lines[0].cells))
                    lines.append(Line(record.line, []))  # It is torn, so none of its cells count.
                elif any(map(str.strip, record.cells)):
                    lines.append(Line(record.line, record.cells))
    except (csv.Error, UnicodeDecodeError):
        return None
    return Grid(lines, "comma", is_ended=data.endswith((b"\n", b"\r")))


def _shape(elements: _Elements) -> tuple[int, ...] | None:
    """Return the shape of the array that these elements fill exactly, or None if they do not."""
    if len(set(map(len, elements))) > 1:
        return None
    shape = tuple(max(along) + 1 for along in zip(*elements, strict=True))
    return shape if math.prod(shape) == len(elements) and len(shape) <= _MAX_DIMENSIONS else None


def _is_undefined(output: float | Array) -> bool:
    return np.size(output) > 0 and bool(np.isnan(output).all())
