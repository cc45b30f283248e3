"""The rules by which a run ends."""

from dataclasses import dataclass
from time import perf_counter

from gravitate._base.checks import number, positive, whole
from gravitate._run.goals.best_point import BestPoint
from gravitate._run.method_driver import MethodDriver
from gravitate._run.search_window import runaway
from gravitate._run.state import RunState
from gravitate._run.trials.table import QUEUED
from gravitate._space.bounds import label

#: `auto` gives up after proposing this many repeats in a row, though it draws at random too.
MAX_REPEATS_IN_A_ROW = 1000
# These two reasons only pause a run: the same call carries on from its checkpoint.
OUT_OF_TIME = "Ran out of time"
CALLED_OFF = "Stopped by the callback"


@dataclass(frozen=True)
class StopRules:
    """The user's arguments. `Run` picks them out, and a checkpoint stores them, by these names."""

    max_evals: int | None = None
    max_time: float | None = None
    target: float | None = None
    patience: int | None = None
    tol: float = 0.0
    max_batches: int | None = None

    def __post_init__(self) -> None:
        checks = {"max_evals": whole, "max_time": positive, "target": number, "patience": whole}
        for name, check in checks.items():
            if (given := getattr(self, name)) is not None:
                object.__setattr__(self, name, check(name, given))
        object.__setattr__(self, "tol", number("tol", self.tol, least=0))


class Stopping:
    """Applies the rules. Each returns the reason to stop, as the result words it, or None."""

    def __init__(
        self, rules: StopRules, goal: BestPoint, state: RunState, driver: MethodDriver
    ) -> None:
        self._rules, self._goal, self._state, self._driver = rules, goal, state, driver
        self._problem, self._budget, self._accounts = driver.problem, driver.budget, state.accounts
        self.is_called_off = False
        self.has_contradiction = False
        #: Why no point can have a value, if that has become clear.
        self.dead_end: str | None = None
        # Each rule that ends the search, after whether this run has it. The first to fire counts.
        candidates = [
            (rules.target is not None and not self._problem.noisy, self._target_reached),
            (True, self._budget_spent),
            (goal.has_final_batch and self._budget.max_evals is None, self._time_for_final_batch),
            (bool(rules.max_batches), self._iterations_made),
            (rules.patience is not None, self._patience_lost),
            (driver.coverage is not None, self._nothing_new),
            (state.window is not None, self._no_optimum),
        ]
        self._search_rules = [rule for applies, rule in candidates if applies]

    def end_of_run(self) -> str | None:
        """Return why no more points are to be handed out, if that is so."""
        goal = self._goal
        if self.has_contradiction:
            return "The linear constraints contradict each other or the bounds"
        if self.dead_end:
            return self.dead_end
        if not goal.has_final_batch:
            return self.end_of_search() or self._pause()
        if goal.is_concluded:
            return self._state.ending
        if goal.concludes_after_pause:
            return None
        # With only a time limit, the plan leaves room for the final batch.
        return self._pause(by_the_clock=self._budget.max_evals is not None)

    def end_of_search(self) -> str | None:
        """Return why the method is not to be asked again. A final batch may still follow."""
        for rule in self._search_rules:
            if reason := rule():
                return reason
        return self._pause() if self._goal.concludes_after_pause else None

    def cuts_batch_short(self) -> bool:
        """Return whether the rest of the batch that is out is not to be waited for."""
        is_searching = self._goal.concludes_after_pause and not self._state.ending
        return bool(self._pause() if is_searching else self.end_of_run())

    def is_about_to_conclude_early(self) -> bool:
        """Return whether the search is only paused, and final measurements are to follow."""
        if not self._goal.concludes_after_pause or self._state.ending or self._state.trials.pending:
            return False
        return self.end_of_search() in (CALLED_OFF, OUT_OF_TIME)

    def meets_target(self, value: float) -> bool:
        sign, target = self._problem.sign, self._rules.target
        return target is None or sign * value <= sign * target

    def has_new_points(self) -> bool:
        """Return whether the method may still find a point that the run has not met."""
        is_stuck = self._accounts.repeats_in_a_row >= MAX_REPEATS_IN_A_ROW
        coverage = self._driver.coverage
        return coverage is None or not (is_stuck or (coverage.length and coverage.is_complete()))

    def _pause(self, by_the_clock: bool = True) -> str | None:
        if self.is_called_off:
            return CALLED_OFF
        is_timed = by_the_clock and self._rules.max_time is not None
        return OUT_OF_TIME if is_timed and self._is_out_of_time() else None

    def _is_out_of_time(self) -> bool:
        """Return whether the time limit has passed. It is False until the run has made a start."""
        has_begun = self._accounts.nit or self._accounts.nfev or self._state.trials.told
        return bool(has_begun) and perf_counter() >= self._budget.deadline

    def _target_reached(self) -> str | None:
        """Stop at the target. A noisy run has no such rule, as one lucky value would end it."""
        scoring, best = self._driver.scoring, self._accounts.best
        if scoring.awaits_scales and self._state.batch is None:  # Known points wait for those.
            best = scoring.best_so_far()
        return "Reached the target" if self.meets_target(best.value) else None

    def _budget_spent(self) -> str | None:
        accounts = self._accounts
        if accounts.spent < self._budget.allowance or self._state.trials.pending:
            return None
        if not len(self._problem.space.free):
            return "Every variable is fixed"
        if accounts.nfev < accounts.spent:
            tried = accounts.nfev + accounts.rejected + accounts.repaired
            kinds = "infeasible or known" if accounts.repaired or accounts.skipped else "infeasible"
            return f"Tried {tried} points, most of them {kinds}"
        return f"Used all {max(self._budget.max_evals or 0, accounts.nfev)} evaluations"

    def _time_for_final_batch(self) -> str | None:
        is_due = self._driver.context.remaining <= 1 or self._is_out_of_time()
        return OUT_OF_TIME if is_due and self._accounts.nit else None

    def _iterations_made(self) -> str | None:
        most, made = self._rules.max_batches, self._accounts.nit
        return f"Made all {made} iterations" if most and made >= most else None

    def _patience_lost(self) -> str | None:
        rules, accounts = self._rules, self._accounts
        if rules.patience is None or accounts.nfev - accounts.gained_at < rules.patience:
            return None
        gain = f"by more than {rules.tol:g} " if rules.tol else ""
        return f"The best value did not improve {gain}in {rules.patience} evaluations"

    def _nothing_new(self) -> str | None:
        state, coverage = self._state, self._driver.coverage
        if coverage is None or state.batch or state.trials.pending or self.has_new_points():
            return None
        if state.trials.in_state(QUEUED).any():
            return None
        advice = "" if self._goal.name else "; if values vary at one point, pass noisy=True"
        if not coverage.is_complete():
            return f"{self._accounts.repeats_in_a_row} tries found no new point{advice}"
        tried = self._accounts.nfev + len(state.known.keys)
        points = "feasible point" if tried < self._problem.space.size else "point"
        return f"Every {points} was tried{advice}"

    def _no_optimum(self) -> str | None:
        space, window = self._problem.space, self._state.window
        if window is None or (index := runaway(window, self._accounts, space)) is None:
            return None
        return f"The objective improves without end along variable {label(space.names, index)}"
