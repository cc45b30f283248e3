"""L-SHADE's operators, compiled. `draws` has rows for F, CR and whether the frame is turned."""

import math

import numpy as np

from gravitate._base.jit import jit_when_hot
from gravitate._base.types import Array, Indices, Mask

#: The paper's spread of F and CR about a remembered value.
_SPREAD = 0.1


@jit_when_hot
def draw(
    uniform: Array,
    normal: Array,
    f_memory: Array,
    cr_memory: Array,
    turned_share: float,
    leaders: int,
    archived: int,
    dim: int,
) -> tuple[Array, Indices]:
    """Return the draws, and rows of: the leader, the two donors, and an axis that must move."""
    n = len(normal)
    draws, donors = np.empty((3, n)), np.empty((4, n), np.intp)
    masses, total = np.empty(leaders), 0.0
    for rank in range(leaders):
        masses[rank] = total = total + math.log((leaders + 0.5) / (rank + 1))
    for i in range(n):
        u = uniform[:, i]
        turned, slot = int(u[0] < turned_share), int(u[1] * len(f_memory))
        least = math.atan(-f_memory[slot] / _SPREAD)  # Cauchy, drawn above 0 and cut off at 1.
        f = f_memory[slot] + _SPREAD * math.tan(least + (1 - u[2]) * (math.pi / 2 - least))
        cr = cr_memory[turned, slot] + _SPREAD * normal[i]
        draws[0, i], draws[1, i], draws[2, i] = min(f, 1.0), min(max(cr, 0.0), 1.0), turned
        leader, a = 0, int(n * (1 - math.sqrt(1 - u[4])))
        while masses[leader] < u[3] * total:
            leader += 1
        b = (a + 1 + int(u[5] * (n + archived - 1))) % (n + archived)
        donors[0, i], donors[1, i], donors[2, i], donors[3, i] = leader, a, b, int(u[6] * dim)
    return draws, donors


@jit_when_hot
def trials(pool: Array, donors: Indices, draws: Array, kept: Mask, frame: Array) -> Array:
    """Mutate by current-to-pbest/1, and keep part of each step. `pool` starts with the members."""
    n, dim = kept.shape
    points, step, parts = np.empty((n, dim)), np.empty(dim), np.empty(dim)
    for i in range(n):
        x, leader, a, b = pool[i], pool[donors[0, i]], pool[donors[1, i]], pool[donors[2, i]]
        kept[i, donors[3, i]] = True
        for d in range(dim):
            step[d] = draws[0, i] * (leader[d] - x[d] + a[d] - b[d])
        if draws[2, i]:
            parts[:] = 0
            for d in range(dim):
                for k in range(dim):
                    parts[k] += step[d] * frame[d, k]
            step[:] = 0
            for k in range(dim):
                if kept[i, k]:
                    for d in range(dim):
                        step[d] += parts[k] * frame[d, k]
        for d in range(dim):
            moved = x[d] + step[d] * (kept[i, d] or draws[2, i] > 0)
            points[i, d] = x[d] / 2 if moved < 0 else (1 + x[d]) / 2 if moved > 1 else moved
    return points


@jit_when_hot
def select(x: Array, tried: Array, gains: Array, archive: Array) -> tuple[Array, Array]:
    """Return the new members and archive.

    A trial that is no worse replaces its member, which is archived if it was beaten.
    """
    members, left, count = x.copy(), np.empty((len(x) + len(archive), x.shape[1])), 0
    for i in range(len(x)):
        for d in range(x.shape[1] if gains[i] >= 0 else 0):
            members[i, d], left[count, d] = tried[i, d], x[i, d]
        count += gains[i] > 0
    for i in range(len(archive)):
        for d in range(x.shape[1]):
            left[count + i, d] = archive[i, d]
    return members, left[: count + len(archive)]


@jit_when_hot
def remember(
    gains: Array, draws: Array, slot: int, f_memory: Array, cr_memory: Array, success: Array
) -> None:
    """Move the memories towards the Lehmer means of F and CR, weighted by gain."""
    largest, sums = 0.0, np.zeros((2, 6))
    for gain in gains:
        largest = max(largest, gain)
    for i in range(len(gains)):
        f, cr, row = draws[0, i], draws[1, i], sums[int(draws[2, i])]
        weight = gains[i] / largest if gains[i] > 0 else 0.0
        for k, term in enumerate((1.0, 1.0 * (gains[i] > 0), weight * f, weight * cr)):
            row[k] += term
        row[4] += weight * f * f
        row[5] += weight * cr * cr
    if largest > 0:
        f_memory[slot] = (sums[0, 4] + sums[1, 4]) / (sums[0, 2] + sums[1, 2])
    for frame in range(2):
        if sums[frame, 0]:
            success[frame] += 0.1 * (sums[frame, 1] / sums[frame, 0] - success[frame])
        if sums[frame, 3] > 0:
            cr_memory[frame, slot] += 0.5 * (
                sums[frame, 5] / sums[frame, 3] - cr_memory[frame, slot]
            )


@jit_when_hot
def weighted_offsets(ranked: Array) -> Array:
    """Return rows whose Gram matrix is the scatter of these points, weighted by rank."""
    n, dim = ranked.shape
    mean, total, offsets = np.zeros(dim), 0.0, np.empty((n, dim))
    for i in range(n):
        weight = math.log((n + 0.5) / (i + 1))
        total += weight
        for d in range(dim):
            mean[d] += weight * ranked[i, d]
    for i in range(n):
        root = math.sqrt(math.log((n + 0.5) / (i + 1)))
        for d in range(dim):
            offsets[i, d] = root * (ranked[i, d] - mean[d] / total)
    return offsets


@jit_when_hot
def approach(covariance: Array, scatter: Array, trace: float, rate: float) -> None:
    """Move `covariance` towards `scatter`, which is scaled to a trace of 1."""
    for d in range(len(scatter)):
        for k in range(len(scatter)):
            covariance[d, k] += rate * (scatter[d, k] / trace - covariance[d, k])
