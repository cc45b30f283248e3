"""A constraint as a function from rows to values with limits, and how far points break it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from gravitate._base.types import Array, Mask
from gravitate._constraints.differences import central_differences
from gravitate._constraints.tolerance import ROUNDING, SMALL_SHARE, variable_sizes
from gravitate._constraints.user_jacobian import UserJacobian
from gravitate._numerics.milp import TimeLeft
from gravitate._numerics.ranges import Ranges, excess
from gravitate._space.space import Space

#: Values of a linear constraint are computed this many at a time, which bounds the memory.
_CHUNK = 1_000_000
#: No term is taken to be more than this many times what the sample of the box suggests.
_MAX_TERM = 1000.0
#: The terms of a nonlinear equality are measured with this share of each variable's size.
_TERM_STEP = 1e-7
#: In a box far from 0, the step is at most this share of the range.
_MAX_TERM_STEP = 1e-4


@dataclass(frozen=True)
class Constraint:
    """low <= function(rows) <= high, with a column for each component."""

    function: Callable[[Array], Array]
    low: Array
    high: Array
    space: Space
    #: The coefficients if it is linear. A large sparse matrix stays sparse.
    coefficients: Array | csr_array | None = None
    jac: UserJacobian | None = None
    #: The sizes of its equalities, as `EqualityScales` has them.
    unit: Array | float = 1.0
    tolerance: Array | float = 0.0
    usual: Array | float = 0.0
    is_small: Mask | bool = False
    follows_terms: Mask | bool = False

    @property
    def is_linear(self) -> bool:
        return self.coefficients is not None

    @cached_property
    def matrix(self) -> Array | None:
        """Return the coefficients as a dense matrix, if it is linear."""
        if isinstance(self.coefficients, csr_array):
            return np.asarray(self.coefficients.toarray())
        return self.coefficients

    def ranges(self, count: int) -> Ranges:
        """Return the limits of a function that has `count` values."""
        return Ranges(*(np.broadcast_to(a, count) for a in (self.low, self.high, self.tolerance)))

    def violations(self, rows: Array) -> tuple[Array, Array]:
        """Return each row's total violation beyond tolerance, and its largest violation."""
        size = max(_CHUNK // max(len(self.low), 1), 1)
        totals, peaks = np.empty(len(rows)), np.empty(len(rows))
        for start in range(0, len(rows), size):
            chunk = slice(start, start + size)
            outside = excess(self.function(rows[chunk]), self.low, self.high)
            is_broken = outside > self.tolerances(rows[chunk], outside)
            totals[chunk] = np.where(is_broken, outside, 0).sum(axis=1)
            peaks[chunk] = outside.max(axis=1, initial=0)
        return totals, peaks

    def tolerances(self, rows: Array, outside: Array) -> Array | float:
        """Return how far each value may miss its limits at these rows, given how far it does.

        An equality between huge terms cannot hold more closely than they are rounded, and one
        between tiny terms on a log scale must hold to a share of them. Measuring the terms costs
        calls, so it is only done where it may change the verdict.
        """
        if not self._has_equalities:
            return 0.0
        sizes = variable_sizes(rows, self.space)
        offsets = (sizes / self._widths).max(axis=1, initial=1, keepdims=True)
        most = ROUNDING * _MAX_TERM * self.usual * offsets * (self.low == self.high)
        in_doubt = np.where(
            outside > self.tolerance, outside <= most, self.follows_terms & (outside > 0)
        ).any(axis=1)
        if not in_doubt.any():
            return self.tolerance
        tolerances = np.full(outside.shape, self.tolerance)
        for index in np.flatnonzero(in_doubt):
            slopes = self._slopes(rows[index], sizes[index])
            terms = slopes @ abs(rows[index])
            rounding = ROUNDING * np.where(self.is_small, terms, slopes @ sizes[index])
            share = np.where(self.follows_terms, SMALL_SHARE * terms, np.inf)
            tolerances[index] = np.fmax(
                np.fmin(self.tolerance, share), np.fmin(rounding, most[index])
            )
        return tolerances

    def until(self, time_left: TimeLeft) -> "Constraint":
        """Return a copy that stops calling the user's function when no time is left.

        Its very first row is always evaluated, which shows the count of values. Rows that are left
        out count as undefined.
        """
        count: int | None = None

        def evaluate(rows: Array) -> Array:
            nonlocal count
            if time_left() == np.inf:
                return self.function(rows)
            found: list[Array] = []
            for row in rows:
                if count is not None and time_left() <= 0:
                    break
                found.append(self.function(row[None])[0])
                count = len(found[-1])
            return np.vstack([*found, np.full((len(rows) - len(found), count or 1), np.nan)])

        return self if self.is_linear else replace(self, function=evaluate)

    @cached_property
    def _has_equalities(self) -> bool:
        return bool(np.any(self.low == self.high))

    @cached_property
    def _widths(self) -> Array:
        """Return the widths of the box in which `usual` was measured, without any that is 0."""
        window = self.space.first_window
        low, high = self.space.ends if window is None else (window.low, window.high)
        return np.where(low < high, high - low, np.inf)

    def _slopes(self, row: Array, sizes: Array) -> Array | csr_array:
        """Return the size of each value's slope along each variable."""
        if self.coefficients is not None:
            return abs(self.coefficients)
        space = self.space
        varied = space.free[~space.unordered]
        steps = np.fmin(_TERM_STEP * sizes, _MAX_TERM_STEP * self._widths)
        found = central_differences(self.function, row, varied, steps[varied], space)
        slopes = np.zeros((len(found), len(row)))
        slopes[:, varied] = np.nan_to_num(abs(found), posinf=0)
        return slopes


def violations(constraints: list[Constraint], rows: Array) -> tuple[Array, Array]:
    """Return each row's total violation of all the constraints, and its largest."""
    totals, peaks = zip(*(each.violations(rows) for each in constraints), strict=True)
    return np.sum(totals, axis=0), np.max(peaks, axis=0)


def are_feasible(constraints: list[Constraint], rows: Array, time_left: TimeLeft) -> Mask | None:
    """Return which rows meet all the constraints, or None if time ran out.

    The linear constraints come first, as they spare calls of the user's functions.
    """
    feasible = np.ones(len(rows), bool)
    for each in sorted(constraints, key=lambda each: not each.is_linear):
        if time_left() <= 0:
            return None
        feasible[feasible] = each.until(time_left).violations(rows[feasible])[0] == 0
    return feasible if time_left() > 0 else None
