"""Check what the function returned: a value, named outputs, objectives or residuals."""

import math
import reprlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np

from gravitate._base.checks import BadReturnError
from gravitate._base.outputs import GRADIENT, MASKED, RESIDUALS, UNDEFINED, Outputs
from gravitate._base.types import Array
from gravitate._numerics.losses import Loss

_FLOAT = np.dtype(float)


def as_value(returned: object) -> float:
    """Accept one real number, bare or as the only element of an array."""
    if isinstance(returned, float):
        return returned
    return float(as_values(returned, 1)[0])


def as_values(returned: object, count: int) -> Array:
    """Return a new array of `count` real numbers."""
    if type(returned) is np.ndarray and returned.dtype is _FLOAT and returned.shape == (count,):
        return returned.copy()
    values = as_numbers(returned)
    if values is not None and values.size == count == max(values.shape, default=1):
        return values.ravel()
    expected = "one real number." if count == 1 else f"{count} real numbers, one for each point."
    if isinstance(returned[0] if isinstance(returned, list) and returned else returned, Mapping):
        expected += " To optimise one of several outputs, name it as the objective."
    raise BadReturnError(_wrong_return(returned, expected))


def _wrong_return(returned: object, expected: str) -> str:
    values = as_numbers(returned)
    kind = (
        type(returned).__name__
        if values is None
        else f"{values.size} values in shape {values.shape}"
    )
    return f"The function returned {reprlib.repr(returned)} ({kind}); expected {expected}"


def no_such_output(name: str, outputs: Iterable[object], source: str) -> str:
    names = [*map(str, outputs)]
    listed = ", ".join(map(repr, names[:20])) or "none"
    near = "".join(f" Did you mean {each!r}?" for each in get_close_matches(name, names, 1))
    return f"There is no output {name!r}: the {source} returned {listed}.{near}"


def as_numbers(returned: object) -> Array | None:
    """Return a new array of floats, or None if these are not real numbers."""
    try:
        if isinstance(returned, np.ma.MaskedArray):
            returned = np.where(np.ma.getmaskarray(returned), np.nan, returned.data)
        values = np.array(returned)
        if values.dtype.kind == "O":  # Huge ints, fractions, decimals, or a ragged list.
            values = np.reshape([_as_float(item) for item in values.flat], values.shape)
    except (TypeError, ValueError):
        return None
    return values.astype(float, copy=False) if values.dtype.kind in "fiub" else None


def _as_float(item: Any) -> float:
    if isinstance(item, str | bytes | complex):
        raise TypeError
    try:
        return float(item)
    except OverflowError:
        return np.inf if item > 0 else -np.inf


class MissingOutputError(BadReturnError):
    """The objective did not return an output that the run needs."""


class Reader(ABC):
    """Takes the value and the outputs from what a function returned."""

    @abstractmethod
    def one(self, returned: object) -> tuple[float, Outputs | None]: ...

    def many(self, returned: Any, count: int) -> tuple[Array, list[Outputs | None]]:
        if _length(returned) != count:
            expected = f"{count} dicts of outputs or rows of residuals, one for each point."
            raise BadReturnError(_wrong_return(returned, expected))
        values, outputs = zip(*map(self.one, returned), strict=True)
        return np.array(values), list(outputs)


@dataclass(frozen=True)
class OutputReader(Reader):
    objective: str
    limited: tuple[str, ...]

    def one(self, returned: object) -> tuple[float, Outputs | None]:
        """Return the objective's value and a copy of the outputs. A bare NaN is a failed point."""
        if isinstance(returned, float | np.floating) and math.isnan(returned):
            return math.nan, None
        if not isinstance(returned, Mapping):
            expected = f"a dict with the output {self.objective!r}."
            raise MissingOutputError(_wrong_return(returned, expected))
        for name in (self.objective, *self.limited):
            if name not in returned:
                raise MissingOutputError(no_such_output(name, returned, "objective"))
        outputs = Outputs(returned)
        for name, value in outputs.items():
            if isinstance(value, np.ndarray | list | dict):
                outputs[name] = value.copy()  # A simulator may fill the same one at each call.
        return _number(self.objective, outputs), outputs

    def many(self, returned: object, count: int) -> tuple[Array, list[Outputs | None]]:
        """Accept a list of dicts, or a dict of arrays with a row for each point.

        An output that has no row for each point is shared by them all, unless it is needed.
        """
        if not isinstance(returned, Mapping):
            return super().many(returned, count)
        points: list[dict[str, Any]] = [{} for _ in range(count)]
        for name, column in returned.items():
            if _length(column) != count:
                if name in (self.objective, *self.limited):
                    raise BadReturnError(
                        f"The output {name!r} is {reprlib.repr(column)}; expected a row for each "
                        f"of the {count} points."
                    )
                column = [column] * count
            for point, value in zip(points, column, strict=True):
                point[name] = value
        return super().many(points, count)


def _number(name: str, outputs: Outputs) -> float:
    value = outputs[name]
    try:
        return math.nan if value is None else as_value(value)
    except BadReturnError:
        raise BadReturnError(
            f"The output {name!r} is {reprlib.repr(value)}; as the objective it "
            "must be one real number."
        ) from None


