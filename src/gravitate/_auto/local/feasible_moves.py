"""Short moves from a feasible point that stay feasible, and span all the ways that are open."""

import numpy as np
from scipy.linalg import orth

from gravitate._auto.interface import SearchContext
from gravitate._base.types import Array
from gravitate._numerics.cone import cone_moves


def real_moves(x: Array, step: float, central: bool, context: SearchContext) -> Array:
    """Return moves of length `step` along the equalities, and not out through a near inequality."""
    assert context.constraints is not None
    real = context.reals_at(x)
    values, jacobian, ranges = context.constraints.linearise(x)
    rows = np.vstack([jacobian[:, real], np.eye(int(real.sum()))])
    room_below = np.append(values - ranges.low, x[real])
    room_above = np.append(ranges.high - values, 1 - x[real])
    local = cone_moves(rows, room_below, room_above, step, central)
    moves = np.zeros((len(local), context.dim))
    moves[:, real] = local
    return moves


def integer_moves(x: Array, known: Array, central: bool, context: SearchContext) -> list[Array]:
    """Return moves to the nearest feasible points at which each whole number has changed.

    Where those leave a direction unexplored, as swaps do in an assignment, a longer move adds it.
    """
    assert context.constraints is not None
    constraints, moves = context.constraints, list[Array]()
    _, jacobian, ranges = constraints.linearise(x)
    grid, held = context.grid_at(x), context.unordered | ~context.present(x)
    explored = np.vstack([known, jacobian[ranges.low == ranges.high], np.eye(context.dim)[held]])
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
    for d in np.flatnonzero(context.integer & ~held):
        found = False
        for way in (1, -1):
            if (central or not found) and 0 < x[d] + way * grid[d] < 1:
                found |= reach(way * axes[d], 0.999 * grid[d])
        movable += [d] * found
    for d in movable:
        direction = axes[d] - basis[:, d] @ basis
        if (length := np.linalg.norm(direction)) > 1e-3:
            distance = 0.01 * grid[context.integer].min()
            if not any(reach(way * direction / length, distance) for way in (1, -1)):
                basis = np.vstack([basis, direction / length])
    return moves
