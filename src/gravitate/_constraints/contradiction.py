"""Find out at once if the linear constraints cannot all hold."""

from dataclasses import replace

import numpy as np
from scipy.sparse import block_array, csr_array, eye_array

from gravitate._base.types import Array, Mask
from gravitate._constraints.feasibility import Constraint, violations
from gravitate._constraints.linear_system import LinearSystem, stack
from gravitate._constraints.tolerance import ROUNDING
from gravitate._numerics.milp import MILP, TimeLeft, has_many_rows, no_time_limit
from gravitate._space.space import Space

_SCALING_PASSES = 30
#: HiGHS is not trusted with a coefficient that is less than this share of the largest in its row.
_NEGLIGIBLE = 1e-7
#: Nor is it trusted with a whole number that can be larger than this.
_LARGEST_WHOLE = 1e7
#: Each row is widened by this much after scaling, so that a close call goes to "feasible".
_BENEFIT_OF_DOUBT = 1e-9


def least_violating(
    constraints: list[Constraint],
    space: Space,
    listed: Array | None = None,
    time_left: TimeLeft = no_time_limit,
) -> Array | None:
    """Return a row of least violation if it is proved that none is feasible.

    `listed` holds all the rows that meet the linear constraints, if those are known.
    """
    linear = [each for each in constraints if each.is_linear]
    if not linear or (listed is not None and len(listed)):
        return None
    # The point of the box that is nearest to 0. Unlike a corner, it does not depend on the width.
    origin = np.clip(0, *space.ends)
    if not violations(linear, origin[None])[0][0]:
        return None
    problem, units, row_sizes = _scaled(stack(linear), origin, space)
    if listed is None and not problem.solve().is_infeasible:
        return None
    x = _with_slacks(problem, row_sizes).solve().x
    row = origin if x is None else origin + x[: len(origin)] * units
    row = np.where(space.discrete, np.rint(row), row).clip(*space.ends)
    return row if violations(linear, row[None])[0][0] else None


def _scaled(system: LinearSystem, origin: Array, space: Space) -> tuple[MILP, Array, Array]:
    """Return a problem that is feasible if the system is, and its variables' and rows' units.

    HiGHS's tolerances are absolute, so its numbers are brought near to 1. What it cannot be trusted
    with is relaxed, so that its "infeasible" is true of the system too.
    """
    at_origin = system.matrix @ origin
    rounding = ROUNDING * (abs(system.matrix) @ abs(origin))
    low, high = system.low - at_origin - rounding, system.high - at_origin + rounding
    lower, upper = space.ends - origin
    reach = np.fmax(-lower, upper)
    integer = space.discrete & (reach <= _LARGEST_WHOLE)

    entries = (system.matrix * (reach > 0)).tocsr()
    entries.eliminate_zeros()
    units = _variable_units(entries, low, high, reach, integer)
    entries = (entries * units).tocoo()
    lower, upper = lower / units, upper / units
    row_sizes = np.zeros(len(low))
    np.maximum.at(row_sizes, entries.row, abs(entries.data))
    gaps = abs(np.clip(0, low, high))
    row_sizes = np.where(row_sizes > 0, row_sizes, np.where(gaps > 0, gaps, 1))
    data = entries.data / row_sizes[entries.row]
    low, high = low / row_sizes - _BENEFIT_OF_DOUBT, high / row_sizes + _BENEFIT_OF_DOUBT

    # A negligible term is left out, and its row is widened by all that the term could add.
    small = abs(data) < _NEGLIGIBLE
    at_ends = data[small] * np.array([lower, upper])[:, entries.col[small]]
    np.subtract.at(low, entries.row[small], at_ends.max(axis=0))
    np.subtract.at(high, entries.row[small], at_ends.min(axis=0))
    kept = csr_array((data[~small], (entries.row[~small], entries.col[~small])), entries.shape)
    return MILP(np.zeros(len(origin)), kept, low, high, lower, upper, integer), units, row_sizes


def _variable_units(
    matrix: csr_array, low: Array, high: Array, reach: Array, integer: Mask
) -> Array:
    """Return units in which the terms of each row, and its limit, have about one size.

    This is geometric scaling. A whole number keeps its unit, and no unit exceeds the range.
    """
    entries = matrix.tocoo()
    logs = np.log(abs(entries.data))
    limits = np.fmin(abs(low), abs(high))
    has_limit = (limits > 0) & (limits < np.inf)
    log_limits = np.log(np.where(has_limit, limits, 1))
    count, dim = matrix.shape
    in_row = np.fmax(np.bincount(entries.row, minlength=count) + has_limit, 1)
    in_column = np.fmax(np.bincount(entries.col, minlength=dim), 1)
    most = np.log(np.where(reach > 0, reach, 1))
    log_units = np.where(integer, 0, np.fmin(most, 0))
    for _ in range(_SCALING_PASSES):
        terms = logs + log_units[entries.col]
        log_sizes = (np.bincount(entries.row, terms, count) + log_limits) / in_row
        wanted = np.bincount(entries.col, log_sizes[entries.row] - logs, dim) / in_column
        log_units = np.where(integer, 0, np.fmin(wanted, most))
    units: Array = np.exp(log_units)
    return units


def _with_slacks(problem: MILP, row_sizes: Array) -> MILP:
    """Return the problem of the least total violation, or with many rows of the least largest."""
    count, dim = problem.rows.shape
    weights = np.fmax(row_sizes / row_sizes.max(), 1e-6)
    if has_many_rows(count, dim):
        slacks, cost = csr_array(1 / weights[:, None]), np.ones(1)
    else:
        slacks, cost = eye_array(count), weights
    unlimited = np.full(count, np.inf)
    return replace(
        problem,
        cost=np.append(problem.cost, cost),
        rows=block_array([[problem.rows, slacks], [problem.rows, -slacks]], format="csr"),
        low=np.append(problem.low, -unlimited),
        high=np.append(unlimited, problem.high),
        lower=np.append(problem.lower, np.zeros(len(cost))),
        upper=np.append(problem.upper, np.full(len(cost), np.inf)),
        integer=np.append(problem.integer, np.zeros(len(cost), bool)),
    )
