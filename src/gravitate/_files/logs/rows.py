"""Turn evaluations into the rows of a log."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gravitate._base.columns import describe_error
from gravitate._base.outputs import Outputs
from gravitate._base.types import Points
from gravitate._evaluate.call import Finished
from gravitate._evaluate.readers.values import as_numbers
from gravitate._files.logs.cells import write_empty_array, write_output, write_text
from gravitate._files.logs.file import LogFile
from gravitate._files.logs.options import option_labels
from gravitate._space.domain import Domain
from gravitate._space.variables import Choice

#: About what Python needs for a cell, beside its characters.
_BYTES_PER_CELL = 150


class Row(NamedTuple):
    #: The cells of the variables, the value and the error.
    fixed: list[str]
    #: The cells of the outputs, by column.
    outputs: dict[str, str]

    def size(self) -> int:
        """Return roughly how many bytes the row takes in memory."""
        cells = [*self.fixed, *self.outputs.values()]
        return sum(map(len, cells)) + _BYTES_PER_CELL * len(cells)


class RowMaker:
    """Spells evaluations as cells.

    `needed` names the objective and the limited outputs. Any other array is left out if it has
    more than `max_elements`.
    """

    def __init__(
        self, file: LogFile, domain: Domain, needed: Sequence[str], max_elements: int
    ) -> None:
        self._file, self._names = file, file.names
        self._needed, self._max_elements = needed, max_elements
        self._variables = domain.names or []
        self._choices = {
            name: (each.options, _option_cells(each))
            for name, each in zip(self._variables, domain.variables, strict=False)
            if isinstance(each, Choice)
        }

    def rows(self, points: Points, finished: Finished) -> Iterator[Row]:
        """Yield a row for each evaluation."""
        error, values = finished.error, finished.values.tolist()
        cause = write_text("" if error is None else describe_error(error))
        inputs = map(self._variable_cells, points) if isinstance(points, list) else points.tolist()
        outputs = finished.outputs or [None] * len(values)
        for point, value, named in zip(inputs, values, outputs, strict=True):
            fixed = [*map(str, point), str(value), cause]
            yield Row(fixed, self._output_cells(named) if named and self._needed else {})

    def _variable_cells(self, point: Mapping[str, object]) -> list[object]:
        """Return each variable's value, an option's label, or a blank if it is absent."""
        values = dict(point)
        for name in self._choices.keys() & point.keys():
            options, cells = self._choices[name]
            # By identity, as different options may be equal: 1 and True are.
            values[name] = next(cells[i] for i, o in enumerate(options) if o is point[name])
        return [values.get(name, "") for name in self._variables]

    def _output_cells(self, outputs: Outputs) -> dict[str, str]:
        stored = dict(outputs.storable())
        cells: dict[str, str] = {}
        for name in outputs:
            value = stored.get(name)
            if name in self._needed:
                cells |= self._needed_cells(name, outputs[name] if value is None else value)
            elif value is not None and getattr(value, "size", 1) <= self._max_elements:
                cells |= self._cells(name, value)
        return cells

    def _needed_cells(self, name: str, value: object) -> dict[str, str]:
        """Return the cells of an output that the run reads as numbers, with NaN for None."""
        if not isinstance(value, int | float | str | np.ndarray):
            numbers = as_numbers(value)
            value = math.nan if numbers is None else numbers
        cells = self._cells(name, value)
        if [*cells.values()] != ["nan"]:
            return cells
        # A bare NaN may stand for an array, whose columns it then fills.
        present = [c for c in self._file.columns if self._names.output_in(c)[0] == name]
        return cells if not present or cells.keys() & present else dict.fromkeys(present, "nan")

    def _cells(self, name: str, value: object) -> dict[str, str]:
        if isinstance(value, str) or type(value) is float:
            return {self._names.of_output(name)[0]: write_output(value)}
        array = np.asarray(value)
        if not array.size:
            return {self._names.of_output(name)[0]: write_empty_array(array.shape)}
        columns = self._names.of_output(name, array.shape)
        return dict(zip(columns, map(write_output, array.ravel().tolist()), strict=True))


def _option_cells(choice: Choice) -> list[str]:
    """Return the cell of each option. A float such as -inf is no formula, and gets no guard."""
    pairs = zip(choice.options, option_labels(choice.options), strict=True)
    return [label if type(option) is float else write_text(label) for option, label in pairs]
