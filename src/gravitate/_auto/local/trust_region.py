"""The step under limits, constraints or whole numbers: SQP in a box-shaped trust region.

Chapter and equation numbers are those of Nocedal and Wright, Numerical Optimization (2006).
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import block_diag

from gravitate._auto import tuning
from gravitate._auto.interface import SearchContext
from gravitate._auto.observed import Observed, Point
from gravitate._base.types import Array
from gravitate._numerics.ranges import Ranges, excess, no_ranges
from gravitate._numerics.scores import INFEASIBLE
from gravitate._numerics.subproblem import Solution, Subproblem


def _empty() -> Array:
    return np.empty(0)


@dataclass(slots=True)
class TrustRegion:
    #: The outputs' rounding error, as the length of a step that would change them as much.
    blur: float
    radius: float = 1.0
    reals_only: bool = False
    #: The model: the objective's gradient and the Hessian of the Lagrangian; the values, Jacobian
    #: and ranges of the limits and then of the constraints.
    gradient: Array = field(default_factory=_empty)
    hessian: Array = field(default_factory=_empty)
    values: Array = field(default_factory=_empty)
    jacobian: Array = field(default_factory=_empty)
    ranges: Ranges = field(default_factory=no_ranges)
    #: The Jacobian that the model has yet to take in, and the move that led to it.
    new_jacobian: Array = field(default_factory=_empty)
    move: Array = field(default_factory=_empty)
    multipliers: Array = field(default_factory=_empty)
    #: Each limit's weight in the merit function, and the gain in merit that the step predicts.
    weights: Array = field(default_factory=_empty)
    predicted_reduction: float = 0.0
    #: The trials of this step: the first and its corrections, or none if a new step is due.
    trials: list[Point] = field(default_factory=list)
    #: Steps refused since the last gradient, moves made, and trials that failed.
    refused: int = 0
    moves: int = 0
    blocked: int = 0

    def aim(self, here: Point, slopes: Array, central: bool) -> None:
        self.new_jacobian, self.trials, self.refused = slopes, [], 0

    def propose(self, here: Point, context: SearchContext) -> Array:
        """Return the next trial, or no point if no step promises a gain."""
        if self.new_jacobian.size:
            self._take_in(here, context)
        while self.refused <= tuning.MAX_REFUSED:
            step = self._correction(here, context) if self.trials else self._step(here, context)
            if step is None:
                break
            x = here.x + step
            point = x if context.constraints is None else context.constraints.nearest(x)
            if point is not None:
                return point[None]
            self._refuse(step, np.inf, context)
        return np.empty((0, context.dim))

    def update(self, here: Point, seen: Observed, context: SearchContext) -> Point | None:
        """Return the point to move to, once there is one."""
        trial = seen.point(0)
        failed = self.merit(trial) == np.inf
        self.blocked += failed
        self.trials.append(trial)
        if not failed and self._needs_correction(here, context):
            return None
        best = min(self.trials, key=self.merit)
        step, gain = best.x - here.x, self.merit(here) - self.merit(best)
        if not gain > tuning.ACCEPTED * self.predicted_reduction:
            self._refuse(self.trials[0].x - here.x, gain, context)
            return None
        length = self._length(step)
        if gain > tuning.GOOD_RATIO * self.predicted_reduction:
            self.radius = min(max(self.radius, tuning.GROWTH * length), 1.0)
        elif gain < tuning.POOR_RATIO * self.predicted_reduction:
            self.radius = tuning.SHRINKAGE * length
        self.move, self.trials = step, []
        return best

    def merit(self, point: Point) -> float:
        """Return the L1 penalty function, Eq. 18.27, with a weight for each limit."""
        if point.value >= INFEASIBLE or not (abs(point.limited) < INFEASIBLE).all():
            return np.inf
        return point.value + self._penalty(point.limited)

    def _penalty(self, limited: Array) -> float:
        count = len(limited)
        outside = excess(limited, self.ranges.low[:count], self.ranges.high[:count])
        return float(self.weights[:count] @ outside)

    def _take_in(self, here: Point, context: SearchContext) -> None:
        values, jacobian, ranges = here.limited, self.new_jacobian[1:], context.limits
        if context.constraints is not None:
            more_values, more_rows, more_ranges = context.constraints.linearise(here.x)
            values, jacobian = np.append(values, more_values), np.vstack([jacobian, more_rows])
            ranges = ranges + more_ranges
        gradient, self.new_jacobian = self.new_jacobian[0], _empty()
        if not self.hessian.size:
            # Whole numbers start with a linear model, or none would ever be worth a whole step.
            curvature = np.where(context.integer, tuning.FLAT, 1) * (np.linalg.norm(gradient) or 1)
            self.hessian, self.weights = np.diag(curvature), np.zeros(len(values))
            self.multipliers = np.zeros(len(values))
        elif self.move.any():
            change = gradient - self.gradient + self.multipliers @ (jacobian - self.jacobian)
            self.hessian = damped_bfgs(self.hessian, self.move, change)
            self.moves += 1
        self.gradient, self.values, self.jacobian = gradient, values, jacobian
        # An inequality is aimed at from inside, so that it holds exactly in the end.
        margin = self.blur * np.linalg.norm(jacobian, axis=1) + 1e-15 * abs(values)
        margin = np.fmin(margin, (ranges.high - ranges.low) / 2)
        margin[len(here.limited) :] = 0  # The projection sees to those.
        self.ranges = Ranges(ranges.low + margin, ranges.high - margin, ranges.tolerance)

    def _step(self, here: Point, context: SearchContext) -> Array | None:
        found = self._solve(self.values, here, context)
        if found is None:
            return None
        step, self.multipliers = found
        lengths = np.linalg.norm(self.jacobian, axis=1)
        count = len(here.limited)
        least = tuning.LEAST_WEIGHT * self._unit() / np.where(lengths, lengths, np.inf)
        needed = np.fmax(tuning.WEIGHT * abs(self.multipliers), least)
        self.weights = np.fmax(needed, needed + tuning.WEIGHT_MEMORY * (self.weights - needed))
        cost = float(step @ (self.gradient + self.hessian @ step / 2))
        after = here.limited + self.jacobian[:count] @ step
        mended = self._penalty(here.limited) - self._penalty(after)
        if mended > 0 and cost > 0.9 * mended:  # A whole number has no multiplier; Eq. 18.36
            self.weights, mended = self.weights * (2 * cost / mended), 2 * cost
        self.predicted_reduction = float(mended - cost)
        error = max(tuning.ROUNDING * abs(here.value), self.blur * np.linalg.norm(self.gradient))
        enough = error if here.score < INFEASIBLE else 0.0
        return step if self.predicted_reduction > enough and step.any() else None

    def _correction(self, here: Point, context: SearchContext) -> Array | None:
        """Solve again with the limits' curvature as the last trial showed it (section 18.3)."""
        trial, values, count = self.trials[-1], self.values.copy(), len(here.limited)
        move = trial.x - here.x
        values[:count] = trial.limited - self.jacobian[:count] @ move
        # Overshooting a little lands inside, where the point can be the run's result.
        low, high = self.ranges.low[:count], self.ranges.high[:count]
        over = trial.limited - trial.limited.clip(low, high)
        values[:count] += np.where(low < high, tuning.OVERSHOOT * over, 0)
        found = self._solve(values, here, context, move)
        return move if found is None else found.step

    def _needs_correction(self, here: Point, context: SearchContext) -> bool:
        trial = self.trials[-1]
        if trial.score < INFEASIBLE or len(self.trials) > tuning.MAX_CORRECTIONS:
            return False
        count = len(here.limited)
        expected = self._penalty(here.limited + self.jacobian[:count] @ (self.trials[0].x - here.x))
        least, most = tuning.CORRECTED
        surprise = self._penalty(trial.limited) - expected
        if len(self.trials) > 1:
            before = self._penalty(self.trials[-2].limited) - expected
            if surprise > before / 2:
                return False
        elif surprise > most * self.predicted_reduction:
            return False
        return surprise > least * self.predicted_reduction

    def _refuse(self, step: Array, gain: float, context: SearchContext) -> None:
        """Reject a step, and shrink the radius by a parabola through predicted and actual gain."""
        self.trials, self.refused = [], self.refused + 1
        share = (
            self.predicted_reduction / (2 * (self.predicted_reduction - gain))
            if np.isfinite(gain)
            else 0.5
        )
        self.radius = float(np.clip(share, *tuning.REFUSAL_SHRINKAGE) * self._length(step))
        if np.isfinite(gain) and (whole := step * context.integer).any():
            # A switch cannot take a shorter step, so the model learns to switch fewer.
            extra = 2 * (self.predicted_reduction - gain) / (whole @ whole)
            self.hessian = self.hessian + np.diag(context.integer * extra)
            if self.refused < 3:
                self.radius = max(
                    self.radius, 1.001 * context.grid[abs(whole) > 1e-9].max(initial=0)
                )

    def _length(self, step: Array) -> float:
        return float(abs(step).max())

    def _unit(self) -> float:
        return float(np.linalg.norm(self.gradient) or self.hessian.diagonal().max())

    def _solve(
        self, values: Array, here: Point, context: SearchContext, integer_step: Array | None = None
    ) -> Solution | None:
        grid, (least, most) = context.grid_at(here.x), context.box()
        spacing = np.where(grid, grid, 1)
        radius = np.where(grid, np.floor(self.radius / spacing) * grid, self.radius) * (
            grid == 0 if self.reals_only else ~context.unordered
        )
        radius *= context.present(here.x)
        low, high = self.ranges.low - values, self.ranges.high - values
        lower, upper = np.fmax(least - here.x, -radius), np.fmin(most - here.x, radius)
        problem = Subproblem(self.hessian, self.gradient, self.jacobian, low, high, lower, upper)
        problem = replace(problem, tolerance=self.ranges.tolerance, time_left=context.time_left)
        if integer_step is not None:
            problem = problem.holding(grid > 0, integer_step)
        return problem.solve_on(grid, thorough=True) or self._elastic(problem, grid)

    def _elastic(self, problem: Subproblem, grid: Array) -> Solution | None:
        """Solve the elastic subproblem, for when the linearised limits cannot hold (Eq. 18.12).

        Each limit that is broken may stay so in part, at a price.
        """
        gaps = np.clip(0, problem.low, problem.high)
        lengths = np.linalg.norm(problem.rows, axis=1)
        # A limit that no step can move stays as it is.
        low = np.where(lengths, problem.low, np.fmin(problem.low, 0))
        high = np.where(lengths, problem.high, np.fmax(problem.high, 0))
        broken = np.flatnonzero((gaps != 0) & (lengths > 0))
        distances = abs(gaps[broken]) / lengths[broken]
        price = tuning.ELASTIC_PRICE * max(
            self._unit(), self.hessian.diagonal().max() * self.radius
        )
        # Each slack is a length. Of very many limits, those that are about as far away share one.
        count = min(len(broken), max(tuning.MAX_SLACK_ENTRIES // max(len(gaps), 1), 1))
        slacks = np.arange(len(broken))
        if count < len(broken):
            slacks[np.argsort(distances, kind="stable")] = slacks * count // len(broken)
        spans = np.zeros(count)
        np.maximum.at(spans, slacks, distances)
        columns = np.zeros((len(gaps), count))
        columns[broken, slacks] = gaps[broken] / spans[slacks]
        weights = np.bincount(slacks, distances, count) / spans
        elastic = replace(
            problem,
            hessian=block_diag(problem.hessian, np.diag(weights * price / tuning.ELASTIC_PRICE)),
            gradient=np.append(problem.gradient, weights * price),
            rows=np.hstack([problem.rows, columns]),
            low=low,
            high=high,
            lower=np.append(problem.lower, np.zeros(count)),
            upper=np.append(problem.upper, spans * (1 + 1e-9)),
        )
        found = elastic.solve_on(np.append(grid, np.zeros(count)), thorough=True)
        return None if found is None else Solution(found.step[: len(grid)], found.multipliers)


def damped_bfgs(hessian: Array, move: Array, change: Array) -> Array:
    """Return the Hessian after Powell's update, which stays positive definite (Procedure 18.2)."""
    bent = hessian @ move
    expected, found = move @ bent, move @ change
    if not expected > 1e-280:
        return hessian
    if 0 < found < expected / tuning.OVERBENT:  # BFGS is slow to unlearn too much curvature.
        hessian, bent, expected = (each / tuning.OVERBENT for each in (hessian, bent, expected))
    if found < 0.2 * expected:
        theta = 0.8 * expected / (expected - found)  # Eq. 18.15
        change = theta * change + (1 - theta) * bent
    with np.errstate(all="ignore"):
        updated: Array = (
            hessian - np.outer(bent, bent / expected) + np.outer(change, change / (move @ change))
        )
    if not np.isfinite(updated).all():
        return hessian
    updated = (updated + updated.T) / 2
    updated += np.eye(len(move)) * (1e-9 * updated.diagonal().max())  # Keeps the QP well posed.
    return updated
