"""Who attracts whom, and how strongly: the tables of indices and masses for `attraction`, and G."""

import math

import numpy as np

from gravitate._base.jit import jit
from gravitate._base.types import Array, Indices
from gravitate._numerics.scores import FAILED, INFEASIBLE


def kbest_size(population: int, progress: float, final_share: float = 0.02) -> int:
    """Return K, which falls linearly from everyone to `final_share` of them, and at least 1.

    Examples
    --------
    >>> [kbest_size(50, progress) for progress in (0, 0.5, 1)]
    [50, 26, 1]
    """
    share = final_share + (1 - final_share) * (1 - progress)
    size = int(population * share + 0.5 + 1e-9)  # Halves round up despite rounding error.
    return size if size > 1 else 1


def kbest(values: Array, size: int) -> Indices:
    """Return the `size` best agents, best first. Ties go to the lower index.

    Examples
    --------
    >>> kbest(np.array([5.0, 1.0, 3.0]), 2)
    array([1, 2])
    """
    return values.argsort(kind="stable")[:size]


def ring(population: int, each_side: int) -> Indices:
    """Return a row for each agent: itself amid its nearest by index, each of them once.

    Examples
    --------
    >>> ring(5, 1)[0]
    array([4, 0, 1])
    """
    each_side = min(each_side, population // 2)
    offsets = np.arange(-each_side, each_side + 1)[:population]
    return (np.arange(population)[:, None] + offsets) % population


def groups(order: Indices, size: int) -> Indices:
    """Cut the permutation `order` into groups of `size`, and return each agent's group.

    The last group holds what is left, and its rows are padded with the agent's own index.

    Examples
    --------
    >>> groups(np.array([2, 0, 1]), 2)
    array([[2, 0],
           [1, 1],
           [2, 0]])
    """
    size = min(size, len(order))
    rest = len(order) % size
    table = np.empty((len(order), size), np.intp)
    full = order[: len(order) - rest]
    table[full] = full.reshape(-1, size).repeat(size, axis=0)
    if rest:
        # Rotated to end on the agent itself, so that the padding repeats it.
        shifts = np.arange(rest)[:, None] + 1 + np.minimum(np.arange(size), rest - 1)
        table[order[-rest:]] = order[-rest:][shifts % rest]
    return table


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
