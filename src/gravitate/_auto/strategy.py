"""The state of a running `auto`: what it proposes, and what it does with finished trials."""

import math
from dataclasses import dataclass

import numpy as np

from gravitate._auto import tuning
from gravitate._auto.interface import SearchContext, Strategy
from gravitate._auto.local.descent import Descent
from gravitate._auto.models import estimates
from gravitate._auto.models.model_search import ModelSearch
from gravitate._auto.observed import Observed, Source
from gravitate._auto.populations.cmaes import CMAES
from gravitate._auto.sample import Sample, best_changes_together, random_points
from gravitate._auto.schedule import AFTER_AN_EXTENSION, CYCLE, OPENING, Step
from gravitate._auto.sequencer import Sequencer
from gravitate._auto.shared import round_up
from gravitate._base.stored import stored
from gravitate._base.types import Array


@stored("auto", 2)
@dataclass(slots=True)
class AutoStrategy(Strategy):
    """Proposes the points of `auto`, and passes their values to its phases.

    Batches come from the present phase. Single points come from the models while those run. After
    that they come from a CMA-ES, which learns from values in the order of their arrival: the phase
    itself if it is one, or one in the background.
    """

    sequencer: Sequencer
    #: The latest batch, and while it is out, how many of its points are the phase's. The rest
    #: fill it up.
    points: Array
    wanted: int = 0

    def ask(self, context: SearchContext) -> Array:
        sequencer, traits = self.sequencer, self.sequencer.traits
        context.limits_are_slack = not traits.has_broken_limit
        phase = sequencer.phase or sequencer.next_phase(context)
        while not (context.workers and (isinstance(phase, CMAES) or self._models(context))):
            if len(points := phase.propose(context)):
                self.points, self.wanted = points, len(points)
                if traits.batch > 1:
                    self.points = _filled(points, traits.batch, traits.best.x, context)
                return self.points
            phase = sequencer.next_phase(context)
        return np.empty((0, context.dim))

    def ask_singly(self, count: int, context: SearchContext) -> Array:
        is_stuck = context.repeats_in_a_row >= tuning.MAX_REPEATS_IN_A_ROW
        if not is_stuck and (models := self._models(context)):
            return models.propose_singly(count, context)
        if self.sequencer.step is Step.SAMPLE or is_stuck:
            return random_points(count, context)
        search = self._leading_search() or self.sequencer.background_search(context)
        return search.propose_singly(count, context)

    def tell(self, seen: Observed, context: SearchContext) -> bool:
        traits = self.sequencer.traits
        were_slack, has_gained = not traits.has_broken_limit, traits.note(seen)
        context.limits_are_slack = not traits.has_broken_limit
        if were_slack and traits.has_broken_limit and context.constraints is None:
            self.sequencer.heed_limits()
        phase = self.sequencer.phase
        if isinstance(phase, ModelSearch) and seen.source is not Source.BATCH:
            phase.update(seen, context)
        if seen.source is Source.SINGLE:
            return self._take_singles(seen, context) or isinstance(phase, ModelSearch)
        if seen.source is Source.KNOWN:
            self._take_known(seen, has_gained, context)
            return False
        self._take_batch(seen, context)
        return True

    def take_over(self, seen: Observed, context: SearchContext) -> None:
        """Go through the opening again, with those trials in place of a first sample."""
        sequencer = self.sequencer
        sequencer.traits.note(seen)
        # Later trials crowd round a minimum, where smoothness cannot be tested.
        sequencer.find_centre(seen if context.noisy else seen.first(len(self.points)))
        sequencer.phase = Sample(best_changes_together(seen.points, seen.scores)[None])
        sequencer.step, sequencer.schedule = Step.UNSEEN, [*OPENING]

    def extend(self, planned: int, context: SearchContext) -> None:
        """Let a phase that was to run to the end go on, and give the local ones another turn.

        A CMA-ES that has converged for the old budget makes way for one that suits a far larger.
        """
        sequencer, traits = self.sequencer, self.sequencer.traits
        was_nearly_done = context.spent > tuning.NEARLY_DONE * planned
        is_new_start = was_nearly_done and context.remaining > context.spent
        for phase in (sequencer.phase, sequencer.background):
            if is_new_start and isinstance(phase, CMAES) and phase.averaging is None:
                phase.until, traits.centre = 0, traits.best.x
            elif phase is not None and hasattr(phase, "until") and phase.until >= planned:
                phase.until = context.budget
        traits.restarts_until = 0
        kept = [step for step in sequencer.schedule if not (is_new_start and step in CYCLE)]
        sequencer.schedule = kept + [step for step in AFTER_AN_EXTENSION if step not in kept]

    def held_ids(self) -> list[int]:
        if isinstance(phase := self.sequencer.phase, ModelSearch):
            return phase.held
        searches = phase, self.sequencer.background
        return [i for each in searches if isinstance(each, CMAES) for i in each.singles.arrived]

    def estimate(self, context: SearchContext) -> Array | None:
        if self._trusts_model(context):
            return estimates.best_point(context)
        phase = self.sequencer.phase
        return phase.estimate(context) if isinstance(phase, CMAES) else None

    def noise_at(self, x: Array, context: SearchContext) -> float | None:
        return estimates.noise_at(x, context) if self._trusts_model(context) else None

    @property
    def needs_residuals(self) -> bool:
        return isinstance(phase := self.sequencer.phase, Descent) and phase.is_gauss_newton

    def is_clearly_better(self, cost: float, incumbent: float) -> bool:
        traits = self.sequencer.traits
        share = np.clip(traits.difference, *tuning.FIT_TIE)
        rounding = tuning.ROUNDING * traits.size_of_model
        return bool(math.sqrt(2 * cost) < math.sqrt(2 * incumbent) * (1 - share) - rounding)

    def end_fit(self, context: SearchContext) -> Array:
        sequencer, traits = self.sequencer, self.sequencer.traits
        if isinstance(sequencer.phase, Descent):  # It holds a Jacobian. A longer run takes another.
            sequencer.phase.report_scales(traits)
            sequencer.phase = None
            sequencer.schedule.insert(0, Step.POLISH)
        # A share at its floor is only a share of a range that is far too wide.
        shares = np.broadcast_to(traits.shares, context.dim)
        is_measured = (shares > tuning.FIT_STEP_SHARES[0]) & bool(traits.size_of_model)
        return np.where(is_measured, tuning.LAST_DIFFERENCE * traits.difference * shares, np.nan)

    def _take_batch(self, seen: Observed, context: SearchContext) -> None:
        sequencer, phase = self.sequencer, self.sequencer.phase
        wanted, self.wanted = self.wanted, 0
        if phase is None:
            return
        if sequencer.step is Step.SAMPLE and context.trials is None:
            sequencer.find_centre(seen)
        if hasattr(phase, "until"):  # A budget that comes from max_time can shrink.
            phase.until = min(phase.until, context.budget)
        if phase.update(seen if wanted == len(seen.scores) else seen.first(wanted), context):
            sequencer.next_phase(context)

    def _take_singles(self, seen: Observed, context: SearchContext) -> bool:
        """Pass single points to each CMA-ES, and return whether a generation is complete."""
        sequencer, is_complete = self.sequencer, False
        for search in filter(None, (self._leading_search(), sequencer.background)):
            if (generation := search.gather(seen, context)) is None:
                continue
            is_complete, search.until = True, min(search.until, context.budget)
            if not search.update(generation, context):
                continue
            if search is sequencer.background:
                sequencer.background = None
                sequencer.polish_soon()
            else:
                sequencer.next_phase(context)
        return is_complete

    def _take_known(self, seen: Observed, has_gained: bool, context: SearchContext) -> None:
        """Take in known points: refine one that is the best, and shrink the first sample."""
        sequencer, traits, phase = self.sequencer, self.sequencer.traits, self.sequencer.phase
        if has_gained:
            traits.best_is_external = True
            sequencer.polish_soon()
        if sequencer.step is Step.SAMPLE and isinstance(phase, Sample) and not self.wanted:
            size = max(len(phase.points) - len(seen.points), len(context.x0))
            phase.points = phase.points[: round_up(size, traits.batch)]

    def _models(self, context: SearchContext) -> ModelSearch | None:
        """Return the models, if they are to give the next single points.

        They need not wait for all of the first sample, of which one point may be late or lost.
        """
        sequencer, phase = self.sequencer, self.sequencer.phase
        if sequencer.step is Step.SAMPLE and self.wanted:
            phase = ModelSearch.start(sequencer.traits, context)
            phase.local_search = None
        return phase if isinstance(phase, ModelSearch) and phase.applies(context) else None

    def _trusts_model(self, context: SearchContext) -> bool:
        """Return whether a model of the noisy trials knows the answer better than CMA-ES does."""
        sequencer = self.sequencer
        is_early = sequencer.step in (Step.SAMPLE, Step.NOISE_TEST)
        if is_early or isinstance(sequencer.phase, ModelSearch):
            return True
        return estimates.can_cover_the_run(context) and bool(sequencer.traits.noise.any())

    def _leading_search(self) -> CMAES | None:
        """Return the present phase, if it is a CMA-ES with no batch out."""
        phase = self.sequencer.phase
        return phase if isinstance(phase, CMAES) and not self.wanted else None


def _filled(points: Array, multiple: int, best: Array, context: SearchContext) -> Array:
    """Add points at all distances from the best, for workers that would be idle."""
    for _ in range(3):  # In a discrete space some of those are repeats too.
        count = len(points) if context.coverage is None else context.coverage.count_new(points)
        if not (lacking := -count % multiple):
            break
        rng = context.rng
        reach, far = 10 ** rng.uniform(-4, 0, (lacking, 1)), context.sample(lacking)
        redrawn = (context.grid > 0) & (rng.random(far.shape) < np.fmax(reach, 1 / context.dim))
        near = np.where(context.unordered, best, best + reach * (far - best))
        points = np.concatenate([points, np.where(redrawn, far, near)])
    return points
