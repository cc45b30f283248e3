"""What the linear constraints show at once: all their solutions, or that there is none."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from gravitate._base.types import Array, Mask
from gravitate._constraints.constraint import ROUNDING, Constraint, violations
from gravitate._constraints.integers import MILP, IntegerSystem, has_many_rows
from gravitate._space.space import MAX_LISTED, Space

#: A system with more entries than this, zeros included, is too large to list.
_MAX_ENTRIES = 1_000_000
_SCALING_PASSES = 30
#: HiGHS is not trusted with a coefficient that is less than this share of the largest in its row.
_NEGLIGIBLE = 1e-7
#: Nor is it trusted with a whole number that can be larger than this.
_LARGEST_WHOLE = 1e7
#: Each row is widened by this much after scaling, so that a close call goes to "feasible".
_BENEFIT_OF_DOUBT = 1e-9


def list_points(linear: list[Constraint], space: Space) -> Array | None:
    """Return every row of a finite space that meets these constraints, if there are few."""
    if not linear or space.conditions.exist or not 1 < space.size < np.inf:
        return None
    matrix, low, high = _stack(linear)
    if np.prod(matrix.shape) > _MAX_ENTRIES:
        return None
    rows = IntegerSystem(matrix.toarray(), low, high, *space.ends).solutions(MAX_LISTED)
    if rows is None:
        return None
    rows = rows[violations(linear, rows)[0] == 0] + 0.0  # Adding 0 turns -0 into 0.
    # In the order in which they were found, neighbours in the list would be much alike.
    return np.random.default_rng(0).permutation(rows)


def least_violating(linear: list[Constraint], space: Space, listed: Array | None) -> Array | None:
    """Return a row of least violation if it is proved that none is feasible."""
    # The point of the box that is nearest to 0. Unlike a corner, it does not depend on the width.
    origin = np.clip(0, *space.ends)
    if (listed is not None and len(listed)) or not violations(linear, origin[None])[0][0]:
        return None
    problem, units, row_sizes = _scaled(*_stack(linear), origin, space)
    if listed is None and not problem.solve().is_infeasible:
        return None
    x = _with_slacks(problem, row_sizes).solve().x
    row = origin if x is None else origin + x[: len(origin)] * units
    row = np.where(space.discrete, np.rint(row), row).clip(*space.ends)
    return row if violations(linear, row[None])[0][0] else None


def even_units(matrix: csr_array, limits: Array, reach: Array, is_kept: Mask | bool) -> Array:
    """Return units in which the terms of each row, and its limit, have about one size.

    This is geometric scaling. A variable that `is_kept` has the unit 1, and none exceeds its reach.
    """
    entries, (count, dim) = matrix.tocoo(), matrix.shape
    logs = np.log(abs(entries.data))
    has_limit = (limits > 0) & (limits < np.inf)
    log_limits = np.log(np.where(has_limit, limits, 1))
    in_row = np.fmax(np.bincount(entries.row, minlength=count) + has_limit, 1)
    in_column = np.fmax(np.bincount(entries.col, minlength=dim), 1)
    wanted = np.zeros(dim)
    for _ in range(_SCALING_PASSES):
        log_units = np.where(is_kept, 0, np.fmin(wanted, np.log(np.where(reach, reach, 1))))
        terms = logs + log_units[entries.col]
        log_sizes = (np.bincount(entries.row, terms, count) + log_limits) / in_row
        wanted = np.bincount(entries.col, log_sizes[entries.row] - logs, dim) / in_column
    return np.exp(log_units)


def _stack(linear: list[Constraint]) -> tuple[csr_array, Array, Array]:
    """Return one matrix for all, and its limits, which include the equalities' tolerances."""
    return (
        vstack([csr_array(each.coefficients) for each in linear], format="csr"),
        np.concatenate([each.low - each.tolerance for each in linear]),
        np.concatenate([each.high + each.tolerance for each in linear]),
    )


def _scaled(
    matrix: csr_array, low: Array, high: Array, origin: Array, space: Space
) -> tuple[MILP, Array, Array]:
    """Return a problem that is feasible if the system is, and its variables' and rows' units.

    HiGHS's tolerances are absolute, so its numbers are brought near to 1. What it cannot be trusted
    with is relaxed, so that its "infeasible" is true of the system too.
    """
    at_origin, rounding = matrix @ origin, ROUNDING * (abs(matrix) @ abs(origin))
    low, high = low - at_origin - rounding, high - at_origin + rounding
    reach = abs(space.ends - origin).max(axis=0)
    integer = space.discrete & (reach <= _LARGEST_WHOLE)

    entries = csr_array(matrix * (reach > 0))
    entries.eliminate_zeros()
    units = even_units(entries, np.fmin(abs(low), abs(high)), reach, integer)
    entries, ends = (entries * units).tocoo(), (space.ends - origin) / units
    row_sizes = abs(entries).max(axis=1).toarray().ravel()
    gaps = abs(np.clip(0, low, high))
    row_sizes = np.where(row_sizes, row_sizes, np.where(gaps, gaps, 1))
    entries.data /= row_sizes[entries.row]
    low, high = low / row_sizes - _BENEFIT_OF_DOUBT, high / row_sizes + _BENEFIT_OF_DOUBT

    # A negligible term is left out, and its row is widened by all that the term could add.
    small = abs(entries.data) < _NEGLIGIBLE
    at_ends = entries.data[small] * ends[:, entries.col[small]]
    np.subtract.at(low, entries.row[small], at_ends.max(axis=0))
    np.subtract.at(high, entries.row[small], at_ends.min(axis=0))
    entries.data[small] = 0
    lower, upper = ends
    problem = MILP(np.zeros(len(origin)), entries.tocsr(), low, high, lower, upper, integer)
    return problem, units, row_sizes


def _with_slacks(problem: MILP, row_sizes: Array) -> MILP:
    """Return the problem of the least total violation, or with many rows of the least largest."""
    count, dim = problem.rows.shape
    weights = np.fmax(row_sizes / row_sizes.max(), 1e-6)
    if has_many_rows(count, dim):
        slacks, cost = csr_array(1 / weights[:, None]), np.ones(1)
    else:
        slacks, cost = eye_array(count), weights
    box = replace(problem, rows=problem.rows[:0], low=np.empty(0), high=np.empty(0))
    return box.with_soft_rows(problem.rows, problem.low, problem.high, slacks, cost)
