"""Whole numbers under linear constraints: a listing of their solutions, and a MILP solver."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import block_array, csr_array

from gravitate._base.types import Array, Indices, Mask
from gravitate._numerics.deadline import seconds_left
from gravitate._numerics.ranges import excess, factor_range

#: A limit on nodes and not on time, so that a seed repeats.
_MAX_NODES = 500
#: HiGHS takes a coefficient up to this size for 0. It allows no smaller setting.
_SMALLEST_COEFFICIENT = 1e-12
#: How far HiGHS lets a row of a MILP be missed.
_TOLERANCE = 1e-6
#: If there are many rows for each variable, few of them bind. They are then added as they break.
_MANY_ROWS = 500
_MANY_ROWS_PER_VARIABLE = 10

#: Sums are computed this many at a time, which bounds the memory.
_CHUNK = 250_000
#: A listing is given up if one variable would need more sums than this.
_MAX_SUMS = 20_000_000
#: It is also given up if its partial points would hold more numbers than this.
_MAX_NUMBERS = 4_000_000
_TIGHTENING_PASSES = 10
_ROUNDING = 8 * np.finfo(float).eps


@dataclass(frozen=True)
class IntegerSystem:
    """The system low <= matrix n <= high, for integers n with lower <= n <= upper.

    Branch and bound is slow under an equality such as 1.37 a + 2.91 b + ... = 100, as nearly every
    branch holds real solutions and hardly any holds a whole one. Here the variables are split into
    two halves, and the halves' sums are sorted and matched (Horowitz and Sahni, 1974).
    """

    matrix: Array
    low: Array
    high: Array
    lower: Array
    upper: Array

    def hard_rows(self) -> Mask:
        """Return which rows are so narrow that rounding a real solution seldom meets them.

        A row whose coefficients all have one size, such as a plain total, is not hard.
        """
        sizes = abs(self.matrix[:, self.lower < self.upper])
        largest = sizes.max(axis=1, initial=0)
        smallest = np.where(sizes > 0, sizes, np.inf).min(axis=1, initial=np.inf)
        return (self.high - self.low < smallest / 2) & (largest > 1.001 * smallest)

    def solutions(self, most: int) -> Array | None:
        """Return every solution, or None if there are over `most` or they are too slow to list."""
        system = self
        for _ in range(_TIGHTENING_PASSES):
            before, system = system, system._tightened()
            if np.any(system.lower > system.upper):
                return np.empty((0, len(self.lower)))
            if np.array_equal(system.upper - system.lower, before.upper - before.lower):
                break
        if (hard := system.hard_rows()).any():
            return system._match_halves(hard, most)
        points = system._partial_points(np.arange(len(self.lower)), 4 * most)
        return None if points is None or len(points) > most else points

    def around(self, centre: Array, half_size: int) -> "IntegerSystem":
        """Return the part of the box near `centre` in which each half has `half_size` points.

        If there are too many variables, those that are furthest from their bounds may vary.
        """
        room = np.fmin(centre - self.lower, self.upper - centre)
        varied = np.argsort(-room, kind="stable")[: 2 * int(np.log2(half_size))]
        counts = self.upper - self.lower + 1
        widths = np.ones(len(centre))
        for half in (varied[::2], varied[1::2]):
            left = float(half_size)
            for place, d in enumerate(half[np.argsort(counts[half], kind="stable")]):
                fair_width = int(left ** (1 / (len(half) - place)) + 1e-9)
                widths[d] = min(counts[d], fair_width)
                left /= widths[d]
        lower = np.rint(centre - (widths - 1) / 2).clip(self.lower, self.upper - widths + 1)
        return replace(self, lower=lower, upper=lower + widths - 1)

    def _terms(self) -> tuple[Array, Array, Array, Array]:
        """Return the least and the greatest value of each term, and the rows' limits.

        Those are moved outwards, so that rounding loses no solution.
        """
        at_lower, at_upper = self.matrix * self.lower, self.matrix * self.upper
        least, greatest = np.fmin(at_lower, at_upper), np.fmax(at_lower, at_upper)
        pad = _ROUNDING * np.fmax(-least, greatest).sum(axis=1)
        return least, greatest, self.low - pad, self.high + pad

    def _tightened(self) -> "IntegerSystem":
        """Return the system without those values of a variable that a single row rules out."""
        least, greatest, low, high = self._terms()
        first, last = factor_range(
            self.matrix,
            (low - greatest.sum(axis=1))[:, None] + greatest,
            (high - least.sum(axis=1))[:, None] + least,
        )
        lower, upper = np.fmax(self.lower, np.ceil(first)), np.fmin(self.upper, np.floor(last))
        return replace(self, lower=lower, upper=upper)

    def _partial_points(self, variables: Indices, most: int) -> Array | None:
        """Return the values of these variables for which the others may yet meet each row."""
        least, greatest, low, high = self._terms()
        others = np.ones(len(self.lower), bool)
        points = np.empty((1, 0))
        for done, d in enumerate(variables):
            others[d] = False
            rows = np.flatnonzero(self.matrix[:, d])
            if len(points) * len(rows) > _MAX_SUMS:
                return None
            matrix, ranges = self.matrix[rows], []
            below, above = low[rows] - greatest[rows] @ others, high[rows] - least[rows] @ others
            for chunk in _chunks(points, len(rows)):
                sums = chunk @ matrix[:, variables[:done]].T
                ranges.append(factor_range(matrix[:, [d]], (below - sums).T, (above - sums).T))
            first, last = np.hstack(ranges)
            first = np.fmax(np.ceil(first), self.lower[d])
            counts = np.fmax(np.fmin(np.floor(last), self.upper[d]) - first + 1, 0)
            if counts.sum() > min(most, _MAX_NUMBERS / (done + 1)):
                return None
            parents, offsets = _unfold(counts)
            points = np.column_stack([points[parents], first[parents] + offsets])
        return points

    def _match_halves(self, hard: Mask, most: int) -> Array | None:
        left, right = self._halves()
        lefts = self._partial_points(left, _MAX_NUMBERS)
        rights = None if lefts is None else self._partial_points(right, _MAX_NUMBERS)
        if lefts is None or rights is None:
            return None
        # A solution meets any mix of the hard rows. With odd weights, little else does.
        low, high = self._terms()[2:]
        odd_numbers = 1 + np.sin(1 + np.arange(np.count_nonzero(hard))) / 2
        weights = odd_numbers / abs(self.matrix[hard]).max(axis=1)
        mix = weights @ self.matrix[hard]
        left_sums, right_sums = lefts @ mix[left], rights @ mix[right]
        order = np.argsort(left_sums, kind="stable")
        starts = left_sums[order].searchsorted(weights @ low[hard] - right_sums, "left")
        counts = left_sums[order].searchsorted(weights @ high[hard] - right_sums, "right") - starts
        if counts.sum() > min(most, _MAX_NUMBERS / len(mix), _MAX_SUMS / len(hard)):
            return None
        parents, offsets = _unfold(counts)
        points = np.empty((len(parents), len(mix)))
        points[:, left], points[:, right] = lefts[order[starts[parents] + offsets]], rights[parents]
        chunks = _chunks(points, len(hard))
        return np.vstack([c[~excess(c @ self.matrix.T, low, high).any(axis=1)] for c in chunks])

    def _halves(self) -> tuple[Indices, Indices]:
        """Split the variables so that the halves have about as many points."""
        logs = np.log(self.upper - self.lower + 1)
        sides = np.zeros(len(logs))
        for d in np.argsort(-logs, kind="stable"):
            sides[d] = -1 if sides @ logs > 0 else 1
        return np.flatnonzero(sides < 0), np.flatnonzero(sides > 0)


def _chunks(points: Array, rows: int) -> list[Array]:
    return np.array_split(points, len(points) * rows // _CHUNK + 1)


def _unfold(counts: Array | Indices) -> tuple[Indices, Indices]:
    """Return every pair of an index i and an offset below counts[i]."""
    parents = np.arange(len(counts)).repeat(counts.astype(np.intp))
    return parents, np.arange(len(parents)) - parents.searchsorted(parents)


def has_many_rows(rows: int, variables: int) -> bool:
    """Return whether it pays to solve with a few of the rows, and to add those that break."""
    return rows > max(_MANY_ROWS, _MANY_ROWS_PER_VARIABLE * variables)


def most_broken(violations: Array, tolerance: float, count: int) -> Indices:
    """Return the indices of the `count` largest violations, of those beyond the tolerance."""
    broken = np.flatnonzero(violations > tolerance)
    if len(broken) <= count:
        return broken
    return broken[np.argpartition(-violations[broken], count)[:count]]


class MILPAnswer(NamedTuple):
    #: The best point found, if any.
    x: Array | None
    #: Whether it is proved that there is no feasible point.
    is_infeasible: bool


@dataclass(frozen=True)
class MILP:
    """Minimise cost x, for low <= rows x <= high and lower <= x <= upper.

    HiGHS is called through `highspy`. The copy inside SciPy 1.17 prints a debugging line to
    standard output whatever its options, and hiding that would hide other threads' output too.
    """

    cost: Array
    rows: csr_array
    low: Array
    high: Array
    lower: Array
    upper: Array
    integer: Mask

    def with_soft_rows(
        self, rows: csr_array, low: Array, high: Array, slacks: csr_array, cost: Array
    ) -> "MILP":
        """Return it with more rows, which may be missed by `slacks` times some new variables.

        Those are real and at least 0, and have this cost.
        """
        unlimited, more = np.full(len(low), np.inf), (0, len(cost))
        return MILP(
            cost=np.append(self.cost, cost),
            rows=block_array([[self.rows, None], [rows, -slacks], [-rows, -slacks]], format="csr"),
            low=np.concatenate([self.low, -unlimited, -unlimited]),
            high=np.concatenate([self.high, high, -low]),
            lower=np.pad(self.lower, more),
            upper=np.pad(self.upper, more, constant_values=np.inf),
            integer=np.pad(self.integer, more),
        )

    def solve(self) -> MILPAnswer:
        count, dim = self.rows.shape
        used = np.full(count, not has_many_rows(count, dim))
        while True:
            answer = self._solve_with(np.flatnonzero(used), seconds_left())
            if answer.x is None:
                return answer
            violations = np.where(used, 0, excess(self.rows @ answer.x, self.low, self.high))
            added = most_broken(violations, _TOLERANCE, 4 * dim)
            if not len(added):
                return answer
            used[added] = True

    def _solve_with(self, used: Indices, seconds: float) -> MILPAnswer:
        if seconds <= 0:
            return MILPAnswer(None, False)
        import highspy  # Few runs need it, and it would slow every start.

        solver = highspy.Highs()
        solver.setOptionValue("output_flag", False)
        solver.setOptionValue("mip_max_nodes", _MAX_NODES)
        solver.setOptionValue("time_limit", seconds)
        solver.setOptionValue("small_matrix_value", _SMALLEST_COEFFICIENT)
        rows = self.rows[used]
        shape = len(self.cost), len(used), rows.nnz, highspy.MatrixFormat.kRowwise.value
        objective = highspy.ObjSense.kMinimize.value, 0.0, self.cost
        limits = self.lower, self.upper, self.low[used], self.high[used]
        entries = rows.indptr, rows.indices, rows.data
        status = solver.passModel(*shape, *objective, *limits, *entries, self.integer)
        if status == highspy.HighsStatus.kError:
            return MILPAnswer(None, False)
        solver.run()
        if solver.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible:
            return MILPAnswer(np.array(solver.getSolution().col_value), False)
        return MILPAnswer(None, solver.getModelStatus() == highspy.HighsModelStatus.kInfeasible)
