"""A run: ask and tell over the table of trials, which is the one way in which any goes forward."""

import math
import sys
from collections.abc import Sequence
from dataclasses import fields, replace
from functools import partial
from itertools import filterfalse
from typing import Any

import numpy as np

from gravitate._auto.interface import reads_trials
from gravitate._auto.observed import Observed, Source
from gravitate._base.checks import BadReturnError, warn
from gravitate._base.columns import MAX_ELEMENTS, describe_error
from gravitate._base.outputs import Outputs
from gravitate._base.types import Array, Points
from gravitate._numerics.scores import INFEASIBLE, score_values, score_violations
from gravitate._run.budget import Budget, StopRules, default_evals
from gravitate._run.goal import BestPoint
from gravitate._run.gradient import GivenJacobian
from gravitate._run.noisy import NoisyBest
from gravitate._run.problem import Problem, read_problem
from gravitate._run.result import Result
from gravitate._run.scoring import Scores
from gravitate._run.state import Batch, Best, RunState
from gravitate._run.stopping import CALLED_OFF, OUT_OF_TIME, Stopping
from gravitate._run.summary import summarise
from gravitate._run.trials import DONE, KNOWN, PENDING, REJECTED, Ids, Trials
from gravitate.methods._registry import is_for_fronts

#: With noise and no free variable, the one point is measured at most this often.
_MOST_REPEATS_OF_ONE_POINT = 30
_NOTHING = np.empty((0, 0))


