"""What a run has done so far, as a checkpoint stores it."""

from dataclasses import dataclass, field

import numpy as np

from gravitate._base.stored import stored
from gravitate._base.types import Array, Indices
from gravitate._run.accounts import Accounts
from gravitate._run.limits import OutputScales
from gravitate._run.trials.memory import Memory
from gravitate._run.trials.table import Ids, Trials
from gravitate._space.window import Window


@stored("batch", 3)
@dataclass(slots=True)
class Batch:
    """Trials that the method gets back together. Their ids run from `start` up to `stop`."""

    start: int
    stop: int
    #: Whether all that the function returned is kept for every trial, and not only for the best.
    keeps_outputs: bool = False
    #: Whether it counts in `nit`. It stays open after that if the budget ends first.
    is_counted: bool = False
    #: Whether an earlier search proposed it. The present one then gets its trials as known ones.
    is_inherited: bool = False

    @property
    def ids(self) -> range:
        return range(self.start, self.stop)


@stored("run", 1)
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
    #: Why the search ended, if the goal's final measurements have begun, and their open batch.
    ending: str | None = None
    final_batch: Batch | None = None
    #: How many points the caller last had out at once, or 0 if it takes whole batches.
    workers: int = 0
    #: The ids that `Optimizer.ask()` last gave: the first, and one past the last.
    last_asked: list[int] = field(default_factory=lambda: [0, 0])
    #: In a finite space, how far the scan for new points has come.
    scanned: int = 0

    @property
    def open_batch(self) -> Batch | None:
        return self.final_batch if self.ending else self.batch


def outside(ids: Ids, batch: Batch | None) -> Ids:
    """Return those of the ids that do not belong to the batch."""
    if batch is None:
        return ids
    if isinstance(ids, range) and batch.start <= ids.start and ids.stop <= batch.stop:
        return range(0)
    listed = np.asarray(ids)
    others: Indices = listed[(listed < batch.start) | (listed >= batch.stop)]
    return others
