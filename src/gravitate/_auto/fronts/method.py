"""The method behind `pareto`."""

from dataclasses import dataclass, field

import numpy as np

from gravitate._auto.convergence import FAIR_SHARE
from gravitate._auto.fronts.planner import Planner
from gravitate._auto.fronts.population import Population, Scales
from gravitate._auto.interface import AdaptiveMethod, SearchContext, Strategy
from gravitate._auto.local.descent import Descent
from gravitate._auto.models import global_search
from gravitate._auto.models.model_search import ModelSearch
from gravitate._auto.observed import Observed, Source
from gravitate._auto.phase import (
    Sampling,
    Singles,
    best_changes_together,
    each_changed,
    is_stuck,
    random_points,
    round_up,
    unseen,
)
from gravitate._base.method import MAY_CHANGE, Search
from gravitate._base.stored import stored
from gravitate._base.types import Array, Indices, no_numbers

#: The models' first sample is at most one in this many of the budget.
_BUDGETS_PER_SAMPLE = 4
#: The population is as large as the result, within these sizes.
_LEAST_POPULATION, _MOST_POPULATION = 50, 200
#: A generation is this part of the budget, within these sizes. Smaller ones cost too much time.
_GENERATIONS, _GENERATION_SIZES = 100, (30, 100)
#: Children that come back singly are merged once there is one for each worker, and this many.
_LEAST_SINGLES = 8
#: A gain in hypervolume that does not count, with the front spanning 0 to 1.
_SETTLED = 1e-3