class Run(Stopping):
    """Hands out the ids of trials, and takes their values back in any order.

    The method proposes one batch at a time, and gets it back whole. While all of that batch is out,
    `auto` and the search for a front fill in with single points, which wait for nothing.
    `arguments` are the fields of `StopRules` and the arguments of `read_problem`.
    """

    def __init__(
        self, goal: BestPoint | None = None, jac: GivenJacobian | None = None, **arguments: Any
    ) -> None:
        self.jac = jac
        stops = {f.name: arguments.pop(f.name) for f in fields(StopRules) if f.name in arguments}
        budget = Budget(StopRules(**stops))
        problem = read_problem(**arguments, time_left=budget.time_left)
        goal = goal or (NoisyBest(reads_trials(problem.method)) if problem.noisy else BestPoint())
        if is_for_fronts(problem.method):
            _check_front(problem, goal)
        space, region = problem.space, problem.region
        budget.allow(_max_evals(problem, budget.rules), partial(goal.reserve, space=space))
        state = RunState(Trials.empty(len(space.variables)), region.first_window())
        self._take_up(problem, state, budget, goal)
        if jac and self.context.dim and not self.context.slopes:
            user = "A noisy run" if self.reads_trials else type(problem.method).__name__
            warn(f"{user} does not use jac.", RuntimeWarning)
        if (row := region.least_violating()) is not None:
            self.dead_end = "The linear constraints contradict each other or the bounds"
            total, largest = region.violations(row[None])
            score, value = score_violations(total).item(), problem.sign * math.inf
            self.accounts.best = Best(row, score, value, largest.item(), feasible=False)

    def _take_up(
        self, problem: Problem, state: RunState, budget: Budget, goal: BestPoint, method: Any = None
    ) -> None:
        super().__init__(problem, state, budget, goal)
        self.start(method)
        needs_table = problem.method._is_adaptive or goal.has_final_batch or self.region
        #: Whether nothing but values has to be recorded.
        self.is_plain = not needs_table and self.limits.objective is None
        #: The pending trials that are to be handed out, and those that wait for an equal one.
        self._queue: Ids = []
        self._waiting: list[int] = []
        self._lists_trials = reads_trials(problem.method)

    def restore(self, state: RunState, method_state: object, seed: int) -> None:
        """Put the run where a saved one stood."""
        self._take_up(replace(self.problem, seed=seed), state, self.budget, self.goal, method_state)
        self.requeue()

    def search_afresh(self) -> None:
        """Start a new search from what the run has found, in place of another release's."""
        state, trials, context = self.state, self.trials, self.context
        state.proposal = None
        for batch in filter(None, (state.batch, state.shelved)):
            batch.is_inherited = True
        listed = {row.tobytes() for row in trials.rows[trials.where(DONE, KNOWN)]}
        for point in self.goal.answer(self):
            if point.row is not None and point.feasible and point.row.tobytes() not in listed:
                at = trials.at(trials.add(point.row[None], REJECTED))
                trials.values[at] = point.value
                trials.limited[at] = np.nan if point.limited is None else point.limited
        if (best := self.accounts.best.row) is not None:
            # A strategy that reads the trials finds the best point among them.
            context.x0 = context.x0[:0] if self.reads_trials else self.space.encode(best[None])
        self.start()
        if self.reads_trials and len((seen := self.finished()).scores):
            self.strategy.take_over(seen._replace(source=Source.KNOWN), context)

    def carry_on(self, has_new_budget: bool) -> None:
        """Go on with a restored run's search, if it was only paused or has a longer budget now."""
        state, accounts = self.state, self.accounts
        was_paused = state.ending in (OUT_OF_TIME, CALLED_OFF) and self.goal.concludes_after_pause
        if accounts.spent < self.budget.allowance and (has_new_budget or was_paused):
            if state.ending:
                if final := state.batch:
                    self._weigh(self._close_final(range(final.start, final.stop)))
                state.ending, state.batch, state.shelved = None, state.shelved, None
                accounts.best.stderr = None
                self.goal.reopen()
                self.plan()
            self.plan_again()
            self.requeue()
        self.review_batch()

    def points(self, ids: Ids) -> Points:
        """Return these trials' points, as the function gets them."""
        return self.space.points(self.trials.rows_of(ids))

    def result(self, interruption: str | None = None, is_glance: bool = False) -> Result:
        """Return the result so far, with any values of the open batch. A glance fits no model."""
        return summarise(self, interruption, is_glance)

    # Asking

    def ask_batch(self, at_least_one: bool = False) -> Ids:
        """Return the rest of the open batch, or all of the next.

        That may have nothing to evaluate. With `at_least_one`, such batches are passed over.
        """
        self.state.workers = self.context.workers = 0
        if at_least_one:
            is_ready = self._prepare() or self._queue_is_ready()  # Even if time has just run out.
        else:
            is_ready = self._queue_is_ready() or self._open_batch()
        return self._hand_out(sys.maxsize) if is_ready else []

    def ask(self, count: int) -> list[int]:
        """Return `count` trials, or fewer if the run is ending or the method has to wait."""
        self.state.workers = self.context.workers = len(self.state.out) + count
        ids: list[int] = []
        while (lacking := count - len(ids)) > 0 and not self.end_of_run():
            if self._queue_is_ready():
                ids += self._hand_out(lacking)
            elif not (self._open_batch() or self._add_singles(lacking)):
                break
        return ids

    def has_more(self) -> bool:
        """Return whether a point is left to hand out, now or once the pending ones are in."""
        if self._prepare() or self.end_of_run():
            return not self.end_of_run()
        if self.goal.has_final_batch:
            return not self.state.ending or self.goal.needs_another_batch
        return self._search_room() > 0

    def take_back(self) -> None:
        """Queue the trials that are out again, as nobody is at work on them."""
        self.state.out.clear()
        self.requeue()

    def requeue(self) -> None:
        """Find in the table the trials to hand out, and answer those that have become repeats."""
        state, trials = self.state, self.trials
        ids = [each for each in trials.ids[trials.where(PENDING)].tolist() if each not in state.out]
        if state.ending:  # The rest of the search's batch stays, in case the budget grows.
            self._queue = [each for each in ids if state.batch and each >= state.batch.start]
        else:
            self._queue, self._waiting = self.repeats.sift(ids, self.strategy.needs_residuals)
            self._settle_singles(trials.among(ids, REJECTED))

    def _prepare(self) -> bool:
        """Go on until a trial is ready to be handed out. Return False if none can be, for now."""
        while not self.end_of_run():
            if self._queue_is_ready():
                return True
            if not self._open_batch():
                break
        return False

    def _queue_is_ready(self) -> bool:
        if not self._queue or self._room() <= 0:
            return False
        return not (self.goal.has_final_batch and not self.state.ending and self.end_of_search())

    def _hand_out(self, most: int) -> Ids:
        count = min(most, self._room())
        ids, self._queue = self._queue[:count], self._queue[count:]
        self.state.out.update(dict.fromkeys(ids))
        if self.reads_trials:
            self.trials.list_last(ids)
        return ids

    def _room(self) -> int:
        """Return how many more trials the budget has room for. Those that are out count."""
        most = (self.state.ending and self.budget.max_evals) or self.budget.allowance
        return most - self.accounts.nfev - len(self.state.out)

    def _search_room(self) -> int:
        """Return how many more points the method may be asked for. Infeasible ones count too."""
        room = min(self._room(), self.budget.allowance - self.accounts.spent)
        return room if room > 0 and self.has_new_points() else 0

    def _open_batch(self) -> bool:
        """Queue the next batch of the method or of the goal. Return False if there is none yet."""
        state, goal, probes = self.state, self.goal, None
        if goal.has_final_batch and (reason := state.ending or self.end_of_search()):
            if state.out or (state.ending and state.batch):
                return False
            if not state.ending:
                self.review_batch(is_cut_off=True)
                state.ending, state.shelved, state.batch = reason, state.batch, None
                self.trials.returned.clear()  # A fit's residuals may be large.
            self.budget.is_final = True
            rows, keeps_outputs = goal.final_rows(self), True
        else:
            if state.batch is not None or (state.out and not self._search_room()):
                return False
            if state.proposal is None and (probes := self.probes()) is None:
                state.proposal = self.propose()
            if (proposed := state.proposal if probes is None else probes) is None:
                return False
            # A point that is answered from memory has no residuals, so such a batch repeats them.
            rows, keeps_outputs = proposed, self.strategy.needs_residuals
        ids = self._add(rows, evaluates_repeats=keeps_outputs)
        state.batch = Batch(ids.start, ids.stop, keeps_outputs or goal.keeps_all_outputs)
        state.batch.is_inherited, state.proposal = probes is not None, None
        if not self._queue or state.ending:
            self.review_batch()
        return True

    def _add_singles(self, count: int) -> bool:
        """Queue up to `count` points outside any batch. Return False if the method has none."""
        has_ended = self.state.ending or (self.goal.has_final_batch and self.end_of_search())
        if not self.reads_trials or has_ended or not (room := self._search_room()):
            return False
        ids = self._add(self.space.decode(self.ask_singly(min(count, room), self.context)))
        if len(self._queue) < len(ids):
            self._settle_singles(self.trials.among(ids, REJECTED))
            self.review_batch()
        return True

    def _add(self, rows: Array, evaluates_repeats: bool = False) -> range:
        """Put proposed rows in the table, and queue those that are feasible and new."""
        state, trials, accounts = self.state, self.trials, self.accounts
        # Dropping rows copies the table, so it is seldom done.
        if (
            self.reads_trials
            and trials.count > max(state.rows_kept, kept := trials.capacity) + 7 * kept // 8
        ):
            self.drop_old_rows()
        if self.region and len(rows):
            if state.ending:  # The goal's rows stay where they are.
                totals, largest = self.region.violations(rows)
            else:
                rows, totals, largest = self.region.screen(rows)
            trials.note_violations(ids := trials.add(rows), totals, largest)
            trials.states[trials.at(ids)][totals > 0] = REJECTED
            self._queue = feasible = trials.among(ids, PENDING)
        else:
            self._queue = feasible = ids = trials.add(rows)
        if (self.repeats.among_trials or state.known.places) and not state.ending:
            self._queue, waiting = self.repeats.sift(feasible, evaluates_repeats)
            self._waiting += waiting
            in_a_row = 0 if self._queue else accounts.repeats_in_a_row + len(feasible)
            self.context.repeats_in_a_row = accounts.repeats_in_a_row = in_a_row
        return ids

    def drop_old_rows(self) -> None:
        """Keep only the latest evaluations, and the trials that something still waits for."""
        state, trials = self.state, self.trials
        kept = trials.states[: trials.count] == PENDING
        kept[trials.latest_evaluations()] = True
        kept[trials.at([*state.held, *self.strategy.held_ids()])] = True
        for batch in filter(None, (state.batch, state.shelved)):
            kept[trials.at(range(batch.start, batch.stop))] = True
        evaluated = trials.where(DONE)
        self.repeats.note_dropped(trials.ids[evaluated[~kept[evaluated]]].tolist())
        trials.keep_only(np.flatnonzero(kept))
        state.rows_kept = trials.count
        self.repeats.index()

    # Telling

    def tell(
        self,
        ids: Ids,
        values: Array,
        outputs: Sequence[Outputs | None] | None = None,
        error: BaseException | None = None,
    ) -> None:
        """Take in what the function returned for trials that are out."""
        state, trials, accounts = self.state, self.trials, self.accounts
        if not ids:
            return
        for index, returned in enumerate(outputs or ()):
            try:
                if not self.note_outputs(ids[index], returned):
                    values[index] = np.nan
            except BadReturnError:
                self.tell(ids[:index], values[:index])  # The points before it are not lost.
                raise
        if error is not None and self._lists_trials:
            for position in trials.positions(ids).tolist():
                trials.note_output(position, None, describe_error(error))
        at = trials.at(ids)
        trials.values[at], trials.states[at] = values, DONE
        accounts.nfev += len(ids)
        accounts.nfail += int(np.count_nonzero(values != values))
        for trial in ids:
            del state.out[trial]
        if state.workers and self.reads_trials:
            trials.list_last(ids)
        first, last = (ids[0], ids[-1]) if isinstance(ids, range) else (min(ids), max(ids))
        if not (state.batch and state.batch.start <= first and last < state.batch.stop):
            self._settle_singles(ids)
        if self._waiting:
            self.requeue()
        self.review_batch()

    def note_outputs(self, trial: int, outputs: Outputs | None) -> bool:
        """Keep a trial's outputs, and return False if they show that it has failed.

        Raise BadReturnError if they do not fit the earlier ones.
        """
        if outputs is None or not self.goal.admits(outputs):
            return outputs is None
        state, trials, limits = self.state, self.trials, self.limits
        trials.returned[trial] = outputs
        if limits.objective is None:
            return True
        position = trials.positions([trial]).item()
        if limits.ends and limits.ends.keys() <= outputs.keys():  # A known point may lack one.
            state.scales = state.scales or limits.lay_out(outputs)
            if state.scales is not None:
                trials.widen("limited", len(state.scales.ranges.low))
                trials.limited[position] = limits.measure(outputs, state.scales)
        if self._lists_trials:
            for name, value in outputs.storable():
                if getattr(value, "size", 1) <= MAX_ELEMENTS or name in limits.ends:
                    trials.note_output(position, name, value)
        return True

    def review_batch(self, is_cut_off: bool = False) -> None:
        """Settle the open batch if no more of it can come in, and deliver it if it is whole."""
        state, trials, accounts = self.state, self.trials, self.accounts
        if (batch := state.batch) is None:
            return
        ids = range(batch.start, batch.stop)
        states = trials.states[trials.at(ids)].tobytes()
        made: Ids = ids
        is_whole = PENDING not in states
        if states.count(DONE) < len(ids) and (
            is_whole or is_cut_off or not state.out or trials.returned
        ):
            made = trials.among(ids, DONE)
        if not (is_whole or is_cut_off or (not state.out and self._room() <= 0)):
            if trials.returned and made and not (batch.keeps_outputs or self.awaits_scales):
                for trial in {*made} - {made[self.score(made).best]}:  # Only the best needs them.
                    trials.returned.pop(trial, None)
            return
        if state.ending:
            self._conclude(ids)
            return
        if self.awaits_scales:
            self.calibrate(ids)
            self.calibrate(self.unsettled())
            self.settle_held()
        if batch.settled is None and (
            len(made) == len(ids) or not self._count_in_vain(ids) or made
        ):
            accounts.nit += 1
        scored = None if batch.settled == len(made) else self._weigh(made)
        batch.settled = len(made)
        self.plan()
        # If the budget is spent, the batch stays open for a longer one.
        if is_whole and accounts.spent < self.budget.allowance and not is_cut_off:
            state.batch = None
            source = Source.KNOWN if batch.is_inherited else Source.BATCH
            self.deliver(ids, source, scored if len(made) == len(ids) else None)
            if not (self.reads_trials or state.out or self._queue):
                trials.clear()
                self.repeats.index()

    def _settle_singles(self, ids: Ids) -> None:
        """Settle those of these finished trials that belong to no batch."""
        state, batch = self.state, self.state.batch
        if singles := [each for each in ids if not (batch and batch.start <= each < batch.stop)]:
            state.held += singles
            if self.awaits_scales and batch is None:
                self.calibrate(state.held)
            if not self.awaits_scales or batch is None:
                self.settle_held()

    def settle_held(self) -> None:
        """Settle and deliver the finished trials of no batch, the known ones first."""
        trials, held, self.state.held = self.trials, self.state.held, []
        if known := trials.among(held, KNOWN):
            self.deliver(known, Source.KNOWN, self._weigh(known, are_known=True))
        if own := [*filterfalse({*known}.__contains__, held)]:
            if len(made := trials.among(own, DONE)) < len(own):
                self._count_in_vain(own)
            scored = self._weigh(made)
            self.plan()
            self.deliver(own, Source.SINGLE, scored if len(made) == len(own) else None)

    def _count_in_vain(self, ids: Ids) -> int:
        """Count the trials that got no evaluation, so that every run ends. Return the repeats."""
        accounts, rejected = self.accounts, self.trials.among(ids, REJECTED)
        repeats = len(self.trials.feasible(rejected))
        accounts.rejected += len(rejected) - repeats
        # A method that keeps proposing known points gets nowhere.
        if not self.repeats.among_trials:
            beyond = accounts.skipped + repeats - len(self.state.known.keys)
            accounts.rejected += min(max(beyond, 0), repeats)
            accounts.skipped += repeats
        elif self.region and not self.repeats.length:
            accounts.repaired += repeats
        # Until a point has been evaluated, the one that least breaks `constraints` is the best.
        if len(rejected) == len(ids) and not repeats:
            self._weigh(rejected)
        return repeats

    def _weigh(self, ids: Ids, are_known: bool = False) -> Scores | None:
        """Weigh trials against the best point, show them to the goal, and return their scores."""
        if not ids:
            return None
        accounts, scored, best = self.accounts, self.score(ids), self.accounts.best
        found = self.challenger(best, ids, scored)
        if found and not (are_known and math.isnan(found.value)) and self.goal.prefers(found, self):
            self._improve(found, 0 if are_known else len(ids) - scored.best - 1)
            accounts.own = (accounts.own or best) if are_known else None
        elif accounts.own is not None and not are_known:
            accounts.own = self.challenger(accounts.own, ids, scored) or accounts.own
        if self.goal.keeps_all_outputs:
            self.goal.collect(self.evaluations(ids), scored.scores)
            for trial in ids:
                self.trials.returned.pop(trial, None)
        return scored

    def _improve(self, best: Best, later: int) -> None:
        """Take a new best point, after which so many evaluations came.

        Gains smaller than `tol` add up. Every step towards a first feasible point is a gain.
        """
        accounts, tol = self.accounts, self.rules.tol if self.rules.patience else 0
        accounts.best, count = best, accounts.nfev - later
        if best.feasible and (best.score < accounts.gained_to - tol or best.score >= INFEASIBLE):
            accounts.gained_at, accounts.gained_to = count, best.score
        if best.score < INFEASIBLE:
            accounts.history.add(count, best.value)

    def _conclude(self, ids: range) -> None:
        """Let the goal conclude from its final measurements."""
        trials = self.trials
        left_out = trials.rows_of(trials.among(ids, PENDING)).copy()
        self._count_in_vain(ids)
        self.calibrate(made := self._close_final(ids))
        measured = self.evaluations(trials.feasible(made))
        self.accounts.best = self.goal.conclude(measured, left_out, self)
        if self.goal.final_points_compete:
            self._weigh(made)
        self.accounts.nit += 1
        trials.returned.clear()
        self.plan()

    def _close_final(self, ids: range) -> Ids:
        """Drop the trials of a final batch that were not handed out, and return its evaluations."""
        trials, self.state.batch, self._queue = self.trials, None, []
        made = [*trials.among(ids, DONE)]
        if unused := [each for each in trials.among(ids, PENDING) if each not in self.state.out]:
            trials.keep_only(np.delete(np.arange(trials.count), trials.at(unused)))
        return made

    # The short loop of a published method, on whole arrays

    def ask_generation(self) -> Array | None:
        """Return the next rows of a published method, if they need no place in the table.

        That is so if the run `is_plain` and the budget lasts beyond them. Give their values to
        `tell_generation`, or else ask for the same rows through `ask_batch`.
        """
        state = self.state
        if self.trials.count or state.known.places:
            return None
        if state.proposal is None:
            state.proposal = self.propose()
        rows = state.proposal
        return rows if rows is not None and len(rows) < self._room() else None

    def tell_generation(self, rows: Array, values: Array) -> None:
        accounts, self.state.proposal = self.accounts, None
        scores, index, failures = score_values(values, self.problem.sign)
        accounts.nfev += len(scores)
        accounts.nfail += failures
        accounts.nit += 1
        if (score := scores.item(index)) < accounts.best.score:
            self._improve(Best(rows[index], score, values.item(index)), len(scores) - index - 1)
        self.plan()
        self.strategy.tell(Observed(_NOTHING, scores, scores, _NOTHING), self.context)


def _max_evals(problem: Problem, rules: StopRules) -> int | None:
    given, dim = rules.max_evals, len(problem.space.free)
    if not dim:
        most = _MOST_REPEATS_OF_ONE_POINT if problem.noisy else 1
        return min(given or most, most)
    return given if rules.has_budget else default_evals(dim)


def _check_front(problem: Problem, goal: BestPoint) -> None:
    """Refuse what a published method for fronts cannot do."""
    name = type(problem.method).__name__
    if not goal.objectives:
        raise ValueError(f"{name} needs several objectives, as in gravitate.pareto.")
    if problem.noisy:
        raise ValueError(f'{name} has no model of noise, so noisy=True needs method="auto".')
