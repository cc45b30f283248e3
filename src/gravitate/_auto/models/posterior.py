"""What a Gaussian process predicts, given its kernel and its data (Rasmussen and Williams 2006)."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from gravitate._base.types import Array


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
    inverse: Array = dtrtri(root, lower=1, overwrite_c=1)[0]
    return inverse
