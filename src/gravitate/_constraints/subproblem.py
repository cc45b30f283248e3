"""Minimise a quadratic over a polyhedron: by DAQP, and with integer variables by HiGHS too."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import daqp
import numpy as np
from scipy.sparse import csr_array, eye_array

from gravitate._base.types import Array, Indices, Mask
from gravitate._constraints.integers import MILP, IntegerSystem, has_many_rows, most_broken
from gravitate._numerics.deadline import seconds_left

#: The first is far inside any margin. A degenerate problem may need the second.
_TOLERANCES = (1e-13, 1e-9)
#: Equalities that repeat each other may disagree, from rounding, by this share of their tolerance.
_ROUNDING_SHARE = 0.25
_EQUALITY = 5  # DAQP's code
_DIVE_NODES = 40
#: A step within this share of the best possible gain is good enough.
_GAP = 0.01
_WHOLE = 1e-7
#: Under a hard equality, ever larger boxes are listed. These are the sizes of their halves.
_HALF_SIZES = (64, 512, 4096, 32_768)
#: A thorough search goes on to the next box until it has this many solutions to choose from.
_ENOUGH_SOLUTIONS = 200
_MAX_SOLUTIONS = 50_000
#: For this many of the best solutions, the other variables are solved for.
_COMPLETED = 4


class Solution(NamedTuple):
    step: Array
    #: For each row: positive where its upper end binds, negative where its lower end does.
    multipliers: Array


@dataclass(frozen=True)
class Subproblem:
    """Minimise g d + d H d / 2, for low <= rows d <= high and lower <= d <= upper."""

    hessian: Array
    gradient: Array
    rows: Array
    low: Array
    high: Array
    lower: Array
    upper: Array
    #: How far each row may be missed where it cannot be met exactly.
    tolerance: Array | float = 0.0

    def cost(self, step: Array) -> float:
        return float(step @ (self.gradient + self.hessian @ step / 2))

    def holding(self, held: Mask, step: Array) -> "Subproblem":
        lower, upper = np.where(held, step, self.lower), np.where(held, step, self.upper)
        return replace(self, lower=lower, upper=upper)

    def solve(self) -> Solution | None:
        """Return the best real step, or None if there is no feasible one."""
        if not has_many_rows(*self.rows.shape):
            return self._solve_with(slice(None))
        lengths = np.fmax(row_lengths(self.rows), 1e-150)
        rounding = _ROUNDING_SHARE * self.tolerance
        used: Indices = np.empty(0, np.intp)
        while (found := self._solve_with(used)) is not None:
            values = self.rows @ found.step
            violations = (np.fmax(self.low - values, values - self.high) - rounding) / lengths
            violations[used] = 0
            added = most_broken(violations, _TOLERANCES[0], 10 * len(found.step))
            if not len(added):
                return found
            used = np.append(used, added)
        return None

    def solve_on(self, grid: Array, thorough: bool) -> Solution | None:
        """Return the best step that is a multiple of `grid`, where that is not 0.

        The box's ends must be such multiples. Unless it is to be `thorough`, any feasible step
        near the real one will do.
        """
        relaxed = self.solve()
        if relaxed is None or not np.any((grid > 0) & (self.lower < self.upper)):
            return relaxed
        listed, is_settled = self._list_nearby(relaxed.step, grid, thorough)
        if is_settled:
            return listed
        # A short search on the QP settles most cases, at a hundredth of the cost of a MILP.
        dived, is_settled = self._dive(relaxed, grid, thorough)
        best = self._best_of(listed, dived)
        # A MILP only stands in well for a flat model.
        is_curved = self.cost(relaxed.step) > 0.8 * self.gradient @ relaxed.step
        if is_settled or listed is not None or (best is not None and is_curved):
            return best
        return self._best_of(best, self._solve_as_milp(relaxed.step, grid))

    def _best_of(self, *found: Solution | None) -> Solution | None:
        return min(filter(None, found), key=lambda each: self.cost(each.step), default=None)

    def _solve_with(self, used: Indices | slice) -> Solution | None:
        """Solve with only these rows."""
        free = self.upper - self.lower > 1e-15
        step, multipliers = np.where(free, 0, self.lower), np.zeros(len(self.rows))
        whole_rows, tolerances = self.rows[used], np.full(len(self.rows), self.tolerance)[used]
        rows, taken = whole_rows[:, free], whole_rows @ step
        low, high = self.low[used] - taken, self.high[used] - taken
        lengths = row_lengths(rows)
        live = lengths > 0
        allowed = np.fmax(_TOLERANCES[1] * (abs(whole_rows) @ abs(step)), tolerances)
        allowed = np.fmax(allowed, _TOLERANCES[0] * row_lengths(whole_rows))
        if np.any(~live & (np.fmax(low, -high) > allowed)):
            return None
        if not free.any():
            return Solution(step, multipliers)
        # A row that the free variables cannot move by more than rounding is as good as settled.
        reach = abs(rows) @ np.fmax(abs(self.lower), abs(self.upper))[free]
        live &= reach + np.fmax(np.fmax(low, -high), 0) > 1e-3 * allowed
        lengths, hessian = lengths[live], self.hessian[free][:, free]
        size = hessian.diagonal().max()
        upper = np.concatenate([self.upper[free], high[live] / lengths]).clip(-1e30, 1e30)
        lower = np.concatenate([self.lower[free], low[live] / lengths]).clip(-1e30, 1e30)
        attempts = [(lower, upper, tolerance) for tolerance in _TOLERANCES]
        rounding = _ROUNDING_SHARE * tolerances[live] / lengths
        if np.count_nonzero(rounding) > 1:
            rounding = np.append(np.zeros(len(hessian)), rounding)
            attempts.append((lower - rounding, upper + rounding, _TOLERANCES[0]))
        for lower, upper, tolerance in attempts:
            found, _, flag, info = daqp.solve(
                np.ascontiguousarray(hessian / size),
                (self.gradient + self.hessian @ step)[free] / size,
                np.ascontiguousarray(rows[live] / lengths[:, None]),
                upper,
                lower,
                np.where(lower == upper, _EQUALITY, 0).astype(np.intc),
                primal_tol=tolerance,
            )
            if flag > 0 and np.isfinite(found).all():
                step[free] = found.clip(self.lower[free], self.upper[free])
                places = np.arange(len(multipliers))[used][live]
                multipliers[places] = info["lam"][len(found) :] * size / lengths
                return Solution(step, multipliers)
        return None

    def _list_nearby(
        self, relaxed: Array, grid: Array, thorough: bool
    ) -> tuple[Solution | None, bool]:
        """List the whole steps near the real one that meet the hard rows, if there are such rows.

        Return the best step, and whether that is the answer.
        """
        if np.all(self.high - self.low == np.inf):
            return None, False
        whole = (grid > 0) & (self.lower < self.upper)
        system = self._integer_system(whole, grid)
        hard = system.hard_rows()
        if not hard.any():
            return None, False
        listed = whole.copy()
        listed[whole] = system.matrix[hard].any(axis=0)
        system = self._integer_system(listed, grid)
        points, is_complete = np.empty((0, len(system.lower))), False
        for half_size in _HALF_SIZES:
            box = system.around(relaxed[listed] / grid[listed], half_size)
            if (more := box.solutions(_MAX_SOLUTIONS)) is None:
                break
            points = more
            is_complete = np.array_equal(box.upper - box.lower, system.upper - system.lower)
            if is_complete or len(points) >= (_ENOUGH_SOLUTIONS if thorough else 1):
                break
        if not len(points):
            # With so few solutions, branch and bound would not find one among real coefficients.
            return None, is_complete or _has_odd_ratios(system.matrix[hard])
        steps = np.tile(relaxed, (len(points), 1))
        steps[:, listed] = points * grid[listed]
        costs = steps @ self.gradient + (steps @ self.hessian * steps).sum(axis=1) / 2
        best = None
        for step in steps[np.argsort(costs, kind="stable")[:_COMPLETED]]:
            best = self._best_of(best, self.holding(listed, step).solve_on(grid, thorough))
            if best is not None and not thorough:
                break
        return best, best is not None and (is_complete or not thorough)

    def _integer_system(self, listed: Mask, grid: Array) -> IntegerSystem:
        """Return what the rows ask of these whole numbers, whatever the other variables do."""
        others = self.rows[:, ~listed]
        at_lower, at_upper = others * self.lower[~listed], others * self.upper[~listed]
        matrix = self.rows[:, listed] * grid[listed]
        slack = np.fmax(self.tolerance, _TOLERANCES[1] * abs(matrix).max(axis=1))
        return IntegerSystem(
            matrix,
            self.low - np.fmax(at_lower, at_upper).sum(axis=1) - slack,
            self.high - np.fmin(at_lower, at_upper).sum(axis=1) + slack,
            np.rint(self.lower[listed] / grid[listed]),
            np.rint(self.upper[listed] / grid[listed]),
        )

    def _dive(self, relaxed: Solution, grid: Array, thorough: bool) -> tuple[Solution | None, bool]:
        """Branch and bound, depth first. Return the best step, and whether that is the answer."""
        whole, spacing = grid > 0, np.where(grid, grid, 1)
        stack, best, bar = [self], None, np.inf
        for count in range(_DIVE_NODES + np.count_nonzero(whole)):
            if not stack or seconds_left() <= 0:
                return best, True
            node = stack.pop()
            found = node.solve() if count else relaxed
            if found is None or self.cost(found.step) >= bar:
                continue
            nearest = np.rint(found.step / spacing) * spacing
            rounded = self.holding(whole, nearest).solve()
            if rounded is not None and (cost := self.cost(rounded.step)) < bar:
                best, bar = rounded, cost - _GAP * abs(cost)
                if not thorough:
                    return best, True
            fractions = np.where(whole, (found.step - nearest) / spacing, 0)
            d = abs(fractions).argmax()
            # Beside a large coefficient even a tiny fraction may be what makes the step feasible.
            if abs(fractions[d]) > _WHOLE or (rounded is None and fractions[d]):
                floor = nearest[d] - grid[d] if fractions[d] < 0 else nearest[d]
                is_branched = np.arange(len(grid)) == d
                below = replace(node, upper=np.where(is_branched, floor, node.upper))
                above = replace(node, lower=np.where(is_branched, floor + grid[d], node.lower))
                branches = [above, below] if fractions[d] > 0 else [below, above]
                stack += [each for each in branches if each.lower[d] < each.upper[d] + grid[d] / 2]
        return best, not stack

    def _solve_as_milp(self, relaxed: Array, grid: Array) -> Solution | None:
        """Solve a MILP, in which a sum of cones replaces the quadratic about the real step."""
        dim, whole = len(grid), grid > 0
        spacing = np.where(whole, grid, 1)
        root = np.linalg.cholesky(self.hessian).T
        reach = np.linalg.norm(root * np.where(whole, grid, grid[whole].mean()), axis=1)
        cones = reach[:, None] * root / 2
        centres, cones = cones @ relaxed, cones * spacing
        slope, rows = (self.gradient + self.hessian @ relaxed) * spacing, self.rows * spacing
        size = max(abs(slope).max(), abs(cones).max())
        lengths = np.fmax(abs(rows).max(axis=1), 1e-150)
        ends = np.array([self.lower, self.upper]) / spacing
        lower, upper = np.where(whole, np.rint(ends), ends)
        rows, low, high = rows / lengths[:, None], self.low / lengths, self.high / lengths
        problem = MILP(slope / size, csr_array(rows), low, high, lower, upper, whole)
        cones, centres = cones / size, centres / size
        found = problem.with_soft_rows(
            cones, centres, centres, eye_array(dim), np.ones(dim)
        ).solve()
        if found.x is None:
            return None
        return self.holding(whole, np.rint(found.x[:dim]) * spacing).solve()


def row_lengths(rows: Array) -> Array:
    """Return the length of each row. On a tall matrix this is far quicker than `norm`."""
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))


def _has_odd_ratios(matrix: Array) -> bool:
    """Return whether some row is no multiple of a row of small whole numbers."""
    sizes = abs(matrix)
    ratios = sizes / np.where(sizes > 0, sizes, np.inf).min(axis=1, keepdims=True)
    multiples = np.multiply.outer(np.arange(1, 101), ratios)
    return not (abs(multiples - np.rint(multiples)) < 1e-6).all(axis=2).any(axis=0).all()
