"""The points that meet a run's `constraints`: all that the run asks about them."""

from dataclasses import replace

import numpy as np

from gravitate._base.types import Array, Mask
from gravitate._constraints.constraint import Constraint, violations
from gravitate._constraints.linear_system import least_violating, list_points
from gravitate._constraints.projection import Beyond, Projection, all_onto_equalities
from gravitate._constraints.reading import ConstraintsLike, read_constraints
from gravitate._numerics.deadline import TimeLeft, check_time, deadline, no_time_limit
from gravitate._numerics.ranges import UNDEFINED, Ranges
from gravitate._space.space import Space
from gravitate._space.window import Window

#: A range is vast if it is this many times the spread of the feasible points, and this wide.
_VAST = 1e4
_SAMPLE_SIZE = 8
#: The window reaches this many spreads beyond the feasible points that were found.
_REACH = 3
#: A smaller spread, or share of the variable's size, means that the points met in one corner.
_LEAST_SPREAD = 1e-3
_LEAST_SPREAD_SHARE = 1e-9


class FeasibleRegion:
    """It is false if there are no constraints, and it follows the space's window.

    Its work ends when no time is left. Each method then returns what it has so far.
    """

    def __init__(
        self,
        given: ConstraintsLike,
        space: Space,
        is_adaptive: bool,
        time_left: TimeLeft = no_time_limit,
    ) -> None:
        self._space, self._is_adaptive, self._time_left = space, is_adaptive, time_left
        self.constraints = read = read_constraints(given, space, time_left)
        self._linear = [each for each in read if each.is_linear]
        #: All the rows that meet the linear constraints, if they are few.
        self.listed = list_points(self._linear, space)
        #: What `screen` moves rows onto. A random point would never meet an equality.
        self._enforced = [each for each in read if each.has_equalities and not space.grid.all()]
        if is_adaptive:
            self._enforced = self._linear + [each for each in self._enforced if not each.is_linear]
        else:
            self._enforced = [*map(_for_published_methods, self._enforced)]
        self._projections: dict[tuple[bool, bytes, bytes], Projection] = {}
        self._linearised: tuple[Array, Array, Ranges] | None = None

    def __bool__(self) -> bool:
        return bool(self.constraints)

    def least_violating(self) -> Array | None:
        """Return a row of least violation if the linear constraints are proved to contradict."""
        with deadline(self._time_left):
            return least_violating(self._linear, self._space, self.listed)

    def violations(self, rows: Array) -> tuple[Array, Array]:
        """Return each row's total violation and its largest, however long that takes."""
        with deadline(no_time_limit):
            return violations(self.constraints, rows)

    def screen(self, rows: Array) -> tuple[Array, Array, Array]:
        """Return a method's rows after moving them, and their violations.

        The method never learns of the move. It sees a function that is flat across an equality.
        """
        rows = rows.copy()
        with deadline(self._time_left):
            if self._enforced and not self._is_adaptive:
                rows = all_onto_equalities(self._enforced, rows, self._space)
            for index in np.flatnonzero(violations(self._enforced, rows)[0]).tolist():
                rows[index] = self._projection(onto_all=False)(rows[index])[0]
        if self._time_left() == np.inf or len(self._linear) == len(self.constraints):
            return rows, *self.violations(rows)
        # The first row is always measured. Those that time does not reach count as undefined.
        totals, largest = found = np.full((2, len(rows)), UNDEFINED)
        found[:, :1] = self.violations(rows[:1])
        with deadline(self._time_left):
            for index in range(1, len(rows)):
                found[:, [index]] = violations(self.constraints, rows[[index]])
        return rows, totals, largest

    def are_feasible(self, rows: Array) -> Mask | None:
        """Return which rows meet all the constraints, or None if time ran out."""
        with deadline(self._time_left):
            check_time()
            # The linear constraints come first, as they spare calls of the user's functions.
            feasible: Mask = violations(self._linear, rows)[0] == 0
            feasible[feasible] = violations(self.constraints, rows[feasible])[0] == 0
            return feasible
        return None

    def linearise(self, x: Array) -> tuple[Array, Array, Ranges]:
        """Return the values, their Jacobian in the unit cube, and their ranges.

        When time is up the last answer stands, or at first one with slopes of 0.
        """
        projection, row = self._projection(), self._space.decode(x[None])[0]
        with deadline(self._time_left if self._linearised else no_time_limit):
            values, ranges = projection.measure(row)
            self._linearised = self._linearised or (values, np.zeros((len(values), len(x))), ranges)
            with deadline(self._time_left):
                self._linearised = values, projection.jacobian(row), ranges
        return self._linearised

    def approach_row(self, row: Array, beyond: Beyond = None) -> tuple[Array, bool]:
        """Return a feasible row nearby or else a less infeasible one, and which it is."""
        with deadline(self._time_left):
            return self._projection()(row, beyond)
        return row, False

    def nearest(self, x: Array, beyond: Beyond = None) -> Array | None:
        """Return a feasible point y near x, if one is found. `beyond` (a, b) asks that a y >= b."""
        row, is_feasible = self.approach_row(self._space.decode(x[None])[0], beyond)
        return self._space.encode(row[None])[0] if is_feasible else None

    def approach(self, x: Array) -> Array:
        """Return a feasible point near x, or failing that one that is less infeasible."""
        start = self._space.decode(x[None])[0]
        row = self.approach_row(start)[0]
        return x if np.array_equal(row, start) else self._space.encode(row[None])[0]

    def first_window(self) -> Window | None:
        """Return the space's own window, or one around feasible points that are a speck of the box.

        The steps of `auto` are shares of its box, so they would all be too long for such a region.
        Like any window, this one grows if the best point reaches its edge.
        """
        space = self._space
        if self.listed is not None:  # A window would only hide some of the few feasible points.
            return None
        widths = space.high - space.low
        vast = (widths > _VAST) & ~space.log & ~space.conditions.applies_to
        if space.first_window or not (self and self._is_adaptive and vast.any()):
            return space.first_window
        shares = np.random.default_rng(0).random((_SAMPLE_SIZE, len(space.free)))
        found, failures = list(space.x0), 0
        for row, is_feasible in map(self.approach_row, space.decode(shares)):
            if is_feasible:
                found.append(row)
                vast &= _VAST * np.ptp(found, axis=0) < widths
            else:
                failures += 1
            if not vast.any() or failures > _SAMPLE_SIZE // 2:
                return None
        least, most = np.min(found, axis=0), np.max(found, axis=0)
        spreads = most - least
        is_measured = vast & (spreads > np.fmax(_LEAST_SPREAD, _LEAST_SPREAD_SHARE * abs(most)))
        if not is_measured.any():
            return None
        # A few points may all lie on one bound of a variable, so the others' spread stands in.
        reach = _REACH * np.where(is_measured, spreads, spreads[is_measured].max())
        reach = np.where(vast, np.where(space.discrete, np.ceil(reach), reach), np.inf)
        low, high = np.clip([least - reach, most + reach], space.low, space.high)
        # With the horizon at the bounds, the run never goes back to searching the whole box.
        return Window(low, high, horizon=abs(space.ends).max(axis=0))

    def _projection(self, onto_all: bool = True) -> Projection:
        """Return the projection onto all the constraints or the enforced, in the present window."""
        space = self._space
        key = onto_all, space.low.tobytes(), space.high.tobytes()
        if key not in self._projections:
            constraints = self.constraints if onto_all else self._enforced
            listed = self.listed if self._is_adaptive else None
            self._projections[key] = Projection(constraints, space, listed, not self._is_adaptive)
        return self._projections[key]


def _for_published_methods(constraint: Constraint) -> Constraint:
    """Return no more of a constraint than it takes to meet its equalities.

    No `jac` is used, so that giving one does not change a published method's run for a seed.
    """
    is_equality = constraint.low == constraint.high
    low = np.where(is_equality, constraint.low, -np.inf)
    return replace(constraint, jac=None, low=low, high=np.where(is_equality, low, np.inf))
