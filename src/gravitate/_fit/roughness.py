"""Measure a model's roughness from a table of differences (More and Wild 2011)."""

import math
from collections.abc import Sequence

import numpy as np

from gravitate._base.types import Array

#: The points on the line, besides the fit itself.
LINE_POINTS = 6
#: Differences of noise keep their level over two orders, within this factor.
_PLATEAU = 3.0


def roughness(along_line: Sequence[Array]) -> float:
    """Return the norm of the noise in residuals at evenly spaced points, or 0 if they are smooth.

    Differences of a smooth model shrink with each order. Those of jumps and rounding do not.
    """
    fourth, fifth, sixth = (_level(along_line, order) for order in (4, 5, 6))
    return fifth if fourth < _PLATEAU * sixth else 0.0


def _level(values: Sequence[Array], order: int) -> float:
    """Return the size of noise that would give these differences of one order."""
    squares = []
    for first in range(len(values) - order):
        total = np.zeros(len(values[0]))
        for k in range(1, order + 1):
            total += (-1) ** k * math.comb(order, k) * (values[first + k] - values[first])
        squares.append(total @ total)
    return math.sqrt(np.mean(squares) / math.comb(2 * order, order))
