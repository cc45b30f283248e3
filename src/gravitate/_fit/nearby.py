"""Feasible points near a fit, at steps in the parameters' own units."""

import numpy as np

from gravitate._base.types import Array
from gravitate._numerics.cone import cone_moves
from gravitate._numerics.ranges import Ranges
from gravitate._run.problem import Problem


class Neighbourhood:
    """The points about `x`. They keep to the window, as a model may fail far outside it."""

    def __init__(self, x: Array, problem: Problem) -> None:
        space = self._space = problem.space
        self.x, self.low, self.high = x, np.fmin(space.low, x), np.fmax(space.high, x)
        self.real = ~space.discrete & (self.low < self.high) & space.conditions.present(x)
        #: No step is longer, so that there is room for several on one side.
        self.widest = self.real * (self.high / 8 - self.low / 8)
        is_constrained = bool(problem.region) and len(space.free) > 0
        self._projection = problem.region if is_constrained else None

    @property
    def is_constrained(self) -> bool:
        return self._projection is not None

    def linearised(self) -> tuple[Array, Array, Ranges]:
        """Return the constraints' values, their slopes by the parameters, and their ranges."""
        assert self._projection is not None
        space = self._space
        values, jacobian, ranges = self._projection.linearise(space.encode(self.x[None])[0])
        normals = np.zeros((len(values), len(self.x)))
        normals[:, space.free] = jacobian / space.stretch_at(self.x)
        return values, normals, ranges

    def differences(self, steps: Array, both: bool = True) -> Array:
        """Return a point along each direction, and then one on each other side that is open."""
        return self._feasible(self._moves(steps, both), steps)

    def line(self, steps: Array, count: int) -> Array:
        """Return `count` points that with `x` are evenly spaced along a line, or else fewer."""
        if not len(moves := self._moves(count * steps, both=False)):
            return moves
        # Uneven parts, so that the moves of parameters with like effects do not cancel.
        spacing = np.linspace(1, 0.5, len(moves)) @ moves / count
        about = np.delete(np.arange(count + 1) - count // 2, count // 2)
        rows = self._feasible(np.outer(about, spacing), steps)
        if len(rows) == count:
            return rows
        return self._feasible(np.outer(np.arange(1, count + 1), spacing), steps)

    def holds(self, rows: Array) -> Array:
        """Return those of the rows that lie within the window."""
        inside: Array = rows[((self.low <= rows) & (rows <= self.high)).all(axis=1)]
        return inside

    def _moves(self, steps: Array, both: bool) -> Array:
        varied = steps > 0
        if self._projection is None or not varied.any():
            ahead = np.diag(np.where(self.x + steps <= self.high, steps, -steps))[varied]
            return np.vstack([ahead, -ahead]) if both else ahead
        values, normals, ranges = self.linearised()
        local = cone_moves(
            (np.vstack([normals, np.eye(len(steps))]) * steps)[:, varied],
            np.append(values - ranges.low, self.x - self.low),
            np.append(ranges.high - values, self.high - self.x),
            1.0,
            both,
        )
        moves = np.zeros((len(local), len(steps)))
        moves[:, varied] = local * steps[varied]
        return moves

    def _feasible(self, moves: Array, steps: Array) -> Array:
        rows = self.holds(self.x + moves)
        if self._projection is None:
            return rows
        # The projection takes up the constraints' curvature, and nothing more.
        found = [(row, *self._projection.approach_row(row)) for row in rows]
        near = [at for row, at, is_met in found if is_met and (abs(at - row) <= steps / 10).all()]
        return np.reshape(near, (-1, len(steps)))
