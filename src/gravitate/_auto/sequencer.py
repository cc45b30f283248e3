"""Works through the schedule: learns from a phase that ends, and begins the next that applies."""

import math
from dataclasses import dataclass, field

from gravitate._auto import tuning
from gravitate._auto.interface import SearchContext
from gravitate._auto.local.brent_step import BrentSTEP
from gravitate._auto.local.descent import Descent
from gravitate._auto.models import estimates
from gravitate._auto.observed import Observed
from gravitate._auto.phase_conditions import BEGIN, Phase, global_cma_es
from gravitate._auto.populations.cmaes import CMAES
from gravitate._auto.schedule import AFTER_A_GAIN, CYCLE, HOP, OPENING, RESTART, Step
from gravitate._auto.traits import Outcome, ProblemTraits
from gravitate._numerics.scores import FAILED, INFEASIBLE


@dataclass(slots=True)
class Sequencer:
    #: None if the next is yet to begin.
    phase: Phase | None
    traits: ProblemTraits
    #: The step that the phase serves, those to come, and the best score when it began.
    step: Step = Step.SAMPLE
    schedule: list[Step] = field(default_factory=list)
    score_before: float = math.inf
    #: The search that has the workers which the present phase leaves free.
    background: CMAES | None = None
    #: The first trial since it started. Earlier ones crowd round the best of an earlier window.
    first_id: int = 0

    def next_phase(self, context: SearchContext) -> Phase:
        """End the present phase, and return the next."""
        outcome = self.phase.report(self.traits) if self.phase else Outcome()
        self._learn(outcome, context)
        self.schedule[:0] = self._consequences(outcome, context)
        self.phase = None
        while self.phase is None:
            self.schedule = self.schedule or list(CYCLE)
            self.step = self.schedule.pop(0)
            if self.step is Step.CMA_ES and self.background:
                self.phase, self.background = self.background, None
            else:
                self.phase = BEGIN[self.step](self.traits, context)
        self.score_before = self.traits.best.score
        return self.phase

    def background_search(self, context: SearchContext) -> CMAES:
        self.background = self.background or global_cma_es(self.traits, context)
        return self.background

    def polish_soon(self) -> None:
        """Refine the best point next, if it came from outside the present phase."""
        if self.step is not Step.SAMPLE and self.traits.best.score < self.score_before:
            steps = Step.POLISH, Step.COORDINATE_SEARCH
            self.schedule[:0] = [step for step in steps if step not in self.schedule[:2]]

    def heed_limits(self) -> None:
        """Begin the local phases again, as those so far took no notice of the limits."""
        are_to_come = self.step is Step.SAMPLE or Step.SMOOTHNESS in self.schedule
        if are_to_come or self.traits.noise.any():
            return
        if isinstance(self.phase, Descent | BrentSTEP):
            self.phase = None
        steps = [Step.SMOOTHNESS, Step.DESCENT, Step.HOP, Step.RESTART]
        self.schedule = steps + [step for step in self.schedule if step not in steps]
        self.traits.restarts_until = 0

    def find_centre(self, seen: Observed) -> None:
        """Set the centre to the mean of the best first points, which averages out ruggedness."""
        if len(seen.scores) and seen.scores.min() < FAILED:
            count = min(max(len(seen.scores) // tuning.POINTS_PER_LEADER, 2), tuning.MAX_LEADERS)
            leaders = seen.scores.argsort(kind="stable")[:count]
            self.traits.centre = seen.points[leaders[seen.scores[leaders] < FAILED]].mean(axis=0)

    def _learn(self, outcome: Outcome, context: SearchContext) -> None:
        traits, step = self.traits, self.step
        here = traits.best if step is Step.SAMPLE else outcome.here or traits.best
        traits.here = here.to_keep()
        if step is Step.SAMPLE and context.trials is not None:
            self.find_centre(context.trials.finished(since=self.first_id))
        elif step is Step.MODELS and context.noisy:
            traits.centre = estimates.best_point(context)
        elif step is Step.RESTART and outcome.here:
            traits.failed_restarts = 0 if here.value < INFEASIBLE else traits.failed_restarts + 1
        elif step in (Step.MODELS, Step.DESCENT) and outcome.travel is not None:
            traits.travel = max(traits.travel, outcome.travel)
        elif step is Step.RESTART_DESCENT and outcome.travel is not None:
            traits.travel = (traits.travel + outcome.travel) / 2

    def _consequences(self, outcome: Outcome, context: SearchContext) -> tuple[Step, ...]:
        """Return the steps that the phase which has ended calls for."""
        traits = self.traits
        steps = {Step.RESTART: RESTART, Step.HOP: HOP}.get(self.step, ()) if self.phase else ()
        if self.step is Step.SAMPLE:
            steps = OPENING if traits.best.score < FAILED else (Step.SAMPLE,)
        elif traits.best.score < self.score_before:
            has_obstacles = traits.has_failures or context.is_constrained or context.grid.any()
            if outcome.has_stalled and not (has_obstacles or context.has_residuals):
                steps += (Step.FINISH,)
            steps += AFTER_A_GAIN.get(self.step, ())
        is_stuck = context.repeats_in_a_row >= tuning.MAX_REPEATS_IN_A_ROW and not steps
        return (Step.UNSEEN,) if is_stuck else steps
