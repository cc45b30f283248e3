"""Differences at several sizes, for when one size leaves a fit's errors in doubt.

Noise spoils the short ones and curvature the long, and the best agree with their neighbours.
"""

from collections.abc import Mapping

import numpy as np

from gravitate._base.types import Array
from gravitate._numerics.differences import fit_jacobian

#: Each rung's steps are this many times the last's.
RATIO = 4.0
#: A short budget reaches the first few.
RUNGS = (1, -1, 2, 3, -2, 4, -3, 5, 6, -4)
_ORDER = np.arange(min(RUNGS) - 1, max(RUNGS) + 2)


def rungs(x: Array, offsets: Array) -> dict[int, Array]:
    """Return the points of each rung."""
    return {rung: x + RATIO**rung * offsets for rung in RUNGS}


def slopes_by_rung(
    x: Array, here: Array, first: Array, offsets: Array, found: Mapping[bytes, Array]
) -> Array:
    """Return the transposed Jacobian at each size, with NaN where it was not measured.

    `first` is that of the `offsets` themselves. `found` maps the bytes of a row to its residuals.
    """
    table = np.full((len(_ORDER), *first.shape), np.nan)
    table[_ORDER == 0] = first
    for rung, rows in rungs(x, offsets).items():
        if known := [row for row in rows if row.tobytes() in found]:
            moves = np.array(known) - x
            slopes = fit_jacobian(moves, [found[row.tobytes()] for row in known], here)[0]
            table[rung == _ORDER] = np.where(moves.any(axis=0)[:, None], slopes, np.nan)
    return table


def best_rungs(table: Array, steps: Array, noise: float) -> tuple[Array, Array, Array]:
    """Return each parameter's most accurate slopes, their error, and their step.

    The error is infinite if no two neighbouring rungs have slopes to compare.
    """
    gaps = np.linalg.norm(np.diff(table, axis=0), axis=2)
    # The rung below has RATIO times this one's error from noise, and the one above RATIO^2 times
    # its truncation error. With one neighbour only, the whole gap counts.
    below, above = gaps[:-1], gaps[1:]
    errors = np.maximum(below / RATIO, above / RATIO**2)
    errors = np.where(np.isnan(errors), np.fmin(below, above), errors)
    slopes, sizes = table[1:-1], RATIO ** _ORDER[1:-1, None] * steps
    with np.errstate(all="ignore"):
        errors = np.maximum(errors, noise / sizes)
        shares = np.nan_to_num(errors / np.linalg.norm(slopes, axis=2), nan=np.inf, posinf=np.inf)
    best = shares.argmin(axis=0), np.arange(len(steps))
    return slopes[best], np.where(shares[best] < np.inf, errors[best], np.inf), sizes[best]
