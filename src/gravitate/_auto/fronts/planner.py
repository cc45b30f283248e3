"""Choose the next scalarised search, or a generation of the population if that gains more."""

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from gravitate._auto.fronts import tuning
from gravitate._auto.fronts.operators import choose
from gravitate._auto.fronts.population import Population
from gravitate._auto.fronts.scalarised_search import Phase, Scalarisation, ScalarisedSearch
from gravitate._auto.interface import SearchContext
from gravitate._auto.local.brent_step import BrentSTEP
from gravitate._auto.local.descent import Descent
from gravitate._auto.local.smoothness import Smoothness
from gravitate._auto.observed import Point
from gravitate._auto.sample import Sample
from gravitate._auto.tuning import MAX_STENCIL_DIM
from gravitate._numerics.scores import INFEASIBLE, LARGE


class Aim(StrEnum):
    """The purpose of a scalarised search."""

    SMOOTHNESS = "smoothness"
    AXES_TRIAL = "axes-trial"
    AXES = "axes"
    SPREAD = "spread"
    MIDDLE = "middle"
    END = "end"
    GAP = "gap"
    RESTART = "restart"
    RESTART_DESCENT = "restart-descent"


#: These minimise the sum of the objectives. One that does not apply is skipped.
_OPENING = (
    Aim.SMOOTHNESS,
    Aim.AXES_TRIAL,
    Aim.AXES,  # If the variables act alone.
    Aim.SPREAD,  # Then each is changed in turn, to find those that lead along the front.
    Aim.MIDDLE,
)
_SHARES = {Aim.MIDDLE: tuning.MIDDLE_SHARE, Aim.END: tuning.END_SHARE}


