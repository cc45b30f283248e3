"""`result.trials`: the evaluations as a dict of columns, named as in the log."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gravitate._base.columns import ColumnNames, variable_names
from gravitate._base.types import Array
from gravitate._run.trials.table import Trials
from gravitate._space.variables import Choice, Integer, Variable


def trial_columns(
    trials: Trials, names: list[str] | None, variables: list[Variable]
) -> dict[str, NDArray[Any]]:
    """Return an array for each variable, the value, the error and each element of an output."""
    positions = trials.latest_evaluations()
    titles = ColumnNames(variable_names(names, len(variables)))
    inputs = map(_variable_column, variables, trials.rows[positions].T)
    columns = dict(zip(titles.variables, inputs, strict=True))
    columns[titles.value] = trials.values[positions]
    columns[titles.error] = np.full(len(positions), "", object)
    for field, table in trials.output_columns.decode(trials.outputs[positions]):
        own = (
            [titles.error] if field.name is None else titles.of_output(field.name, (*field.shape,))
        )
        for title, cells in zip(own, table.T, strict=True):
            if title in columns:  # An output may be text at one point and a number at another.
                cells = np.where(_are_filled(cells), cells, columns[title])
            columns[title] = cells.copy()
    return columns


def _variable_column(variable: Variable, numbers: Array) -> NDArray[Any]:
    if isinstance(variable, Choice):
        return np.fromiter(variable.options, object).take(numbers.astype(int))
    return numbers.astype(int if isinstance(variable, Integer) else float)


def _are_filled(cells: NDArray[Any]) -> NDArray[np.bool_]:
    return np.array([cell is not None and cell == cell for cell in cells], bool)
