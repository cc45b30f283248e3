"""How closely an equality has to hold, whatever its units and the size of the box."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gravitate._base.types import Array, Mask
from gravitate._constraints.differences import central_differences
from gravitate._space.space import Space

#: An equality holds within this share of its size.
EQUALITY_TOLERANCE = 1e-8
#: It also holds within this share of its terms, which is what rounding may leave of their sum.
ROUNDING = 4 * float(np.finfo(float).eps)
#: It is missed by at most this share of a small right-hand side, or of terms on a log scale.
SMALL_SHARE = 1e-6

_SAMPLE_SIZE = 8
#: In a range wider than this, values at random points may be far larger than those near an answer.
_WIDE = 20.0
#: Values near 0 set the tolerance if they are less than this share of the size found otherwise.
_MUCH_SMALLER = 0.01
#: A right-hand side counts only up to this many times the function's distance from it.
_MAX_OFFSET = 100.0
#: Nor may it hide this share of a step of 1, or of all that a variable of a linear equality can do.
_VISIBLE_SHARE = 1e-4
#: A number below this share of the function's values may be only the rounding of 0.
_NOISE = 1e-14


class EqualityScales(NamedTuple):
    """What a sample of the box shows of each component of a constraint."""

    #: The right-hand side, or if that is less, 1 or the usual residual.
    unit: Array
    #: How far the equality may be missed, unless its terms say otherwise. 0 for an inequality.
    tolerance: Array
    #: The largest residual in the sample.
    usual: Array
    #: Whether the right-hand side is so small that it sets the tolerance.
    is_small: Mask
    #: Whether the tolerance shrinks with the terms at the point, as they are on a log scale.
    follows_terms: Mask


def measure_scales(
    function: Callable[[Array], Array],
    low: Array,
    high: Array,
    least_effects: Array | None,
    space: Space,
) -> EqualityScales:
    """Sample the box, so that an equality in tiny units is not met everywhere.

    `least_effects` has for each component the least that one variable can change it by. It is None
    if the function is not linear.
    """
    is_equality, is_linear = low == high, least_effects is not None
    goal = np.where(is_equality, low, 0)
    rows = _sample(space.low, space.high, space)
    values = function(rows)
    usual = _largest(values - goal)
    size = np.where(usual > 0, np.fmin(usual, 1), 1)
    unit = np.fmax(abs(goal), size)

    is_wide = space.high - space.low > _WIDE
    if is_wide.any():
        origin = np.clip(0, space.low, space.high)
        near_low = np.where(is_wide, np.fmax(origin - 1, space.low), space.low)
        near_high = np.where(is_wide, np.fmin(origin + 1, space.high), space.high)
        near = _largest(function(_sample(near_low, near_high, space)) - goal)
        size = np.where((near > 0) & (near < _MUCH_SMALLER * size), near, size)

    is_whole = bool(space.grid.all())
    if least_effects is None:
        least_effects = (
            _least_steps(function, rows, values, space) if is_whole else np.array(np.inf)
        )

    # In a box far from 0, a share of the right-hand side could be more than the function varies.
    counted = np.fmin(abs(goal), _MAX_OFFSET * np.where(usual > 0, usual, np.inf))
    counted = np.fmin(counted, _VISIBLE_SHARE * least_effects / EQUALITY_TOLERANCE)
    tolerance = EQUALITY_TOLERANCE * np.fmax(counted, size)
    if is_whole:
        tolerance = np.fmin(tolerance, np.fmax(_VISIBLE_SHARE * least_effects, _NOISE * size))

    # A product or a probability keeps its digits however small it is. A difference does not.
    is_on_log = _depends_on_logs(function, rows[0], values[0], space)
    may_cancel = (is_linear & ~is_on_log) | (np.sign(goal) * np.sign(values) < 0).any(axis=0)
    is_zero = (goal == 0) | (may_cancel & (abs(goal) < _NOISE * size))
    is_small = ~is_zero & (SMALL_SHARE * abs(goal) < np.fmin(tolerance, EQUALITY_TOLERANCE))
    tolerance = np.fmax(
        np.where(is_small, SMALL_SHARE * abs(goal), tolerance), ROUNDING * abs(goal)
    )
    follows_terms = is_equality & is_zero & is_on_log
    return EqualityScales(unit, np.where(is_equality, tolerance, 0), usual, is_small, follows_terms)


def variable_sizes(rows: Array, space: Space) -> Array:
    """Return the size on which each variable's rounding depends. Near 0, its range sets that."""
    sizes: Array = np.fmax(abs(rows), np.fmin(space.ends[1] - space.ends[0], 1) * ~space.log)
    return sizes


def _sample(low: Array, high: Array, space: Space) -> Array:
    rows = np.random.default_rng(0).uniform(low, high, (_SAMPLE_SIZE, len(low)))
    rows[:, space.discrete] = np.rint(rows[:, space.discrete])
    return rows


def _largest(residuals: Array) -> Array:
    largest: Array = np.nan_to_num(abs(residuals), posinf=0).max(axis=0)
    return largest


def _least_steps(
    function: Callable[[Array], Array], rows: Array, values: Array, space: Space
) -> Array:
    """Return the least change from a step of 1 in a variable. For whole values it is at most 1."""
    varied = space.free[~space.unordered]
    changes = abs(central_differences(function, rows[0], varied, np.ones(len(varied)), space))
    least = np.where(changes > 0, changes, np.inf).min(axis=1, initial=np.inf)
    is_whole = (values == np.rint(values)).all(axis=0)
    return np.asarray(np.where(is_whole, np.fmin(least, 1), least))


def _depends_on_logs(
    function: Callable[[Array], Array], row: Array, values: Array, space: Space
) -> Mask:
    """Return which values change when the variables on a log scale move towards their low ends."""
    if not (log := space.log & ~space.discrete).any():
        return np.zeros(len(values), bool)
    shares = np.random.default_rng(0).uniform(0.1, 0.9, len(row))
    moved = np.where(log, space.low + shares * (row - space.low), row)
    differs: Mask = function(moved[None])[0] != values
    return differs