def _length(value: Any) -> int | None:
    if not isinstance(value, str | bytes | Mapping):
        with suppress(TypeError):
            return len(value)
    return None


@dataclass(frozen=True)
class ObjectivesReader(OutputReader):
    """A point's value is its first objective, or NaN unless all of them are finite."""

    objectives: tuple[str, ...]
    #: If not, the function returns just the objectives' values, in order.
    are_named: bool

    def one(self, returned: object) -> tuple[float, Outputs | None]:
        value, outputs = super().one(returned if self.are_named else self._named(returned))
        if outputs is not None:
            for name in self.objectives:
                outputs[name] = _number(name, outputs)
                if not math.isfinite(outputs[name]):
                    value = math.nan
        return value, outputs

    def many(self, returned: object, count: int) -> tuple[Array, list[Outputs | None]]:
        if self.are_named:
            return super().many(returned, count)
        values, shape = as_numbers(returned), (count, len(self.objectives))
        if values is None or values.shape != shape:
            expected = f"shape {shape}: a row for each point, and a column for each objective."
            raise BadReturnError(_wrong_return(returned, expected))
        outputs = [Outputs(zip(self.objectives, row, strict=True)) for row in values.tolist()]
        return np.where(np.isfinite(values).all(axis=1), values[:, 0], np.nan), [*outputs]

    def _named(self, returned: object) -> object:
        values, expected = as_numbers(returned), f"{len(self.objectives)} numbers."
        if values is None:
            expected += ' To use named outputs, give objectives={"name": "min", ...}.'
        elif values.size == len(self.objectives):
            return dict(zip(self.objectives, values.ravel().tolist(), strict=True))
        elif not values.ndim and not np.isfinite(values):
            return math.nan
        elif values.size == 1:
            expected += " For one objective, use gravitate.minimize."
        raise MissingOutputError(_wrong_return(returned, expected))


@dataclass(frozen=True)
class PairReader(Reader):
    """Reads (value, gradient). The gradient travels among the outputs, under `GRADIENT`."""

    reader: Reader | None

    def one(self, returned: object) -> tuple[float, Outputs | None]:
        if isinstance(returned, float) and not math.isfinite(returned):
            returned = returned, math.nan
        first, gradient = _as_pair(returned)
        value, outputs = self.reader.one(first) if self.reader else (as_value(first), None)
        return value, Outputs({**(outputs or {}), GRADIENT: deepcopy(gradient)})

    def many(self, returned: object, count: int) -> tuple[Array, list[Outputs | None]]:
        first, gradients = _as_pair(returned)
        values, outputs = (
            self.reader.many(first, count)
            if self.reader
            else (as_values(first, count), [None] * count)
        )
        if isinstance(gradients, Mapping):
            gradients = [
                dict(zip(gradients, each, strict=True))
                for each in zip(*gradients.values(), strict=True)
            ]
        if _length(gradients) != count:
            raise BadReturnError(
                _wrong_return(gradients, f"{count} gradients, one for each point.")
            )
        pairs = zip(outputs, deepcopy(gradients), strict=True)
        return values, [Outputs({**(each or {}), GRADIENT: gradient}) for each, gradient in pairs]


def _as_pair(returned: Any) -> tuple[Any, Any]:
    if not isinstance(returned, tuple | list) or len(returned) != 2:
        raise MissingOutputError(_wrong_return(returned, "(value, gradient), as jac is True."))
    return returned[0], returned[1]


@dataclass(frozen=True)
class ResidualReader(Reader):
    loss: Loss

    def one(self, returned: Any) -> tuple[float, Outputs | None]:
        """Return the cost and a copy of the residuals. A bare NaN or infinity is a failed point.

        A masked residual is 0, and its flat index is among the outputs.
        """
        outputs = Outputs()
        if isinstance(returned, list | tuple) and any(map(np.ma.isMaskedArray, returned)):
            with suppress(TypeError, ValueError):
                returned = np.ma.stack(returned)
        if isinstance(returned, np.ma.MaskedArray) and returned.mask.any():
            if returned.mask.all():
                return math.nan, None
            outputs[MASKED] = np.flatnonzero(returned.mask)
            returned = returned.filled(0)
        if (residuals := as_numbers(returned)) is None:
            expected = "an array of real residuals."
            if isinstance(returned, np.ndarray) and np.iscomplexobj(returned):
                expected += " Return the real and imaginary parts, one after the other."
            raise MissingOutputError(_wrong_return(returned, expected))
        if not residuals.ndim:
            if not np.isfinite(residuals):
                return abs(float(residuals)), None
            raise MissingOutputError(
                f"The function returned the single number {residuals:g}; expected an array "
                "with a residual for each observation. For one number, use gravitate.minimize."
            )
        if not residuals.size:
            raise MissingOutputError("The function returned no residuals: its array is empty.")
        residuals = outputs[RESIDUALS] = residuals.ravel()
        if math.isfinite(cost := self.loss.cost(residuals)):
            return cost, outputs
        return cost, Outputs({UNDEFINED: np.isnan(residuals)}) if math.isnan(cost) else None
