"""The third layer of a run: when it ends. Each rule returns its reason, as the result words it."""

from time import perf_counter

from gravitate._run.budget import Budget
from gravitate._run.driver import Driver
from gravitate._run.goal import BestPoint
from gravitate._run.problem import Problem
from gravitate._run.state import RunState
from gravitate._run.trials import PENDING
from gravitate._run.window import runaway
from gravitate._space.variables import label

#: `auto` gives up after proposing this many repeats in a row, though it draws at random too.
MAX_REPEATS_IN_A_ROW = 1000
CONVERGED = "Converged"
# These two reasons only pause a run: the same call carries on from its checkpoint.
OUT_OF_TIME = "Ran out of time"
CALLED_OFF = "Stopped by the callback"


class Stopping(Driver):
    """The rules are called often, and change nothing."""

    is_called_off = False
    #: Why no point can have a value, if that has become clear.
    dead_end: str | None = None

    def __init__(self, problem: Problem, state: RunState, budget: Budget, goal: BestPoint) -> None:
        super().__init__(problem, state, budget, goal.is_fit, goal.signs)
        self.goal, self.rules = goal, budget.rules
        goal.equip(self)

    def end_of_run(self) -> str | None:
        """Return why no more points are to be handed out, if that is so."""
        goal = self.goal
        if self.dead_end or not goal.has_final_batch:
            return self.dead_end or self.end_of_search() or self._pause()
        if goal.is_concluded:
            return self.state.ending
        if goal.concludes_after_pause:
            return None
        # With only a time limit, the plan leaves room for the final batch.
        return self._pause(by_the_clock=self.budget.max_evals is not None)

    def end_of_search(self) -> str | None:
        """Return why the method is not to be asked again. A final batch may still follow."""
        rules, state, accounts = self.rules, self.state, self.accounts
        # A noisy run has no target, as one lucky value would end it.
        if rules.target is not None and not self.problem.noisy:
            best = self.best_so_far() if state.held and state.batch is None else accounts.best
            if self.meets_target(best.value):
                return "Reached the target"
        if accounts.spent >= self.budget.allowance and not state.out:
            return self._how_spent()
        is_timed = self.goal.has_final_batch and self.budget.max_evals is None and accounts.nit
        if is_timed and (self.context.remaining <= 1 or self._pause() == OUT_OF_TIME):
            return OUT_OF_TIME
        if rules.max_batches and accounts.nit >= rules.max_batches:
            return f"Made all {accounts.nit} iterations"
        if rules.patience and accounts.settled - accounts.gained_at >= rules.patience:
            gain = f"by more than {rules.tol:g} " if rules.tol else ""
            return f"The best value did not improve {gain}in {rules.patience} evaluations"
        if (evidence := self.evidence()) and not self.may_hide_better():
            return f"{CONVERGED}: {evidence}"
        is_idle = self.repeats.among_trials and not (state.batch or state.shelved or state.out)
        if is_idle and not self.has_new_points() and not len(self.trials.where(PENDING)):
            return self._why_nothing_new()
        if state.window and (index := runaway(state.window, accounts, self.space)) is not None:
            name = label(self.space.names, index)
            return f"The objective improves without end along variable {name}"
        return self._pause() if self.goal.concludes_after_pause else None

    @property
    def has_converged(self) -> bool:
        return (self.end_of_run() or "").startswith(CONVERGED)

    def cuts_batch_short(self) -> bool:
        """Return whether the rest of the batch that is out is not to be waited for."""
        is_searching = self.goal.concludes_after_pause and not self.state.ending
        return bool(self._pause() if is_searching else self.end_of_run())

    def is_about_to_conclude_early(self) -> bool:
        """Return whether the search is only paused, and final measurements are to follow."""
        if not self.goal.concludes_after_pause or self.state.ending or self.state.out:
            return False
        return self.end_of_search() in (CALLED_OFF, OUT_OF_TIME)

    def meets_target(self, value: float) -> bool:
        sign, target = self.problem.sign, self.rules.target
        return target is None or sign * value <= sign * target

    def has_new_points(self) -> bool:
        """Return whether the method may still find a point that the run has not met."""
        repeats, is_stuck = self.repeats, self.accounts.repeats_in_a_row >= MAX_REPEATS_IN_A_ROW
        return not (
            repeats.among_trials and (is_stuck or (repeats.length and repeats.is_complete()))
        )

    def _pause(self, by_the_clock: bool = True) -> str | None:
        """The clock does not stop a run before it has made a start."""
        if self.is_called_off:
            return CALLED_OFF
        is_timed = (
            by_the_clock and self.rules.max_time and (self.accounts.nit or self.accounts.nfev)
        )
        return OUT_OF_TIME if is_timed and perf_counter() >= self.budget.deadline else None

    def _how_spent(self) -> str:
        accounts = self.accounts
        if not self.context.dim:
            return "Every variable is fixed"
        if accounts.nfev < accounts.spent:
            tried = accounts.nfev + accounts.rejected + accounts.repaired
            kinds = "infeasible or known" if accounts.repaired or accounts.skipped else "infeasible"
            return f"Tried {tried} points, most of them {kinds}"
        used = f"Used all {max(self.budget.max_evals or 0, accounts.nfev)} evaluations"
        is_default = self.context.is_open_ended and self.reads_trials
        return f"{used} that a run with no max_evals may make" if is_default else used

    def _why_nothing_new(self) -> str:
        advice = "" if self.goal.name else "; if values vary at one point, pass noisy=True"
        if not self.repeats.is_complete():
            return f"{self.accounts.repeats_in_a_row} tries found no new point{advice}"
        tried = self.accounts.nfev + len(self.state.known.keys)
        return f"Every {'feasible point' if tried < self.space.size else 'point'} was tried{advice}"
