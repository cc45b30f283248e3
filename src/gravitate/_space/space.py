"""The map between the box that a method searches and the user's variables."""

import math
import reprlib
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from gravitate._base.jit import jit_when_hot
from gravitate._base.types import Array, Mask, Points, PointsLike
from gravitate._space.bounds import label
from gravitate._space.variables import Choice, Integer, Real, Variable
from gravitate._space.window import Window, first_window
from gravitate.methods import BGSA, Method
from gravitate.methods._strategy import is_adaptive
from gravitate.physics import clip


class Rows(list[list[float]]):
    """Starting points that are rows already, as a checkpoint holds them."""


class Space:
    """Converts between three forms of a point.

    *Coordinates* are what a method sees: fixed variables are left out, log scales are straight,
    and each whole number owns a stretch of the same length. A *row* has a float for each variable,
    with a choice as its index. A *point* is what the objective gets: a row, or a dict.
    """

    def __init__(
        self,
        names: list[str] | None,
        variables: list[Variable],
        method: Method[Any],
        x0: PointsLike | None = None,
    ) -> None:
        self.names, self.variables, self._method = names, variables, method
        ends = [
            (0, len(v.options) - 1) if isinstance(v, Choice) else (v.low, v.high) for v in variables
        ]
        #: The bounds. `low` and `high` are those of the box, which may be a window within them.
        self.ends = np.array(ends, dtype=float).T.copy()
        self.discrete = np.array([not isinstance(v, Real) for v in variables])
        self.log = np.array([isinstance(v, Real) and v.log for v in variables])
        if isinstance(method, BGSA):
            self._check_binary()
        self.x0 = self._read_x0(x0)
        self.first_window = self._open_window()
        self.frame(self.first_window)
        self.unordered = np.array([isinstance(v, Choice) for v in variables])[self.free]
        #: The count of points, which is infinite with a real variable or an open end.
        counts = np.where(self.discrete, self.ends[1] - self.ends[0] + 1, np.inf)[self.free]
        self.size = np.inf if np.isinf(counts).any() else min(math.prod(counts.tolist()), 1e300)

    def frame(self, window: Window | None) -> None:
        """Map the method's box onto a window, or with None onto the bounds."""
        self.low: Array = self.ends[0] if window is None else window.low
        self.high: Array = self.ends[1] if window is None else window.high
        start = self._straighten(self.low) - 0.5 * self.discrete
        stop = self._straighten(self.high) + 0.5 * self.discrete
        self._is_free = (self.low < self.high) & (start < stop)
        self._plain = bool(np.all(self._is_free & ~self.log & ~self.discrete))
        self.free = np.flatnonzero(self._is_free)
        self._ends = start, stop = start[self.free], stop[self.free]
        box: tuple[Array, Array] = (
            self._method.box(start, stop) if len(self.free) else (start, stop)
        )
        self.lower, self.upper = box
        self._scale = (stop - start) / (self.upper - self.lower)
        self._offset = start - self.lower * self._scale
        #: For each coordinate: the spacing of its values, or 0 if it is real.
        self.grid: Array = self.discrete[self.free] / self._scale

    def _check_binary(self) -> None:
        gaps = self.ends[1] - self.ends[0]
        for index in np.flatnonzero(gaps > self.discrete):
            raise ValueError(
                f"BGSA takes only variables with two values, and variable "
                f"{label(self.names, int(index))} has more: use (0, 1) with integrality=True, "
                "Integer(0, 1) or a Choice of two."
            )

    def _open_window(self) -> Window | None:
        is_auto = is_adaptive(self._method)
        if is_auto and len(self.x0):
            return first_window(self.x0, self.ends, self.log, self.discrete)
        for index in np.flatnonzero(np.isinf(self.ends).any(axis=0)):
            need = "x0, a starting point" if is_auto else 'method="auto" and an x0'
            raise ValueError(
                f"Bad bounds for variable {label(self.names, int(index))}: an open end needs "
                f"{need}. Or give it finite bounds."
            )
        return None

    def decode(self, coordinates: Array) -> Array:
        """Return rows, each within its bounds whatever the method proposed."""
        shape = coordinates.shape
        if shape[1:] != self.free.shape or not shape[0]:
            raise ValueError(
                f"The method proposed an array of shape {coordinates.shape}, "
                f"not one or more rows of {len(self.free)}."
            )
        moved = np.empty(shape)
        if self._plain:
            _stretch(coordinates, self._offset, self._scale, self.low, self.high, moved)
            return moved
        _stretch(coordinates, self._offset, self._scale, *self._ends, moved)
        rows = np.tile(self.low, (len(coordinates), 1))
        rows[:, self.free] = moved
        np.exp(rows, out=rows, where=self.log & self._is_free)
        rows[:, self.discrete] = np.floor(rows[:, self.discrete] + 0.5)
        return clip(rows, self.low, self.high)

    def encode(self, rows: Array) -> Array:
        if self._plain:
            coordinates = np.empty(rows.shape)
            _shrink(rows, self._offset, self._scale, self.lower, self.upper, coordinates)
            return coordinates
        coordinates = (self._straighten(rows)[:, self.free] - self._offset) / self._scale
        return np.ascontiguousarray(np.clip(coordinates, self.lower, self.upper))

    def stretch_at(self, row: Array) -> Array:
        """Return the derivative of each free variable by its coordinate."""
        stretch: Array = self._scale * np.where(self.log, row, 1)[self.free]
        return stretch

    def moved(self, row: Array, step: Array) -> Array:
        """Return the row after a step in coordinates. Unlike `decode`, it keeps all its digits."""
        change = np.zeros(len(row))
        change[self.free] = step * self._scale
        moved = np.where(self.log, row * np.exp(change * self.log), row + change)
        within: Array = np.where(self.discrete, np.rint(moved), moved).clip(self.low, self.high)
        return within

    def step_between(self, start: Array, end: Array) -> Array:
        """Return the step in coordinates from one row to another."""
        step: Array = (self._straighten(end) - self._straighten(start))[self.free] / self._scale
        return step

    def origin(self) -> Array:
        """Return the coordinates of 0, which may lie outside the box: NaN on a log scale."""
        return np.where(self.log[self.free], np.nan, -self._offset / self._scale)

    def points(self, rows: Array) -> Points:
        """Return fresh objects, which the objective may keep or overwrite."""
        if self.names is None:
            return rows.copy()
        return [
            dict(zip(self.names, map(_value, self.variables, row), strict=True))
            for row in rows.tolist()
        ]

    def rows(self, points: object, name: str) -> Array:
        """Return the rows of one point or several. An option that does not exist is NaN."""
        count = len(self.variables)
        if self.names is not None:
            points = points.to_dict("records") if hasattr(points, "to_dict") else points
            several = isinstance(points, Iterable) and not isinstance(points, Mapping)
            points = [self._row(each, name) for each in (points if several else [points])]  # type: ignore[union-attr]
        try:
            rows = np.array(points, dtype=float, ndmin=2)
        except (TypeError, ValueError):
            raise ValueError(
                f"{name} must hold points of {count} numbers, not {reprlib.repr(points)}."
            ) from None
        if rows.shape[1:] != (count,) and rows.size:
            raise ValueError(
                f"{name} has shape {np.shape(np.array(points))}, but there are {count} variables."
            )
        return rows.reshape(-1, count)

    def with_first_of_equal_options(self, rows: Array) -> Array:
        """Return the rows as `rows` would read them back, if a `Choice` lists an option twice."""
        for index, firsts in self._first_options.items():
            rows = rows.copy()
            rows[:, index] = firsts[rows[:, index].astype(np.intp)]
        return rows

    @cached_property
    def _first_options(self) -> dict[int, Array]:
        choices = {i: each for i, each in enumerate(self.variables) if isinstance(each, Choice)}
        return {
            index: np.array([_find_option(each, option) or 0 for option in each.options], float)
            for index, each in choices.items()
            if len({*map(_spelling, each.options)}) < len(each.options)
        }

    def within_bounds(self, rows: Array) -> tuple[Array, Mask]:
        """Return the rows, and which are inside. Rounding may have put one just past a bound."""
        clipped = rows.clip(*self.ends)
        with np.errstate(invalid="ignore"):
            near = abs(clipped - rows) <= 1e-9 * abs(clipped)
        whole = ~self.discrete | (clipped == np.rint(clipped))
        return clipped, (near & whole).all(axis=1)

    def _read_x0(self, x0: PointsLike | None) -> Array:
        """Return the rows of one starting point or several."""
        count, (low, high) = len(self.variables), self.ends
        if x0 is None:
            return np.empty((0, count))
        rows = np.array(x0, float) if isinstance(x0, Rows) else self.rows(x0, "x0")
        if not len(rows) and self.names is None:
            raise ValueError(
                f"x0 has shape {np.shape(np.array(x0))}, but there are {count} variables."
            )
        rows[:, self.discrete] = np.rint(rows[:, self.discrete])
        for row, index in np.argwhere(~((low <= rows) & (rows <= high) & np.isfinite(rows))):
            raise ValueError(
                f"x0 has {rows[row, index]:g} for variable {label(self.names, index)}, "
                f"outside [{low[index]:g}, {high[index]:g}]."
            )
        return rows

    def _row(self, point: object, name: str) -> list[Any]:
        names = self.names or []
        if not isinstance(point, Mapping) or point.keys() != set(names):
            raise ValueError(f"{name} must be a dict with the keys {names}, not {point!r}.")
        row = [point[name] for name in names]
        for index, variable in enumerate(self.variables):
            if isinstance(variable, Choice):
                found = _find_option(variable, row[index])
                if found is None and name == "x0":
                    raise ValueError(
                        f"x0 has {row[index]!r} for variable {names[index]!r}, "
                        f"which is not in {variable.options}."
                    )
                row[index] = np.nan if found is None else found
        return row

    def _straighten(self, rows: Array) -> Array:
        straight: Array = np.log(rows, out=rows.copy(), where=self.log)
        return straight


