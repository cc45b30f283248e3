"""The values and derivatives of several constraints together, as Newton's method needs them."""

from dataclasses import replace
from functools import cached_property, reduce
from operator import add

import numpy as np

from gravitate._base.types import Array
from gravitate._constraints.differences import Differences
from gravitate._constraints.feasibility import Constraint
from gravitate._numerics.ranges import Ranges, excess
from gravitate._space.space import Space


class Linearisation:
    """Stacks the constraints, with a row for each of their values."""

    def __init__(self, constraints: list[Constraint], space: Space) -> None:
        self._constraints, self._space = constraints, space
        self._nonlinear = {
            index: _Derivatives(each, space)
            for index, each in enumerate(constraints)
            if not each.is_linear
        }
        #: These are known after the first call: the limits, and each constraint's place in them.
        self._ranges: Ranges | None = None
        self._places: list[slice] = []

    def values(self, row: Array) -> tuple[Array, Ranges]:
        """Return the values, and their limits with the tolerances that ignore the terms."""
        parts = [each.function(row[None])[0] for each in self._constraints]
        if self._ranges is None:
            pairs = zip(self._constraints, parts, strict=True)
            self._ranges = reduce(add, (each.ranges(len(part)) for each, part in pairs))
            stops = np.cumsum([len(part) for part in parts])
            self._places = [slice(s - len(p), s) for s, p in zip(stops, parts, strict=True)]
        return np.concatenate(parts), self._ranges

    def narrowed(self, row: Array, values: Array, ranges: Ranges) -> Ranges:
        """Return the limits with the tolerances that small terms on a log scale give this row."""
        for each, place in zip(self._constraints, self._places, strict=True):
            if np.any(each.follows_terms):
                outside = excess(values[None, place], each.low, each.high)
                tolerance = ranges.tolerance.copy()
                tolerance[place] = np.fmin(each.tolerances(row[None], outside), each.tolerance)
                ranges = replace(ranges, tolerance=tolerance)
        return ranges

    def is_feasible(self, row: Array, values: Array) -> bool:
        """Return whether a row with these values meets every constraint."""
        for each, place in zip(self._constraints, self._places, strict=True):
            outside = excess(values[None, place], each.low, each.high)
            if np.any(outside > each.tolerances(row[None], outside)):
                return False
        return True

    def jacobian(self, row: Array) -> Array:
        """Return the derivatives by each coordinate. One that is not known is 0."""
        space, blocks = self._space, []
        for index, (each, place) in enumerate(zip(self._constraints, self._places, strict=True)):
            if each.matrix is None:
                blocks.append(self._nonlinear[index].at(row, place.stop - place.start))
            else:
                blocks.append(each.matrix[:, space.free])
        with np.errstate(over="ignore"):
            jacobian: Array = np.vstack(blocks) * space.stretch_at(row)
        jacobian[~np.isfinite(jacobian)] = 0
        return jacobian


class _Derivatives:
    """Those of one nonlinear constraint: from its `jac` where that serves, or from differences."""

    def __init__(self, constraint: Constraint, space: Space) -> None:
        self._constraint, self._space = constraint, space
        self._differences = Differences(constraint.function, space)

    def at(self, row: Array, count: int) -> Array:
        """Return a row for each of `count` values, and a column for each free variable."""
        space, jac = self._space, self._constraint.jac
        slopes = np.zeros((count, len(space.free)))
        wanted = ~space.unordered
        if jac is not None and self._trusts_jac and (given := jac.at(row, count)) is not None:
            # What counts for a whole number is the change to its neighbours, not the derivative.
            usable = (space.grid == 0) & np.isfinite(given[:, space.free]).all(axis=0)
            slopes[:, usable] = given[:, space.free[usable]]
            wanted &= ~usable
        if wanted.any():
            slopes[:, wanted] = self._differences.slopes(row, space.free[wanted])
        return slopes

    @cached_property
    def _trusts_jac(self) -> bool:
        jac = self._constraint.jac
        has_reals = not self._space.grid.all()
        return jac is not None and has_reals and jac.matches(self._constraint.function)
