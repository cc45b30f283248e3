"""All calls to the method: what it is asked for, what it is told, and the budget that it sees."""

import math
from typing import Any

import numpy as np

from gravitate._auto.interface import SearchContext, Strategy, is_adaptive, reads_trials
from gravitate._auto.observed import Observed, Source
from gravitate._base.jit import interpreter
from gravitate._base.types import Array
from gravitate._constraints.projection import Projection
from gravitate._constraints.screen import Screen
from gravitate._run.budget import Budget, default_evals
from gravitate._run.generations import Generations, OnlyPoint
from gravitate._run.problem import Problem
from gravitate._run.scoring import Scores, Scoring
from gravitate._run.search_window import hides_bounds, next_window
from gravitate._run.state import RunState
from gravitate._run.trials.coverage import Coverage
from gravitate._run.trials.reader import TrialReader
from gravitate._run.trials.repeats import Repeats
from gravitate._run.trials.table import Ids
from gravitate._space.layout import SpaceLayout

_NOTHING = np.empty((0, 0))


class MethodDriver:
    """Holds the method's state, and the context through which the method sees the run."""

    def __init__(
        self,
        problem: Problem,
        budget: Budget,
        state: RunState,
        patience: int | None,
        is_fit: bool,
        signs: Array,
    ) -> None:
        self.problem, self.budget, self._state, self._is_fit = problem, budget, state, is_fit
        self._signs = signs
        space, method = problem.space, problem.method
        self.scoring = Scoring(problem, state)
        self._is_adaptive = is_adaptive(method) and len(space.free) > 0
        #: Whether the method reads the table of trials. If not, it only gets whole generations.
        self.reads_trials = reads_trials(method) and len(space.free) > 0
        avoids_repeats = self._is_adaptive and not problem.noisy
        self.repeats = Repeats(state, among_trials=avoids_repeats)
        self.coverage = None
        if avoids_repeats:
            self.coverage = Coverage(problem, state, self.repeats, self._time_left)
        self._reader = TrialReader(space, state, self.scoring, is_fit)
        self._total = budget.max_evals or default_evals(len(space.free))
        # A published method always compiles, as its speed counts for more than its start.
        interpreter.expect(self._total * len(space.free) if self._is_adaptive else math.inf)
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
            patience=patience or math.inf,
            trials=self._reader if self.reads_trials else None,
            coverage=self.coverage,
            time_left=self._time_left,
            workers=state.workers,
        )
        self._follow_box()
        self._show_scales()

    @property
    def has_failures(self) -> bool:
        return self._state.accounts.nfail > 0

    @property
    def was_misled(self) -> bool:
        """Whether the method has learnt from known points of another function."""
        return self._state.accounts.mismatch is not None

    def start(self) -> None:
        """Start the method afresh."""
        context = self.context
        context.budget = self._planned(context.spent, self._total)
        self.adopt(self.problem.method.start(context) if context.dim else None)

    def take_over(self) -> None:
        """Start the method afresh, from the trials so far."""
        context, best = self.context, self._state.accounts.best.row
        if best is not None:
            context.x0 = self.problem.space.encode(best[None])[: 0 if self.reads_trials else 1]
        self.start()
        if self.reads_trials and len((seen := self._reader.finished()).scores):
            self.strategy.take_over(seen._replace(source=Source.KNOWN), context)

    def adopt(self, method_state: Any) -> None:
        """Carry on with this state of the method."""
        self.method_state = method_state
        self.strategy: Strategy = OnlyPoint()
        if self.reads_trials:
            self.strategy = method_state
        elif self.context.dim:
            self.strategy = Generations(self.problem.method, method_state)

    def ask(self) -> Array | None:
        """Return the rows of the next batch, or None while the method gives only single points."""
        context, space = self.context, self.problem.space
        context.repeats_in_a_row = self._state.accounts.repeats_in_a_row
        points = np.ascontiguousarray(self.strategy.ask(context), float)
        if not len(points) and context.workers and self.reads_trials:
            return None
        rows = space.decode(points)
        if not self._state.accounts.nit:  # Starting points are evaluated without any rounding.
            for start, row in zip(context.x0, space.x0, strict=True):
                rows[(points == start).all(axis=1)] = row
        return rows

    def ask_singly(self, count: int) -> Array:
        """Return the rows of up to `count` points that belong to no batch."""
        self.context.repeats_in_a_row = self._state.accounts.repeats_in_a_row
        return self.problem.space.decode(self.strategy.ask_singly(count, self.context))

    def tell(self, ids: Ids, source: Source, scored: Scores | None) -> bool:
        """Pass finished trials to the method. Return whether they end a generation."""
        context, state = self.context, self._state
        if state.window is not None and source is not Source.BATCH:
            ids, scored = self._reader.in_window(ids), None
            if not len(ids):
                return False
        scored = scored or self.scoring.score(ids)
        if self.reads_trials:
            self._show_scales()
            context.repeats_in_a_row = state.accounts.repeats_in_a_row
            seen = self._reader.observe(ids, source, scored)
        else:
            signs = self._signs
            front = self.scoring.of_objectives(ids, scored, signs) if len(signs) else _NOTHING
            seen = Observed(_NOTHING, scored.scores, scored.values, front, None, ids, source)
        if state.window is not None and source is Source.BATCH and self._move_window(seen.scores):
            return True
        has_ended = self.strategy.tell(seen, context)
        if has_ended and source is Source.SINGLE and state.batch is None:
            self._move_window(seen.scores)
        return has_ended

    def plan(self) -> None:
        """Tell the method how far it has come, and how far it has to go."""
        context, budget, accounts = self.context, self.budget, self._state.accounts
        context.spent = spent = accounts.spent
        if budget.max_evals is None or self._state.window:  # Otherwise the plan stands.
            self._total = budget.max_evals or budget.estimate(spent)
            context.budget = self._planned(spent, self._total)
        if accounts.skipped:
            context.spent = min(spent + accounts.skipped, context.budget)
        self._show_scales()  # A run may end before the method has been told of any batch.

    def plan_again(self) -> None:
        """Fit the method's plan to a `max_evals` that has changed since it was made."""
        context, planned = self.context, self.context.budget
        context.budget = self._planned(context.spent, self.budget.max_evals or planned)
        if context.budget > planned:
            self.strategy.extend(planned, context)

    def _planned(self, spent: int, total: int) -> int:
        """Return the budget that the method is to plan for."""
        window = self._state.window
        if window and spent < total // 2 and hides_bounds(window, self.problem.space).any():
            return total // 2
        least = spent + 1 if self.budget.max_evals is None else spent
        return max(total - self.budget.reserve(total), least)

    def _move_window(self, scores: Array) -> bool:
        """If the window has to move, start the method afresh there, from the best point."""
        state, context, space = self._state, self.context, self.problem.space
        best = state.accounts.best.row
        if state.window is None or best is None:
            return False
        moved = next_window(state.window, state.accounts, scores, space, self._total)
        if moved is None:
            return False
        state.window, moved.since = moved, context.spent
        space.frame(moved)
        self._follow_box()
        context.x0 = space.encode(best[None])
        self.start()
        return True

    def _follow_box(self) -> None:
        """Make anew whatever depends on where the window lies."""
        problem, space, context = self.problem, self.problem.space, self.context
        constraints, time_left = problem.constraints, self._time_left
        listed = problem.listed if self._state.window is None else None
        self.screen = Screen(constraints, space, self._is_adaptive, time_left, listed)
        context.grid, context.resolution = space.grid, space.resolution()
        if constraints and self.reads_trials:
            context.constraints = Projection(constraints, space, time_left, listed)
        if self._is_fit and not space.grid.all():
            context.origin = space.origin()

    def _show_scales(self) -> None:
        if self.reads_trials and (scales := self._state.scales) and len(scales.scale):
            self.context.limits, self.context.scale = scales.ranges, scales.scale

    def _time_left(self) -> float:
        """Return the seconds left for making points feasible."""
        return self.budget.time_left(is_final=bool(self._state.ending))
