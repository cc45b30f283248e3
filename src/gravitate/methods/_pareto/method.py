"""The method behind `pareto`."""

from dataclasses import dataclass, field

import numpy as np

from gravitate._base.stored import stored
from gravitate._base.types import Array
from gravitate.methods._auto import tuning as auto
from gravitate.methods._auto.beginnings import unseen
from gravitate.methods._auto.descent import Descent
from gravitate.methods._auto.sample import Sample
from gravitate.methods._auto.view import Observed, View
from gravitate.methods._base import MAY_CHANGE, Method, Search
from gravitate.methods._pareto import tuning
from gravitate.methods._pareto.breeding import Breeding
from gravitate.methods._pareto.dive import Dive
from gravitate.methods._pareto.planner import Planner
from gravitate.methods._pareto.population import Population


@stored("pareto", 1)
@dataclass(slots=True)
class ParetoState:
    population: Population
    #: Random points that are due or out, or else the dive that is under way, or else a generation.
    sample: Sample | None
    dive: Dive | None = None
    breeding: Breeding = field(default_factory=Breeding)
    planner: Planner = field(default_factory=Planner)
    #: The points that wait to be merged, since a dive's scales must not change under it: a row
    #: for each, with the point, its score, its value and its limited outputs.
    found: list[Array] = field(default_factory=list)

    def learn(self, seen: Observed, view: View) -> None:
        self.hold(seen)
        if self.dive is None:
            self.merge(view)

    def extend(self, planned: int, view: View) -> None:
        self.planner.open(len(self.population.signs))

    def hold(self, seen: Observed) -> None:
        self.found.append(np.column_stack([seen.points, seen.table()]))

    def merge(self, view: View) -> float:
        if not self.found:
            return 0.0
        rows, self.found, dim = np.vstack(self.found), [], view.dim
        seen = Observed(rows[:, :dim], rows[:, dim], rows[:, dim + 1], rows[:, dim + 2 :])
        return self.population.merge(seen)[1]


@dataclass(frozen=True, kw_only=True)
class Pareto(Method[ParetoState]):
    #: For each objective, 1 to minimise it or -1 to maximise it.
    directions: tuple[float, ...]
    max_points: int = field(metadata={MAY_CHANGE: True})

    def box(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        return np.zeros_like(lower), np.ones_like(upper)

    def start(self, search: Search) -> ParetoState:
        size = int(np.clip(self.max_points, tuning.LEAST_POPULATION, tuning.MOST_POPULATION))
        population = Population.empty(np.array(self.directions), size, search.dim)
        count = max(_generation_size(search), len(search.x0))
        state = ParetoState(population, Sample(search.first_points(count)))
        state.planner.open(len(self.directions))
        return state

    def propose(self, state: ParetoState, search: Search) -> Array:
        view, population = View.of(search), state.population
        if state.sample is None and (not len(population.points) or view.stale >= auto.MAX_STALE):
            state.sample = Sample(unseen(_generation_size(view), view))
        if state.sample is not None:
            return state.sample.propose(view)
        while dive := state.dive or state.planner.next_dive(population, view):
            state.dive = dive
            if len(points := dive.phase.propose(dive.blend.view(view))):
                return points
            _end_dive(state, dive, view)
        return state.breeding.propose(population, _generation_size(view), view)

    def update(self, state: ParetoState, values: Array, search: Search) -> None:
        view, population, dive = View.of(search), state.population, state.dive
        seen = view.observed
        assert seen is not None
        if state.sample is not None:
            state.sample = None
            if seen.limited.size:
                state.learn(seen, view)
        elif dive is None:
            sources, gain = population.merge(seen)
            state.breeding.credit(population, sources, gain)
            state.planner.note_generation(gain, len(values))
        else:
            phase = dive.phase
            if not (isinstance(phase, Descent) and phase.aiming):
                state.hold(seen)
            blended = dive.blend.observed(seen)
            dive.last = float(blended.scores[-1])
            if phase.update(blended, dive.blend.view(view)) or state.planner.has_enough(dive):
                _end_dive(state, dive, view)


def _end_dive(state: ParetoState, dive: Dive, view: View) -> None:
    state.dive = None
    state.planner.note_dive(dive, state.merge(view), view)


def _generation_size(search: Search) -> int:
    return int(np.clip(search.budget // tuning.GENERATIONS, *tuning.GENERATION_SIZES))
