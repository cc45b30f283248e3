"""Local descent: take finite differences, update a quasi-Newton model, move, and repeat."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from gravitate._auto import tuning
from gravitate._auto.interface import SearchContext
from gravitate._auto.local.differences import Differences, least_difference
from gravitate._auto.local.gauss_newton import GaussNewton
from gravitate._auto.local.line_search import LineSearch
from gravitate._auto.local.trust_region import TrustRegion
from gravitate._auto.observed import Observed, Point
from gravitate._auto.traits import Outcome, ProblemTraits
from gravitate._base.types import Array, Mask
from gravitate._numerics.scores import INFEASIBLE

#: A move this short is lost in rounding.
_NO_MOVE = 1e-13


@dataclass(slots=True)
class Descent:
    origin: Array
    here: Point
    differences: Differences
    stepper: LineSearch | TrustRegion | GaussNewton
    #: The evaluation count at which to stop, and a value from elsewhere that it has to beat.
    until: int
    incumbent: float
    #: Whether a gradient is due.
    aiming: bool = True
    #: The gains of the latest moves, and their length.
    gains: list[float] = field(default_factory=list)
    stride: float = 0.0
    #: Whether a line search has found the minimum to rounding.
    converged: bool = False
    #: The best of the differences' points at which a whole number changed, if it beats `here`.
    neighbour: Point | None = None
    #: Of a fit: the norm of the model's largest term, by the latest slopes.
    size_of_model: float = 0.0

    @classmethod
    def start(
        cls,
        here: Point,
        step: float,
        until: int,
        incumbent: float,
        batch: int,
        context: SearchContext,
    ) -> Self:
        step = max(step, least_difference(context))
        stepper: LineSearch | TrustRegion = LineSearch.start(context.dim, batch)
        if context.has_residuals:
            stepper = GaussNewton(step * step, tuning.FIT_RADIUS)
        elif context.is_constrained or (
            context.integer.any() and context.dim <= tuning.MAX_FULL_METRIC
        ):
            stepper = TrustRegion(max(step * step, tuning.LEAST_MARGIN))
        central = step > tuning.FINE and isinstance(stepper, LineSearch)
        return cls(here.x, here, Differences(step, central), stepper, until, incumbent)

    def of_reals_only(self, context: SearchContext) -> Self:
        if not (context.is_constrained or context.has_residuals):
            self.stepper = LineSearch.start(context.dim, 1)
        elif isinstance(self.stepper, TrustRegion):
            self.stepper.reals_only = True
        return self

    def propose(self, context: SearchContext) -> Array:
        """Return the points of the next differences or step, or no points if it has ended."""
        if self._lacks_residuals():
            return self.here.x[None]
        if self.aiming and (slopes := self._given_slopes(context)) is not None:
            self._take_slopes(slopes, context)
        if not self.aiming:
            points = self.stepper.propose(self.here, context)
            if self._is_outrun():
                return points[:0]
            if len(points) or self._settle(self.neighbour or self.here, context):
                return points
        varied = self._varied(context)
        return self.differences.propose(self.here.x, varied, context)

    def update(self, seen: Observed, context: SearchContext) -> bool:
        if self._lacks_residuals():
            self.here = seen.point(0)
            finished = self._lacks_residuals()
        elif self.aiming:
            finished = self._aim(seen, context)
        else:
            point = self.stepper.update(self.here, seen, context)
            finished = point is not None and self._settle(point, context)
        return finished or (context.spent >= self.until and not self._is_pressing(context))

    def report(self, traits: ProblemTraits) -> Outcome:
        stepper = self.stepper
        traits.stride = self.stride
        traits.shape = stepper.inverse if isinstance(stepper, LineSearch) else None
        self.report_scales(traits)
        travel = 0.0 if stepper.blocked else float(abs(self.here.x - self.origin).mean())
        return Outcome(self.here, travel, has_stalled=not self.converged)

    def report_scales(self, traits: ProblemTraits) -> None:
        """Pass on a fit's sizes of steps, if this descent has come about as far as any."""
        if self.size_of_model and self.here.score <= min(self.incumbent, 2 * traits.best.score):
            traits.size_of_model, traits.shares = self.size_of_model, self.differences.shares

    @property
    def is_gauss_newton(self) -> bool:
        return isinstance(self.stepper, GaussNewton)

    def _lacks_residuals(self) -> bool:
        """Return whether a fit needs its start's residuals. A known point has only its cost."""
        return self.is_gauss_newton and not self.here.residuals.size

    def _is_pressing(self, context: SearchContext) -> bool:
        """Return whether the descent may go on past its share of the budget.

        Under limits or in a fit, nothing else gets as far as a leading descent that gains.
        """
        leads = (
            (context.is_constrained or context.has_residuals)
            and self.incumbent == np.inf
            and bool(self.gains)
        )
        return leads and self.gains[-1] > tuning.SAME_OPTIMUM * abs(self.here.value)

    def _is_outrun(self) -> bool:
        stepper, gap = self.stepper, self.here.value - self.incumbent
        retuning = isinstance(stepper, TrustRegion) and stepper.reals_only
        return retuning and stepper.predicted_reduction < tuning.RETUNE_REDUCTION * gap

    def _varied(self, context: SearchContext) -> Mask:
        whole = isinstance(self.stepper, TrustRegion) and not self.stepper.reals_only
        x = self.here.x
        return ~context.unordered & context.present(x) if whole else context.reals_at(x)

    def _aim(self, seen: Observed, context: SearchContext) -> bool:
        differences = self.differences
        measure = differences.residual_jacobian if context.has_residuals else differences.jacobian
        slopes = measure(self.here, seen, context)
        differences.retrying = slopes is None and not (differences.central or differences.retrying)
        if slopes is None:
            return not differences.retrying
        self._take_slopes(slopes, context)
        if isinstance(self.stepper, TrustRegion) and context.integer.any():
            changed = (abs(seen.points - self.here.x) > context.grid / 2)[:, context.integer].any(
                axis=1
            )
            scores = np.where(changed, seen.scores, np.inf)
            if scores.min() < self.here.score:
                self.neighbour = seen.point(scores.argmin())
        return False

    def _given_slopes(self, context: SearchContext) -> Array | None:
        """Return the slopes from the user's `jac`, if it has them for all that is varied.

        The last steps take central differences even so, lest a wrong `jac` spoil the answer.
        """
        if context.slopes is None or self.differences.central:
            return None
        return None if context.grid[self._varied(context)].any() else context.slopes(self.here.x)

    def _take_slopes(self, slopes: Array, context: SearchContext) -> None:
        self.stepper.aim(self.here, slopes, self.differences.central)
        self.aiming, self.neighbour = False, None
        if context.origin is not None:
            self._fit_steps(slopes, context.origin)

    def _fit_steps(self, slopes: Array, origin: Array) -> None:
        """Scale the steps, so that each changes the residuals by the same multiple of rounding."""
        lengths = np.sqrt(np.einsum("ij,ij->i", slopes, slopes))
        sizes = np.nan_to_num(abs(self.here.x - origin), nan=0.1)
        self.size_of_model = max(float((lengths * sizes).max()), (2 * self.here.value) ** 0.5)
        least, most = tuning.FIT_STEP_SHARES
        shares = self.size_of_model / np.fmax(lengths, 1e-200)
        most = min(most, 0.1 / self.differences.step)
        self.differences.shares = shares.clip(least * self._fineness(origin), most)

    def _fineness(self, origin: Array) -> Array:
        """Return how finely each parameter can be moved here, as a share of the usual."""
        sizes = np.fmax(abs(self.here.x), np.nan_to_num(abs(origin), nan=1))
        return np.asarray((2 * sizes).clip(tuning.FIT_FINEST, 1))

    def _settle(self, point: Point, context: SearchContext) -> bool:
        """Move to `point`, and decide whether to end, or with which differences to go on."""
        stepper, before = self.stepper, self.here
        move, gain = point.x - before.x, before.value - point.value
        if isinstance(stepper, TrustRegion):
            gain = abs(stepper.merit(before) - stepper.merit(point))
        length = float(np.abs(move).max())
        stepper.move, self.here, self.aiming = move, point, True
        self.stride = max(length, self.stride / 2)
        self.gains = [*self.gains[-3:], float(gain)]
        if isinstance(stepper, GaussNewton):
            return self._ends_fit(stepper, move, context)
        if isinstance(stepper, TrustRegion):
            return self._ends_sqp(stepper, length, context)
        return self._ends_bfgs(stepper, length, context)

    def _ends_bfgs(self, stepper: LineSearch, length: float, context: SearchContext) -> bool:
        value, differences = self.here.value, self.differences
        is_replaceable = context.remaining > min(
            tuning.ENOUGH_PER_VARIABLE * context.dim, tuning.ENOUGH_IN_ALL
        )
        creeps = is_replaceable and stepper.shortfall > tuning.CREEPING
        if creeps or stepper.blocked > tuning.MAX_BLOCKED:
            return True
        stalled = self.gains[-1] <= tuning.ROUNDING * abs(value) or length < _NO_MOVE
        if stalled and (differences.central or not stepper.predicted_reduction):
            self.converged = (
                stepper.predicted_reduction <= 1e-12 * abs(value) or 0 < length < _NO_MOVE
            )
            return True
        is_close = stalled or length < tuning.CENTRAL_BELOW * differences.step
        if is_close and not differences.central:
            self._go_central()
        behind = value - self.incumbent
        return len(self.gains) > 3 and tuning.HOPELESS_DESCENT * sum(self.gains) < behind

    def _ends_sqp(self, stepper: TrustRegion, length: float, context: SearchContext) -> bool:
        here, step = self.here, self.differences.step
        feasible = here.score < INFEASIBLE
        stalled = length < _NO_MOVE or (feasible and length < step / 30)
        # Forward differences may be to blame: wide ones, or those that saw one side of a number.
        is_rough = step > 1e-6 and stepper.refused and length < tuning.ROUGH_CENTRAL_BELOW * step
        is_unsure = stepper.refused > 1 or (context.integer & self._varied(context)).any()
        if not self.differences.central and (is_rough or (stalled and is_unsure)):
            self._go_central()
            self.gains, stepper.radius = (
                [],
                max(stepper.radius, 10 * step, 1.001 * context.grid_at(self.here.x).max()),
            )
            return False
        if stalled or stepper.blocked > tuning.MAX_BLOCKED_SQP + 2 * stepper.moves:
            return True
        merit, recent = stepper.merit(here), sum(self.gains[-2:])
        stays_infeasible = not feasible and recent < (merit - here.value) / tuning.HOPELESS
        is_hopeless = stepper.moves > 2 and tuning.HOPELESS * recent < here.value - self.incumbent
        is_known = recent < tuning.SAME_OPTIMUM * abs(merit) and merit - self.incumbent > -recent
        return len(self.gains) > 1 and bool(stays_infeasible or is_hopeless or is_known)

    def _ends_fit(self, stepper: GaussNewton, move: Array, context: SearchContext) -> bool:
        stepper.residual_jacobian = np.empty(0)  # They may be large, and the next are due.
        value, gain, differences = self.here.value, self.gains[-1], self.differences
        if stepper.blocked > tuning.MAX_BLOCKED_SQP + 2 * stepper.moves:
            return True
        if value > self.incumbent:
            is_slow = gain < tuning.FIT_SLOW * value
            return not gain or (
                is_slow and gain < tuning.FIT_SLOW_AGAINST_LAG * (value - self.incumbent)
            )
        assert context.origin is not None
        has_moved = (abs(move) > _NO_MOVE / 100 * self._fineness(context.origin)).any()
        stalled = gain <= tuning.FIT_CONVERGED * value or not has_moved
        is_new = value < (1 - tuning.SAME_OPTIMUM) * self.incumbent
        if stalled and is_new and not (differences.central or self.here.is_large):
            self._go_central()
            stepper.radius = max(
                stepper.radius, tuning.WIDE, 1.001 * context.grid_at(self.here.x).max()
            )
            return False
        return stalled

    def _go_central(self) -> None:
        """Switch to central differences, and skip the next update of the curvature.

        The next gradient differs in kind, so its change says nothing of curvature.
        """
        self.differences.central, self.stepper.move = True, np.zeros_like(self.here.x)
