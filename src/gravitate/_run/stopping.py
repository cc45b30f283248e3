"""How much of the budget a search may plan for, and why it ends."""

import math
import sys
from time import perf_counter

from gravitate._base.checks import number, whole
from gravitate._base.scores import INFEASIBLE
from gravitate._run.budget import Budget
from gravitate._run.job import Job
from gravitate._run.ledger import Ledger
from gravitate._run.roaming import hides_bounds, runaway
from gravitate._space.bounds import label
from gravitate._space.space import Space
from gravitate.methods import Search

#: `auto` gives up after proposing this many known points in a row, though it draws at random too.
MAX_STALE = 1000
#: The reasons that only pause a run: the same call carries on from its checkpoint.
OUT_OF_TIME, CALLED_OFF = "Ran out of time", "Stopped by the callback"


class Stopping:
    def __init__(
        self,
        budget: Budget,
        space: Space,
        job: Job,
        patience: float | None,
        tol: float,
        max_batches: int | None,
    ) -> None:
        self.budget, self._space, self._job = budget, space, job
        self.patience = None if patience is None else whole("patience", patience)
        self.tol = number("tol", tol, least=0)
        self.max_batches = max_batches or math.inf
        most = budget.max_evals
        #: The evaluations that the search may spend, ahead of any final batch.
        self.allowance = sys.maxsize if most is None else most - self.reserve(most)

    def reserve(self, total: int) -> int:
        """Return the evaluations that are kept for the final batch."""
        return self._job.reserve(total, self._space)

    def planned(self, ledger: Ledger, spent: int, total: int) -> int:
        """Return the budget that the method is to plan for."""
        if ledger.window and spent < total // 2 and hides_bounds(ledger.window, self._space).any():
            return total // 2
        return max(total - self.reserve(total), spent + (self.budget.max_evals is None))

    def note_gain(self, ledger: Ledger, at: int) -> None:
        """Small gains add up. Every step towards a first feasible point counts."""
        score = ledger.best.score
        if score < ledger.gained_to - (self.tol if self.patience else 0) or score >= INFEASIBLE:
            ledger.gained_at, ledger.gained_to = at, score

    def of_search(self, ledger: Ledger, search: Search) -> str | None:
        """Return why there is no point in another batch."""
        if ledger.spent >= self.allowance and not ledger.pending.count:
            if not len(self._space.free):
                return "Every variable is fixed"
            if ledger.nfev < ledger.spent:
                kinds = "infeasible" + " or known" * bool(ledger.repaired or ledger.skipped)
                return f"Tried {ledger.proposed + ledger.repaired} points, most of them {kinds}"
            return f"Used all {max(self.budget.max_evals or 0, ledger.nfev)} evaluations"
        is_timed = self._job.has_ending and self.budget.max_evals is None and ledger.nit
        if is_timed and (search.remaining <= 1 or self.is_out_of_time(ledger)):
            return OUT_OF_TIME
        if ledger.nit >= self.max_batches:
            return f"Made all {ledger.nit} iterations"
        if self.patience is not None and ledger.nfev - ledger.gained_at >= self.patience:
            gain = f"by more than {self.tol:g} " * bool(self.tol)
            return f"The best value did not improve {gain}in {self.patience} evaluations"
        if ledger.archive is not None and ledger.batch is None and not ledger.pending.count:
            advice = "; if values vary at one point, pass noisy=True" * (not self._job.name)
            if self.covers_space(ledger):
                feasible = "feasible " * (_count_tried(ledger) < self._space.size)
                return f"Every {feasible}point was tried{advice}"
            if ledger.stale >= MAX_STALE:
                return f"{ledger.stale} tries found no new point{advice}"
        if ledger.window is not None and (index := runaway(ledger, self._space)) is not None:
            name = label(self._space.names, index)
            return f"The objective improves without end along variable {name}"
        return None

    def covers_space(self, ledger: Ledger) -> bool:
        """Whether every point of a finite space is evaluated, promised or infeasible."""
        archive, size = ledger.archive, self._space.size
        if archive is None:
            return False
        is_counted = size <= len(archive.keys) and _count_tried(ledger) + ledger.promised >= size
        return is_counted or archive.scanned >= size

    def is_out_of_time(self, ledger: Ledger) -> bool:
        """Something is always evaluated first."""
        if perf_counter() < self.budget.deadline:
            return False
        is_begun = ledger.batch is not None and ledger.batch.known.any()
        return bool(ledger.nit or ledger.nfev or is_begun)


def _count_tried(ledger: Ledger) -> int:
    return sum(archive.count for archive in (ledger.archive, ledger.known) if archive)
