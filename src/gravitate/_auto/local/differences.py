"""Finite differences: one set of points gives the gradients of the objective and of every limit."""

from dataclasses import dataclass, field

import numpy as np

from gravitate._auto import tuning
from gravitate._auto.interface import SearchContext
from gravitate._auto.local.feasible_moves import integer_moves, real_moves
from gravitate._auto.observed import Observed, Point
from gravitate._base.jit import jit_when_hot
from gravitate._base.types import Array, Indices, Mask
from gravitate._numerics.differences import fit_jacobian
from gravitate._numerics.scores import INFEASIBLE, LARGE


@dataclass(slots=True)
class Differences:
    #: The step of a real variable. A whole number steps to its neighbour.
    step: float
    #: They are forward ones until those stall, and then central.
    central: bool
    #: Whether a point has just failed, so that the other side is tried too.
    retrying: bool = False
    #: The points that are out: the axis of each and its offset, or under constraints whole rows.
    axes: Indices = field(default_factory=lambda: np.empty(0, np.intp))
    offsets: Array = field(default_factory=lambda: np.empty(0))
    #: In a fit, each variable's step as a multiple of `step`.
    shares: Array | float = 1.0

    def propose(self, x: Array, varied: Mask, context: SearchContext) -> Array:
        if context.constraints is not None:
            return self._feasible(x, varied, context)
        both = self.central or self.retrying
        sizes = np.where(context.grid, context.grid_at(x), self.step * self.shares)
        self.axes, self.offsets, points = _stencil(x, varied, sizes, both)
        return points

    def jacobian(self, here: Point, seen: Observed, context: SearchContext) -> Array | None:
        """Return the gradients of the objective and the limits, or None if points failed."""
        table = seen.values[:, None] - here.value
        if here.limited.size:
            table = np.hstack([table, seen.limited - here.limited])
        if self.offsets.ndim == 1:
            reals = context.reals_at(here.x)
            slopes, is_complete = _mean_jacobian(table, self.axes, self.offsets, reals)
            return slopes if is_complete else None
        usable = (abs(table) < INFEASIBLE / 2).all(axis=1)
        lengths = np.linalg.norm(self.offsets[usable], axis=1, keepdims=True)
        fit = np.linalg.lstsq(self.offsets[usable] / lengths, table[usable] / lengths, 1e-7)
        return np.ascontiguousarray(fit[0].T, float) if usable.any() else None

    def residual_jacobian(
        self, here: Point, seen: Observed, context: SearchContext
    ) -> Array | None:
        """Return the residuals' transposed Jacobian, or None if too many points have failed."""
        if seen.residuals is None:
            return None
        usable = np.array([each is not None for each in seen.residuals]) & (seen.values < LARGE)
        offsets = self.offsets[usable]
        if offsets.ndim == 1:
            offsets = np.eye(context.dim)[self.axes[usable]] * offsets[:, None]
            if not offsets.any(axis=0)[context.reals_at(here.x)].all():
                return None
        if not usable.any():
            return None
        return fit_jacobian(offsets, list(seen.residuals[usable]), here.residuals)[0]

    def _feasible(self, x: Array, varied: Mask, context: SearchContext) -> Array:
        assert context.constraints is not None
        moves = real_moves(x, self.step, self.central, context)
        pairs = [(move, context.constraints.nearest(x + move)) for move in moves]
        found = [
            (move, point)
            for move, point in pairs  # The projection takes up the constraints' curvature.
            if point is not None and abs(point - x - move).max() < self.step / 10
        ]
        if (varied & context.integer).any():
            found += [(move, x + move) for move in integer_moves(x, moves, self.central, context)]
        self.offsets = np.reshape([move for move, _ in found], (-1, context.dim))
        return np.reshape([point for _, point in found], (-1, context.dim))


def least_difference(context: SearchContext) -> float:
    """Return the shortest step that suits the rounding of the variables.

    The root of their resolution balances that error against the curvature's.
    """
    return max(min(context.resolution**0.5, tuning.WIDEST_DIFFERENCE), 2 * context.resolution)


@jit_when_hot
def _stencil(x: Array, varied: Mask, sizes: Array, both: bool) -> tuple[Indices, Array, Array]:
    """Return the axes, the offsets and the points. At a bound only the inward one is taken."""
    axes, offsets, count = np.empty(2 * len(x), np.intp), np.empty(2 * len(x)), 0
    for second in range(1 + both):
        for d in range(len(x)):
            size = sizes[d]
            above, below = x[d] + size <= 1, x[d] - size >= 0
            if varied[d] and (not second or (above and below)):
                axes[count], offsets[count] = d, size if above and not second else -size
                count += 1
    points = np.empty((count, len(x)))
    for i in range(count):
        for d in range(len(x)):
            points[i, d] = x[d] + offsets[i] * (d == axes[i])
    return axes[:count], offsets[:count], points


@jit_when_hot
def _mean_jacobian(
    changes: Array, axes: Indices, offsets: Array, reals: Mask
) -> tuple[Array, bool]:
    """Return a row for each output, and whether every real variable had a point with values."""
    slopes, counts = np.zeros((changes.shape[1], len(reals))), np.zeros(len(reals))
    for i in range(len(axes)):
        usable = True
        for change in changes[i]:
            usable &= abs(change) < INFEASIBLE / 2
        if usable:
            counts[axes[i]] += 1
            for j in range(len(slopes)):
                slope = changes[i, j] / offsets[i]
                slopes[j, axes[i]] += (slope - slopes[j, axes[i]]) / counts[axes[i]]
    is_complete = True
    for d in range(len(reals)):
        is_complete &= counts[d] > 0 or not reals[d]
    return slopes, is_complete
