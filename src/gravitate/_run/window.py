"""When the window on an open or vast space moves, and when the function has no minimum."""

import numpy as np

from gravitate._base.types import Array, Mask
from gravitate._numerics.scores import FAILED, LARGE
from gravitate._run.state import Accounts
from gravitate._space.space import Space
from gravitate._space.window import Window, are_vast, first_window

#: The window moves when the best point is this near an edge, as a share of it for all variables
#: together: a random point seldom is.
_TOUCHING = 0.01
#: It then widens for each variable that is this near.
_NEAR = 0.1
#: A window that has shown a single value after this many points a variable lies on a plateau.
_FLAT_AFTER = 20
#: If the first values differ by less than this share, x0's size is not the function's scale.
_LEVEL = 0.03
#: After this many known points in a row, a window on whole numbers has little left.
_USED_UP = 300
#: A value this many times the first one's size, or 1, has run away.
_ENDLESS_FALL = 1e30
#: Other sizes are tried after this many evaluations a variable with no gain, at as many points.
_PROBES = 10


def next_window(
    window: Window, accounts: Accounts, scores: Array, space: Space, budget: int, is_done: bool
) -> Window | None:
    """Return the window to move to after a batch with these scores, if any.

    `is_done` says that the search has converged in this one.
    """
    row, spent = accounts.best.row, accounts.spent
    if row is None:
        return None
    window.level = float(scores[0]) if window.level is None else window.level
    window.is_flat = window.is_flat and bool(np.all((scores == window.level) | (scores >= FAILED)))
    soft = is_narrower(window, space)
    which, small = None, soft & window.is_ordinary(space.ends)
    is_sample = accounts.nit == 1 and len(scores) > 1
    if is_sample and small.any() and np.ptp(scores) < _LEVEL * abs(window.level):
        return _opened(window, small, space)
    if window.edges(row, space.ends, space.log, _TOUCHING / len(row)).any():
        which = window.edges(row, space.ends, space.log, _NEAR)
    elif accounts.repeats_in_a_row > _USED_UP or (
        window.is_flat and spent - window.since > _FLAT_AFTER * (len(row) + 1)
    ):
        which = soft & (np.fmax(-window.low, window.high) < window.horizon)
    if which is not None and which.any():
        moved = window.widened(row, which, space.ends, space.log, space.discrete)
        changed = np.any(moved.low != window.low) or np.any(moved.high != window.high)
        return moved if changed else None
    hidden = hides_bounds(window, space)
    if hidden.any() and (is_done or (spent >= budget / 2 and accounts.gained_at < 0.8 * spent)):
        return _opened(window, hidden, space)
    return None


def may_hide_small_values(space: Space) -> Mask:
    """Return which ranges are so wide that no sample of them would have an everyday size."""
    return are_specks(np.clip(0, *space.ends), space) & ~space.conditions.applies_to


def are_specks(row: Array, space: Space) -> Mask:
    return are_vast(np.fmax(abs(row), 1), space.ends, space.log, space.discrete)


def is_time_to_probe(accounts: Accounts, dim: int) -> bool:
    """Probes come at growing intervals, and sooner if the search has stalled."""
    since, idle = accounts.nfev - accounts.probed_at, accounts.nfev - accounts.gained_at
    least = _PROBES * (dim + 1)
    return since >= max(least, accounts.nfev / 4) and (idle >= least or since >= 5 * least)


def are_in_doubt(row: Array, level_rows: Array, space: Space) -> Mask:
    """Return which variables are specks of their ranges at the best point, or have no effect there.

    For the others the range is evidently of the right size, so their units do not matter.
    """
    spread = abs(level_rows / 2 - row / 2).max(axis=0, initial=0)
    is_idle = spread > _TOUCHING * np.ptp(space.ends, axis=0)
    return is_idle | are_specks(row, space)


def narrowed(row: Array, space: Space) -> Window | None:
    """Return a window round the best point, if its values are specks of their ranges."""
    exempt = space.conditions.applies_to | (row == space.ends).any(axis=0)
    box = np.array([space.low, space.high])
    return first_window(row[None], box, space.log, space.discrete, exempt, least_size=1)


def of_other_sizes(row: Array, which: Mask, space: Space, rng: np.random.Generator) -> Array:
    """Return rows in which some of these variables are of any size, and most often a small one."""
    (low, high), shape = space.ends, (_PROBES * (which.sum() + 1), len(row))
    decades = np.log10(np.fmax(high - low, 1)) * rng.random(shape) ** 2 - 2
    ways = np.where(low >= 0, 1, np.where(high <= 0, -1, rng.choice([-1, 1], shape)))
    values = np.clip(0, low, high) + ways * 10**decades
    values = np.where(space.discrete, np.rint(values), values).clip(low, high)
    return np.where(which & (rng.random(shape) < 2 * rng.random((shape[0], 1))), values, row)


def _opened(window: Window, which: Mask, space: Space) -> Window:
    low, high = np.where(which, space.ends, [window.low, window.high])
    return Window(low, high, window.horizon)


def is_narrower(window: Window, space: Space) -> Mask:
    return (window.low > space.ends[0]) | (window.high < space.ends[1])


def hides_bounds(window: Window, space: Space) -> Mask:
    """Return which ranges are to be searched whole, once half the budget is spent and gains end.

    A bound beyond the horizon only means "anything", and would overflow most functions.
    """
    return is_narrower(window, space) & (abs(space.ends).max(axis=0) < window.horizon)


def runaway(window: Window, accounts: Accounts, space: Space) -> int | None:
    """Return a variable along which the objective falls without end, if there is one."""
    best, history = accounts.best, accounts.history
    if best.row is None or not history.count:
        return None
    row, first = best.row, abs(float(history.rows[0, 1]))
    fallen = best.score < -min(_ENDLESS_FALL * max(first, 1), LARGE)
    edges = window.edges(row, space.ends, space.log, _NEAR) & np.isinf(space.ends).any(axis=0)
    far = abs(row) > np.where(space.discrete, 2.0**51, window.horizon)
    away = np.flatnonzero(edges & (far | fallen))
    return int(away[0]) if len(away) else None
