"""Finite differences: their steps and moves, the slopes they give, and the check of a `jac`.

Slopes have a row for each variable, so they are the transposed Jacobian.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.sparse import issparse

from gravitate._base.checks import BadReturnError
from gravitate._base.types import Array, Mask
from gravitate._numerics.cone import cone_moves
from gravitate._numerics.ranges import Ranges

#: Steps, as shares of a range: one for exact functions, one for those with a few digits, and the
#: wide one whose slope they must agree with.
FINE, COARSE, WIDE = 1e-8, 1e-5, 1e-3
#: Beyond this a difference says little of the slope, however rough the function is.
WIDEST = 0.02
#: With more slopes than this, memory counts: differences take one side, and few residuals stay.
MAX_SMALL_JACOBIAN = 250_000
#: Residuals are taken this many at a time, so that no second copy of them all is made.
_BLOCK = 16_384

#: The constraints' values at a point, their Jacobian and their ranges.
Linearised = tuple[Array, Array, Ranges]


class Probe:
    """What a function's values along a line say of the step that suits it.

    The offsets are 0, a fine step, a coarse one, and two wide ones that give a parabola.
    """

    def __init__(self, offsets: Array, values: Array) -> None:
        self._steps, self._values = offsets[1:], values
        self._slopes = (values[1:] - values[0]) / self._steps
        self._bend = (self._slopes[3] - self._slopes[2]) / (offsets[4] - offsets[3])
        self._slope = self._slopes[2] - self._bend * offsets[3]

    def finest_step(self) -> float:
        """Return the finest step whose slope agrees with the parabola's, or 0 if there is none."""
        for step, slope in zip(self._steps[:2], self._slopes, strict=False):
            if self._slope and 0.7 < slope / self._slope < 1.4:
                return float(step)
        return 0.0

    def balanced_step(self, scale: float, dim: int) -> float:
        """Return the step that balances truncation and rounding: the root of the relative error.

        `scale` is the size of the function's usual changes, as it may happen to be level here.
        """
        if not (spread := np.ptp(self._values)):
            return FINE
        (fine, coarse), (fine_slope, coarse_slope) = self._steps[:2], self._slopes[:2]
        error = fine * abs(fine_slope - coarse_slope)
        if not error < 0.3 * fine * abs(fine_slope):  # The fine step was lost in rounding.
            off_parabola = coarse * abs(coarse_slope - self._slope - self._bend * coarse)
            error = max(error, off_parabola, rounding_error(self._values))
        size = max(abs(self._slope) * dim**0.5, abs(self._bend), spread / self._steps[3])
        size = max(size, min(scale, abs(self._values[0])))
        return float(np.clip(np.sqrt(error / size), FINE, WIDEST))


def rounding_error(values: Array) -> float:
    """Return the usual error of numbers that were printed with few digits, or held as float32."""
    largest: float = abs(values).max()
    for digits in range(1, 14):
        if all(float(f"{value:.{digits}g}") == value for value in values):
            return 0.3 * 10.0 ** (math.floor(math.log10(largest)) - digits + 1)
    if largest < 1e38 and (values.astype(np.float32) == values).all():
        return 3e-8 * largest
    return 0.0


def roughness(along_line: Sequence[Array]) -> float:
    """Return the norm of the noise in residuals at 7 evenly spaced points, or 0 if they are smooth.

    Differences of a smooth model shrink with each order. Those of jumps and rounding keep their
    level (More and Wild 2011).
    """
    fourth, fifth, sixth = (_level(along_line, order) for order in (4, 5, 6))
    return fifth if fourth < 3 * sixth else 0.0


def _level(values: Sequence[Array], order: int) -> float:
    """Return the size of noise that would give these differences of one order."""
    weights = [(-1) ** k * math.comb(order, k) for k in range(order + 1)]
    norms = [
        np.linalg.norm(sum(w * (values[k] - values[0]) for k, w in enumerate(weights, first)))
        for first in range(len(values) - order)
    ]
    return math.hypot(*norms) / math.hypot(*weights) / math.sqrt(len(norms))


