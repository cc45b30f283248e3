"""A constraint on rows, how far they break it, and how closely an equality has to hold.

That does not depend on the equality's units, nor on the size of the box.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, issparse

from gravitate._base.types import Array, Mask
from gravitate._constraints.derivatives import RowFunction, UserJacobian, differences
from gravitate._numerics.ranges import Ranges, excess
from gravitate._space.space import Space

#: An equality holds within this share of its size.
_EQUALITY_TOLERANCE = 1e-8
#: It also holds within this share of its terms, which is what rounding may leave of their sum.
ROUNDING = 4 * float(np.finfo(float).eps)
#: It is missed by at most this share of a small right-hand side, or of terms on a log scale.
_SMALL_SHARE = 1e-6

_SAMPLE_SIZE = 8
#: In a range wider than this, values at random points may be far larger than those near an answer.
_WIDE = 20.0
#: Values near 0 set the tolerance if they are less than this share of the size found otherwise.
_MUCH_SMALLER = 0.01
#: A right-hand side counts only up to this many times the function's distance from it.
_MAX_OFFSET = 100.0
#: Nor may it hide this share of a step of 1, or of all that a variable of a linear equality can do.
_VISIBLE_SHARE = 1e-4
#: A number below this share of the function's values may be only the rounding of 0.
_NOISE = 1e-14

#: No term is taken to be more than this many times what the sample of the box suggests.
_MAX_TERM = 1000.0
#: The terms of a nonlinear equality are measured with this share of each variable's size.
_TERM_STEP = 1e-7
#: In a box far from 0, the step is at most this share of the range.
_MAX_TERM_STEP = 1e-4
#: Values of a linear constraint are computed this many at a time, which bounds the memory.
_CHUNK = 1_000_000


@dataclass
class Constraint:
    """low <= function(rows) <= high, with a column for each component."""

    function: RowFunction
    low: Array
    high: Array
    space: Space
    #: The coefficients if it is linear. A large sparse matrix stays sparse.
    coefficients: Array | csr_array | None = None
    jac: UserJacobian | None = None

    # `measure_scales` sets the rest, for each component.
    #: How far an equality may be missed, unless its terms say otherwise. 0 for an inequality.
    tolerance: Array | float = 0.0
    #: The most that rounding may add to that, in a box that is near 0.
    most_rounding: Array | float = 0.0
    #: Whether the right-hand side is so small that it sets the tolerance.
    is_small: Mask | bool = False
    #: Whether the tolerance shrinks with the terms at the point, as they are on a log scale.
    follows_terms: Mask | bool = False

    @property
    def is_linear(self) -> bool:
        return self.coefficients is not None

    @cached_property
    def has_equalities(self) -> bool:
        return bool(np.any(self.low == self.high))

    @cached_property
    def matrix(self) -> Array | None:
        """The coefficients as a dense matrix, if it is linear."""
        return dense(self.coefficients) if self.is_linear else None

    def measure(self, row: Array) -> tuple[Array, Ranges]:
        """Return the values at one row, and their limits there."""
        values = self.function(row[None])
        limits = np.empty((3, values.size))
        limits[0], limits[1], limits[2:] = self.low, self.high, self._tolerances(row[None], values)
        return values[0], Ranges(*limits)

    def violations(self, rows: Array) -> tuple[Array, Array]:
        """Return each row's total violation beyond tolerance, and its largest violation."""
        if len(rows) > 1 and len(rows) * len(self.low) > _CHUNK:
            return tuple(np.hstack([*map(self.violations, np.array_split(rows, 2))]))
        values = self.function(rows)
        outside = excess(values, self.low, self.high)
        is_broken = outside > self._tolerances(rows, values)
        return np.where(is_broken, outside, 0).sum(axis=1), outside.max(axis=1, initial=0)

    def _tolerances(self, rows: Array, values: Array) -> Array | float:
        """Return how far each of these values may miss its limits.

        An equality between huge terms cannot hold more closely than they are rounded, and one
        between tiny terms on a log scale must hold to a share of them. Measuring the terms costs
        calls, so it is only done where it may change the verdict.
        """
        if not self.has_equalities:
            return 0.0
        outside = excess(values, self.low, self.high)
        sizes = np.fmax(abs(rows), self._least_sizes)
        most = self.most_rounding * (sizes / self._widths).max(axis=1, initial=1, keepdims=True)
        in_doubt = np.where(
            outside > self.tolerance, outside <= most, self.follows_terms & (outside > 0)
        )
        tolerances = np.full(outside.shape, self.tolerance)
        for index in np.flatnonzero(in_doubt.any(axis=1)):
            slopes = self._slope_sizes(rows[index], sizes[index])
            terms = slopes @ abs(rows[index])
            rounding = ROUNDING * np.where(self.is_small, terms, slopes @ sizes[index])
            share = np.where(self.follows_terms, _SMALL_SHARE * terms, np.inf)
            tolerances[index] = np.fmax(
                np.fmin(self.tolerance, share), np.fmin(rounding, most[index])
            )
        return tolerances

    @cached_property
    def _widths(self) -> Array:
        """The widths of the box that was sampled, without any that is 0."""
        window = self.space.first_window
        low, high = (window.low, window.high) if window else self.space.ends
        return np.where(low < high, high - low, np.inf)

    @cached_property
    def _least_sizes(self) -> Array:
        """Near 0, a variable's rounding depends on its range, unless it is on a log scale."""
        return np.where(self.space.log, 0, np.fmin(np.ptp(self.space.ends, axis=0), 1))

    def _slope_sizes(self, row: Array, sizes: Array) -> Array | csr_array:
        if self.coefficients is not None:
            return abs(self.coefficients)
        steps = np.fmin(_TERM_STEP * sizes, _MAX_TERM_STEP * self._widths)
        slopes = differences(self.function, row, steps, self.space.has_slope, self.space)
        return np.nan_to_num(abs(slopes), posinf=0)

    def measure_scales(self) -> None:
        """Sample the first window, so that an equality in tiny units is not met everywhere."""
        space, is_equality = self.space, self.low == self.high
        widths = space.high - space.low
        goal = np.where(is_equality, self.low, 0)
        rows, values, usual = self._sample(space.low, space.high, goal)
        size = np.where(usual > 0, np.fmin(usual, 1), 1)
        if (is_wide := widths > _WIDE).any():
            origin, reach = np.clip(0, space.low, space.high), np.where(is_wide, 1, np.inf)
            near_low, near_high = np.clip([origin - reach, origin + reach], space.low, space.high)
            near = self._sample(near_low, near_high, goal)[2]
            size = np.where((near > 0) & (near < _MUCH_SMALLER * size), near, size)

        # In a box far from 0, a share of the right-hand side could be more than the values vary.
        counted = np.fmin(abs(goal), _MAX_OFFSET * np.where(usual > 0, usual, np.inf))
        visible = _VISIBLE_SHARE * self._least_effects(rows[0], values, widths)
        tolerance = np.fmax(
            np.fmin(_EQUALITY_TOLERANCE * counted, visible), _EQUALITY_TOLERANCE * size
        )
        if space.grid.all():
            tolerance = np.fmin(tolerance, np.fmax(visible, _NOISE * size))

        # A product or a probability keeps its digits however small it is. A difference does not.
        is_on_log = self._depends_on_logs(rows[0], values[0])
        may_cancel = (self.is_linear & ~is_on_log) | (np.sign(goal) * values < 0).any(axis=0)
        is_zero = (goal == 0) | (may_cancel & (abs(goal) < _NOISE * size))
        small = _SMALL_SHARE * abs(goal)
        self.is_small = ~is_zero & (small < np.fmin(tolerance, _EQUALITY_TOLERANCE))
        tolerance = np.fmax(np.where(self.is_small, small, tolerance), ROUNDING * abs(goal))
        self.tolerance = np.where(is_equality, tolerance, 0)
        self.most_rounding = np.where(is_equality, ROUNDING * _MAX_TERM * usual, 0)
        self.follows_terms = is_equality & is_zero & is_on_log

    def _sample(self, low: Array, high: Array, goal: Array) -> tuple[Array, Array, Array]:
        """Return some rows of a box, their values, and each component's largest residual."""
        rows = np.random.default_rng(0).uniform(low, high, (_SAMPLE_SIZE, len(low)))
        np.rint(rows, out=rows, where=self.space.discrete)
        values = self.function(rows)
        return rows, values, np.nan_to_num(abs(values - goal), posinf=0).max(axis=0)

    def _least_effects(self, row: Array, values: Array, widths: Array) -> Array | float:
        """Return the least change that a whole number's step or a real's range can make."""
        space = self.space
        if self.is_linear:
            reach = np.where(space.discrete, np.fmin(widths, 1), widths)
            return least_in_rows(self.coefficients * reach)
        if not space.grid.all():
            return np.inf
        least = least_in_rows(differences(self.function, row, 1, space.has_slope, space))
        # Whole values may change by 1 elsewhere, even if they change by more here.
        return np.where((values == np.rint(values)).all(axis=0), np.fmin(least, 1), least)

    def _depends_on_logs(self, row: Array, values: Array) -> Mask | np.bool_:
        """Return which values change when the variables on a log scale move to lower values."""
        space = self.space
        if not (log := space.log & ~space.discrete).any():
            return np.False_
        shares = np.random.default_rng(0).uniform(0.1, 0.9, len(row))
        moved = np.where(log, space.low + shares * (row - space.low), row)
        return self.function(moved[None])[0] != values


def violations(constraints: list[Constraint], rows: Array) -> tuple[Array, Array]:
    """Return each row's total violation of all the constraints, and its largest."""
    totals, largest = np.zeros((2, len(rows)))
    if not len(rows):
        return totals, largest
    for each in constraints:
        total, peak = each.violations(rows)
        totals, largest = totals + total, np.fmax(largest, peak)
    return totals, largest


def dense(matrix: Array | csr_array) -> Array:
    return matrix.toarray() if issparse(matrix) else matrix  # type: ignore[union-attr]


def least_in_rows(matrix: Array | csr_array) -> Array:
    """Return the size of each row's least entry that is not 0. It is infinite if there is none."""
    entries, least = csr_array(matrix).tocoo(), np.full(matrix.shape[0], np.inf)
    np.fmin.at(least, entries.row, np.where(entries.data, abs(entries.data), np.inf))
    return least