@dataclass(slots=True)
class Planner:
    schedule: list[Aim] = field(default_factory=list)
    #: The latest search's aim, the evaluation count when it began, and the ends that were sought.
    aim: Aim = Aim.SMOOTHNESS
    since: int = 0
    ends: int = 0
    #: The step of finite differences, or 0 if they are of no use.
    difference: float = 0.0
    #: A search that the next carries on: the sweep of the axes, or the sample for a restart.
    held: ScalarisedSearch | None = None
    #: The recent gains in hypervolume for each evaluation, of searches and of generations, and the
    #: evaluations that each has had since the opening.
    search_rate: float = 0.0
    generation_rate: float = 0.0
    searched: int = 0
    bred: int = 0

    def open(self, objectives: int) -> None:
        self.schedule = [*_OPENING, *[Aim.END] * objectives, Aim.RESTART, Aim.RESTART_DESCENT]

    def next_search(
        self, population: Population, context: SearchContext
    ) -> ScalarisedSearch | None:
        """Return the next scalarised search, or None if a generation is due."""
        if context.dim > MAX_STENCIL_DIM or context.noisy:  # Differences would be noise.
            return None
        self.since, self.schedule = context.spent, self.schedule or self._further_aims(context)
        while self.schedule:
            self.aim = self.schedule.pop(0)
            if search := self._begin(population, context):
                return search
        return None

    def has_enough(self, search: ScalarisedSearch) -> bool:
        """Return whether a descent can end early. Also cut short a settled sweep of the axes.

        A front needs many good points, and none to the last digit.
        """
        phase = search.phase
        if self.aim is Aim.AXES and isinstance(phase, BrentSTEP) and _has_settled(phase):
            phase.until = 0  # It ends by combining the axes' best.
        if not isinstance(phase, Descent) or len(phase.gains) < 2:
            return False
        return phase.here.score < INFEASIBLE and sum(phase.gains[-2:]) < tuning.SEARCH_GAIN

    def note_generation(self, gain: float, count: int) -> None:
        self.bred += count
        self.generation_rate += tuning.GENERATION_RATE_WEIGHT * (
            gain / count - self.generation_rate
        )

    def note_search(self, search: ScalarisedSearch, gain: float, context: SearchContext) -> None:
        phase, count = search.phase, max(context.spent - self.since, context.dim)
        if isinstance(phase, Smoothness):
            self.difference = phase.step
        elif self.aim is Aim.AXES_TRIAL and isinstance(phase, BrentSTEP):
            adds_up = phase.stage == "combine" and search.last - phase.value < phase.changes.min()
            self.held = search if adds_up else None
        elif self.aim is Aim.RESTART:
            self.held = search
        elif self.bred:
            self.searched += count
            self.search_rate += tuning.SEARCH_RATE_WEIGHT * (gain / count - self.search_rate)

    def _further_aims(self, context: SearchContext) -> list[Aim]:
        total = self.searched + self.bred
        leads = (
            self.search_rate > tuning.SEARCH_LEAD * self.generation_rate + tuning.LEAST_SEARCH_RATE
        )
        is_due = leads or self.searched < tuning.LEAST_SEARCHED * total
        if not is_due or self.bred <= tuning.LEAST_BRED * total:
            return []
        luck = context.rng.random()
        if not leads and luck > 1 - tuning.RESTART_CHANCE:
            return [Aim.RESTART, Aim.RESTART_DESCENT]
        return [Aim.END if luck < tuning.END_CHANCE else Aim.GAP]

    def _begin(self, population: Population, context: SearchContext) -> ScalarisedSearch | None:
        if self.aim is Aim.AXES:
            return self._resume_axes(context)
        if self.aim is Aim.RESTART_DESCENT:
            return self._descend_afresh(population, context)
        scalarisation, index = self._scalarisation(population, context)
        members = scalarisation.observed(population.members())
        start = members.point(members.scores.argmin() if index is None else index)
        phase = self._phase(start, scalarisation.context(context))
        return None if phase is None else ScalarisedSearch(scalarisation, phase)

    def _scalarisation(
        self, population: Population, context: SearchContext
    ) -> tuple[Scalarisation, int | None]:
        """Return what to minimise, and the member to start from, unless that is the best."""
        aim, count, index = self.aim, len(population.signs), None
        if aim is Aim.RESTART:
            is_end = not self.bred or context.rng.random() < tuning.RESTART_END_CHANCE
            aim = Aim.END if is_end else Aim.GAP
        weights, ceilings = np.ones(count), np.full(count, np.inf)
        if aim is Aim.END:
            weights[np.arange(count) != self.ends % count] = tuning.OTHERS_WEIGHT
            self.ends += 1
        elif aim is Aim.GAP and population.on_front:
            # One objective is minimised, with the others held between two neighbours' values.
            (index,), (mate,), _ = choose(population, 1, context.rng)
            others = np.arange(count) != context.rng.integers(count)
            between = population.scales.of(population.limited[[index, mate]]).mean(axis=0)
            weights[others], ceilings[others] = tuning.OTHERS_WEIGHT, between[others]
        return Scalarisation.of(weights, ceilings, population.scales, context), index

    def _phase(self, start: Point, context: SearchContext) -> Phase | None:
        if self.aim is Aim.SMOOTHNESS:
            return Smoothness(start.x)
        if self.aim is Aim.AXES_TRIAL:
            return _trial_of_axes(start, context)
        if self.aim is Aim.SPREAD:
            axes, self.held = self.held, None
            if axes is None:
                return None
            return Sample(np.where(np.eye(context.dim), context.sample(context.dim), start.x))
        if not self.difference or context.remaining <= context.dim + 1:
            return None
        if self.aim is Aim.RESTART:
            has_small_budget = context.remaining < tuning.RESTART_LEAST_PER_VARIABLE * context.dim
            return None if has_small_budget else Sample(context.sample(1))
        until = _SHARES.get(self.aim, tuning.GAP_SHARE).until(context)
        return Descent.start(start, self.difference, until, LARGE, tuning.LINE_BATCH, context)

    def _resume_axes(self, context: SearchContext) -> ScalarisedSearch | None:
        if self.held is not None and isinstance(axes := self.held.phase, BrentSTEP):
            axes.stage, axes.until = "sweep", tuning.AXES_SHARE.until(context)
            axes.pending = context.sample(1)[0]
        return self.held

    def _descend_afresh(
        self, population: Population, context: SearchContext
    ) -> ScalarisedSearch | None:
        search, self.held = self.held, None
        start = search.phase.best if search and isinstance(search.phase, Sample) else None
        if search is None or start is None or start.value >= INFEASIBLE:
            return None
        phase = self._phase(start, search.scalarisation.context(context))
        if isinstance(phase, Descent):
            phase.incumbent = min(
                search.scalarisation.observed(population.members()).scores.min(), LARGE
            )
        return None if phase is None else ScalarisedSearch(search.scalarisation, phase)


def _trial_of_axes(start: Point, context: SearchContext) -> BrentSTEP | None:
    """Return a few sweeps of Brent-STEP, without its own test, which few scalarisations pass."""
    if context.is_constrained or context.remaining < tuning.AXES_LEAST_PER_VARIABLE * context.dim:
        return None
    until = context.spent + (tuning.AXES_TRIAL_ROUNDS + 1) * context.dim
    axes = BrentSTEP.start(start.x, start.score, until, context)
    axes.stage, axes.pending = "sweep", np.zeros(context.dim)
    return axes


def _has_settled(axes: BrentSTEP) -> bool:
    turns = np.diff(np.diff(axes.changes) > 0).sum(axis=1)
    return bool(axes.idle > 1 and (turns > 1).mean() < tuning.AXES_RUGGED)
