"""The default method: how it starts, and how it works through the schedule."""

import math
from dataclasses import dataclass

import numpy as np

from gravitate._auto.interface import AdaptiveMethod, SearchContext, Strategy
from gravitate._auto.local.axes import BrentSTEP
from gravitate._auto.local.descent import Descent
from gravitate._auto.models import global_search
from gravitate._auto.models.model_search import ModelSearch
from gravitate._auto.observed import Observed, Point, Source
from gravitate._auto.phase import (
    ProblemTraits,
    Sampling,
    best_changes_together,
    is_stuck,
    random_points,
)
from gravitate._auto.populations.cmaes import CMAES, NoisyCMAES
from gravitate._auto.schedule import (
    CYCLE,
    MIN_SAMPLE,
    REFINEMENT,
    STEPS,
    Phase,
    global_cma_es,
    opening,
)
from gravitate._auto.tuning import FIT_STEP_SHARES, MAX_STENCIL_DIM, ROUNDING
from gravitate._base.method import Search
from gravitate._base.stored import stored
from gravitate._base.types import Array

#: The first sample only has to pick a fair start: 2 D points, up to the second count,
_SAMPLE_PER_VARIABLE, _MAX_FIRST_SAMPLE = 2, 200
#: and at most one in this many of the budget.
_BUDGETS_PER_SAMPLE = 3
#: Under noise it is this share of the budget: its leaders' mean is a start that noise hardly moves.
_NOISE_SAMPLE_SHARE = 0.017
#: After this share of a budget, CMA-ES has drawn in too far to make use of a longer one.
_NEARLY_DONE = 0.8
#: Fits are equally good if their residuals' norms agree to the differences' step, within these.
_FIT_TIE = (1e-7, 1e-4)
#: A fit's last differences are this much wider, to stand clear of rounding.
_LAST_DIFFERENCE = 3


