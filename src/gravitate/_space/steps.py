"""The values of a variable that moves in steps, and their levels: how many steps each has gone."""

import math
from decimal import Decimal

import numpy as np

from gravitate._base.types import Array
from gravitate._space.variables import MAX_INTEGER, Integer, Real

#: Powers of ten up to this one are exact as floats.
_MOST_DECIMALS = 22
#: A float may miss its level by this share of its size, as when it is written with six digits,
_SIX_DIGITS = 5.1e-6
#: but by at least the first and at most the second share of a step.
_LEAST_MISS, _MOST_MISS = 1e-6, 1e-2


class Steps:
    """Level k has the value `origin + k * step`."""

    def __init__(self, variable: Real | Integer, step: float) -> None:
        self._bounds = low, high = variable.low, variable.high
        self.origin, self.step = origin_of(variable), step
        self._is_whole = isinstance(variable, Integer)
        # In whole units of the last decimal place, the sum is exact and only a division rounds.
        origin, size = Decimal(repr(self.origin)), Decimal(repr(step))
        decimals = max(0, *(-int(each.normalize().as_tuple().exponent) for each in (origin, size)))
        terms = [float(each.scaleb(decimals)) for each in (origin, size, Decimal(1))]
        is_exact = decimals <= _MOST_DECIMALS and abs(terms[0]) + terms[1] < MAX_INTEGER / 10
        self._first, self._stride, self._divisor = terms if is_exact else [self.origin, step, 1.0]
        #: The least and the greatest level. A bound that only rounding keeps out is let in.
        self.ends = [self._level_of_bound(low, -1), self._level_of_bound(high, 1)]

    def values(self, levels: Array) -> Array:
        """Return the values as a person would type them: 0.15, and not 0.15000000000000002."""
        values = (self._first + levels * self._stride) / self._divisor
        return np.where(levels == self.ends[1], np.fmin(values, self._bounds[1]), values)

    def levels(self, values: Array) -> Array:
        """Return the levels. They are whole, unless more than rounding puts a value between two."""
        levels = (values - self.origin) / self.step
        allowed = (_SIX_DIGITS * abs(values) / self.step).clip(_LEAST_MISS, _MOST_MISS)
        with np.errstate(invalid="ignore"):
            miss = abs(levels - np.rint(levels))
        is_level = miss <= (_LEAST_MISS / self.step if self._is_whole else allowed)
        return np.where(is_level, np.rint(levels), levels) + 0.0  # Adding 0 turns -0 into 0.

    def _level_of_bound(self, bound: float, way: int) -> float:
        if math.isinf(bound):
            return bound
        rounding = 0 if self._is_whole else 4 * math.ulp(max(abs(bound), abs(self.origin)))
        return way * math.floor((way * (bound - self.origin) + rounding) / self.step)


def origin_of(variable: Real | Integer) -> float:
    """Return the value from which steps count: the first end that is not open, or else 0."""
    return next(filter(math.isfinite, (variable.low, variable.high)), 0)
