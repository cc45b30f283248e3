"""The sum of gravitational pulls, N x K x D terms with a random weight each, and GSA's step."""

import math
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from gravitate._base.jit import inline, jit, needs_compiler, thread_limit
from gravitate._base.types import Array, Indices
from gravitate.physics._boundaries import clip_rows, redraw_rows
from gravitate.physics._draws import fill_shares, hash64, hash_step, mix, new_key
from gravitate.physics._lanes import LANES, load, repeat, store, total, weights
from gravitate.physics._masses import fill_masses, kbest_size

EPSILON = 2.0**-52
#: A thread pays for its start once it has this many terms to sum.
TERMS_PER_THREAD = 2_000_000
#: Neighbours are taken this many at a time, so that their rows stay in the cache.
_BLOCK = 64
_NOT_GIVEN = np.empty((0, 0))


def attraction(
    x: Array,
    neighbours: Indices,
    masses: Array,
    rng: np.random.Generator,
    *,
    distances: Array | None = None,
    per_pair: bool = False,
) -> Array:
    """Return each agent's acceleration for G = 1: the sum of U M_j (x_j - x_i) / (R_ij + eps).

    Parameters
    ----------
    x : (N, D) array
        Positions.
    neighbours : (K,) or (N, K) array of indices
        The agents that attract everyone, or a row of them for each agent. An agent has no pull
        on itself, so its own index can pad a short row.
    masses : (N,) or (N, K) array
        A mass for each agent, or one for each agent's view of each of its neighbours.
    rng : Generator
        Gives one key. The weights U are hashes of (key, i, j, d), so the result is the same on
        any count of threads.
    distances : (N, K) array, optional
        R from each agent to each of its neighbours. Euclidean by default.
    per_pair : bool
        Draw one U for each pair of agents, not one for each coordinate of each pair.

    Examples
    --------
    >>> x = np.array([[0.0, 0.0], [3.0, -4.0]])
    >>> pull = attraction(x, np.array([1]), np.array([0.0, 1.0]), np.random.default_rng(0))
    >>> np.sign(pull)
    array([[ 1., -1.],
           [ 0.,  0.]])
    """
    neighbours, masses = np.asarray(neighbours), np.asarray(masses, float)
    if neighbours.dtype.kind not in "iu" and neighbours.size:
        raise TypeError(f"neighbours must be indices of agents, not {neighbours.dtype}.")
    distances = None if distances is None else np.asarray(distances, float)
    return acceleration(
        x, neighbours.astype(np.intp, copy=False), masses, distances, 1.0, per_pair, rng
    )


def acceleration(
    x: Array,
    neighbours: Indices,
    masses: Array,
    distances: Array | None,
    gravity: float,
    per_pair: bool,
    rng: np.random.Generator,
) -> Array:
    """Return G times `attraction`."""
    n, dim = x.shape
    k = neighbours.shape[-1]
    if masses.shape not in ((n,), (n, k)) or neighbours.shape not in ((k,), (n, k)):
        raise ValueError(
            f"{n} agents need neighbours of shape (K,) or ({n}, K) and masses of shape ({n},) "
            f"or ({n}, K), not {neighbours.shape} and {masses.shape}."
        )
    if distances is not None and distances.shape != (n, k):
        raise ValueError(f"distances must have shape {(n, k)}, not {distances.shape}.")
    pull = np.empty((n, dim))
    arguments = (
        np.ascontiguousarray(x, float),
        neighbours if neighbours.ndim == 2 else neighbours[None],
        masses if masses.ndim == 2 else masses[None],
        masses.ndim == 2,
        _NOT_GIVEN if distances is None else distances,
        gravity,
        new_key(rng),
        per_pair,
        pull,
    )
    threads = n * k * dim // TERMS_PER_THREAD
    if threads < 2 or (threads := min(threads, thread_limit())) < 2:
        sum_pulls(*arguments, 0, n)
    else:
        arguments = np.pad(arguments[0], ((0, 0), (0, -dim % LANES))), *arguments[1:]
        # Plain threads, as Numba's own layers are either unsafe to fork or unsafe to re-enter.
        shares = pairwise(n * t // threads for t in range(threads + 1))
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(lambda share: sum_pulls(*arguments, *share), shares))
    return pull


