"""The map between the box that a method searches and the user's variables."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gravitate._base.jit import jit
from gravitate._base.method import Method
from gravitate._base.types import Array, Mask, PointsLike
from gravitate._numerics.ranges import are_inside
from gravitate._space.domain import Domain
from gravitate._space.variables import Choice, Variable, is_ordered, label
from gravitate._space.window import Window, first_window

#: No more points are listed than a run remembers.
MAX_LISTED = 100_000
#: A float has no more significant digits than this, nor a usual one more decimal places.
_ALL_DIGITS, _ALL_DECIMALS = 17, 340


class Precision(NamedTuple):
    """A number is rounded to so many significant digits, and then to so many decimal places."""

    digits: int = _ALL_DIGITS
    decimals: int = _ALL_DECIMALS

    def coarser(self, other: "Precision") -> "Precision":
        return Precision(*map(min, self, other))

    def round(self, value: float) -> float:
        return round(float(f"{value:.{self.digits}g}"), self.decimals) + 0.0

    def spacing(self, value: float) -> float:
        """Return the gap between the numbers that can be written near this one."""
        power = math.floor(math.log10(abs(value))) if 0 < abs(value) < math.inf else -math.inf
        return 10.0 ** max(power - self.digits + 1, -self.decimals)

    def inner_ends(self, low: float, high: float) -> tuple[float, float]:
        """Return the least and the greatest number in this range that can be written."""
        least, most = self.round(low), self.round(high)
        if least < low:
            least = self.round(least + self.spacing(low))
        if most > high:
            most = self.round(most - self.spacing(high))
        return least, most

    def round_within(self, values: Array, low: float, high: float) -> Array:
        return np.array([*map(self.round, values.tolist())]).clip(*self.inner_ends(low, high))


class Rows(list[list[float]]):
    """Starting points that are rows already, as a checkpoint holds them."""


class Space(Domain):
    """Converts between rows and *coordinates*, which are what a method sees.

    There, fixed variables are left out and log scales are straight. The whole number n owns the
    stretch from n - 1/2 to n + 1/2, or on a log scale that from log(n) to log(n + 1).

    Steps, spacings and slopes are measured in the unit cube, which is the box of `auto`.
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
        #: What is added to a whole number before it is rounded down.
        self._half = np.where(self.log, 0, 0.5)
        if method._is_binary and (has_more := self.counts > 2).any():
            raise ValueError(
                f"BGSA takes only variables with two values, and variable "
                f"{label(names, has_more.argmax())} has more: use (0, 1) with integrality=True, "
                "Integer(0, 1) or a Choice of two."
            )
        self.x0 = self._rounded(self._read_x0(x0))
        self.first_window = self._open_window()
        self.frame(self.first_window)
        # Only `auto` uses the order of a choice.
        has_order = [
            is_ordered(each) if method._is_adaptive else not isinstance(each, Choice)
            for each in variables
        ]
        #: For each variable, whether it is free and its neighbouring values are alike.
        self.has_slope: Mask = self._is_free & has_order
        #: For each coordinate, whether it is a choice with no order.
        self.unordered: Mask = ~self.has_slope[self.free]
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
        self._plain = all(self._is_free & ~self.log & ~self.discrete) and not self._precisions
        self.free = np.flatnonzero(self._is_free)
        self._ends = start, stop = start[self.free], stop[self.free]
        self.lower, self.upper = self._method.box(start, stop) if len(start) else self._ends
        self._widths = stop - start
        self._scale = self._widths / (self.upper - self.lower)
        self._offset = start - self.lower * self._scale
        #: For each coordinate: the least spacing of its values, or 0 if it is real.
        self.grid = self._spacing(self.high + 0.5)

    @property
    def is_regular(self) -> bool:
        """Whether every point has all the variables, and `grid` is the spacing everywhere."""
        return not (self.conditions.exist or self._log_whole.any())

    def _open_window(self) -> Window | None:
        is_auto = self._method._is_adaptive
        if is_auto and len(self.x0):
            exempt = self.conditions.applies_to  # x0 may not show their sizes.
            return first_window(self.x0, self.ends, self.log, self.discrete, exempt)
        if (is_open := np.isinf(self.ends).any(axis=0)).any():
            need = "x0, a starting point" if is_auto else 'method="auto" and an x0'
            raise ValueError(
                f"Bad bounds for variable {label(self.names, is_open.argmax())}: an open end "
                f"needs {need}. Or give it finite bounds."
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
        low, high = (self.low, self.high) if self._plain else self._ends
        # Both ways give the same bits. The loop is quicker, but a run must wait for the compiler.
        if self._method._is_adaptive:
            moved, has_nan = self._offset + self._scale * coordinates, False
            if not are_inside(coordinates):
                has_nan = bool(np.isnan(moved.clip(low, high, moved)).any())
        else:
            moved = np.empty(shape)
            has_nan = _stretch(coordinates, self._offset, self._scale, low, high, moved)
        if has_nan:
            raise ValueError("The method proposed a point with NaN in it.")
        if self._plain:
            return moved
        rows = self.low[None].repeat(len(moved), axis=0)
        rows[:, self.free] = moved
        np.exp(rows, out=rows, where=self.log & self._is_free)
        rows = np.where(self.discrete, np.floor(rows + self._half), rows)
        return self._rounded(rows.clip(self.low, self.high))

    def encode(self, rows: Array) -> Array:
        """Return coordinates. An absent variable lies midway, as nothing is known of it."""
        if self._plain:
            coordinates = (rows - self._offset) / self._scale
            if self._method._is_adaptive and are_inside(coordinates):
                return coordinates
            return np.fmin(np.fmax(coordinates, self.lower), self.upper)
        coordinates = (self._straighten(rows)[:, self.free] - self._offset) / self._scale
        if self.conditions.exist:
            is_present = self.conditions.present(rows)[:, self.free]
            coordinates = np.where(is_present, coordinates, (self.lower + self.upper) / 2)
        return np.ascontiguousarray(np.clip(coordinates, self.lower, self.upper))

    def stretch_at(self, row: Array) -> Array:
        """Return the derivative of each free variable by its share of the box."""
        sizes = np.where(self.log, row + 0.5 * self._log_whole, 1)
        return self._widths * sizes[self.free]

    def grid_at(self, row: Array) -> Array:
        """Return the spacing of each coordinate's values near this row, or 0 if it is real."""
        return self._spacing(row) if self._log_whole.any() else self.grid

    def moved(self, row: Array, step: Array) -> Array:
        """Return the row after a step in coordinates. Unlike `decode`, it keeps all its digits.

        A whole number moves along its tangent, so that a step on `grid_at` is a whole one.
        """
        change, curved = np.zeros(len(row)), self.log & ~self.discrete
        change[self.free] = step * self._widths
        change *= np.where(self._log_whole, row + 0.5, 1)
        moved = np.where(curved, row * np.exp(change * curved), row + change)
        return np.where(self.discrete, np.rint(moved), moved).clip(self.low, self.high)

    def steps_to_ends(self, row: Array) -> Array:
        """Return the two steps for which `moved` leads to the lower and the upper corner."""
        ends = np.array([self.low, self.high])
        change = self._straighten(ends) - self._straighten(row)
        np.divide(ends - row, row + 0.5, out=change, where=self._log_whole)
        return change[:, self.free] / self._widths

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
        if not (is_inside := (low <= rows) & (rows <= high) & np.isfinite(rows)).all():
            row, index = np.argwhere(~is_inside)[0]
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
        return self.discrete[self.free] / (self._widths * sizes)

    def _straighten(self, rows: Array) -> Array:
        return np.log(rows + 0.5 * self._log_whole, out=rows.copy(), where=self.log)


class SpaceLayout:
    """The `Layout` of a space that is not regular. All its points are in coordinates."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self.conditional: Mask = space.conditions.applies_to[space.free]

    def snap(self, points: Array) -> Array:
        return self._space.encode(self._space.decode(points)) if len(points) else points

    def present(self, points: Array) -> Mask:
        space = self._space
        return space.conditions.present(space.decode(points))[:, space.free]

    def grid_at(self, x: Array) -> Array:
        return self._space.grid_at(self._space.decode(x[None])[0])


@jit
def _stretch(
    coordinates: Array, offset: Array, scale: Array, low: Array, high: Array, rows: Array
) -> bool:
    """Fill the rows, and return whether any of them has a NaN."""
    has_nan = False
    for i in range(len(rows)):
        for d in range(len(low)):
            value = offset[d] + scale[d] * coordinates[i, d]
            has_nan |= value != value
            value = low[d] if value < low[d] else value
            rows[i, d] = high[d] if value > high[d] else value
    return has_nan
