"""A line search along the BFGS direction, for a descent that only the bounds limit.

That needs no solver, and costs D x D. A gradient costs D evaluations, so a few more on a step pay.
"""

import math
from dataclasses import dataclass, field
from functools import partial
from operator import itemgetter
from typing import ClassVar

import numpy as np
from scipy.optimize import LbfgsInvHessProduct

from gravitate._auto import tuning
from gravitate._auto.interface import SearchContext
from gravitate._auto.local.stepper import NO_MOVE, Progress, Stepper, secant_update
from gravitate._auto.observed import Observed, Point
from gravitate._base.types import Array, Mask, no_numbers
from gravitate._numerics.scores import INFEASIBLE

#: The first step and the longest cross much of the box, to step over small dips.
_FIRST_STEP, _LONGEST_STEP = 0.3, 0.5
#: With a gradient, the curvature is that of this many moves.
_MEMORY = 30
#: It cannot slide along the edge of a region where points fail, so it gives up after this many.
_MAX_BLOCKED = 3
#: Forward differences mislead once moves are under this many of their steps.
_CENTRAL_BELOW = 300
#: A descent creeps once its steps are this many decades shorter than its model asks, as along a
#: kink. It then leaves the budget to the populations.
_CREEPING = 1.2
#: A descent is given up once it is behind the best by this many times its last four gains.
_HOPELESS = 15


@dataclass(slots=True)
class LineSearch(Stepper):
    reals_only: bool = field(default=True, kw_only=True)
    #: A search ends once a parabola promises less than this share of its gain.
    least_reduction: ClassVar[float] = 0.03
    #: The line that is being searched, and its largest part.
    direction: Array = field(default_factory=no_numbers)
    reach: float = 0.0
    #: The steps to try along it, and those that have been tried, each with its value.
    steps: list[float] = field(default_factory=list)
    trials: list[tuple[float, float]] = field(default_factory=list)
    #: The recent mean of the steps' lengths, in decades below what the model asked for.
    shortfall: float = 0.0

    def aim(self, descent: Progress, slopes: Array, context: SearchContext) -> None:
        here, gradient = descent.here, slopes[:, 0]
        with np.errstate(all="ignore"):
            if self.move.size:
                self._learn(np.where(self.move, gradient - self.gradient, 0))
            self._choose_line(here.x, gradient)
        self.gradient, self.predicted_reduction = gradient, -float(gradient @ self.direction)
        is_exact = self._has_curvature and descent.differences.central
        least = tuning.ROUNDING * abs(here.value) if is_exact else 0
        self.trials, self.steps = [(0.0, here.value)], []
        if self.predicted_reduction > least:
            self._try(1.0, 30, context.batch)

    def propose(self, here: Point, context: SearchContext) -> Array:
        return (here.x + np.multiply.outer(self.steps, self.direction)).clip(0, 1)

    def update(self, here: Point, seen: Observed, context: SearchContext) -> Point | None:
        values = seen.values.tolist()
        self.trials += zip(self.steps, values, strict=True)
        if max(values) >= INFEASIBLE:
            self.blocked += 1
        step = next_step(
            self.trials, -self.predicted_reduction, 4 / self.reach, self.least_reduction
        )
        if step is not None and step * self.reach > 1e-15 and self.blocked <= _MAX_BLOCKED:
            self._try(step, 2, context.batch)
            return None
        best, value = min(self.trials, key=itemgetter(1))
        self.shortfall += (-math.log10(max(best, 1e-3)) - self.shortfall) / (here.x.size + 5)
        return Point((here.x + best * self.direction).clip(0, 1), value, value, here.limited)

    def has_ended(self, descent: Progress, context: SearchContext) -> bool:
        value, differences, gains = descent.here.value, descent.differences, descent.gains
        if self.shortfall > _CREEPING or self.blocked > _MAX_BLOCKED:
            return True
        length = float(abs(self.move).max())
        stalled = gains[-1] <= tuning.ROUNDING * abs(value) or length < NO_MOVE
        if stalled and (differences.central or not self.predicted_reduction):
            return True
        if not differences.central and (stalled or length < _CENTRAL_BELOW * differences.step):
            self._go_central(descent)
        return len(gains) > 3 and _HOPELESS * sum(gains) < value - descent.incumbent

    @property
    def _has_curvature(self) -> bool:
        return self.inverse is not None

    def _newton(self, downhill: Array, free: Mask) -> Array:
        assert self.inverse is not None
        return np.vecdot(self.inverse, downhill)

    def _learn(self, change: Array) -> None:
        """Update the inverse Hessian from the gradient's change over the last move."""
        move, curvature = self.move, self.move @ change
        if curvature > max(1e-10 * abs(move).max() * abs(change).max(), 1e-280):
            if self.inverse is None:  # Too large, as long steps are mended sooner than short ones.
                self.inverse = np.eye(len(move)) * (10 * move @ move / curvature)
            self.inverse = secant_update(self.inverse, change, move, along=move)

    def _choose_line(self, x: Array, gradient: Array) -> None:
        """Take Newton's direction within the box, or if that does not descend, the steepest."""
        free = np.where(gradient > 0, x > 0, x < 1)
        line = downhill = np.where(free, -gradient, 0)
        self.reach = min(_FIRST_STEP, self.radius)
        if self._has_curvature:
            newton = self._newton(downhill, free)
            newton = np.where(free & np.where(newton > 0, x < 1, x > 0), newton, 0)
            if 0 < newton @ downhill < np.inf:
                line, self.reach = newton, min(float(abs(newton).max()), _LONGEST_STEP)
            else:
                self.inverse = None
        self.direction = line / (abs(line).max() or 1) * self.reach

    def _try(self, step: float, spread: float, count: int) -> None:
        """Set the next steps: `step`, and longer and shorter ones for idle workers."""
        half = count // 2
        self.steps = [step * spread ** ((i - half) / (half or 1)) for i in range(count)]


