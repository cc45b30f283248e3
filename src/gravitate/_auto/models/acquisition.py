"""What a point is worth, and the search for the one that is worth most.

Its worth is its expected improvement, times its chance to meet every limit. With several objectives
the improvement is that of the hypervolume. All is in logarithms, so that hopeless points still show
the way to better ones (Ament et al. 2023).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self, TypeAlias

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import erfcx, log_ndtr

from gravitate._auto.interface import SearchContext
from gravitate._auto.models import tuning
from gravitate._auto.models.gaussian_process import Posterior
from gravitate._base.types import Array, no_numbers
from gravitate._numerics import fronts

Worth: TypeAlias = Callable[[Array], Array]

#: Moving a point into `constraints` takes many calls of them, so only this many move at a time.
_PROJECTED = 2
#: Each round of refinement has so many points, on a smaller scale than the last.
_ROUND_SIZE = 60
_ROUND_SHRINKAGE = 0.4
#: The expected hypervolume is taken over a front of at most this many points, by count of
#: objectives. The count of boxes grows steeply with both.
_MAX_FRONT = {2: 60, 3: 40, 4: 20, 5: 12}


@dataclass(slots=True)
class Acquisition:
    objectives: list[Posterior]
    #: Models of outputs that must be at most 0.
    limits: list[Posterior]
    #: The objectives of the feasible points. While there is none, only the limits count.
    values: Array
    #: The factor on a single objective's standard deviation.
    doubt: float = 1.0
    #: With several objectives: the point up to which the hypervolume is measured, and the lower and
    #: upper corners of the boxes below it that no feasible point dominates.
    reference: Array | None = None
    _boxes: tuple[Array, Array] | None = field(default=None, init=False)

    def __call__(self, points: Array) -> Array:
        worths = self._log_improvement(points) if len(self.values) else np.zeros(len(points))
        for limit in self.limits:
            mean, deviation = limit.predict(points)
            worths += log_ndtr(-mean / deviation)
        return worths

    def believe(self, x: Array) -> None:
        """Take a pending point to have the predicted outputs."""
        if all(limit.mean(x[None])[0] <= 0 for limit in self.limits):
            predicted = [objective.mean(x[None])[0] for objective in self.objectives]
            self.values, self._boxes = np.vstack([self.values, predicted]), None
        for model in self.objectives + self.limits:
            model.believe(x)

    def _log_improvement(self, points: Array) -> Array:
        predictions = [objective.predict(points) for objective in self.objectives]
        if self.reference is None:
            mean, deviation = predictions[0]
            return log_expected_improvement(self.values.min(), mean, self.doubt * deviation)
        self._boxes = self._boxes or undominated_boxes(self.values, self.reference)
        # In each box, the expected gain is a product over the objectives (Yang et al. 2019).
        gains = np.ones((len(self._boxes[0]), len(points)))
        for j, (mean, deviation) in enumerate(predictions):
            edges, places = np.unique([ends[:, j] for ends in self._boxes], return_inverse=True)
            below = np.exp(log_expected_improvement(edges[:, None], mean, deviation))
            lower, upper = places.reshape(2, -1)
            gains *= (below[upper] - below[lower]) / self.objectives[j].unit
        return np.log(gains.sum(axis=0).clip(1e-300))


def log_expected_improvement(best: Array | float, mean: Array, deviation: Array) -> Array:
    """Return the logarithm of E[max(best - Y, 0)] for a normal Y, even where that underflows.

    The formula is that of Jones, Schonlau and Welch (1998), in terms of Mills's ratio.
    """
    z = ((best - mean) / deviation).clip(-1e4, 1e100)
    # Above 8 deviations the improvement is certain, and its expectation is z.
    low = np.fmin(z, 8)
    mills = 1 + low * math.sqrt(math.pi / 2) * erfcx(-low / math.sqrt(2))
    logs = np.log(mills * np.fmax(z / 8, 1)) - (low * low + math.log(2 * math.pi)) / 2
    return np.log(deviation) + logs


def undominated_boxes(values: Array, reference: Array) -> tuple[Array, Array]:
    """Return the corners of boxes that tile the region below `reference` that no row dominates."""
    count = len(reference)
    front = values[fronts.non_dominated(values) & (values < reference).all(axis=1)]
    if len(front) > _MAX_FRONT[count]:
        front = front[fronts.thin(front, _MAX_FRONT[count], haste=1)]
    lower, upper = np.full((1, count), -np.inf), reference[None]
    for point in front[front[:, 0].argsort()]:
        is_cut = (point < upper).all(axis=1)
        pieces, low, high = [(lower[~is_cut], upper[~is_cut])], lower[is_cut], upper[is_cut]
        for j in range(count):  # Slice off what lies below the point in each objective in turn.
            is_below = low[:, j] < point[j]
            pieces.append((low[is_below], high[is_below]))
            pieces[-1][1][:, j] = point[j]
            low[is_below, j] = point[j]
        lower, upper = map(np.vstack, zip(*pieces, strict=True))
    return lower, upper


@dataclass(slots=True)
class AllowedPoints:
    """Knows which points are allowed: on the grid, within `constraints`, new, and not too alike."""

    context: SearchContext
    #: The points that are out, and the least distance from them.
    pending: Array
    separation: float = 0.0
    #: The least distance from some finished points, and those points.
    gap: float = 0.0
    finished: Array = field(default_factory=no_numbers)
    #: Moves points to where the models expect the equalities to hold.
    settle: Callable[[Array], Array] = np.asarray

    def choose(
        self, count: int, propose: Callable[[Self], Array | None], acquisition: Acquisition
    ) -> list[Array]:
        """Return up to `count` points, each proposed as if those before it had their results."""
        for pending in self.pending:
            acquisition.believe(pending)
        chosen: list[Array] = []
        while len(chosen) < count and (x := propose(self)) is not None:
            chosen.append(x)
            self.pending = np.vstack([self.pending, x])
            if len(chosen) < count:
                acquisition.believe(x)
        return chosen

    def best(
        self, worth: Worth, points: Array, vary: Callable[[Array], Array], rounds: int
    ) -> Array | None:
        """Return the best allowed point, after some rounds of refinement. There may be none.

        `vary` returns a random change for each of the points that it is given.
        """
        elite, worths = self._leaders(worth, points)
        if self.context.constraints is not None:
            rounds //= 2
        for round_ in range(rounds if len(elite) else 0):
            parents = elite[self.context.rng.integers(len(elite), size=_ROUND_SIZE)]
            changes = vary(parents)
            changes[:, ~self.context.unordered] *= _ROUND_SHRINKAGE**round_
            children, theirs = self._leaders(worth, parents + changes)
            worths = np.append(worths, theirs)
            kept = (-worths).argsort(kind="stable")[: tuning.ELITE]
            elite, worths = np.vstack([elite, children])[kept], worths[kept]
        return elite[worths.argmax()] if len(elite) else None

    def _on_grid(self, points: Array) -> Array:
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
        points, worths = self._best_few(worth, self._on_grid(self.settle(points)))
        if (constraints := self.context.constraints) is None:
            return points, worths
        moved = [x for x in map(constraints.nearest, points[:_PROJECTED]) if x is not None]
        return self._best_few(worth, self._on_grid(np.reshape(moved, (-1, points.shape[1]))))

    def _best_few(self, worth: Worth, points: Array) -> tuple[Array, Array]:
        coverage = self.context.coverage
        for others, least in (self.pending, self.separation), (self.finished, self.gap):
            if len(points) and len(others):
                points = points[cdist(points, others, "chebyshev").min(axis=1) >= least]
        if len(points) and coverage is not None:
            points = points[coverage.are_new(points)]
        worths = worth(points) if len(points) else np.empty(0)
        kept = (-worths).argsort(kind="stable")[: tuning.ELITE]
        kept = kept[worths[kept] > -np.inf]
        return points[kept], worths[kept]
