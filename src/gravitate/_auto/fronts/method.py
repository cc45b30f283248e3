"""The method behind `pareto`."""

from dataclasses import dataclass, field

import numpy as np

from gravitate._auto.fronts import tuning
from gravitate._auto.fronts.operators import Operators
from gravitate._auto.fronts.planner import Planner
from gravitate._auto.fronts.population import Population
from gravitate._auto.fronts.scalarised_search import ScalarisedSearch
from gravitate._auto.interface import AdaptiveMethod, SearchContext, Strategy
from gravitate._auto.local.descent import Descent
from gravitate._auto.models import estimates
from gravitate._auto.models.model_search import ModelSearch
from gravitate._auto.observed import Observed, Source
from gravitate._auto.sample import Sample, best_changes_together, random_points, unseen
from gravitate._auto.singles import Singles
from gravitate._auto.tuning import MAX_REPEATS_IN_A_ROW
from gravitate._base.method import MAY_CHANGE, Search
from gravitate._base.stored import stored
from gravitate._base.types import Array, Indices


@stored("pareto", 3)
@dataclass(slots=True)
class FrontStrategy(Strategy):
    """Proposes the points of the search for a front, and takes in their values.

    After the first sample, all points come from the models until those hand over. A batch is then
    a step of a scalarised search or a generation of the population, and single points are bred.
    """

    population: Population
    #: Random points that are due or out, or else the scalarised search that is under way.
    sample: Sample | None
    search: ScalarisedSearch | None = None
    operators: Operators = field(default_factory=Operators)
    planner: Planner = field(default_factory=Planner)
    #: The trials that are merged when that search ends, so that its gain can be measured.
    unmerged: list[int] = field(default_factory=list)
    #: The children that were asked for singly, each with its operator as the note.
    singles: Singles = field(default_factory=Singles)
    #: They propose every point after the first sample, until they hand over.
    models: ModelSearch | None = None

    def ask(self, context: SearchContext) -> Array:
        population = self.population
        if self.sample is None and self._needs_random_points(context):
            self.sample = Sample(unseen(_generation_size(context), context))
        if self.sample is not None:
            return self.sample.propose(context)
        if models := self._models(context):
            return np.empty((0, context.dim)) if context.workers else models.propose(context)
        self.models = None
        while search := self.search or self.planner.next_search(population, context):
            self.search = search
            if len(points := search.phase.propose(search.scalarisation.context(context))):
                return points
            self._end_search(search, context)
        if context.workers:
            return np.empty((0, context.dim))
        points, self.operators.latest = self.operators.breed(
            population, _generation_size(context), context
        )
        return points

    def ask_singly(self, count: int, context: SearchContext) -> Array:
        is_stuck = context.repeats_in_a_row >= MAX_REPEATS_IN_A_ROW
        if not is_stuck and (models := self._models(context)):
            return models.propose_singly(count, context)
        if self._needs_random_points(context):
            return random_points(count, context)
        points, operators = self.operators.breed(self.population, count, context)
        self.singles.add(operators[:, None].astype(float), context)
        return points

    def tell(self, seen: Observed, context: SearchContext) -> bool:
        if seen.source is Source.SINGLE and self.singles.collect(seen) == len(seen.ids):
            return self._take_children(len(seen.ids), context)
        if self.models is not None:
            self.sample = None if seen.source is Source.BATCH else self.sample
            self.models.note_gain(self.population.merge(seen)[1], len(seen.ids))
            return seen.source is not Source.KNOWN
        if seen.source is not Source.BATCH or self.sample is not None:
            self.sample = None if seen.source is Source.BATCH else self.sample
            self._hold(seen)
            if self.search is None:
                self._merge(context)
        elif self.search is None:
            self._take_generation(seen, self.operators.latest)
        else:
            self._take_step(self.search, seen, context)
        return seen.source is Source.BATCH

    def take_over(self, seen: Observed, context: SearchContext) -> None:
        self.population.merge(seen)
        self.sample = None
        if self.population.on_front:
            sums = self.population.scales.of(seen.limited).sum(axis=1)
            x = best_changes_together(seen.points, np.nan_to_num(sums, nan=np.inf))
            spread = np.where(np.eye(context.dim), context.sample(context.dim), x)
            self.sample = Sample(np.vstack([x, spread]))

    def extend(self, planned: int, context: SearchContext) -> None:
        self.planner.open(len(self.population.signs))

    def held_ids(self) -> list[int]:
        return self.unmerged + self.singles.arrived + (self.models.held if self.models else [])

    def true_objectives(self, points: Array, measured: Array, context: SearchContext) -> Array:
        return estimates.true_objectives(points, measured, self.population.signs, context)

    def _models(self, context: SearchContext) -> ModelSearch | None:
        """Return the models, if they are to give the next points."""
        if self.models is None:
            return None
        self.models.batch = _model_batch_size(context)  # A budget from max_time changes.
        return self.models if self.models.applies(context) else None

    def _needs_random_points(self, context: SearchContext) -> bool:
        return not len(self.population.points) or context.repeats_in_a_row >= MAX_REPEATS_IN_A_ROW

    def _take_children(self, count: int, context: SearchContext) -> bool:
        """Merge the children that have arrived if they make a generation, and return whether so."""
        self.planner.since += count  # They are no part of the scalarised search's cost.
        size = min(_generation_size(context), max(context.workers, tuning.LEAST_SINGLES))
        if len(self.singles.arrived) < size:
            return False
        children, operators = self.singles.take(context)
        self._take_generation(children, operators[:, 0].astype(np.intp))
        return True

    def _take_generation(self, children: Observed, operators: Indices) -> None:
        sources, gain = self.population.merge(children)
        self.operators.credit(self.population, operators, sources, gain)
        self.planner.note_generation(gain, len(operators))

    def _take_step(self, search: ScalarisedSearch, seen: Observed, context: SearchContext) -> None:
        phase, scalarisation = search.phase, search.scalarisation
        if not (isinstance(phase, Descent) and phase.aiming):  # Differences add nothing new.
            self._hold(seen)
        scalar = scalarisation.observed(seen)
        search.last = float(scalar.scores[-1])
        if phase.update(scalar, scalarisation.context(context)) or self.planner.has_enough(search):
            self._end_search(search, context)

    def _end_search(self, search: ScalarisedSearch, context: SearchContext) -> None:
        self.search = None
        self.planner.note_search(search, self._merge(context), context)

    def _hold(self, seen: Observed) -> None:
        self.unmerged += np.asarray(seen.ids).tolist()

    def _merge(self, context: SearchContext) -> float:
        """Merge the trials that were held into the population, and return the gain."""
        assert context.trials is not None
        ids, self.unmerged = np.array(self.unmerged, np.intp), []
        return self.population.merge(context.trials.observe(ids))[1] if len(ids) else 0.0


