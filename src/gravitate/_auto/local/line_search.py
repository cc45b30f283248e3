"""A line search along the BFGS direction, for a descent that only the bounds limit.

That needs no solver, and costs D x D. A gradient costs D evaluations, so a few more on a step pay.
"""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from gravitate._auto import tuning
from gravitate._auto.interface import SearchContext
from gravitate._auto.local import bfgs
from gravitate._auto.observed import Observed, Point
from gravitate._base.types import Array
from gravitate._numerics.scores import INFEASIBLE


@dataclass(slots=True)
class LineSearch:
    batch: int
    gradient: Array
    #: The last move, the inverse Hessian (empty until it is known), and the line being searched.
    move: Array
    inverse: Array
    direction: Array
    #: Steps to try along the line, and rows of (step, value).
    steps: Array = field(default_factory=lambda: np.empty(0))
    trials: Array = field(default_factory=lambda: np.zeros((1, 2)))
    #: Trials that were infeasible or failed.
    blocked: int = 0
    #: The recent mean of the steps' lengths, in decades below what the model asked for.
    shortfall: float = 0.0
    #: The direction's largest part.
    reach: float = 0.0

    @classmethod
    def start(cls, dim: int, batch: int) -> Self:
        zero = np.zeros(dim)
        return cls(batch, zero, zero, np.empty((0, 0)), zero)

    @property
    def predicted_reduction(self) -> float:
        """The gain that the model predicts."""
        return -float(self.gradient.dot(self.direction))

    def aim(self, here: Point, jacobian: Array, central: bool) -> None:
        """Take in a gradient, and choose the line to search."""
        gradient, self.steps = jacobian[0], self.steps[:0]
        self.inverse, self.direction, self.reach, is_newton = bfgs.direction(
            here.x,
            gradient,
            self.gradient,
            self.move,
            self.inverse,
            tuning.FIRST_STEP,
            tuning.LONGEST_STEP,
        )
        self.gradient = gradient
        if not self.reach or (
            is_newton and central and self.predicted_reduction < tuning.ROUNDING * abs(here.value)
        ):
            return
        self.trials = np.array([[0.0, here.value]])
        self._try(1.0, spread=30.0)

    def propose(self, here: Point, context: SearchContext) -> Array:
        return bfgs.along(here.x, self.direction, self.steps)

    def update(self, here: Point, seen: Observed, context: SearchContext) -> Point | None:
        """Take in values along the line. Return its minimum once that is known well enough."""
        values = seen.values.tolist()
        trials = [*self.trials.tolist(), *zip(self.steps.tolist(), values, strict=True)]
        self.blocked += max(values) >= INFEASIBLE
        reach = self.reach or float(abs(self.direction).max())
        changes = [(step, value - here.value) for step, value in trials]
        step = next_step(changes, -self.predicted_reduction, 4 / reach)
        if step is not None and step * reach > 1e-15 and self.blocked <= tuning.MAX_BLOCKED:
            self.trials = np.array(trials)
            self._try(step, spread=2.0)
            return None
        best, value = min(trials, key=lambda trial: trial[1])
        self.shortfall += (min(-math.log10(best or 1e-9), 3) - self.shortfall) / (len(here.x) + 5)
        x = bfgs.along(here.x, self.direction, np.array([best]))[0]
        return Point(x, value, value, here.limited)

    def _try(self, step: float, spread: float) -> None:
        """Set the next steps: `step`, and longer and shorter ones for idle workers."""
        half = self.batch // 2
        self.steps = np.array(
            [step * spread ** ((i - half) / (half or 1)) for i in range(self.batch)]
        )


def next_step(trials: list[tuple[float, float]], slope: float, longest: float) -> float | None:
    """Return the step to try next, or None. `trials` holds (step, change in value), with (0, 0)."""
    trials = sorted(dict(trials).items())  # A step may have been tried twice.
    best = min(range(len(trials)), key=lambda index: trials[index][1])
    step, change = trials[best]
    if (
        len(trials) > (tuning.LINE_MAX_TRIALS_AFTER_GAIN if best else tuning.LINE_MAX_TRIALS)
        or step >= longest
    ):
        return None
    if best == 0:
        step, change = trials[1]
        vertex, _ = _parabola(slope, step, change)
        return min(max(vertex, 0.01 * step), 0.5 * step)
    before, change_before = trials[best - 1]
    if best + 1 < len(trials):
        after, change_after = trials[best + 1]
        rise = (change - change_before) / (step - before)
        bend = ((change_after - change) / (after - step) - rise) / (after - before)
        vertex = (before + step) / 2 - rise / (2 * bend) if bend > 0 else step
        reduction = bend * (vertex - step) * (vertex - step)
    else:
        vertex, reduction = _parabola(slope, step, change)
        vertex = min(vertex, 10 * step, longest)
    if reduction < -tuning.LINE_LEAST_REDUCTION * change or any(
        math.isclose(vertex, t, rel_tol=0.02) for t, _ in trials
    ):
        return None
    return vertex


def _parabola(slope: float, step: float, change: float) -> tuple[float, float]:
    """Return the vertex of the parabola with `slope` at 0, and its depth below `change`."""
    bend = (change / step - slope) / step
    if not bend > 0:
        return math.inf, math.inf
    vertex = -slope / (2 * bend)
    return vertex, bend * (vertex - step) * (vertex - step)
