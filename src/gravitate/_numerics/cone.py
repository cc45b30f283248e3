"""The directions that stay feasible at a point where constraints may bind."""

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import nnls

from gravitate._base.types import Array

#: Moves lean inwards by this much more than the tangent needs.
_LEAN = 0.01
_NEGLIGIBLE = 1e-7


def cone_moves(rows: Array, room_below: Array, room_above: Array, central: bool) -> Array:
    """Return moves of unit length along the equalities, and not out through a near inequality.

    `rows` holds the slopes of the constraints and the bounds, whose values have so much room.
    """
    lengths = np.linalg.norm(rows, axis=1)
    below, above = ((room < 2 * lengths) & (lengths > 0) for room in (room_below, room_above))
    rows = rows / np.where(lengths, lengths, 1)[:, None]
    basis, inequalities, inwards = _open_cone(
        rows[below & above], np.vstack([rows[above & ~below], -rows[below & ~above]])
    )
    local = np.diag(np.where(inwards < 0, -1.0, 1.0))  # These signs keep the moves independent.
    if len(inequalities):
        local += ((local @ inequalities.T).max(axis=1).clip(0) + _LEAN)[:, None] * inwards
    elif central:
        local = np.vstack([local, -local])
    return local / np.linalg.norm(local, axis=1, keepdims=True) @ basis.T


def _open_cone(equalities: Array, inequalities: Array) -> tuple[Array, Array, Array]:
    """Return the cone of feasible directions: a basis, the normals in it, and a way w inwards.

    Both arguments hold normals, and the result has normals w <= -1. Inequalities that leave no
    room between them count as equalities.
    """
    while True:
        # `null_space` takes memory for the square of the rows.
        if len(equalities) > inequalities.shape[1]:
            equalities = np.asarray(np.linalg.qr(equalities, mode="r"))
        basis = (
            null_space(equalities, _NEGLIGIBLE)
            if equalities.size
            else np.eye(inequalities.shape[1])
        )
        lengths = np.linalg.norm(inequalities @ basis, axis=1)
        inequalities, lengths = inequalities[lengths > _NEGLIGIBLE], lengths[lengths > _NEGLIGIBLE]
        normals = inequalities @ basis / lengths[:, None]
        if not len(inequalities):
            return basis, normals, np.zeros(basis.shape[1])
        # The shortest convex mix of the normals is zero, or points outwards (Gordan's theorem).
        system = np.vstack([normals.T, np.ones(len(inequalities))])
        weights = nnls(system, np.eye(len(system))[-1], maxiter=50 * len(inequalities))[0]
        mix = weights @ normals / weights.sum()
        if np.linalg.norm(mix) > 100 * _NEGLIGIBLE:
            return basis, normals, -mix / (mix @ mix)
        shut = weights > 1e-3 * weights.max()
        equalities, inequalities = np.vstack([equalities, inequalities[shut]]), inequalities[~shut]
