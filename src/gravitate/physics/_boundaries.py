"""Rules for coordinates that leave the box. Each works in place and returns its argument."""

import numpy as np

from gravitate._base.jit import jit
from gravitate._base.types import Array
from gravitate.physics._draws import new_key, uniform


def redraw(x: Array, lower: Array, upper: Array, rng: np.random.Generator) -> Array:
    """Draw each stray coordinate afresh, uniformly in its range.

    Examples
    --------
    >>> x = redraw(np.array([[0.5, 7.0]]), np.zeros(2), np.ones(2), np.random.default_rng(0))
    >>> bool(x[0, 0] == 0.5 and x[0, 1] < 1)
    True
    """
    if not x.shape[1] == len(lower) == len(upper):
        raise ValueError(f"Points of shape {x.shape} do not fit {len(lower)} bounds.")
    redraw_rows(x, lower, upper, new_key(rng))
    return x


def clip(x: Array, lower: Array, upper: Array) -> Array:
    """Move each stray coordinate to the bound that it crossed.

    Examples
    --------
    >>> clip(np.array([[0.5, 7.0]]), np.zeros(2), np.ones(2))
    array([[0.5, 1. ]])
    """
    if x.ndim == 2 and x.shape[1:] == getattr(lower, "shape", 0) == getattr(upper, "shape", 0):
        clip_rows(x, lower, upper)
    else:
        np.fmin(np.fmax(x, lower, out=x), upper, out=x)
    return x


@jit
def clip_rows(x: Array, lower: Array, upper: Array) -> None:
    for i in range(len(x)):
        for d in range(x.shape[1]):
            value = x[i, d] if x[i, d] >= lower[d] else lower[d]
            x[i, d] = value if value <= upper[d] else upper[d]


@jit
def redraw_rows(x: Array, lower: Array, upper: Array, key: int) -> None:
    n, dim = x.shape
    for i in range(n):
        inside = 0
        for d in range(dim):  # Counting vectorises, and most rows need nothing more.
            inside += (lower[d] <= x[i, d]) & (x[i, d] <= upper[d])
        if inside == dim:
            continue
        for d in range(dim):
            if not lower[d] <= x[i, d] <= upper[d]:
                x[i, d] = lower[d] + uniform(key, i * dim + d) * (upper[d] - lower[d])
