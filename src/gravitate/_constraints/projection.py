"""The nearest point that meets the constraints."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from gravitate._base.types import Array, Indices, Mask
from gravitate._constraints.feasibility import Constraint
from gravitate._constraints.linearisation import Linearisation
from gravitate._constraints.safeguards import even_units, with_margin
from gravitate._constraints.tolerance import ROUNDING
from gravitate._numerics.milp import TimeLeft, no_time_limit
from gravitate._numerics.ranges import UNDEFINED, Ranges, excess
from gravitate._numerics.subproblem import Subproblem, row_lengths
from gravitate._space.space import Space

#: An inequality is aimed at from inside by this share of its terms, so that it holds exactly after
#: rounding.
_MARGIN = 1e-12
_DAMPING = 1e-3
_MAX_HALVINGS = 6
#: After this many Newton steps, each has to leave no more than this share of the violation. From
#: far away in a wide box, many steps of that kind are needed.
_USUAL_STEPS = 30
_STEADY = 0.6
_MAX_STEPS = 200
#: A step that leaves more than this share of the violation is closing in on an infeasible point.
_CREEP = 0.97
#: Equalities are met to this share of their tolerance if they can be, for the sake of differences.
_GOAL = 1e-5
#: A violation of less than this share of the box is magnified, to stand clear of DAQP's tolerance.
_SMALL_GAP = 1e-6
#: The rows that are remembered hold at most this many numbers.
_MAX_REMEMBERED = 100_000

#: A pair (a, b), which asks for a point y with a y >= b.
Beyond = tuple[Array, float] | None


class Projection:
    """Newton's method, with lengths measured in the unit cube.

    Each step is the shortest that meets the linearised constraints and keeps whole numbers whole,
    so linear ones take a single step. If all the feasible points are `listed`, none is needed.
    """

    def __init__(
        self,
        constraints: list[Constraint],
        space: Space,
        time_left: TimeLeft = no_time_limit,
        listed: Array | None = None,
    ) -> None:
        self._constraints, self._space, self._time_left = constraints, space, time_left
        self._model = Linearisation([each.until(time_left) for each in constraints], space)
        self._is_linear = all(each.is_linear for each in constraints)
        self._listed = listed if self._is_linear else None
        self._remembered: dict[bytes, tuple[Array, bool]] = {}

    def linearise(self, x: Array) -> tuple[Array, Array, Ranges]:
        row = self._space.decode(x[None])[0]
        values, ranges = self._model.values(row)
        return values, self._model.jacobian(row), ranges

    def nearest(self, x: Array, beyond: Beyond = None) -> Array | None:
        row, feasible = self.approach_row(self._space.decode(x[None])[0], beyond)
        return self._space.encode(row[None])[0] if feasible else None

    def approach(self, x: Array) -> Array:
        start = self._space.decode(x[None])[0]
        row = self.approach_row(start)[0]
        return x if row is start else self._space.encode(row[None])[0]

    def approach_row(self, row: Array, beyond: Beyond = None) -> tuple[Array, bool]:
        """Return the last row reached, and whether it is feasible."""
        if self._time_left() <= 0:
            return row, False
        if not self._space.grid.all():
            return self._newton(row, beyond)
        # Among whole numbers, a search that has stalled asks for the same neighbours many times.
        key = (row if beyond is None else np.hstack([row, *beyond])).tobytes()
        if key not in self._remembered:
            if len(self._remembered) * len(row) > _MAX_REMEMBERED:
                self._remembered.clear()
            self._remembered[key] = self._newton(row.copy(), beyond)
        reached, is_feasible = self._remembered[key]
        return row if np.array_equal(reached, row) else reached.copy(), is_feasible

    def _newton(self, row: Array, beyond: Beyond) -> tuple[Array, bool]:
        model = self._model
        values, limits = model.values(row)
        is_beyond = beyond is None
        for count in range(_MAX_STEPS):
            ranges = model.narrowed(row, values, limits)
            outside = excess(values, ranges.low, ranges.high)
            is_met = outside <= _GOAL * ranges.tolerance
            if is_beyond and is_met.all():
                return row, True
            if self._listed is not None:
                return self._nearest_listed(row, beyond)
            if outside.max(initial=0) >= UNDEFINED or self._time_left() <= 0:
                break
            jacobian = model.jacobian(row)
            # An equality that no real variable moves cannot be met any more closely than it is.
            is_fixed = ~jacobian[:, self._space.grid == 0].any(axis=1)
            is_met |= is_fixed & (outside <= ranges.tolerance)
            lengths = row_lengths(jacobian)
            if is_beyond and np.all(is_met | (lengths == 0)):
                break
            lengths[lengths == 0] = 1
            problem = self._problem(row, values, jacobian, lengths, ranges, beyond)
            if (step := self._step(row, problem, beyond)) is None:
                break
            distance = (outside / lengths).sum() if is_beyond else np.inf
            for _ in range(_MAX_HALVINGS):
                moved = self._move(row, step)
                there = model.values(moved)[0]
                left = (excess(there, ranges.low, ranges.high) / lengths).sum()
                if left < distance:
                    break
                if model.is_feasible(row, values):
                    return row, True
                if self._space.grid.all():  # A whole step cannot be halved.
                    return row, False
                step = np.where(self._space.grid, step, step / 2)
            else:
                break
            row, values, is_beyond = moved, there, True
            if count > 2 and left > (_CREEP if count < _USUAL_STEPS else _STEADY) * distance:
                break
        return row, is_beyond and model.is_feasible(row, values)

    def _nearest_listed(self, row: Array, beyond: Beyond) -> tuple[Array, bool]:
        assert self._listed is not None
        points, squares = self._listed_coordinates
        distances = squares - 2 * (points @ self._space.encode(row[None])[0])
        if beyond is not None:
            distances[points @ beyond[0] < beyond[1]] = np.inf
        if distances.min(initial=np.inf) == np.inf:
            return row, False
        return self._listed[distances.argmin()].copy(), True

    @cached_property
    def _listed_coordinates(self) -> tuple[Array, Array]:
        """Return the coordinates of the listed points, and their squared lengths."""
        assert self._listed is not None
        points = self._space.encode(self._listed)
        return points, row_lengths(points) ** 2

    def _problem(
        self,
        row: Array,
        values: Array,
        jacobian: Array,
        lengths: Array,
        ranges: Ranges,
        beyond: Beyond,
    ) -> Subproblem:
        """Return the problem of the shortest step, with rows of length 1."""
        space, dim = self._space, jacobian.shape[1]
        rows, tolerance = jacobian / lengths[:, None], ranges.tolerance / lengths
        low, high = (ranges.low - values) / lengths, (ranges.high - values) / lengths
        if beyond:
            rows, tolerance = np.vstack([rows, beyond[0]]), np.append(tolerance, 0)
            low = np.append(low, beyond[1] - beyond[0] @ space.encode(row[None])[0])
            high = np.append(high, np.inf)
        lower, upper = (
            np.where(space.unordered, 0, space.step_between(row, end))
            for end in (space.low, space.high)
        )
        return Subproblem(
            np.eye(dim), np.zeros(dim), rows, low, high, lower, upper, tolerance, self._time_left
        )

    def _step(self, row: Array, problem: Subproblem, beyond: Beyond) -> Array | None:
        grid = self._space.grid_at(row)
        gaps = np.clip(0, problem.low, problem.high)
        gap = abs(gaps).max(initial=0)
        zoom = np.full(len(grid), gap / _SMALL_GAP if 0 < gap < _SMALL_GAP else 1.0)
        step = self._shortest(row, problem, zoom)
        if step is None and (even := even_units(problem.rows)) is not None:
            step = self._shortest(row, problem, even * zoom)
        if step is not None or beyond or self._is_linear:
            return step
        # Far from the constraints their tangents may not meet in the box: least squares, then.
        broken = problem.rows * (gaps != 0)[:, None]
        relaxed = replace(
            problem,
            hessian=broken.T @ broken + _DAMPING * problem.hessian,
            gradient=-gaps @ broken,
            low=np.fmin(problem.low, 0),
            high=np.fmax(problem.high, 0),
        )
        found = relaxed.solve_on(grid, thorough=False)
        return None if found is None else found.step

    def _shortest(self, row: Array, problem: Subproblem, units: Array) -> Array | None:
        """Return the step that is shortest when each coordinate is measured in these units."""
        space = self._space
        scaled = replace(
            problem,
            rows=problem.rows * units,
            lower=problem.lower / units,
            upper=problem.upper / units,
        )
        found = scaled.solve_on(space.grid_at(row) / units, thorough=False)
        if found is None:
            return None
        step = found.step * units
        if space.grid.all() or np.all(problem.low == problem.high):  # No margin is possible.
            return step
        margins = abs(problem.rows) @ self._rounding(row, step)
        return with_margin(scaled.holding(space.grid > 0, found.step), found.step, margins) * units

    def _rounding(self, row: Array, step: Array) -> Array:
        """Return a generous bound on each coordinate's rounding error after this step."""
        space = self._space
        target = space.moved(row, step)
        sizes = abs(target[space.free]) / space.stretch_at(target)
        coordinates = space.encode(target[None])[0]
        bound: Array = _MARGIN * np.fmin(sizes + abs(step), 1) + ROUNDING * (sizes + coordinates)
        return bound

    def _move(self, row: Array, step: Array) -> Array:
        """Take a step. A variable that reaches a bound, to rounding, is put on it."""
        space, free = self._space, self._space.free
        moved = space.moved(row, step)
        for end in (space.low, space.high):
            is_reached = abs(space.step_between(moved, end)) <= _MARGIN / 100 * abs(step)
            moved[free] = np.where(is_reached, end[free], moved[free])
        return space.with_absent_at_rest(self._pin(moved))

    def _pin(self, row: Array) -> Array:
        """Put each real variable exactly within the linear rows that have no other real one.

        Such a row is a bound, which a switch may shut to a point. No margin fits there.
        """
        for matrix, low, high, columns in self._bounding_rows:
            own = matrix[np.arange(len(matrix)), columns]
            others = np.where(self._is_real, 0, row)
            rest = matrix @ others
            values = rest + own * row[columns]
            broken = (values < low) | (values > high)
            ends = np.sort([(low - rest) / own, (high - rest) / own], axis=0)
            np.maximum.at(row, columns[broken], ends[0, broken])
            np.minimum.at(row, columns[broken], ends[1, broken])
        return row.clip(self._space.low, self._space.high)

    @cached_property
    def _is_real(self) -> Mask:
        real = np.zeros(len(self._space.low), bool)
        real[self._space.free] = self._space.grid == 0
        return real

    @cached_property
    def _bounding_rows(self) -> list[tuple[Array, Array, Array, Indices]]:
        """Return the linear rows that have one real variable, their limits, and that variable."""
        found = []
        for each in self._constraints:
            if each.matrix is not None:
                involved = (each.matrix != 0) & self._is_real
                single = involved.sum(axis=1) == 1
                if single.any():
                    columns = involved[single].argmax(axis=1)
                    found.append(
                        (each.matrix[single], each.low[single], each.high[single], columns)
                    )
        return found
