"""The step under limits, constraints or whole numbers: SQP in a box-shaped trust region.

Chapter and equation numbers are those of Nocedal and Wright, Numerical Optimization (2006).
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import block_diag

from gravitate._auto import tuning
from gravitate._auto.interface import SearchContext
from gravitate._auto.local.stepper import NO_MOVE, Progress, Stepper, secant_update
from gravitate._auto.observed import Observed, Point
from gravitate._base.types import Array, no_numbers
from gravitate._constraints.subproblem import Solution, Subproblem
from gravitate._numerics.ranges import Ranges, excess, no_ranges
from gravitate._numerics.scores import INFEASIBLE

#: A step is taken if it gains this share of what it promised. So many may be refused in a row.
_ACCEPTED, _MAX_REFUSED = 0.01, 8
#: A correction costs one evaluation and a gradient D, so up to this many are tried.
_MAX_CORRECTIONS = 3
#: A model with this many times the curvature that a step shows is scaled down by as much.
_OVERBENT = 10
#: Against the objective's slope: the price of a limit that cannot hold, which puts feasibility
#: first, and the least weight of any, so that none is broken for free.
_ELASTIC_PRICE, _LEAST_WEIGHT = 100, 0.05
#: The slacks of such limits take at most this many matrix entries, so that memory stays linear.
_MAX_SLACK_ENTRIES = 250_000
#: The share of a weight that outlives its multiplier, so that the merit function does not cycle.
_WEIGHT_MEMORY = 0.3
#: Shorter steps often get round a failed point, so a descent bears this many, and two a move.
_MAX_BLOCKED = 12


@dataclass(slots=True)
class TrustRegion(Stepper):
    #: The outputs' rounding error, as the length of a step that would change them as much.
    blur: float
    #: The model: the Hessian of the Lagrangian, and the values, Jacobian and ranges of the limits
    #: and then of the constraints.
    hessian: Array = field(default_factory=no_numbers)
    values: Array = field(default_factory=no_numbers)
    jacobian: Array = field(default_factory=no_numbers)
    ranges: Ranges = field(default_factory=no_ranges)
    multipliers: Array = field(default_factory=no_numbers)
    #: Each limit's weight in the merit function.
    weights: Array = field(default_factory=no_numbers)
    #: The trials of this step, or none if a new step is due, and the correction to try next.
    trials: list[Point] = field(default_factory=list)
    corrected: Array | None = None
    #: Steps refused since the last gradient, and moves made.
    refused: int = 0
    moves: int = 0

    def aim(self, descent: Progress, slopes: Array, context: SearchContext) -> None:
        gradient, old_jacobian = slopes[:, 0], self.jacobian
        self._linearise(descent.here, slopes.T[1:], context)
        if not self.hessian.size:
            # Whole numbers start with a flat model, or none would ever be worth a whole step.
            curvature = np.where(context.integer, 1e-3, 1) * (np.linalg.norm(gradient) or 1)
            self.hessian = np.diag(curvature)
            self.weights = self.multipliers = np.zeros(len(self.values))
        elif self.move.any():
            change = gradient - self.gradient + self.multipliers @ (self.jacobian - old_jacobian)
            self.hessian = damped_bfgs(self.hessian, self.move, change)
        self.gradient = gradient

    def propose(self, here: Point, context: SearchContext) -> Array:
        while self.refused <= _MAX_REFUSED:
            step = self.corrected if self.trials else self._step(here, context)
            if step is None:
                break
            x = here.x + step
            point = x if context.constraints is None else context.constraints.nearest(x)
            if point is not None:
                return point[None]
            self._refuse(step, -np.inf, context)
        return np.empty((0, context.dim))

    def update(self, here: Point, seen: Observed, context: SearchContext) -> Point | None:
        self.trials.append(trial := seen.point(0))
        if self.merit(trial) == np.inf:
            self.blocked += 1
        elif len(self.trials) <= _MAX_CORRECTIONS:
            self.corrected = self._correction(here, trial, context)
            if self.corrected is not None:
                return None
        best = min(self.trials, key=self.merit)
        gain, length = self.merit(here) - self.merit(best), self._length(best.x - here.x)
        if not gain > _ACCEPTED * self.predicted_reduction:
            self._refuse(self.trials[0].x - here.x, gain, context)
            return None
        # The radius follows how well the model predicted the gain (Algorithm 4.1).
        if gain > 0.5 * self.predicted_reduction:
            widest = max(self._length(np.ones(context.dim)) / 3, 1)  # Of the box's diagonal.
            self.radius = min(max(self.radius, 3 * length), widest)
        elif gain < 0.2 * self.predicted_reduction:
            self.radius = 0.7 * length
        self.trials = []
        return best

    def has_ended(self, descent: Progress, context: SearchContext) -> bool:
        here, step, length = descent.here, descent.differences.step, self._length(self.move)
        feasible = here.score < INFEASIBLE
        stalled = length < NO_MOVE or (feasible and length < step / 30)
        # Forward differences may be to blame: wide ones, or those that saw one side of a number.
        is_rough = step > 1e-6 and self.refused and length < 3 * step
        is_unsure = self.refused > 1 or (context.integer.any() and not self.reals_only)
        if not descent.differences.central and (is_rough or (stalled and is_unsure)):
            self._retry_centrally(descent, 10 * step, context)
            descent.gains = []
            return False
        if stalled or self._is_blocked():
            return True
        merit, recent = self.merit(here), sum(descent.gains[-2:])
        reach, lag = tuning.HOPELESS * recent, here.value - descent.incumbent
        stays_infeasible = not feasible and reach < merit - here.value
        is_hopeless = self.moves > 2 and reach < lag
        is_known = recent < tuning.SAME_OPTIMUM * abs(merit) and merit + recent > descent.incumbent
        return len(descent.gains) > 1 and (stays_infeasible or is_hopeless or is_known)

    def merit(self, point: Point) -> float:
        """Return the L1 penalty function, Eq. 18.27, with a weight for each limit."""
        if point.value >= INFEASIBLE or not (abs(point.limited) < INFEASIBLE).all():
            return np.inf
        return point.value + self._penalty(point.limited)

    def _penalty(self, limited: Array) -> float:
        count = len(limited)
        outside = excess(limited, self.ranges.low[:count], self.ranges.high[:count])
        return float(self.weights[:count] @ outside)

    def _penalty_after(self, step: Array, here: Point) -> float:
        return self._penalty((self.values + self.jacobian @ step)[: len(here.limited)])

    def _is_blocked(self) -> bool:
        return self.blocked > _MAX_BLOCKED + 2 * self.moves

    def _retry_centrally(self, descent: Progress, radius: float, context: SearchContext) -> None:
        self._go_central(descent)
        self.radius = max(self.radius, radius, 1.001 * context.grid_at(descent.here.x).max())

    def _linearise(self, here: Point, rows: Array, context: SearchContext) -> None:
        """Begin a new step, with these slopes of the limits, and those of the constraints."""
        # A limit is aimed at from inside, so that it holds exactly in the end.
        margin = self.blur * np.linalg.norm(rows, axis=1) + 1e-15 * abs(here.limited)
        values, ranges = here.limited, context.limits.narrowed(margin)
        if context.constraints is not None:
            more_values, more_rows, more_ranges = context.constraints.linearise(here.x)
            values, rows = np.append(values, more_values), np.vstack([rows, more_rows])
            ranges += more_ranges
        self.values, self.jacobian, self.ranges = values, rows, ranges
        self.trials, self.refused = [], 0
        if self.move.any():
            self.moves += 1

    def _step(self, here: Point, context: SearchContext) -> Array | None:
        found = self._solve(self.gradient, self.values, here, context)
        if found is None:
            return None
        step, self.multipliers = found
        lengths = np.linalg.norm(self.jacobian, axis=1)
        least = _LEAST_WEIGHT * self._unit() / np.where(lengths, lengths, np.inf)
        # With weights above the multipliers, the merit function's minimum is feasible.
        needed = np.fmax(1.5 * abs(self.multipliers), least)
        self.weights = np.fmax(needed, needed + _WEIGHT_MEMORY * (self.weights - needed))
        cost = self._model(self.gradient, step)
        mended = self._penalty(here.limited) - self._penalty_after(step, here)
        if mended > 0 and cost > 0.9 * mended:  # A whole number has no multiplier; Eq. 18.36
            self.weights, mended = self.weights * (2 * cost / mended), 2 * cost
        self.predicted_reduction = mended - cost
        error = max(tuning.ROUNDING * abs(here.value), self.blur * np.linalg.norm(self.gradient))
        enough = error if here.score < INFEASIBLE else 0.0
        return step if self.predicted_reduction > enough and step.any() else None

    def _model(self, gradient: Array, step: Array) -> float:
        return float(step @ (gradient + self.hessian @ step / 2))

    def _correction(self, here: Point, trial: Point, context: SearchContext) -> Array | None:
        """Return a step with the limits' curvature as the trial showed it (section 18.3), or None.

        A small surprise does not matter, a huge one is past mending, and each has to halve.
        """
        if trial.score < INFEASIBLE:
            return None
        expected = self._penalty_after(self.trials[0].x - here.x, here)
        *earlier, surprise = (self._penalty(each.limited) - expected for each in self.trials)
        most = earlier[-1] / 2 if earlier else 30 * self.predicted_reduction
        if not 0.05 * self.predicted_reduction < surprise <= most:
            return None
        values, count, move = self.values.copy(), len(here.limited), trial.x - here.x
        # Overshooting a little lands inside, where the point can be the run's result.
        low, high = self.ranges.low[:count], self.ranges.high[:count]
        over = np.where(low < high, trial.limited - trial.limited.clip(low, high), 0)
        values[:count] = trial.limited - self.jacobian[:count] @ move + 0.05 * over
        found = self._solve(self.gradient, values, here, context, move)
        return None if found is None else found.step

    def _refuse(self, step: Array, gain: float, context: SearchContext) -> None:
        """Reject a step, and shrink the radius by a parabola through predicted and actual gain."""
        self.trials, self.refused = [], self.refused + 1
        if not np.isfinite(gain):
            self.radius = self._length(step) / 2
            return
        missed = 2 * (self.predicted_reduction - gain)
        # One value is weak evidence, so the share is kept within limits.
        self.radius = min(max(self.predicted_reduction / missed, 0.2), 0.5) * self._length(step)
        if (whole := np.where(context.integer, step, 0)).any():
            # A switch cannot take a shorter step, so the model learns to switch fewer.
            self.hessian = self.hessian + np.diag(
                np.where(context.integer, missed / (whole @ whole), 0)
            )
            if self.refused < 3:
                widest = context.grid[abs(whole) > 1e-9].max(initial=0)
                self.radius = max(self.radius, 1.001 * widest)

    def _length(self, step: Array) -> float:
        return float(abs(step).max())

    def _unit(self) -> float:
        return float(np.linalg.norm(self.gradient) or self.hessian.diagonal().max())

    def _solve(
        self,
        gradient: Array,
        values: Array,
        here: Point,
        context: SearchContext,
        whole_step: Array | None = None,
    ) -> Solution | None:
        """Return the model's best step. With `whole_step`, the whole numbers move as in that."""
        grid, (least, most) = context.grid_at(here.x), context.box()
        radius = np.where(grid, np.floor(self.radius / np.where(grid, grid, 1)) * grid, self.radius)
        radius[~self.varied(here.x, context)] = 0
        problem = Subproblem(
            _well_posed(self.hessian, 1e-10),
            gradient,
            self.jacobian,
            self.ranges.low - values,
            self.ranges.high - values,
            np.fmax(least - here.x, -radius),
            np.fmin(most - here.x, radius),
            self.ranges.tolerance,
        )
        if whole_step is not None:
            problem = problem.holding(grid > 0, whole_step)
        return problem.solve_on(grid, thorough=True) or self._elastic(problem, grid)

    def _elastic(self, problem: Subproblem, grid: Array) -> Solution | None:
        """Solve the elastic subproblem, for when the linearised limits cannot hold (Eq. 18.12).

        Each limit that is broken may stay so in part, at a price.
        """
        gaps = np.clip(0, problem.low, problem.high)
        lengths = np.linalg.norm(problem.rows, axis=1)
        stuck = np.where(lengths, 0, gaps)  # A limit that no step can move stays as it is.
        broken = np.flatnonzero(gaps - stuck)
        distances = abs(gaps[broken]) / lengths[broken]
        # Each slack is a length. Of very many limits, those that are about as far away share one.
        count = min(len(broken), _MAX_SLACK_ENTRIES // (len(gaps) + 1) + 1)
        slacks = distances.argsort(kind="stable").argsort() * count // len(broken)
        spans = np.zeros(count)
        np.maximum.at(spans, slacks, distances)
        columns = np.zeros((len(gaps), count))
        columns[broken, slacks] = gaps[broken] / spans[slacks]
        unit = max(self._unit(), self.hessian.diagonal().max() * self.radius)
        weights = unit * np.bincount(slacks, distances, count) / spans
        found = Subproblem(
            block_diag(problem.hessian, np.diag(weights)),
            np.append(problem.gradient, _ELASTIC_PRICE * weights),
            np.hstack([problem.rows, columns]),
            problem.low - stuck,
            problem.high - stuck,
            np.pad(problem.lower, (0, count)),
            np.append(problem.upper, spans * (1 + 1e-9)),
            problem.tolerance,
        ).solve_on(np.pad(grid, (0, count)), thorough=True)
        return found and Solution(found.step[: len(grid)], found.multipliers)


def damped_bfgs(hessian: Array, move: Array, change: Array) -> Array:
    """Return the Hessian after Powell's update, which stays positive definite (Procedure 18.2)."""
    if 0 < move @ change < move @ hessian @ move / _OVERBENT:
        hessian = hessian / _OVERBENT  # BFGS is slow to unlearn too much curvature.
    bent = hessian @ move
    expected, found = move @ bent, move @ change
    with np.errstate(all="ignore"):
        if found < 0.2 * expected:  # Eq. 18.15
            change = bent + 0.8 * expected / (expected - found) * (change - bent)
        along = change + np.sqrt(move @ change / expected) * bent
        updated = secant_update(hessian, move, change, along)
    if not np.isfinite(updated).all():
        return hessian
    return _well_posed(updated, 1e-9)


def _well_posed(hessian: Array, share: float) -> Array:
    """Return the Hessian with a share of its largest curvature added in every direction."""
    return hessian + np.eye(len(hessian)) * float(share * hessian.diagonal().max())
