"""BFGS on the inverse Hessian, within the unit cube. Compiled, as a cheap objective would wait."""

import numpy as np

from gravitate._base.jit import jit_when_hot
from gravitate._base.types import Array


@jit_when_hot
def direction(
    x: Array,
    gradient: Array,
    before: Array,
    move: Array,
    inverse: Array,
    first: float,
    longest: float,
) -> tuple[Array, Array, float, bool]:
    """Update the inverse Hessian from the last move, and choose the next direction.

    Return the inverse, the direction, its largest component, and whether it is Newton's. Otherwise
    it is the steepest, and the inverse is empty again.
    """
    dim = len(x)
    change, downhill, line = np.empty(dim), np.empty(dim), np.zeros(dim)
    for d in range(dim):
        change[d] = (gradient[d] - before[d]) * (move[d] != 0)
        downhill[d] = -gradient[d] * (x[d] > 0 if gradient[d] > 0 else x[d] < 1)
    inverse, steepest = _updated(inverse, move, change), _largest(downhill)
    if not steepest:
        return inverse, line, 0.0, False
    for d in range(len(inverse)):
        part = _dot(inverse[d], downhill)
        free = (x[d] > 0 if gradient[d] > 0 else x[d] < 1) and (x[d] < 1 if part > 0 else x[d] > 0)
        line[d] = part * free
    is_newton = 0 < _dot(line, downhill) < np.inf
    if not is_newton:
        inverse, line = np.empty((0, 0)), downhill
    reach = min(_largest(line), longest) if is_newton else first
    largest = _largest(line)
    for d in range(dim):
        line[d] = line[d] / largest * reach
    return inverse, line, reach, is_newton


@jit_when_hot
def along(x: Array, line: Array, steps: Array) -> Array:
    points = np.empty((len(steps), len(x)))
    for i in range(len(steps)):
        for d in range(len(x)):
            points[i, d] = min(max(x[d] + steps[i] * line[d], 0.0), 1.0)
    return points


@jit_when_hot
def _updated(inverse: Array, move: Array, change: Array) -> Array:
    """Return the inverse Hessian after a BFGS update, made in place (Nocedal and Wright, 6.17)."""
    dim, curvature = len(move), _dot(move, change)
    if not curvature > max(1e-10 * _largest(move) * _largest(change), 1e-280):
        return inverse
    if not len(inverse):
        inverse = np.zeros((dim, dim))
        for d in range(dim):  # Too large, since long steps are mended far sooner than short ones.
            inverse[d, d] = 10 * _dot(move, move) / curvature
    half = np.empty(dim)
    for d in range(dim):
        change[d] /= curvature
    for d in range(dim):
        half[d] = _dot(inverse[d], change)
    weight = 0.5 * (1 / curvature + _dot(change, half))
    for d in range(dim):
        half[d] = weight * move[d] - half[d]
    for i in range(dim):
        for j in range(dim):
            inverse[i, j] += move[i] * half[j] + half[i] * move[j]
    return inverse


@jit_when_hot
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for d in range(len(a)):
        total += a[d] * b[d]
    return total


@jit_when_hot
def _largest(a: Array) -> float:
    largest = 0.0
    for value in a:
        largest = max(largest, abs(value))
    return largest
