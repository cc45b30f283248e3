"""What the steppers of a descent share: their interface, and the BFGS update."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from gravitate._auto.interface import SearchContext
from gravitate._auto.local.differences import Differences
from gravitate._auto.observed import Observed, Point
from gravitate._base.types import Array, Mask, no_numbers

#: A move this short is lost in rounding.
NO_MOVE = 1e-13


class Progress(Protocol):
    """The descent, as its stepper sees it."""

    here: Point
    differences: Differences
    incumbent: float
    gains: list[float]


@dataclass(slots=True, kw_only=True)
class Stepper(ABC):
    """Turns slopes into a move, and says when a descent has ended."""

    #: Whether whole numbers are held.
    reals_only: bool = False
    #: The objective's gradient, and the move that has been made since it was taken.
    gradient: Array = field(default_factory=no_numbers)
    move: Array = field(default_factory=no_numbers)
    #: The gain in merit that the model predicts for the present step.
    predicted_reduction: float = 0.0
    #: The count of trials that failed.
    blocked: int = 0
    #: How far a step may go, where no curvature is known or the model is not trusted further.
    radius: float = 1.0
    #: The inverse Hessian, if it knows one.
    inverse: Array | None = None

    @abstractmethod
    def aim(self, descent: Progress, slopes: Array, context: SearchContext) -> None:
        """Take in the slopes at the descent's point, which have a row for each variable."""

    @abstractmethod
    def propose(self, here: Point, context: SearchContext) -> Array:
        """Return the next trials, or none if no step promises a gain."""

    @abstractmethod
    def update(self, here: Point, seen: Observed, context: SearchContext) -> Point | None:
        """Take in the trials. Return the point to move to, once there is one."""

    @abstractmethod
    def has_ended(self, descent: Progress, context: SearchContext) -> bool:
        """Judge the move that was just made. This may call for central differences instead."""

    def varied(self, x: Array, context: SearchContext) -> Mask:
        return context.reals_at(x) if self.reals_only else ~context.unordered & context.present(x)

    def merit(self, point: Point) -> float:
        return point.value

    def _go_central(self, descent: Progress) -> None:
        # The next gradient differs in kind, so its change says nothing of curvature.
        descent.differences.central, self.move = True, no_numbers()


def secant_update(matrix: Array, source: Array, image: Array, along: Array) -> Array:
    """Return the symmetric matrix nearest to this one that maps `source` to `image`.

    `along` sets the norm, and with it gives BFGS for a Hessian or for its inverse (Dennis and
    Schnabel, Numerical Methods for Unconstrained Optimization, 1983, chapter 9).
    """
    along = along / (along @ source)
    miss = image - np.vecdot(matrix, source)
    half = np.outer(miss - miss @ source / 2 * along, along)
    return matrix + (half + half.T)
