"""A normal distribution that learns its size and shape from ranked samples: active CMA-ES.

Equation numbers are those of Hansen's tutorial (arXiv:1604.00772).
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from scipy.linalg.blas import dtrsm

from gravitate._auto import tuning
from gravitate._base.jit import jit_when_hot
from gravitate._base.types import Array, Indices


@dataclass(slots=True)
class Gaussian:
    mean: Array
    sigma: float
    #: The covariance C and a root of it, A A' = C. In many dimensions, only their diagonals.
    covariance: Array
    root: Array
    #: The evolution paths of sigma and of C.
    paths: Array
    #: The latest draws z, and the steps A z.
    normals: Array
    steps: Array
    iteration: int = 0
    drift: float = 0.0

    @classmethod
    def around(cls, mean: Array, sigma: float, shape: Array | None = None) -> Self:
        """Return a distribution about `mean`: round, unless `shape` is a usable covariance."""
        dim = len(mean)
        unit = np.eye(dim) if dim <= tuning.MAX_FULL_METRIC else np.ones(dim)
        none = np.empty((0, dim))
        gaussian = cls(mean.copy(), sigma, unit, unit.copy(), np.zeros((2, dim)), none, none)
        if (
            shape is not None
            and shape.shape == unit.shape
            and shape.diagonal().min() > 0
            and np.isfinite(shape).all()
        ):
            gaussian.covariance = shape / shape.diagonal().max()
            gaussian._take_root()
        return gaussian

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        """Draw points, and reflect them into the unit cube."""
        pairs = size // 2 if size <= tuning.CMA_ES_MAX_MIRRORED else 0
        normals = np.empty((size, len(self.mean)))
        rng.standard_normal(out=normals[: size - pairs])
        if pairs:
            np.negative(normals[:pairs], normals[size - pairs :])
        steps = normals.dot(self.root.T) if self.root.ndim == 2 else normals * self.root
        self.normals, self.steps, points = normals, steps, np.empty(steps.shape)
        _fill_points(steps, self.mean, self.sigma, points)
        return points

    def adopt(self, drawn: Array) -> None:
        """Treat these points as the latest sample, though they may come from an earlier one.

        Their steps are cut to a likely length, as Hansen (2011) does with injected solutions.
        """
        dim, steps, normals = len(self.mean), (drawn - self.mean) / self.sigma, self.whiten(drawn)
        longest = math.sqrt(dim) + 2 * dim / (dim + 2)
        cut = longest / np.fmax(np.linalg.norm(normals, axis=1, keepdims=True), longest)
        self.normals, self.steps = np.ascontiguousarray(normals * cut + 1e-150), steps * cut

    def whiten(self, drawn: Array) -> Array:
        """Return the standard normal draws that would give these points."""
        steps = (drawn - self.mean) / self.sigma
        if self.root.ndim == 1:
            return steps / self.root
        normals: Array = dtrsm(1.0, self.root, steps.T, lower=True).T
        return normals

    def stretch(self, axes: Array, factors: Array) -> None:
        """Change the shape, but not the volume, along axes of the normal draws."""
        root = self.root @ (axes * (factors / np.exp(np.log(factors).mean())))
        self.covariance = root @ root.T
        self._take_root()

    def adapt(self, order: Indices) -> None:
        """Learn from the latest sample, given its order from best to worst."""
        dim = len(self.mean)
        weights, rates = _rates(len(order), dim)
        self.iteration += 1
        left, right = np.empty((len(order) + 1, dim)), np.empty((len(order) + 1, dim))
        self.sigma, kept = _advance(
            self.normals, self.steps, order, weights, rates, self.iteration,
            self.mean, self.sigma, self.paths, left, right,
        )  # fmt: skip
        self.covariance *= kept  # Eq. 47
        self.covariance += left.T.dot(right) if self.root.ndim == 2 else (left * right).sum(axis=0)
        self.drift += rates[-2] + rates[-1]
        if self.drift > tuning.CMA_ES_MAX_DRIFT:
            self._take_root()

    def _take_root(self) -> None:
        """Factorise C, after scaling its largest variance to 1 so that sigma is the size."""
        full = self.root.ndim == 2
        scale = float((self.covariance.diagonal() if full else self.covariance).max())
        self.covariance /= scale
        self.paths[1] /= scale**0.5
        self.sigma, self.drift = self.sigma * scale**0.5, 0.0
        try:
            root = np.linalg.cholesky(self.covariance) if full else abs(self.covariance) ** 0.5
            self.root = np.ascontiguousarray(root, float)
        except np.linalg.LinAlgError:  # Flat to rounding, so go on with the last shape.
            self.covariance = self.root @ self.root.T * (1 + 1e-12 * np.eye(len(self.root)))


def reflect(points: Array) -> Array:
    """Fold points into the unit cube, as `sample` does."""
    folded: Array = abs(points - 2 * np.rint(points / 2))
    return folded


@lru_cache(maxsize=256)
def _rates(size: int, dim: int) -> tuple[Array, tuple[float, ...]]:
    """Return the weights by rank, and (mu_eff, c_sigma, d_sigma, c_c, c_1, c_mu)."""
    weights = math.log((size + 1) / 2) - np.log(np.arange(1, size + 1))  # Eq. 49
    good, bad = weights[: size // 2], weights[size // 2 :]
    mu, bad_mu = good.sum() ** 2 / (good @ good), bad.sum() ** 2 / (bad @ bad)
    # A diagonal is learnt sooner (Ros and Hansen 2008).
    haste = 1.0 if dim <= tuning.MAX_FULL_METRIC else (dim + 2) / 3
    c_1 = haste * 2 / ((dim + 1.3) ** 2 + mu)  # Eq. 57
    c_mu = haste * 2 * (mu - 1.75 + 1 / mu) / ((dim + 2) ** 2 + mu)  # Eq. 58
    c_mu = min(tuning.CMA_ES_HASTE * c_mu, tuning.CMA_ES_MAX_RATE)
    good /= good.sum()
    bad /= -bad.sum()
    bad *= min(1 + c_1 / c_mu, 1 + 2 * bad_mu / (mu + 2), (1 - c_1 - c_mu) / (dim * c_mu))  # Eq. 53
    c_sigma = (mu + 2) / (dim + mu + 5)  # Eq. 55
    d_sigma = 1 + 2 * max(0, math.sqrt((mu - 1) / (dim + 1)) - 1) + c_sigma  # Eq. 55
    c_c = (4 + mu / dim) / (dim + 4 + 2 * mu / dim)  # Eq. 56
    return weights, tuple(map(float, (mu, c_sigma, d_sigma, c_c, c_1, c_mu)))


@jit_when_hot
def _fill_points(steps: Array, mean: Array, sigma: float, points: Array) -> None:
    """Fill `points` with `reflect(mean + sigma * steps)`."""
    for i in range(len(steps)):
        for d in range(len(mean)):
            x = mean[d] + sigma * steps[i, d]
            points[i, d] = abs(x - 2 * np.rint(x / 2))


@jit_when_hot
def _advance(
    normals: Array,
    steps: Array,
    order: Indices,
    weights: Array,
    rates: tuple[float, ...],
    iteration: int,
    mean: Array,
    sigma: float,
    paths: Array,
    left: Array,
    right: Array,
) -> tuple[float, float]:
    """Move `mean` and `paths`, and return the new sigma and the share of C that is kept.

    `left` and `right` are filled with the factors of what C gains, which is left' right.
    """
    mu, c_sigma, d_sigma, c_c, c_1, c_mu = rates
    size, dim = steps.shape
    shifts, kept = np.zeros((2, dim)), 1 - c_1
    for rank in range(size):
        i, weight = order[rank], weights[rank]
        kept -= c_mu * weight
        if weight > 0:
            for d in range(dim):
                shifts[0, d] += weight * normals[i, d]
                shifts[1, d] += weight * steps[i, d]
        else:
            square = 0.0
            for d in range(dim):
                square += normals[i, d] * normals[i, d]
            weight *= dim / square  # Eq. 46
        for d in range(dim):
            left[rank, d], right[rank, d] = c_mu * weight * steps[i, d], steps[i, d]
    square, gain = 0.0, math.sqrt(c_sigma * (2 - c_sigma) * mu)
    for d in range(dim):
        mean[d] += sigma * shifts[1, d]  # Eq. 42
        paths[0, d] = (1 - c_sigma) * paths[0, d] + gain * shifts[0, d]  # Eq. 43
        square += paths[0, d] * paths[0, d]
    # The path's length over E|N(0, I)|, and h_sigma, as defined beside Figure 6.
    length = math.sqrt(square / dim) / (1 - 1 / (4 * dim) + 1 / (21 * dim * dim))
    faded = math.pow(1 - c_sigma, 2.0 * iteration)
    steady = length / math.sqrt(1 - faded) < 1.4 + 2 / (dim + 1)
    gain = steady * math.sqrt(c_c * (2 - c_c) * mu)
    for d in range(dim):
        paths[1, d] = (1 - c_c) * paths[1, d] + gain * shifts[1, d]  # Eq. 45
        left[size, d], right[size, d] = c_1 * paths[1, d], paths[1, d]
    sigma *= math.exp(min(c_sigma / d_sigma * (length - 1), 1.0))  # Eq. 44
    kept += (not steady) * c_1 * c_c * (2 - c_c)
    return min(sigma, 0.5), kept
