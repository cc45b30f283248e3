"""Ask and tell over the table of trials: the one way in which any run goes forward."""

import sys
from collections.abc import Sequence

import numpy as np

from gravitate._auto.observed import Source
from gravitate._base.checks import BadReturnError
from gravitate._base.outputs import Outputs
from gravitate._base.types import Array
from gravitate._run.goals.best_point import BestPoint
from gravitate._run.method_driver import MethodDriver
from gravitate._run.settlement import Settlement
from gravitate._run.state import Batch, RunState, outside
from gravitate._run.stop_rules import Stopping
from gravitate._run.trials.recording import Recorder
from gravitate._run.trials.retention import drop_old_rows
from gravitate._run.trials.table import QUEUED, REJECTED, REPEAT, TOLD, WAITING, Ids, joined

_NO_IDS = range(0)


class Scheduler:
    """Hands out the ids of trials, and takes their values back in any order.

    The method proposes one batch at a time, and gets it back whole. While all of that batch is out,
    `auto` and the search for a front fill in with single points, which wait for nothing.
    """

    def __init__(
        self,
        goal: BestPoint,
        state: RunState,
        driver: MethodDriver,
        stopping: Stopping,
        settlement: Settlement,
    ) -> None:
        self._goal, self._state, self._driver, self._stopping = goal, state, driver, stopping
        self._settlement, self._trials, self._accounts = settlement, state.trials, state.accounts
        self.recorder = Recorder(driver.problem, goal, state, driver.scoring)
        #: The trials that are to be handed out next.
        self._queue: Ids = _NO_IDS
        self._has_waiting = False
        problem = driver.problem
        has_outputs = problem.limits.objective is not None
        needs_table = driver.coverage or driver.reads_trials or goal.has_final_batch
        #: Whether nothing but values has to be recorded.
        self.is_plain = not (needs_table or problem.constraints or has_outputs)
        self.find_open_trials()

    def ask_batch(self, at_least_one: bool = False) -> Ids:
        """Return the rest of the open batch, or all of the next.

        That may have nothing to evaluate. With `at_least_one`, such batches are passed over.
        """
        self._state.workers = self._driver.context.workers = 0
        if at_least_one:
            is_ready = self._prepare() or self._queue_is_ready()  # Even if time has just run out.
        else:
            is_ready = self._queue_is_ready() or self._open_batch()
        return self._hand_out(sys.maxsize) if is_ready else _NO_IDS

    def ask(self, count: int) -> Ids:
        """Return `count` trials, or fewer if the run is ending or the method has to wait."""
        self._state.workers = self._driver.context.workers = self._trials.pending + count
        parts = []
        while count > 0 and not self._stopping.end_of_run():
            if self._queue_is_ready():
                parts.append(self._hand_out(count))
                count -= len(parts[-1])
            elif not (self._open_batch() or self._add_singles(count)):
                break
        return joined(*parts)

    def has_more(self) -> bool:
        """Return whether a point is left to hand out, now or once the pending ones are in."""
        if self._prepare() or self._stopping.end_of_run():
            return not self._stopping.end_of_run()
        if self._goal.has_final_batch:
            return not self._state.ending or self._goal.needs_another_batch
        return self._search_room() > 0 and self._stopping.has_new_points()

    def tell(
        self,
        ids: Ids,
        values: Array,
        outputs: Sequence[Outputs | None] | None = None,
        error: BaseException | None = None,
    ) -> None:
        """Take in what the function returned for pending trials."""
        trials, state = self._trials, self._state
        if not len(ids):
            return
        for index, returned in enumerate(outputs or ()):
            try:
                if not self.recorder.note_outputs(int(ids[index]), returned):
                    values[index] = np.nan
            except BadReturnError:
                self.tell(ids[:index], values[:index])  # The points before it are not lost.
                raise
        if error is not None:
            self.recorder.note_error(ids, error)
        trials.finish(ids, values)
        if state.workers and self._driver.reads_trials:
            trials.list_last(ids)
        if self._has_waiting:
            ids = joined(ids, self.answer_repeats(trials.ids(WAITING)))
        if len(singles := outside(ids, state.open_batch)):
            self._settlement.settle_singles(singles)
        self.review_batch()

    def ask_generation(self) -> Array | None:
        """Return the next rows of a published method, if they need no place in the table.

        That is so if the run `is_plain` and the budget lasts beyond them. Give their values to
        `tell_generation`, or else ask for the same rows through `ask_batch`.
        """
        state = self._state
        if state.trials.count or len(state.known.keys):
            return None
        if state.proposal is None:
            state.proposal = self._driver.ask()
        rows = state.proposal
        return rows if rows is not None and len(rows) < self._queue_room() else None

    def tell_generation(self, rows: Array, values: Array) -> None:
        self._state.proposal = None
        self._settlement.settle_generation(rows, values)

    def take_back(self) -> None:
        """Queue the pending trials again, as nobody is at work on them."""
        self._trials.take_back()
        self.find_open_trials()

    def answer_repeats(self, ids: Ids) -> Ids:
        """Look again for repeats among trials that are not yet out, and return those answered."""
        trials = self._trials
        trials.states[trials.positions(ids)] = QUEUED
        self._driver.repeats.answer(ids)
        self.find_open_trials()
        return trials.among(ids, REPEAT)

    def review_batch(self, is_cut_off: bool = False) -> None:
        """Count the open batch if no more of it can come in, and pass it on if it is whole."""
        state, trials = self._state, self._trials
        if (batch := state.open_batch) is None:
            return
        is_idle = not trials.pending
        is_whole = (is_idle and not len(self._queue)) or trials.are_finished(batch.ids)
        if not (is_whole or is_cut_off or (is_idle and self._queue_room() <= 0)):
            self.recorder.keep_only_best_outputs(batch)
        elif batch is state.final_batch:
            self._settlement.settle_final_batch(batch)
            self._queue = _NO_IDS
        else:
            scored = self._settlement.settle_batch(batch)
            # If the budget is spent, the batch stays open for a longer one.
            if is_whole and self._accounts.spent < self._driver.budget.allowance and not is_cut_off:
                state.batch = None
                source = Source.KNOWN if batch.is_inherited else Source.BATCH
                self._settlement.pass_on(batch.ids, source, scored)
                if not self._driver.reads_trials and is_idle and not len(self._queue):
                    trials.clear()

    def _prepare(self) -> bool:
        """Go on until a trial is ready to be handed out. Return False if none can be, for now."""
        while not self._stopping.end_of_run():
            if self._queue_is_ready():
                return True
            if not self._open_batch():
                break
        return False

    def _queue_is_ready(self) -> bool:
        """Return whether queued trials may be handed out."""
        if not len(self._queue) or self._queue_room() <= 0:
            return False
        is_searching = self._goal.has_final_batch and not self._state.ending
        return not (is_searching and self._stopping.end_of_search())

    def _hand_out(self, most: int) -> Ids:
        count = min(most, self._queue_room())  # The queue is ready, so there is room.
        ids, self._queue = self._queue[:count], self._queue[count:]
        self._trials.hand_out(ids)
        if self._driver.reads_trials:
            self._trials.list_last(ids)
        return ids

    def _queue_room(self) -> int:
        """Return how many more trials the budget has room for. A pending one has had its share."""
        budget, trials = self._driver.budget, self._trials
        most = (self._state.ending and budget.max_evals) or budget.allowance
        return most - self._accounts.nfev - trials.pending - trials.told

    def _search_room(self) -> int:
        """Return how many more points the method may be asked for. Infeasible ones count too."""
        return min(self._queue_room(), self._driver.budget.allowance - self._accounts.spent)

    def _open_batch(self) -> bool:
        """Queue the next batch of the method or of the goal. Return False if there is none yet."""
        state, driver = self._state, self._driver
        if self._goal.has_final_batch and (end := state.ending or self._stopping.end_of_search()):
            return self._open_final_batch(end)
        if state.batch is not None or (self._trials.pending and not self._can_search()):
            return False
        if state.proposal is None:
            state.proposal = driver.ask()
        if state.proposal is None:
            return False
        # A point that is answered from memory has no residuals, so such a batch repeats them.
        needs_all = driver.strategy.needs_residuals
        ids = self._add(state.proposal, evaluates_repeats=needs_all)
        keeps_outputs = needs_all or self._goal.keeps_all_outputs
        state.batch, state.proposal = Batch(ids.start, ids.stop, keeps_outputs), None
        if not len(self._queue):
            self.review_batch()
        return True

    def _open_final_batch(self, reason: str) -> bool:
        state = self._state
        if self._trials.pending or state.final_batch is not None:
            return False
        if not state.ending:
            self.review_batch(is_cut_off=True)
            state.ending, self._queue = reason, _NO_IDS
            self._trials.returned.clear()  # A fit's residuals may be large.
        ids = self._add(self._goal.final_rows(self._accounts.best, self._driver))
        state.final_batch = Batch(ids.start, ids.stop, keeps_outputs=True)
        self.review_batch()
        return True

    def _add_singles(self, count: int) -> bool:
        """Queue up to `count` points outside any batch. Return False if the method has none."""
        state, trials = self._state, self._trials
        if not self._driver.reads_trials or state.ending or not self._can_search():
            return False
        if self._goal.has_final_batch and self._stopping.end_of_search():
            return False
        ids = self._add(self._driver.ask_singly(min(count, self._search_room())))
        if len(self._queue) < len(ids):
            answered = np.asarray(ids)[trials.states[trials.positions(ids)] >= TOLD]
            self._settlement.settle_singles(answered)
            self.review_batch()
        return True

    def _can_search(self) -> bool:
        return self._search_room() > 0 and self._stopping.has_new_points()

    def _add(self, rows: Array, evaluates_repeats: bool = False) -> range:
        """Put proposed rows in the table, and queue those that are feasible and new."""
        state, trials, driver = self._state, self._trials, self._driver
        if driver.reads_trials and trials.is_full:
            drop_old_rows(state, driver)
        if driver.problem.constraints and len(rows):
            rows, totals, largest = driver.screen(rows, move=not state.ending)
            ids = trials.add(rows)
            trials.note_violations(ids, totals, largest)
            trials.states[trials.positions(ids)][totals > 0] = REJECTED
            if not len(feasible := trials.among(ids, QUEUED)):
                self._settlement.note_rejected(ids)
        else:
            feasible = ids = trials.add(rows)
        new = feasible
        if driver.repeats.is_needed and not state.ending:
            if driver.repeats.answer(feasible, only_note=evaluates_repeats):
                new = trials.among(feasible, QUEUED)
                self._has_waiting |= len(trials.among(feasible, WAITING)) > 0
            self._settlement.note_proposal(len(new), len(feasible) - len(new))
        self._queue = new
        return ids

    def find_open_trials(self) -> None:
        """Find in the table the trials that are queued, and those that wait for an equal one."""
        state, trials = self._state, self._trials
        self._queue = trials.ids(QUEUED)
        if state.ending:  # The rest of the search's batch stays, in case the budget grows.
            batch = state.final_batch
            self._queue = _NO_IDS if batch is None else trials.among(batch.ids, QUEUED)
        self._has_waiting = bool(trials.in_state(WAITING).any())
