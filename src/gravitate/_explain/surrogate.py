"""A Gaussian process of one output, in the output's own units, with a test of its predictions."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from gravitate._auto.models.global_model import GlobalModel, Likelihood
from gravitate._auto.models.numerics import modelling
from gravitate._auto.models.warps import Warps
from gravitate._base.types import Array, Mask

#: The length scales may differ far more than in a search, so that an idle variable shows as such.
_LENGTH_SPREAD = 1.5
_FIT_STEPS = 40


@dataclass(frozen=True)
class Surrogate:
    model: GlobalModel
    #: The count of values that it was fitted to, and their least and greatest.
    count: int
    low: float
    high: float
    #: The share of their variance that it misses when each is left out in turn, and the share that
    #: it puts down to noise.
    missed: float
    noise: float

    @classmethod
    def fit(
        cls, points: Array, values: Array, unordered: Mask, is_noisy: bool, warps: Warps
    ) -> Self | None:
        with modelling():
            likelihood = Likelihood(
                points, values, warps(values), unordered, is_noisy, _LENGTH_SPREAD
            )
            model = likelihood.fit(likelihood.fit(None, 0).parameters, _FIT_STEPS)
            posterior, warp, _ = model
            # Rasmussen and Williams (2006), Eq. 5.12. Replicates are left out together.
            groups = np.unique(points, axis=0, return_inverse=True)[1].ravel()
            means = np.bincount(groups, warp(values)) / np.bincount(groups)
            precisions = (posterior.inverse_root**2).sum(axis=0)
            left_out = warp.undo(means - posterior.unit * posterior.weights / precisions)[groups]
            weights = _shares_of_the_box(points)
            missed = weights @ (left_out - values) ** 2
            noise = weights @ (posterior.noise * (posterior.unit / warp.slope(values)) ** 2)
            variance = weights @ (values - weights @ values) ** 2
            shares = np.nan_to_num(np.array([missed, is_noisy * noise]) / variance, nan=1).clip(
                0, 1
            )
            return cls(model, len(values), values.min(), values.max(), *shares.tolist())
        return None

    def mean(self, points: Array) -> Array:
        return self._undo(self.model.posterior.mean(points))

    def band(self, points: Array, deviations: float) -> Array:
        """Return three rows: the lower edge, the prediction and the upper edge."""
        with modelling():
            mean, deviation = self.model.posterior.predict(points)
        return self._undo(mean + np.outer([-deviations, 0, deviations], deviation))

    def _undo(self, warped: Array) -> Array:
        """Return values. A logarithmic warp could make them absurd where there are no trials."""
        reach = 10 * (self.high - self.low)
        return self.model.warp.undo(warped).clip(self.low - reach, self.high + reach)


def _shares_of_the_box(points: Array) -> Array:
    """Return how much of the box is nearest to each point, as a search crowds round its answer."""
    sample = np.random.default_rng(0).random((2000, points.shape[1]))
    counts = np.bincount(cdist(sample, points).argmin(axis=1), minlength=len(points)) + 1
    return np.asarray(counts / counts.sum())
