"""The accounts of one run: budget, best point, failures and constraints, for every method."""

from collections.abc import Sequence
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from gravitate import methods
from gravitate._base.checks import number, warn
from gravitate._base.memory import check_memory
from gravitate._base.outputs import Outputs
from gravitate._base.scores import INFEASIBLE, score_values, score_violations
from gravitate._base.seeds import read_seed
from gravitate._base.types import Array, Indices, PointsLike, Seed
from gravitate._run.archive import DISCRETE_SIZE, digests
from gravitate._run.budget import Budget
from gravitate._run.coverage import Coverage
from gravitate._run.informant import show_best
from gravitate._run.job import Job, NoisyJob
from gravitate._run.judge import Judge
from gravitate._run.ledger import EVERY_ROW, Batch, Best, Ledger
from gravitate._run.limits import Limits, LimitsLike
from gravitate._run.pilot import Pilot
from gravitate._run.repeats import leave_out_repeats, with_repeats
from gravitate._run.result import Result, Status
from gravitate._run.stopping import CALLED_OFF, OUT_OF_TIME, Stopping
from gravitate._run.summary import summarise
from gravitate._space.bounds import BoundsLike, read_bounds
from gravitate._space.constraints import ConstraintsLike, read_constraints
from gravitate._space.contradiction import least_violating
from gravitate._space.feasibility import violations
from gravitate._space.feasible_window import feasible_window
from gravitate._space.linear_system import list_points
from gravitate._space.space import Space
from gravitate.methods._auto.fitting import needs_residuals
from gravitate.methods._auto.view import Informed, View
from gravitate.methods._faults import class_faults
from gravitate.methods._registry import MethodLike


