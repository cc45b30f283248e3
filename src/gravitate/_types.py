"""Type aliases that every layer shares."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Seed: TypeAlias = "int | np.random.Generator | None"
#: Points as the objective sees them: the rows of an array, or dicts in a named space.
Points: TypeAlias = Array | list[dict[str, Any]]
