"""Local descent: take finite differences, let a stepper move, and repeat."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from gravitate._auto import tuning
from gravitate._auto.interface import SearchContext
from gravitate._auto.local.differences import Differences, least_difference
from gravitate._auto.local.gauss_newton import FIRST_RADIUS, GaussNewton
from gravitate._auto.local.line_search import LimitedMemory, LineSearch
from gravitate._auto.local.trust_region import TrustRegion
from gravitate._auto.observed import Observed, Point
from gravitate._auto.phase import PhaseEnd, ProblemTraits
from gravitate._base.types import Array
from gravitate._numerics.differences import FINE
from gravitate._numerics.scores import INFEASIBLE

#: Limits are aimed at from at least this far inside, which is well above the solver's tolerance.
_LEAST_MARGIN = 1e-11
#: Retuning ends once a step promises less than this share of the gap to the best value.
_RETUNE_REDUCTION = 0.2


@dataclass(slots=True)
class Descent:
    origin: Array
    here: Point
    differences: Differences
    stepper: LineSearch | LimitedMemory | TrustRegion | GaussNewton
    #: The evaluation count at which to stop, and a value from elsewhere that it has to beat.
    until: int
    incumbent: float
    is_gauss_newton: bool
    #: Whether it only retunes the real variables under limits, after a hop.
    is_retuning: bool = False
    #: Whether slopes are due, and those that the stepper has yet to take in. That calls the user's
    #: constraints, which may raise, so it waits for `propose`.
    aiming: bool = True
    slopes: Array | None = None
    #: The gains of the latest moves.
    gains: list[float] = field(default_factory=list)
    #: It ends once those gains together are less than this.
    negligible: float = 0.0
    #: Whether differences are to check the user's slopes before it ends.
    checks_at_end: bool = False
    #: The best of the differences' points at which a whole number changed, if it beats `here`.
    neighbour: Point | None = None

    @classmethod
    def start(
        cls,
        here: Point,
        step: float,
        until: int,
        incumbent: float,
        context: SearchContext,
    ) -> Self:
        differences = Differences(step := max(step, least_difference(context)), central=False)
        stepper: LineSearch | TrustRegion
        if context.has_residuals:
            stepper = GaussNewton(step**2, radius=FIRST_RADIUS * max(context.dim**0.5 / 3, 1))
        elif context.is_constrained or (
            context.integer.any() and context.dim <= tuning.MAX_FULL_METRIC
        ):
            stepper = TrustRegion(max(step**2, _LEAST_MARGIN))
        else:
            stepper, differences.central = _line_search(context), step > FINE
        differences.central |= context.has_gradient
        return cls(here.x, here, differences, stepper, until, incumbent, context.has_residuals)

    def of_reals_only(self, context: SearchContext) -> Self:
        if context.is_constrained or context.has_residuals:
            self.stepper.reals_only = self.is_retuning = True
        else:
            self.stepper = _line_search(context)
        return self

    def propose(self, context: SearchContext) -> Array:
        """Return the points of the next differences or step, or no points if it has ended."""
        x, stepper = self.here.x, self.stepper
        if self._lacks_residuals():
            return x[None]
        if context.slopes and self.aiming:
            self._take_given(context.slopes, context)
        if self.slopes is not None:
            stepper.aim(self, self.slopes, context)
            self.aiming, self.slopes = False, None
        if not self.aiming:
            points = stepper.propose(self.here, context)
            gap = self.here.value - self.incumbent
            if self.is_retuning and stepper.predicted_reduction < _RETUNE_REDUCTION * gap:
                return points[:0]
            if len(points) or self._move_to(self.neighbour or self.here, context):
                return points
        return self.differences.propose(self.here.x, stepper.varied(self.here.x, context), context)

    def update(self, seen: Observed, context: SearchContext) -> bool:
        if self._lacks_residuals():
            self.here = seen.point(0)
            has_ended = self._lacks_residuals()
        elif self.aiming:
            has_ended = not self._take_differences(seen, context)
        else:
            point = self.stepper.update(self.here, seen, context)
            has_ended = point is not None and self._move_to(point, context)
        return has_ended or (context.spent >= self.until and not self._is_pressing(context))

    def report(self, traits: ProblemTraits) -> PhaseEnd:
        if self.here.score <= traits.best.score or self.incumbent == np.inf:
            traits.shape = self.stepper.inverse
            traits.agreement.promise = self.stepper.predicted_reduction
        self.report_scales(traits)
        travel = 0.0 if self.stepper.blocked else float(abs(self.here.x - self.origin).mean())
        return PhaseEnd(self.here, travel)

    def report_scales(self, traits: ProblemTraits) -> None:
        """Pass on a fit's sizes of steps, if this descent has come about as far as any."""
        size = self.differences.size_of_model
        if size and self.here.score <= min(self.incumbent, 2 * traits.best.score):
            traits.size_of_model, traits.shares = size, self.differences.shares

    def _take_given(self, jac: Callable[[Array], Array | None], context: SearchContext) -> None:
        differences, varied = self.differences, self.stepper.varied(self.here.x, context)
        if self.is_gauss_newton:
            # The last steps take central differences, lest a wrong `jac` spoil them.
            if not (differences.central or context.grid[varied].any()):
                self.slopes = jac(self.here.x)
            return
        differences.given = given = jac(self.here.x)
        if given is not None and not (differences.is_checking or np.isnan(given[varied]).any()):
            self.slopes = np.nan_to_num(given)

    def _lacks_residuals(self) -> bool:
        """Return whether a fit needs its start's residuals. A known point has only its cost."""
        return self.is_gauss_newton and not self.here.residuals.size

    def _is_pressing(self, context: SearchContext) -> bool:
        """Return whether the descent may go on past its share of the budget.

        Under limits or in a fit, nothing else gets as far as a leading descent that gains.
        """
        leads = (context.is_constrained or context.has_residuals) and self.incumbent == np.inf
        return leads and sum(self.gains[-1:]) > tuning.SAME_OPTIMUM * abs(self.here.value)

    def _take_differences(self, seen: Observed, context: SearchContext) -> bool:
        """Return whether the descent can go on: with the slopes, or with a second try at them."""
        differences = self.differences
        self.slopes = differences.slopes(self.here, seen, context)
        if self.slopes is None:
            differences.retrying = not (differences.central or differences.retrying)
            return differences.retrying
        differences.retrying = self.aiming = False
        if not self.stepper.reals_only:
            changed = (abs(seen.points - self.here.x) > context.grid / 2) & context.integer
            scores = np.where(changed.any(axis=1), seen.scores, np.inf)
            if scores.min() < self.here.score:
                self.neighbour = seen.point(scores.argmin())
        return True

    def _move_to(self, point: Point, context: SearchContext) -> bool:
        """Return whether the descent ends there."""
        stepper, before = self.stepper, self.here
        stepper.move, self.here, self.aiming, self.neighbour = point.x - before.x, point, True, None
        self.gains = [*self.gains[-3:], abs(stepper.merit(before) - stepper.merit(point))]
        is_negligible = len(self.gains) > 3 and sum(self.gains) < self.negligible
        has_ended = stepper.has_ended(self, context) or (is_negligible and point.score < INFEASIBLE)
        if has_ended and self.checks_at_end:  # A wrong slope shows best where it has led.
            fresh = self.start(point, self.differences.step, self.until, self.incumbent, context)
            self.stepper, self.gains = fresh.stepper, []
            self.differences.is_checking, self.checks_at_end = True, False
            return False
        return has_ended


def _line_search(context: SearchContext) -> LineSearch:
    return LimitedMemory() if context.has_gradient else LineSearch()
