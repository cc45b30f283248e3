"""64-bit digests of points."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from gravitate._base.jit import jit_when_hot
from gravitate._base.types import Array, Mask

Keys: TypeAlias = NDArray[np.uint64]

_MINUS_ZERO = np.uint64(1 << 63)


def digests(rows: Array) -> Keys:
    """Return a digest of each row. Checkpoints hold them, so the formula must not change."""
    keys = np.empty(len(rows), np.uint64)
    _fill_digests(np.ascontiguousarray(rows).view(np.uint64), keys)
    return keys


def are_among(keys: Keys, others: Keys) -> Mask:
    """Return which digests are among the others."""
    return np.isin(keys, others, kind="sort")  # NumPy 2.0's default overflows on large integers.


@jit_when_hot
def _fill_digests(words: Keys, keys: Keys) -> None:
    for i in range(len(words)):
        key = np.uint64(0)
        for d in range(words.shape[1]):  # A sum of SplitMix64's outputs, which run side by side.
            word = words[i, d] if words[i, d] != _MINUS_ZERO else np.uint64(0)
            word += np.uint64(d + 1) * np.uint64(0x9E3779B97F4A7C15)
            word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
            word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
            key += word ^ (word >> np.uint64(31))
        keys[i] = key
