"""What the phases share: what they learn of the problem, samples, and single points.

A phase has three methods. `propose` returns its next batch, and `update` takes in the results. It
ends itself, by proposing nothing or by returning True from `update`. Then `report` passes on what
it has found.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gravitate._auto.convergence import Agreement
from gravitate._auto.interface import SearchContext
from gravitate._auto.local.discrete_neighbours import DiscreteNeighbours
from gravitate._auto.observed import Observed, Point
from gravitate._auto.tuning import MAX_REPEATS_IN_A_ROW
from gravitate._base.types import Array, no_numbers
from gravitate._numerics.scores import FAILED, INFEASIBLE

#: The first CMA-ES starts at the mean of the best one in this many points.
_POINTS_PER_LEADER = 4
#: If many points are known, only this many of the best count for that.
_MAX_LEADERS = 1250


class PhaseEnd(NamedTuple):
    """How a phase ended."""

    #: Its last point, if it is a local search.
    here: Point | None = None
    #: Of a descent, how far it went.
    travel: float = 0.0


@dataclass(slots=True)
class ProblemTraits:
    """What `auto` has learnt of the problem, and on which it picks its phases."""

    best: Point
    #: Where the last local phase ended, and the next one starts.
    here: Point
    #: The first trial since the search started. Earlier ones crowd round an earlier window's best.
    first_id: int = 0
    #: Where CMA-ES is to start, until it has: the mean of the best of the first points, or under
    #: noise the models' estimate.
    centre: Array | None = None
    #: The standard deviations of the objective and the limited outputs at one point, if measured.
    noise: Array = field(default_factory=no_numbers)
    #: The step of finite differences, or 0 on an objective that is not smooth.
    difference: float = 0.0
    #: Whether the user's slopes are to be checked by the next descent.
    doubts_slopes: bool = False
    #: The inverse Hessian at the best point, if a descent has learnt it.
    shape: Array | None = None
    #: How far descents travel, and the evaluation count at which restarts end.
    travel: float = 0.0
    restarts_until: int = 0
    #: Whether a descent has started from `x0`.
    has_left_x0: bool = False
    #: Restarts in a row that found no point to descend from.
    failed_restarts: int = 0
    neighbours: DiscreteNeighbours = field(default_factory=DiscreteNeighbours)
    agreement: Agreement = field(default_factory=Agreement)
    #: Whether any point has failed or broken `constraints`.
    has_failures: bool = False
    #: Whether any point has broken a limit.
    has_broken_limit: bool = False
    #: Whether the objective passed for a sum of one term for each variable.
    separable: bool = False
    #: Whether the best point was given as known, and so may have been rounded in a file.
    best_is_external: bool = False
    #: Of a fit, from its best descent: the model's size, and each variable's share of a step.
    size_of_model: float = 0.0
    shares: Array | float = 1.0

    def note(self, seen: Observed) -> bool:
        """Take in finished trials, and return whether the best point has changed."""
        if seen.values[seen.values.argmax()] >= INFEASIBLE:
            self.has_failures = True
        if seen.limited.size and not self.has_broken_limit:
            self.has_broken_limit = bool((seen.scores != seen.values).any())
        if gained := bool(seen.scores[best := seen.scores.argmin()] < self.best.score):
            self.best, self.best_is_external = seen.point(best), False
            if seen.residuals is not None:
                self.best = self.best.to_keep()
        return gained

    def find_centre(self, seen: Observed) -> None:
        """Set the centre to the mean of the best first points, which averages out ruggedness."""
        count = min(max(len(seen.scores) // _POINTS_PER_LEADER, 2), _MAX_LEADERS)
        leaders = seen.scores.argsort(kind="stable")[:count]
        if len(leaders := leaders[seen.scores[leaders] < FAILED]):
            self.centre = seen.points[leaders].mean(axis=0)
            self.agreement.ordinary = seen.values.item(leaders[-1])


@dataclass(slots=True)
class Singles:
    """Gathers points that come back one by one, until they make a generation."""

    #: The numbers that a search noted for each of its own trials, by id.
    notes: dict[int, list[float]] = field(default_factory=dict)
    #: Those that are finished, in the order of their arrival.
    arrived: list[int] = field(default_factory=list)

    def add(self, notes: NDArray[Any], context: SearchContext) -> None:
        """Note a row for each of the points that are about to be proposed."""
        assert context.trials is not None
        self.notes.update(enumerate(notes.tolist(), context.trials.next_id))

    def collect(self, seen: Observed) -> int:
        """Pick out the search's own trials, and return how many of these there are."""
        own = [each for each in map(int, seen.ids) if each in self.notes]
        self.arrived += own
        return len(own)

    def take(self, context: SearchContext) -> tuple[Observed, NDArray[Any]]:
        """Return the trials that have arrived, with their notes, and forget them."""
        assert context.trials is not None
        ids, self.arrived = self.arrived, []
        notes = [self.notes.pop(each) for each in ids]
        return context.trials.observe(np.array(ids)), np.array(notes)


@dataclass(slots=True)
class Sampling:
    """Points that are evaluated once, to choose a start from."""

    points: Array
    best: Point | None = None
    #: If the points are all one: the standard deviations of the objective and the limited outputs.
    deviations: Array | None = None

    def propose(self, context: SearchContext) -> Array:
        if context.constraints is not None and len(self.points):
            self.points = np.array([context.constraints.approach(x) for x in self.points])
        return self.points

    def update(self, seen: Observed, context: SearchContext) -> bool:
        self.best = seen.point(seen.scores.argmin())
        if context.noisy and len(seen.points) > 1 and (seen.points == seen.points[0]).all():
            # A failure that comes and goes is noise too.
            table = np.nan_to_num(seen.table()[:, 1:]).clip(-1e100, 1e100)
            self.deviations = (table - table[0]).std(axis=0)
        return True

    def report(self, traits: ProblemTraits) -> PhaseEnd:
        if self.deviations is not None:
            traits.noise = self.deviations
        return PhaseEnd(self.best)


def unseen(count: int, context: SearchContext) -> Array:
    """Return up to `count` points that the run has not met, or else random ones."""
    points = context.coverage.unseen(count) if context.coverage else np.empty(0)
    return points if len(points) else context.sample(count)


def random_points(count: int, context: SearchContext) -> Array:
    """Return points for free workers when no search has any, moved towards the constraints."""
    points = unseen(count, context) if context.repeats_in_a_row else context.sample(count)
    return Sampling(points).propose(context)


def reflected(points: Array) -> Array:
    """Return the points, mirrored into the unit cube."""
    return abs(points - 2 * np.rint(points / 2))


def each_changed(x: Array, context: SearchContext) -> Array:
    """Return a point for each variable, in which that alone is drawn anew."""
    return np.where(np.eye(context.dim), context.sample(context.dim), x)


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


def is_stuck(context: SearchContext) -> bool:
    """Return whether the phases have lately proposed nothing but known points."""
    return context.repeats_in_a_row >= MAX_REPEATS_IN_A_ROW


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple
