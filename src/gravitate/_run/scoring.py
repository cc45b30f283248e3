"""Rank trials by their values, their limits and their constraints."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gravitate._base.outputs import Outputs
from gravitate._base.stored import stored
from gravitate._base.types import Array, Indices
from gravitate._numerics.ranges import UNDEFINED, Ranges
from gravitate._numerics.scores import FAILED, INFEASIBLE, score_values, score_violations
from gravitate._run.accounts import Best
from gravitate._run.limits import OutputScales
from gravitate._run.problem import Problem
from gravitate._run.state import RunState
from gravitate._run.trials.table import DONE, GIVEN, TOLD, Ids


class Scores(NamedTuple):
    #: What a method sees, and the same without regard to limits.
    scores: Array
    values: Array
    #: The index of the first best, and the count of values that are NaN.
    best: int
    failures: int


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
        self._sign, self._limits, self._state = problem.sign, problem.limits, state
        self._trials = state.trials

    @property
    def scales(self) -> OutputScales | None:
        return self._state.scales

    @property
    def awaits_scales(self) -> bool:
        """Whether scores may still change, as the run has yet to learn its outputs' scales."""
        scales = self._state.scales
        return bool(self._limits.ends) and not (scales and len(scales.scale))

    def calibrate(self, ids: Ids) -> None:
        """Take the outputs' scales from these trials, unless they are set."""
        self._state.scales = self.scales_for(ids)

    def scales_for(self, ids: Ids) -> OutputScales | None:
        """Return the run's scales, or until it has them, those that these trials suggest."""
        scales, trials = self._state.scales, self._trials
        if scales is None or len(scales.scale) or not len(ids):
            return scales
        return scales.calibrated(trials.limited[trials.positions(ids)])

    def score(self, ids: Ids) -> Scores:
        """Return the scores of finished trials."""
        trials = self._trials
        at = trials.positions(ids)
        if self._limits.ends:
            found = self.score_outputs(trials.values[at], trials.limited[at], self.scales_for(ids))
        else:
            scores, best, failures = score_values(trials.values[at], self._sign)
            found = Scores(scores, scores, best, failures)
        if not trials.violations.size or not (totals := trials.violations[at, 0]).any():
            return found
        broken, penalties = totals > 0, score_violations(totals)
        scores, values = (np.where(broken, penalties, each) for each in found[:2])
        ranks = scores if broken.all() else np.where(broken, np.inf, scores)
        return Scores(scores, values, int(ranks.argmin()), found.failures)

    def score_outputs(
        self, values: Array, limited: Array, scales: OutputScales | None = None
    ) -> Scores:
        """Return the scores of values with their limited outputs."""
        plain, best, failures = score_values(values, self._sign)
        if not self._limits.ends or not len(plain):
            return Scores(plain, plain, best, failures)
        totals, are_measured = np.full(len(plain), UNDEFINED), np.zeros(len(plain), bool)
        if scales := scales or self._state.scales:
            totals, are_measured[:] = scales.violations(limited), ~np.isnan(limited).any(axis=1)
        # A violation still shows the way where the objective has no value.
        infeasible = (totals > 0) & (are_measured | (plain < FAILED))
        scores = np.where(infeasible, score_violations(totals), plain)
        return Scores(scores, plain, int(scores.argmin()), failures)

    def of_objectives(self, ids: Ids, scored: Scores, signs: Array) -> Array:
        """Return a row of scores for each trial of a front, with a column for each objective.

        An infeasible or failed trial has its one score in all of them. So every feasible trial
        dominates it, and so does one with less violation (Deb et al. 2002).
        """
        rows = np.repeat(scored.scores[:, None], len(signs), axis=1)
        if (is_feasible := scored.scores < INFEASIBLE).any():
            values = self._trials.limited[self._trials.positions(ids)][is_feasible, : len(signs)]
            rows[is_feasible] = score_values((values * signs).ravel(), 1.0)[0].reshape(values.shape)
        return rows

    def challenger(self, best: Best, ids: Ids, scored: Scores) -> Best | None:
        """Return the best of these trials, if it beats `best`."""
        trials, trial, score = self._trials, int(ids[scored.best]), scored.scores.item(scored.best)
        if not trials.violations.size:
            is_better = best.is_beaten_by(score, is_feasible=True)
        else:
            is_feasible = not trials.violations[trials.position(trial), 0]
            is_better = best.is_beaten_by(score, is_feasible)
        return self.as_best(trial, score) if is_better else None

    def as_best(self, trial: int, score: float) -> Best:
        trials, at = self._trials, self._trials.position(trial)
        best = Best(trials.rows[at].copy(), score, trials.values.item(at))
        if trials.violations.size:
            total, best.violation = trials.violations[at].tolist()
            best.feasible = not total
        if best.feasible and trials.returned:
            best.outputs = trials.returned.get(trial)
        if best.outputs is not None and trials.limited.size:
            best.limited = trials.limited[at].copy()
        return self.with_limits(best) if best.limited is not None or score >= INFEASIBLE else best

    def with_limits(self, best: Best) -> Best:
        """Fill in a point's violation of the limits. An infeasible point has no value."""
        if best.limited is not None and (scales := self._state.scales):
            best.violation = max(best.violation, scales.peak(best.limited))
        if INFEASIBLE <= best.score < FAILED:
            best.value, best.violation = self._sign * math.inf, best.violation or UNDEFINED
        return best

    def uncounted(self) -> Indices:
        """Return the evaluations that are not yet in the accounts."""
        return self._trials.ids(TOLD, GIVEN)

    def best_so_far(self) -> Best:
        """Return the best point, those that are not yet in the accounts included."""
        best, ids = self._state.accounts.best, self.uncounted()
        return (self.challenger(best, ids, self.score(ids)) if len(ids) else None) or best

    def best_trial_within(self, ranges: Ranges, other_than: Array) -> Best | None:
        """Return the run's best feasible trial at another row, with limited outputs in range."""
        trials, scales = self._trials, self._state.scales
        ids = trials.ids(DONE)
        at, scores = trials.positions(ids), self.score(ids).scores
        fits = ~ranges.broken(trials.limited[at]).any(axis=1) & (scores < INFEASIBLE)
        if not (fits := fits & (trials.rows[at] != other_than).any(axis=1)).any():
            return None
        index = np.where(fits, scores, np.inf).argmin()
        best = self.as_best(int(ids[index]), scores.item(index))
        if (objective := self._limits.objective) is not None:  # The other outputs are gone.
            best.limited = trials.limited[at][index] if scales else None
            best.outputs = self._limits.as_outputs(best.limited, scales)
            best.outputs[objective] = best.value
        return best

    def evaluations(self, ids: Ids) -> Evaluations:
        trials, at = self._trials, self._trials.positions(ids)
        outputs = [*map(trials.returned.get, np.asarray(ids, np.intp).tolist())]
        return Evaluations(trials.rows[at].copy(), trials.values[at].copy(), outputs,
                           trials.limited[at].copy())  # fmt: skip
