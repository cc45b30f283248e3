"""What a run has done so far, as a checkpoint stores it."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from gravitate._base.outputs import Outputs
from gravitate._base.stored import stored
from gravitate._base.types import Array, Indices, Mask
from gravitate._run.archive import Archive, Keys
from gravitate._run.history import History
from gravitate._run.limits import Gauge
from gravitate._run.pending import Pending, positions
from gravitate._space.window import Window

#: An infeasible point is never sent to the objective. So that a run with no feasible point ends,
#: it may propose only this many points for each evaluation of its budget.
PROPOSALS_PER_EVALUATION = 10
#: Values that come with this as their indices are handed over, and need no copy.
EVERY_ROW = slice(None)
_BOOL = np.dtype(bool)


@stored("best", 1)
@dataclass(slots=True)
class Best:
    row: Array | None = None
    score: float = math.inf
    value: float = math.nan
    violation: float = 0.0
    #: Whether it meets `constraints`, and so was evaluated. It may still break `limits`.
    feasible: bool = True
    outputs: Outputs | None = None
    limited: Array | None = None
    #: Under noise, the standard error of a value that has been measured afresh.
    stderr: float | None = None

    def is_beaten_by(self, score: float) -> bool:
        """The score is that of a point that was evaluated."""
        return score < self.score or not self.feasible


@stored("repeats", 1)
@dataclass(slots=True)
class Repeats:
    """All the feasible rows of a proposal, some of which need no evaluation."""

    rows: Array
    #: For each, the row of the batch that has its value, or -1 if the value is here.
    sources: Indices
    values: Array
    limited: Array


@stored("batch", 1)
@dataclass(slots=True)
class Batch:
    """The feasible points of one proposal, and the values that have come in for them."""

    rows: Array
    proposed: int
    values: Array
    known: Mask
    #: With constraints: the scores of the whole proposal, the place of each row in it, and each
    #: row's largest violation, which is within tolerance.
    scores: Array | None = None
    places: Indices | None = None
    violations: Array | None = None
    #: The outputs of each row that may yet be the best, and the limited outputs of all.
    outputs: list[Outputs | None] | None = None
    limited: Array | None = None
    #: The rows' digests, where the run remembers points, and the rows that it remembered.
    keys: Keys | None = None
    repeats: Repeats | None = None
    #: Whether it follows the search: the final repeats under noise, or a fit's last differences.
    is_final: bool = False
    #: Rows for which the budget had no room.
    held_back: Array | None = None
    #: The rows that have a ticket in `Pending`, or have had one.
    asked: Mask | None = None
    #: Whether every row's outputs are needed, and not only those of the best.
    keeps_outputs: bool = False

    @classmethod
    def of(cls, rows: Array) -> Self:
        count = len(rows)
        return cls(rows, count, np.zeros(count), np.zeros(count, _BOOL))

    def taken(self) -> Mask:
        """Return which rows have a value, or have been handed out."""
        return self.known if self.asked is None else self.known | self.asked

    def fit(self, room: int) -> None:
        """Hold back the rows beyond `room`, or let in those that an earlier budget held back."""
        rows = self.rows if self.held_back is None else np.vstack([self.rows, self.held_back])
        count = min(len(rows), max(room, int(np.flatnonzero(self.taken()).max(initial=-1)) + 1))
        self.rows, self.held_back = rows[:count], rows[count:] if count < len(rows) else None
        more = max(count - len(self.values), 0)
        self.values = np.append(self.values, np.zeros(more))[:count]
        self.known = np.append(self.known, np.zeros(more, bool))[:count]
        if self.asked is not None:
            self.asked = np.append(self.asked, np.zeros(more, bool))[:count]
        if self.outputs is not None:
            self.outputs = [*self.outputs, *[None] * more][:count]
        if self.limited is not None:
            unknown = np.full((more, self.limited.shape[1]), np.nan)
            self.limited = np.vstack([self.limited, unknown])[:count]

    @property
    def is_begun(self) -> bool:
        return bool(self.taken().any() or self.held_back is not None or self.repeats)

    @property
    def skipped(self) -> int:
        """The count of its feasible points that need no evaluation."""
        held = 0 if self.held_back is None else len(self.held_back)
        return 0 if self.repeats is None else len(self.repeats.rows) - len(self.rows) - held


@stored("slopes", 1)
@dataclass(slots=True)
class Slopes:
    """A fit's transposed Jacobian at the best point. It is empty if it could not be measured."""

    slopes: Array = field(default_factory=lambda: np.empty(0))
    #: For each parameter: the norm of its slopes' error, and the step that it first took.
    errors: Array = field(default_factory=lambda: np.empty(0))
    steps: Array = field(default_factory=lambda: np.empty(0))
    #: The differences' offsets, while they are yet to be tried at other sizes.
    offsets: Array = field(default_factory=lambda: np.empty(0))


