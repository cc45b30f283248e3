"""Scalarised searches: phases of `auto` on one combination of the objectives, and when each is due.

Gains are in the objectives as scaled to the front, so that units do not matter.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from gravitate._auto.fronts.population import Population, Scales
from gravitate._auto.interface import SearchContext
from gravitate._auto.local.brent_step import BrentSTEP
from gravitate._auto.local.descent import Descent
from gravitate._auto.local.smoothness import Smoothness
from gravitate._auto.observed import Observed, Point
from gravitate._auto.phase import Sample, each_changed
from gravitate._auto.tuning import MAX_STENCIL_DIM, Share
from gravitate._base.types import Array, Mask
from gravitate._numerics.ranges import Ranges
from gravitate._numerics.scores import FAILED, INFEASIBLE, LARGE, score_violations

Phase = Sample | Smoothness | Descent | BrentSTEP

#: The budget of a descent, by its aim. The first has the longest way to go.
_SHARES = {
    "middle": Share(0.3, 40),
    "end": Share(0.15, 30),
    "gap": Share(0.1, 20),
    "restart-descent": Share(0.1, 20),
}
#: The axes get this many rounds to show that their gains add up, given this budget a variable.
_AXES_TRIAL_ROUNDS, _AXES_LEAST_PER_VARIABLE = 4, 20
#: If they do, nothing finds the front sooner.
_AXES_SHARE = Share(0.7, 120)
#: While this share of the axes show several dips, the sweep goes on without gains.
_AXES_RUGGED = 0.3
#: The weight of the other objectives beside the one that is minimised, which breaks its ties.
_OTHERS_WEIGHT = 1e-3
#: A descent ends once two moves together gain less than this.
_SEARCH_GAIN = 1e-4
#: The steps that a line search tries at once: a batch costs more time than a point.
_LINE_BATCH = 3
#: Searches and generations each get at least this share, so that their rates stay known.
_LEAST_SEARCHED, _LEAST_BRED = 0.03, 0.1
#: The weight of the latest in each one's rate. Searches are fewer.
_SEARCH_RATE_WEIGHT, _GENERATION_RATE_WEIGHT = 0.5, 0.3
#: Searches cost more time, so to get more they must gain this many times as much, and the second.
_SEARCH_LEAD, _LEAST_SEARCH_RATE = 4, 1e-6
#: The share of later searches that seek an end, and not a gap.
_END_CHANCE = 0.15
#: While they do not lead, this share start at random, given this budget a variable: a part of the
#: front may lie in another valley. The share that then seek an end is the third.
_RESTART_CHANCE, _RESTART_LEAST_PER_VARIABLE, _RESTART_END_CHANCE = 0.5, 50, 0.5


@dataclass(slots=True)
class Scalarisation:
    """One objective in place of several. Weights and ceilings apply to the scaled objectives."""

    weights: Array
    scales: Scales
    #: Which objectives have a ceiling, with which a descent reaches a front that is not convex;
    #: and which outputs the user has limited.
    capped: Mask
    limited: Mask
    #: The user's limits and then the ceilings, with the usual distance from each.
    limits: Ranges
    distances: Array

    @classmethod
    def of(cls, weights: Array, ceilings: Array, scales: Scales, context: SearchContext) -> Self:
        """Return the scalarisation with these weights and ceilings. An infinite ceiling is none."""
        ranges, capped = context.limits, ceilings < np.inf
        limited, ceilings = np.isfinite(ranges.low) | np.isfinite(ranges.high), ceilings[capped]
        limits = Ranges(ranges.low[limited], ranges.high[limited], ranges.tolerance[limited])
        limits += Ranges(np.full(len(ceilings), -np.inf), ceilings, np.zeros(len(ceilings)))
        distances = np.append(context.scale[limited], np.ones(len(ceilings)))
        return cls(weights, scales, capped, limited, limits, distances)

    def context(self, context: SearchContext) -> SearchContext:
        """Return the context for the phase, with the ceilings among its limits."""
        return replace(context, limits=self.limits, scale=self.distances)

    def observed(self, seen: Observed) -> Observed:
        scaled, feasible = self.scales.of(seen.limited), seen.scores < INFEASIBLE
        values = np.where(
            seen.values < INFEASIBLE, np.fmin(scaled @ self.weights, FAILED), seen.values
        )
        scores, limited = np.where(feasible, values, seen.scores), seen.limited[:, self.limited]
        if self.capped.any():
            capped = scaled[:, self.capped]
            over = (capped - self.limits.high[-capped.shape[1] :]).clip(0).sum(axis=1)
            scores = np.where(feasible & (over > 0), score_violations(over), scores)
            limited = np.concatenate([limited, capped], axis=1)
        return Observed(seen.points, scores, values, limited)


@dataclass(slots=True)
class Planner:
    """Runs the searches one after another, and leaves room for generations if those gain more."""

    #: The aims of the searches to come. One that does not apply is skipped.
    schedule: list[str] = field(default_factory=list)
    #: The latest search, which the next may carry on, and the evaluation count when it began.
    aim: str = ""
    scalarisation: Scalarisation | None = None
    phase: Phase | None = None
    since: int = 0
    is_searching: bool = False
    #: The count of the front's ends that were sought.
    ends: int = 0
    #: The step of finite differences, or 0 if they are of no use.
    difference: float = 0.0
    #: The recent gains in hypervolume for each evaluation, of searches and of generations, and the
    #: evaluations that each has had since the opening.
    search_rate: float = 0.0
    generation_rate: float = 0.0
    searched: int = 0
    bred: int = 0

    def open(self, objectives: int) -> None:
        self.schedule = ["smoothness", "axes-trial", "middle", *["end"] * objectives, "restart"]

    def begin(self, population: Population, context: SearchContext) -> bool:
        """Begin the next search, and return True, unless a generation is due."""
        if context.dim > MAX_STENCIL_DIM or context.noisy:  # Differences would be noise.
            return False
        self.since, self.schedule = context.spent, self.schedule or self._further_aims(context)
        while self.schedule and not self.is_searching:
            self.aim = self.schedule.pop(0)
            self.phase = self._phase(population, context)
            self.is_searching = self.phase is not None
        return self.is_searching

    def propose(self, context: SearchContext) -> Array:
        assert self.phase
        assert self.scalarisation
        return self.phase.propose(self.scalarisation.context(context))

    def update(self, seen: Observed, context: SearchContext) -> bool:
        """Pass results to the search, note what follows from them, and return whether it ends."""
        phase = self.phase
        assert phase
        assert self.scalarisation
        seen = self.scalarisation.observed(seen)
        has_ended = phase.update(seen, self.scalarisation.context(context))
        if isinstance(phase, Smoothness):
            self.difference = phase.step
        elif isinstance(phase, Descent):  # A front needs many good points, none to the last digit.
            is_slow = len(phase.gains) > 1 and sum(phase.gains[-2:]) < _SEARCH_GAIN
            return has_ended or (is_slow and phase.here.score < INFEASIBLE)
        elif self.aim == "restart" and seen.values[0] < INFEASIBLE:
            self.schedule.insert(0, "restart-descent")
        elif isinstance(phase, BrentSTEP):
            if self.aim == "axes":
                if _has_settled(phase):
                    phase.until = 0  # It ends by combining the axes' best.
            elif has_ended and _adds_up(phase, seen.scores[-1]):
                # Each variable is then changed in turn, to find those that lead along the front.
                self.schedule[:0] = "axes", "spread"
        return has_ended

    def note_search(self, gain: float, context: SearchContext) -> None:
        self.is_searching = False
        if self.bred and self.aim not in ("smoothness", "axes-trial", "restart"):
            count = max(context.spent - self.since, context.dim)
            self.searched += count
            self.search_rate += _SEARCH_RATE_WEIGHT * (gain / count - self.search_rate)

    def note_generation(self, gain: float, count: int) -> None:
        self.bred += count
        self.generation_rate += _GENERATION_RATE_WEIGHT * (gain / count - self.generation_rate)

    def _further_aims(self, context: SearchContext) -> list[str]:
        total = self.searched + self.bred
        leads = self.search_rate > _SEARCH_LEAD * self.generation_rate + _LEAST_SEARCH_RATE
        is_due = leads or self.searched < _LEAST_SEARCHED * total
        if not is_due or self.bred <= _LEAST_BRED * total:
            return []
        luck = context.rng.random()
        if not leads and luck > 1 - _RESTART_CHANCE:
            return ["restart"]
        return ["end" if luck < _END_CHANCE else "gap"]

    def _phase(self, population: Population, context: SearchContext) -> Phase | None:
        """Return the phase that serves the aim, and set the scalarisation for it."""
        aim, last = self.aim, self.phase
        if aim == "axes" and isinstance(last, BrentSTEP):
            last.stage, last.until = "sweep", _AXES_SHARE.until(context)
            last.pending = context.sample(1)[0]
            return last
        if aim == "restart-descent" and isinstance(last, Sample) and last.best:
            assert self.scalarisation
            members = self.scalarisation.observed(population.members())
            incumbent = min(members.scores.min(), LARGE)
            return self._descent(last.best, incumbent, self.scalarisation.context(context))
        self.scalarisation, index = self._scalarisation(population, context)
        members = self.scalarisation.observed(population.members())
        start = members.point(members.scores.argmin() if index is None else index)
        context = self.scalarisation.context(context)
        if aim == "smoothness":
            return Smoothness(start.x)
        if aim == "axes-trial":
            return _trial_of_axes(start, context)
        if aim == "spread":
            return Sample(each_changed(start.x, context))
        if aim == "restart":
            has_budget = context.remaining >= _RESTART_LEAST_PER_VARIABLE * context.dim
            return Sample(context.sample(1)) if self.difference and has_budget else None
        return self._descent(start, LARGE, context)

    def _descent(self, start: Point, incumbent: float, context: SearchContext) -> Descent | None:
        if not self.difference or context.remaining <= context.dim + 1:
            return None
        until = _SHARES[self.aim].until(context)
        return Descent.start(start, self.difference, until, incumbent, _LINE_BATCH, context)

    def _scalarisation(
        self, population: Population, context: SearchContext
    ) -> tuple[Scalarisation, int | None]:
        """Return what to minimise, and the member to start from, unless that is the best."""
        aim, count, index = self.aim, len(population.scales.signs), None
        if aim == "restart":
            is_end = not self.bred or context.rng.random() < _RESTART_END_CHANCE
            aim = "end" if is_end else "gap"
        weights, ceilings = np.ones(count), np.full(count, np.inf)
        if aim == "end":
            weights[np.arange(count) != self.ends % count] = _OTHERS_WEIGHT
            self.ends += 1
        elif aim == "gap" and population.on_front:
            # One objective is minimised, with the others held between two neighbours' values.
            (index,), (mate,), _ = population.choose(1, context.rng)
            others = np.arange(count) != context.rng.integers(count)
            between = population.scales.of(population.limited[[index, mate]]).mean(axis=0)
            weights[others], ceilings[others] = _OTHERS_WEIGHT, between[others]
        return Scalarisation.of(weights, ceilings, population.scales, context), index


def _trial_of_axes(start: Point, context: SearchContext) -> BrentSTEP | None:
    """Return a few sweeps of Brent-STEP, without its own test, which few scalarisations pass."""
    if context.is_constrained or context.remaining < _AXES_LEAST_PER_VARIABLE * context.dim:
        return None
    until = context.spent + (_AXES_TRIAL_ROUNDS + 1) * context.dim
    axes = BrentSTEP.start(start.x, start.score, until, context)
    axes.stage, axes.pending = "sweep", np.zeros(context.dim)
    return axes


def _adds_up(axes: BrentSTEP, score: float) -> bool:
    """Return whether the axes' best together gain more than any alone."""
    return axes.stage == "combine" and bool(score - axes.value < axes.changes.min())


def _has_settled(axes: BrentSTEP) -> bool:
    turns = np.diff(np.diff(axes.changes) > 0).sum(axis=1)
    return bool(axes.idle > 1 and (turns > 1).mean() < _AXES_RUGGED)
