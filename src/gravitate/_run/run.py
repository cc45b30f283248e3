"""A run: its problem, goal and stop rules, put together with the parts that move it forward."""

from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from gravitate._auto.interface import is_adaptive, reads_trials
from gravitate._base.types import Points
from gravitate._constraints.contradiction import least_violating
from gravitate._constraints.feasible_window import feasible_window
from gravitate._run.budget import Budget, default_evals
from gravitate._run.generations import Generations
from gravitate._run.goals.best_point import BestPoint
from gravitate._run.goals.noisy import NoisyBest
from gravitate._run.method_driver import MethodDriver
from gravitate._run.problem import Problem, read_problem
from gravitate._run.results.recording import make_record
from gravitate._run.results.result import Result, Status, attach
from gravitate._run.results.summary import summarise
from gravitate._run.results.trial_columns import trial_columns
from gravitate._run.scheduler import Scheduler
from gravitate._run.settlement import Settlement
from gravitate._run.state import RunState
from gravitate._run.stop_rules import CALLED_OFF, OUT_OF_TIME, Stopping, StopRules
from gravitate._run.trials.retention import drop_old_rows
from gravitate._run.trials.table import DONE, REJECTED, REPEAT, Ids, Trials
from gravitate.methods._registry import is_for_fronts
from gravitate.methods._swarm import Swarm

#: With noise and no free variable, the one point is measured at most this often.
_MOST_REPEATS_OF_ONE_POINT = 30


