"""The model of one output over the whole box: a Matérn kernel on a quadratic trend.

Its parameters are the logarithms of a length scale for each variable, of the trend's variance and
of the noise. They and the warp maximise the marginal likelihood times the priors.
Equation numbers are those of Rasmussen and Williams (2006).
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from gravitate._auto.models import tuning
from gravitate._auto.models.posterior import Posterior, inverse_root
from gravitate._auto.models.warps import Warp
from gravitate._base.types import Array, Indices, Mask

_LENGTH_BOUNDS = (-4.5, 4.5)
_TREND_BOUNDS = (-8.0, 8.0)
_NOISE_BOUNDS = (-20.0, 3.0)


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
        return np.asarray(1 + self.trend_variance * trend)

    def matern(self, a: Array, b: Array) -> tuple[Array, Array]:
        """Return the Matérn 5/2 covariances (Eq. 4.17), and the distances times the root of 5."""
        weights = np.where(self.unordered, 0, math.sqrt(5) / self.lengths)
        squares = cdist(a * weights, b * weights, "sqeuclidean")
        for d in np.flatnonzero(self.unordered):
            squares += _differ(a[:, d], b[:, d]) * (
                5 * (tuning.OPTION_DISTANCE / self.lengths[d]) ** 2
            )
        distances = np.sqrt(squares)
        return (1 + distances + squares / 3) * np.exp(-distances), distances

    def trend(self, a: Array, b: Array) -> Array:
        """Return the covariances of a sum of parabolas, with a constant for each option."""
        covariances = self._terms(a) @ self._terms(b).T
        for d in np.flatnonzero(self.unordered):
            covariances += ~_differ(a[:, d], b[:, d]) / len(self.centre)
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
        length_spread: float = tuning.LENGTH_SPREAD,
    ) -> None:
        self._spread = length_spread
        centre = points.mean(axis=0)
        self._warps, self._centre, self._unordered = warps, centre, unordered
        self._points, groups, self._counts = np.unique(
            points, axis=0, return_inverse=True, return_counts=True
        )
        warped = np.column_stack([warp(values) for warp in warps])
        self._means, self._scatter = _pooled(warped, groups.ravel(), self._counts)
        slopes = np.column_stack([warp.slope(values) for warp in warps])
        self._log_jacobians = np.log(slopes / slopes[0, 0]).sum(axis=0)
        self._total = len(values)
        kernel = GlobalKernel(np.ones(len(centre)), 1.0, centre, unordered)
        self._trend = kernel.trend(self._points, self._points)
        noise = tuning.NOISE_PRIOR if is_noisy else tuning.EXACT_NOISE_PRIOR
        mean, deviation = tuning.LENGTH_PRIOR
        length = mean + math.log(len(centre)) / 2, deviation / math.sqrt(len(centre))
        self._prior_means, self._prior_deviations = np.transpose(
            [length, tuning.TREND_PRIOR, noise]
        )

    def fit(self, start: Array | None, steps: int) -> GlobalModel:
        """Return the model after so many steps from these parameters, or from the priors' means."""
        dim = len(self._centre)
        if start is None:
            start, steps = np.repeat(self._prior_means, [dim, 1, 1]), tuning.FIRST_FIT_STEPS
        if steps:
            bounds = [_LENGTH_BOUNDS] * dim + [_TREND_BOUNDS, _NOISE_BOUNDS]
            options = {"maxfun": steps, "maxiter": steps, "ftol": 1e-4}
            found = minimize(self.cost, start, (), "L-BFGS-B", True, bounds=bounds, options=options)
            return self._solve(found.x)[0]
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
            sums[d] = by_distance[_differ(x[:, d], x[:, d])].sum() * tuning.OPTION_DISTANCE**2
        by_trend = math.exp(parameters[-2]) * np.vdot(by_covariance, self._trend)
        by_noise = posterior.noise * by_covariance.diagonal() @ (1 / self._counts)
        by_noise += (self._total - len(x) - scatter) / 2
        gradient = np.append(sums * np.exp(-2 * parameters[:-2]), [by_trend, by_noise])
        prior_cost, prior_gradient = self._prior(parameters)
        return cost + prior_cost, gradient + prior_gradient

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

    def _prior(self, parameters: Array) -> tuple[float, Array]:
        """Return the cost and gradient of the priors, in which the length scales share a mean."""
        dim, mean = len(self._centre), parameters[:-2].mean()
        own = (parameters[:-2] - mean) / self._spread
        shared = (np.append(mean, parameters[-2:]) - self._prior_means) / self._prior_deviations
        slopes = shared / self._prior_deviations
        gradient = np.append(own / self._spread + slopes[0] / dim, slopes[1:])
        return (own @ own + shared @ shared) / 2, gradient


def _differ(a: Array, b: Array) -> Mask:
    """Return which pairs of options differ. One option's coordinates may differ by rounding."""
    return abs(a[:, None] - b) > 1e-12


def _pooled(values: Array, groups: Indices, counts: Indices) -> tuple[Array, Array]:
    """Return each group's mean row, and each column's sum of squares about those means."""
    means = np.zeros((len(counts), values.shape[1]))
    np.add.at(means, groups, values)
    means /= counts[:, None]
    return means, ((values - means[groups]) ** 2).sum(axis=0)
