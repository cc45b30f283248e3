"""The points that meet a run's `constraints`: all that the run asks about them."""

import numpy as np

from gravitate._base.types import Array, Mask
from gravitate._constraints.contradiction import least_violating
from gravitate._constraints.feasibility import are_feasible, violations
from gravitate._constraints.feasible_window import feasible_window
from gravitate._constraints.linear_system import list_points
from gravitate._constraints.projection import Beyond, Projection
from gravitate._constraints.reading import ConstraintsLike, read_constraints
from gravitate._constraints.screen import Screen
from gravitate._numerics.deadline import TimeLeft, deadline, no_time_limit
from gravitate._numerics.ranges import Ranges
from gravitate._space.space import Space
from gravitate._space.window import Window


class FeasibleRegion:
    """It is false if there are no constraints, and it follows the space's window."""

    def __init__(
        self,
        given: ConstraintsLike,
        space: Space,
        is_adaptive: bool,
        time_left: TimeLeft = no_time_limit,
    ) -> None:
        self._space, self._is_adaptive, self._time_left = space, is_adaptive, time_left
        self.constraints = read_constraints(given, space, time_left)
        #: All the rows that meet the linear constraints, if they are few.
        self.listed = list_points(self.constraints, space)
        self._box = b""

    def __bool__(self) -> bool:
        return bool(self.constraints)

    def first_window(self) -> Window | None:
        if not (self and self._is_adaptive):
            return self._space.first_window
        return feasible_window(self.constraints, self._space, self.listed, self._time_left)

    def least_violating(self) -> Array | None:
        with deadline(self._time_left):
            return least_violating(self.constraints, self._space, self.listed)

    def violations(self, rows: Array) -> tuple[Array, Array]:
        if not self:
            return np.zeros(len(rows)), np.zeros(len(rows))
        return violations(self.constraints, rows)

    def screen(self, rows: Array) -> tuple[Array, Array, Array]:
        self._follow()
        with deadline(self._time_left):
            return self._screen(rows)

    def are_feasible(self, rows: Array) -> Mask | None:
        return are_feasible(self.constraints, rows, self._time_left)

    def linearise(self, x: Array) -> tuple[Array, Array, Ranges]:
        return self._follow().linearise(x)

    def nearest(self, x: Array, beyond: Beyond = None) -> Array | None:
        with deadline(self._time_left):
            return self._follow().nearest(x, beyond)

    def approach(self, x: Array) -> Array:
        with deadline(self._time_left):
            return self._follow().approach(x)

    def approach_row(self, row: Array) -> tuple[Array, bool]:
        with deadline(self._time_left):
            return self._follow().approach_row(row)

    def _follow(self) -> Projection:
        space, rest = self._space, (self._time_left, self.listed)
        if self._box != (box := space.low.tobytes() + space.high.tobytes()):
            self._box = box
            self._screen = Screen(self.constraints, space, self._is_adaptive, *rest)
            self._projection = Projection(self.constraints, space, *rest)
        return self._projection
