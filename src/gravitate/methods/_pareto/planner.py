"""Which dive comes next, and whether a generation of the population would gain more."""

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from gravitate._base.scores import INFEASIBLE, LARGE
from gravitate._base.stored import stored
from gravitate.methods._auto.brent_step import BrentSTEP
from gravitate.methods._auto.descent import Descent
from gravitate.methods._auto.sample import Sample
from gravitate.methods._auto.smoothness import Smoothness
from gravitate.methods._auto.tuning import MAX_STENCIL_DIM
from gravitate.methods._auto.view import Point, View
from gravitate.methods._pareto import tuning
from gravitate.methods._pareto.breeding import choose
from gravitate.methods._pareto.dive import Blend, Dive, Phase
from gravitate.methods._pareto.population import Population


class Aim(StrEnum):
    """The values stand in checkpoints."""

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


@stored("planner", 1)
@dataclass(slots=True)
class Planner:
    agenda: list[Aim] = field(default_factory=list)
    #: The latest dive's aim, the evaluation count when it began, and the ends that were sought.
    aim: Aim = Aim.SMOOTHNESS
    since: int = 0
    ends: int = 0
    #: The step of finite differences, or 0 if they are of no use.
    difference: float = 0.0
    #: A dive that the next carries on: the sweep of the axes, or the sample for a restart.
    held: Dive | None = None
    #: The recent gains in hypervolume for each evaluation, of dives and of generations, and the
    #: evaluations that each has had since the opening.
    dive_rate: float = 0.0
    generation_rate: float = 0.0
    dived: int = 0
    bred: int = 0

    def open(self, objectives: int) -> None:
        self.agenda = [*_OPENING, *[Aim.END] * objectives, Aim.RESTART, Aim.RESTART_DESCENT]

    def next_dive(self, population: Population, view: View) -> Dive | None:
        """Return None if a generation is due."""
        if view.dim > MAX_STENCIL_DIM:
            return None
        self.since, self.agenda = view.spent, self.agenda or self._further_aims(view)
        while self.agenda:
            self.aim = self.agenda.pop(0)
            if dive := self._begin(population, view):
                return dive
        return None

    def has_enough(self, dive: Dive) -> bool:
        """A front needs many good points, and none to the last digit."""
        phase = dive.phase
        if self.aim is Aim.AXES and isinstance(phase, BrentSTEP) and _has_settled(phase):
            phase.until = 0  # It ends by combining the axes' best.
        if not isinstance(phase, Descent) or len(phase.gains) < 2:
            return False
        return phase.here.score < INFEASIBLE and sum(phase.gains[-2:]) < tuning.DIVE_GAIN

    def note_generation(self, gain: float, count: int) -> None:
        self.bred += count
        self.generation_rate += tuning.GENERATION_RATE_WEIGHT * (
            gain / count - self.generation_rate
        )

    def note_dive(self, dive: Dive, gain: float, view: View) -> None:
        phase, count = dive.phase, max(view.spent - self.since, view.dim)
        if isinstance(phase, Smoothness):
            self.difference = phase.step
        elif self.aim is Aim.AXES_TRIAL and isinstance(phase, BrentSTEP):
            adds_up = phase.stage == "combine" and dive.last - phase.value < phase.changes.min()
            self.held = dive if adds_up else None
        elif self.aim is Aim.RESTART:
            self.held = dive
        elif self.bred:
            self.dived += count
            self.dive_rate += tuning.DIVE_RATE_WEIGHT * (gain / count - self.dive_rate)

    def _further_aims(self, view: View) -> list[Aim]:
        total = self.dived + self.bred
        leads = self.dive_rate > tuning.DIVE_LEAD * self.generation_rate + tuning.LEAST_DIVE_RATE
        is_due = leads or self.dived < tuning.LEAST_DIVED * total
        if not is_due or self.bred <= tuning.LEAST_BRED * total:
            return []
        luck = view.rng.random()
        if not leads and luck > 1 - tuning.RESTART_CHANCE:
            return [Aim.RESTART, Aim.RESTART_DESCENT]
        return [Aim.END if luck < tuning.END_CHANCE else Aim.GAP]

    def _begin(self, population: Population, view: View) -> Dive | None:
        if self.aim is Aim.AXES:
            return self._resume_axes(view)
        if self.aim is Aim.RESTART_DESCENT:
            return self._descend_afresh(population, view)
        blend, index = self._blend(population, view)
        members = blend.observed(population.members())
        start = members.point(members.scores.argmin() if index is None else index)
        phase = self._phase(start, blend.view(view))
        return None if phase is None else Dive(blend, phase)

    def _blend(self, population: Population, view: View) -> tuple[Blend, int | None]:
        """Return what to minimise, and the member to start from, unless that is the best."""
        aim, count, index = self.aim, len(population.signs), None
        if aim is Aim.RESTART:
            is_end = not self.bred or view.rng.random() < tuning.RESTART_END_CHANCE
            aim = Aim.END if is_end else Aim.GAP
        weights, ceilings = np.ones(count), np.full(count, np.inf)
        if aim is Aim.END:
            weights[np.arange(count) != self.ends % count] = tuning.OTHERS_WEIGHT
            self.ends += 1
        elif aim is Aim.GAP and population.on_front:
            # One objective is minimised, with the others held between two neighbours' values.
            (index,), (mate,), _ = choose(population, 1, view.rng)
            others = np.arange(count) != view.rng.integers(count)
            between = population.scales.of(population.limited[[index, mate]]).mean(axis=0)
            weights[others], ceilings[others] = tuning.OTHERS_WEIGHT, between[others]
        return Blend.of(weights, ceilings, population.scales, view), index

    def _phase(self, start: Point, view: View) -> Phase | None:
        if self.aim is Aim.SMOOTHNESS:
            return Smoothness(start.x)
        if self.aim is Aim.AXES_TRIAL:
            return _trial_of_axes(start, view)
        if self.aim is Aim.SPREAD:
            axes, self.held = self.held, None
            if axes is None:
                return None
            return Sample(np.where(np.eye(view.dim), view.sample(view.dim), start.x))
        if not self.difference or view.remaining <= view.dim + 1:
            return None
        if self.aim is Aim.RESTART:
            is_scant = view.remaining < tuning.RESTART_LEAST_PER_VARIABLE * view.dim
            return None if is_scant else Sample(view.sample(1))
        until = _SHARES.get(self.aim, tuning.GAP_SHARE).until(view)
        return Descent.start(start, self.difference, until, LARGE, tuning.LINE_BATCH, view)

    def _resume_axes(self, view: View) -> Dive | None:
        if self.held is not None and isinstance(axes := self.held.phase, BrentSTEP):
            axes.stage, axes.until = "sweep", tuning.AXES_SHARE.until(view)
            axes.pending = view.sample(1)[0]
        return self.held

    def _descend_afresh(self, population: Population, view: View) -> Dive | None:
        dive, self.held = self.held, None
        start = dive.phase.best if dive and isinstance(dive.phase, Sample) else None
        if dive is None or start is None or start.value >= INFEASIBLE:
            return None
        phase = self._phase(start, dive.blend.view(view))
        if isinstance(phase, Descent):
            phase.rival = min(dive.blend.observed(population.members()).scores.min(), LARGE)
        return None if phase is None else Dive(dive.blend, phase)


def _trial_of_axes(start: Point, view: View) -> BrentSTEP | None:
    """A blend is seldom an exact sum of terms, so Brent-STEP's own test of that is passed over."""
    if view.is_constrained or view.remaining < tuning.AXES_LEAST_PER_VARIABLE * view.dim:
        return None
    until = view.spent + (tuning.AXES_TRIAL_ROUNDS + 1) * view.dim
    axes = BrentSTEP.start(start.x, start.score, until, view)
    axes.stage, axes.pending = "sweep", np.zeros(view.dim)
    return axes


def _has_settled(axes: BrentSTEP) -> bool:
    turns = np.diff(np.diff(axes.changes) > 0).sum(axis=1)
    return bool(axes.idle > 1 and (turns > 1).mean() < tuning.AXES_RUGGED)