@stored("candidates", 1)
@dataclass(slots=True)
class Candidates:
    """The points from which a front is chosen, with objectives that are all to be minimised."""

    rows: Array
    values: Array
    outputs: list[Outputs]
    #: The objectives of points that were as good, but for which there was no room.
    dropped: Array


@stored("ledger", 1)
@dataclass(slots=True)
class Ledger:
    nfev: int = 0
    nit: int = 0
    nfail: int = 0
    proposed: int = 0
    best: Best = field(default_factory=Best)
    history: History = field(default_factory=History)
    #: The method's latest proposal, kept until its constraints are known in case they raise.
    proposal: Array | None = None
    batch: Batch | None = None
    #: The batch that spent the budget. The method sees its values only if the budget grows.
    last: Batch | None = None
    gauge: Gauge | None = None
    pending: Pending = field(default_factory=Pending)
    #: The latest points that `auto` has evaluated, and all that the user gave as known.
    archive: Archive | None = None
    known: Archive | None = None
    #: Known points that a published method has skipped. Its schedule counts them.
    skipped: int = 0
    window: Window | None = None
    #: Known points proposed since the last new one.
    stale: int = 0
    #: Known points that a repair led to. That is costly, so a run allows `max_evals` of them.
    repaired: int = 0
    #: The count and the score at the last gain that `patience` takes for one.
    gained_at: int = 0
    gained_to: float = math.inf
    #: Why the search ended and the final batch began.
    ended: str | None = None
    #: Of a fit: how many residuals it has, and what its final batch showed.
    residual_count: int = 0
    slopes: Slopes | None = None
    candidates: Candidates | None = None

    @property
    def is_concluded(self) -> bool:
        """Whether the final batches are in."""
        has_slopes = self.slopes is not None and not self.slopes.offsets.size
        return has_slopes or self.best.stderr is not None

    @property
    def spent(self) -> int:
        """What counts against `max_evals`."""
        if self.proposed == self.nfev >= self.repaired:  # The usual case, read in every step.
            return self.nfev
        return max(self.nfev, self.proposed // PROPOSALS_PER_EVALUATION, self.repaired)

    @property
    def evaluated(self) -> int:
        """The evaluations so far, with those of the open batch."""
        return self.nfev + (0 if self.batch is None else int(self.batch.known.sum()))

    @property
    def promised(self) -> int:
        """The evaluations that are not yet counted, but have their share of the budget."""
        return self.pending.spares + (0 if self.batch is None else len(self.batch.rows))

    def are_out(self, keys: Keys) -> Mask:
        """Return which of these digests belong to points that are promised."""
        out = self.pending.spares_with(keys) >= 0
        if self.batch is not None and self.batch.keys is not None:
            out |= positions(keys, self.batch.keys) >= 0
        return out

    def forget_pending(self) -> None:
        """The batch's points are handed out again, and spare ones return their share."""
        self.pending = Pending()
        for batch in filter(None, (self.batch, self.last)):
            batch.asked = None