@inline
def _copy_row(source: Array, start: int, target: Array, to: int, count: int) -> None:
    """Copy between flat places, by vectors of which the last may overlap."""
    if count < LANES:
        for d in range(count):
            target.flat[to + d] = source.flat[start + d]
        return
    for d in range(0, count, LANES):
        at = min(d, count - LANES)
        store(target, to + at, load(source, start + at))


@inline
def _padded(x: Array) -> Array:
    """Fill each row up with zeros to a whole number of vectors."""
    n, dim = x.shape
    if dim % LANES == 0:
        return x
    width = dim + LANES - dim % LANES
    padded = np.empty((n, width))
    for i in range(n):
        store(padded, (i + 1) * width - LANES, repeat(0.0))
        _copy_row(x, i * dim, padded, i * width, dim)
    return padded


@inline
def _fill_squares(x: Array, row: int, rows: Indices, count: int, squares: Array) -> None:
    """Squared distances from differences: a Gram matrix loses them once the swarm has converged."""
    for k in range(0, count, 2):  # Two at a time share the loads and the loop.
        other = min(k + 1, count - 1)
        one = two = repeat(0.0)
        for d in range(0, x.shape[1], LANES):
            here = load(x, row + d)
            a, b = load(x, rows[k] + d) - here, load(x, rows[other] + d) - here
            one, two = one + a * a, two + b * b
        squares[k], squares[other] = total(one), total(two)


@needs_compiler
@jit
def sum_pulls(
    x: Array,
    neighbours: Indices,
    masses: Array,
    masses_by_pair: bool,
    distances: Array,
    gravity: float,
    key: int,
    per_pair: bool,
    pull: Array,
    first: int,
    last: int,
) -> None:
    """Write rows `first` to `last` of `pull`. One row of `neighbours` may serve every agent."""
    x = _padded(x)
    n, width = x.shape
    for j in neighbours.flat:
        if not 0 <= j < n:
            raise IndexError("A neighbour's index is out of range.")
    axis_hashes = np.empty(width, np.uint32)
    for d in range(width):
        axis_hashes[d] = hash64(key, -1 if per_pair else -1 - d)
    sums = np.zeros((last - first, width))
    rows, counters = np.empty(_BLOCK, np.intp), np.empty(_BLOCK, np.uint64)
    mass = np.empty(_BLOCK)
    strength, pair_hash = np.empty(_BLOCK), np.empty(_BLOCK, np.uint32)
    # Where a few agents attract everyone, the distances among them are worked out once.
    size = neighbours.shape[1]
    is_shared = len(neighbours) == 1 and size <= _BLOCK and last - first == n and not len(distances)
    if not is_shared:
        size = 0
    places, among = np.empty(last - first, np.intp), np.empty((size, size))
    places[:] = -1
    for p in range(size):
        places[neighbours[0, p]], rows[p] = p, neighbours[0, p] * width
        _fill_squares(x, rows[p], rows, p + 1, strength)
        for k in range(p + 1):
            strength[k] = math.sqrt(strength[k])
        for k in range(p + 1):
            among[p, k] = among[k, p] = strength[k]
    for start in range(0, neighbours.shape[1], _BLOCK):
        count = min(_BLOCK, neighbours.shape[1] - start)
        for i in range(first, last):
            if i == first or len(neighbours) > 1 or masses_by_pair:
                for k in range(count):
                    j = neighbours[min(i, len(neighbours) - 1), start + k]
                    rows[k], counters[k] = j * width, hash_step(j)
                    mass[k] = masses[i, start + k] if masses_by_pair else masses[0, j]
            if len(distances):
                for k in range(count):
                    strength[k] = mass[k] / (distances[i, start + k] + EPSILON) * 2.0**-31
            elif places[i - first] >= 0:
                known = among[places[i - first]]
                for k in range(count):
                    strength[k] = mass[k] / (known[k] + EPSILON) * 2.0**-31
            else:
                _fill_squares(x, i * width, rows, count, strength)
                for k in range(count):
                    strength[k] = mass[k] / (math.sqrt(strength[k]) + EPSILON) * 2.0**-31
            own = np.uint64(key) + hash_step(i * n)
            for k in range(count):
                pair_hash[k] = mix(own + counters[k])  # hash64(key, i n + j)
            for d in range(0, width, LANES):
                here, summed = load(x, i * width + d), load(sums, (i - first) * width + d)
                for k in range(count):
                    scale = weights(pair_hash[k], axis_hashes, d) * repeat(strength[k])
                    summed = summed + scale * (load(x, rows[k] + d) - here)
                store(sums, (i - first) * width + d, summed)
    if gravity != 1:
        for place in range(0, sums.size, LANES):
            store(sums, place, repeat(gravity) * load(sums, place))
    for i in range(first, last):
        _copy_row(sums, (i - first) * width, pull, i * pull.shape[1], pull.shape[1])


