"""Lower and upper limits on a row of values, and how far the values break them."""

from dataclasses import dataclass

import numpy as np

from gravitate._base.stored import stored
from gravitate._base.types import Array

#: The excess of a value that is NaN or infinitely wrong.
UNDEFINED = 1e40


def are_inside(points: Array) -> bool:
    """Return whether all lie in the unit cube, so far that no rounding takes them past a bound.

    This is a few times faster than `min` and `max`, and than `clip`.
    """
    if not points.size:
        return True
    return points.item(points.argmin()) >= 0 and points.item(points.argmax()) < 1 - 1e-15


def excess(values: Array, low: Array, high: Array) -> Array:
    """Return how far each value lies outside its range."""
    with np.errstate(invalid="ignore", over="ignore"):
        outside: Array = np.fmax(np.fmax(low - values, values - high), 0)
    outside[np.isnan(values) | (outside > UNDEFINED)] = UNDEFINED
    return outside


def factor_range(coefficients: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Return for each column the range of x with low <= coefficient x <= high in every row.

    A coefficient of 0 sets no limit.
    """
    with np.errstate(all="ignore"):
        at_low, at_high = low / coefficients, high / coefficients
    return (
        np.fmin(at_low, at_high).max(axis=0, initial=-np.inf, where=coefficients != 0),
        np.fmax(at_low, at_high).min(axis=0, initial=np.inf, where=coefficients != 0),
    )


@stored("ranges", 1)
@dataclass(slots=True)
class Ranges:
    low: Array
    high: Array
    #: How far an equality may be missed. It is 0 for the others.
    tolerance: Array

    def broken(self, values: Array) -> Array:
        """Return the excess where that is beyond tolerance, and 0 elsewhere."""
        outside = excess(values, self.low, self.high)
        return np.where(outside > self.tolerance, outside, 0)

    def narrowed(self, margin: Array) -> "Ranges":
        """Return ranges that end this far inside, or that are a point if there is no room."""
        margin = np.fmin(margin, (self.high - self.low) / 2)
        return Ranges(self.low + margin, self.high - margin, self.tolerance)

    def __add__(self, other: "Ranges") -> "Ranges":
        return Ranges(
            np.concatenate([self.low, other.low]),
            np.concatenate([self.high, other.high]),
            np.concatenate([self.tolerance, other.tolerance]),
        )


def no_ranges() -> Ranges:
    return Ranges(*np.empty((3, 0)))
