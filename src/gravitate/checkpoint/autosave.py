"""The `checkpoint=` argument: resume from the file, and keep it up to date."""

import math
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from time import perf_counter

import numpy as np

from gravitate._base.checks import warn
from gravitate._run.run import Run
from gravitate.checkpoint import archive, snapshot
from gravitate.evaluation.call import Evaluator

_INTERVAL = 0.5
#: A huge state is saved less often, so that saving takes at most this share of the time.
_MAX_SHARE = 0.08


class Autosave:
    def __init__(self, path: Path, run: Run, fingerprint: Callable[[], str]) -> None:
        self._path, self._run, self._fingerprint = path, run, fingerprint
        self._objective = fingerprint()
        self._due, self._failing = 0.0, False
        self._opened_at = (0, 0)
        self._saved_at: tuple[int, int] | None = None

    def open(self, evaluator: Evaluator, any_seed: bool) -> None:
        """Resume from the file, or write it now so that a bad path shows before any work."""
        if not self._path.exists():
            self._write()
            return
        document = snapshot.read(self._path)
        snapshot.restore(self._run, document, self._path, keep_pending=False, any_seed=any_seed)
        if document["objective"] and self._objective not in document["objective"].split():
            self._check_objective(evaluator)
        else:
            self._saved_at = self._position()
        self._opened_at = self._position()
        archive.remove_stale_drafts(self._path)

    def close(self) -> None:
        """Save for the last time.

        An objective that keeps a cache or a count has changed since the start, and is the same
        problem in either state.
        """
        if self._position() != self._opened_at:
            self._objective += f" {self._fingerprint()}"
            self._saved_at = None
        self.save()

    def discard(self) -> None:
        self._path.unlink(missing_ok=True)

    def save_if_due(self) -> None:
        if perf_counter() >= self._due:
            self.save()

    def save(self) -> None:
        """Write the file. A failure only warns, as stopping would lose the work in memory."""
        if self._position() == self._saved_at:
            return
        try:
            self._write()
            self._failing = False
        except OSError as error:
            self._due = perf_counter() + _INTERVAL
            if not self._failing:
                self._failing = True
                warn(f"{error.strerror}. The previous one is intact, and the run goes on.")

    def _write(self) -> None:
        start = perf_counter()
        snapshot.save(self._run, self._path, self._objective)
        self._saved_at = self._position()
        self._due = start + max(_INTERVAL, (perf_counter() - start) / _MAX_SHARE)

    def _position(self) -> tuple[int, int]:
        return self._run.state.accounts.nit, self._run.evaluated

    def _check_objective(self, evaluator: Evaluator) -> None:
        """Raise if a function whose code has changed no longer gives the best point its value."""
        best = self._run.driver.scoring.best_so_far()
        if self._run.problem.noisy:  # One value could not tell a change from the noise.
            return
        if best.row is None or not (math.isfinite(best.value) or best.limited is not None):
            return
        with closing(evaluator.evaluate(self._run.problem.space.points(best.row[None]))) as reports:
            report = next(report for report in reports if len(report.values))
        now, cause = report.values[0], None
        if report.error is not None:
            cause = f"gives {report.error!r} where it gave {best.value}"
        elif math.isfinite(best.value) and not math.isclose(now, best.value, rel_tol=1e-12):
            cause = f"gives {now} where it gave {best.value}"
        elif best.limited is not None and (scales := self._run.state.scales):
            outputs = report.outputs and report.outputs[0]
            limited = self._run.problem.limits.measure(outputs, scales) if outputs else np.nan
            if not np.allclose(limited, best.limited, 1e-12, 0, equal_nan=True):
                cause = "gives other limited outputs at the best point"
        if cause:
            advice = "; to accept that, run Optimizer.load(path).save(path)"
            if self._run.goal.is_fit:  # An Optimizer cannot load it.
                advice = ""
            raise snapshot.another_problem(
                self._path, f"the objective has changed, and {cause}{advice}"
            )
