"""Move points onto the equality constraints, which a random point would never meet."""

from dataclasses import replace

import numpy as np
from scipy.linalg import qr
from scipy.sparse import csr_array

from gravitate._base.types import Array
from gravitate._constraints.feasibility import Constraint
from gravitate._constraints.tolerance import EQUALITY_TOLERANCE
from gravitate._numerics.milp import TimeLeft, has_many_rows, no_time_limit
from gravitate._space.space import Space

_MAX_STEPS = 24
#: Steps between fresh derivatives. Broyden's update serves in between, and costs no calls.
_REFRESH = 4
#: Solves for each step: one to find which way each variable moves, and two to weigh its room.
_PASSES = 3
_GOAL = 1e-5 * EQUALITY_TOLERANCE
#: Points are repaired in lots whose matrices hold at most this many numbers.
_MAX_NUMBERS = 2_000_000


class Repair:
    """Short Newton steps, in the continuous variables and within their bounds.

    The method never learns of the move. It sees an objective that is flat across the constraint.
    No `jac` is used, so that giving one does not change a published method's run for a seed.
    """

    def __init__(
        self, constraints: list[Constraint], space: Space, time_left: TimeLeft = no_time_limit
    ) -> None:
        self._time_left = time_left
        self._low, self._high = space.low, space.high
        self._width = np.where(space.discrete, 0, space.high - space.low)
        self._equalities = [
            _without_redundant_rows(each, self._width).until(time_left)
            for each in constraints
            if np.any(each.low == each.high)
        ]
        #: The goal for each residual. It is tighter where the tolerance is far below the unit.
        self._goals = np.concatenate([np.empty(0), *map(_goals, self._equalities)])
        self.applies = bool(self._equalities and self._width.any())

    def __call__(self, rows: Array) -> Array:
        if not self.applies:
            return rows
        count, dim = len(self._goals), rows.shape[1]
        per_point = count * (dim if has_many_rows(count, dim) else max(count, dim))
        per_point += sum(len(each.low) for each in self._equalities)
        size = max(_MAX_NUMBERS // per_point, 1)
        return np.vstack([self._repair(rows[at : at + size]) for at in range(0, len(rows), size)])

    def _repair(self, rows: Array) -> Array:
        if self._time_left() <= 0:
            return rows
        repaired, index = rows.copy(), np.arange(len(rows))
        residual = self._residual(rows)
        least = np.full(len(rows), np.inf)
        jacobian = np.zeros((*residual.shape, rows.shape[1]))
        for count in range(_MAX_STEPS):
            error = np.abs(residual).max(axis=1)
            closer = error < least
            repaired[index[closer]], least[closer] = rows[closer], error[closer]
            going = (np.abs(residual) > self._goals).any(axis=1) & (error < np.inf)
            going &= closer | (least > EQUALITY_TOLERANCE)
            if not going.any() or self._time_left() <= 0:
                break
            index, rows, residual, least, jacobian = (
                each[going] for each in (index, rows, residual, least, jacobian)
            )
            if count % _REFRESH == 0:
                jacobian = self._jacobian(rows, residual)
            moved = np.clip(rows + self._step(rows, jacobian, residual), self._low, self._high)
            step = (moved - rows) / np.where(self._width, self._width, 1)
            rows, before, residual = moved, residual, self._residual(moved)
            with np.errstate(all="ignore"):
                surprise = residual - before - np.einsum("nmd,nd->nm", jacobian, step)
                direction = step / np.fmax((step * step).sum(axis=1, keepdims=True), 1e-24)
                jacobian += surprise[:, :, None] * direction[:, None, :]
        return repaired

    def _residual(self, rows: Array) -> Array:
        return np.hstack([_residual(constraint, rows) for constraint in self._equalities])

    def _jacobian(self, rows: Array, residual: Array) -> Array:
        """Return derivatives by each variable as a share of its width."""
        jacobian, first = np.zeros((*residual.shape, rows.shape[1])), 0
        for constraint in self._equalities:
            if constraint.coefficients is not None:
                equal = constraint.low == constraint.high
                scale = np.broadcast_to(constraint.unit, equal.shape)[equal, None]
                block = _dense(constraint.coefficients[equal]) * self._width / scale
            else:
                block = self._differences(constraint, rows)
            jacobian[:, first : first + block.shape[-2]] = block
            first += block.shape[-2]
        return jacobian

    def _differences(self, constraint: Constraint, rows: Array) -> Array:
        here = _residual(constraint, rows)
        block = np.zeros((*here.shape, rows.shape[1]))
        for d in np.flatnonzero(self._width):
            if self._time_left() <= 0:
                break
            share = np.where(rows[:, d] + 1e-7 * self._width[d] <= self._high[d], 1e-7, -1e-7)
            nudged = rows.copy()
            nudged[:, d] += share * self._width[d]
            block[:, :, d] = (_residual(constraint, nudged) - here) / share[:, None]
        return block

    def _step(self, rows: Array, jacobian: Array, residual: Array) -> Array:
        """Each variable moves in proportion to its room. Merely clipping would map whole regions
        onto a bound, and the method would find the objective flat there.
        """
        jacobian = np.where(np.isfinite(jacobian), jacobian, 0)
        size = np.fmax(np.abs(jacobian).max(axis=2), 1e-150)  # Evens out the constraints' units.
        jacobian, residual = jacobian / size[:, :, None], np.clip(residual / size, -1e100, 1e100)
        above = (rows - self._low) / np.where(self._width, self._width, 1)
        room = np.ones(rows.shape)
        for _ in range(_PASSES):
            pull = _pull(jacobian, residual, room)
            step, room = room * pull, np.where(pull < 0, above, 1 - above) * (self._width > 0)
        scaled: Array = step / np.fmax(np.abs(step).max(axis=1, keepdims=True), 1) * self._width
        return scaled


def _pull(jacobian: Array, residual: Array, room: Array) -> Array:
    """Return -J'(J R J')^-1 r for each point, where R is the diagonal matrix of its room."""
    weighted, transposed = jacobian * room[:, None, :], jacobian.transpose(0, 2, 1)
    if has_many_rows(*jacobian.shape[1:]):
        # This equals -(J'J R)^-1 J'r, whose matrix does not grow with the count of rows.
        gram = _with_ridge(transposed @ weighted)
        return np.asarray(-np.linalg.solve(gram, transposed @ residual[:, :, None])[:, :, 0])
    gram = _with_ridge(weighted @ transposed)
    return np.asarray(-(np.linalg.solve(gram, residual[:, :, None]) * jacobian).sum(axis=1))


def _with_ridge(gram: Array) -> Array:
    ridge = 1e-14 * gram.max(axis=(1, 2), keepdims=True) + 1e-30
    return np.asarray(gram + ridge * np.eye(gram.shape[1]))


def _without_redundant_rows(constraint: Constraint, width: Array) -> Constraint:
    """Keep only independent equalities of a long linear constraint. They imply the others."""
    equal = np.flatnonzero(constraint.low == constraint.high)
    if constraint.coefficients is None or not has_many_rows(len(equal), len(width)):
        return constraint
    scaled = _dense(constraint.coefficients[equal]) * width
    scaled /= np.fmax(abs(scaled).max(axis=1, keepdims=True), 1e-150)
    equal = equal[qr(scaled.T, mode="r", pivoting=True)[1][: len(width)]]
    matrix = _dense(constraint.coefficients[equal])
    return replace(
        constraint,
        function=lambda rows: rows @ matrix.T,
        coefficients=matrix,
        low=constraint.low[equal],
        high=constraint.high[equal],
        unit=np.asarray(constraint.unit)[equal],
        tolerance=np.asarray(constraint.tolerance)[equal],
    )


def _dense(matrix: Array | csr_array) -> Array:
    return np.asarray(matrix.toarray() if isinstance(matrix, csr_array) else matrix)


def _goals(constraint: Constraint) -> Array:
    shares = np.asarray(constraint.tolerance) / constraint.unit
    equal = np.broadcast_to(constraint.low == constraint.high, shares.shape)
    goals: Array = np.fmin(shares[equal], _GOAL)
    return goals


def _residual(constraint: Constraint, rows: Array) -> Array:
    values = constraint.function(rows)
    low = np.broadcast_to(constraint.low, values.shape[1])
    equal = low == constraint.high
    residual: Array = ((values - np.where(equal, low, 0)) / constraint.unit)[:, equal]
    return residual
