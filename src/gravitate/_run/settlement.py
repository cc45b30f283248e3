"""Enter finished trials in the accounts, and pass them on to the goal and the method."""

import math
from dataclasses import replace

import numpy as np

from gravitate._auto.observed import Source
from gravitate._base.types import Array
from gravitate._constraints.feasibility import violations
from gravitate._numerics.scores import score_values, score_violations
from gravitate._run.accounts import Best
from gravitate._run.goals.best_point import BestPoint
from gravitate._run.method_driver import MethodDriver
from gravitate._run.scoring import Scores
from gravitate._run.state import Batch, RunState, outside
from gravitate._run.trials.table import GIVEN, KNOWN, QUEUED, REJECTED, REPEAT, TOLD, Ids

#: So many known points show the outputs' scales, as a first sample would.
_LEAST_FOR_SCALES = 8
#: A log's later points lie too near the limits for that.
_MOST_FOR_SCALES = 20


class Settlement:
    """The only writer of the accounts.

    A batch is entered whole, so that a run does not depend on the order in which values arrive.
    Under limits, other trials wait for the first batch, as its outputs set the scale of the scores.
    """

    def __init__(self, goal: BestPoint, state: RunState, driver: MethodDriver, tol: float) -> None:
        self._goal, self._state, self._driver, self._tol = goal, state, driver, tol
        self._trials, self._accounts, self._scoring = state.trials, state.accounts, driver.scoring

    def settle_batch(self, batch: Batch) -> Scores | None:
        """Enter what has come in of a batch. Return its scores, if all of it was evaluated."""
        ids = batch.ids
        if self._scoring.awaits_scales:
            self._calibrate(ids)
        told = self._trials.among(ids, TOLD)
        if not batch.is_counted:
            batch.is_counted = True
            repeats = 0 if told is ids else self._count_unevaluated(ids)
            if len(told) or not repeats:
                self._accounts.count_iteration()
        scored = self._count_evaluated(told)
        return scored if told is ids else None

    def settle_generation(self, rows: Array, values: Array) -> None:
        """Enter a whole generation that never was in the table, and pass it on."""
        accounts = self._accounts
        scores, index, failures = score_values(values, self._driver.problem.sign)
        if (score := scores.item(index)) < accounts.best.score:
            accounts.improve(Best(rows[index], score, values.item(index)), index + 1, self._tol)
        accounts.count_evaluations(len(scores), failures)
        accounts.count_iteration()
        self._driver.plan()
        self.pass_on(range(len(scores)), Source.BATCH, Scores(scores, scores, index, failures))

    def settle_final_batch(self, batch: Batch) -> None:
        """Let the goal conclude from its final measurements."""
        trials, accounts, driver = self._trials, self._accounts, self._driver
        told, left_out = trials.among(batch.ids, TOLD), trials.among(batch.ids, QUEUED)
        self._scoring.calibrate(told)
        measured = self._scoring.evaluations(trials.feasible(told))
        best = self._goal.conclude(accounts.best, measured, trials.rows_of(left_out), driver)
        accounts.replace_best(best)
        if self._goal.final_points_compete and len(told):
            scored = self._scoring.score(told)
            self._improve(told, scored, later_by=scored.best + 1)
        self._count_unevaluated(batch.ids)
        failures = int(np.isnan(trials.values[trials.positions(told)]).sum())
        accounts.count_evaluations(len(told), failures)
        accounts.count_iteration()
        trials.mark_counted(told)
        trials.returned.clear()
        self._state.final_batch = None
        if len(left_out):
            trials.remove(left_out)
        driver.plan()

    def settle_replicates(self, ids: Ids) -> None:
        """Let the goal pool measurements that were told beyond the final ones it asked for."""
        replicates, accounts = self._scoring.evaluations(ids), self._accounts
        accounts.replace_best(self._goal.pool(accounts.best, replicates, self._driver))

    def settle_singles(self, ids: Ids) -> None:
        """Enter finished trials that belong to no batch."""
        told = self._trials.among(ids, TOLD)
        if told is not ids:
            self._count_unevaluated(ids)
        if not self._scoring.awaits_scales:
            scored = self._count_evaluated(told)
            self.pass_on(ids, Source.SINGLE, scored if told is ids else None)
        elif self._state.batch is None:
            self._calibrate(told)

    def settle_known(self, ids: Ids) -> None:
        """Weigh evaluations that were made outside the run. They are not counted."""
        scoring = self._scoring
        if scoring.awaits_scales and self._driver.reads_trials and len(ids) >= _LEAST_FOR_SCALES:
            scoring.calibrate(ids[:_MOST_FOR_SCALES])
        if not scoring.awaits_scales:
            self._settle_early_trials()

    def known_answer(self) -> Best | None:
        """Return the known point that is about to be the answer, if there is one."""
        if len(given := self._trials.ids(GIVEN)):  # The run ended before it had their scales.
            self._calibrate(given)
        return self._goal.known_answer(self._accounts, self._driver)

    def settle_retest(self, fresh: Best, mismatch: str | None) -> None:
        """Take the new value of a stored point, or after a `mismatch` the run's own best point."""
        accounts = self._accounts
        if mismatch:
            accounts.mismatch = mismatch
            self._goal.forget_known(self._driver)
            own = accounts.own or accounts.best
            fresh = fresh if own.row is None else own
        elif accounts.own and fresh.is_beaten_by(accounts.own.score, accounts.own.feasible):
            fresh = accounts.own
        elif fresh.outputs:
            self._goal.admits(fresh.outputs)  # A fit learns the count of its residuals.
        accounts.correct_best(fresh, self._driver.problem.sign)

    def learn_scales(self, ids: Ids) -> None:
        """Take the outputs' scales from these trials, as the rest of their batch may never come."""
        self._scoring.calibrate(ids[:_MOST_FOR_SCALES])
        self._scoring.calibrate(ids)
        self._driver.plan()

    def pass_on(self, ids: Ids, source: Source, scored: Scores | None) -> None:
        """Tell the method of finished trials. This is the only way in which a value reaches it."""
        state, window = self._state, self._state.window
        if len(ids) and self._driver.tell(ids, source, scored) and source is Source.SINGLE:
            self._accounts.count_iteration()
        if state.window is not window:
            self._accounts.count_proposal(new=1, repeats=0)
        if returned := self._trials.returned:
            for trial in np.asarray(ids).tolist():
                returned.pop(trial, None)

    def note_proposal(self, new: int, repeats: int) -> None:
        self._accounts.count_proposal(new, repeats)

    def note_rejected(self, ids: Ids) -> None:
        """Until a point has been evaluated, the one that least breaks `constraints` is the best."""
        best = self._accounts.best
        if len(ids) and (best.row is None or not best.feasible):
            self._improve(ids, self._scoring.score(ids), later_by=0)

    def note_contradiction(self, row: Array) -> None:
        """Take the row that least breaks constraints which cannot all hold."""
        problem = self._driver.problem
        totals, largest = violations(problem.constraints, row[None])
        score = float(score_violations(totals)[0])
        best = Best(row, score, problem.sign * math.inf, float(largest[0]), feasible=False)
        self._accounts.replace_best(best)

    def reopen(self) -> None:
        """Take the search up again after the goal's final measurements have begun."""
        state, trials = self._state, self._trials
        batch, state.ending, state.final_batch = state.final_batch, None, None
        self._goal.reopen()
        self._accounts.replace_best(replace(self._accounts.best, stderr=None))
        if batch is not None:
            told = trials.among(batch.ids, TOLD)
            trials.remove(trials.among(batch.ids, QUEUED))
            self._count_evaluated(np.asarray(told, np.intp))

    def _calibrate(self, ids: Ids) -> None:
        """Learn the outputs' scales from these trials, or failing that from any that waited."""
        self._scoring.calibrate(ids)
        self._scoring.calibrate(self._scoring.uncounted())
        self._settle_early_trials()

    def _settle_early_trials(self) -> None:
        """Enter the known and single trials that are finished."""
        trials = self._trials
        if len(given := trials.ids(GIVEN)):
            trials.states[trials.positions(given)] = KNOWN
            scored = self._scoring.score(given)
            if not np.isnan(trials.values[trials.position(int(given[scored.best]))]):
                self._improve(given, scored, later_by=0, are_known=True)
            self._collect(given, scored)
            self.pass_on(given, Source.KNOWN, scored)
        if len(singles := outside(trials.ids(TOLD), self._state.open_batch)):
            self.pass_on(singles, Source.SINGLE, self._count_evaluated(singles))

    def _count_evaluated(self, ids: Ids) -> Scores | None:
        scored = None
        if len(ids):
            scored = self._scoring.score(ids)
            self._improve(ids, scored, later_by=scored.best + 1)
            if self._goal.keeps_all_outputs:
                self._collect(ids, scored)
            self._trials.mark_counted(ids)
            self._accounts.count_evaluations(len(ids), scored.failures)
        self._driver.plan()
        return scored

    def _count_unevaluated(self, ids: Ids) -> int:
        """Count the points that got no evaluation, so that every run ends. Return the repeats."""
        accounts, driver = self._accounts, self._driver
        rejected, repeats = (len(self._trials.among(ids, state)) for state in (REJECTED, REPEAT))
        if driver.coverage is None:  # A method that keeps proposing known points gets nowhere.
            in_vain = min(max(accounts.skipped + repeats - len(self._state.known.keys), 0), repeats)
            accounts.count_unevaluated(rejected + in_vain, skipped=repeats)
        elif driver.problem.constraints and not driver.coverage.length:
            accounts.count_unevaluated(rejected, repaired=repeats)
        else:
            accounts.count_unevaluated(rejected)
        return repeats

    def _improve(self, ids: Ids, scored: Scores, later_by: int, are_known: bool = False) -> None:
        accounts, best = self._accounts, self._accounts.best
        challenger = self._scoring.challenger(best, ids, scored)
        if challenger is not None and self._goal.prefers(challenger, best, self._driver):
            accounts.improve(challenger, later_by, self._tol)
            accounts.own = (accounts.own or best) if are_known else None
        elif accounts.own is not None and not are_known:
            accounts.own = self._scoring.challenger(accounts.own, ids, scored) or accounts.own

    def _collect(self, ids: Ids, scored: Scores) -> None:
        self._goal.collect(self._scoring.evaluations(ids), scored.scores)
