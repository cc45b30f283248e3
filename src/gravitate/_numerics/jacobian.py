"""Estimate the Jacobian of many residuals from their values at a few points nearby."""

from collections.abc import Sequence

import numpy as np

from gravitate._base.types import Array

#: With more slopes than this, memory counts: differences take one side, and few residuals stay.
MAX_SMALL_JACOBIAN = 250_000
#: Residuals are taken this many at a time, so that no second copy of them all is made.
_BLOCK = 16_384


def fit_jacobian(offsets: Array, nearby: Sequence[Array], here: Array) -> tuple[Array, float]:
    """Return the transposed Jacobian, and the norm of the error of one point's residuals.

    That error shows only with more points than directions, and is 0 otherwise.
    """
    sizes = abs(offsets).max(axis=0)
    sizes[sizes == 0] = 1
    weights = np.linalg.pinv(offsets / sizes, rtol=1e-7) / sizes[:, None]
    misfit = np.eye(len(offsets)) - offsets @ weights
    slopes, squares, spare = np.empty((len(sizes), len(here))), 0.0, round(misfit.trace())
    for start in range(0, len(here), _BLOCK):
        block = slice(start, start + _BLOCK)
        changes = np.array([each[block] for each in nearby]) - here[block]
        slopes[:, block] = weights @ changes
        squares += float(np.square(misfit @ changes).sum()) if spare else 0.0
    return slopes, (squares / max(spare, 1)) ** 0.5


def triangular_factor(slopes: Array, weights: Array | None = None) -> Array:
    """Return R of the Jacobian's QR decomposition, which unlike J'J keeps its small directions."""
    factor = np.zeros((len(slopes), len(slopes)))
    for start in range(0, slopes.shape[1], _BLOCK):
        block = slice(start, start + _BLOCK)
        roots = 1.0 if weights is None else np.sqrt(weights[block])
        rows = np.vstack([factor, (slopes[:, block] * roots).T])
        factor = np.asarray(np.linalg.qr(rows, "r"))
    return factor