@stored("auto", 3)
@dataclass(slots=True)
class AutoStrategy(Strategy):
    """Proposes the points of `auto`, and passes their values to its phases.

    Batches come from the present phase. Single points come from the models while those run. After
    that they come from a CMA-ES, which learns from values in the order of their arrival: the phase
    itself if it is one, or one in the background.
    """

    traits: ProblemTraits
    #: None if the next is yet to begin.
    phase: Phase | None
    #: The latest batch.
    points: Array
    #: The steps to come, the one that the phase serves, and the best score when that began.
    schedule: list[str]
    step: str = "sample"
    score_before: float = math.inf
    #: While a batch is out, how many of its points are the phase's. The rest fill it up.
    wanted: int = 0
    #: The search that has the workers which the present phase leaves free.
    background: CMAES | None = None

    def ask(self, context: SearchContext) -> Array:
        traits = self.traits
        context.limits_are_slack = not traits.has_broken_limit
        phase = self.phase or self._next_phase(context)
        if self.step == "sample" and isinstance(phase, Sampling):
            more = context.sample(-len(phase.points) % context.batch)
            phase.points = np.concatenate([phase.points, more])
        while not (context.workers and (isinstance(phase, CMAES) or self._models(context))):
            if len(points := phase.propose(context)):
                self.points, self.wanted = points, len(points)
                if context.batch > 1:
                    self.points = _filled(points, traits.best.x, context)
                return self.points
            phase = self._next_phase(context)
        return np.empty((0, context.dim))

    def ask_singly(self, count: int, context: SearchContext) -> Array:
        if is_stuck(context):
            return random_points(count, context)
        if search := self._models(context) or self._leading_search():
            return search.propose_singly(count, context)
        if self.step == "sample":
            return random_points(count, context)
        self.background = self.background or global_cma_es(self.traits, context)
        return self.background.propose_singly(count, context)

    def tell(self, seen: Observed, context: SearchContext) -> bool:
        traits = self.traits
        were_slack, has_gained = not traits.has_broken_limit, traits.note(seen)
        context.limits_are_slack = not traits.has_broken_limit
        if were_slack and traits.has_broken_limit and context.constraints is None:
            self._heed_limits()
        for search in (phase := self.phase), self.background:
            if search and hasattr(search, "until"):  # A budget that comes from max_time can shrink.
                search.until = min(search.until, context.budget)
        if seen.source is Source.BATCH:
            if self.wanted < len(seen.scores):
                seen = seen.first(self.wanted)
            self.wanted = 0
            has_arrived = traits.agreement.watch(seen, traits.best, context)
            if phase and (phase.update(seen, context) or has_arrived):
                self._next_phase(context)
            return True
        if isinstance(phase, ModelSearch):
            phase.update(seen, context)
        if seen.source is Source.SINGLE:
            return self._take_singles(seen, context) or isinstance(phase, ModelSearch)
        if has_gained:
            traits.best_is_external = True
            self._polish_soon()
        if self.step == "sample" and isinstance(phase, Sampling) and not self.wanted:
            # Known points take the place of the first sample's.
            size = max(len(phase.points) - len(seen.points), len(context.x0))
            phase.points = phase.points[:size]
        return False

    def take_over(self, seen: Observed, context: SearchContext) -> None:
        """Go through the opening again, with those trials in place of a first sample."""
        self.traits.note(seen)
        # Later trials crowd round a minimum, where smoothness cannot be tested.
        self.traits.find_centre(seen if context.noisy else seen.first(len(self.points)))
        self.phase = Sampling(best_changes_together(seen.points, seen.scores)[None])
        self.step = "unseen"

    def extend(self, planned: int, context: SearchContext) -> None:
        """Let a phase that was to run to the end go on, and give the local ones another turn.

        A CMA-ES that has converged for the old budget makes way for one that suits a far larger.
        """
        traits = self.traits
        is_new_start = _NEARLY_DONE * planned < context.spent < context.remaining
        for phase in (self.phase, self.background):
            if is_new_start and type(phase) is CMAES:
                phase.until, traits.centre = 0, traits.best.x
            elif phase and hasattr(phase, "until") and phase.until >= planned:
                phase.until = context.budget
        traits.restarts_until = 0
        kept = [step for step in self.schedule if not (is_new_start and step in CYCLE)]
        again = "descent", "brent-step", "restart"
        self.schedule = kept + [step for step in again if step not in kept]

    def convergence(self, context: SearchContext) -> str | None:
        return self.traits.agreement.evidence(self.traits.best, context)

    def held_ids(self) -> list[int]:
        if isinstance(self.phase, ModelSearch):
            return self.phase.held
        searches = self.phase, self.background
        return [i for each in searches if isinstance(each, CMAES) for i in each.singles.arrived]

    def estimate(self, context: SearchContext) -> Array | None:
        if self._trusts_model(context):
            return global_search.best_point(context)
        return self.phase.estimate(context) if isinstance(self.phase, NoisyCMAES) else None

    def noise_at(self, x: Array, context: SearchContext) -> float | None:
        return global_search.noise_at(x, context) if self._trusts_model(context) else None

    @property
    def needs_residuals(self) -> bool:
        return isinstance(self.phase, Descent) and self.phase.is_gauss_newton

    def is_clearly_better(self, cost: float, incumbent: float) -> bool:
        share = np.clip(self.traits.difference, *_FIT_TIE)
        rounding = ROUNDING * self.traits.size_of_model
        return bool(math.sqrt(2 * cost) < math.sqrt(2 * incumbent) * (1 - share) - rounding)

    def end_fit(self, context: SearchContext) -> Array:
        traits = self.traits
        if isinstance(self.phase, Descent):  # It holds a Jacobian. A longer run takes another.
            self.phase.report_scales(traits)
            self.phase = None
            self.schedule.insert(0, "descent")
        # A share at its floor is only a share of a range that is far too wide.
        shares = np.broadcast_to(traits.shares, context.dim)
        is_measured = (shares > FIT_STEP_SHARES[0]) & bool(traits.size_of_model)
        return np.where(is_measured, _LAST_DIFFERENCE * traits.difference * shares, np.nan)

    def _next_phase(self, context: SearchContext) -> Phase:
        """Learn from the phase that has ended, and begin the next step that applies."""
        traits, step = self.traits, STEPS[self.step]
        following: tuple[str, ...] = ()
        if not self.phase:
            traits.here = traits.best
        else:
            outcome = self.phase.report(traits)
            traits.here = (outcome.here or traits.best).to_keep()
            if step.learn:
                step.learn(traits, outcome, context)
            following = step.then
            if traits.best.score < self.score_before:
                following += step.after_a_gain
        self.schedule[:0] = following or (["unseen"] if is_stuck(context) else [])
        self.phase, self.score_before = None, traits.best.score
        while self.phase is None:
            self.step, *self.schedule = self.schedule or CYCLE
            if not STEPS[self.step].carries_on:
                traits.agreement.close(traits.best, context)
            if self.step == "cma-es" and self.background:
                self.phase, self.background = self.background, None
            else:
                self.phase = STEPS[self.step].begin(traits, context)
        return self.phase

    def _polish_soon(self) -> None:
        """Refine the best point next, if it came from outside the present phase."""
        if self.step != "sample" and self.traits.best.score < self.score_before:
            self.schedule[:0] = [step for step in REFINEMENT if step not in self.schedule[:2]]

    def _heed_limits(self) -> None:
        """Begin the local phases again, as those so far took no notice of the limits."""
        if "smoothness" in self.schedule or self.traits.noise.any():
            return
        if isinstance(self.phase, Descent | BrentSTEP):
            self.phase = None
        steps = ["smoothness", "descent", "hop", "restart"]
        self.schedule = steps + [step for step in self.schedule if step not in steps]
        self.traits.restarts_until = 0

    def _take_singles(self, seen: Observed, context: SearchContext) -> bool:
        """Pass single points to each CMA-ES, and return whether a generation is complete."""
        is_complete = False
        for search in filter(None, (self._leading_search(), self.background)):
            if (generation := search.gather(seen, context)) is None:
                continue
            is_complete = True
            if not search.update(generation, context):
                continue
            if search is self.background:
                self.background = None
                self._polish_soon()
            else:
                self._next_phase(context)
        return is_complete

    def _models(self, context: SearchContext) -> ModelSearch | None:
        """Return the models, if they are to give the next single points.

        They need not wait for all of the first sample, of which one point may be late or lost.
        """
        phase = self.phase
        if self.step == "sample" and self.wanted:
            phase = ModelSearch()
        return phase if isinstance(phase, ModelSearch) and phase.applies(context) else None

    def _trusts_model(self, context: SearchContext) -> bool:
        """Return whether a model of the noisy trials knows the answer better than CMA-ES does."""
        if self.step in ("sample", "models", "noise-test"):
            return True
        return global_search.can_cover_the_run(context) and bool(self.traits.noise.any())

    def _leading_search(self) -> CMAES | None:
        """Return the present phase, if it is a CMA-ES with no batch out."""
        return self.phase if isinstance(self.phase, CMAES) and not self.wanted else None


