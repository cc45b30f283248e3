"""Find the point that is worth most, among those that the run may evaluate."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.spatial.distance import cdist

from gravitate._auto.interface import SearchContext
from gravitate._auto.models import tuning
from gravitate._base.types import Array

Worth: TypeAlias = Callable[[Array], Array]

#: Moving a point into `constraints` takes many calls of them, so only this many move at a time.
_PROJECTED = 2


@dataclass(slots=True)
class Candidates:
    """Knows which points are allowed: on the grid, within `constraints`, new, and not too alike."""

    context: SearchContext
    #: The points that are out, and the least distance from them.
    pending: Array
    separation: float = 0.0
    #: The least distance from some finished points, and those points.
    gap: float = 0.0
    finished: Array | None = None

    def best(
        self, worth: Worth, points: Array, vary: Callable[[Array], Array], rounds: int
    ) -> Array | None:
        """Return the best allowed point, after some rounds of refinement. There may be none.

        `vary` returns a random change for each of the points that it is given.
        """
        elite, worths = self._leaders(worth, points)
        rounds //= 1 if self.context.constraints is None else 2
        for round_ in range(rounds if len(elite) else 0):
            parents = elite[self.context.rng.integers(len(elite), size=tuning.ROUND_SIZE)]
            changes = vary(parents)
            changes[:, ~self.context.unordered] *= tuning.ROUND_SHRINKAGE**round_
            children, theirs = self._leaders(worth, parents + changes)
            worths = np.append(worths, theirs)
            kept = (-worths).argsort(kind="stable")[: tuning.ELITE]
            elite, worths = np.vstack([elite, children])[kept], worths[kept]
        return elite[worths.argmax()] if len(elite) else None

    def on_grid(self, points: Array) -> Array:
        """Return the points within the box, with each whole number midway in its stretch."""
        grid = self.context.grid
        if grid.any():
            spacing = np.where(grid, grid, 1)
            levels = np.floor(points / spacing).clip(0, np.rint(1 / spacing) - 1)
            points = np.where(grid, (levels + 0.5) * grid, points)
        layout = self.context.layout
        return points.clip(0, 1) if layout is None else layout.snap(points)

    def _leaders(self, worth: Worth, points: Array) -> tuple[Array, Array]:
        """Return the best few allowed points. Only those are moved into the constraints."""
        points, worths = self._best_few(worth, self.on_grid(points))
        if (constraints := self.context.constraints) is None:
            return points, worths
        moved = [x for x in map(constraints.nearest, points[:_PROJECTED]) if x is not None]
        return self._best_few(worth, self.on_grid(np.reshape(moved, (-1, points.shape[1]))))

    def _best_few(self, worth: Worth, points: Array) -> tuple[Array, Array]:
        coverage = self.context.coverage
        for others, least in (self.pending, self.separation), (self.finished, self.gap):
            if len(points) and others is not None and len(others):
                points = points[cdist(points, others, "chebyshev").min(axis=1) >= least]
        if len(points) and coverage is not None:
            points = points[coverage.are_new(points)]
        if not len(points):
            return points, np.empty(0)
        worths = worth(points)
        kept = (-worths).argsort(kind="stable")[: tuning.ELITE]
        kept = kept[worths[kept] > -np.inf]
        return points[kept], worths[kept]