@dataclass(slots=True)
class LimitedMemory(LineSearch):
    """L-BFGS (Nocedal 1980), for slopes that cost no evaluation. Most first trials are taken."""

    least_reduction: ClassVar[float] = 2.0
    moves: list[Array] = field(default_factory=list)
    changes: list[Array] = field(default_factory=list)

    @property
    def _has_curvature(self) -> bool:
        return bool(self.moves)

    def _newton(self, downhill: Array, free: Mask) -> Array:
        moves, changes = np.array(self.moves) * free, np.array(self.changes) * free
        curvatures, squares = np.vecdot(moves, changes), np.vecdot(changes, changes)
        if not (kept := curvatures > 1e-10 * np.sqrt(squares * np.vecdot(moves, moves))).any():
            return 0 * downhill
        scale = (curvatures / squares)[kept][-1]
        return scale * LbfgsInvHessProduct(moves[kept], scale * changes[kept]).matvec(downhill)

    def _learn(self, change: Array) -> None:
        self.moves, self.changes = (
            [*self.moves[-_MEMORY:], self.move],
            [*self.changes[-_MEMORY:], change],
        )


def next_step(
    trials: list[tuple[float, float]],
    slope: float,
    longest: float,
    least: float = LineSearch.least_reduction,
) -> float | None:
    """Return the step to try next, or None. `trials` holds (step, value), with a step of 0."""
    steps, values = zip(*sorted(dict(trials).items()), strict=True)  # One may be there twice.
    best = values.index(value := min(values))
    step, change = steps[best], value - values[0]
    # A search that has no gain yet is worth more trials than one that only refines its gain.
    if len(steps) > (7 if best else 12) or step >= longest:
        return None
    if best == 0:
        vertex, _ = _parabola(0, slope, steps[1] / 2, (values[1] - value) / steps[1])
        return min(max(vertex, 0.01 * steps[1]), 0.5 * steps[1])
    if best + 1 < len(steps):
        # The slope of a parabola's chord is its slope at the chord's middle.
        left, right = steps[best - 1], steps[best + 1]
        falling = (values[best - 1] - value) / (left - step)
        rising = (values[best + 1] - value) / (right - step)
        vertex, bend = _parabola((left + step) / 2, falling, (right + step) / 2, rising)
    else:
        vertex, bend = _parabola(0, slope, step / 2, change / step)
    if bend > 0 and bend * (vertex - step) * (vertex - step) < -least * change:
        return None
    vertex = min(vertex, 10 * step, longest)
    return None if any(map(partial(math.isclose, vertex, rel_tol=0.02), steps)) else vertex


def _parabola(near: float, slope: float, far: float, far_slope: float) -> tuple[float, float]:
    """Return the vertex and the bend of the parabola with these slopes at two places."""
    bend = (far_slope - slope) / (far - near) / 2
    return near - slope / (2 * bend) if bend > 0 else math.inf, bend
