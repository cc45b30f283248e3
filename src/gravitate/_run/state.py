"""What a run has done so far, as a checkpoint stores it."""

import math
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from gravitate._base.outputs import Outputs
from gravitate._base.stored import stored
from gravitate._base.types import Array, no_numbers
from gravitate._run.limits import OutputScales
from gravitate._run.trials import Trials
from gravitate._space.window import Window

Digests: TypeAlias = NDArray[np.uint64]
_HISTORY_ROWS = 2048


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


@stored("history", 1)
@dataclass(slots=True)
class History:
    """A row (evaluations, best value) for each gain, thinned out when there are too many."""

    rows: Array = field(default_factory=lambda: np.zeros((_HISTORY_ROWS, 2)))
    count: int = 0

    def add(self, evaluations: int, value: float) -> None:
        rows, count = self.rows, self.count
        if count and rows.item(count - 1, 0) >= evaluations:
            count -= 1
            evaluations = int(rows[count, 0])
        elif count == len(rows):
            # Keep the last row in each stretch of a linear axis, and of a logarithmic one.
            first, last, bins = rows[0, 0], rows[-1, 0], _HISTORY_ROWS // 4
            edges = np.linspace(first, last, bins), np.geomspace(max(first, 1), last, bins)
            count = len(kept := np.unique(rows[:, 0].searchsorted(edges, side="right") - 1))
            rows[:count] = rows[kept]
        rows[count, 0], rows[count, 1], self.count = evaluations, value, count + 1

    def until(self, evaluations: int, value: float) -> Array:
        """Return a copy that ends on the given row."""
        rows = self.rows[: self.count]
        if not np.isfinite(value) or (self.count and rows[-1, 0] == evaluations):
            return rows.copy()
        return np.concatenate([rows, [[evaluations, value]]])


@stored("accounts", 2)
@dataclass(slots=True)
class Accounts:
    """`nfev` and `nfail` count each value as it arrives. The rest waits for a whole batch, so that
    a run does not depend on the order of arrival.
    """

    nfev: int = 0
    nfail: int = 0
    nit: int = 0
    #: `nfev` when the rest was last brought up to date, and what then counted against `max_evals`.
    settled: int = 0
    spent: int = 0
    #: The proposed points that were in vain, mostly as they broke `constraints`.
    rejected: int = 0
    #: Known points that a published method has skipped. Its schedule counts them.
    skipped: int = 0
    #: Repeats that a repair led to. That is costly, so a run allows only `max_evals` of them.
    repaired: int = 0
    #: The repeats that have been proposed since the last new point.
    repeats_in_a_row: int = 0
    best: Best = field(default_factory=Best)
    history: History = field(default_factory=History)
    #: The count of evaluations and the score at the last gain that `patience` takes for one.
    gained_at: int = 0
    gained_to: float = math.inf
    #: The count of evaluations when the sizes of variables with vast ranges were last looked into.
    probed_at: int = 0
    #: The calls of the `jac` of `minimize`, and the variables for which it has proved wrong.
    njev: int = 0
    wrong: list[int] = field(default_factory=list)
    #: While an untested known point is the best, the best of the run's own evaluations.
    own: Best | None = None
    #: How a known point failed its test, if one did.
    mismatch: str | None = None


@stored("memory", 1)
@dataclass
class Memory:
    """The values and limited outputs of points that only their digests stand for."""

    keys: Digests = field(default_factory=lambda: np.empty(0, np.uint64))
    values: Array = field(default_factory=no_numbers)
    limited: Array = field(default_factory=lambda: np.empty((0, 0)))

    def __post_init__(self) -> None:
        self.places = {key: place for place, key in enumerate(self.keys.tolist())}

    def add(self, keys: Digests, values: Array, limited: Array) -> None:
        if self.limited.shape[1] < limited.shape[1]:
            self.limited = np.full((len(self.keys), limited.shape[1]), np.nan)
        self.places.update((key, place) for place, key in enumerate(keys.tolist(), len(self.keys)))
        self.keys, self.values = np.append(self.keys, keys), np.append(self.values, values)
        self.limited = np.concatenate([self.limited, limited])


@stored("batch", 3)
@dataclass(slots=True)
class Batch:
    """Trials that are settled together. Their ids run from `start` up to `stop`."""

    start: int
    stop: int
    #: Whether all that the function returned is kept for every trial, and not only for the best.
    keeps_outputs: bool = False
    #: The count of its evaluations when it was settled. It stays open if the budget ended first.
    settled: int | None = None
    #: Whether the present search did not propose it. It then gets its trials as known ones.
    is_inherited: bool = False


@stored("run", 2)
@dataclass(slots=True)
class RunState:
    trials: Trials
    window: Window | None = None
    accounts: Accounts = field(default_factory=Accounts)
    scales: OutputScales | None = None
    #: The points that the user gave as known, and evaluated ones whose rows have been dropped.
    known: Memory = field(default_factory=Memory)
    dropped: Memory = field(default_factory=Memory)
    #: The method's next batch, kept until its constraints are known in case they raise.
    proposal: Array | None = None
    batch: Batch | None = None
    #: The ids of the trials that somebody is at work on, the oldest first.
    out: dict[int, None] = field(default_factory=dict)
    #: Finished trials of no batch that wait for the outputs' scales, which set their scores.
    held: list[int] = field(default_factory=list)
    #: Why the search ended, once `batch` is the goal's final one. The search's own then waits here
    #: for a longer budget.
    ending: str | None = None
    shelved: Batch | None = None
    #: How many points the caller last had out at once, or 0 if it takes whole batches.
    workers: int = 0
    #: The ids that `Optimizer.ask()` last gave: the first, and one past the last.
    last_asked: list[int] = field(default_factory=lambda: [0, 0])
    #: In a finite space, how far the scan for new points has come.
    scanned: int = 0
    #: The count of rows that the table kept when it last dropped some.
    rows_kept: int = 0
