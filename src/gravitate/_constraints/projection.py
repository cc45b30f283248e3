"""The nearest point that meets the constraints."""

from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np
from scipy.sparse import csr_array

from gravitate._base.types import Array, Mask
from gravitate._constraints.constraint import ROUNDING, Constraint
from gravitate._constraints.derivatives import Derivatives
from gravitate._constraints.linear_system import even_units
from gravitate._constraints.subproblem import Subproblem, row_lengths
from gravitate._numerics.deadline import check_time
from gravitate._numerics.ranges import UNDEFINED, Ranges, excess, factor_range
from gravitate._space.space import Space

#: An inequality is aimed at from inside by this share of its terms, so that it holds exactly after
#: rounding.
_MARGIN = 1e-12
_DAMPING = 1e-3
_MAX_HALVINGS = 6
#: A variable on a bound counts as having this much room, as it may have to move the other way.
_LEAST_ROOM = 1e-6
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
#: A row is lopsided if one variable moves it this many times as much as another.
_LOPSIDED = 1e5
#: The rows that are remembered hold at most this many numbers.
_MAX_REMEMBERED = 100_000
#: For a whole generation: the most steps, and as shares of the box, the step of the differences
#: and a step so short that it is the last.
_STEPS_AT_ONCE, _NUDGE, _LAST_STEP = 10, 1e-7, 1e-8
#: Its differences and slopes may hold this many numbers.
_MAX_AT_ONCE = 1_000_000

#: A pair (a, b), which asks for a point y with a y >= b.
Beyond = tuple[Array, float] | None


