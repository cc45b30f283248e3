"""Type aliases that every layer shares, and two helpers for values of them."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Generators: TypeAlias = (
    np.random.Generator | np.random.SeedSequence | np.random.BitGenerator | np.random.RandomState
)
Seed: TypeAlias = int | np.integer[Any] | Generators | None
FilePath: TypeAlias = str | os.PathLike[str]
#: A point as the objective sees it, and one or several as a user may give them.
Point: TypeAlias = Array | dict[str, Any]
PointsLike: TypeAlias = ArrayLike | Mapping[str, object] | Sequence[Mapping[str, object]]
#: Points as the objective sees them: the rows of an array, or dicts in a named space.
Points: TypeAlias = Array | list[dict[str, Any]]


def no_numbers() -> Array:
    return np.empty(0)


def as_python(value: object) -> Any:
    """Return Python's own form of a NumPy scalar, and anything else as it is."""
    return value.item() if isinstance(value, np.generic) else value
