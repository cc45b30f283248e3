"""Quadratics fitted to trials: as a Gaussian process to a few, and by least squares to many."""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from gravitate._auto.models.gaussian_process import Posterior, inverse_root
from gravitate._base.types import Array

#: The remainder's standard deviation is the distance to this power: 3 if the output is smooth, and
#: less to allow for kinks. The second is how fast its correlation falls between two points.
_REMAINDER_POWER = 2.5
_REMAINDER_ROUGHNESS = 3.0
#: The updates of the model's variances.
_VARIANCE_UPDATES = 8

_pairs = cache(np.triu_indices)


def terms(dim: int) -> int:
    return (dim + 1) * (dim + 2) // 2


def fit(points: Array, values: Array) -> tuple[Array, Array, float, float]:
    """Fit a quadratic by least squares, in which far points count less.

    Return the gradient at 0, the Hessian, the usual error, and the share of the variance that is
    unexplained. Values are in units of their range.
    """
    count, dim = points.shape
    weights = 1 / (1 + (points * points).mean(axis=1))
    values = (values - values.min()) / (np.ptp(values) or 1)
    # With a first coordinate of 1, every term is a product of two.
    padded, (rows, columns) = np.insert(points, 0, 1, axis=1), _pairs(dim + 1)
    matrix = weights[:, None] * padded[:, rows] * padded[:, columns]
    normal = matrix.T @ matrix
    normal.flat[:: len(normal) + 1] *= 1 + 1e-10
    coefficients = np.linalg.solve(normal, weights * values @ matrix)
    misses = matrix @ coefficients - weights * values
    square_error = misses @ misses / (count - len(rows))
    variance = np.mean((weights * (values - np.average(values, weights=weights**2))) ** 2)
    form = np.zeros((dim + 1, dim + 1))
    form[rows, columns] = coefficients
    unexplained = square_error / variance if variance else 1.0
    return form[0, 1:], (form + form.T)[1:, 1:], math.sqrt(square_error), unexplained


@dataclass(frozen=True, slots=True)
class TaylorKernel:
    """A sum of covariances of the change from the centre, whose offsets are measured in a metric.

    The parts are a slope, a round bowl, a curvature along each axis, any curvature, and the
    remainder. With few points, the simpler curvatures stand in for the whole Hessian.
    """

    centre: Array
    #: The length of an offset s is that of `s @ metric`.
    metric: Array
    variances: Array

    def __call__(self, a: Array, b: Array) -> Array:
        return np.tensordot(self.variances, self.parts(a, b), 1)

    def variance(self, a: Array) -> Array:
        _, square, along_axes = self.terms(a)
        axes, remainder = (along_axes**2).sum(axis=1), square**_REMAINDER_POWER
        return self.variances @ np.array([square, square**2, axes, square**2, remainder])

    def parts(self, a: Array, b: Array) -> Array:
        (offsets_a, square_a, axes_a), (offsets_b, square_b, axes_b) = self.terms(a), self.terms(b)
        slope, bowl = offsets_a @ offsets_b.T, np.outer(square_a, square_b)
        # Two remainders are alike if their points' gap is small beside their offsets.
        gaps = np.sqrt((1 - 2 * slope / (square_a[:, None] + square_b + 1e-300)).clip(0))
        sizes_a, sizes_b = (each ** (_REMAINDER_POWER / 2) for each in (square_a, square_b))
        remainder = np.outer(sizes_a, sizes_b) * np.exp(-_REMAINDER_ROUGHNESS * gaps)
        return np.array([slope, bowl, axes_a @ axes_b.T, slope * slope, remainder])

    def terms(self, points: Array) -> tuple[Array, Array, Array]:
        """Return the offsets in the metric, their squared lengths, and those along each axis."""
        offsets = points - self.centre
        measured = offsets @ self.metric
        return measured, (measured * measured).sum(axis=1), offsets * offsets * self.stretch

    @property
    def stretch(self) -> Array:
        """The squared length of a unit step along each axis."""
        return (self.metric * self.metric).sum(axis=1)


class LocalModel(NamedTuple):
    posterior: Posterior
    gradient: Array
    hessian: Array


def fit_local(
    points: Array, values: Array, centre: Array, level: float, metric: Array
) -> LocalModel:
    """Return the model of an output that has the value `level` at the centre.

    The Taylor remainder is a process that grows with the distance, so near points matter most. The
    model has no length scale, and so serves as well at a distance of 1e-9 as at one of 0.1. The
    parts' variances maximise the marginal likelihood, by MacKay's updates (1992).
    """
    changes = values - level
    unit = float(np.median(abs(changes))) or float(abs(changes).max()) or 1.0
    changes, count = changes / unit, len(points)
    variances = np.empty(5)  # The kernel sees them as they are updated.
    kernel = TaylorKernel(centre, metric, variances)
    parts = kernel.parts(points, points)
    flat = parts.reshape(len(parts), -1)
    variances[:] = np.median(changes**2 / np.einsum("kii->ki", parts), axis=1) + 1e-30
    for update in range(_VARIANCE_UPDATES + 1):
        covariance = (variances @ flat).reshape(count, count)
        covariance.flat[:: count + 1] *= 1 + 1e-13
        root = inverse_root(covariance)
        weights = root @ changes @ root
        if update < _VARIANCE_UPDATES:
            found = variances * (parts @ weights @ weights)
            expected = variances * (flat @ (root.T @ root).ravel())
            variances *= ((found.clip(0) + 1e-9) / (expected.clip(0) + 1e-9)).clip(1e-3, 1e3)
    posterior = Posterior(kernel, points, root, weights, level, unit)
    measured, squares, along_axes = kernel.terms(points)
    slope, bowl, axes, curvature, _ = unit * variances
    directions = measured @ metric.T
    hessian = 2 * (
        bowl * (weights @ squares) * metric @ metric.T
        + axes * np.diag(weights @ along_axes * kernel.stretch)
        + curvature * (directions.T * weights) @ directions
    )
    if not np.isfinite(hessian).all():
        raise np.linalg.LinAlgError("The values are too far apart for a quadratic.")
    return LocalModel(posterior, slope * (weights @ directions), hessian)
