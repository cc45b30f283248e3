"""The named outputs of one evaluation."""

from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np

#: The one output of a fit.
RESIDUALS = "residuals"


class Outputs(dict[str, Any]):
    """A dict that files know to store only in part."""

    def storable(self) -> Iterator[tuple[str, Any]]:
        """Yield the numbers, text and arrays of those. Lists and tuples count as arrays."""
        for name, value in self.items():
            if isinstance(name, str) and (plain := _storable(value)) is not None:
                yield name, plain


def element_names(name: str, shape: tuple[int, ...] | list[int]) -> list[str]:
    """Return `name` for a number, and `name[0]`, `name[1]` and so on for an array."""
    return [name + "".join(f"[{i}]" for i in index) for index in np.ndindex(*shape)]


def _storable(value: object) -> object:
    if isinstance(value, int | float | str):
        return value
    if isinstance(value, Real) and not isinstance(value, np.generic):
        return float(value)
    if isinstance(value, list | tuple) or hasattr(value, "__array__"):
        try:
            array = np.asarray(value)
        except (TypeError, ValueError, RuntimeError):  # Ragged, or held on another device.
            return None
        return array if array.dtype.kind in "biufcU" else None
    return None
