"""The first layer of a run: its table of trials, and how they rank."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gravitate._base.outputs import Outputs
from gravitate._base.stored import stored
from gravitate._base.types import Array, Indices
from gravitate._numerics.ranges import UNDEFINED
from gravitate._numerics.scores import FAILED, INFEASIBLE, score_values, score_violations
from gravitate._run.limits import OutputScales
from gravitate._run.problem import Problem
from gravitate._run.state import Best, RunState
from gravitate._run.trials import DONE, REJECTED, Ids


class Scores(NamedTuple):
    #: What a method sees, and the same without regard to limits.
    scores: Array
    values: Array
    #: The index of the first best.
    best: int


@stored("evaluations", 1)
@dataclass(slots=True)
class Evaluations:
    """Points with what the function returned there."""

    rows: Array
    values: Array
    outputs: Sequence[Outputs | None] | None = None
    #: The limited outputs, once the run has laid them out.
    limited: Array | None = None

    def __add__(self, later: "Evaluations") -> "Evaluations":
        assert self.limited is not None
        assert later.limited is not None
        # The run may have laid out its limited outputs only since the first of these.
        width = later.limited.shape[1]
        earlier = self.limited if self.limited.size else np.full((len(self.rows), width), np.nan)
        return Evaluations(
            np.vstack([self.rows, later.rows]),
            np.append(self.values, later.values),
            [*(self.outputs or ()), *(later.outputs or ())],
            np.vstack([earlier, later.limited]),
        )

    def only(self, indices: Indices) -> "Evaluations":
        outputs = None if self.outputs is None else [self.outputs[i] for i in indices.tolist()]
        limited = None if self.limited is None else self.limited[indices]
        return Evaluations(self.rows[indices], self.values[indices], outputs, limited)


class Scoring:
    def __init__(self, problem: Problem, state: RunState) -> None:
        self.problem, self.space, self.limits = problem, problem.space, problem.limits
        self.region = problem.region
        self.state, self.trials, self.accounts = state, state.trials, state.accounts
        #: Whether scores may still change, as the run has yet to learn its outputs' scales.
        self.awaits_scales = True

    def calibrate(self, ids: Ids) -> None:
        """Take the outputs' scales from these trials, unless they are set."""
        scales = self.state.scales = self.scales_for(ids)
        self.awaits_scales = bool(self.limits.ends) and not (scales and len(scales.scale))

    def scales_for(self, ids: Ids) -> OutputScales | None:
        """Return the run's scales, or until it has them, those that these trials suggest."""
        scales = self.state.scales
        if scales is None or len(scales.scale) or not ids:
            return scales
        return scales.calibrated(self.trials.limited[self.trials.at(ids)])

    def score(self, ids: Ids) -> Scores:
        """Return the scores of finished trials."""
        trials, at = self.trials, self.trials.at(ids)
        if self.limits.ends:
            found = self.score_outputs(trials.values[at], trials.limited[at], self.scales_for(ids))
        else:
            scores, best, _ = score_values(trials.values[at], self.problem.sign)
            found = Scores(scores, scores, best)
        if not trials.violations.size or not (totals := trials.violations[at, 0]).any():
            return found
        broken, penalties = totals > 0, score_violations(totals)
        scores, values = (np.where(broken, penalties, each) for each in found[:2])
        ranks = scores if broken.all() else np.where(broken, np.inf, scores)
        return Scores(scores, values, int(ranks.argmin()))

    def score_outputs(self, values: Array, limited: Array, scales: OutputScales | None) -> Scores:
        """Return the scores of values with their limited outputs."""
        plain, best, _ = score_values(values, self.problem.sign)
        if not self.limits.ends or not len(plain):
            return Scores(plain, plain, best)
        totals, are_measured = np.full(len(plain), UNDEFINED), np.zeros(len(plain), bool)
        if scales:
            totals, are_measured[:] = scales.violations(limited), ~np.isnan(limited).any(axis=1)
        # A violation still shows the way where the objective has no value.
        infeasible = (totals > 0) & (are_measured | (plain < FAILED))
        scores = np.where(infeasible, score_violations(totals), plain)
        return Scores(scores, plain, int(scores.argmin()))

    def challenger(self, best: Best, ids: Ids, scored: Scores) -> Best | None:
        """Return the best of these trials, if it beats `best`."""
        trials, trial, score = self.trials, ids[scored.best], scored.scores.item(scored.best)
        if score >= best.score and best.feasible:
            return None
        at = trials.at(range(trial, trial + 1))
        found = Best(trials.rows[at][0].copy(), score, trials.values[at].item())
        if trials.violations.size:
            total, found.violation = trials.violations[at][0].tolist()
            found.feasible = not total
            if not best.is_beaten_by(score, found.feasible):
                return None
        if found.feasible:
            found.outputs = trials.returned.get(trial)
        if found.outputs is not None and trials.limited.size:
            found.limited = trials.limited[at][0].copy()
        return self.with_limits(found) if self.limits.ends or score >= INFEASIBLE else found

    def measured_best(
        self, row: Array, value: float, limited: Array, outputs: Outputs | None
    ) -> Best:
        """Return a point with results that are in no trial, such as the means of several."""
        score = self.score_outputs(
            np.array([value]), limited[None], self.state.scales
        ).scores.item()
        best = Best(row, score, value, outputs=outputs)
        if outputs is not None and limited.size:
            best.limited = limited
        return self.with_limits(best)

    def with_limits(self, best: Best) -> Best:
        """Fill in a point's violation of the limits. An infeasible point has no value."""
        if best.limited is not None and (scales := self.state.scales):
            best.violation = max(best.violation, scales.peak(best.limited))
        if INFEASIBLE <= best.score < FAILED:
            best.value, best.violation = self.problem.sign * math.inf, best.violation or UNDEFINED
        return best

    def unsettled(self) -> list[int]:
        """Return the evaluations that have yet to be weighed against the best point."""
        batch, made = self.state.batch, []
        if batch is not None:
            made = [*self.trials.among(range(batch.start, batch.stop), DONE)]
            if len(made) == batch.settled:
                made = []
        return sorted({*made, *self.state.held} - {*self.trials.among(self.state.held, REJECTED)})

    def best_so_far(self) -> Best:
        """Return the best point, with those that are not yet settled."""
        best, ids = self.accounts.best, self.unsettled()
        return (self.challenger(best, ids, self.score(ids)) if ids else None) or best

    def evaluations(self, ids: Ids) -> Evaluations:
        trials, at = self.trials, self.trials.positions(ids)
        outputs = [*map(trials.returned.get, ids)]
        return Evaluations(trials.rows[at], trials.values[at], outputs, trials.limited[at])

    def measurements(self, value: float, outputs: Outputs | None) -> Array:
        """Return an evaluation's value, followed by its limited outputs."""
        limited = np.full(self.trials.limited.shape[1], np.nan)
        if outputs and self.state.scales:
            limited = self.limits.measure(outputs, self.state.scales)
        return np.append(value, limited)
