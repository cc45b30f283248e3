"""The method behind `pareto`."""

from dataclasses import dataclass, field

import numpy as np

from gravitate._base.stored import stored
from gravitate._base.types import Array, Indices
from gravitate.methods._base import MAY_CHANGE, Search
from gravitate.methods._observed import Observed, Source
from gravitate.methods._pareto import tuning
from gravitate.methods._pareto.operators import Operators
from gravitate.methods._pareto.planner import Planner
from gravitate.methods._pareto.population import Population
from gravitate.methods._pareto.scalarised_search import ScalarisedSearch
from gravitate.methods._phases.local.descent import Descent
from gravitate.methods._phases.sample import Sample, random_points, unseen
from gravitate.methods._phases.singles import Singles
from gravitate.methods._phases.tuning import MAX_REPEATS_IN_A_ROW
from gravitate.methods._strategy import AdaptiveMethod, SearchContext, Strategy


@stored("pareto", 2)
@dataclass(slots=True)
class FrontStrategy(Strategy):
    """Proposes the points of the search for a front, and takes in their values.

    A batch is random points, a step of a scalarised search, or a generation of the population.
    Single points are always bred from the population, once there is one.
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

    def ask(self, context: SearchContext) -> Array:
        population = self.population
        if self.sample is None and self._needs_random_points(context):
            self.sample = Sample(unseen(_generation_size(context), context))
        if self.sample is not None:
            return self.sample.propose(context)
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
        if self._needs_random_points(context):
            return random_points(count, context)
        points, operators = self.operators.breed(self.population, count, context)
        self.singles.add(operators[:, None].astype(float), context)
        return points

    def tell(self, seen: Observed, context: SearchContext) -> bool:
        if seen.source is Source.SINGLE and self.singles.collect(seen) == len(seen.ids):
            return self._take_children(len(seen.ids), context)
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

    def extend(self, planned: int, context: SearchContext) -> None:
        self.planner.open(len(self.population.signs))

    def held_ids(self) -> list[int]:
        return self.unmerged + self.singles.arrived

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
        count = max(_generation_size(search), len(search.x0))
        strategy = FrontStrategy(population, Sample(search.first_points(count)))
        strategy.planner.open(len(self.directions))
        return strategy


def _generation_size(search: Search) -> int:
    return int(np.clip(search.budget // tuning.GENERATIONS, *tuning.GENERATION_SIZES))
