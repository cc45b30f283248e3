"""The random factors U of the velocity rules.

Each is a hash of a key and a counter. There is no state, so any order gives the same numbers.
"""

import numpy as np

from gravitate._base.jit import inline, jit
from gravitate._base.types import Array


def new_key(rng: np.random.Generator) -> int:
    """Take 63 bits from the run's generator."""
    return int(rng.bit_generator.random_raw()) >> 1


@inline
def hash64(key: int, counter: int) -> np.uint64:
    """Output `counter` of SplitMix64 (Steele, Lea and Flood 2014) seeded with `key`."""
    return mix(np.uint64(key) + hash_step(counter))


@inline
def hash_step(counter: int) -> np.uint64:
    return np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)


@inline
def mix(z: np.uint64) -> np.uint64:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inline
def uniform(key: int, counter: int) -> float:
    """A uniform number on [0, 1) with 53 random bits."""
    z = hash64(key, counter)
    # (z >> 11) / 2^53, by way of a float in [1, 2): few processors convert 64 bits in vectors.
    high = np.uint64(np.uint64(0x3FF0000000000000) | z >> np.uint64(12)).view(np.float64) - 1.0
    return high + (2.0**-53 if z & np.uint64(1 << 11) else 0.0)


def random_share(
    vectors: Array, rng: np.random.Generator, scale: float = 1.0, *, per_agent: bool = False
) -> Array:
    """Return scale * U * vectors, with a fresh uniform U for each coordinate or each row.

    Examples
    --------
    >>> shares = random_share(np.ones((1, 3)), np.random.default_rng(0), per_agent=True)
    >>> bool(0 <= shares.min() == shares.max() < 1)
    True
    """
    if per_agent:
        return scale * rng.random((len(vectors), 1)) * vectors
    shares = np.empty(vectors.shape)
    fill_shares(vectors, scale, new_key(rng), shares)
    return shares


def pull_towards(
    velocity: Array,
    goal: Array,
    x: Array,
    scale: float,
    rng: np.random.Generator,
    per_agent: bool = False,
) -> Array:
    """Add `random_share(goal - x)` in place. The goal is one point, or one for each agent."""
    goals = goal if goal.ndim == 2 else goal[None]
    if per_agent or velocity.shape != x.shape or goals.shape not in (x.shape, (1, x.shape[1])):
        return velocity + random_share(goal - x, rng, scale, per_agent=per_agent)
    _pull_towards(velocity, goals, x, scale, new_key(rng))
    return velocity


@jit
def fill_shares(vectors: Array, scale: float, key: int, out: Array) -> None:
    flat, shares = vectors.ravel(), out.ravel()
    for index in range(len(flat)):
        shares[index] = scale * uniform(key, index) * flat[index]


@jit
def _pull_towards(velocity: Array, goals: Array, x: Array, scale: float, key: int) -> None:
    n, dim = x.shape
    for i in range(n):
        row = min(i, len(goals) - 1)
        for d in range(dim):
            velocity[i, d] += scale * uniform(key, i * dim + d) * (goals[row, d] - x[i, d])
