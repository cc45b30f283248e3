"""What `on_error` does with a point that raised, hung or killed its worker."""

import reprlib
from collections import Counter
from contextlib import suppress

import numpy as np

from gravitate._base.checks import BadReturnError, CannotGoOnError, unknown, warn
from gravitate._base.outputs import UNDEFINED
from gravitate._base.types import Mask, Points
from gravitate._evaluate.call import Finished
from gravitate._evaluate.program_outputs import NoOutputError, NotGiven, Reading
from gravitate._evaluate.returns import MissingOutputError
from gravitate._run.result import Result
from gravitate._run.run import Run
from gravitate._run.trials import DONE

#: With on_error="skip", a run whose first this many evaluations all fail is given up.
HOPELESS_AFTER = 40
#: An output is taken never to come if the first so many evaluations lack it,
NEVER_GIVEN_AFTER = 15
#: or so many, if the program gives one with a similar name.
_MISSPELT_AFTER = 3
#: Residuals that are NaN everywhere are named once this many points have had no value.
_POINTS = 30


class Failures:
    def __init__(self, on_error: str) -> None:
        if on_error not in ("raise", "skip"):
            raise ValueError(unknown("on_error", on_error, ("raise", "skip")))
        self.skip = on_error == "skip"
        self.gave_up = False
        self._count = 0
        self._first: BaseException | None = None
        self._evaluated_before = 0
        self._gaps, self._checks = MissingResiduals(), OutputChecks()

    def admit(self, error: BaseException, points: Points, run: Run) -> None:
        """Count a failure, or raise it with its point."""
        with suppress(AttributeError):
            error.add_note(_where(points))
        if not self.skip or isinstance(error, CannotGoOnError):
            raise error
        if isinstance(error, BadReturnError) and len(points) > 1:
            raise error
        if isinstance(error, MissingOutputError) and run.best_so_far().outputs is None:
            raise error  # No evaluation has had that name, so it is the name that is wrong.
        self._count += len(points)
        if self._first is None:
            self._first, self._evaluated_before = error, run.accounts.nfev

    def stop_if_hopeless(self, run: Run) -> None:
        """Raise the first error if all the early points failed."""
        if self._first is None:
            return
        early = NEVER_GIVEN_AFTER if isinstance(self._first, NoOutputError) else HOPELESS_AFTER
        early = min(early, run.context.budget)
        if self._evaluated_before < early and _early_points_failed(run, early):
            self.gave_up = True
            self._first.add_note(f"All of the first {early} evaluations failed; this is the first.")
            raise self._first

    def watch_outputs(self, report: Finished, run: Run) -> None:
        """Raise if a program never gives an output."""
        if reason := self._checks.note(report, run.context.budget):
            self.gave_up = True
            raise MissingOutputError(reason)

    def watch_for_gaps(self, report: Finished, run: Run) -> None:
        """Warn of residuals that are NaN everywhere, and end a fit whose data are to blame."""
        accounts = run.accounts
        if accounts.nfail == accounts.nfev and (gaps := self._gaps.note(report)):
            warn(f"{gaps}. Leave missing data out, or mask them with numpy.ma.masked_invalid.")
            if self._gaps.are_in_the_data:
                self.gave_up, run.dead_end = True, gaps

    def summarise(self, result: Result) -> None:
        if self._first is not None:
            warn(
                f"{self._count} of {result.nfev} evaluations failed and were skipped. "
                f"The first: {type(self._first).__name__}: {self._first}"
            )


def _early_points_failed(run: Run, early: int) -> bool:
    """Return whether the first points that were handed out failed, however long each one took."""
    accounts, trials = run.accounts, run.trials
    if accounts.nfail < accounts.nfev or accounts.nfev < early:
        return False
    later = trials.ids[trials.where(DONE)] > min(run.state.out, default=trials.next_id)
    return bool(accounts.nfev - later.sum() >= early)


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


class MissingResiduals:
    """Notices residuals that are NaN at every point, as gaps in the data make them."""

    def __init__(self) -> None:
        #: Which residuals have been NaN at every point, and the count of NaN at each point.
        self._shared: Mask | None = None
        self._counts: list[int] = []
        self._is_settled = False

    def note(self, report: Finished) -> str | None:
        """Take in some evaluations. Once there are enough, return what is NaN at all of them."""
        self._is_settled |= not np.isnan(report.values).all()
        for outputs in () if self._is_settled else filter(None, report.outputs or ()):
            if (undefined := outputs.get(UNDEFINED)) is None:
                continue
            is_alike = self._shared is not None and self._shared.shape == undefined.shape
            self._shared = undefined & self._shared if is_alike else undefined
            self._counts.append(int(undefined.sum()))
        if self._is_settled or self._shared is None or len(self._counts) < _POINTS:
            return None
        self._is_settled, indices = True, np.flatnonzero(self._shared).tolist()
        if not indices:
            return None
        listed = reprlib.repr(indices).strip("[]")
        return (
            f"{len(indices)} of the {len(self._shared)} residuals (at {listed}) were NaN at each "
            f"of the first {len(self._counts)} points"
        )

    @property
    def are_in_the_data(self) -> bool:
        """Whether most points had NaN in these places alone. A model's would vary, or fill all."""
        assert self._shared is not None
        alone = self._counts.count(int(self._shared.sum()))
        return not self._shared.all() and 2 * alone > len(self._counts)


class OutputChecks:
    """Compares a program's outputs between evaluations: one may never come, or change its unit."""

    def __init__(self) -> None:
        self._evaluations = 0
        self._misses: Counter[str] = Counter()
        self._units: dict[str, list[str]] = {}

    def note(self, report: Finished, budget: int) -> str | None:
        """Count what these evaluations lack. Return the reason to give up, if there is one."""
        for outputs in filter(None, report.outputs or ()):
            self._evaluations += 1
            for name, value in outputs.items():
                if isinstance(value, Reading) and value == value:
                    self._note_unit(name, value.unit)
                elif isinstance(value, NotGiven) and (
                    reason := self._note_gap(name, value, budget)
                ):
                    return reason
        return None

    def _note_gap(self, name: str, gap: NotGiven, budget: int) -> str | None:
        self._misses[name] += 1
        enough = min(_MISSPELT_AFTER if gap.is_misspelt else NEVER_GIVEN_AFTER, budget)
        if self._misses[name] == self._evaluations >= enough:
            return f"None of the first {enough} evaluations gave {name!r}. {gap.reason}"
        if self._misses[name] == 1:
            warn(f"An evaluation did not give {name!r}. Such a point cannot be the answer.")
        return None

    def _note_unit(self, name: str, unit: str) -> None:
        units = self._units.setdefault(name, [unit])
        if len(units) == 1 and unit != units[0]:
            units.append(unit)
            first, second = (repr(each) if each else "no unit" for each in units)
            warn(
                f"The program gave {name!r} with {first}, and then with {second}. Units are not "
                "converted, so make it print the same one each time."
            )
