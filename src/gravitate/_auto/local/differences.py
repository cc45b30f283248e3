"""A descent's finite differences, and the test of smoothness that chooses their step."""

from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from gravitate._auto.interface import SearchContext
from gravitate._auto.observed import Observed, Point
from gravitate._auto.phase import PhaseEnd, ProblemTraits
from gravitate._base.types import Array, Mask, no_numbers
from gravitate._numerics.differences import (
    COARSE,
    FINE,
    WIDE,
    WIDEST,
    Probe,
    fit_jacobian,
    open_moves,
    slope_weights,
)
from gravitate._numerics.scores import INFEASIBLE, LARGE

#: Two fine steps that agree to this share show that rounding does not matter.
_STRAIGHT = 0.03


def least_difference(context: SearchContext) -> float:
    """Return the shortest step that suits the rounding of the variables.

    The root of their resolution balances that error against the curvature's.
    """
    return max(min(context.resolution**0.5, WIDEST), 2 * context.resolution)


@dataclass(slots=True)
class Smoothness:
    """The phase that chooses the step, if any will do, from a few evaluations along a line."""

    x: Array
    #: The step for differences, or 0 if the objective is too rough for them.
    step: float = FINE

    def propose(self, context: SearchContext) -> Array:
        x, reach, constraints = self.x, 2 * WIDE, context.constraints
        reals = context.reals_at(x)
        if constraints is None:
            direction = np.where(reals, context.rng.standard_normal(context.dim), 0)
            inwards = np.copysign(direction, 0.5 - x)
            direction = np.where(np.fmin(x, 1 - x) < reach, inwards, direction)
        else:
            moves = open_moves(x, np.where(reals, reach, 0), 0, 1, False, constraints.linearise(x))
            direction = context.rng.random(len(moves)) @ moves
        if not direction.any():
            return np.empty((0, context.dim))
        points: Array = x + np.outer(_offsets(context), direction / np.linalg.norm(direction))
        for point in points[1:]:
            if constraints is not None and (near := constraints.nearest(point)) is not None:
                point[:] = near
        return points

    def update(self, seen: Observed, context: SearchContext) -> bool:
        offsets = _offsets(context)[:5]
        columns = zip((seen.values, *seen.limited.T), (0.0, *context.scale), strict=True)
        probes = [
            (Probe(offsets, values[:5]), scale)
            for values, scale in columns
            if abs(values).max() < INFEASIBLE
        ]
        finest = probes[0][0].finest_step() if probes else 0.0
        if not (context.is_constrained or context.has_residuals):
            self.step = finest
        elif not np.ptp(seen.values):  # It may be a staircase, whose slope a wide step shows.
            self.step = WIDEST
        elif context.has_residuals and finest != offsets[1] and _is_straight(seen.values):
            self.step = FINE  # The wider steps have jumped over a narrow but smooth feature.
        else:  # Even rough slopes lead the right way here.
            steps = (probe.balanced_step(scale, context.dim) for probe, scale in probes)
            self.step = max(steps, default=FINE)
        return True

    def report(self, traits: ProblemTraits) -> PhaseEnd:
        traits.difference = self.step
        return PhaseEnd()


def _offsets(context: SearchContext) -> Array:
    """Return the offsets of a `Probe`, and in a fit a second fine step."""
    fine = max(FINE, least_difference(context) / 2)
    offsets = np.array([0, fine, COARSE, WIDE, 2 * WIDE, 2 * fine])
    return offsets if context.has_residuals else offsets[:5]


def _is_straight(values: Array) -> bool:
    first, second = values[[1, 5]] - values[0]
    return bool(abs(second - 2 * first) < _STRAIGHT * abs(first))


@dataclass(slots=True)
class Differences:
    """One set of points gives the slopes of the objective and every limit, or of the residuals."""

    #: The step of a real variable. A whole number steps to its neighbour.
    step: float
    #: They are forward ones until those stall, and then central.
    central: bool
    #: Whether a point has just failed, so that the other side is tried too.
    retrying: bool = False
    #: The moves to the points that are out.
    moves: Array = field(default_factory=no_numbers)
    #: Of a fit: each variable's step as a multiple of `step`, and the norm of the model's largest
    #: term, from which those follow.
    shares: Array | float = 1.0
    size_of_model: float = 0.0

    def propose(self, x: Array, varied: Mask, context: SearchContext) -> Array:
        both, constraints = self.central or self.retrying, context.constraints
        if constraints is None:
            steps = np.where(context.grid, context.grid_at(x), self.step * self.shares)
            self.moves = open_moves(x, np.where(varied, steps, 0), 0, 1, both)
            return x + self.moves
        steps = np.where(context.reals_at(x), self.step, 0)
        found = []
        for move in open_moves(x, steps, 0, 1, both, constraints.linearise(x)):
            point = constraints.nearest(x + move)  # This takes up the constraints' curvature.
            if point is not None and abs(point - x - move).max() < self.step / 10:
                found.append((move, point))
        if (varied & context.integer).any():
            found += [(move, x + move) for move in _whole_moves(x, both, context)]
        self.moves, points = np.reshape(found, (-1, 2, context.dim)).swapaxes(0, 1).copy()
        return points

    def slopes(self, here: Point, seen: Observed, context: SearchContext) -> Array | None:
        """Return a row of slopes for each variable, or None if too many points have failed."""
        changes = np.column_stack([seen.values - here.value, seen.limited - here.limited])
        usable = abs(changes).max(axis=1) < INFEASIBLE / 2
        if context.has_residuals:
            residuals = [seen.point(k).residuals for k in range(len(changes))]
            usable &= (seen.values < LARGE) & [each.size > 0 for each in residuals]
        moves, self.moves = self.moves[usable], np.empty(0)
        is_complete = moves.any(axis=0)[context.reals_at(here.x)].all()
        # Under constraints, a variable may have no way open.
        if not len(moves) or (context.constraints is None and not is_complete):
            return None
        if context.has_residuals:
            return fit_jacobian(moves, list(compress(residuals, usable)), here.residuals)[0]
        return slope_weights(moves) @ changes[usable]


def _whole_moves(x: Array, both: bool, context: SearchContext) -> list[Array]:
    """Return moves to the nearest feasible points at which each whole number has changed."""
    assert context.constraints is not None
    grid, axes, moves = context.grid_at(x), np.eye(context.dim), list[Array]()
    for d in np.flatnonzero(context.integer & context.present(x)):
        for way in (1, -1):
            if not 0 < x[d] + way * grid[d] < 1:
                continue
            point = context.constraints.nearest(x, (way * axes[d], way * x[d] + 0.999 * grid[d]))
            if point is None:
                continue
            if not any(np.allclose(point - x, move, 0, 1e-9) for move in moves):
                moves.append(point - x)
            if not both:
                break
    return moves
