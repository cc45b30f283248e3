"""Write what the function returned, beyond its value, into the table of trials."""

import numpy as np

from gravitate._auto.interface import reads_trials
from gravitate._base.columns import MAX_ELEMENTS, describe_error
from gravitate._base.outputs import Outputs
from gravitate._run.goals.best_point import BestPoint
from gravitate._run.problem import Problem
from gravitate._run.scoring import Scoring
from gravitate._run.state import Batch, RunState
from gravitate._run.trials.table import TOLD, Ids


class Recorder:
    def __init__(
        self, problem: Problem, goal: BestPoint, state: RunState, scoring: Scoring
    ) -> None:
        self._limits, self._goal, self._state, self._scoring = problem.limits, goal, state, scoring
        self._trials, self._is_listed = state.trials, reads_trials(problem.method)

    def note_outputs(self, trial: int, outputs: Outputs | None) -> bool:
        """Keep a trial's outputs, and return False if they show that it has failed.

        Raise BadReturnError if they do not fit the earlier ones.
        """
        if outputs is None or not self._goal.admits(outputs):
            return outputs is None
        state, trials, limits = self._state, self._trials, self._limits
        position = trials.position(trial)
        if limits.ends and limits.ends.keys() <= outputs.keys():  # A known point may lack one.
            state.scales = state.scales or limits.lay_out(outputs)
            if state.scales is not None:
                trials.widen("limited", len(state.scales.ranges.low))
                trials.limited[position] = limits.measure(outputs, state.scales)
        trials.returned[trial] = outputs
        if self._is_listed and limits.objective is not None:
            for name, value in outputs.storable():
                if getattr(value, "size", 1) <= MAX_ELEMENTS or name in limits.ends:
                    trials.note_output(position, name, value)
        return True

    def note_error(self, ids: Ids, error: BaseException | str) -> None:
        text = error if isinstance(error, str) else describe_error(error)
        if self._is_listed:
            for trial in np.asarray(ids).tolist():
                self._trials.note_output(self._trials.position(trial), None, text)

    def keep_only_best_outputs(self, batch: Batch) -> None:
        """Let go of the outputs of those trials in an open batch that cannot become the best."""
        returned = self._trials.returned
        if len(returned) < 2 or batch.keeps_outputs or self._scoring.awaits_scales:
            return
        if len(told := np.asarray(self._trials.among(batch.ids, TOLD), np.intp)):
            for trial in np.delete(told, self._scoring.score(told).best).tolist():
                returned.pop(trial, None)
