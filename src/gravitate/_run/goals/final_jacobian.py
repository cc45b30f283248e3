"""A fit's last Jacobian, and how far it can be trusted.

One set of differences mostly does. Where it leaves doubt, they are taken again at several sizes.
Rounding spoils the short ones and curvature the long, and the best agree with their neighbours.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from gravitate._base.numerics.jacobian import MAX_SMALL_JACOBIAN, fit_jacobian, triangular_factor
from gravitate._base.stored import stored
from gravitate._base.types import Array

#: Each rung's steps are this many times the last's.
RATIO = 4.0
#: A short budget reaches the first few.
RUNGS = (1, -1, 2, 3, -2, 4, -3, 5, 6, -4)
#: There is no doubt if the slope in every direction is this many times its error.
_CLEAR = 300


@stored("slopes", 2)
@dataclass(slots=True)
class FinalJacobian:
    """A fit's Jacobian at the best point. It is empty if it could not be measured."""

    transposed: Array = field(default_factory=lambda: np.empty(0))
    #: For each parameter: the norm of its slopes' error, and the step that it first took.
    errors: Array = field(default_factory=lambda: np.empty(0))
    steps: Array = field(default_factory=lambda: np.empty(0))
    #: The differences' offsets, while they are yet to be tried at other sizes.
    offsets: Array = field(default_factory=lambda: np.empty(0))


def first_jacobian(x: Array, here: Array, rows: Array, nearby: list[Array]) -> FinalJacobian:
    """Return the Jacobian from the residuals `here` at `x`, and those `nearby` at `rows`."""
    offsets = rows - x
    steps, (slopes, error) = abs(offsets).max(axis=0), fit_jacobian(offsets, nearby, here)
    factor, varied = triangular_factor(slopes), steps > 0
    error = max(error, _rounding(x, here, factor))
    weakest = np.linalg.svd((factor * steps)[:, varied], compute_uv=False).min(initial=np.inf)
    is_final = weakest > _CLEAR * error or slopes.size > MAX_SMALL_JACOBIAN
    errors = error / np.where(varied, steps, error)
    return FinalJacobian(slopes, errors, steps, offsets[:0] if is_final else offsets)


def ladder(x: Array, first: FinalJacobian, low: Array, high: Array) -> dict[int, Array]:
    """Return, for each step size (a rung), the points of its differences within the bounds."""
    rungs = {rung: x + RATIO**rung * first.offsets for rung in RUNGS}
    return {k: rows[((low <= rows) & (rows <= high)).all(axis=1)] for k, rows in rungs.items()}


def best_jacobian(
    x: Array,
    here: Array,
    first: FinalJacobian,
    rungs: Mapping[int, Array],
    found: Mapping[bytes, Array],
) -> FinalJacobian:
    """Return the Jacobian with each parameter's slopes from its most accurate step size.

    `found` maps the bytes of a row to its residuals.
    """
    table = np.full((len(RUNGS) + 3, *first.transposed.shape), np.nan)
    order = np.arange(min(RUNGS) - 1, max(RUNGS) + 2)
    table[order == 0] = first.transposed
    for rung, rows in rungs.items():
        if known := [row for row in rows if row.tobytes() in found]:
            offsets = np.array(known) - x
            slopes = fit_jacobian(offsets, [found[row.tobytes()] for row in known], here)[0]
            table[order == rung] = np.where(offsets.any(axis=0)[:, None], slopes, np.nan)
    gaps = np.linalg.norm(np.diff(table, axis=0), axis=2)
    # The rung below has RATIO times this one's rounding error, and the one above RATIO^2 times its
    # truncation error. With one neighbour only, the whole gap counts.
    below, above = gaps[:-1], gaps[1:]
    errors = np.maximum(below / RATIO, above / RATIO**2)
    errors = np.where(np.isnan(errors), np.fmin(below, above), errors)
    steps = RATIO ** order[1:-1, None] * first.steps
    with np.errstate(all="ignore"):
        errors = np.maximum(errors, _rounding(x, here, first.transposed.T) / steps)
        shares = np.nan_to_num(
            errors / np.linalg.norm(table[1:-1], axis=2), nan=np.inf, posinf=np.inf
        )
    best, each = shares.argmin(axis=0), np.arange(len(x))
    is_measured = shares[best, each] < np.inf
    return FinalJacobian(
        np.where(is_measured[:, None], table[best + 1, each], first.transposed),
        np.where(is_measured, errors[best, each], first.errors),
        first.steps,
    )


def _rounding(x: Array, here: Array, jacobian: Array) -> float:
    """Return the residuals' rounding error, from the size that the model's terms have at least."""
    size = max(np.linalg.norm(here), (np.linalg.norm(jacobian, axis=0) * abs(x)).max())
    return max(float(np.finfo(float).eps * size), 1e-150)
