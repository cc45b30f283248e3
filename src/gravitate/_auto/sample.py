"""Points that are evaluated once, to choose a start from."""

from dataclasses import dataclass, field

import numpy as np

from gravitate._auto.interface import SearchContext
from gravitate._auto.observed import Observed, Point
from gravitate._auto.traits import Outcome, ProblemTraits
from gravitate._base.types import Array


@dataclass(slots=True)
class Sample:
    points: Array
    values: Array = field(default_factory=lambda: np.empty(0))
    best: Point | None = None
    #: If the points are all one: the standard deviations of the objective and the limited outputs.
    deviations: Array = field(default_factory=lambda: np.empty(0))

    def propose(self, context: SearchContext) -> Array:
        if context.constraints is not None and len(self.points):
            self.points = np.array([context.constraints.approach(x) for x in self.points])
        return self.points

    def update(self, seen: Observed, context: SearchContext) -> bool:
        self.values, self.best = seen.scores, seen.point(seen.scores.argmin())
        self.points = seen.points
        if context.noisy and len(seen.points) > 1 and (seen.points == seen.points[0]).all():
            # A failure that comes and goes is noise too.
            table = np.nan_to_num(seen.table()[:, 1:]).clip(-1e100, 1e100)
            self.deviations = (table - table[0]).std(axis=0)
        return True

    def report(self, traits: ProblemTraits) -> Outcome:
        if len(self.deviations):
            traits.noise = self.deviations
        return Outcome(self.best)


def unseen(count: int, context: SearchContext) -> Array:
    """Return up to `count` points that the run has not met, or else random ones."""
    points = context.coverage.unseen(count) if context.coverage else np.empty(0)
    return points if len(points) else context.sample(count)


def random_points(count: int, context: SearchContext) -> Array:
    """Return points for free workers when no search has any, moved towards the constraints."""
    points = unseen(count, context) if context.repeats_in_a_row else context.sample(count)
    return Sample(points).propose(context)


def best_changes_together(points: Array, scores: Array) -> Array:
    """Return the point that has each variable's best value, of trials that changed it alone.

    A search along the axes gains only by that last step, so another's trials may still hold it.
    """
    base = np.median(points[-3 * points.shape[1] :], axis=0)
    is_changed = points != base
    are_alone = is_changed.sum(axis=1, keepdims=True) <= 1
    on_axis = are_alone & (is_changed | ~is_changed.any(axis=1, keepdims=True))
    best = np.where(on_axis, scores[:, None], np.inf).argmin(axis=0)
    return np.where(on_axis.any(axis=0), points[best, np.arange(len(base))], base)
