"""The settings of the default method, and how it starts."""

import math
from dataclasses import dataclass

import numpy as np

from gravitate._auto import tuning
from gravitate._auto.interface import AdaptiveMethod, SearchContext
from gravitate._auto.observed import Observed, Point
from gravitate._auto.sample import Sample
from gravitate._auto.sequencer import Sequencer
from gravitate._auto.shared import round_up
from gravitate._auto.strategy import AutoStrategy
from gravitate._auto.traits import ProblemTraits
from gravitate._base.method import Search
from gravitate._base.settings import count
from gravitate._base.types import Array


@dataclass(frozen=True, kw_only=True)
class Auto(AdaptiveMethod[AutoStrategy]):
    """The default: a hybrid that picks its phases from the dimension, budget and progress.

    It needs no tuning, and depends neither on units nor on where the optimum lies.

    Parameters
    ----------
    min_batch : int
        Every batch is a multiple of this. Set it to the count of workers to keep them all busy.

    Examples
    --------
    >>> import gravitate
    >>> len(gravitate.Optimizer([(0, 1)] * 3, Auto(min_batch=16)).ask())
    16
    """

    min_batch: int = count(1)

    def memory(self, dim: int) -> float:
        return 80.0 * dim * (min(2 * dim, tuning.MAX_STENCIL_DIM) + self.min_batch)

    def start(self, search: Search) -> AutoStrategy:
        context = search if isinstance(search, SearchContext) else SearchContext.plain(search)
        most = min(tuning.MAX_FIRST_SAMPLE, search.remaining // tuning.BUDGETS_PER_SAMPLE)
        size = min(tuning.SAMPLE_PER_VARIABLE * search.dim, most)
        size = max(size, tuning.MIN_SAMPLE, len(search.x0))
        if context.noisy and context.time_left() == math.inf:  # Else the budget may be a guess.
            size = max(size, int(tuning.NOISE_SAMPLE_SHARE * search.remaining))
        if context.has_residuals and len(search.x0):  # The user's guess picks the first valley.
            size = len(search.x0)
        points = search.first_points(round_up(size, self.min_batch))
        nowhere = Point(points[0], math.inf, math.inf, np.empty(0))
        traits = ProblemTraits(self.min_batch, nowhere, nowhere)
        first_id = context.trials.next_id if context.trials else 0
        return AutoStrategy(Sequencer(Sample(points), traits, first_id=first_id), points)

    # The run asks and tells the strategy itself. These two serve a method that wraps this one.

    def propose(self, state: AutoStrategy, search: Search) -> Array:
        return state.ask(SearchContext.plain(search))

    def update(self, state: AutoStrategy, values: Array, search: Search) -> None:
        seen = Observed(state.points, values, values, np.empty((len(values), 0)))
        state.tell(seen, SearchContext.plain(search))
