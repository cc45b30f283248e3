"""What `auto` has learnt of the problem, and on which it picks its phases."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gravitate._auto.local.discrete_neighbours import DiscreteNeighbours
from gravitate._auto.observed import Observed, Point
from gravitate._base.types import Array
from gravitate._numerics.scores import INFEASIBLE


class Outcome(NamedTuple):
    """How a phase ended."""

    #: Its last point, if it is a local search.
    here: Point | None = None
    # Of a descent: how far it went, and whether it stopped short of a minimum.
    travel: float | None = None
    has_stalled: bool = False


@dataclass(slots=True)
class ProblemTraits:
    #: Every batch is to be a multiple of this.
    batch: int
    best: Point
    #: Where the last local phase ended, and the next one starts.
    here: Point
    #: Where CMA-ES is to start, until it has: the mean of the best of the first points, or under
    #: noise the models' estimate.
    centre: Array | None = None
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
    failed_restarts: int = 0
    neighbours: DiscreteNeighbours = field(default_factory=DiscreteNeighbours)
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
        if not self.has_failures:
            self.has_failures = bool(seen.values[seen.values.argmax()] >= INFEASIBLE)
        if seen.limited.size and not self.has_broken_limit:
            self.has_broken_limit = bool((seen.scores != seen.values).any())
        if gained := bool(seen.scores[best := seen.scores.argmin()] < self.best.score):
            self.best, self.best_is_external = seen.point(best).to_keep(), False
        return gained