def _filled(points: Array, best: Array, context: SearchContext) -> Array:
    """Add points at all distances from the best, for workers that would be idle."""
    for _ in range(3):  # In a discrete space some of those are repeats too.
        count = len(points) if context.coverage is None else context.coverage.count_new(points)
        if not (lacking := -count % context.batch):
            break
        rng = context.rng
        reach, far = 10 ** rng.uniform(-4, 0, (lacking, 1)), context.sample(lacking)
        redrawn = (context.grid > 0) & (rng.random(far.shape) < np.fmax(reach, 1 / context.dim))
        near = np.where(context.unordered, best, best + reach * (far - best))
        points = np.concatenate([points, np.where(redrawn, far, near)])
    return points


@dataclass(frozen=True, kw_only=True)
class Auto(AdaptiveMethod[AutoStrategy]):
    """The default: a hybrid that picks its phases from the dimension, budget and progress.

    It needs no tuning, and depends neither on units nor on where the optimum lies.

    Parameters
    ----------
    min_batch : int, optional
        Every batch is a multiple of this, whatever the count of workers. By default each batch
        fills the workers.

    Examples
    --------
    >>> import gravitate
    >>> len(gravitate.Optimizer([(0, 1)] * 3, Auto(min_batch=16)).ask())
    16
    """

    def memory(self, dim: int) -> float:
        return 80.0 * dim * (min(2 * dim, MAX_STENCIL_DIM) + (self.min_batch or 1))

    def start(self, search: Search) -> AutoStrategy:
        context = search if isinstance(search, SearchContext) else SearchContext.plain(search)
        left = context.horizon - context.spent
        most = min(_MAX_FIRST_SAMPLE, left // _BUDGETS_PER_SAMPLE)
        size = min(_SAMPLE_PER_VARIABLE * search.dim, most)
        size = max(size, MIN_SAMPLE, len(search.x0))
        if context.noisy and not context.is_timed:  # Else the budget may be a guess.
            size = max(size, int(_NOISE_SAMPLE_SHARE * left))
        if context.has_gradient or (context.has_residuals and len(search.x0)):
            size = max(len(search.x0), 1)  # Descents are cheap, and a guess picks the first valley.
        points = search.first_points(size)
        nowhere = Point(points[0], math.inf, math.inf, np.empty(0))
        first_id = context.trials.next_id if context.trials else 0
        traits = ProblemTraits(nowhere, nowhere, first_id)
        return AutoStrategy(traits, Sampling(points), points, opening(context))

    # The run asks and tells the strategy itself. These two serve a method that wraps this one.

    def propose(self, state: AutoStrategy, search: Search) -> Array:
        return state.ask(self._plain_context(search))

    def update(self, state: AutoStrategy, values: Array, search: Search) -> None:
        seen = Observed(state.points, values, values, np.empty((len(values), 0)))
        if state.step == "sample":
            state.traits.find_centre(seen)
        state.tell(seen, self._plain_context(search))

    def _plain_context(self, search: Search) -> SearchContext:
        context = SearchContext.plain(search)
        context.batch = self.min_batch or context.batch
        return context
