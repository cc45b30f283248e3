"""A normal distribution that learns its size and shape: from ranks, and from a fitted quadratic.

The first is active CMA-ES. Equation numbers are those of Hansen's tutorial (arXiv:1604.00772).
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from scipy.linalg.blas import dgemv, dtrsm
from scipy.linalg.lapack import dpotrf

from gravitate._auto.models import quadratics
from gravitate._auto.tuning import MAX_FULL_METRIC
from gravitate._base.types import Array, Indices
from gravitate._numerics.scores import LARGE

#: It learns C this much faster than Hansen's rate, up to the second: a run has few generations.
_HASTE, _MAX_RATE = 1.5, 0.85
#: A sample up to this size is drawn in opposite pairs, whose noise cancels. A larger one is there
#: to see through ruggedness, which independent points do better.
_MAX_MIRRORED = 20
#: The root of C is taken anew once this share of C has been replaced.
_MAX_DRIFT = 0.06

#: The quadratic takes the latest points: so many for each term, at least and at most, or for each
#: worker.
_LEAST_PER_TERM, _PER_TERM, _PER_WORKER = 1.2, 2, 3
#: Trust in it falls to 0 as it leaves this share of the values' variance unexplained.
_MAX_UNEXPLAINED = 0.6
#: No curvature counts as less than the largest over the first, or than this share of the error.
_CONDITION, _DOUBT = 1e4, 0.5
#: Its minimum is sought within this many usual draws, and is near within the second.
_REACH, _NEAR = 2, 0.5
#: At full trust, the share of the way that the mean and the shape go, and by which sigma shrinks if
#: the minimum is near. More would leave the points in flight behind.
_MOVE, _RESHAPING, _SHRINKAGE = 0.3, 0.3, 0.25


@dataclass(slots=True)
class Gaussian:
    mean: Array
    sigma: float
    #: The covariance C and a root of it, A A' = C. In many dimensions, only their diagonals.
    covariance: Array
    root: Array
    #: The evolution paths of sigma and of C.
    sigma_path: Array
    path: Array
    #: The latest draws z, and the steps A z.
    normals: Array
    steps: Array
    iteration: int = 0
    drift: float = 0.0

    @classmethod
    def around(cls, mean: Array, sigma: float) -> Self:
        dim = len(mean)
        unit, zeros = np.eye(dim) if dim <= MAX_FULL_METRIC else np.ones(dim), np.zeros(dim)
        return cls(mean.copy(), sigma, unit, unit.copy(), zeros, zeros, zeros, zeros)

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        pairs = size // 2 if size <= _MAX_MIRRORED else 0
        normals = rng.standard_normal((size - pairs, len(self.mean)))
        if pairs:
            normals = np.concatenate([normals, -normals[:pairs]])
        self.normals = normals
        self.steps = normals.dot(self.root.T) if self.root.ndim == 2 else normals * self.root
        return self.mean + self.sigma * self.steps

    def adopt(self, drawn: Array) -> None:
        """Treat these points as the latest sample, though they may come from an earlier one.

        Their steps are cut to a likely length, as Hansen (2011) does with injected solutions.
        """
        dim, normals = len(self.mean), self.whiten(drawn)
        longest = math.sqrt(dim) + 2 * dim / (dim + 2)
        cut = longest / np.fmax(np.linalg.norm(normals, axis=1, keepdims=True), longest)
        self.normals, self.steps = normals * cut + 1e-150, (drawn - self.mean) / self.sigma * cut

    def whiten(self, drawn: Array) -> Array:
        """Return the standard normal draws that would give these points."""
        steps = (drawn - self.mean) / self.sigma
        if self.root.ndim == 1:
            return steps / self.root
        return dtrsm(1.0, self.root, steps.T, lower=True).T

    def adapt(self, order: Indices) -> None:
        """Learn from the latest sample, given its order from best to worst.

        The time goes into the count of calls, and `dgemv(a, M, x, b, y)` is a M x + b y in one.
        """
        normals, steps, dim = self.normals, self.steps, len(self.mean)
        weights, (total, mu, c_sigma, d_sigma, c_c, c_1, c_mu) = _rates(len(order), dim)
        weights = weights.take(order.argsort(), 1)
        good, bad = weights[0], weights[1]
        self.mean = dgemv(self.sigma, steps.T, good, 1, self.mean)  # Eq. 42
        gain = math.sqrt(c_sigma * (2 - c_sigma) * mu)
        self.sigma_path = dgemv(gain, normals.T, good, 1 - c_sigma, self.sigma_path)  # Eq. 43
        # The path's length over E|N(0, I)|, and h_sigma, as defined beside Figure 6.
        usual = math.sqrt(dim) * (1 - 1 / (4 * dim) + 1 / (21 * dim * dim))
        length = math.sqrt(self.sigma_path.dot(self.sigma_path)) / usual
        self.iteration += 1
        gain, kept = math.sqrt(c_c * (2 - c_c) * mu), 1 - c_1 - c_mu * total
        if length / math.sqrt(1 - (1 - c_sigma) ** (2 * self.iteration)) >= 1.4 + 2 / (dim + 1):
            gain, kept = 0, kept + c_1 * c_c * (2 - c_c)
        self.path = dgemv(gain, steps.T, good, 1 - c_c, self.path)  # Eq. 45
        growth = math.exp(min(c_sigma / d_sigma * (length - 1), 1))  # Eq. 44
        self.sigma = min(self.sigma * growth, 0.5)

        # Eq. 46 and 47. The path is one more step, so that both updates are a single product.
        rates = np.concatenate([c_mu * (good + bad / np.vecdot(normals, normals)), [c_1]])
        steps = np.concatenate([steps, self.path[None]])
        self.covariance *= kept
        self.covariance += (steps.T * rates).dot(steps) if self.root.ndim == 2 else rates @ steps**2
        self.drift += c_1 + c_mu
        if self.drift > _MAX_DRIFT:
            self.reshape(self.covariance)

    def reshape(self, covariance: Array) -> None:
        """Take this for C, scaled to a largest variance of 1, and factorise it."""
        variances = covariance.diagonal() if covariance.ndim == 2 else covariance
        scale = abs(variances.item(variances.argmax()))  # Negative weights can overshoot.
        self.covariance, self.path = covariance / scale, self.path / scale**0.5
        self.sigma, self.drift = self.sigma * scale**0.5, 0.0
        if covariance.ndim == 1:
            self.root = abs(self.covariance) ** 0.5
            return
        upper, is_flat = dpotrf(self.covariance.T)
        if is_flat:  # To rounding, so go on with the last shape.
            self.covariance = self.root @ self.root.T * (1 + 1e-12 * np.eye(len(self.root)))
        else:
            self.root = upper.T


@lru_cache(maxsize=256)
def _rates(size: int, dim: int) -> tuple[Array, tuple[float, ...]]:
    """Return the weights by rank, and (their sum, mu_eff, c_sigma, d_sigma, c_c, c_1, c_mu).

    One row has the positive weights. The other has the negative ones, times D for Eq. 46.
    """
    weights = math.log((size + 1) / 2) - np.log(np.arange(1, size + 1))  # Eq. 49
    good, bad = (each / abs(each.sum()) for each in (weights.clip(0), weights.clip(max=0)))
    mu, bad_mu = 1 / (good @ good), 1 / (bad @ bad)
    # A diagonal is learnt sooner (Ros and Hansen 2008).
    haste = 1.0 if dim <= MAX_FULL_METRIC else (dim + 2) / 3
    c_1 = haste * 2 / ((dim + 1.3) ** 2 + mu)  # Eq. 57
    c_mu = haste * 2 * (mu - 1.75 + 1 / mu) / ((dim + 2) ** 2 + mu)  # Eq. 58
    c_mu = min(_HASTE * c_mu, _MAX_RATE)
    alpha = min(
        1 + c_1 / c_mu, 1 + 2 * bad_mu / (mu + 2), (1 - c_1 - c_mu) / (dim * c_mu)
    )  # Eq. 53
    c_sigma = (mu + 2) / (dim + mu + 5)  # Eq. 55
    d_sigma = 1 + 2 * max(0, math.sqrt((mu - 1) / (dim + 1)) - 1) + c_sigma  # Eq. 55
    c_c = (4 + mu / dim) / (dim + 4 + 2 * mu / dim)  # Eq. 56
    rates = 1 - alpha, mu, c_sigma, d_sigma, c_c, c_1, c_mu
    return np.array([good, alpha * dim * bad]), tuple(map(float, rates))


@dataclass(slots=True)
class Steering:
    """A quadratic through the latest points, which steers the distribution as far as it fits.

    Many workers get few generations, too few to learn a shape from ranks alone. The quadratic's
    minimum is tried as in lq-CMA-ES (Hansen 2019), and its Hessian also reshapes the distribution.
    """

    #: A row for each of the latest points: the point as drawn, and its value.
    recent: Array | None = None
    #: The minimum, until it has been handed out.
    minimum: Array | None = None

    def remember(self, drawn: Array, values: Array, workers: int) -> None:
        rows = np.column_stack([drawn, values])[abs(values) < LARGE]
        if self.recent is not None:
            rows = np.vstack([self.recent, rows])
        size = max(_PER_TERM * quadratics.terms(drawn.shape[1]), _PER_WORKER * workers)
        self.recent = rows[-size:]

    def steer(self, gaussian: Gaussian) -> None:
        dim, recent = len(gaussian.mean), self.recent
        if recent is None or len(recent) <= _LEAST_PER_TERM * quadratics.terms(dim):
            return
        try:
            gradient, hessian, error, unexplained = quadratics.fit(
                gaussian.whiten(recent[:, :-1]), recent[:, -1]
            )
            curvatures, axes = np.linalg.eigh(hessian)
        except np.linalg.LinAlgError:
            return
        trust = 1 - unexplained / _MAX_UNEXPLAINED
        if not (trust > 0 and curvatures[-1] > 0):
            return
        curvatures = np.fmax(abs(curvatures), max(curvatures[-1] / _CONDITION, _DOUBT * error))
        step = -axes @ (gradient @ axes / curvatures)
        length = float(np.linalg.norm(step)) / math.sqrt(dim)  # A usual draw has 1.
        step = gaussian.sigma * gaussian.root @ step / max(length / _REACH, 1)
        self.minimum = gaussian.mean + step
        gaussian.mean += _MOVE * trust * step
        if length < _NEAR:
            gaussian.sigma *= 1 - _SHRINKAGE * trust
        logs = np.log(curvatures)  # The shape changes, but not the volume.
        root = gaussian.root @ axes * np.exp(_RESHAPING * trust / 2 * (logs.mean() - logs))
        gaussian.reshape(root @ root.T)
