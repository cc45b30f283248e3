"""Gaussian processes: what one predicts, and the model of an output over the whole box.

That model is a Matérn kernel on a quadratic trend. Its parameters are the logarithms of a length
scale for each variable, of the trend's variance and of the noise. They and a warp of the values
maximise the marginal likelihood times the priors. Equation numbers are those of Rasmussen and
Williams (2006).
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
from scipy.linalg import block_diag
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from threadpoolctl import ThreadpoolController

from gravitate._base.types import Array, Mask

#: The priors of the parameters' logarithms, each a mean and a standard deviation. The length
#: scale is that for one variable, and grows with the root of their count.
_LENGTH_PRIOR = (-1.2, 1.5)
#: One variable's length scale differs from their mean by this deviation.
_LENGTH_SPREAD = 0.5
_TREND_PRIOR = (-1.0, 2.0)
#: Two options of a choice are as far apart as two random values of a real variable.
_OPTION_DISTANCE = 0.4
#: Even an exact function gets a little noise, which absorbs kinks and ripples.
_EXACT_NOISE_PRIOR = (-11.0, 3.0)
_NOISE_PRIOR = (-5.5, 2.0)
#: The steps of L-BFGS-B for the first fit.
_FIRST_FIT_STEPS = 15
#: The offsets of the logarithmic warps, in units of the median gap from the best value, and from
#: the worst value or a limit.
_OFFSETS_FROM_BEST = (1.0, 0.1, 0.01)
_OFFSETS = (1.0, 0.1)
#: An objective of a front is warped only if a value lies this many ordinary gaps above its best.
#: It then stays straight for one of these counts of such gaps.
_HUGE_GAP = 5
_WIDTHS_FOR_A_FRONT = (1.0, 0.2)
#: The median gap would be too small, as many trials may lie at the end of the front.
_ORDINARY_QUANTILE = 0.7
#: The bounds of those logarithms.
_LENGTH_BOUNDS = (-4.5, 4.5)
_TREND_BOUNDS = (-8.0, 8.0)
_NOISE_BOUNDS = (-20.0, 3.0)

_thread_pools = cache(ThreadpoolController)


@contextmanager
def modelling() -> Iterator[None]:
    """Compute on one thread, and leave the block in silence if a model cannot be fitted.

    BLAS's threads slow small matrices badly, and their count would change a seed's run.
    """
    with (
        _thread_pools().limit(limits=1, user_api="blas"),
        np.errstate(all="ignore"),
        suppress(np.linalg.LinAlgError),
    ):
        yield


class Kernel(Protocol):
    def __call__(self, a: Array, b: Array) -> Array:
        """Return the covariance of each row of `a` with each row of `b`."""

    def variance(self, a: Array) -> Array: ...


@dataclass(slots=True)
class Posterior:
    """A process `level + unit * g(x)`, where g has this kernel and the mean 0."""

    kernel: Kernel
    points: Array
    #: The inverse of the covariance's Cholesky factor, and the covariance's inverse times the data.
    inverse_root: Array
    weights: Array
    level: float
    unit: float
    #: The variance of a measurement of g.
    noise: float = 0.0

    def mean(self, points: Array) -> Array:
        return self.level + self.unit * (self.kernel(points, self.points) @ self.weights)

    def predict(self, points: Array) -> tuple[Array, Array]:
        """Return the mean and the standard deviation at each point (Eq. 2.25 and 2.26)."""
        cross, prior = self.kernel(points, self.points), self.kernel.variance(points)
        solved = cross @ self.inverse_root.T
        variance = np.fmax(prior - np.einsum("ij,ij->i", solved, solved), 1e-14 * prior + 1e-200)
        return self.level + self.unit * (cross @ self.weights), self.unit * np.sqrt(variance)

    def believe(self, x: Array) -> None:
        """Take a pending point to have its predicted value (Ginsbourger et al. 2010).

        The mean stays as it is and the doubt near `x` falls, so the next point goes elsewhere.
        """
        solved = self.inverse_root @ self.kernel(x[None], self.points)[0]
        prior = self.kernel.variance(x[None])[0]
        pivot = math.sqrt(max(prior - solved @ solved, 0) + self.noise + 1e-10 * prior + 1e-200)
        row = np.append(-solved @ self.inverse_root, 1) / pivot
        self.inverse_root = np.vstack([np.pad(self.inverse_root, ((0, 0), (0, 1))), row])
        self.points, self.weights = np.vstack([self.points, x]), np.append(self.weights, 0)


def inverse_root(covariance: Array) -> Array:
    """Return the inverse of the lower Cholesky factor, or raise LinAlgError if there is none."""
    root, failure = dpotrf(covariance, lower=1, clean=1)
    if failure or not np.isfinite(root.diagonal()).all():
        raise np.linalg.LinAlgError("The covariance is not positive definite.")
    return dtrtri(root, lower=1, overwrite_c=1)[0]


@dataclass(frozen=True, slots=True)
class Warp:
    """z = asinh((y - origin) / width): straight near the origin, and logarithmic far from it.

    Values that span many decades, or a narrow well in a plain, suit a Gaussian process once warped.
    A fit picks the likeliest of a few warps (Snelson 2004).
    """

    origin: float
    width: float

    def __call__(self, values: Array) -> Array:
        return np.arcsinh((values - self.origin) / self.width)

    def undo(self, warped: Array) -> Array:
        return self.origin + self.width * np.sinh(warped.clip(-300, 300))

    def slope(self, values: Array) -> Array:
        return 1 / np.hypot(values - self.origin, self.width)


Warps: TypeAlias = Callable[[Array], list[Warp]]


def for_an_objective(values: Array) -> list[Warp]:
    """Return no warp, and logarithms of the gaps from the best value and from the worst."""
    warps = unwarped(values)
    for end, way, offsets in (
        (values.min(), -1, _OFFSETS_FROM_BEST),
        (values.max(), 1, _OFFSETS),
    ):
        gap = _usual_size(values - end)
        warps += [Warp(end + way * gap * offset, gap * offset / 8) for offset in offsets]
    return warps


def for_a_front(values: Array) -> list[Warp]:
    """Return no warp, and others only if some values are huge, as they distort the hypervolume."""
    best = values.min()
    gap = float(np.quantile(values - best, _ORDINARY_QUANTILE))
    shares = _WIDTHS_FOR_A_FRONT if np.ptp(values) > _HUGE_GAP * gap > 0 else ()
    return unwarped(values) + [Warp(best, gap * share) for share in shares]


def for_a_limit(values: Array) -> list[Warp]:
    """Return warps that keep the sign, and so the side of the limit that a value is on."""
    size = _usual_size(values)
    widths = [2**20 * (abs(values).max() or 1)] + [size * o for o in _OFFSETS]
    return [Warp(0.0, width) for width in widths]


def unwarped(values: Array) -> list[Warp]:
    """Return a single warp, so wide that it is straight."""
    return [Warp(values.min(), 2**20 * (np.ptp(values) or 1))]


def _usual_size(values: Array) -> float:
    return float(np.median(abs(values[values != 0]))) if values.any() else 1.0


@dataclass(frozen=True, slots=True)
class GlobalKernel:
    lengths: Array
    trend_variance: float
    #: The mean of the data's points, about which the trend is expanded.
    centre: Array
    unordered: Mask

    def __call__(self, a: Array, b: Array) -> Array:
        return self.matern(a, b)[0] + self.trend_variance * self.trend(a, b)

    def variance(self, a: Array) -> Array:
        terms = self._terms(a)
        trend = np.einsum("ij,ij->i", terms, terms) + self.unordered.mean()
        return 1 + self.trend_variance * trend

    def matern(self, a: Array, b: Array) -> tuple[Array, Array]:
        """Return the Matérn 5/2 covariances (Eq. 4.17), and the distances times the root of 5."""
        weights = np.where(self.unordered, 0, math.sqrt(5) / self.lengths)
        squares = cdist(a * weights, b * weights, "sqeuclidean")
        for d in np.flatnonzero(self.unordered):
            squares[_differ(a[:, d], b[:, d])] += 5 * (_OPTION_DISTANCE / self.lengths[d]) ** 2
        distances = np.sqrt(squares)
        return (1 + distances + squares / 3) * np.exp(-distances), distances

    def trend(self, a: Array, b: Array) -> Array:
        """Return the covariances of a sum of parabolas, with a constant for each option."""
        covariances = self._terms(a) @ self._terms(b).T
        for d in np.flatnonzero(self.unordered):
            covariances[~_differ(a[:, d], b[:, d])] += 1 / len(self.centre)
        return covariances

    def _terms(self, points: Array) -> Array:
        offsets = np.where(self.unordered, 0, 2 * (points - self.centre))
        squares, root = offsets * offsets, math.sqrt(len(self.centre))
        bowl = squares.sum(axis=1, keepdims=True) * (2 / root)
        return np.hstack([offsets / root, squares / root, bowl / root])


class GlobalModel(NamedTuple):
    """The posterior of the warped output."""

    posterior: Posterior
    warp: Warp
    parameters: Array


class Likelihood:
    """The marginal likelihood of an output's values. Replicates are pooled, at no loss."""

    def __init__(
        self,
        points: Array,
        values: Array,
        warps: list[Warp],
        unordered: Mask,
        is_noisy: bool,
        length_spread: float = _LENGTH_SPREAD,
    ) -> None:
        self._warps, (self._total, dim) = warps, points.shape
        self._points, groups, self._counts = np.unique(
            points, axis=0, return_inverse=True, return_counts=True
        )
        warped = np.column_stack([warp(values) for warp in warps])
        # Each point's mean under each warp, and the sums of squares about those means.
        self._means, groups = np.zeros((len(self._counts), len(warps))), groups.ravel()
        np.add.at(self._means, groups, warped)
        self._means /= self._counts[:, None]
        self._scatter = ((warped - self._means[groups]) ** 2).sum(axis=0)
        slopes = np.column_stack([warp.slope(values) for warp in warps])
        self._log_jacobians = np.log(slopes / slopes[0, 0]).sum(axis=0)
        self._centre, self._unordered = points.mean(axis=0), unordered
        kernel = GlobalKernel(np.ones(dim), 1.0, self._centre, unordered)
        self._trend = kernel.trend(self._points, self._points)
        # The priors are one normal distribution, in which the length scales share a mean.
        noise = _NOISE_PRIOR if is_noisy else _EXACT_NOISE_PRIOR
        means, deviations = np.transpose([_LENGTH_PRIOR, _TREND_PRIOR, noise])
        means[0] += math.log(dim) / 2
        self._usual, shared = means.repeat([dim, 1, 1]), np.full((dim, dim), 1 / dim)
        lengths = (np.eye(dim) - shared) / length_spread**2 + shared / deviations[0] ** 2
        self._precision = block_diag(lengths, *deviations[1:] ** -2)

    def fit(self, start: Array | None, steps: int) -> GlobalModel:
        """Return the model after so many steps from these parameters, or from the priors' means."""
        if start is None:
            start, steps = self._usual, _FIRST_FIT_STEPS
        if steps:
            bounds = [_LENGTH_BOUNDS] * len(self._centre) + [_TREND_BOUNDS, _NOISE_BOUNDS]
            options = {"maxfun": steps, "maxiter": steps, "ftol": 1e-4}
            start = minimize(self.cost, start, jac=True, bounds=bounds, options=options).x
        return self._solve(start)[0]

    def cost(self, parameters: Array) -> tuple[float, Array]:
        """Return the negative logarithm of likelihood times prior, and its gradient (Eq. 5.9)."""
        model, cost, scatter, distances = self._solve(parameters)
        posterior, x = model.posterior, self._points
        root, weights = posterior.inverse_root, posterior.weights
        by_covariance = (root.T @ root - np.outer(weights, weights)) / 2
        by_distance = by_covariance * (5 / 3 * (1 + distances) * np.exp(-distances))
        # For each variable, the sum over all pairs of `by_distance` times their squared gap.
        sums = 2 * (by_distance.sum(axis=1) @ (x * x) - np.einsum("ij,ij->j", x, by_distance @ x))
        for d in np.flatnonzero(self._unordered):
            sums[d] = by_distance[_differ(x[:, d], x[:, d])].sum() * _OPTION_DISTANCE**2
        by_trend = math.exp(parameters[-2]) * np.vdot(by_covariance, self._trend)
        by_noise = posterior.noise * by_covariance.diagonal() @ (1 / self._counts)
        by_noise += (self._total - len(x) - scatter) / 2
        gradient = np.append(sums * np.exp(-2 * parameters[:-2]), [by_trend, by_noise])
        offsets = parameters - self._usual
        pull = self._precision @ offsets
        return cost + offsets @ pull / 2, gradient + pull

    def _solve(self, parameters: Array) -> tuple[GlobalModel, float, float, Array]:
        """Return the model with the likeliest warp, level and unit, and its cost (Eq. 5.8).

        Also return the replicates' scatter in units of the noise, and the kernel's distances.
        """
        x, total, (trend_variance, noise) = self._points, self._total, np.exp(parameters[-2:])
        kernel = GlobalKernel(
            np.exp(parameters[:-2]), trend_variance, self._centre, self._unordered
        )
        covariance, distances = kernel.matern(x, x)
        covariance += trend_variance * self._trend
        covariance.flat[:: len(x) + 1] += noise / self._counts
        root = inverse_root(covariance)
        ones, solved = root.sum(axis=1), root @ self._means
        levels = ones @ solved / (ones @ ones)
        solved -= np.outer(ones, levels)
        variances = ((solved * solved).sum(axis=0) + self._scatter / noise) / total + 1e-200
        costs = total / 2 * np.log(variances) - self._log_jacobians
        k = int(costs.argmin())
        unit = math.sqrt(variances[k])
        posterior = Posterior(kernel, x, root, solved[:, k] @ root / unit, levels[k], unit, noise)
        cost = costs[k] - np.log(root.diagonal()).sum() + (total - len(x)) * parameters[-1] / 2
        scatter = self._scatter[k] / noise / variances[k]
        return GlobalModel(posterior, self._warps[k], parameters), cost, scatter, distances


def _differ(a: Array, b: Array) -> Mask:
    """Return which pairs of options differ. One option's coordinates may differ by rounding."""
    return abs(a[:, None] - b) > 1e-12
