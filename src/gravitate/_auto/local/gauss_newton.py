"""The step of a fit: the trust region with Gauss-Newton's model, which the residuals give at once.

Equation numbers are those of Nocedal and Wright, Numerical Optimization (2006).
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import lapack

from gravitate._auto import tuning
from gravitate._auto.interface import SearchContext
from gravitate._auto.local.trust_region import TrustRegion
from gravitate._auto.observed import Point
from gravitate._base.types import Array, Mask
from gravitate._numerics.ranges import no_ranges

#: A step may be this many times the radius, as finding its length exactly would gain nothing.
_SLACK = 1.1


@dataclass(slots=True)
class GaussNewton(TrustRegion):
    #: The residuals' slopes, a row for each variable, until the next move; and J'J.
    residual_jacobian: Array = field(default_factory=lambda: np.empty(0))
    normal: Array = field(default_factory=lambda: np.empty(0))
    #: The correction that is to be tried next.
    corrected: Array | None = None

    def _take_in(self, here: Point, context: SearchContext) -> None:
        slopes = self.residual_jacobian = self.new_jacobian
        self.new_jacobian, self.moves = np.empty(0), self.moves + bool(self.move.any())
        loss, weighted = context.loss, slopes
        if loss.is_robust:  # An outlier's curvature is 0 or less, and would let the step run away.
            floor = tuning.FIT_LEAST_CURVATURE * loss.weights(here.residuals)
            weighted = slopes * np.fmax(loss.curvature(here.residuals), floor)
        self.gradient = slopes @ loss.pull(here.residuals)  # Eq. 10.4
        self.normal = weighted @ slopes.T  # Eq. 10.5
        self.values, self.jacobian, self.ranges = (
            np.empty(0),
            np.empty((0, context.dim)),
            no_ranges(),
        )
        if context.constraints is not None:
            self.values, self.jacobian, self.ranges = context.constraints.linearise(here.x)

    def _step(self, here: Point, context: SearchContext) -> Array | None:
        step = self._best_step(self.gradient, here, context)
        if step is None or (here.x + step == here.x).all():
            return None
        self.predicted_reduction = -float(step @ (self.gradient + self.normal @ step / 2))
        return step if self.predicted_reduction > tuning.ROUNDING * here.value else None

    def _needs_correction(self, here: Point, context: SearchContext) -> bool:
        """Compute a correction from the last trial's residuals, and return whether to try it.

        It costs one evaluation where a new Jacobian costs D, so it goes on while it promises
        enough.
        """
        trial, slopes = self.trials[-1], self.residual_jacobian
        values = [each.value for each in self.trials]
        if len(values) > tuning.MAX_FIT_CORRECTIONS or not trial.residuals.size:
            return False
        if len(values) > 1 and values[-1] >= values[-2]:
            return False
        move = trial.x - here.x
        slope = slopes @ context.loss.pull(trial.residuals)
        self.corrected = self._best_step(slope - self.normal @ move, here, context)
        if self.corrected is None:
            return False
        change = self.corrected - move
        expected = trial.value + float(change @ (slope + self.normal @ change / 2))
        is_near = np.linalg.norm(change) < np.linalg.norm(move)
        gain = min(here.value, trial.value) - expected
        enough = tuning.FIT_CORRECTION_GAIN * min(self.predicted_reduction, trial.value)
        return bool(is_near and gain > enough)

    def _correction(self, here: Point, context: SearchContext) -> Array | None:
        return self.corrected

    def _length(self, step: Array) -> float:
        return float(np.linalg.norm(step))

    def _best_step(self, gradient: Array, here: Point, context: SearchContext) -> Array | None:
        """Return the Levenberg-Marquardt step, or the subproblem's if that is not allowed."""
        if not (self.radius and self.normal.any() and np.isfinite(self.normal).all()):
            return None
        x = here.x
        if self.reals_only or not context.integer.any():
            free = (context.grid == 0) & np.where(gradient > 0, x > 0, x < 1)
            step = _within_box(self.normal, gradient, x, free, self.radius)
            after = self.values + self.jacobian @ step
            if not self.ranges.broken(after).any():
                return step
        scale = tuning.FIT_QP_RIDGE * self.normal.diagonal().max()
        self.hessian = self.normal + np.eye(context.dim) * scale
        found = replace(self, gradient=gradient)._solve(self.values, here, context)
        return None if found is None else found.step


def _within_box(normal: Array, gradient: Array, x: Array, free: Mask, radius: float) -> Array:
    """Return a Levenberg-Marquardt step that stays in the unit cube.

    The first variable that would leave is held, and the rest are solved for again.
    """
    step, free = np.zeros(len(x)), free & (normal.diagonal() > 1e-250)
    while free.any():
        step[free] = 0
        pull = (gradient + normal @ step)[free]
        step[free] = levenberg_marquardt(normal[free][:, free], pull, radius)
        inside = (x + step).clip(0, 1) - x
        if not (leaving := free & ((x + step < 0) | (x + step > 1))).any():
            break
        first = np.flatnonzero(leaving)[(inside[leaving] / step[leaving]).argmin()]
        short = tuning.FIT_STEP_BACK * (abs(inside[first]) > tuning.FIT_NEAR_BOUND)
        step[first], free[first] = inside[first] * (1 - short), False
    return step


def levenberg_marquardt(normal: Array, gradient: Array, radius: float) -> Array:
    """Return the step that minimises the model within about `radius` (Algorithm 4.3)."""
    # Scaled to a unit diagonal, so that a variable with small slopes is not lost in rounding.
    sizes = np.sqrt(normal.diagonal())
    scaled, pull = normal / sizes / sizes[:, None], gradient / sizes
    step, damping, ridge = np.zeros(len(sizes)), 0.0, tuning.FIT_RIDGE
    with np.errstate(all="ignore"):
        for _ in range(20):
            shift = np.fmin(damping / sizes / sizes, 1e200) + ridge
            root, solved, failed = lapack.dposv(scaled + np.diag(shift), pull)
            if failed:
                ridge *= 100
                continue
            step = -solved / sizes
            length = math.hypot(*step.tolist())
            if not length > _SLACK * radius:
                break
            unit = step / length / sizes
            damping += (length / radius - 1) / (unit @ lapack.dpotrs(root, unit)[0])  # Eq. 4.44
        else:
            step *= radius / float(np.linalg.norm(step) or 1)
    finite: Array = np.nan_to_num(step)
    return finite
