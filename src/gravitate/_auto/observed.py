"""Finished trials as a strategy sees them: in the unit cube, and with scores for values."""

from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gravitate._base.types import Array, Indices, no_numbers
from gravitate._numerics.differences import MAX_SMALL_JACOBIAN


class Source(Enum):
    """Where trials came from: `ask`, `ask_singly`, or outside the run."""

    BATCH = auto()
    SINGLE = auto()
    KNOWN = auto()


@dataclass(slots=True)
class Point:
    x: Array
    #: As every method sees it, and as it would be without limits.
    score: float
    value: float
    limited: Array
    #: Of a fit, where they are known.
    residuals: Array = field(default_factory=no_numbers)

    @property
    def is_large(self) -> bool:
        return self.residuals.size * self.x.size > MAX_SMALL_JACOBIAN

    def to_keep(self) -> "Point":
        """Return the point without its residuals if they are many. A descent takes them anew."""
        return replace(self, residuals=np.empty(0)) if self.is_large else self


class Observed(NamedTuple):
    """A row for each trial, whether it was evaluated, repeated or broke the constraints."""

    #: Where each was evaluated, after any rounding or repair.
    points: Array
    scores: Array
    #: The scores without regard to limits, and the limited outputs.
    values: Array
    limited: Array
    #: Of a fit: each point's, or None where they were not kept.
    residuals: NDArray[np.object_] | None = None
    ids: range | Indices = range(0)
    source: Source = Source.BATCH

    def point(self, index: int | np.intp) -> Point:
        score, value = float(self.scores[index]), float(self.values[index])
        point = Point(self.points[index].copy(), score, value, self.limited[index].copy())
        if self.residuals is not None and self.residuals[index] is not None:
            point.residuals = self.residuals[index]
        return point

    def table(self) -> Array:
        """Return rows of the score, the value and the limited outputs."""
        return np.column_stack([self.scores, self.values, self.limited])

    def first(self, count: int) -> "Observed":
        points, scores, values, limited = (each[:count] for each in self[:4])
        residuals = None if self.residuals is None else self.residuals[:count]
        return Observed(points, scores, values, limited, residuals, self.ids[:count], self.source)
