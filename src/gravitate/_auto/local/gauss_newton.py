"""The step of a fit: the trust region with Gauss-Newton's model, which the residuals give at once.

Equation numbers are those of Nocedal and Wright, Numerical Optimization (2006).
"""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import lapack

from gravitate._auto import tuning
from gravitate._auto.interface import SearchContext
from gravitate._auto.local.stepper import NO_MOVE, Progress
from gravitate._auto.local.trust_region import TrustRegion
from gravitate._auto.observed import Point
from gravitate._base.types import Array, Mask, no_numbers
from gravitate._numerics.differences import WIDE

#: A short first step keeps a descent in the valley where it starts. Many variables lengthen it.
FIRST_RADIUS = 0.1
#: A step may be this many times the radius, as finding its length exactly would gain nothing.
_SLACK = 1.1
#: A step stops this share short of a bound that is further than the second. A term whose size is
#: 0 has no slopes, so a descent that lands there at once never learns where the term belongs.
_STEP_BACK, _NEAR_BOUND = 0.1, 1e-3
#: A descent that is behind ends once a step gains under this share of its cost, and of its lag.
_SLOW, _SLOW_AGAINST_LAG = 0.01, 0.1
#: One that leads has converged at this share.
_CONVERGED = 1e-12


@dataclass(slots=True)
class GaussNewton(TrustRegion):
    #: The residuals' slopes, until the next move.
    slopes: Array = field(default_factory=no_numbers)

    def aim(self, descent: Progress, slopes: Array, context: SearchContext) -> None:
        residuals, loss, weighted = descent.here.residuals, context.loss, slopes
        self._linearise(descent.here, np.empty((0, context.dim)), context)
        if loss.is_robust:  # An outlier's curvature is 0 or less, and would let the step run away.
            weighted = slopes * np.fmax(loss.curvature(residuals), loss.weights(residuals) / 2)
        self.slopes, self.gradient = slopes, slopes @ loss.pull(residuals)  # Eq. 10.4
        self.hessian = weighted @ slopes.T  # Eq. 10.5
        self._scale_differences(descent, context)

    def has_ended(self, descent: Progress, context: SearchContext) -> bool:
        self.slopes = no_numbers()  # They may be large, and the next are due.
        here, gain = descent.here, descent.gains[-1]
        if self._is_blocked():
            return True
        if (lag := here.value - descent.incumbent) > 0:
            return gain <= min(_SLOW * here.value, _SLOW_AGAINST_LAG * lag)
        has_moved = (abs(self.move) > NO_MOVE / 100 * _fineness(here.x, context)).any()
        stalled = gain <= _CONVERGED * here.value or not has_moved
        is_new = here.value < (1 - tuning.SAME_OPTIMUM) * descent.incumbent
        if stalled and is_new and not (descent.differences.central or here.is_large):
            self._retry_centrally(descent, WIDE, context)
            return False
        return stalled

    def _scale_differences(self, descent: Progress, context: SearchContext) -> None:
        """Scale the steps, so that each changes the residuals by the same multiple of rounding."""
        assert context.origin is not None
        here, differences = descent.here, descent.differences
        lengths = np.sqrt(np.vecdot(self.slopes, self.slopes))
        terms = lengths * np.nan_to_num(abs(here.x - context.origin), nan=0.1)
        size = differences.size_of_model = max(float(terms.max()), (2 * here.value) ** 0.5)
        least, most = tuning.FIT_STEP_SHARES
        differences.shares = (size / np.fmax(lengths, 1e-200)).clip(
            least * _fineness(here.x, context), min(most, 0.1 / differences.step)
        )

    def _step(self, here: Point, context: SearchContext) -> Array | None:
        step = self._best_step(self.gradient, here, context)
        if step is None or (here.x + step == here.x).all():
            return None
        self.predicted_reduction = -self._model(self.gradient, step)
        return step if self.predicted_reduction > tuning.ROUNDING * here.value else None

    def _correction(self, here: Point, trial: Point, context: SearchContext) -> Array | None:
        """Return a step that follows the valley's curve, by the trial's residuals, or None.

        It is worth an evaluation while it is near the trial, and promises a tenth of the gain.
        """
        if not trial.residuals.size or min(self.trials, key=self.merit) is not trial:
            return None
        move, slope = trial.x - here.x, self.slopes @ context.loss.pull(trial.residuals)
        step = self._best_step(slope - self.hessian @ move, here, context)
        if step is None or self._length(step - move) >= self._length(move):
            return None
        gain = min(here.value - trial.value, 0) - self._model(slope, step - move)
        return step if gain > 0.1 * min(self.predicted_reduction, trial.value) else None

    def _length(self, step: Array) -> float:
        return math.hypot(*step)

    def _best_step(self, gradient: Array, here: Point, context: SearchContext) -> Array | None:
        """Return the Levenberg-Marquardt step, or the subproblem's if that is not allowed."""
        if not (self.radius and self.hessian.any() and np.isfinite(self.hessian).all()):
            return None
        x = here.x
        if self.reals_only or not context.integer.any():
            free = (context.grid == 0) & np.where(gradient > 0, x > 0, x < 1)
            step = _within_box(self.hessian, gradient, x, free, self.radius)
            if not self.ranges.broken(self.values + self.jacobian @ step).any():
                return step
        found = self._solve(gradient, self.values, here, context)
        return None if found is None else found.step


def _fineness(x: Array, context: SearchContext) -> Array:
    """Return how finely each parameter can be moved here, as a share of the usual.

    Floats are denser near a bound of 0.
    """
    assert context.origin is not None
    return (2 * np.fmax(abs(x), np.nan_to_num(abs(context.origin), nan=1))).clip(1e-14, 1)


def _within_box(normal: Array, gradient: Array, x: Array, free: Mask, radius: float) -> Array:
    """Return a Levenberg-Marquardt step that stays in the unit cube.

    The first variable that would leave is held, and the rest are solved for again.
    """
    step, free = np.zeros(len(x)), free & (normal.diagonal() > 1e-250)
    while free.any():
        step[free] = 0
        pull = (gradient + normal @ step)[free]
        step[free] = levenberg_marquardt(normal[free][:, free], pull, radius)
        inside = step.clip(-x, 1 - x)
        if not len(leaving := np.flatnonzero(free & (inside != step))):
            break
        first = leaving[(inside[leaving] / step[leaving]).argmin()]
        step[first], free[first] = inside[first], False
        if abs(step[first]) > _NEAR_BOUND:
            step[first] *= 1 - _STEP_BACK
    return step


def levenberg_marquardt(normal: Array, gradient: Array, radius: float) -> Array:
    """Return the step that minimises the model within about `radius` (Algorithm 4.3)."""
    # Scaled to a unit diagonal, so that a variable with small slopes is not lost in rounding.
    sizes = np.sqrt(normal.diagonal())
    scaled, pull = normal / sizes / sizes[:, None], gradient / sizes
    step, damping, ridge = np.zeros(len(sizes)), 0.0, 1e-15  # The ridge is against rounding.
    with np.errstate(all="ignore"):
        for _ in range(20):
            shift = np.fmin(damping / sizes / sizes, 1e200) + ridge
            root, solved, failed = lapack.dposv(scaled + np.diag(shift), pull)
            if failed:
                ridge *= 100
                continue
            step = -solved / sizes
            length = math.hypot(*step)
            if not length > _SLACK * radius:
                break
            unit = step / length / sizes
            damping += (length / radius - 1) / (unit @ lapack.dpotrs(root, unit)[0])  # Eq. 4.44
        else:
            step *= radius / (math.hypot(*step) or 1)
    return np.nan_to_num(step)