_kbest_size = inline(kbest_size)
#: Above this N x N x D, the parts are called one by one, so that the pulls may use threads.
MAX_TERMS = 2 * TERMS_PER_THREAD


@jit
def step(
    x: Array,
    v: Array,
    values: Array,
    population: int,
    progress: float,
    final_share: float,
    gravity: float | Array,
    per_pair: bool,
    lower: Array,
    upper: Array,
    draws: NDArray[np.uint64],
    new_x: Array,
    new_v: Array,
) -> None:
    """v = U v + a, and x = x + v. A third raw draw is there if strays are to be redrawn.

    It is one compiled call, since Python between its parts would double its time.
    """
    (n, dim), size = x.shape, _kbest_size(population, progress, final_share)
    if not (v.shape == x.shape and len(values) == n >= size and len(lower) == len(upper) == dim):
        raise ValueError("The swarm's positions, velocities, values and box do not fit each other.")
    keys, masses, g = np.empty(len(draws), np.int64), np.empty((1, n)), np.asarray(gravity).ravel()
    for index in range(len(draws)):
        keys[index] = draws[index] >> np.uint64(1)
    fill_shares(v, 1.0, keys[0], new_v)
    fill_masses(np.ascontiguousarray(values).reshape(1, n), masses)
    # Not literals, for which Numba would compile the kernel a second time.
    euclidean, by_pair, first = np.empty((0, 0)), n < 0, min(n, 0)
    kbest = np.zeros((1, size), np.intp)
    for i in range(n):
        rank = 0  # Counting has no branch to mispredict, and costs less than one pull.
        for j in range(n):
            rank += (values[j] < values[i]) | ((values[j] == values[i]) & (j < i))
        if rank < size:
            kbest[0, rank] = i
    sum_pulls(
        np.ascontiguousarray(x),
        kbest,
        masses,
        by_pair,
        euclidean,
        1.0,
        keys[1],
        per_pair,
        new_x,
        first,
        n,
    )
    # The pulls are in `new_x`. Flat loops vectorise better than rows of some 30 numbers.
    old, moved, speeds = x.ravel(), new_x.ravel(), new_v.ravel()
    common = g[0]
    if len(g) > 1:
        common = 1.0
        for i in range(n):
            for d in range(dim):
                new_x[i, d] *= g[i]
    for index in range(n * dim):
        speed = speeds[index] + common * moved[index]
        speeds[index], moved[index] = speed, old[index] + speed
    if len(keys) > 2:
        redraw_rows(new_x, lower, upper, keys[2])
    else:
        clip_rows(new_x, lower, upper)