def open_moves(
    x: Array,
    steps: Array,
    low: Array | float,
    high: Array | float,
    both: bool,
    linearised: Linearised | None = None,
) -> Array:
    """Return moves of about `steps` that span the ways which the bounds and constraints leave open.

    With `both`, the opposite ones follow where there is room. A variable with no step stays.
    """
    varied = steps > 0
    if linearised is None:
        has_room = x + steps <= high
        moves = np.diag(np.where(has_room, steps, -steps))
        if both:
            return np.vstack([moves[varied], -moves[varied & has_room & (x - steps >= low)]])
        return moves[varied]
    values, normals, ranges = linearised
    axes = np.diag(steps)[varied]
    rows = np.vstack([(normals * steps)[:, varied], axes.T])
    below = np.append(values - ranges.low, x - low)
    above = np.append(ranges.high - values, high - x)
    return cone_moves(rows, below, above, both) @ axes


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
    if np.count_nonzero(moves) == len(moves):  # Each is along an axis, which needs no solver.
        return np.transpose(moves / np.fmax((moves * moves).sum(axis=0), 1e-300))
    lengths = np.fmax(np.linalg.norm(moves, axis=1), 1e-300)
    return np.linalg.pinv(moves / lengths[:, None], rtol=1e-7) / lengths


def fit_jacobian(offsets: Array, nearby: Sequence[Array], here: Array) -> tuple[Array, float]:
    """Return the slopes of many residuals, and the norm of the error of one point's residuals.

    That error shows only with more points than directions, and is 0 otherwise.
    """
    sizes = abs(offsets).max(axis=0)
    sizes[sizes == 0] = 1
    weights = slope_weights(offsets / sizes) / sizes[:, None]
    misfit = np.eye(len(offsets)) - offsets @ weights
    slopes, squares, spare = np.empty((len(sizes), len(here))), 0.0, round(misfit.trace())
    for start in range(0, len(here), _BLOCK):
        block = slice(start, start + _BLOCK)
        changes = np.array([each[block] for each in nearby]) - here[block]
        slopes[:, block] = weights @ changes
        if spare:
            squares += np.square(misfit @ changes).sum() / spare
    return slopes, squares**0.5


def triangular_factor(slopes: Array, weights: Array | float = 1.0) -> Array:
    """Return R of the Jacobian's QR decomposition, which unlike J'J keeps its small directions."""
    factor, roots = np.zeros((len(slopes), len(slopes))), np.full(slopes.shape[1], weights**0.5)
    for start in range(0, len(roots), _BLOCK):
        block = slice(start, start + _BLOCK)
        rows = np.vstack([factor, (slopes[:, block] * roots[block]).T])
        factor = np.asarray(np.linalg.qr(rows, "r"))
    return factor


def read_jacobian(
    returned: Any, names: list[str] | None, count: int, dim: int, missing: float = 0.0
) -> Array:
    """Return what a user's `jac` gave as a new array, with a row for each of `count` values.

    It may be an array, a sparse matrix, or a dict of each variable's slopes. The text of a
    `BadReturnError` begins with "jac", so that a constraint can put its own name before it.
    """
    try:
        if issparse(returned):
            returned = returned.toarray()
        elif isinstance(returned, Mapping) and names and (strange := returned.keys() - names):
            raise BadReturnError(f"jac returned {min(map(repr, strange))}, which is no variable.")
        elif isinstance(returned, Mapping) and names:
            columns = np.broadcast_arrays(*(returned.get(name, missing) for name in names))
            returned = np.column_stack([column.ravel() for column in columns])
        elif returned is None:
            raise TypeError
        jacobian = np.array(returned, dtype=float)
    except BadReturnError:
        raise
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
    return gaps > share * sizes + allowed
