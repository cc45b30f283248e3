"""The window in which `auto` starts if the constraints leave only a speck of a wide box."""

import numpy as np

from gravitate._base.types import Array
from gravitate._constraints.feasibility import Constraint
from gravitate._constraints.projection import Projection
from gravitate._numerics.milp import TimeLeft
from gravitate._space.space import Space
from gravitate._space.window import Window

#: A range is vast if it is this many times the spread of the feasible points, and this wide.
_VAST = 1e4
_SAMPLE_SIZE = 8
#: The window reaches this many spreads beyond the feasible points that were found.
_REACH = 3
#: A smaller spread, or share of the variable's size, means that the points met in one corner.
_LEAST_SPREAD = 1e-3
_LEAST_SPREAD_SHARE = 1e-9


def feasible_window(
    constraints: list[Constraint], space: Space, listed: Array | None, time_left: TimeLeft
) -> Window | None:
    """Return a window around the feasible points, or None if they are spread over the box.

    The steps of `auto` are shares of its box, so they would all be too long for such a region.
    Like any window, this one grows if the best point reaches its edge.
    """
    if listed is not None:  # A window would only hide some of the few feasible points.
        return None
    if space.first_window is not None:
        return space.first_window
    widths = space.high - space.low
    vast = (widths > _VAST) & ~space.log & ~space.conditions.applies_to
    if not vast.any():
        return None
    projection = Projection(constraints, space, time_left)
    shares = np.random.default_rng(0).random((_SAMPLE_SIZE, len(space.free)))
    found, failures = list(space.x0), 0
    for start in space.decode(shares):
        row, is_feasible = projection.approach_row(start)
        if is_feasible:
            found.append(row)
            vast &= _VAST * np.ptp(found, axis=0) < widths
        failures += not is_feasible
        if not vast.any() or failures > _SAMPLE_SIZE // 2:
            return None
    least, most = np.min(found, axis=0), np.max(found, axis=0)
    spreads = most - least
    is_measured = vast & (spreads > np.fmax(_LEAST_SPREAD, _LEAST_SPREAD_SHARE * abs(most)))
    if not is_measured.any():
        return None
    # A few points may all lie on one bound of a variable, so the others' spread stands in for it.
    reach = _REACH * np.where(is_measured, spreads, spreads[is_measured].max())
    reach = np.where(space.discrete, np.ceil(reach), reach)
    low = np.where(vast, np.fmax(least - reach, space.low), space.low)
    high = np.where(vast, np.fmin(most + reach, space.high), space.high)
    # With the horizon at the bounds, the run never goes back to searching the whole box.
    return Window(low, high, horizon=abs(space.ends).max(axis=0))
