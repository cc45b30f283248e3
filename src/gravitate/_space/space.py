"""The map between the box that a method searches and the user's variables."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from gravitate._base.jit import jit_when_hot
from gravitate._base.method import Method
from gravitate._base.types import Array, Mask, PointsLike
from gravitate._space.bounds import label
from gravitate._space.domain import Domain
from gravitate._space.precision import Precision
from gravitate._space.variables import Choice, Variable, is_ordered
from gravitate._space.window import Window, first_window
from gravitate.physics import clip

#: No more points are listed than a run remembers.
MAX_LISTED = 100_000


class Rows(list[list[float]]):
    """Starting points that are rows already, as a checkpoint holds them."""


class Space(Domain):
    """Converts between rows and *coordinates*, which are what a method sees.

    There, fixed variables are left out and log scales are straight. The whole number n owns the
    stretch from n - 1/2 to n + 1/2, or on a log scale that from log(n) to log(n + 1).
    """

    def __init__(
        self,
        names: list[str] | None,
        variables: list[Variable],
        method: Method[Any],
        x0: PointsLike | None = None,
        precisions: Mapping[int, Precision] | None = None,
    ) -> None:
        super().__init__(names, variables)
        #: The real variables that are rounded on their way to the function, by their places.
        self._precisions = precisions or {}
        self.log &= self.counts != 2  # Two values have no scale, and BGSA needs equal stretches.
        self._method, self._log_whole = method, self.log & self.discrete
        if method._is_binary:
            self._check_binary()
        self.x0 = self._rounded(self._read_x0(x0))
        self.first_window = self._open_window()
        self.frame(self.first_window)
        self.is_choice: Mask = np.array([isinstance(v, Choice) for v in variables])[self.free]
        #: For each coordinate, whether it is a choice with no order. Only `auto` uses an order.
        self.unordered = self.is_choice.copy()
        if method._is_adaptive:
            self.unordered &= ~np.array([*map(is_ordered, variables)])[self.free]
        #: All the rows of a small space with conditions, where there is no formula for them.
        self.listing = self.every_row(MAX_LISTED) if self.conditions.exist else None
        #: The count of points, which is infinite with a real variable or an open end. With
        #: conditions and no listing, it is only an upper bound.
        counts = self.counts[self.free]
        self.size = np.inf if np.isinf(counts).any() else min(math.prod(counts.tolist()), 1e300)
        self.size = self.size if self.listing is None else len(self.listing)

    def frame(self, window: Window | None) -> None:
        """Map the method's box onto a window, or with None onto the bounds."""
        self.low: Array = self.ends[0] if window is None else window.low
        self.high: Array = self.ends[1] if window is None else window.high
        start = self._straighten(self.low - 0.5 * self.discrete)
        stop = self._straighten(self.high + 0.5 * self.discrete)
        self._is_free = (self.low < self.high) & (start < stop)
        self._plain = bool(np.all(self._is_free & ~self.log & ~self.discrete))
        self._plain &= not self._precisions
        self.free = np.flatnonzero(self._is_free)
        self._ends = start, stop = start[self.free], stop[self.free]
        box: tuple[Array, Array] = (
            self._method.box(start, stop) if len(self.free) else (start, stop)
        )
        self.lower, self.upper = box
        self._scale = (stop - start) / (self.upper - self.lower)
        self._offset = start - self.lower * self._scale
        #: For each coordinate: the least spacing of its values, or 0 if it is real.
        self.grid = self._spacing(self.high + 0.5)

    @property
    def is_regular(self) -> bool:
        """Whether every point has all the variables, and `grid` is the spacing everywhere."""
        return not (self.conditions.exist or self._log_whole.any())

    def _check_binary(self) -> None:
        gaps = self.ends[1] - self.ends[0]
        for index in np.flatnonzero(gaps > self.discrete):
            raise ValueError(
                f"BGSA takes only variables with two values, and variable "
                f"{label(self.names, int(index))} has more: use (0, 1) with integrality=True, "
                "Integer(0, 1) or a Choice of two."
            )

    def _open_window(self) -> Window | None:
        is_auto = self._method._is_adaptive
        if is_auto and len(self.x0):
            exempt = self.conditions.applies_to  # x0 may not show their sizes.
            return first_window(self.x0, self.ends, self.log, self.discrete, exempt)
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
        whole = self.discrete
        rows[:, whole] = np.floor(rows[:, whole] + 0.5 * ~self.log[whole])
        return self._rounded(clip(rows, self.low, self.high))

    def encode(self, rows: Array) -> Array:
        """Return coordinates. An absent variable lies midway, as nothing is known of it."""
        if self._plain:
            return np.fmin(np.fmax((rows - self._offset) / self._scale, self.lower), self.upper)
        coordinates = (self._straighten(rows)[:, self.free] - self._offset) / self._scale
        if self.conditions.exist:
            is_present = self.conditions.present(rows)[:, self.free]
            coordinates = np.where(is_present, coordinates, (self.lower + self.upper) / 2)
        return np.ascontiguousarray(np.clip(coordinates, self.lower, self.upper))

    def stretch_at(self, row: Array) -> Array:
        """Return the derivative of each free variable by its coordinate."""
        sizes = np.where(self.log, row + 0.5 * self._log_whole, 1)
        stretch: Array = self._scale * sizes[self.free]
        return stretch

    def grid_at(self, row: Array) -> Array:
        """Return the spacing of each coordinate's values near this row, or 0 if it is real."""
        return self._spacing(row) if self._log_whole.any() else self.grid

    def moved(self, row: Array, step: Array) -> Array:
        """Return the row after a step in coordinates. Unlike `decode`, it keeps all its digits.

        A whole number moves along its tangent, so that a step on `grid_at` is a whole one.
        """
        change, curved = np.zeros(len(row)), self.log & ~self.discrete
        change[self.free] = step * self._scale
        change *= np.where(self._log_whole, row + 0.5, 1)
        moved = np.where(curved, row * np.exp(change * curved), row + change)
        within: Array = np.where(self.discrete, np.rint(moved), moved).clip(self.low, self.high)
        return within

    def step_between(self, start: Array, end: Array) -> Array:
        """Return the step in coordinates for which `moved` leads from one row to another."""
        change = self._straighten(end) - self._straighten(start)
        np.divide(end - start, start + 0.5, out=change, where=self._log_whole)
        step: Array = change[self.free] / self._scale
        return step

    def resolution(self) -> float:
        """Return the widest gap in coordinates that rounding leaves between a real's values."""
        gaps = [0.0]
        for index, precision in self._precisions.items():
            for row in (self.low, self.high) if self._is_free[index] else ():
                stretch = self.stretch_at(row)[self.free.searchsorted(index)]
                gaps.append(precision.spacing(row[index]) / stretch)
        return max(gaps)

    def origin(self) -> Array:
        """Return the coordinates of 0, which may lie outside the box: NaN on a log scale."""
        return np.where(self.log[self.free], np.nan, -self._offset / self._scale)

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
        given, fault = self.numbers(rows), self.off_steps(rows)[1]
        rows[:, self.discrete] = np.rint(rows[:, self.discrete])
        for row, index in np.argwhere(~((low <= rows) & (rows <= high) & np.isfinite(rows))):
            least, most = self.numbers(self.ends)[:, index]
            raise ValueError(
                f"x0 has {given[row, index]:g} for variable {label(self.names, index)}, "
                f"outside [{least:g}, {most:g}]."
            )
        if fault:
            raise ValueError(f"x0 has {fault}.")
        return rows

    def _rounded(self, rows: Array) -> Array:
        """Return the rows as the function will get them."""
        for index, precision in self._precisions.items():
            rows[:, index] = precision.round_within(rows[:, index], *self.ends[:, index].tolist())
        return self.with_absent_at_rest(rows)

    def _spacing(self, row: Array) -> Array:
        sizes = np.where(self._log_whole, row + 0.5, 1)[self.free]
        spacing: Array = self.discrete[self.free] / (self._scale * sizes)
        return spacing

    def _straighten(self, rows: Array) -> Array:
        straight: Array = np.log(rows + 0.5 * self._log_whole, out=rows.copy(), where=self.log)
        return straight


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
