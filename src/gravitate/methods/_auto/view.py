"""What `auto` sees of a run, beyond the box and the scores that every method gets."""

import math
from dataclasses import dataclass, field, fields, replace
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from gravitate._base.jacobian import MAX_SMALL_JACOBIAN
from gravitate._base.milp import TimeLeft, no_time_limit
from gravitate._base.ranges import Ranges, no_ranges
from gravitate._base.stored import stored
from gravitate._base.types import Array, Mask
from gravitate.methods._base import Search


class Constraints(Protocol):
    """The cheap constraints, in the unit cube. They are the user's code, so they may raise."""

    def linearise(self, x: Array) -> tuple[Array, Array, Ranges]:
        """Return their values, their Jacobian, which is exact for linear ones, and their ranges."""

    def nearest(self, x: Array, beyond: tuple[Array, float] | None = None) -> Array | None:
        """Return a feasible point y near x, if one is found. `beyond` (a, b) asks that a y >= b."""

    def approach(self, x: Array) -> Array:
        """Return a feasible point near x, or failing that one that is less infeasible."""


class Known(Protocol):
    """The points that have been evaluated. Proposing one again costs no evaluation."""

    def count_new(self, points: Array) -> int: ...

    def unseen(self, count: int) -> Array:
        """Return up to `count` others, if the space is small enough to list."""


class Informed(Protocol):
    """The state of a method that gets a `View`."""

    def learn(self, seen: "Observed", view: "View") -> None:
        """Take in points that it did not propose."""

    def extend(self, planned: int, view: "View") -> None:
        """The budget has grown from what was `planned`."""


@stored("point", 1)
@dataclass(slots=True)
class Point:
    x: Array
    #: As every method sees it, and as it would be without limits.
    score: float
    value: float
    limited: Array
    #: Of a fit, where they are known.
    residuals: Array = field(default_factory=lambda: np.empty(0))

    @property
    def is_large(self) -> bool:
        return self.residuals.size * self.x.size > MAX_SMALL_JACOBIAN

    def to_keep(self) -> "Point":
        """Many residuals are left behind, and a descent from the point takes them anew."""
        return replace(self, residuals=np.empty(0)) if self.is_large else self


class Observed(NamedTuple):
    """A batch, with a row for each point that was proposed."""

    #: Where each was evaluated, after any rounding or repair.
    points: Array
    scores: Array
    #: The scores without regard to limits, and the limited outputs.
    values: Array
    limited: Array
    #: Of a fit: each point's, or None where they were not kept.
    residuals: NDArray[np.object_] | None = None

    def point(self, index: int | np.intp) -> Point:
        score, value = float(self.scores[index]), float(self.values[index])
        point = Point(self.points[index].copy(), score, value, self.limited[index].copy())
        if self.residuals is not None and self.residuals[index] is not None:
            point.residuals = self.residuals[index]
        return point

    def table(self) -> Array:
        return np.column_stack([self.scores, self.values, self.limited])

    def only(self, which: Mask | slice) -> "Observed":
        points, scores, values, limited, residuals = self
        residuals = None if residuals is None else residuals[which]
        return Observed(points[which], scores[which], values[which], limited[which], residuals)


@dataclass(slots=True, kw_only=True)
class View(Search):
    #: The spacing of each variable's values, or 0 for a real one, and which are a `Choice`.
    grid: Array
    unordered: Mask
    constraints: Constraints | None = None
    #: Returns the seconds for which the search for a feasible step may go on.
    time_left: TimeLeft = no_time_limit
    #: The ranges of the limited outputs, and each one's usual distance from its range.
    limits: Ranges = field(default_factory=no_ranges)
    scale: Array = field(default_factory=lambda: np.empty(0))
    noisy: bool = False
    #: In a fit, the coordinates of 0, from which its parameters' sizes follow.
    origin: Array | None = None
    patience: float = math.inf
    known: Known | None = None
    #: Known points proposed since the last new one.
    stale: int = 0
    #: How many points are out at once, if they are asked for one by one, and otherwise 0.
    workers: int = 0
    has_choices: bool = field(init=False)
    #: The batch that `update` is given, where the scores do not say it all.
    observed: Observed | None = None

    def __post_init__(self) -> None:
        self.has_choices = bool(self.unordered.any())

    @classmethod
    def of(cls, search: Search) -> "View":
        """A method of the user's that wraps `auto` passes on a plain `Search`."""
        if isinstance(search, View):
            return search
        plain = {each.name: getattr(search, each.name) for each in fields(Search)}
        return cls(**plain, grid=np.zeros(search.dim), unordered=np.zeros(search.dim, bool))

    @property
    def is_fit(self) -> bool:
        return self.origin is not None

    @property
    def is_constrained(self) -> bool:
        return self.constraints is not None or bool(len(self.scale))

    @property
    def whole(self) -> Mask:
        """Which variables are whole numbers in order."""
        return (self.grid > 0) & ~self.unordered

    def box(self) -> tuple[Array, Array]:
        """Return the least and greatest values. A whole number lies midway in its stretch."""
        return self.grid / 2, 1 - self.grid / 2
