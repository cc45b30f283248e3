"""Check the several objectives that a function returned."""

import math
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gravitate._base.checks import BadReturnError
from gravitate._base.outputs import Outputs
from gravitate._base.types import Array
from gravitate._evaluate.readers.outputs import MissingOutputError, OutputReader
from gravitate._evaluate.readers.values import as_numbers


@dataclass(frozen=True)
class ObjectivesReader(OutputReader):
    """A point's value is its first objective, or NaN unless all of them are finite."""

    objectives: tuple[str, ...]
    #: If not, the function returns just the objectives' values, in order.
    are_named: bool

    def one(self, returned: object) -> tuple[float, Outputs | None]:
        if not self.are_named:
            returned = self._named(returned)
        value, outputs = super().one(returned)
        if outputs is None:
            return value, outputs
        for name in self.objectives:
            if not isinstance(outputs[name], float):
                outputs[name] = self._number(name, outputs[name])
        is_finite = all(math.isfinite(outputs[name]) for name in self.objectives)
        return value if is_finite else math.nan, outputs

    def many(self, returned: object, count: int) -> tuple[Array, list[Outputs | None]]:
        if self.are_named:
            return super().many(returned, count)
        values, shape = as_numbers(returned), (count, len(self.objectives))
        if values is None or values.shape != shape:
            found = reprlib.repr(returned) if values is None else f"shape {values.shape}"
            raise BadReturnError(
                f"The function returned {found}; expected shape {shape}: a row for each point, "
                "and a column for each objective."
            )
        outputs = [Outputs(zip(self.objectives, row, strict=True)) for row in values.tolist()]
        return np.where(np.isfinite(values).all(axis=1), values[:, 0], np.nan), [*outputs]

    def _named(self, returned: object) -> object:
        values, count = as_numbers(returned), len(self.objectives)
        if values is not None and values.size == count:
            return dict(zip(self.objectives, values.ravel().tolist(), strict=True))
        if values is not None and not values.ndim and not np.isfinite(values):
            return math.nan
        advice = ""
        if isinstance(returned, Mapping):
            advice = ' To use named outputs, give objectives={"name": "min", ...}.'
        elif values is not None and values.size == 1:
            advice = " For one objective, use gravitate.minimize."
        raise MissingOutputError(
            f"The function returned {reprlib.repr(returned)}; expected {count} numbers.{advice}"
        )
