"""Short moves from a feasible point that stay feasible, and span all the ways that are open."""

import numpy as np
from scipy.linalg import null_space, orth
from scipy.optimize import nnls

from gravitate._base.types import Array
from gravitate.methods._strategy import SearchContext

#: Moves lean inwards by this much more than the tangent needs.
_LEAN = 0.01
_NEGLIGIBLE = 1e-7


def real_moves(x: Array, step: float, central: bool, context: SearchContext) -> Array:
    """Return moves of length `step` along the equalities, and not out through a near inequality."""
    assert context.constraints is not None
    real = context.grid == 0
    values, jacobian, ranges = context.constraints.linearise(x)
    rows = np.vstack([jacobian[:, real], np.eye(int(real.sum()))])
    lengths = np.linalg.norm(rows, axis=1)
    room_below = np.append(values - ranges.low, x[real])
    room_above = np.append(ranges.high - values, 1 - x[real])
    below, above = (
        (room < 2 * step * lengths) & (lengths > 0) for room in (room_below, room_above)
    )
    rows /= np.where(lengths, lengths, 1)[:, None]
    basis, inequalities, inwards = _open_cone(
        rows[below & above], np.vstack([rows[above & ~below], -rows[below & ~above]])
    )
    local = np.diag(np.where(inwards < 0, -1.0, 1.0))  # These signs keep the moves independent.
    if len(inequalities):
        local += ((local @ inequalities.T).max(axis=1).clip(0) + _LEAN)[:, None] * inwards
    elif central:
        local = np.vstack([local, -local])
    moves = np.zeros((len(local), context.dim))
    moves[:, real] = step * local / np.linalg.norm(local, axis=1, keepdims=True) @ basis.T
    return moves


def _open_cone(equalities: Array, inequalities: Array) -> tuple[Array, Array, Array]:
    """Return the cone of feasible directions: a basis, the normals in it, and a way w inwards.

    Both arguments hold normals, and the result has normals w <= -1. Inequalities that leave no
    room between them count as equalities.
    """
    while True:
        if (
            len(equalities) > inequalities.shape[1]
        ):  # `null_space` takes memory for the square of the rows.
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


def integer_moves(x: Array, known: Array, central: bool, context: SearchContext) -> list[Array]:
    """Return moves to the nearest feasible points at which each whole number has changed.

    Where those leave a direction unexplored, as swaps do in an assignment, a longer move adds it.
    """
    assert context.constraints is not None
    constraints, moves = context.constraints, list[Array]()
    _, jacobian, ranges = constraints.linearise(x)
    explored = np.vstack(
        [known, jacobian[ranges.low == ranges.high], np.eye(context.dim)[context.unordered]]
    )
    explored /= np.fmax(np.linalg.norm(explored, axis=1, keepdims=True), 1e-300)
    basis = orth(explored.T).T if len(explored) else explored

    def reach(direction: Array, distance: float) -> bool:
        nonlocal basis
        point = constraints.nearest(x, (direction, float(direction @ x) + distance))
        if point is None or any(np.allclose(point - x, move, 0, 1e-9) for move in moves):
            return point is not None
        moves.append(point - x)
        new = moves[-1] - moves[-1] @ basis.T @ basis
        if np.linalg.norm(new) > 1e-4 * np.linalg.norm(moves[-1]):
            basis = np.vstack([basis, new / np.linalg.norm(new)])
        return True

    axes, movable = np.eye(context.dim), []
    for d in np.flatnonzero(context.integer):
        found = False
        for way in (1, -1):
            if (central or not found) and 0 < x[d] + way * context.grid[d] < 1:
                found |= reach(way * axes[d], 0.999 * context.grid[d])
        movable += [d] * found
    for d in movable:
        direction = axes[d] - basis[:, d] @ basis
        if (length := np.linalg.norm(direction)) > 1e-3:
            distance = 0.01 * context.grid[context.integer].min()
            if not any(reach(way * direction / length, distance) for way in (1, -1)):
                basis = np.vstack([basis, direction / length])
    return moves
