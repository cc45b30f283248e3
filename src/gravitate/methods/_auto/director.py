"""Works through the agenda: learns from a phase that ends, and begins the next that applies."""

import math
from dataclasses import dataclass, field

from gravitate._base.scores import FAILED, INFEASIBLE
from gravitate._base.stored import stored
from gravitate.methods._auto import tuning
from gravitate.methods._auto.agenda import AFTER_A_GAIN, CYCLE, HOP, OPENING, RESTART, Step
from gravitate.methods._auto.beginnings import BEGIN, Phase
from gravitate.methods._auto.bobyqa import BOBYQA
from gravitate.methods._auto.brent_step import BrentSTEP
from gravitate.methods._auto.climb import Climb
from gravitate.methods._auto.descent import Descent
from gravitate.methods._auto.findings import Findings
from gravitate.methods._auto.line_search import LineSearch
from gravitate.methods._auto.sample import Sample
from gravitate.methods._auto.smoothness import Smoothness
from gravitate.methods._auto.view import View


@stored("director", 1)
@dataclass(slots=True)
class Director:
    #: None where a checkpoint held a phase that no longer exists.
    phase: Phase | None
    found: Findings
    #: The step that the phase serves, those to come, and the best score when it began.
    step: Step = Step.SAMPLE
    agenda: list[Step] = field(default_factory=list)
    score_before: float = math.inf

    def next_phase(self, view: View) -> Phase:
        self._learn()
        self.agenda[:0] = self._consequences(view)
        self.phase = None
        while self.phase is None:
            self.agenda = self.agenda or list(CYCLE)
            self.step = self.agenda.pop(0)
            self.phase = BEGIN[self.step](self.found, view)
        self.score_before = self.found.best.score
        return self.phase

    def polish_soon(self) -> None:
        """The best point may have come from outside the present phase."""
        if self.step is not Step.SAMPLE and self.found.best.score < self.score_before:
            self.agenda[:0] = [s for s in (Step.POLISH, Step.CLIMB) if s not in self.agenda[:2]]

    def _learn(self) -> None:
        phase, found = self.phase, self.found
        here = phase.here if isinstance(phase, Descent | Climb | BOBYQA) else found.best
        found.here = here.to_keep()
        if isinstance(phase, Sample) and self.step is Step.SAMPLE:
            self._learn_from_first(phase)
        elif isinstance(phase, Sample) and phase.best is not None:
            found.here = phase.best.to_keep()
            self._learn_from_sample(phase)
        elif isinstance(phase, Descent):
            self._learn_from_descent(phase)
        elif isinstance(phase, Smoothness):
            found.difference = phase.step
        elif isinstance(phase, BrentSTEP):
            found.separable = phase.stage != "test"

    def _learn_from_descent(self, descent: Descent) -> None:
        found, stepper = self.found, descent.stepper
        found.stride = descent.stride
        found.learn_scales(descent)
        found.shape = stepper.inverse if isinstance(stepper, LineSearch) else None
        if self.step in (Step.DESCENT, Step.RESTART_DESCENT):
            travel = 0.0 if stepper.blocked else float(abs(descent.here.x - descent.origin).mean())
            found.travel = travel if self.step is Step.DESCENT else (found.travel + travel) / 2

    def _learn_from_sample(self, sample: Sample) -> None:
        found = self.found
        if self.step is Step.NOISE_TEST:
            found.noise = sample.deviations
        elif self.step is Step.RESTART:
            found.barren = 0 if sample.best and sample.best.value < INFEASIBLE else found.barren + 1

    def _learn_from_first(self, sample: Sample) -> None:
        found = self.found
        if len(sample.values) and found.best.score < FAILED:
            found.add_to_first(sample)
        if (first := found.first) is not None and first.values.min() < FAILED:
            count = max(len(first.values) // tuning.POINTS_PER_LEADER, 2)
            leaders = first.values.argsort(kind="stable")[:count]
            found.centre = first.points[leaders[first.values[leaders] < FAILED]].mean(axis=0)

    def _consequences(self, view: View) -> tuple[Step, ...]:
        """Return the steps that the phase which has ended calls for."""
        phase, found = self.phase, self.found
        gained = found.best.score < self.score_before
        steps = {Step.RESTART: RESTART, Step.HOP: HOP}.get(self.step, ()) if phase else ()
        if self.step is Step.SAMPLE:
            steps = OPENING if found.best.score < FAILED else (Step.SAMPLE,)
        elif gained and isinstance(phase, Descent):
            is_plain = not (found.walls or view.is_constrained or view.is_fit or view.grid.any())
            stalled = is_plain and not phase.converged
            steps = (Step.FINISH,) if stalled else ()
        elif gained:
            steps += AFTER_A_GAIN.get(self.step, ())
        stuck = view.stale >= tuning.MAX_STALE and not steps
        return (Step.UNSEEN,) if stuck else steps
