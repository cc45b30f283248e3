"""Check the dict of outputs that an objective returned."""

import math
import reprlib
from collections.abc import Mapping, Sized
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any, Protocol

import numpy as np

from gravitate._base.checks import BadReturnError
from gravitate._base.outputs import Outputs
from gravitate._base.types import Array
from gravitate._evaluate.readers.values import as_value


class MissingOutputError(BadReturnError):
    """The objective did not return an output that the run needs."""


class Reader(Protocol):
    """Takes the value and the outputs from what a function returned."""

    def one(self, returned: object) -> tuple[float, Outputs | None]: ...

    def many(self, returned: object, count: int) -> tuple[Array, list[Outputs | None]]: ...


@dataclass(frozen=True)
class OutputReader:
    objective: str
    limited: tuple[str, ...]

    def one(self, returned: object) -> tuple[float, Outputs | None]:
        """Return the objective's value and a copy of the outputs. A bare NaN is a failed point."""
        if isinstance(returned, float | np.floating) and math.isnan(returned):
            return math.nan, None
        named = self._check_names(returned)
        outputs = Outputs({name: _copy(value) for name, value in named.items()})
        return self._number(self.objective, outputs[self.objective]), outputs

    def _number(self, name: str, value: object) -> float:
        try:
            return math.nan if value is None else as_value(value)
        except BadReturnError:
            raise BadReturnError(
                f"The output {name!r} is {reprlib.repr(value)}; as the objective it "
                "must be one real number."
            ) from None

    def many(self, returned: object, count: int) -> tuple[Array, list[Outputs | None]]:
        """Accept a list of dicts, or a dict of arrays with a row for each point."""
        if isinstance(returned, Mapping):
            returned = self._split(self._check_names(returned), count)
        if not isinstance(returned, list | tuple | np.ndarray) or _length(returned) != count:
            raise BadReturnError(
                f"The objective returned {reprlib.repr(returned)}; expected {count} dicts, or one "
                f"dict of arrays with {count} rows."
            )
        values, outputs = zip(*map(self.one, returned), strict=True)
        return np.array(values), list(outputs)

    def _check_names(self, returned: object) -> Mapping[str, Any]:
        if not isinstance(returned, Mapping):
            raise MissingOutputError(
                f"The objective returned {reprlib.repr(returned)}; expected a dict with the output "
                f"{self.objective!r}."
            )
        for name in (self.objective, *self.limited):
            if name not in returned:
                names = [str(each) for each in returned]
                near = "".join(f" Did you mean {n!r}?" for n in get_close_matches(name, names, 1))
                raise MissingOutputError(
                    f"There is no output {name!r}: the objective returned "
                    f"{', '.join(map(repr, names)) or 'an empty dict'}.{near}"
                )
        return returned

    def _split(self, columns: Mapping[str, Any], count: int) -> list[dict[str, Any]]:
        """An output that has no row for each point is shared by them all, unless it is needed."""
        points: list[dict[str, Any]] = [{} for _ in range(count)]
        for name, column in columns.items():
            if _length(column) != count:
                if name == self.objective or name in self.limited:
                    raise BadReturnError(
                        f"The output {name!r} is {reprlib.repr(column)}; expected a row for each "
                        f"of the {count} points."
                    )
                column = [column] * count
            for point, value in zip(points, column, strict=True):
                point[name] = value
        return points


def _length(value: object) -> int | None:
    if isinstance(value, str | bytes | Mapping) or getattr(value, "ndim", 1) == 0:
        return None
    return len(value) if isinstance(value, Sized) else None


def _copy(value: object) -> object:
    """A simulator may fill the same array at each call."""
    return value.copy() if isinstance(value, np.ndarray | list | dict) else value