class Projection:
    """Newton's method, with lengths measured in the unit cube of the space's present window.

    Each step is the shortest that meets the linearised constraints and keeps whole numbers whole,
    so linear ones take a single step. If all the feasible points are `listed`, none is needed.
    For a published method, only real variables move.
    """

    def __init__(
        self,
        constraints: list[Constraint],
        space: Space,
        listed: Array | None = None,
        is_published: bool = False,
    ) -> None:
        self._constraints, self._space, self._is_published = constraints, space, is_published
        self._real = space.has_slope & ~space.discrete
        self._varied = self._real if is_published else space.has_slope
        self._derivatives = [
            None if each.is_linear else Derivatives(each.function, each.jac, self._varied, space)
            for each in constraints
        ]
        self._is_linear = not any(self._derivatives)
        self._listed = None
        if self._is_linear and listed is not None:
            points = space.encode(listed)
            self._listed = listed, points, row_lengths(points) ** 2
        #: The linear rows that have one real variable, with their limits.
        self._bounding_rows = []
        for each in constraints:
            if each.matrix is not None and (one := _count(each.matrix, self._real) == 1).any():
                self._bounding_rows.append((each.matrix[one], each.low[one], each.high[one]))
        self._remembered: dict[bytes, tuple[Array, bool]] = {}

    def __call__(self, row: Array, beyond: Beyond = None) -> tuple[Array, bool]:
        """Return the last row reached, and whether it is feasible."""
        # Among whole numbers, a search that has stalled asks for the same neighbours many times.
        key = np.hstack([row, *(beyond or ())]).tobytes()
        if key not in self._remembered:
            if len(self._remembered) * len(row) > _MAX_REMEMBERED:
                self._remembered.clear()
            self._remembered[key] = self._newton(row.copy(), beyond)
        return self._remembered[key]

    def measure(self, row: Array) -> tuple[Array, Ranges]:
        """Return the values of all the constraints, and their limits at this row."""
        parts, ranges = zip(*(each.measure(row) for each in self._constraints), strict=True)
        self._counts = [*map(len, parts)]
        return np.concatenate(parts), reduce(add, ranges)

    def jacobian(self, row: Array) -> Array:
        """After `measure`, return the derivatives in the unit cube. An unknown one is 0."""
        parts = zip(self._constraints, self._derivatives, self._counts, strict=True)
        blocks = [slopes.at(row, count) if slopes else each.matrix for each, slopes, count in parts]
        stacked = np.vstack(blocks)  # type: ignore[arg-type]
        with np.errstate(over="ignore"):
            jacobian: Array = stacked[:, self._space.free] * self._space.stretch_at(row)
        jacobian[~np.isfinite(jacobian)] = 0
        return jacobian

    def _newton(self, row: Array, beyond: Beyond) -> tuple[Array, bool]:
        grid = self._space.grid
        values, ranges = self.measure(row)
        is_beyond = beyond is None
        for count in range(_MAX_STEPS):
            outside = excess(values, ranges.low, ranges.high)
            is_met = outside <= _GOAL * ranges.tolerance
            if is_beyond and is_met.all():
                return row, True
            if self._listed:
                return self._nearest_listed(row, beyond, *self._listed)
            if outside.max(initial=0) >= UNDEFINED:
                break
            check_time()
            jacobian = self.jacobian(row)
            # An equality that no real variable moves cannot be met any more closely than it is.
            is_tolerable = outside <= ranges.tolerance
            is_met |= is_tolerable & ~jacobian[:, grid == 0].any(axis=1)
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
                there = self.measure(moved)
                left = (excess(there[0], ranges.low, ranges.high) / lengths).sum()
                # A whole step cannot be halved.
                if left < distance or is_tolerable.all() or grid.all():
                    break
                step = np.where(grid, step, step / 2)
            if left >= distance:
                break
            row, (values, ranges), is_beyond = moved, there, True
            if count > 2 and left > (_CREEP if count < _USUAL_STEPS else _STEADY) * distance:
                break
        return row, is_beyond and not ranges.broken(values).any()

    def _nearest_listed(
        self, row: Array, beyond: Beyond, listed: Array, points: Array, squares: Array
    ) -> tuple[Array, bool]:
        distances = squares - 2 * (points @ self._space.encode(row[None])[0])
        if beyond:
            distances[points @ beyond[0] < beyond[1]] = np.inf
        if np.isinf(distances).all():
            return row, False
        return listed[distances.argmin()], True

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
        lower, upper = np.where(self._varied[space.free], space.steps_to_ends(row), 0)
        return Subproblem(np.eye(dim), np.zeros(dim), rows, low, high, lower, upper, tolerance)

    def _step(self, row: Array, problem: Subproblem, beyond: Beyond) -> Array | None:
        gaps = np.clip(0, problem.low, problem.high)
        gap = abs(gaps).max(initial=0)
        units = gap / _SMALL_GAP if 0 < gap < _SMALL_GAP else 1.0
        if self._is_published:
            # Each variable moves in proportion to its room. The nearest point would map whole
            # regions onto a bound, and the method would find the function flat there.
            room = np.where(gaps @ problem.rows < 0, -problem.lower, problem.upper)
            units *= np.sqrt(room + _LEAST_ROOM)
        step = self._shortest(row, problem, units)
        if step is None and _is_lopsided(problem.rows):
            # Beside a variable with a far wider range, the solver does not see the others.
            whole_range = np.ones(len(problem.lower))
            units = even_units(csr_array(problem.rows), abs(gaps), whole_range, False)
            step = self._shortest(row, problem, units)
        if step is not None or beyond or self._is_linear:
            return step
        # Far from the constraints their tangents may not meet in the box: least squares, then.
        broken = problem.rows[gaps != 0]
        relaxed = replace(
            problem,
            hessian=broken.T @ broken + _DAMPING * problem.hessian,
            gradient=-gaps @ problem.rows,
            low=np.fmin(problem.low, 0),
            high=np.fmax(problem.high, 0),
        )
        found = relaxed.solve_on(self._space.grid_at(row), thorough=False)
        return None if found is None else found.step

    def _shortest(self, row: Array, problem: Subproblem, units: Array | float) -> Array | None:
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
        # This is a generous bound on each coordinate's rounding error after the step.
        target = space.moved(row, step)
        sizes = abs(target[space.free]) / space.stretch_at(target)
        shares = -space.steps_to_ends(target)[0]
        errors = _MARGIN * np.fmin(sizes + abs(step), 1) + ROUNDING * (sizes + shares)
        held = scaled.holding(space.grid > 0, found.step)
        return _with_margin(held, found.step, abs(problem.rows) @ errors) * units

    def _move(self, row: Array, step: Array) -> Array:
        """Take a step. A variable that reaches a bound, to rounding, is put on it."""
        space = self._space
        moved = space.moved(row, step)
        is_reached = abs(space.steps_to_ends(moved)) <= _MARGIN / 100 * abs(step)
        for end, reached in zip((space.low, space.high), is_reached, strict=True):
            moved[space.free[reached]] = end[space.free[reached]]
        # A row with one real variable is a bound, which a switch may shut to a point. No margin
        # fits there, so the variable is put exactly within it.
        for matrix, low, high in self._bounding_rows:
            rest = matrix @ np.where(self._real, 0, moved)
            ends = factor_range(matrix * self._real, (low - rest)[:, None], (high - rest)[:, None])
            moved = moved.clip(*ends).clip(space.low, space.high)
        return space.with_absent_at_rest(moved)


