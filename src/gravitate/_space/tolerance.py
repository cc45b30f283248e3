"""How closely an equality has to hold, whatever its units and the size of the box."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gravitate._base.types import Array
from gravitate._space.space import Space

#: An equality holds within this share of its size.
EQUALITY_TOLERANCE = 1e-8
#: It also holds within this share of its terms, which is what rounding may leave of their sum.
ROUNDING = 4 * float(np.finfo(float).eps)

_SAMPLE_SIZE = 8
#: In a range wider than this, values at random points may be far larger than those near an answer.
_WIDE = 20.0
#: Values near 0 set the tolerance if they are less than this share of the size found otherwise.
_MUCH_SMALLER = 0.01
#: A right-hand side counts only up to this many times the function's distance from it.
_MAX_OFFSET = 100.0
#: Nor may it hide this share of all that one variable of a linear equality can do.
_VISIBLE_SHARE = 1e-4


class EqualityScales(NamedTuple):
    """What a sample of the box shows of each component of a constraint."""

    #: The right-hand side, or if that is less, 1 or the usual residual.
    unit: Array
    #: How far the equality may be missed anywhere. It is 0 for an inequality.
    tolerance: Array
    #: The largest residual in the sample.
    usual: Array


def measure_scales(
    function: Callable[[Array], Array],
    low: Array,
    high: Array,
    least_effects: Array | float,
    space: Space,
) -> EqualityScales:
    """Sample the box, so that an equality in tiny units is not met everywhere.

    `least_effects` has for each component the least that one variable can change it by.
    """
    goal = np.where(low == high, low, 0)
    usual = _largest_residuals(function, goal, space.low, space.high, space)
    size = np.where(usual > 0, np.fmin(usual, 1), 1)
    unit = np.fmax(abs(goal), size)

    is_wide = space.high - space.low > _WIDE
    if is_wide.any():
        origin = np.clip(0, space.low, space.high)
        near_low = np.where(is_wide, np.fmax(origin - 1, space.low), space.low)
        near_high = np.where(is_wide, np.fmin(origin + 1, space.high), space.high)
        near = _largest_residuals(function, goal, near_low, near_high, space)
        size = np.where((near > 0) & (near < _MUCH_SMALLER * size), near, size)

    # In a box far from 0, a share of the right-hand side could be more than the function varies.
    counted = np.fmin(abs(goal), _MAX_OFFSET * np.where(usual > 0, usual, np.inf))
    counted = np.fmin(counted, _VISIBLE_SHARE * least_effects / EQUALITY_TOLERANCE)
    tolerance = np.fmax(EQUALITY_TOLERANCE * np.fmax(counted, size), ROUNDING * abs(goal))
    return EqualityScales(unit, np.where(low == high, tolerance, 0), usual)


def variable_sizes(rows: Array, space: Space) -> Array:
    """Return the size on which each variable's rounding depends. Near 0, its range sets that."""
    sizes: Array = np.fmax(abs(rows), np.fmin(space.ends[1] - space.ends[0], 1) * ~space.log)
    return sizes


def _largest_residuals(
    function: Callable[[Array], Array], goal: Array, low: Array, high: Array, space: Space
) -> Array:
    rows = np.random.default_rng(0).uniform(low, high, (_SAMPLE_SIZE, len(low)))
    rows[:, space.discrete] = np.rint(rows[:, space.discrete])
    largest: Array = np.nan_to_num(abs(function(rows) - goal), posinf=0).max(axis=0)
    return largest
