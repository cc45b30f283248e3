"""Solve mixed-integer linear programs. This is the one place that calls HiGHS.

It is called through `highspy`. The copy inside SciPy 1.17 prints a debugging line to standard
output whatever its options, and that cannot be hidden without hiding other threads' output too.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from gravitate._base.types import Array, Indices, Mask
from gravitate._numerics.deadline import TimeLeft as TimeLeft
from gravitate._numerics.deadline import no_time_limit as no_time_limit
from gravitate._numerics.deadline import seconds_left
from gravitate._numerics.ranges import excess

#: A limit on nodes and not on time, so that a seed repeats.
_MAX_NODES = 500
#: HiGHS takes a coefficient up to this size for 0. It allows no smaller setting.
SMALLEST_COEFFICIENT = 1e-12
#: How far HiGHS lets a row of a MILP be missed.
_TOLERANCE = 1e-6
#: If there are many rows for each variable, few of them bind. They are then added as they break.
_MANY_ROWS = 500
_MANY_ROWS_PER_VARIABLE = 10


def has_many_rows(rows: int, variables: int) -> bool:
    """Return whether it pays to solve with a few of the rows, and to add those that break."""
    return rows > max(_MANY_ROWS, _MANY_ROWS_PER_VARIABLE * variables)


def most_broken(violations: Array, tolerance: float, count: int) -> Indices:
    """Return the indices of the `count` largest violations, of those beyond the tolerance."""
    broken = np.flatnonzero(violations > tolerance)
    if len(broken) <= count:
        return broken
    return broken[np.argpartition(-violations[broken], count)[:count]]


class Outcome(NamedTuple):
    #: The best point found, if any.
    x: Array | None
    #: Whether it is proved that there is no feasible point.
    is_infeasible: bool


@dataclass(frozen=True)
class MILP:
    """Minimise cost x, for low <= rows x <= high and lower <= x <= upper."""

    cost: Array
    rows: csr_array
    low: Array
    high: Array
    lower: Array
    upper: Array
    integer: Mask

    def solve(self) -> Outcome:
        count, dim = self.rows.shape
        used = np.full(count, not has_many_rows(count, dim))
        while True:
            outcome = self._solve_with(np.flatnonzero(used), seconds_left())
            if outcome.x is None:
                return outcome
            violations = np.where(used, 0, excess(self.rows @ outcome.x, self.low, self.high))
            added = most_broken(violations, _TOLERANCE, 4 * dim)
            if not len(added):
                return outcome
            used[added] = True

    def _solve_with(self, used: Indices, seconds: float) -> Outcome:
        if seconds <= 0:
            return Outcome(None, False)
        import highspy  # Few runs need it, and it would slow every start.

        rows = self.rows[used]
        model = highspy.HighsLp()
        model.num_row_, model.num_col_ = rows.shape
        model.col_cost_ = self.cost
        model.col_lower_, model.col_upper_ = self.lower, self.upper
        model.row_lower_, model.row_upper_ = self.low[used], self.high[used]
        model.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
        model.a_matrix_.start_ = rows.indptr
        model.a_matrix_.index_ = rows.indices
        model.a_matrix_.value_ = rows.data
        kinds = highspy.HighsVarType
        model.integrality_ = [kinds.kInteger if i else kinds.kContinuous for i in self.integer]

        solver = highspy.Highs()
        solver.setOptionValue("output_flag", False)
        solver.setOptionValue("mip_max_nodes", _MAX_NODES)
        solver.setOptionValue("time_limit", seconds)
        solver.setOptionValue("small_matrix_value", SMALLEST_COEFFICIENT)
        if solver.passModel(model) == highspy.HighsStatus.kError:
            return Outcome(None, False)
        solver.run()
        if solver.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible:
            return Outcome(np.array(solver.getSolution().col_value), False)
        return Outcome(None, solver.getModelStatus() == highspy.HighsModelStatus.kInfeasible)