def _find_option(choice: Choice, given: object) -> int | None:
    """Return the index of an option. Of equal ones, such as 1 and 1.0, it is the one most alike."""
    equal = [index for index, option in enumerate(choice.options) if _same(given, option)]
    if len(equal) > 1:
        alike = [index for index in equal if _spelling(choice.options[index]) == _spelling(given)]
        equal = alike or equal
    return equal[0] if equal else None


def _spelling(option: object) -> str:
    return repr(option.item() if isinstance(option, np.generic) else option)


def _same(given: object, option: object) -> bool:
    if isinstance(given, np.ndarray) or isinstance(option, np.ndarray):
        return np.array_equal(np.asarray(given), np.asarray(option))
    return bool(given is option or given == option)


def _value(variable: Variable, number: float) -> Any:
    if isinstance(variable, Choice):
        return variable.options[int(number)]
    return int(number) if isinstance(variable, Integer) else number


@jit_when_hot
def _stretch(
    coordinates: Array, offset: Array, scale: Array, low: Array, high: Array, rows: Array
) -> None:
    undefined = 0
    for i in range(len(rows)):
        for d in range(len(low)):
            value = offset[d] + scale[d] * coordinates[i, d]
            undefined += value != value
            value = low[d] if value < low[d] else value
            rows[i, d] = high[d] if value > high[d] else value
    if undefined:
        raise ValueError("The method proposed a point with NaN in it.")


@jit_when_hot
def _shrink(
    rows: Array, offset: Array, scale: Array, lower: Array, upper: Array, coordinates: Array
) -> None:
    for i in range(len(rows)):
        for d in range(len(lower)):
            value = (rows[i, d] - offset[d]) / scale[d]
            value = lower[d] if value < lower[d] else value
            coordinates[i, d] = upper[d] if value > upper[d] else value
