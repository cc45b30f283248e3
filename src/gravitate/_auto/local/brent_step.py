"""Search each axis globally, if the objective proves to be a sum of one term for each variable.

The rule along an axis is Brent-STEP (Baudis and Posik 2015): parabolas refine the dips, and
otherwise the interval that most easily hides a better value is halved.
"""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from gravitate._auto import tuning
from gravitate._auto.interface import SearchContext
from gravitate._auto.observed import Observed
from gravitate._auto.traits import Outcome, ProblemTraits
from gravitate._base.types import Array
from gravitate._numerics.scores import INFEASIBLE


@dataclass(slots=True)
class BrentSTEP:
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
        points = np.tile(self.x, (context.dim, 1))
        np.fill_diagonal(points, self.pending)
        return points

    def update(self, seen: Observed, context: SearchContext) -> bool:
        values = seen.scores
        if self.stage == "combine" or values.max() >= INFEASIBLE:
            return True
        changes = values - self.value
        if self.stage == "test":
            whole, first, second = changes.reshape(3, 2)
            if not np.all(
                abs(whole - first - second) < tuning.SEPARABLE_WITHIN * (abs(first) + abs(second))
            ):
                return True
            self.stage = "sweep"
        else:
            self._insert(changes)
        rounds = self.places.shape[1]
        if (
            self.idle > tuning.BRENT_STEP_PATIENCE
            or rounds > tuning.BRENT_STEP_MAX_ROUNDS
            or context.spent + context.dim >= self.until
        ):
            best = self.places[np.arange(context.dim), self.changes.argmin(axis=1)]
            self.stage, self.pending = "combine", best[None]
        elif rounds < 3:
            self.pending = np.full(context.dim, rounds - 1.0)  # The two ends.
        else:
            self.pending = self._next_places(refine_any=rounds % 4 == 0)
        return False

    def report(self, traits: ProblemTraits) -> Outcome:
        traits.separable = self.stage != "test"
        return Outcome()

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
        places: Array = np.where(useful[axis, dip], vertices, halves)
        return places
