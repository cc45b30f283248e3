"""Check what an objective returned."""

import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from gravitate._base.checks import BadReturnError
from gravitate._base.types import Array

_FLOAT = np.dtype(float)


def as_value(returned: object) -> float:
    """Accept one real number, bare or as the only element of an array."""
    if isinstance(returned, float):
        return returned
    return float(as_values(returned, 1)[0])


def as_values(returned: object, count: int) -> Array:
    """Return a new array of `count` real numbers."""
    if type(returned) is np.ndarray and returned.dtype is _FLOAT and returned.shape == (count,):
        return returned.copy()
    values = as_numbers(returned)
    if values is not None and values.size == count == max(values.shape, default=1):
        return values.ravel()
    expected = "one real number" if count == 1 else f"{count} real numbers, one for each point"
    if values is not None:
        found = f"{values.size} value{'s' * (values.size != 1)} (shape {values.shape})"
    else:
        found = f"{reprlib.repr(returned)} ({type(returned).__name__})"
    first = returned[0] if isinstance(returned, list) and returned else returned
    advice = " To optimise one of several outputs, name it as the objective." * isinstance(
        first, Mapping
    )
    raise BadReturnError(f"The objective returned {found}; expected {expected}.{advice}")


def as_numbers(returned: object) -> Array | None:
    """Return a new array of floats, or None if these are not real numbers."""
    try:
        if isinstance(returned, np.ma.MaskedArray):
            returned = np.where(np.ma.getmaskarray(returned), np.nan, returned.data)
        values = np.array(returned)
        if values.dtype.kind == "O":  # Huge ints, fractions, decimals, or a ragged list.
            values = np.reshape([_as_float(item) for item in values.flat], values.shape)
    except (TypeError, ValueError):
        return None
    return values.astype(float, copy=False) if values.dtype.kind in "fiub" else None


def _as_float(item: Any) -> float:
    if isinstance(item, str | bytes | complex):
        raise TypeError
    try:
        return float(item)
    except OverflowError:
        return np.inf if item > 0 else -np.inf
