"""Scalarised searches: phases of `auto` on a weighted sum of the objectives, and when each is due.

They bring the population to the front's middle and ends, and it then fills in the rest.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from gravitate._auto.fronts.population import Population, Scales
from gravitate._auto.interface import SearchContext
from gravitate._auto.local.axes import BrentSTEP
from gravitate._auto.local.descent import Descent
from gravitate._auto.local.differences import Smoothness
from gravitate._auto.observed import Observed, Point
from gravitate._auto.phase import Sampling, each_changed
from gravitate._auto.tuning import MAX_STENCIL_DIM, Share
from gravitate._base.types import Array, Mask
from gravitate._numerics.differences import FINE
from gravitate._numerics.ranges import Ranges
from gravitate._numerics.scores import FAILED, INFEASIBLE, LARGE

Phase = Sampling | Smoothness | Descent | BrentSTEP

#: The budget of a descent, by its aim. The first has the longest way to go.
_SHARES = {"middle": Share(0.3, 40), "end": Share(0.15, 30), "restart-descent": Share(0.1, 20)}
#: The axes get this many rounds to show that their gains add up, given this budget a variable.
_AXES_TRIAL_ROUNDS, _AXES_LEAST_PER_VARIABLE = 4, 20
#: If they do, nothing finds the front sooner.
_AXES_SHARE = Share(0.7, 120)
#: While this share of the axes show several dips, the sweep goes on without gains.
_AXES_RUGGED = 0.3
#: The weight of the other objectives beside the one whose end is sought, which breaks its ties.
_OTHERS_WEIGHT = 1e-3
#: A descent ends once two moves together gain less than this, with the front spanning 0 to 1.
_SEARCH_GAIN = 1e-4
#: The steps that a line search tries at once: a batch costs more time than a point.
_LINE_BATCH = 3
#: Restarts get this many evaluations for each of the population's, given this budget a variable:
#: a part of the front may lie in another valley.
_RESTARTS_SHARE, _RESTART_LEAST_PER_VARIABLE = 0.05, 50


@dataclass(slots=True)
class Planner:
    """Runs the searches one after another, and then leaves most of the budget to generations."""

    #: The latest search minimises the objectives in these scales, with these weights.
    scales: Scales
    weights: Array
    #: The aims of the searches to come. One that does not apply is skipped.
    schedule: list[str] = field(default_factory=list)
    #: The latest search, which the next may carry on.
    aim: str = ""
    phase: Phase | None = None
    is_searching: bool = False
    #: The count of the front's ends that were sought, and the evaluations that restarts are owed.
    ends: int = 0
    owed: float = 0.0
    #: The step of finite differences, or 0 if they are of no use.
    difference: float = FINE

    def open(self) -> None:
        self.schedule = ["smoothness", "axes-trial", "middle"] + ["end"] * len(self.weights)

    def note_generation(self, count: int) -> None:
        self.owed += _RESTARTS_SHARE * count

    def begin(self, population: Population, context: SearchContext) -> bool:
        """Begin the next search, and return True, unless a generation is due."""
        if context.dim > MAX_STENCIL_DIM or context.noisy:  # Differences would be noise.
            return False
        has_budget = context.remaining >= _RESTART_LEAST_PER_VARIABLE * context.dim
        if not self.schedule and self.owed > 0 and self.difference and has_budget:
            self.schedule = ["restart"]
        while self.schedule and not self.is_searching:
            self.aim = self.schedule.pop(0)
            self.phase = self._phase(population, context)
            self.is_searching = self.phase is not None
        return self.is_searching

    def propose(self, context: SearchContext) -> Array:
        assert self.phase
        points = self.phase.propose(_for_one_objective(context))
        self.is_searching = len(points) > 0
        if self.aim.startswith("restart"):
            self.owed -= len(points)
        return points

    def update(self, seen: Observed, context: SearchContext) -> None:
        """Pass results to the search, and note what follows from them."""
        phase, seen = self.phase, self._scalarised(seen, context)
        assert phase
        has_ended = phase.update(seen, _for_one_objective(context))
        if isinstance(phase, Smoothness):
            self.difference = phase.step
        elif isinstance(phase, Descent):  # A front needs many good points, none to the last digit.
            is_slow = len(phase.gains) > 1 and sum(phase.gains[-2:]) < _SEARCH_GAIN
            has_ended = has_ended or (is_slow and phase.here.score < INFEASIBLE)
        elif self.aim == "restart" and seen.values[0] < INFEASIBLE:
            self.schedule.insert(0, "restart-descent")
        elif isinstance(phase, BrentSTEP):
            if self.aim == "axes":
                if _has_settled(phase):
                    phase.until = 0  # It ends by combining the axes' best.
            elif has_ended and _adds_up(phase, seen.scores[-1]):
                # Each variable is then changed in turn, to find those that lead along the front.
                self.schedule[:0] = "axes", "spread"
        self.is_searching = not has_ended

    def _phase(self, population: Population, context: SearchContext) -> Phase | None:
        """Return the phase that serves the aim, and set the weights for it."""
        aim, last = self.aim, self.phase
        if aim == "axes" and isinstance(last, BrentSTEP):
            last.stage, last.until = "sweep", _AXES_SHARE.until(context)
            last.pending = context.sample(1)[0]
            return last
        if aim != "restart-descent":
            self.scales, self.weights = population.scales, np.ones(len(self.weights))
        if aim in ("end", "restart"):
            self.weights *= _OTHERS_WEIGHT
            self.weights[self.ends % len(self.weights)] = 1
            self.ends += 1
        members = self._scalarised(population.members(), context)
        start, incumbent = members.point(members.scores.argmin()), LARGE
        context = _for_one_objective(context)
        if aim == "smoothness":
            return Smoothness(start.x)
        if aim == "axes-trial":
            return _trial_of_axes(start, context)
        if aim == "spread":
            return Sampling(each_changed(start.x, context))
        if aim == "restart":
            return Sampling(context.sample(1))
        if not self.difference or context.remaining <= context.dim + 1:
            return None
        if aim == "restart-descent" and isinstance(last, Sampling) and last.best:
            start, incumbent = last.best, min(start.score, LARGE)
        until = _SHARES[aim].until(context)
        return Descent.start(start, self.difference, until, incumbent, context)

    def _scalarised(self, seen: Observed, context: SearchContext) -> Observed:
        sums = np.fmin(self.scales.of(seen.limited) @ self.weights, FAILED)
        values = np.where(seen.values < INFEASIBLE, sums, seen.values)
        scores = np.where(seen.scores < INFEASIBLE, values, seen.scores)
        return Observed(seen.points, scores, values, seen.limited[:, _are_limited(context)])


def _are_limited(context: SearchContext) -> Mask:
    """Return which outputs have a limit. The objectives are among the outputs, even without one."""
    return np.isfinite(context.limits.low) | np.isfinite(context.limits.high)


def _for_one_objective(context: SearchContext) -> SearchContext:
    limits, kept = context.limits, _are_limited(context)
    limits = Ranges(limits.low[kept], limits.high[kept], limits.tolerance[kept])
    return replace(
        context, limits=limits, scale=context.scale[kept], batch=max(context.batch, _LINE_BATCH)
    )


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
