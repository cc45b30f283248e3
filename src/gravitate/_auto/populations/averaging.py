"""CMA-ES under noise: a large population, whose mean is the answer."""

from dataclasses import dataclass, field

import numpy as np

from gravitate._auto import tuning
from gravitate._auto.observed import Observed
from gravitate._base.types import Array, Indices
from gravitate._numerics.ranges import Ranges
from gravitate._numerics.scores import INFEASIBLE


@dataclass(slots=True)
class Averaging:
    #: The standard deviation of each limited output: its noise at first, then in a generation.
    deviations: Array
    answer: Array | None = None
    #: A mean of recent points with their limited outputs, and the count that it stands for.
    mean: Array = field(default_factory=lambda: np.zeros(1))
    weight: float = 0.0
    #: The generation that is out, before it was clipped to the box.
    points: Array = field(default_factory=lambda: np.empty(0))

    def spread_out(self, points: Array) -> Array:
        """Stretch points past the box and clip them, so that their mean can reach a bound."""
        self.points = points * (1 + 2 * tuning.NOISE_PADDING) - tuning.NOISE_PADDING
        return self.points.clip(0, 1)

    def learn(self, seen: Observed, order: Indices, limits: Ranges) -> None:
        """Update the running mean and the answer from a generation.

        Without limits the better half counts. With them all do, as the leaders' outputs are lucky,
        and the mean is the answer only while it is clearly inside.
        """
        usable = (seen.values < INFEASIBLE) & (abs(seen.limited) < INFEASIBLE).all(axis=1)
        chosen = order if seen.limited.size else order[: len(order) // 2]
        if not len(chosen := chosen[usable[chosen]]):
            return
        rows, dim = np.hstack([self.points, seen.limited])[chosen], self.points.shape[1]
        self.weight = tuning.NOISE_MEMORY * self.weight + len(rows)
        self.mean = self.mean + (rows - self.mean).sum(axis=0) / self.weight
        if not seen.limited.size:
            self.answer = self.mean
            return
        self.deviations = rows[:, dim:].std(axis=0)
        if np.any(limits.low == limits.high):  # A mean of points on a curve is not on it.
            feasible = chosen[seen.scores[chosen] < INFEASIBLE]
            self.answer = self.points[feasible[0]] if len(feasible) else self.answer
        elif not self.tightened(limits, tuning.NOISE_LEAST_MARGIN).broken(self.mean[dim:]).any():
            self.answer = self.mean[:dim]

    def tightened(self, limits: Ranges, deviations: float = tuning.NOISE_MARGIN) -> Ranges:
        return limits.narrowed(self.deviations * deviations)