@dataclass(frozen=True, kw_only=True)
class Pareto(AdaptiveMethod[FrontStrategy]):
    #: For each objective, 1 to minimise it or -1 to maximise it.
    directions: tuple[float, ...]
    max_points: int = field(metadata={MAY_CHANGE: True})

    def start(self, search: Search) -> FrontStrategy:
        size = int(np.clip(self.max_points, tuning.LEAST_POPULATION, tuning.MOST_POPULATION))
        population = Population.empty(np.array(self.directions), size, search.dim)
        context = search if isinstance(search, SearchContext) else SearchContext.plain(search)
        models = ModelSearch(_model_batch_size(search), population.signs)
        count = _generation_size(search)
        if models.applies(context):
            count = min(
                count, 2 * search.dim + 2, max(search.budget // tuning.BUDGETS_PER_SAMPLE, 1)
            )
        sample = Sample(search.first_points(max(count, len(search.x0))))
        strategy = FrontStrategy(population, sample, models=models)
        strategy.planner.open(len(self.directions))
        return strategy


def _generation_size(search: Search) -> int:
    return int(np.clip(search.budget // tuning.GENERATIONS, *tuning.GENERATION_SIZES))


def _model_batch_size(search: Search) -> int:
    return max(search.budget // tuning.MODEL_ROUNDS, 1)
