"""The named outputs of one evaluation."""

from collections.abc import Iterator
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

#: The outputs of a fit: its residuals, and the indices of any that are masked. Where some are NaN
#: there is only a mask of those.
RESIDUALS, MASKED, UNDEFINED = "residuals", "masked", "undefined"
#: A gradient that came with the value. The loop takes it out before the run sees the outputs.
GRADIENT = "\0gradient"


class Outputs(dict[str, Any]):
    """The outputs of one evaluation, by name. Files store only those that `storable` yields."""

    def storable(self) -> Iterator[tuple[str, Any]]:
        """Yield each output that is a number, text or an array of those, such as a list or tuple.

        A number that is masked, or is None within an array, becomes NaN.
        """
        for name, value in self.items():
            if isinstance(name, str) and (plain := _storable(value)) is not None:
                yield name, plain


def element_names(name: str, shape: tuple[int, ...] | list[int]) -> list[str]:
    """Return `name` for a number, and `name[0]`, `name[1]` and so on for an array."""
    if not shape:
        return [name]
    return [name + "".join(f"[{i}]" for i in index) for index in np.ndindex(*shape)]


def without_masks(value: object) -> object:
    """Replace masked numbers by NaN and masked text by "", also within lists.

    NumPy's own conversion to an array would expose the data under the mask.
    """
    if isinstance(value, list | tuple):
        return [without_masks(item) for item in value]
    if not isinstance(value, np.ma.MaskedArray):
        return value
    if value.dtype.kind not in "biufcOU" or not np.ma.is_masked(value):
        return value.data
    gap = "" if value.dtype.kind == "U" else np.nan
    return np.where(np.ma.getmaskarray(value), gap, value.data)


def _storable(value: object) -> object:
    if isinstance(value, int | float | str):
        return value
    try:
        if isinstance(value, Real | Decimal) and not isinstance(value, np.generic):
            return float(value)
        if isinstance(value, list | tuple | complex) or hasattr(value, "__array__"):
            return _plain_array(np.asarray(without_masks(value)))
    except (TypeError, ValueError, OverflowError, RuntimeError):  # Ragged, or on another device.
        pass
    return None


def _plain_array(array: NDArray[Any]) -> NDArray[Any] | None:
    """Return an array of numbers or of text, or None if it holds anything else."""
    if array.dtype.kind in "biufcU":
        return array
    if array.dtype.kind != "O":
        return None
    if all(item is None or isinstance(item, Real | Decimal) for item in array.flat):
        return array.astype(float)
    return array.astype(str) if all(isinstance(item, str) for item in array.flat) else None
