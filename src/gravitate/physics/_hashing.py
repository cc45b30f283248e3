"""Random numbers as a hash of a key and a counter: no state, so any order gives the same ones."""

import numpy as np

from gravitate._base.jit import inline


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
