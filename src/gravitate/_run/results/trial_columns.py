"""`result.trials`: the evaluations as a dict of columns, named as in the log."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gravitate._base.columns import ColumnNames, variable_names
from gravitate._base.types import Array, Mask
from gravitate._run.trials.table import Trials
from gravitate._space.domain import Domain
from gravitate._space.variables import Choice, Integer, Variable


def trial_columns(trials: Trials, domain: Domain) -> dict[str, NDArray[Any]]:
    """Return an array for each variable, the value, the error and each element of an output."""
    positions = trials.latest_evaluations()
    titles = ColumnNames(variable_names(domain.names, len(domain.variables)))
    rows = trials.rows[positions]
    numbers, present = domain.numbers(rows), domain.conditions.present(rows)
    inputs = map(_variable_column, domain.variables, numbers.T, present.T)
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


def _variable_column(variable: Variable, numbers: Array, present: Mask) -> NDArray[Any]:
    """Where it is absent, a choice is None and a number is NaN."""
    if isinstance(variable, Choice):
        options = np.fromiter([*variable.options, None], object)
        return options.take(np.where(present, numbers, -1).astype(int))
    if variable.when:
        return np.where(present, numbers, np.nan)
    return numbers.astype(int if isinstance(variable, Integer) else float)


def _are_filled(cells: NDArray[Any]) -> NDArray[np.bool_]:
    return np.array([cell is not None and cell == cell for cell in cells], bool)
