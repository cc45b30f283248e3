"""Estimate the scatter of the data about a fit, under any loss."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from gravitate._base.types import Array
from gravitate._numerics.losses import Loss

#: An outlier lies this many deviations out. A normal scatter keeps this share of its deviation.
_OUTLIER, _KEPT = 3.0, 0.9866


class Scatter(NamedTuple):
    #: The covariance is this many times the inverse of J'WJ, where W holds the loss's weights.
    variance: float
    #: Twice the cost rises by this much at one standard error from the fit.
    rise: float
    #: The standard deviation of a residual that is no outlier.
    deviation: float
    #: The loss's mean curvature. It is 1 if all the residuals lie well within `f_scale`.
    curvature: float = 1.0


def estimate_scatter(residuals: Array, rank: int, loss: Loss, absolute_sigma: bool) -> Scatter:
    """Return the scatter of the residuals that are data, about a fit of `rank` parameters.

    For a robust loss, see Huber's Robust Statistics (1981), section 7.6.
    """
    if absolute_sigma:  # The residuals are known to be normal, but for outliers.
        residuals, rank = ndtri((np.arange(10_000) + 0.5) / 10_000), 0
        return _robust(residuals, rank, loss) if loss.is_robust else Scatter(1.0, 1.0, 1.0)
    if (dof := len(residuals) - rank) <= 0:  # An exact fit says nothing of the data's scatter.
        return Scatter(np.inf, np.inf, np.inf)
    if loss.is_robust:
        return _robust(residuals, rank, loss)
    variance = float(residuals @ residuals) / dof
    return Scatter(variance, variance, variance**0.5)


def _robust(residuals: Array, rank: int, loss: Loss) -> Scatter:
    count, curvatures = len(residuals), loss.curvature(residuals)
    inflation = (count / (count - rank)) ** 0.5
    rough = inflation * np.median(abs(residuals)) / ndtri(0.75)
    inliers = residuals[abs(residuals) <= _OUTLIER * rough]
    deviation = inflation * float(np.mean(inliers**2)) ** 0.5 / _KEPT
    if (curvature := float(curvatures.mean())) <= 0:
        return Scatter(np.inf, np.inf, deviation, curvature)
    correction = 1 + rank / count * float(curvatures.var()) / curvature**2  # Huber's K
    rise = correction * float(np.sum(loss.pull(residuals) ** 2)) / (count - rank) / curvature
    variance = correction * rise / curvature * float(loss.weights(residuals).mean())
    return Scatter(variance, rise, deviation, curvature)
