"""The second layer of a run: all calls to the method, and the run as the method sees it."""

import math
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from gravitate._auto.interface import AdaptiveMethod, SearchContext, Strategy, reads_trials
from gravitate._auto.observed import Observed, Source
from gravitate._base.outputs import RESIDUALS
from gravitate._base.types import Array, Indices
from gravitate._numerics.deadline import deadline
from gravitate._numerics.scores import INFEASIBLE, score_values
from gravitate._run import gradient
from gravitate._run import window as windows
from gravitate._run.budget import Budget, default_evals
from gravitate._run.generations import Generations, OnlyPoint
from gravitate._run.problem import Problem
from gravitate._run.repeats import Repeats
from gravitate._run.scoring import Scores, Scoring
from gravitate._run.state import RunState
from gravitate._run.trials import DONE, KNOWN, PENDING, REJECTED, Ids
from gravitate._space.space import SpaceLayout
from gravitate._space.window import Window

#: An infeasible point is never sent to the objective. So that a run with no feasible point ends,
#: it may propose only this many points for each evaluation of its budget.
PROPOSALS_PER_EVALUATION = 10
_NOTHING = np.empty((0, 0))


class Driver(Scoring):
    """Holds the method's state and its context. A front has `signs`, one for each objective."""

    jac: gradient.GivenJacobian | None = None

    def __init__(
        self, problem: Problem, state: RunState, budget: Budget, is_fit: bool, signs: Array
    ) -> None:
        super().__init__(problem, state)
        self.budget, self._is_fit, self._signs = budget, is_fit, signs
        space, dim = self.space, len(self.space.free)
        self._is_adaptive = problem.method._is_adaptive and dim > 0
        #: Whether the method reads the table of trials. If not, it only gets whole generations.
        self.reads_trials = reads_trials(problem.method) and dim > 0
        avoids_repeats = self._is_adaptive and not problem.noisy
        self.repeats = Repeats(problem, state, avoids_repeats)
        self._total = budget.max_evals or default_evals(dim)
        if self._is_adaptive:
            space.frame(state.window)
        self.context = SearchContext(
            space.lower,
            space.upper,
            np.random.default_rng(problem.seed),
            budget=0,
            x0=space.encode(space.x0),
            grid=space.grid,
            unordered=space.unordered,
            layout=None if space.is_regular else SpaceLayout(space),
            noisy=problem.noisy,
            patience=budget.rules.patience or math.inf,
            trials=self if self.reads_trials else None,
            coverage=self.repeats if avoids_repeats else None,
            constraints=self.region if self.region and self.reads_trials else None,
            is_timed=bool(budget.max_time),
            is_open_ended=not budget.rules.has_budget,
            tol=budget.rules.tol if budget.rules.ends_on_convergence else None,
            workers=state.workers,
            repeats_in_a_row=state.accounts.repeats_in_a_row,
        )
        #: Without an x0, nothing shows what size a variable with a vast range is likely to have.
        self._vast = windows.may_hide_small_values(space)
        self._may_probe = (
            self._vast.any() and self.reads_trials and not (len(space.x0) or len(signs))
        )
        if self.jac and self.reads_trials and not problem.noisy:
            self.context.slopes = partial(gradient.slopes, self, self.jac)
            self.context.reject_slopes = partial(gradient.reject, self)
        self.fill(1)
        self._follow_box()
        self.calibrate([])

    def fill(self, workers: int) -> None:
        """Have the batches of `auto` fill so many workers, unless the user has set their size."""
        if isinstance(method := self.problem.method, AdaptiveMethod):
            self.context.batch = method.min_batch or workers

    def start(self, method_state: Any = None) -> None:
        """Start the method afresh, or carry on with this state of it."""
        context, method = self.context, self.problem.method
        self.method_state = method_state
        self.strategy: Strategy = OnlyPoint()
        if context.dim:
            if method_state is None:
                context.budget = self._planned(context.spent, self._total)
                self.method_state = method.start(context)
            own = self.method_state
            self.strategy = own if self.reads_trials else Generations(method, own)
        self._ask, self._tell = self.strategy.ask, self.strategy.tell
        self.ask_singly = self.strategy.ask_singly
        # Its search for a feasible step may be long.
        if self.budget.max_time and self._is_adaptive:
            timed = deadline(self.budget.time_left)
            self._ask, self._tell = timed(self._ask), timed(self._tell)
            self.ask_singly = timed(self.ask_singly)

    def propose(self) -> Array | None:
        """Return the rows of the next batch, or None while the method gives only single points."""
        context, space = self.context, self.space
        points = np.ascontiguousarray(self._ask(context), float)
        if not len(points) and context.workers and self.reads_trials:
            return None
        rows = space.decode(points)
        if not self.accounts.nit:  # Starting points are evaluated without any rounding.
            for start, row in zip(context.x0, space.x0, strict=False):
                rows[(points == start).all(axis=1)] = row
        return rows

    def probes(self) -> Array | None:
        """If the search has stalled in vast ranges, narrow them, or return rows of other sizes."""
        accounts, row = self.accounts, self.accounts.best.row
        if not self._may_probe or row is None or not windows.is_time_to_probe(accounts, len(row)):
            return None
        has_gained, accounts.probed_at = accounts.gained_at > accounts.probed_at, accounts.nfev
        if has_gained and (window := windows.narrowed(row, self.space)):
            self._search_in(window, row)
            return None
        at = self.trials.where(DONE)
        is_level = np.isclose(self.trials.values[at], accounts.best.value, 1e-9, 0, equal_nan=True)
        are_in_doubt = windows.are_in_doubt(row, self.trials.rows[at[is_level]], self.space)
        if not (are_in_doubt & self._vast).any():
            return None
        return windows.of_other_sizes(row, self._vast, self.space, self.context.rng)

    def may_hide_better(self) -> bool:
        """Return whether the search's box is too narrow or too wide for it to judge convergence."""
        window, row, space = self.state.window, self.accounts.best.row, self.space
        if window and windows.hides_bounds(window, space).any():
            return True
        return bool(self._may_probe and row is not None and windows.are_specks(row, space).any())

    def evidence(self) -> str | None:
        """Return why the search is taken to have converged, if it is to end then."""
        return None if self.context.tol is None else self.strategy.convergence(self.context)

    def deliver(self, ids: Ids, source: Source, scored: Scores | None) -> None:
        """Tell the method of finished trials."""
        state, context, seen_ids = self.state, self.context, ids
        if state.window is not None and source is not Source.BATCH:
            seen_ids, scored = self._in_window(ids), None
        if seen_ids:
            scored = scored or self.score(seen_ids)
            if self.reads_trials:
                seen = self.observe(seen_ids, source, scored)
            else:
                front = self._objective_scores(seen_ids, scored) if len(self._signs) else _NOTHING
                seen = Observed(_NOTHING, scored.scores, scored.values, front, source=source)
            has_moved = state.window and source is Source.BATCH and self._move_window(seen.scores)
            if not has_moved and self._tell(seen, context) and source is Source.SINGLE:
                self.accounts.nit += 1
                if state.batch is None:
                    self._move_window(seen.scores)
        if returned := self.trials.returned:
            for trial in ids:
                returned.pop(trial, None)

    def plan(self) -> None:
        """Bring the budget's account up to date, and tell the method how far it has come."""
        context, budget, accounts = self.context, self.budget, self.accounts
        spent = accounts.settled = accounts.nfev
        if accounts.rejected or accounts.repaired:
            proposed = spent + accounts.rejected
            spent = max(spent, proposed // PROPOSALS_PER_EVALUATION, accounts.repaired)
        context.spent = accounts.spent = spent
        if budget.max_evals is None or self.state.window:  # Otherwise the plan stands.
            self._total = budget.max_evals or budget.estimate(spent)
            context.budget = self._planned(spent, self._total)
        if accounts.skipped:
            context.spent = min(spent + accounts.skipped, context.budget)

    def plan_again(self) -> None:
        """Fit the method's plan to a `max_evals` that has changed since it was made."""
        context, planned = self.context, self.context.budget
        context.budget = self._planned(context.spent, self.budget.max_evals or planned)
        if context.budget > planned:
            self.strategy.extend(planned, context)

    def calibrate(self, ids: Ids) -> None:
        super().calibrate(ids)
        if self.reads_trials and (scales := self.state.scales) and not self.awaits_scales:
            self.context.limits, self.context.scale = scales.ranges, scales.scale

    # The table of trials as a strategy reads it: in its coordinates, and with scores for values.

    @property
    def next_id(self) -> int:
        return self.trials.next_id

    def finished(self, since: int = 0) -> Observed:
        ids = self.trials.ids[self.trials.where(DONE, KNOWN, REJECTED)]
        return self.observe(self._in_window(ids[ids >= since].tolist()))

    def pending(self) -> Array:
        return self.space.encode(self.trials.rows[self.trials.where(PENDING)])

    def observe(
        self, ids: Ids | Indices, source: Source = Source.SINGLE, scored: Scores | None = None
    ) -> Observed:
        trials, scales = self.trials, self.state.scales
        listed = ids.tolist() if isinstance(ids, np.ndarray) else ids
        at, (scores, values, _) = trials.at(listed), scored or self.score(listed)
        limited: Array = np.empty((len(ids), 0))
        if scales is not None and not self.awaits_scales:
            limited = scales.finite(trials.limited[at].copy())
        residuals = None
        if self._is_fit:
            returned = map(trials.returned.get, listed)
            residuals = np.fromiter((each and each[RESIDUALS] for each in returned), object)
        ids = ids if isinstance(ids, range) else trials.ids[at]
        points = self.space.encode(trials.rows[at])
        return Observed(points, scores, values, limited, residuals, ids, source)

    def _in_window(self, ids: Ids) -> Ids:
        if self.state.window is None:
            return ids
        rows = self.trials.rows_of(ids)
        is_inside: Any = ((self.space.low <= rows) & (rows <= self.space.high)).all(axis=1)
        return [*compress(ids, is_inside)]

    def _objective_scores(self, ids: Ids, scored: Scores) -> Array:
        """Return a row of scores for each trial of a front, with a column for each objective.

        An infeasible or failed trial has its one score in all of them. So every feasible trial
        dominates it, and so does one with less violation (Deb et al. 2002).
        """
        signs = self._signs
        rows = np.repeat(scored.scores[:, None], len(signs), axis=1)
        if (is_feasible := scored.scores < INFEASIBLE).any():
            values = self.trials.limited[self.trials.at(ids)][is_feasible, : len(signs)]
            rows[is_feasible] = score_values((values * signs).ravel(), 1.0)[0].reshape(values.shape)
        return rows

    def _planned(self, spent: int, total: int) -> int:
        """Return the budget that the method is to plan for."""
        window = self.state.window
        if window and spent < total // 2 and windows.hides_bounds(window, self.space).any():
            return total // 2
        least = spent + 1 if self.budget.max_evals is None else spent
        return max(total - self.budget.reserve(total), least)

    def _move_window(self, scores: Array) -> bool:
        """If the window has to move, start the method afresh there, from the best point."""
        window, accounts = self.state.window, self.accounts
        if window is None or (best := accounts.best.row) is None:
            return False
        is_done = bool(self.evidence())
        if moved := windows.next_window(window, accounts, scores, self.space, self._total, is_done):
            self._search_in(moved, best)
        return moved is not None

    def _search_in(self, window: Window, best: Array) -> None:
        context = self.context
        self.state.window, window.since = window, context.spent
        self.accounts.repeats_in_a_row = context.repeats_in_a_row = 0
        self.space.frame(window)
        self._follow_box()
        context.x0 = self.space.encode(best[None])
        self.start()

    def _follow_box(self) -> None:
        """Tell the method whatever depends on where the window lies."""
        space, context = self.space, self.context
        context.grid, context.resolution = space.grid, space.resolution()
        if self._is_fit and not space.grid.all():
            context.origin = space.origin()