class Run:
    """`arguments` are the fields of `StopRules` and the arguments of `read_problem`."""

    def __init__(self, goal: BestPoint | None = None, **arguments: Any) -> None:
        stops = {f.name: arguments.pop(f.name) for f in fields(StopRules) if f.name in arguments}
        self.rules = StopRules(**stops)
        self.budget = Budget(self.rules.max_time)
        self.problem = problem = read_problem(**arguments, time_left=self.budget.time_left)
        self.goal = goal or (
            NoisyBest(reads_trials(problem.method)) if problem.noisy else BestPoint()
        )
        if is_for_fronts(problem.method):
            _check_front(problem, self.goal)
        space, constraints, listed = problem.space, problem.constraints, problem.listed
        self.budget.allow(self._max_evals(), partial(self.goal.reserve, space=space))
        window = space.first_window
        if constraints and is_adaptive(problem.method):
            window = feasible_window(constraints, space, listed, self.budget.time_left)
        self._assemble(RunState(Trials(np.empty((0, len(space.variables)))), window))
        self.driver.start()
        if (row := least_violating(constraints, space, listed, self.budget.time_left)) is not None:
            self.stopping.has_contradiction = True
            self.settlement.note_contradiction(row)

    def _max_evals(self) -> int | None:
        given, dim = self.rules.max_evals, len(self.problem.space.free)
        if not dim:
            most = _MOST_REPEATS_OF_ONE_POINT if self.problem.noisy else 1
            return min(given or most, most)
        return default_evals(dim) if given is None and self.rules.max_time is None else given

    def _assemble(self, state: RunState) -> None:
        goal, rules = self.goal, self.rules
        self.state = state
        self.driver = MethodDriver(
            self.problem, self.budget, state, rules.patience, goal.is_fit, goal.signs
        )
        goal.equip(self.driver)
        self.stopping = Stopping(rules, goal, state, self.driver)
        self.settlement = Settlement(goal, state, self.driver, rules.tol if rules.patience else 0)
        self.scheduler = Scheduler(goal, state, self.driver, self.stopping, self.settlement)

    def restore(self, state: RunState, method_state: object, seed: int) -> None:
        """Put the run where a saved one stood."""
        has_contradiction = self.stopping.has_contradiction
        self.problem = replace(self.problem, seed=seed)
        self._assemble(state)
        self.driver.adopt(method_state)
        self.stopping.has_contradiction = has_contradiction

    def search_afresh(self) -> None:
        """Start a new search from what the run has found, in place of another release's."""
        state, trials = self.state, self.state.trials
        state.proposal = None
        if state.batch is not None:
            state.batch.is_inherited = True
        listed = {row.tobytes() for row in trials.rows[trials.evaluations()]}
        for point in self.goal.answer(state.accounts.best, self.driver):
            if point.row is not None and point.feasible and point.row.tobytes() not in listed:
                at = trials.positions(trials.add(point.row[None], REPEAT))
                trials.values[at] = point.value
                trials.limited[at] = np.nan if point.limited is None else point.limited
        self.driver.take_over()

    def carry_on(self, has_new_budget: bool) -> None:
        """Go on with a restored run's search, if it was only paused or has a longer budget now."""
        was_paused = self.state.ending in (OUT_OF_TIME, CALLED_OFF)
        has_room = self.state.accounts.spent < self.budget.allowance
        if has_room and (has_new_budget or (was_paused and self.goal.concludes_after_pause)):
            self.settlement.reopen()
            self.driver.plan_again()
            self.scheduler.find_open_trials()
        self.scheduler.review_batch()

    @property
    def evaluated(self) -> int:
        """The count of evaluations so far, with those that are not yet in the accounts."""
        return self.state.accounts.nfev + self.state.trials.told

    def points(self, ids: Ids) -> Points:
        """Return these trials' points, as the function gets them."""
        return self.problem.space.points(self.state.trials.rows_of(ids))

    def trim(self) -> None:
        """Once the budget is spent, drop the rows that a long run does not keep."""
        trials, is_over = self.state.trials, self.state.accounts.spent >= self.budget.allowance
        if is_over and self.driver.reads_trials and trials.count > trials.capacity:
            drop_old_rows(self.state, self.driver)

    def watch_swarm(self) -> None:
        """From now on, keep a copy of the method's swarm for `swarm`, if it has one."""
        if isinstance(self.driver.strategy, Generations):
            self.driver.strategy.copies_swarm = True

    def swarm(self) -> Swarm | None:
        """Return the agents of the latest batch, each where it got its value."""
        strategy, batch, trials = self.driver.strategy, self.state.batch, self.state.trials
        if not isinstance(strategy, Generations):
            return None
        if batch is not None and batch.is_counted:  # The method does not get the last batch.
            states = trials.states[trials.positions(batch.ids)]
            count = int(np.append(np.isin(states, (DONE, REPEAT, REJECTED)), False).argmin())
            strategy.copy_last_swarm(self.driver.scoring.score(batch.ids[:count]).scores)
        return strategy.swarm

    def standing(self) -> str:
        """Return the best so far, in a few words."""
        return self.goal.standing(self.driver.scoring.best_so_far())

    def result(self, interruption: str | None = None) -> Result:
        """Return the result so far, with any values of the open batch."""
        reason = interruption or self.stopping.end_of_run() or "Still running"
        result = summarise(self.state, self.driver, self.stopping, reason)
        if interruption:
            result.update(success=False, status=int(Status.INTERRUPTED))
        problem, state, trials = self.problem, self.state, None
        result = self.goal.present(result, state.accounts.best, self.driver)
        if reads_trials(problem.method):
            trials = state.trials.snapshot()
            attach(result, _trials=partial(trial_columns, trials, problem.space))
        row, goal = self.driver.scoring.best_so_far().row, self.goal
        names = goal.objectives or [
            problem.limits.objective or ("cost" if goal.is_fit else "value")
        ]
        objectives = dict(zip(names, goal.signs.tolist() or [problem.sign], strict=True))
        parts = problem, objectives, trials, state.scales, state.window, row
        attach(result, _record=partial(make_record, *parts))
        return result


def _check_front(problem: Problem, goal: BestPoint) -> None:
    """Refuse what a published method for fronts cannot do."""
    name = type(problem.method).__name__
    if not goal.objectives:
        raise ValueError(f"{name} needs several objectives, as in gravitate.pareto.")
    if problem.noisy:
        raise ValueError(f'{name} has no model of noise, so noisy=True needs method="auto".')
