"""Choose the step of finite differences, if any will do, from a few evaluations along a line."""

from dataclasses import dataclass, field

import numpy as np

from gravitate._auto import tuning
from gravitate._auto.interface import SearchContext
from gravitate._auto.local.differences import least_difference
from gravitate._auto.local.feasible_moves import real_moves
from gravitate._auto.observed import Observed
from gravitate._auto.traits import Outcome, ProblemTraits
from gravitate._base.types import Array
from gravitate._numerics.scores import INFEASIBLE


@dataclass(slots=True)
class Smoothness:
    x: Array
    #: Along the line: here, a fine step, a coarse one, and two wide ones for a parabola.
    offsets: Array = field(
        default_factory=lambda: np.array(
            [0, tuning.FINE, tuning.COARSE, tuning.WIDE, 2 * tuning.WIDE]
        )
    )
    #: The step for differences, or 0 if the objective is too rough for them.
    step: float = tuning.FINE

    def propose(self, context: SearchContext) -> Array:
        x, reach = self.x, abs(self.offsets[-1])
        self.offsets[1] = max(self.offsets[1], least_difference(context) / 2)
        if context.constraints is None:
            direction = context.rng.standard_normal(context.dim) * context.reals_at(x)
            direction = np.where(
                x < reach, abs(direction), np.where(x > 1 - reach, -abs(direction), direction)
            )
        else:
            moves = real_moves(x, reach, False, context)
            direction = context.rng.random(len(moves)) @ moves
        if not direction.any():
            return np.empty((0, context.dim))
        offsets = np.append(self.offsets, [2 * self.offsets[1]] * context.has_residuals)
        points: Array = x + offsets[:, None] * direction / np.linalg.norm(direction)
        if context.constraints is not None:
            for point in points[1:]:
                if (near := context.constraints.nearest(point)) is not None:
                    point[:] = near
        return points

    def update(self, seen: Observed, context: SearchContext) -> bool:
        if context.has_residuals and self._is_narrow(seen.values):
            return True
        seen = seen.first(len(self.offsets))
        pairs = zip((seen.values, *seen.limited.T), (0.0, *context.scale), strict=True)
        columns = [pair for pair in pairs if (abs(pair[0]) < INFEASIBLE).all()]
        if (
            context.is_constrained or context.has_residuals
        ):  # Even rough slopes lead the right way there.
            self.step = max((self._step_for(*pair) for pair in columns), default=tuning.FINE)
            if not np.ptp(seen.values):  # It may be a staircase, whose slope a wide step shows.
                self.step = tuning.WIDEST_DIFFERENCE
        else:
            self.step = self._step_if_smooth(columns[0][0]) if columns else 0.0
        return True

    def report(self, traits: ProblemTraits) -> Outcome:
        traits.difference = self.step
        return Outcome()

    def _is_narrow(self, values: Array) -> bool:
        """Return whether a second fine step shows a smooth feature that wider steps jump over."""
        if not (abs(values) < INFEASIBLE).all():
            return False
        changes, (least, most) = values - values[0], tuning.AGREEMENT
        slope = changes[1] / self.offsets[1]
        is_smooth = abs(changes[-1] - 2 * changes[1]) < tuning.FIT_STRAIGHT * abs(changes[1])
        return bool(is_smooth and not least < self._parabola(values[:-1])[0] / slope < most)

    def _parabola(self, values: Array) -> tuple[float, float]:
        """Return the slope and the curvature that the wide steps show."""
        near, far = self.offsets[3:]
        slopes = (values[3:] - values[0]) / self.offsets[3:]
        bend = (slopes[1] - slopes[0]) / (far - near)
        return slopes[0] - bend * near, bend

    def _step_if_smooth(self, values: Array) -> float:
        """Return the finest step whose slope agrees with that over a wide one."""
        slope, (least, most) = self._parabola(values)[0], tuning.AGREEMENT
        for step, value in zip(self.offsets[1:3], values[1:3], strict=True):
            if slope and least < (value - values[0]) / step / slope < most:
                return float(step)
        return 0.0

    def _step_for(self, values: Array, scale: float) -> float:
        """Return the step that balances truncation and rounding: the root of the relative error."""
        if not np.ptp(values):
            return tuning.FINE
        (slope, bend), (fine, coarse) = self._parabola(values), self.offsets[1:3]
        changes = values - values[0]
        error = abs(changes[1] - changes[2] * fine / coarse)
        size = max(
            abs(slope) * len(self.x) ** 0.5, abs(bend), np.ptp(values) / np.ptp(self.offsets)
        )
        size = max(size, min(scale, abs(values[0])))  # An output may happen to be level here.
        if not error < 0.3 * abs(changes[1]):
            error = max(
                error, abs(changes[2] - coarse * (slope + bend * coarse)), _rounding(values)
            )
        return float(np.clip(np.sqrt(error / size), tuning.FINE, tuning.WIDEST_DIFFERENCE))


def _rounding(values: Array) -> float:
    """Return the usual error of numbers that were printed with few digits, or held as float32."""
    largest = abs(values).max()
    for digits in range(1, 14):
        if all(float(f"{value:.{digits}g}") == value for value in values):
            return float(0.3 * 10 ** (np.floor(np.log10(largest)) - digits + 1))
    return (
        float(3e-8 * largest)
        if largest < 1e38 and (values.astype(np.float32) == values).all()
        else 0.0
    )