class Run:
    """Opens a batch, takes its values in any order, and settles it with the method."""

    def __init__(
        self,
        bounds: BoundsLike,
        method: MethodLike = "auto",
        *,
        x0: PointsLike | None = None,
        objective: str | None = None,
        limits: LimitsLike | None = None,
        constraints: ConstraintsLike = (),
        integrality: ArrayLike | None = None,
        max_evals: float | None = None,
        max_time: float | None = None,
        target: float | None = None,
        noisy: bool = False,
        patience: float | None = None,
        tol: float = 0.0,
        seed: Seed = None,
        rng: Seed = None,
        maximize: bool = False,
        max_batches: int | None = None,
        job: Job | None = None,
    ) -> None:
        self.method = methods.get(method)
        for fault in class_faults(self.method):
            warn(fault, methods.VariantWarning)
        self.space = space = Space(*read_bounds(bounds, integrality), self.method, x0)
        self.limits = Limits(objective, limits)
        self.noisy = bool(noisy)
        self.job = job = job or (NoisyJob() if noisy else Job())
        self.sign = -1.0 if maximize else 1.0
        self.target = None if target is None else number("target", target)
        self.seed = read_seed(seed, rng)
        dim = len(space.free)
        self.budget = Budget(max_evals, max_time, dim)
        if not dim:
            self.budget.max_evals = min(self.budget.max_evals or 30, 30) if noisy else 1
        self.constraints = read_constraints(constraints, space, self.budget.time_left)
        self.stopping = Stopping(self.budget, space, job, patience, tol, max_batches)
        check_memory(f"{type(self.method).__name__} in {dim} dimensions", self.method.memory(dim))
        self.judge = Judge(self.limits, self.sign, self.target)
        self._listed = listed = list_points(self.constraints, space)
        window = space.first_window
        if self.constraints and isinstance(self.method, methods.Auto):
            window = feasible_window(self.constraints, space, listed, self.budget.time_left)
            space.frame(window)
        self.ledger = Ledger(window=window)
        self.pilot = Pilot(
            self.method, space, self.constraints, self.judge, self.stopping, job, self.seed, listed
        )
        self.pilot.start(self.ledger)
        self.search = self.pilot.search
        self.stopped_by_callback = False
        self._contradictory = False
        row = least_violating(self.constraints, space, listed, self.budget.time_left)
        if row is not None:
            self._contradictory = True
            self.judge.note_infeasible(
                self.ledger, row[None], *violations(self.constraints, row[None])
            )
        #: Whether only the count of evaluations and a callback can end the run: the usual case.
        self._only_counts = all(end is None for end in (target, patience, max_time, max_batches))
        self._only_counts &= not (
            job.has_ending or self._contradictory or isinstance(self.search, View)
        )

    def stop_reason(self) -> str | None:
        ledger = self.ledger
        if self._only_counts and ledger.spent < self.stopping.allowance:
            return CALLED_OFF if self.stopped_by_callback else None
        if self._contradictory:
            return "The linear constraints contradict each other or the bounds"
        if ledger.is_concluded:
            return ledger.ended
        if self.job.always_ends:
            return None
        if not self.job.has_ending and (reason := self.end_of_search()):
            return reason
        # With only a time limit, the plan leaves room for the final batch.
        return self._pause(self.budget.max_evals is not None or not self.job.has_ending)

    def end_of_search(self) -> str | None:
        aims = self.target is not None and not self.noisy  # One lucky value must not end it.
        if aims and self.judge.meets_target(self.ledger.best):
            return "Reached the target"
        reason = self.stopping.of_search(self.ledger, self.search)
        return reason or (self._pause(True) if self.job.always_ends else None)

    def _pause(self, by_the_clock: bool) -> str | None:
        if self.stopped_by_callback:
            return CALLED_OFF
        is_timed = by_the_clock and self.budget.max_time is not None
        return OUT_OF_TIME if is_timed and self.stopping.is_out_of_time(self.ledger) else None

    def cuts_short(self, batch: Batch) -> bool:
        """Whether the rest of a batch is not to be waited for."""
        if self.job.always_ends and not batch.is_final and self._pause(True):
            count = len(batch.rows)
            batch.fit(0)
            return len(batch.rows) < count
        return bool(self.stop_reason())

    def room(self) -> int:
        """Return how many more evaluations the search may be promised."""
        ledger = self.ledger
        return self.stopping.allowance - max(ledger.spent, ledger.nfev + ledger.promised)

    def awaits_scales(self) -> bool:
        """Under limits, scores may change until a batch has shown the outputs' scales."""
        return bool(self.limits.ends) and not (self.ledger.gauge and len(self.ledger.gauge.scale))

    def open_batch(self) -> Batch | None:
        """Return the batch that awaits values, which is empty if no proposed point needs one.

        There is none while `auto` gives all its points one by one.
        """
        ledger = self.ledger
        if ledger.batch is not None:
            return ledger.batch
        if ledger.proposal is None:
            ledger.ended = self.end_of_search() if self.job.has_ending else None
            ledger.proposal = (
                self.job.final_rows(self) if ledger.ended else self.pilot.propose(ledger)
            )
        if (rows := ledger.proposal) is not None:
            ledger.batch, ledger.proposal = self.sift(rows, self.job.always_ends), None
            if ledger.nfev + ledger.pending.spares + len(rows) > self.stopping.allowance:
                self.fit(ledger.batch)
        return ledger.batch

    def sift(self, rows: Array, is_proposal: bool = False) -> Batch:
        """Return as a batch those of the rows that are feasible and need evaluating."""
        ledger, batch = self.ledger, Batch.of(rows)
        if self.constraints and len(rows):
            rows, total, peak = self.pilot.screen(rows, move=not ledger.ended)
            self.judge.note_infeasible(ledger, rows, total, peak)
            batch = Batch.of(rows[places := np.flatnonzero(total == 0)])
            batch.proposed, batch.scores = len(rows), score_violations(total)
            batch.places, batch.violations = places, peak[places]
        if ledger.ended:
            batch.is_final = batch.keeps_outputs = True
        elif is_proposal and needs_residuals(self.pilot.state):
            batch.keys, batch.keeps_outputs = digests(batch.rows), True
        elif (ledger.archive or ledger.known) and not self.noisy:
            leave_out_repeats(batch, ledger)
        return batch

    def sift_again(self) -> None:
        """More points are known than when the batch and the stock were drawn."""
        self.ledger.pending.stock = None
        if (batch := self.ledger.batch) is not None and not (batch.is_begun or batch.keeps_outputs):
            leave_out_repeats(batch, self.ledger)

    def fit(self, batch: Batch) -> None:
        """Hold back what the budget has no room for."""
        most = (batch.is_final and self.budget.max_evals) or self.stopping.allowance
        room = most - self.ledger.nfev - self.ledger.pending.spares
        if room < len(batch.rows) or batch.held_back is not None:
            batch.fit(room)

    def enter(
        self,
        batch: Batch,
        indices: Indices | slice,
        values: Array,
        outputs: Sequence[Outputs | None] | None = None,
    ) -> None:
        """Take in the values of some of the batch's rows."""
        if indices is EVERY_ROW and outputs is None:
            batch.values = values
            batch.known.fill(True)
        elif outputs is None:
            batch.values[indices] = values
            batch.known[indices] = True
        else:
            places = np.arange(len(batch.rows))[indices]
            batch.keeps_outputs |= self.job.gathers
            for named in filter(None, outputs):
                self.job.check(self.ledger, named)
            self.judge.enter(self.ledger, batch, places, values, outputs)

    def settle(self, batch: Batch) -> None:
        """Close a batch whose values are all known, and pass their scores to the method."""
        ledger = self.ledger
        if self.limits.ends:
            self.calibrate(batch.limited if batch.held_back is not None else with_repeats(batch)[2])
        if len(batch.rows) < batch.proposed:
            self.count_unevaluated(batch)
        scores = self.count_evaluated(batch)
        ledger.nit += bool(len(scores) or not batch.skipped)
        ledger.batch = None
        if batch.is_final or self.pilot.state is None:
            return
        if is_last := ledger.spent >= self.stopping.allowance or batch.held_back is not None:
            ledger.last = batch
        self.pilot.tell(ledger, batch, scores, is_last)

    def calibrate(self, limited: Array | None) -> None:
        """Take the outputs' scales from these, unless they are set."""
        ledger, search = self.ledger, self.search
        if limited is None or ledger.gauge is None or len(ledger.gauge.scale):
            return
        ledger.gauge = ledger.gauge.calibrated(limited)
        if len(ledger.gauge.scale):  # A known or spare point may have come ahead of them.
            self.judge.score_best_again(ledger)
            if isinstance(search, View):
                state = cast("Informed", self.pilot.state)
                show_best(state, search, ledger, self.judge, self.space)

    def count_evaluated(self, batch: Batch) -> Array:
        """Enter a batch's values in the ledger, and return their scores."""
        ledger, judge = self.ledger, self.judge
        if self.limits.ends:
            scores, _, index, failures = judge.score(ledger.gauge, batch.values, batch.limited)
        else:
            scores, index, failures = score_values(batch.values, self.sign)
        count = len(scores)
        if batch.is_final:
            self.job.conclude(self, batch)
        elif count and ledger.best.is_beaten_by(score := scores.item(index)):
            self.improve(judge.candidate(ledger, batch, index, score), index + 1)
        if batch.keeps_outputs:
            self.job.gather(self, batch, scores)
        if ledger.archive is not None and batch.keys is not None:
            ledger.archive.add(batch.keys, batch.values, batch.limited)
        ledger.stale *= not count
        ledger.nfev += count
        ledger.nfail += failures
        ledger.proposed += count
        self.pilot.plan(ledger)
        return scores

    def count_unevaluated(self, batch: Batch) -> None:
        """Points that are infeasible or known have limits of their own, so that every run ends."""
        ledger, skipped = self.ledger, batch.skipped
        ledger.proposed += batch.proposed - skipped - len(batch.rows)
        ledger.stale += skipped
        if ledger.archive is None and ledger.known is not None:
            ledger.proposed += max(min(ledger.skipped + skipped - ledger.known.count, skipped), 0)
            ledger.skipped += skipped
        elif self.constraints and self.space.size > DISCRETE_SIZE and self._listed is None:
            ledger.repaired += skipped
        elif self.constraints and isinstance(self.search, View) and self.search.known:
            cast("Coverage", self.search.known).scan()
        self.pilot.plan(ledger)

    def improve(self, best: Best, later_by: int = 0) -> None:
        """Take a new best point, which came this many evaluations after those that are counted."""
        ledger = self.ledger
        if not self.job.prefers(self, best):
            return
        ledger.best = best
        self.stopping.note_gain(ledger, ledger.nfev + later_by)
        if best.score < INFEASIBLE:
            ledger.history.add(ledger.nfev + later_by, best.value)

    def best(self) -> Best:
        """Return the best point so far, the open batch included."""
        return self.judge.best(self.ledger)

    def result(self, interruption: str | None = None) -> Result:
        """Return the result so far, with any values of the open batch."""
        reason = interruption or self.stop_reason() or "Still running"
        result = summarise(self.ledger, self.judge, self.space, reason, self.noisy, self.seed)
        if interruption:
            result.update(success=False, status=int(Status.INTERRUPTED))
        return self.job.present(self, result)
