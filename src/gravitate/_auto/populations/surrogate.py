"""A quadratic through CMA-ES's latest points, which steers it as far as it fits.

Many workers get few generations, too few to learn a shape from ranks alone. The model's minimum is
tried as in lq-CMA-ES (Hansen 2019), and its Hessian also reshapes the distribution.
"""

import math
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from scipy.linalg.lapack import dposv

from gravitate._auto import tuning
from gravitate._auto.populations.gaussian import Gaussian
from gravitate._base.types import Array, Indices
from gravitate._numerics.scores import LARGE


@dataclass(slots=True)
class Surrogate:
    #: A row for each of the latest points: the point as drawn, and its value.
    recent: Array = field(default_factory=lambda: np.empty((0, 0)))
    #: The model's minimum, until it has been handed out.
    minimum: Array | None = None

    def remember(self, drawn: Array, values: Array, workers: int) -> None:
        rows = np.column_stack([drawn, values])[abs(values) < LARGE]
        size = max(
            tuning.SURROGATE_PER_TERM * _terms(drawn.shape[1]),
            tuning.SURROGATE_PER_WORKER * workers,
        )
        self.recent = np.vstack([self.recent.reshape(-1, rows.shape[1]), rows])[-size:]

    def steer(self, gaussian: Gaussian) -> None:
        dim = len(gaussian.mean)
        if len(self.recent) <= tuning.SURROGATE_LEAST_PER_TERM * _terms(dim):
            return
        points, values = self.recent[:, :-1], self.recent[:, -1]
        try:
            gradient, hessian, error, unexplained = fit(gaussian.whiten(points), values)
            curvatures, axes = np.linalg.eigh(hessian)
        except np.linalg.LinAlgError:
            return
        trust = 1 - unexplained / tuning.SURROGATE_MAX_UNEXPLAINED
        if not (trust > 0 and curvatures[-1] > 0):
            return
        least = max(curvatures[-1] / tuning.SURROGATE_CONDITION, tuning.SURROGATE_DOUBT * error)
        curvatures = np.fmax(abs(curvatures), least)
        step = -axes @ (gradient @ axes / curvatures)
        length = float(np.linalg.norm(step)) / math.sqrt(dim)  # A usual draw has 1.
        step /= max(length / tuning.SURROGATE_REACH, 1)
        self.minimum = gaussian.mean + gaussian.sigma * gaussian.root @ step
        gaussian.mean += tuning.SURROGATE_MOVE * trust * (self.minimum - gaussian.mean)
        if length < tuning.SURROGATE_NEAR:
            gaussian.sigma *= 1 - tuning.SURROGATE_SHRINKAGE * trust
        gaussian.stretch(axes, curvatures ** (-tuning.SURROGATE_RESHAPING * trust / 2))


def fit(points: Array, values: Array) -> tuple[Array, Array, float, float]:
    """Fit a quadratic by least squares, in which far points count less.

    Return the gradient at 0, the Hessian, the usual error, and the share of the variance that is
    unexplained. Values are in units of their range.
    """
    count, dim = points.shape
    rows, columns = _pairs(dim)
    weights = 1 / (1 + (points * points).mean(axis=1))
    terms = np.column_stack([np.ones(count), points, points[:, rows] * points[:, columns]])
    terms *= weights[:, None]
    targets = weights * (values - values.min()) / (np.ptp(values) or 1)
    normal = terms.T @ terms
    normal.flat[:: len(normal) + 1] *= 1 + 1e-10
    _, coefficients, is_singular = dposv(normal, targets @ terms)
    if is_singular:
        raise np.linalg.LinAlgError
    square_error = ((terms @ coefficients - targets) ** 2).sum() / (count - len(coefficients))
    variance = ((targets - weights * (weights @ targets) / (weights @ weights)) ** 2).mean()
    upper = np.zeros((dim, dim))
    upper[rows, columns] = coefficients[1 + dim :]
    unexplained = square_error / variance if variance else 1.0
    return coefficients[1 : 1 + dim], upper + upper.T, math.sqrt(square_error), unexplained


@cache
def _pairs(dim: int) -> tuple[Indices, Indices]:
    return np.triu_indices(dim)


def _terms(dim: int) -> int:
    return (dim + 1) * (dim + 2) // 2
