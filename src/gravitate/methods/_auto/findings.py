"""What `auto` has learnt of the problem, and on which it picks its phases."""

from dataclasses import dataclass, field

import numpy as np

from gravitate._base.scores import INFEASIBLE
from gravitate._base.stored import stored
from gravitate._base.types import Array
from gravitate.methods._auto import tuning
from gravitate.methods._auto.cmaes import CMAES
from gravitate.methods._auto.descent import Descent
from gravitate.methods._auto.hops import Hops
from gravitate.methods._auto.sample import Sample
from gravitate.methods._auto.view import Observed, Point


@stored("findings", 1)
@dataclass(slots=True)
class Findings:
    batch: int
    best: Point
    #: Where the last local phase ended, and the next one starts.
    here: Point
    #: The mean of the best of the first points, until CMA-ES has started there.
    centre: Array | None = None
    #: The first points, until the model has taken them.
    first: Sample | None = None
    #: The standard deviations of the objective and the limited outputs at one point, if measured.
    noise: Array = field(default_factory=lambda: np.empty(0))
    #: The step of finite differences, or 0 on an objective that is not smooth.
    difference: float = 0.0
    #: The length and, if known, the inverse Hessian with which a descent stalled.
    stride: float = 0.0
    shape: Array | None = None
    #: How far descents travel, and the evaluation count at which restarts end.
    travel: float = 0.0
    restarts_until: int = 0
    #: Restarts in a row that found no point to descend from.
    barren: int = 0
    hops: Hops = field(default_factory=Hops)
    #: Whether any point has failed or broken `constraints`.
    walls: bool = False
    #: Whether the objective passed for a sum of one term for each variable.
    separable: bool = False
    #: Whether the best point was given as known, and so may have been rounded in a file.
    is_hearsay: bool = False
    #: The search that has the workers which the present phase leaves free, and the count of all
    #: that have drawn points one by one.
    spare: CMAES | None = None
    searches: int = 0
    #: Of a fit, from its best descent: the model's size, and each variable's share of a step.
    size_of_model: float = 0.0
    shares: Array | float = 1.0

    def note(self, seen: Observed) -> bool:
        """Return whether the best point has changed."""
        self.walls = self.walls or bool(seen.values[seen.values.argmax()] >= INFEASIBLE)
        if gained := bool(seen.scores[best := seen.scores.argmin()] < self.best.score):
            self.best, self.is_hearsay = seen.point(best).to_keep(), False
        return gained

    def learn_scales(self, descent: Descent) -> None:
        if descent.size_of_model and descent.here.score <= min(descent.rival, 2 * self.best.score):
            self.size_of_model, self.shares = descent.size_of_model, descent.differences.shares

    def add_to_first(self, seen: Observed | Sample) -> None:
        points, scores = seen.points, seen.values if isinstance(seen, Sample) else seen.scores
        if self.first is not None:
            points = np.vstack([self.first.points, points])
            scores = np.append(self.first.values, scores)
        kept = np.sort(scores.argsort(kind="stable")[: tuning.MAX_FIRST_KEPT])
        self.first = Sample(points[kept], scores[kept])