@np.errstate(all="ignore")
def all_onto_equalities(constraints: list[Constraint], rows: Array, space: Space) -> Array:
    """Move a published method's whole generation, so that few rows need a `Projection` each.

    Each real variable moves in proportion to its room. A row that does not settle stays as it was.
    """

    def misses(rows: Array) -> Array:
        parts = [np.where(c.low == c.high, c.function(rows) - c.low, 0) for c in constraints]
        return np.nan_to_num(np.hstack(parts)[..., None]).clip(-UNDEFINED, UNDEFINED)

    if rows.size * (rows.shape[1] + misses(rows[:1]).size) > _MAX_AT_ONCE:
        return rows
    moved, widths = rows, np.where(space.discrete, 0, space.high - space.low)
    for _ in range(_STEPS_AT_ONCE):
        below, here = np.where(widths, (moved - space.low) / widths, 0), misses(moved)
        nudges = np.where(below > 0.5, -_NUDGE, _NUDGE)
        changes = np.dstack([misses(moved + nudges * axis) - here for axis in np.diag(widths)])
        slopes = changes / nudges[:, None]
        units = np.sqrt(np.where((here * slopes).sum(axis=1) > 0, below, 1 - below))
        steps = units * (np.linalg.pinv(slopes * units[:, None]) @ here)[..., 0]
        moved = (moved - steps * widths).clip(space.low, space.high)
        if (has_settled := abs(steps).max(axis=1, keepdims=True) < _LAST_STEP).all():
            break
    return np.where(has_settled, moved, rows)


def _is_lopsided(rows: Array) -> bool:
    """Return whether any of these rows, which have length 1, has a tiny entry."""
    return bool(np.any((rows != 0) & (abs(rows) < 1 / _LOPSIDED)))


def _with_margin(problem: Subproblem, step: Array, margins: Array) -> Array:
    """Return a step that ends inside the inequalities, where they leave room for that."""
    movable = _count(problem.rows, problem.lower < problem.upper)
    margins = np.fmin(margins, (problem.high - problem.low) / 2)
    for least in (1, 2):
        inset = np.where(movable >= least, margins, 0)
        low, high = problem.low + inset, problem.high - inset
        found = replace(problem, low=low, high=high).solve()
        if found and np.all((excess(problem.rows @ found.step, low, high) <= inset / 2)[inset > 0]):
            return found.step
    return step


def _count(rows: Array, columns: Mask) -> Array:
    """Return how many of these columns each row involves."""
    return (rows != 0) @ columns.astype(float)
