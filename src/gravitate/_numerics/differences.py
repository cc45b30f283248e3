"""Finite differences: where to evaluate, the slopes that follow, and the check of a user's `jac`.

Slopes have a row for each variable, so they are the transposed Jacobian.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.sparse import issparse

from gravitate._base.checks import BadReturnError
from gravitate._base.types import Array, Mask
from gravitate._numerics.cone import cone_moves
from gravitate._numerics.ranges import Ranges

#: With more slopes than this, memory counts: differences take one side, and few residuals stay.
MAX_SMALL_JACOBIAN = 250_000
#: Residuals are taken this many at a time, so that no second copy of them all is made.
BLOCK = 16_384


def axis_moves(
    x: Array, steps: Array, low: Array | float, high: Array | float, both: bool
) -> Array:
    """Return a move along each axis that has a step, and with `both` the opposite ones after them.

    At a bound only the inward one is taken.
    """
    varied, has_room = steps > 0, x + steps <= high
    moves = np.diag(np.where(has_room, steps, -steps))
    if both:
        return np.vstack([moves[varied], -moves[varied & has_room & (x - steps >= low)]])
    return np.asarray(moves[varied])


def feasible_moves(
    x: Array,
    steps: Array,
    low: Array | float,
    high: Array | float,
    both: bool,
    linearised: tuple[Array, Array, Ranges],
) -> Array:
    """Return moves of about `steps` that keep to the constraints, and span the ways that are open.

    `linearised` has the constraints' values, their Jacobian and their ranges.
    """
    values, normals, ranges = linearised
    axes = np.diag(steps)[steps > 0]
    rows = np.vstack([normals @ axes.T, axes.T])
    below, above = (
        np.append(values - ranges.low, x - low),
        np.append(ranges.high - values, high - x),
    )
    moves: Array = cone_moves(rows, below, above, 1.0, both) @ axes
    return moves


def central_differences(
    function: Callable[[Array], Array], x: Array, steps: Array, low: Array, high: Array
) -> Array:
    """Return the slopes by each variable that has a step, from one call within the bounds.

    `function` takes rows, and returns a row of values for each.
    """
    axes = np.eye(len(x), dtype=bool)[steps > 0]
    ahead, behind = np.fmin(x + steps, high), np.fmax(x - steps, low)
    values = function(np.vstack([np.where(axes, ahead, x), np.where(axes, behind, x)]))
    with np.errstate(all="ignore"):
        slopes: Array = np.subtract(*np.split(values, 2)) / (ahead - behind)[steps > 0, None]
    return slopes


def slope_weights(moves: Array) -> Array:
    """Return the matrix that turns the changes over these moves into slopes, by least squares.

    Short moves count as much as long ones. A direction that none explores gets a slope of 0.
    """
    is_moved = moves != 0
    if np.count_nonzero(is_moved) == len(moves):  # Each is along an axis, and needs no solver.
        return np.divide(is_moved, moves * is_moved.sum(axis=0) + ~is_moved).T
    lengths = np.linalg.norm(moves, axis=1)
    return np.asarray(np.linalg.pinv(moves / lengths[:, None], rtol=1e-7) / lengths)


def fit_jacobian(offsets: Array, nearby: Sequence[Array], here: Array) -> tuple[Array, float]:
    """Return the slopes of many residuals, and the norm of the error of one point's residuals.

    That error shows only with more points than directions, and is 0 otherwise.
    """
    sizes = abs(offsets).max(axis=0)
    sizes[sizes == 0] = 1
    weights = np.linalg.pinv(offsets / sizes, rtol=1e-7) / sizes[:, None]
    misfit = np.eye(len(offsets)) - offsets @ weights
    slopes, squares, spare = np.empty((len(sizes), len(here))), 0.0, round(misfit.trace())
    for start in range(0, len(here), BLOCK):
        block = slice(start, start + BLOCK)
        changes = np.array([each[block] for each in nearby]) - here[block]
        slopes[:, block] = weights @ changes
        if spare:
            squares += np.square(misfit @ changes).sum() / spare
    return slopes, squares**0.5


def triangular_factor(slopes: Array, weights: Array | None = None) -> Array:
    """Return R of the Jacobian's QR decomposition, which unlike J'J keeps its small directions."""
    factor = np.zeros((len(slopes), len(slopes)))
    for start in range(0, slopes.shape[1], BLOCK):
        block = slice(start, start + BLOCK)
        roots = 1.0 if weights is None else np.sqrt(weights[block])
        rows = np.vstack([factor, (slopes[:, block] * roots).T])
        factor = np.asarray(np.linalg.qr(rows, "r"))
    return factor


def read_jacobian(returned: Any, names: list[str] | None, count: int, dim: int) -> Array:
    """Return what a user's `jac` gave as a new array, with a row for each of `count` values.

    It may be an array, a sparse matrix, or a dict of each variable's slopes. The text of a
    `BadReturnError` begins with "jac", so that a constraint can put its own name before it.
    """
    try:
        if issparse(returned):
            returned = returned.toarray()
        elif isinstance(returned, Mapping) and returned.keys() <= set(names or ()):
            columns = np.broadcast_arrays(*(returned.get(name, 0.0) for name in names or ()))
            returned = np.column_stack([column.ravel() for column in columns])
        elif returned is None:
            raise TypeError
        jacobian = np.array(returned, dtype=float)
    except (TypeError, ValueError):
        raise BadReturnError(f"jac returned a {type(returned).__name__}, not numbers.") from None
    # With one value or one variable, SciPy takes a flat array too.
    if jacobian.size != count * dim or (dim > 1 and jacobian.shape[-1] != dim):
        raise BadReturnError(
            f"jac returned the shape {jacobian.shape}, but needs {(count, dim)}: a row for each "
            "value, and a column for each variable."
        )
    return jacobian.reshape(count, dim)


def disagree(given: Array, measured: Array, share: float, allowed: Array | float = 0.0) -> Mask:
    """Return which rows of a user's slopes miss the measured ones by more than they may.

    That is `share` of their size, plus what is `allowed` for the differences' own error. NaN is no
    evidence.
    """
    # Row by row, as they may be too large to copy.
    norms = [np.linalg.norm([a - b, b], axis=1) for a, b in zip(given, measured, strict=True)]
    gaps, sizes = np.transpose(norms)
    return np.asarray(gaps > share * sizes + allowed)
