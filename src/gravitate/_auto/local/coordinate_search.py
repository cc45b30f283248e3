"""Coordinate search in the discrete variables: one at a time, until no change gains."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gravitate._auto import tuning
from gravitate._auto.interface import SearchContext
from gravitate._auto.observed import Observed, Point
from gravitate._auto.traits import Outcome, ProblemTraits
from gravitate._base.types import Array, Mask


@dataclass(slots=True)
class CoordinateSearch:
    here: Point
    #: The variables in their turn, and how many have had one since the last gain.
    order: list[int]
    until: int
    batch: int
    idle: int = 0
    #: How many of them the batch that is out covers.
    out: int = 0

    @classmethod
    def start(cls, here: Point, last: Mask, until: int, batch: int, context: SearchContext) -> Self:
        """Return a search of the discrete variables in random order, with `last` at the end.

        Those have just been changed, and should not be changed back before that can pay.
        """
        order = context.rng.permutation(np.flatnonzero(context.grid))
        return cls(here, order[last[order].argsort(kind="stable")].tolist(), until, batch)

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
            if len(rows) >= self.batch:
                break
        return np.array(rows)

    def update(self, seen: Observed, context: SearchContext) -> bool:
        self.idle += self.out
        if seen.scores[best := seen.scores.argmin()] < self.here.score:
            self.here = seen.point(best)
            self.idle = int(
                self.out == 1 and context.unordered[self.order[0]]
            )  # It has had its turn.
        self.order = self.order[self.out :] + self.order[: self.out]
        return self.idle >= len(self.order) or context.spent >= self.until

    def report(self, traits: ProblemTraits) -> Outcome:
        return Outcome(self.here)


def _alternatives(x: float, grid: float, unordered: bool, rng: np.random.Generator) -> Array:
    """Return the values to try: a choice's other options, or an integer's neighbours and leaps."""
    count, level = round(1 / grid), int(x // grid)
    if unordered:
        levels = rng.choice(count, min(count, tuning.COORDINATE_SEARCH_MAX_OPTIONS), replace=False)
    else:
        leaps = 1 + ((count / 2) ** rng.random(2)).astype(int)
        levels = np.unique((level + np.array([-1, 1, -leaps[0], leaps[1]])).clip(0, count - 1))
    values: Array = (levels[levels != level] + 0.5) * grid
    return values
