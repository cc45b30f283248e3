"""The strength of a pull: masses from scores, and the gravitational constant."""

import math

import numpy as np

from gravitate._base.jit import jit
from gravitate._base.types import Array, Indices
from gravitate._numerics.scores import FAILED, INFEASIBLE


def masses(values: Array) -> Array:
    """Return (worst - f) / (worst - best), scaled to sum to 1. Equal values share equally.

    Failed agents have no mass and do not set the scale of the others. Nor do infeasible ones,
    as soon as any agent is feasible.

    Examples
    --------
    >>> masses(np.array([1.0, 2.0, 4.0]))
    array([0.6, 0.4, 0. ])
    """
    result = np.empty(len(values))
    fill_masses(np.asarray(values, float)[None], result[None])
    return result


def local_masses(values: Array, neighbours: Indices) -> Array:
    """Return the (N, K) masses that each agent sees if only its row of `neighbours` exists.

    A row may hold the agent itself. Only the first of adjacent repeats in a row counts.

    Examples
    --------
    >>> local_masses(np.array([1.0, 2.0, 4.0]), np.array([[0, 1], [1, 2], [2, 2]]))
    array([[1., 0.],
           [1., 0.],
           [1., 0.]])
    """
    neighbours = np.asarray(neighbours)
    seen = np.asarray(values, float)[neighbours]
    if seen.ndim != 2:
        raise ValueError(f"local_masses needs (N, K) neighbours, not shape {neighbours.shape}.")
    _hide_repeats(seen, neighbours)
    fill_masses(seen, seen)
    return seen


@jit
def _hide_repeats(seen: Array, neighbours: Indices) -> None:
    for i in range(len(seen)):
        for k in range(1, seen.shape[1]):
            if neighbours[i, k] == neighbours[i, k - 1]:
                seen[i, k] = np.inf


@jit
def fill_masses(values: Array, result: Array) -> None:
    rows, count = values.shape
    for row in range(rows):
        best = np.inf
        for j in range(count):
            best = min(best, values[row, j])
        ceiling = INFEASIBLE if best < INFEASIBLE else FAILED if best < FAILED else np.inf
        worst = best
        for j in range(count):
            if worst < values[row, j] < ceiling:
                worst = values[row, j]
        total = 0.0
        for j in range(count):
            if values[row, j] > worst:
                result[row, j] = 0.0
            else:
                result[row, j] = (worst - values[row, j]) / (worst - best) if worst > best else 1.0
            total += result[row, j]
        for j in range(count):
            result[row, j] /= total


def exponential_decay(g0: float, alpha: float, progress: float) -> float:
    """Return G = G0 exp(-alpha s), where s is the share of the run that has passed.

    Examples
    --------
    >>> round(exponential_decay(100, 20, 0.1), 2)
    13.53
    """
    return g0 * math.exp(-alpha * progress)
