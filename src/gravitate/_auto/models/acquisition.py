"""What a point is worth: its expected improvement, times its chance to meet every limit.

With several objectives the improvement is that of the hypervolume. All is in logarithms, so that
hopeless points still show the way to better ones (Ament et al. 2023).
"""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr

from gravitate._auto.models import tuning
from gravitate._auto.models.posterior import Posterior
from gravitate._base.types import Array
from gravitate._numerics import fronts


@dataclass(slots=True)
class Acquisition:
    objectives: list[Posterior]
    #: Models of outputs that must be at most 0.
    limits: list[Posterior]
    #: The objectives of the feasible points. While there is none, only the limits count.
    values: Array
    #: The factor on the objectives' standard deviations.
    doubt: float = 1.0
    #: With several objectives: the point up to which the hypervolume is measured, and the lower and
    #: upper corners of the boxes below it that no feasible point dominates.
    reference: Array | None = None
    _boxes: tuple[Array, Array] | None = field(default=None, init=False)

    def __call__(self, points: Array) -> Array:
        worths = self._log_improvement(points) if len(self.values) else np.zeros(len(points))
        for limit in self.limits:
            mean, deviation = limit.predict(points)
            worths += log_ndtr(-mean / deviation)
        return worths

    def believe(self, x: Array) -> None:
        """Take a pending point to have the predicted outputs."""
        if all(limit.mean(x[None])[0] <= 0 for limit in self.limits):
            predicted = [objective.mean(x[None])[0] for objective in self.objectives]
            self.values, self._boxes = np.vstack([self.values, predicted]), None
        for model in self.objectives + self.limits:
            model.believe(x)

    def _log_improvement(self, points: Array) -> Array:
        predictions = [objective.predict(points) for objective in self.objectives]
        if self.reference is None:
            mean, deviation = predictions[0]
            return log_expected_improvement(self.values.min(), mean, self.doubt * deviation)
        self._boxes = self._boxes or undominated_boxes(self.values, self.reference)
        # In each box, the expected gain is a product over the objectives (Yang et al. 2019).
        gains = np.ones((len(self._boxes[0]), len(points)))
        for j, (mean, deviation) in enumerate(predictions):
            edges, places = np.unique([ends[:, j] for ends in self._boxes], return_inverse=True)
            below = expected_improvement(edges[:, None], mean, self.doubt * deviation)
            lower, upper = places.reshape(2, -1)
            gains *= (below[upper] - below[lower]) / self.objectives[j].unit
        return np.asarray(np.log(gains.sum(axis=0).clip(1e-300)))


def expected_improvement(best: Array | float, mean: Array, deviation: Array) -> Array:
    """Return E[max(best - Y, 0)] for a normal Y (Jones, Schonlau and Welch 1998)."""
    z = ((best - mean) / deviation).clip(-40, 1e100)
    return np.asarray(deviation * (z * ndtr(z) + np.exp(-z * z / 2) / math.sqrt(2 * math.pi)))


def log_expected_improvement(best: float, mean: Array, deviation: Array) -> Array:
    """Return the logarithm of the expected improvement, even where that itself underflows."""
    z = ((best - mean) / deviation).clip(-1e4, 1e100)
    tail = np.fmin(z, -1)
    mills = 1 + tail * math.sqrt(math.pi / 2) * erfcx(-tail / math.sqrt(2))
    far = np.log(mills) - (tail * tail + math.log(2 * math.pi)) / 2
    near = np.log(expected_improvement(np.fmax(z, -1), np.zeros(1), np.ones(1)))
    return np.asarray(np.log(deviation) + np.where(z < -1, far, near))


def undominated_boxes(values: Array, reference: Array) -> tuple[Array, Array]:
    """Return the corners of boxes that tile the region below `reference` that no row dominates."""
    count = len(reference)
    front = values[fronts.non_dominated(values) & (values < reference).all(axis=1)]
    if len(front) > tuning.MAX_FRONT[count]:
        front = front[fronts.thin(front, tuning.MAX_FRONT[count], haste=1)]
    lower, upper = np.full((1, count), -np.inf), reference[None]
    for point in front[front[:, 0].argsort()]:
        is_cut = (point < upper).all(axis=1)
        pieces, low, high = [(lower[~is_cut], upper[~is_cut])], lower[is_cut], upper[is_cut]
        for j in range(count):  # Slice off what lies below the point in each objective in turn.
            is_below = low[:, j] < point[j]
            pieces.append((low[is_below], high[is_below]))
            pieces[-1][1][:, j] = point[j]
            low[is_below, j] = point[j]
        lower, upper = map(np.vstack, zip(*pieces, strict=True))
    return lower, upper
