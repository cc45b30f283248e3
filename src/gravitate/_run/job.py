"""What a run is to find. The loop and the accounts are the same for every job."""

import math
from typing import TYPE_CHECKING, cast

import numpy as np

from gravitate._base.outputs import Outputs
from gravitate._base.types import Array
from gravitate._run.ledger import Batch, Best, Ledger
from gravitate._run.remeasure import repeats_for
from gravitate._run.result import Result
from gravitate._space.space import Space
from gravitate.methods._auto.method import AutoState, estimate
from gravitate.methods._auto.view import View

if TYPE_CHECKING:
    from gravitate._run.run import Run


class Job:
    """The one best point."""

    #: What a checkpoint has to match, beyond the arguments of `minimize`.
    name: str | None = None
    #: Whether a final batch follows the search, and whether it does so even after a callback or
    #: the clock has ended that.
    has_ending = always_ends = False
    #: Whether every point's outputs are kept until its batch is counted, and `gather` is called.
    gathers = False
    #: Of a front: the objectives, and whether the function returns them by name.
    objectives: tuple[str, ...] = ()
    are_named = True

    def reserve(self, total: int, space: Space) -> int:
        """Return the evaluations that are kept for the final batch."""
        return 0

    def brief(self, view: View, space: Space) -> None:
        """Tell `auto` of the job, whenever its box is laid out."""

    def check(self, ledger: Ledger, outputs: Outputs) -> None:
        """Raise if these outputs do not fit the earlier ones."""

    def gather(self, run: "Run", batch: Batch, scores: Array) -> None:
        """Keep what the result needs of evaluated points, beyond the best."""

    def prefers(self, run: "Run", best: Best) -> bool:
        """Whether a point with a better score is to replace the run's best."""
        return True

    def final_rows(self, run: "Run") -> Array:
        raise NotImplementedError

    def conclude(self, run: "Run", batch: Batch) -> None:
        """Take in the final batch."""

    def present(self, run: "Run", result: Result) -> Result:
        return result

    def standing(self, run: "Run") -> str:
        """Return the best so far, for a message."""
        return f"{run.best().value:.6g}"


class NoisyJob(Job):
    """The best value seen is partly luck, so the answer is measured afresh at the end."""

    has_ending = True

    def reserve(self, total: int, space: Space) -> int:
        return repeats_for(total)

    def final_rows(self, run: "Run") -> Array:
        """Return the method's answer, as often as it is to be measured."""
        row, view = run.ledger.best.row, run.search
        x = estimate(cast("AutoState", run.pilot.state), view) if isinstance(view, View) else None
        if x is not None:
            rows, total, _ = run.pilot.screen(run.space.decode(x[None]))
            row = row if total[0] else rows[0]
        assert row is not None
        return np.tile(row, (max(repeats_for(run.budget.max_evals or view.spent), 1), 1))

    def conclude(self, run: "Run", batch: Batch) -> None:
        ledger = run.ledger
        ledger.best = run.judge.average(ledger, batch) if len(batch.rows) else ledger.best
        ledger.best.stderr = math.inf if ledger.best.stderr is None else ledger.best.stderr