@stored("pareto", 4)
@dataclass(slots=True)
class FrontStrategy(Strategy):
    """Proposes the points of the search for a front, and takes in their values.

    After the first sample, all points come from the models until those hand over. A batch is then
    a step of a scalarised search or a generation of the population, and single points are bred.
    """

    population: Population
    #: Random points that are due or out.
    sample: Sampling | None
    #: They propose every point after the first sample, until they hand over.
    models: ModelSearch | None
    planner: Planner
    #: The trials that are merged when a search ends. A merge for each of its steps would be slow.
    unmerged: list[int] = field(default_factory=list)
    #: How many points of the batch that is out are a search's. The rest fill the workers.
    wanted: int = 0
    #: The operator of each child in the batch that is out, and the children asked for singly, each
    #: with its operator as the note.
    operators: Indices | None = None
    singles: Singles = field(default_factory=Singles)
    #: The front's outputs at an earlier count of evaluations, and the evidence of convergence.
    earlier: Array = field(default_factory=no_numbers)
    earlier_at: int = 0
    evidence: str | None = None

    def ask(self, context: SearchContext) -> Array:
        points = self._next_batch(context)
        self.wanted = len(points)
        if not (lacking := -len(points) % context.batch):
            return points
        if self._needs_random_points(context):
            return np.vstack([points, random_points(lacking, context)])
        return np.vstack([points, self.population.breed(lacking, context)[0]])

    def _next_batch(self, context: SearchContext) -> Array:
        planner = self.planner
        if not self.sample and self._needs_random_points(context):
            self.sample = Sampling(unseen(_generation_size(context), context))
        if self.sample:
            return self.sample.propose(context)
        if models := self._models(context):
            if not context.workers:
                return models.propose(context)
        else:
            self.models = None
            while planner.is_searching or planner.begin(self.population, context):
                if len(points := planner.propose(context)):
                    return points
                self._merge(context)
        if context.workers:
            return np.empty((0, context.dim))
        points, self.operators = self.population.breed(_generation_size(context), context)
        return points

    def ask_singly(self, count: int, context: SearchContext) -> Array:
        if not is_stuck(context) and (models := self._models(context)):
            return models.propose_singly(count, context)
        if self._needs_random_points(context):
            return random_points(count, context)
        points, operators = self.population.breed(count, context)
        self.singles.add(operators[:, None], context)
        return points

    def tell(self, seen: Observed, context: SearchContext) -> bool:
        planner, is_batch = self.planner, seen.source is Source.BATCH
        if context.tol is not None and context.spent >= 2 * self.earlier_at:
            self._review(context)
        if seen.source is Source.SINGLE and self.singles.collect(seen) == len(seen.ids):
            return self._take_children(context)
        is_planned = is_batch and not self.sample
        if is_batch:
            self.sample = None
        if self.models:
            self.models.note_gain(self.population.merge(seen), len(seen.ids))
            return seen.source is not Source.KNOWN
        if is_planned and not planner.is_searching:
            self.population.merge(seen, self.operators)
            planner.note_generation(len(seen.ids))
            return True
        # A descent's differences add nothing new.
        is_aiming = is_planned and isinstance(planner.phase, Descent) and planner.phase.aiming
        self.unmerged += np.asarray(seen.ids)[self.wanted if is_aiming else 0 :].tolist()
        if is_planned:
            planner.update(seen.first(self.wanted), context)
        if not planner.is_searching:
            self._merge(context)
        return is_batch

    def take_over(self, seen: Observed, context: SearchContext) -> None:
        self.population.merge(seen)
        self.sample = None
        if self.population.on_front:
            sums = self.population.scales.of(seen.limited).sum(axis=1)
            x = best_changes_together(seen.points, np.nan_to_num(sums, nan=np.inf))
            self.sample = Sampling(np.vstack([x, each_changed(x, context)]))

    def extend(self, planned: int, context: SearchContext) -> None:
        self.planner.open()

    def convergence(self, context: SearchContext) -> str | None:
        return self.evidence

    def held_ids(self) -> list[int]:
        return self.unmerged + self.singles.arrived + (self.models.held if self.models else [])

    def true_objectives(self, points: Array, measured: Array, context: SearchContext) -> Array:
        return global_search.true_objectives(
            points, measured, self.population.scales.signs, context
        )

    def _review(self, context: SearchContext) -> None:
        """The front has converged if it is full, and twice the evaluations have hardly moved it."""
        population, count = self.population, context.spent - self.earlier_at
        is_full = population.on_front == population.size
        is_telling = is_full and self.earlier_at >= FAIR_SHARE * context.budget
        if is_telling and abs(population.gain_over(self.earlier)) < _SETTLED:
            change = f"changed the front's hypervolume by under {_SETTLED:.1%}"
            self.evidence = f"the last {count} evaluations {change}"
        self.earlier, self.earlier_at = population.limited[: population.on_front], context.spent

    def _models(self, context: SearchContext) -> ModelSearch | None:
        """Return the models, if they are to give the next points."""
        return self.models if self.models and self.models.applies(context) else None

    def _needs_random_points(self, context: SearchContext) -> bool:
        return not len(self.population.points) or is_stuck(context)

    def _take_children(self, context: SearchContext) -> bool:
        """Merge the children that have arrived if they make a generation, and return whether so."""
        size = min(_generation_size(context), max(context.workers, _LEAST_SINGLES))
        if len(self.singles.arrived) < size:
            return False
        children, operators = self.singles.take(context)
        self.population.merge(children, operators[:, 0])
        self.planner.note_generation(len(operators))
        return True

    def _merge(self, context: SearchContext) -> None:
        assert context.trials is not None
        if self.unmerged:
            self.population.merge(context.trials.observe(np.array(self.unmerged)))
            self.unmerged = []


@dataclass(frozen=True, kw_only=True)
class Pareto(AdaptiveMethod[FrontStrategy]):
    #: For each objective, 1 to minimise it or -1 to maximise it.
    directions: tuple[float, ...]
    max_points: int = field(metadata={MAY_CHANGE: True})

    def start(self, search: Search) -> FrontStrategy:
        size = int(np.clip(self.max_points, _LEAST_POPULATION, _MOST_POPULATION))
        signs = np.array(self.directions)
        population = Population(
            Scales(signs, 0 * signs, abs(signs)), size, np.empty((0, search.dim))
        )
        context = search if isinstance(search, SearchContext) else SearchContext.plain(search)
        models = ModelSearch(signs)
        count = _generation_size(context)
        if models.applies(context):
            count = min(count, 2 * search.dim + 2, max(context.horizon // _BUDGETS_PER_SAMPLE, 1))
        sample = Sampling(search.first_points(max(count, len(search.x0))))
        planner = Planner(population.scales, signs)
        planner.open()
        return FrontStrategy(population, sample, models, planner)


def _generation_size(context: SearchContext) -> int:
    return round_up(
        int(np.clip(context.horizon // _GENERATIONS, *_GENERATION_SIZES)), context.batch
    )
