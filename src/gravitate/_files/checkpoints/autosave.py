"""The `checkpoint=` argument: hold the file, resume from it, and keep it up to date."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from pathlib import Path
from time import perf_counter, time
from typing import Any

from gravitate._base.checks import warn
from gravitate._evaluate.call import Evaluator, Objective
from gravitate._evaluate.case_folder import contents
from gravitate._evaluate.program import Program
from gravitate._evaluate.retest import retest, take_retest
from gravitate._files.checkpoints import archive, snapshot
from gravitate._files.checkpoints.fingerprint import fingerprint
from gravitate._numerics.scores import INFEASIBLE
from gravitate._run.run import Run

_INTERVAL = 0.5
#: A huge state is saved less often, so that saving takes at most this share of the time.
_MAX_SHARE = 0.08
#: An evaluation of more seconds is spared the test on resuming, if nothing has changed.
_SLOW = 10.0
#: A folder with more files is not searched for changes.
_MOST_FILES = 50_000


class Autosave:
    """`log` is the other file that the run writes."""

    def __init__(
        self, path: Path, run: Run, objective: Objective, evaluator: Evaluator, log: Path | None
    ) -> None:
        self._path, self._run, self._evaluator = path, run, evaluator
        self._fun, self._log = objective.fun, log
        self._fingerprint = partial(fingerprint, objective.fun, objective.args, with_settings=True)
        self._objective = self._fingerprint()
        self._due, self._failing = 0.0, False
        self._opened_at = (0, 0)
        self._saved_at: tuple[int, int] | None = None
        #: When this call began, and the seconds that an evaluation takes.
        self._since, self._seconds = time(), 0.0

    def open(self, any_seed: bool) -> None:
        """Resume from the file, or write it now so that a bad path shows before any work."""
        if not self._path.exists():
            self._write()
            return
        document = snapshot.read(self._path)
        snapshot.restore(self._run, document, self._path, keep_pending=False, any_seed=any_seed)
        self._saved_at = self._opened_at = self._position()
        self._seconds = document.get("evaluation_seconds", 0.0)
        if not (self._seconds > _SLOW and self._is_unchanged(document)):
            self._test_function(document.get("accepts_change", False))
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
        if made := self._run.accounts.nfev - self._opened_at[1]:
            in_turn = (time() - self._since) / made
            self._seconds = getattr(self._evaluator, "seconds_a_point", in_turn)
        notes = {"evaluation_seconds": self._seconds, "since": self._since}
        snapshot.save(self._run, self._path, objective=self._objective, **notes)
        self._saved_at = self._position()
        self._due = start + max(_INTERVAL, (perf_counter() - start) / _MAX_SHARE)

    def _position(self) -> tuple[int, int]:
        return self._run.accounts.nit, self._run.accounts.nfev

    def _is_unchanged(self, document: dict[str, Any]) -> bool:
        """Return whether the code is the same, and no file is newer than the last call's start."""
        if self._objective not in document["objective"].split():
            return False
        written = [Path(f"{self._path}.lock"), self._path, self._log or self._path]
        ours = {each for path in written for each in (path.resolve(), path.resolve().parent)}
        folder, named = Path(), []
        if isinstance(self._fun, Program):
            folder, named = self._fun.folder, self._fun.named_files()
        try:
            paths = [*named, *islice(contents(folder), _MOST_FILES)]
            states = (path.stat() for path in paths if path not in ours)
            are_old = all(max(each.st_mtime, each.st_ctime) < document["since"] for each in states)
        except OSError:
            return False
        return are_old and len(paths) < _MOST_FILES

    def _test_function(self, accepts_change: bool) -> None:
        """Refuse the checkpoint unless the function gives its best point the same value."""
        run = self._run
        best = run.goal.own_answer(run)
        if best.score >= INFEASIBLE and best.limited is None:
            return
        fresh, difference = retest(run, self._evaluator, best)
        if fresh.row is None:  # A licence may be in use, so this is no reason to delete the file.
            raise ValueError(
                f"The run in {self._path} cannot carry on, as at its best point the objective now "
                f"{difference}. Mend that and call again, or give another path."
            )
        if difference and accepts_change:
            take_retest(run, fresh)
            self._saved_at = None
        elif difference:
            cause = f"the objective has changed, and at the best point {difference}"
            if not run.goal.is_fit:  # An Optimizer cannot load a fit.
                cause += "; to accept that, run Optimizer.load(path).save(path)"
            raise snapshot.another_problem(self._path, cause)


@contextmanager
def exclusive(path: Path) -> Iterator[None]:
    """The lock is the system's, so it ends with the process. Readers ignore it."""
    from filelock import FileLock, Timeout  # It loads asyncio, which most runs never need.

    lock_path = Path(f"{os.path.realpath(path)}.lock")
    lock = FileLock(lock_path, fallback_to_soft=False)
    try:
        if lock_path.parent.is_dir():  # Otherwise writing the checkpoint says what is wrong.
            lock.acquire(timeout=0)
    except Timeout:
        raise FileExistsError(
            f"The checkpoint {path} is in use by another run: wait for it, or give another path."
        ) from None
    except (OSError, NotImplementedError) as error:
        warn(f"The checkpoint {path} cannot be locked ({error}), so let no other run use it.")
    try:
        yield
    finally:
        if lock.is_locked:
            with suppress(OSError):
                lock_path.unlink()
            lock.release()
