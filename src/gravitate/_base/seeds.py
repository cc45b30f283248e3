"""Turn a `seed` or `rng` argument into the one int that repeats a run."""

import secrets

import numpy as np

from gravitate._base.checks import whole
from gravitate._base.types import Seed


def read_seed(seed: Seed, rng: Seed) -> int:
    if seed is not None and rng is not None:
        raise TypeError("Give either seed or rng, which mean the same.")
    name, given = ("seed", seed) if rng is None else ("rng", rng)
    if given is None:
        return secrets.randbits(32)
    if isinstance(given, np.random.RandomState):
        return int(given.randint(2**31))
    if isinstance(given, np.random.Generator | np.random.SeedSequence | np.random.BitGenerator):
        return int(np.random.default_rng(given).integers(2**53))
    return whole(name, given, least=0)
