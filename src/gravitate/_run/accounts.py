"""The counts, the best point and its history. Only these methods change them."""

import math
from dataclasses import dataclass, field

from gravitate._base.outputs import Outputs
from gravitate._base.stored import stored
from gravitate._base.types import Array
from gravitate._numerics.scores import INFEASIBLE
from gravitate._run.history import History

#: An infeasible point is never sent to the objective. So that a run with no feasible point ends,
#: it may propose only this many points for each evaluation of its budget.
PROPOSALS_PER_EVALUATION = 10


@stored("best", 1)
@dataclass(slots=True)
class Best:
    row: Array | None = None
    score: float = math.inf
    value: float = math.nan
    violation: float = 0.0
    #: Whether it meets `constraints`. It may still break `limits`.
    feasible: bool = True
    outputs: Outputs | None = None
    limited: Array | None = None
    #: Under noise, the standard error of a value that has been measured afresh.
    stderr: float | None = None

    def is_beaten_by(self, score: float, is_feasible: bool) -> bool:
        """Return whether a point is better. Meeting `constraints` comes before any score."""
        if self.row is not None and is_feasible != self.feasible:
            return is_feasible
        return score < self.score


@stored("accounts", 2)
@dataclass(slots=True)
class Accounts:
    nfev: int = 0
    nit: int = 0
    nfail: int = 0
    #: The proposed points that were in vain, mostly as they broke `constraints`.
    rejected: int = 0
    #: Known points that a published method has skipped. Its schedule counts them.
    skipped: int = 0
    #: Repeats that a repair led to. That is costly, so a run allows only `max_evals` of them.
    repaired: int = 0
    #: The repeats that have been proposed since the last new point.
    repeats_in_a_row: int = 0
    #: What counts against `max_evals`.
    spent: int = 0
    best: Best = field(default_factory=Best)
    history: History = field(default_factory=History)
    #: The count of evaluations and the score at the last gain that `patience` takes for one.
    gained_at: int = 0
    gained_to: float = math.inf
    #: While an untested known point is the best, the best of the run's own evaluations.
    own: Best | None = None
    #: How a known point failed its test, if one did.
    mismatch: str | None = None

    def count_evaluations(self, count: int, failures: int) -> None:
        self.nfev += count
        self.nfail += failures
        self.spent = self._spent() if self.rejected or self.repaired else self.nfev

    def count_iteration(self) -> None:
        self.nit += 1

    def count_proposal(self, new: int, repeats: int) -> None:
        self.repeats_in_a_row = 0 if new else self.repeats_in_a_row + repeats

    def count_unevaluated(self, rejected: int = 0, repaired: int = 0, skipped: int = 0) -> None:
        self.rejected += rejected
        self.repaired += repaired
        self.skipped += skipped
        self.spent = self._spent()

    def improve(self, best: Best, later_by: int, tol: float) -> None:
        """Take a new best point, which came this many evaluations after those that are counted.

        Gains smaller than `tol` add up. Every step towards a first feasible point is a gain.
        """
        self.best = best
        if best.feasible and (best.score < self.gained_to - tol or best.score >= INFEASIBLE):
            self.gained_at, self.gained_to = self.nfev + later_by, best.score
        if best.score < INFEASIBLE:
            self.history.add(self.nfev + later_by, best.value)

    def replace_best(self, best: Best) -> None:
        """Take the goal's final word on the best point, which is no step of the history."""
        self.best = best

    def correct_best(self, best: Best, sign: float) -> None:
        """Replace a stored point that was tested, and forget the gains that rested on it."""
        history = self.history
        history.count = int((sign * history.rows[: history.count, 1] >= sign * best.value).sum())
        self.best, self.own, self.gained_to = best, None, max(self.gained_to, best.score)

    def _spent(self) -> int:
        proposed = self.nfev + self.rejected
        return max(self.nfev, proposed // PROPOSALS_PER_EVALUATION, self.repaired)
