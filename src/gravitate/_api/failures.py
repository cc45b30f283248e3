"""What `on_error` does with a point that raised, hung or killed its worker."""

from contextlib import suppress

import numpy as np

from gravitate._api.gaps import Gaps
from gravitate._api.output_checks import NEVER_GIVEN_AFTER, OutputChecks
from gravitate._base.checks import BadReturnError, CannotGoOnError, unknown, warn
from gravitate._base.types import Points
from gravitate._evaluate.call import Finished
from gravitate._evaluate.program_outputs import NoOutputError
from gravitate._evaluate.readers.outputs import MissingOutputError
from gravitate._run.results.result import Result
from gravitate._run.run import Run
from gravitate._run.state import RunState
from gravitate._run.trials.table import DONE, PENDING, TOLD

#: With on_error="skip", a run whose first this many evaluations all fail is given up.
HOPELESS_AFTER = 40


class Failures:
    def __init__(self, on_error: str) -> None:
        if on_error not in ("raise", "skip"):
            raise ValueError(unknown("on_error", on_error, ("raise", "skip")))
        self.skip = on_error == "skip"
        self.gave_up = False
        self._count = 0
        self._first: BaseException | None = None
        self._evaluated_before = 0
        self._gaps, self._checks = Gaps(), OutputChecks()

    def admit(self, error: BaseException, points: Points, run: Run) -> None:
        """Count a failure, or raise it with its point."""
        with suppress(AttributeError):
            error.add_note(_where(points))
        if not self.skip or isinstance(error, CannotGoOnError):
            raise error
        if isinstance(error, BadReturnError) and len(points) > 1:
            raise error
        if (
            isinstance(error, MissingOutputError)
            and run.driver.scoring.best_so_far().outputs is None
        ):
            raise error  # No evaluation has had that name, so it is the name that is wrong.
        self._count += len(points)
        if self._first is None:
            self._first, self._evaluated_before = error, run.evaluated

    def stop_if_hopeless(self, run: Run) -> None:
        """Raise the first error if all the early points failed."""
        if self._first is None:
            return
        early = NEVER_GIVEN_AFTER if isinstance(self._first, NoOutputError) else HOPELESS_AFTER
        early = min(early, run.driver.context.budget)
        if self._evaluated_before < early and _early_points_failed(run.state, early):
            self.gave_up = True
            self._first.add_note(f"All of the first {early} evaluations failed; this is the first.")
            raise self._first

    def watch_outputs(self, report: Finished, run: Run) -> None:
        """Raise if a program never gives an output."""
        if reason := self._checks.note(report, run.driver.context.budget):
            self.gave_up = True
            raise MissingOutputError(reason)

    def watch_for_gaps(self, report: Finished, run: Run) -> None:
        """Warn of residuals that are NaN everywhere, and end a fit whose data are to blame."""
        accounts = run.state.accounts
        if accounts.nfail == accounts.nfev and (gaps := self._gaps.note(report)):
            warn(f"{gaps}. Leave missing data out, or mask them with numpy.ma.masked_invalid.")
            if self._gaps.are_in_the_data:
                self.gave_up, run.stopping.dead_end = True, gaps

    def summarise(self, result: Result) -> None:
        if self._first is not None:
            warn(
                f"{self._count} of {result.nfev} evaluations failed and were skipped. "
                f"The first: {type(self._first).__name__}: {self._first}"
            )


def _early_points_failed(state: RunState, early: int) -> bool:
    """Return whether the first points that were handed out failed, however long each one took."""
    accounts, trials = state.accounts, state.trials
    if accounts.nfail < accounts.nfev:
        return False
    states = trials.states[: trials.count]
    lacking = early - accounts.nfev + np.count_nonzero(states == DONE)  # Others have no row.
    first = trials.in_state(PENDING, TOLD, DONE).nonzero()[0][: max(lacking, 0)]
    has_failed = (states[first] != PENDING) & np.isnan(trials.values[first])
    return bool(len(first) >= lacking and has_failed.all())


def _where(points: Points) -> str:
    if isinstance(points, list):
        shown = repr(points[0] if len(points) == 1 else points[:3])
    elif len(points) == 1:
        shown = repr(points[0].tolist())  # Every digit, so that the failure can be repeated.
    else:
        shown = np.array2string(points, separator=", ", threshold=60)
    if len(points) == 1:
        return f"The objective failed at x = {shown}"
    return f"The objective failed on a batch of {len(points)} points: {shown}"
