"""The calls to the method: what it is asked for, what it is told, and the budget that it sees."""

import math
from functools import partial
from typing import Any, cast

import numpy as np

from gravitate import methods
from gravitate._base.jit import interpreter
from gravitate._base.types import Array
from gravitate._run.archive import Archive
from gravitate._run.budget import default_evals
from gravitate._run.coverage import Coverage
from gravitate._run.glimpse import update_in_view
from gravitate._run.informant import observe, show_limits
from gravitate._run.job import Job, NoisyJob
from gravitate._run.judge import Judge
from gravitate._run.ledger import Batch, Ledger
from gravitate._run.repeats import with_repeats
from gravitate._run.roaming import next_window
from gravitate._run.stopping import Stopping
from gravitate._space.constraints import Constraint
from gravitate._space.projection import Projection
from gravitate._space.screen import Screen
from gravitate._space.space import Space
from gravitate.methods._auto.view import Informed, View
from gravitate.methods._swarm import Swarm


class Pilot:
    def __init__(
        self,
        method: methods.Method[Any],
        space: Space,
        constraints: list[Constraint],
        judge: Judge,
        stopping: Stopping,
        job: Job,
        seed: int,
        listed: Array | None,
    ) -> None:
        self._listed = listed
        self._method, self._space, self._constraints = method, space, constraints
        self._judge, self._stopping, self._job, self._seed = judge, stopping, job, seed
        self._is_structured = bool(constraints or judge.limits.ends or space.grid.any())
        self._total = stopping.budget.max_evals or default_evals(len(space.free))
        self.search = self._new_search()
        # A published method always compiles, as its speed counts for more than its start.
        is_auto = isinstance(self.search, View)
        interpreter.expect(self._total * len(space.free) if is_auto else math.inf)
        #: The method's state, or None if every variable is fixed.
        self.state: object = None
        #: For a callback: whether to keep a copy of the swarm after each batch, and that copy.
        self.shows_swarm, self.swarm = False, cast("Swarm | None", None)

    def start(self, ledger: Ledger) -> None:
        search = self.search
        self.adopt(ledger)
        search.budget = self._stopping.planned(ledger, search.spent, self._total)
        self.state = self._method.start(search) if search.dim else None

    def adopt(self, ledger: Ledger) -> None:
        """Fit the box, and what `auto` sees, to these accounts."""
        search, space, constraints = self.search, self._space, self._constraints
        listed = self._listed if ledger.window is None else None
        time_left = partial(self._time_left, ledger)
        if isinstance(search, View):
            space.frame(ledger.window)
            search.time_left = time_left
            search.grid, search.stale = space.grid, ledger.stale
            search.workers = ledger.pending.workers
            if constraints:
                search.constraints = Projection(constraints, space, time_left, listed)
            if not search.noisy:
                ledger.archive = ledger.archive or Archive.for_space(space.size)
                search.known = Coverage(ledger, space, constraints, self._seed, time_left, listed)
            show_limits(search, ledger)
            self._job.brief(search, space)
        self.screen = Screen(constraints, space, isinstance(search, View), time_left, listed)

    def propose(self, ledger: Ledger) -> Array | None:
        """Return rows, or None while `auto` gives all its points one by one."""
        search, space = self.search, self._space
        if self.state is None:
            return np.array([space.low])
        coordinates = np.ascontiguousarray(self._method.propose(self.state, search), float)
        if isinstance(search, View) and search.workers and not len(coordinates):
            return None
        rows = space.decode(coordinates)
        if not ledger.nit:  # Starting points are evaluated exactly, whatever the rounding.
            for start, row in zip(search.x0, space.x0, strict=True):
                rows[(coordinates == start).all(axis=1)] = row
        return rows

    def tell(self, ledger: Ledger, batch: Batch, scores: Array, is_last: bool) -> None:
        """Pass on the scores of a batch's evaluated rows, and those of the rest of its proposal."""
        search, state = self.search, self.state
        if not isinstance(search, View):
            if batch.repeats or batch.scores is not None:
                scores = self._whole_scores(ledger, batch, scores)
            if self.shows_swarm and isinstance(state, Swarm):
                shown = update_in_view(self._method, state, scores, search, is_last)
                self.swarm = shown or self.swarm
            elif not is_last:
                self._method.update(state, scores, search)
        elif not is_last:
            search.stale = ledger.stale
            if self._is_structured or batch.repeats is not None or search.is_fit:
                search.observed = observe(search, ledger, batch, self._judge, self._space)
                scores = search.observed.scores
            if not self.follow_window(ledger, scores):
                self._method.update(state, scores, search)
            search.observed = None  # A fit's residuals may be large.

    def follow_window(self, ledger: Ledger, scores: Array) -> bool:
        """If the window has to move, start `auto` afresh there, from the best point."""
        search, space = self.search, self._space
        if not (window := next_window(ledger, scores, space, search.spent, self._total)):
            return False
        assert ledger.best.row is not None
        ledger.window, ledger.stale, window.since = window, 0, search.spent
        ledger.pending.disown_spares()
        space.frame(window)
        search.x0 = space.encode(ledger.best.row[None])
        self.start(ledger)
        return True

    def plan(self, ledger: Ledger) -> None:
        """Tell the method how far it has come, and how far it has to go."""
        search, budget = self.search, self._stopping.budget
        search.spent = spent = ledger.spent
        if budget.max_evals is None or ledger.window:  # Otherwise the plan stands.
            self._total = budget.max_evals or budget.estimate(spent)
            search.budget = self._stopping.planned(ledger, spent, self._total)
        if ledger.skipped:
            search.spent = min(spent + ledger.skipped, search.budget)

    def plan_again(self, ledger: Ledger) -> None:
        """`max_evals` has changed since the method's plan was made."""
        search, planned = self.search, self.search.budget
        total = self._stopping.budget.max_evals or planned
        search.budget = self._stopping.planned(ledger, search.spent, total)
        if isinstance(search, View) and search.budget > planned:
            cast("Informed", self.state).extend(planned, search)

    def _time_left(self, ledger: Ledger) -> float:
        """Return the seconds left for making points feasible."""
        return self._stopping.budget.time_left(is_final=bool(ledger.ended))

    def _whole_scores(self, ledger: Ledger, batch: Batch, scores: Array) -> Array:
        """Return a score for each proposed point, or none if the budget held some back."""
        if batch.held_back is not None:
            return scores[:0]
        if batch.repeats is not None:
            scores = self._judge.score(ledger.gauge, *with_repeats(batch)[1:])[0]
        if batch.scores is None:
            return scores
        batch.scores[batch.places] = scores
        return batch.scores

    def _new_search(self) -> methods.Search:
        space, stopping = self._space, self._stopping
        rng = np.random.default_rng(self._seed)
        common = space.lower, space.upper, rng, 0, space.encode(space.x0)
        if not (isinstance(self._method, methods.Auto) or self._job.name) or not len(space.free):
            return methods.Search(*common)
        noisy = isinstance(self._job, NoisyJob)
        view = View(*common, grid=space.grid, unordered=space.unordered, noisy=noisy)
        view.patience = stopping.patience or math.inf
        return view
