"""Keep points that break `constraints` from the function."""

from dataclasses import replace

import numpy as np

from gravitate._base.types import Array
from gravitate._constraints.feasibility import Constraint, violations
from gravitate._constraints.projection import Projection
from gravitate._constraints.repair import Repair
from gravitate._constraints.tolerance import EQUALITY_TOLERANCE
from gravitate._numerics.milp import TimeLeft
from gravitate._space.space import Space

#: `Repair`'s differences may fail in a range wider than this, or this many widths away from 0.
_EXTREME = 1e5


class Screen:
    """Moves points onto the equalities, and if `exact` into all the linear constraints first."""

    def __init__(
        self,
        constraints: list[Constraint],
        space: Space,
        exact: bool,
        time_left: TimeLeft,
        listed: Array | None,
    ) -> None:
        self._constraints, self._space, self._exact = constraints, space, exact
        self._time_left = time_left
        self._timed = [each.until(time_left) for each in constraints]
        self._linear = [each for each in constraints if each.is_linear]
        self._equalities = [each for each in self._timed if np.any(each.low == each.high)]
        self._is_fine = any(np.any(each.is_small | each.follows_terms) for each in constraints)
        self._repair = Repair(constraints, space, time_left)
        self._into_linear = Projection(self._linear, space, time_left, listed)
        without_jac = [replace(each, jac=None) for each in self._equalities]
        self._onto_equalities = Projection(without_jac, space, time_left)

    def __call__(self, rows: Array, move: bool = True) -> tuple[Array, Array, Array]:
        """Return the moved rows, and each one's total and largest violation."""
        if not self._constraints:
            return rows, np.zeros(len(rows)), np.zeros(len(rows))
        if not move:
            return rows, *violations(self._constraints, rows)
        if not self._exact:
            rows = self._repaired(rows)
            return rows, *violations(self._timed, rows)
        rows = rows.copy()
        if self._linear:
            for index in np.flatnonzero(violations(self._linear, rows)[0]):
                rows[index] = self._into_linear.approach_row(rows[index])[0]
        total, peak = violations(self._timed, rows)
        if self._repair.applies and (broken := total > 0).any():
            repaired = self._repaired(rows[broken])
            if self._time_left() > 0:  # Otherwise they could not be checked.
                rows[broken] = repaired
                total[broken], peak[broken] = violations(self._timed, repaired)
        return rows, total, peak

    def _repaired(self, rows: Array) -> Array:
        """Return the rows after `Repair`, or where the scales defeat that, after a projection."""
        rows = self._repair(rows)
        is_extreme = self._has_extreme_range()
        if self._repair.applies and (is_extreme or self._is_fine) and self._time_left() > 0:
            total, peak = violations(self._equalities, rows)
            broken = total > 0
            if not (is_extreme and broken.mean() > 0.5):
                # `Repair` may stop short of a tolerance that is far below the usual one.
                broken &= self._is_fine & (peak <= EQUALITY_TOLERANCE)
            for index in np.flatnonzero(broken):
                rows[index] = self._onto_equalities.approach_row(rows[index])[0]
        return rows

    def _has_extreme_range(self) -> bool:
        space = self._space
        low, high = space.low[space.free], space.high[space.free]
        return bool(np.any((high - low > _EXTREME) | (abs(low) > _EXTREME * (high - low))))
