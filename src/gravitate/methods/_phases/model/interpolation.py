"""A quadratic through known points whose Hessian changes as little as it can (Powell 2004)."""

import numpy as np

from gravitate._base.types import Array

#: Points may repeat, or lie in a plane.
_RIDGE = 1e-14


class Interpolation:
    """Fits a quadratic through points at `offsets`. Distances are those of `offsets @ metric`."""

    def __init__(self, offsets: Array, metric: Array) -> None:
        count, dim = offsets.shape
        self._offsets, self.distances = offsets, np.linalg.norm(offsets @ metric, axis=1)
        self._metric = metric / (self.distances.max() or 1)
        self._nodes = offsets @ self._metric
        system = np.zeros((count + dim + 1,) * 2)
        system[:count] = self._terms(offsets)
        system[count:, :count] = system[:count, count:].T
        system += np.diag(np.repeat([_RIDGE, -(_RIDGE**2)], [count, dim + 1]))
        self._inverse = np.linalg.inv(system)[:, :count]

    def fit(self, changes: Array, hessian: Array) -> tuple[Array, Array]:
        """Return the gradient at offset 0, and the Hessian that is nearest the given one."""
        offsets, count = self._offsets, len(changes)
        solution = self._inverse @ (changes - (offsets @ hessian * offsets).sum(axis=1) / 2)
        nodes = self._nodes @ self._metric.T
        return self._metric @ solution[count + 1 :], hessian + (nodes.T * solution[:count]) @ nodes

    def lagrange(self, offsets: Array) -> Array:
        """Return, for each of these rows, how well it would stand in for each point."""
        sizes: Array = abs(self._terms(offsets) @ self._inverse)
        return sizes

    def _terms(self, offsets: Array) -> Array:
        scaled = offsets @ self._metric
        return np.hstack([(scaled @ self._nodes.T) ** 2 / 2, np.ones((len(scaled), 1)), scaled])


def least_in_ball(gradient: Array, hessian: Array, radius: float) -> Array:
    """Minimise a quadratic, by Newton's method on the secular equation (Moré and Sorensen 1983)."""
    size = abs(hessian).max() + abs(gradient).max() / radius
    if not size > 1e-280:
        return np.zeros_like(gradient)
    curvatures, axes = np.linalg.eigh(hessian / size)
    slopes, shift = gradient @ axes / size, max(-curvatures[0], 0) + 1e-14
    for _ in range(30):
        step = slopes / (curvatures + shift)
        if (length := np.linalg.norm(step)) <= 1.01 * radius:
            break
        shift += (length / radius - 1) * length**2 / (step @ (step / (curvatures + shift)))
    least: Array = -axes @ step
    return least
