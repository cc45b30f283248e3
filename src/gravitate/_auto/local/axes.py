"""Searches along one axis at a time: Brent-STEP, and coordinate search in discrete variables."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from gravitate._auto.interface import SearchContext
from gravitate._auto.observed import Observed, Point
from gravitate._auto.phase import PhaseEnd, ProblemTraits
from gravitate._base.types import Array, Mask
from gravitate._numerics.scores import INFEASIBLE

#: The terms must add up to this share, which allows for rounding but for no real coupling.
_SEPARABLE_WITHIN = 1e-6
#: Rounds without a gain, and in all, after which a missed dip is too narrow to hunt for.
_PATIENCE, _MAX_ROUNDS = 40, 300
#: Of a longer list of options, a coordinate search tries this many at a time.
_MAX_OPTIONS = 50


@dataclass(slots=True)
class BrentSTEP:
    """Searches each axis globally, if the objective proves to be a sum of a term for each variable.

    The rule along an axis is that of Baudis and Posik (2015): parabolas refine the dips, and
    otherwise the interval that most easily hides a better value is halved.
    """

    x: Array
    value: float
    until: int
    #: A sorted row for each axis: the places tried, and their change from `value`.
    places: Array
    changes: Array
    pending: Array
    stage: Literal["test", "sweep", "combine"] = "test"
    idle: int = 0

    @classmethod
    def start(cls, x: Array, value: float, until: int, context: SearchContext) -> Self:
        """Return a search that begins with a test of separability.

        Swapping coordinates between two points leaves the sum of separable values unchanged.
        """
        others = context.sample(2)
        swapped = np.array([context.rng.permutation(context.dim) % 2 == 0 for _ in others])
        test = np.concatenate([others, np.where(swapped, x, others), np.where(swapped, others, x)])
        return cls(x, value, until, x[:, None], np.zeros((len(x), 1)), test)

    def propose(self, context: SearchContext) -> Array:
        if self.stage != "sweep":
            return self.pending
        return np.where(np.eye(context.dim, dtype=bool), self.pending, self.x)

    def update(self, seen: Observed, context: SearchContext) -> bool:
        if self.stage == "combine" or seen.scores.max() >= INFEASIBLE:
            return True
        changes = seen.scores - self.value
        if self.stage == "test":
            whole, first, second = changes.reshape(3, 2)
            if not np.all(
                abs(whole - first - second) < _SEPARABLE_WITHIN * (abs(first) + abs(second))
            ):
                return True
            self.stage = "sweep"
        else:
            self._insert(changes)
        rounds = self.places.shape[1]
        if (
            self.idle > _PATIENCE
            or rounds > _MAX_ROUNDS
            or context.spent + context.dim >= self.until
        ):
            best = self.places[np.arange(context.dim), self.changes.argmin(axis=1)]
            self.stage, self.pending = "combine", best[None]
        elif rounds < 3:
            self.pending = np.full(context.dim, rounds - 1.0)  # The two ends.
        else:
            self.pending = self._next_places(refine_any=rounds % 4 == 0)
        return False

    def report(self, traits: ProblemTraits) -> PhaseEnd:
        traits.separable = self.stage != "test"
        return PhaseEnd()

    def _insert(self, changes: Array) -> None:
        noise = 1e-12 * (abs(self.value) + np.abs(self.changes).max(axis=1))
        self.idle = 0 if np.any(changes < self.changes.min(axis=1) - noise) else self.idle + 1
        places = np.column_stack([self.places, self.pending])
        order = np.arange(len(places))[:, None], places.argsort(axis=1, kind="stable")
        self.places, self.changes = places[order], np.column_stack([self.changes, changes])[order]

    def _next_places(self, refine_any: bool) -> Array:
        x, axis = self.places, np.arange(len(self.places))
        heights = self.changes - self.changes.min(axis=1, keepdims=True)
        heights /= np.fmax(heights.max(axis=1, keepdims=True), 1e-300)
        widths = np.fmax(np.diff(x), 1e-30)
        roots = np.sqrt(heights + 1e-4 * np.median(heights, axis=1, keepdims=True) + 1e-12)
        easiest = ((roots[:, 1:] + roots[:, :-1]) / widths).argmin(axis=1)
        halves = x[axis, easiest] + widths[axis, easiest] / 2

        slopes = np.diff(heights) / widths
        dips = (slopes[:, :-1] < 0) & (slopes[:, 1:] > 0)
        bends = np.where(dips, np.diff(slopes) / (widths[:, :-1] + widths[:, 1:]), 1)
        offsets = -widths[:, :-1] / 2 - slopes[:, :-1] / (2 * bends)
        depths = bends * offsets**2
        useful = (
            dips & (abs(offsets) > 1e-9) & (depths > (0.02 if refine_any else 1) * heights[:, 1:-1])
        )
        dip = np.where(useful, heights[:, 1:-1] - depths, np.inf).argmin(axis=1)
        vertices = x[axis, dip + 1] + offsets[axis, dip]
        return np.where(useful[axis, dip], vertices, halves)


@dataclass(slots=True)
class CoordinateSearch:
    """Changes one discrete variable at a time, until no change gains."""

    here: Point
    #: The variables in their turn, and how many have had one since the last gain.
    order: list[int]
    until: int
    idle: int = 0
    #: How many of them the batch that is out covers.
    out: int = 0

    @classmethod
    def start(cls, here: Point, last: Mask, until: int, context: SearchContext) -> Self:
        """Return a search of the discrete variables in random order, with `last` at the end.

        Those have just been changed, and should not be changed back before that can pay.
        """
        order = context.rng.permutation(np.flatnonzero(context.grid))
        return cls(here, order[last[order].argsort(kind="stable")].tolist(), until)

    def propose(self, context: SearchContext) -> Array:
        rows: list[Array] = []
        x, self.out = self.here.x, 0
        grid, present = context.grid_at(x), context.present(x)
        for d in self.order:
            self.out += 1
            if not present[d]:
                continue
            for value in _alternatives(x[d], grid[d], context.unordered[d], context.rng):
                rows.append(context.redraw_absent(x.copy()))
                rows[-1][d] = value
            if len(rows) >= context.batch:
                break
        return np.array(rows)

    def update(self, seen: Observed, context: SearchContext) -> bool:
        self.idle += self.out
        if seen.scores[best := seen.scores.argmin()] < self.here.score:
            self.here = seen.point(best)
            # All the options of a choice were tried, so it has had its turn.
            self.idle = 1 if self.out == 1 and context.unordered[self.order[0]] else 0
        self.order = self.order[self.out :] + self.order[: self.out]
        return self.idle >= len(self.order) or context.spent >= self.until

    def report(self, traits: ProblemTraits) -> PhaseEnd:
        return PhaseEnd(self.here)


def _alternatives(x: float, grid: float, unordered: bool, rng: np.random.Generator) -> Array:
    """Return the values to try: a choice's other options, or an integer's neighbours and leaps."""
    count, level = round(1 / grid), int(x // grid)
    if unordered:
        levels = rng.choice(count, min(count, _MAX_OPTIONS), replace=False)
    else:
        leaps = 1 + ((count / 2) ** rng.random(2)).astype(int)
        levels = np.unique((level + np.array([-1, 1, -leaps[0], leaps[1]])).clip(0, count - 1))
    return (levels[levels != level] + 0.5) * grid
