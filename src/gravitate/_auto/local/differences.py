"""A descent's finite differences, and the test of smoothness that chooses their step."""

from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from gravitate._auto.interface import SearchContext
from gravitate._auto.observed import Observed, Point
from gravitate._auto.phase import PhaseEnd, ProblemTraits
from gravitate._auto.tuning import ROUNDING
from gravitate._base.types import Array, Mask, no_numbers
from gravitate._numerics.differences import (
    COARSE,
    FINE,
    WIDE,
    WIDEST,
    Probe,
    disagree,
    fit_jacobian,
    open_moves,
    rounding_error,
    slope_weights,
)
from gravitate._numerics.scores import INFEASIBLE, LARGE

#: Two fine steps that agree to this share show that rounding does not matter.
_STRAIGHT = 0.03
#: A user's slopes are wrong if they miss the differences by this share.
_WRONG = 0.01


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
    #: For each output, the user's slope along the line and its usual size for such a line.
    given: Array = field(default_factory=lambda: np.empty((0, 2)))
    #: Whether one step has yet to be tried, which is enough if it bears those out.
    is_quick: bool = False
    is_at_odds: bool = False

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
        direction /= np.linalg.norm(direction)
        if context.has_gradient and context.slopes and (slopes := context.slopes(x)) is not None:
            terms = (slopes * direction[:, None])[direction != 0]
            self.given = np.array([terms.sum(axis=0), np.linalg.norm(terms, axis=0)]).T
            self.is_quick &= not np.isnan(terms).any()
        points: Array = x + np.outer(_offsets(context), direction)
        points = points[: 2 if self.is_quick else None]
        for point in points[1:]:
            if constraints is not None and (near := constraints.nearest(point)) is not None:
                point[:] = near
        return points

    def update(self, seen: Observed, context: SearchContext) -> bool:
        offsets, outputs = _offsets(context)[:5], seen.table()[:, 1:]
        if len(self.given):
            shown = (outputs[1:] - outputs[0]) / offsets[1 : len(outputs), None]
            misses = abs(shown - self.given[:, 0]).min(axis=0)
            self.is_at_odds = bool((misses > _WRONG / 10 * self.given[:, 1]).any())
        if self.is_quick:
            self.is_quick = False
            return not self.is_at_odds
        columns = zip((seen.values, *seen.limited.T), (0.0, *context.scale), strict=True)
        probes = [
            (Probe(offsets, values[:5]), scale)
            for values, scale in columns
            if abs(values).max() < INFEASIBLE
        ]
        finest = probes[0][0].finest_step() if probes else 0.0
        if not (context.is_constrained or context.has_residuals):
            self.step = finest or (COARSE if context.has_gradient else 0.0)
        elif not np.ptp(seen.values):  # It may be a staircase, whose slope a wide step shows.
            self.step = WIDEST
        elif context.has_residuals and finest != offsets[1] and _is_straight(seen.values):
            self.step = FINE  # The wider steps have jumped over a narrow but smooth feature.
        else:  # Even rough slopes lead the right way here.
            steps = (probe.balanced_step(scale, context.dim) for probe, scale in probes)
            self.step = max(steps, default=FINE)
        return True

    def report(self, traits: ProblemTraits) -> PhaseEnd:
        traits.difference, traits.doubts_slopes = self.step, self.is_at_odds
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
    #: The user's slopes at the point, which differences are to complete or to check.
    given: Array | None = None
    is_checking: bool = False
    #: The variables that are being measured, and the moves to the points that are out.
    varied: Mask = field(default_factory=lambda: np.empty(0, bool))
    moves: Array = field(default_factory=no_numbers)
    #: Of a fit: each variable's step as a multiple of `step`, and the norm of the model's largest
    #: term, from which those follow.
    shares: Array | float = 1.0
    size_of_model: float = 0.0

    def propose(self, x: Array, varied: Mask, context: SearchContext) -> Array:
        both, constraints = self.central or self.retrying, context.constraints
        if self.given is not None and not self.is_checking:
            varied = varied & np.isnan(self.given).any(axis=1)
        self.varied = varied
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
        is_complete = moves.any(axis=0)[self.varied & context.reals_at(here.x)].all()
        # Under constraints, a variable may have no way open.
        if not len(moves) or (context.constraints is None and not is_complete):
            return None
        if context.has_residuals:
            return fit_jacobian(moves, list(compress(residuals, usable)), here.residuals)[0]
        weights, changes = slope_weights(moves), changes[usable]
        measured = weights @ changes
        if self.given is None:
            return measured
        slopes = np.where(np.isnan(self.given), measured, self.given)
        if self.is_checking:
            self.is_checking = False
            are_wrong = _belied(slopes, moves, weights, changes, seen.table()[usable, 1:])
            if are_wrong.any():
                assert context.reject_slopes
                context.reject_slopes(are_wrong)
                slopes[are_wrong] = measured[are_wrong]
        return slopes


def _belied(slopes: Array, moves: Array, weights: Array, changes: Array, outputs: Array) -> Mask:
    """Return the variables whose slopes the outputs' changes over these moves contradict."""
    # Only the slopes along the moves have been measured. Curvature and noise blur them.
    measured, shown = weights @ changes, weights @ (moves @ slopes)
    rounding = [2 * rounding_error(each) + ROUNDING * abs(each[0]) for each in outputs.T]
    blur = abs(weights) @ (abs(changes - moves @ measured) + rounding)
    sizes = abs(np.vstack([measured, shown, blur])).max(axis=0, initial=1e-300)
    allowed = 2 * np.linalg.norm(blur / sizes, axis=1) + 1e-6
    return disagree(shown / sizes, measured / sizes, _WRONG, allowed)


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
