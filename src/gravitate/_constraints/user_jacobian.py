"""What a fit uses until it calls `read_jacobian`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse import issparse

from gravitate._base.types import Array


def as_jacobian(returned: Any, names: list[str] | None) -> Array:
    """Return a new array from an array, a sparse matrix, or a dict of each variable's slopes."""
    if returned is None:
        raise TypeError
    if issparse(returned):
        returned = returned.toarray()
    elif isinstance(returned, Mapping) and names and returned.keys() <= set(names):
        columns = np.broadcast_arrays(*(returned.get(name, 0.0) for name in names))
        returned = np.column_stack([column.ravel() for column in columns])
    return np.array(returned, dtype=float)
