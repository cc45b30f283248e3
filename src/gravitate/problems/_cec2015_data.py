"""The shifts, matrices, permutations and biases of a CEC 2015 problem, or one of its kind."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gravitate._base.types import Array, Indices
from gravitate._files.decoding import read_text
from gravitate.problems._transforms import random_rotation

_SHIFT_LINE = 100


class Instance(NamedTuple):
    """Each field has an entry for each component."""

    shifts: Array
    matrices: Array
    shuffles: Indices
    biases: Array


def seeded(number: int, dim: int, components: int, seed: int) -> Instance:
    """An instance of the same kind as the official one. Its results are not comparable."""
    rng = np.random.default_rng([seed, number, dim])
    halve = components > 5  # Biases stay within 500, as the official ones do.
    return Instance(
        rng.uniform(-80, 80, (components, dim)),
        np.array([random_rotation(dim, rng) for _ in range(components)]),
        np.array([rng.permutation(dim) for _ in range(components)]),
        100.0 * ((np.arange(components, dtype=float) + halve) // (1 + halve)),
    )


def official(
    data_dir: str | os.PathLike[str],
    number: int,
    dim: int,
    components: int,
    shuffled: bool,
    as_stream: bool,
) -> Instance:
    """Read the organisers' files. `as_stream` ignores the lines of the shift file."""
    folder = Path(data_dir).expanduser()
    stride = dim if as_stream else _SHIFT_LINE
    shifts = _numbers(folder / f"shift_data_{number}.txt", components, stride)[:, :dim]
    matrices = _numbers(folder / f"M_{number}_D{dim}.txt", components, dim, dim)
    shuffles = np.tile(np.arange(dim), (components, 1))
    if shuffled:
        path = folder / f"shuffle_data_{number}_D{dim}.txt"
        read = _numbers(path, components, dim) - 1
        if not np.array_equal(np.sort(read), shuffles):
            raise ValueError(f"{path} does not hold permutations of 1 to {dim}.")
        shuffles = read.astype(np.intp)
    biases = _numbers(folder / f"bias_{number}.txt", components) if components > 1 else np.zeros(1)
    return Instance(shifts, matrices, shuffles, biases)


def _numbers(path: Path, *shape: int) -> Array:
    """Return the first numbers of a file, in the given shape."""
    if not path.is_file():
        raise FileNotFoundError(f"The data folder {path.parent} has no {path.name}.")
    words, count = read_text(path).split(), int(np.prod(shape))
    if len(words) < count:
        raise ValueError(f"{path} has {len(words)} numbers, and {count} are needed.")
    try:
        return np.array(words[:count], dtype=float).reshape(shape)
    except ValueError as error:
        raise ValueError(f"{path} holds something that is not a number: {error}.") from None
