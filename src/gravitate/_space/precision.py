"""How many digits of a real variable reach the function, as through a file or a person."""

import math
from typing import NamedTuple

import numpy as np

from gravitate._base.types import Array

#: A float has no more significant digits than this, nor a usual one more decimal places.
_ALL_DIGITS, _ALL_DECIMALS = 17, 340


class Precision(NamedTuple):
    """A number is rounded to so many significant digits, and then to so many decimal places."""

    digits: int = _ALL_DIGITS
    decimals: int = _ALL_DECIMALS

    def coarser(self, other: "Precision") -> "Precision":
        return Precision(*map(min, self, other))

    def round(self, value: float) -> float:
        return round(float(f"{value:.{self.digits}g}"), self.decimals) + 0.0

    def spacing(self, value: float) -> float:
        """Return the gap between the numbers that can be written near this one."""
        power = math.floor(math.log10(abs(value))) if 0 < abs(value) < math.inf else -math.inf
        return 10.0 ** max(power - self.digits + 1, -self.decimals)

    def inner_ends(self, low: float, high: float) -> tuple[float, float]:
        """Return the least and the greatest number in this range that can be written."""
        least, most = self.round(low), self.round(high)
        if least < low:
            least = self.round(least + self.spacing(low))
        if most > high:
            most = self.round(most - self.spacing(high))
        return least, most

    def round_within(self, values: Array, low: float, high: float) -> Array:
        return np.array([*map(self.round, values.tolist())]).clip(*self.inner_ends(low, high))
