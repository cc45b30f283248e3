"""The one loop: the run proposes, an evaluator scores, and the values go back."""

from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from time import perf_counter

import numpy as np

from gravitate._api.failures import HOPELESS_AFTER, Failures
from gravitate._api.interrupts import Shield
from gravitate._api.progress import Show, progress_bar
from gravitate._base.checks import warn
from gravitate._base.outputs import GRADIENT
from gravitate._base.types import Points
from gravitate._evaluate.call import TICK, Evaluator, Finished, Objective
from gravitate._evaluate.parallel import Parallel
from gravitate._evaluate.retest import retest, take_retest
from gravitate._evaluate.workers import Mapped
from gravitate._files.checkpoints.autosave import Autosave
from gravitate._run.generations import Generations
from gravitate._run.result import Result
from gravitate._run.run import Run
from gravitate._run.state import Best
from gravitate._run.trials import KNOWN, PENDING, Ids
from gravitate.methods import Swarm

Callback = Callable[[Result], object]


#: Told of every evaluation: the points, and what came of them.
Recorder = Callable[[Points, Finished], None]
#: Shown the run a few times a second, with the share that is done and a note of its standing.
Watcher = Callable[[Run, float, str], None]


class Loop:
    def __init__(
        self,
        run: Run,
        evaluator: Evaluator,
        failures: Failures,
        callback: Callback | None,
        autosave: Autosave | None = None,
        recorders: Sequence[Recorder] = (),
        asynchronous: bool = False,
        watcher: Watcher | None = None,
    ) -> None:
        self._run, self._evaluator, self._failures = run, evaluator, failures
        self._callback, self._autosave, self._recorders = callback, autosave, recorders
        if callback is not None and isinstance(run.strategy, Generations):
            run.strategy.copies_swarm = True
        self._shield, self._watcher = Shield(), watcher
        self._next_tick, self._is_fresh = 0.0, not run.accounts.nfev
        has_known = run.state.known.places or len(run.trials.where(KNOWN))
        self._has_untested = bool(has_known or run.accounts.own)
        self._at_once: Callable[[Points], Finished] | None = None
        if (
            isinstance(evaluator, Objective)
            and evaluator.batch
            and not (failures.skip or recorders)
        ):
            self._at_once = evaluator.at_once
        self._count_workers = evaluator.size if isinstance(evaluator, Parallel | Mapped) else None
        #: The workers, if each gets its next point as soon as it is free.
        self._pool = evaluator if asynchronous and isinstance(evaluator, Parallel) else None
        if self._pool and not run.reads_trials and run.context.dim:
            warn(
                f"{type(run.problem.method).__name__} needs all of an iteration's values for the "
                'next, so it waits for the slowest despite asynchronous=True. Only "auto" does not.'
            )

    def finish(self, progress: bool) -> Result:
        """Run to the end. Whatever stops it early carries the result so far."""
        title = type(self._run.problem.method).__name__
        with self._shield.installed(), progress_bar(title, progress) as show:
            try:
                self._iterate(show)
                if self._autosave and self._failures.gave_up:
                    self._autosave.discard()  # So that the mended call starts afresh.
                elif self._autosave:
                    self._autosave.close()
                if progress or self._watcher:
                    self._tick(show)
            except BaseException as error:
                self._rescue(error)
                raise
        result = self._run.result()
        self._failures.summarise(result)
        return result

    def _iterate(self, show: Show) -> None:
        run = self._run
        while not self._is_over():
            if self._autosave and run.is_about_to_conclude_early():
                self._autosave.close()  # So that a resumed run is as if it had never stopped.
                self._autosave = None
            is_news = self._serve_workers(self._pool) if self._pool else self.serve_batch(show)
            if perf_counter() >= self._next_tick:
                self._tick(show)
            if self._callback and is_news and not run.is_called_off:
                so_far = run.result(is_glance=True)
                so_far.swarm = _swarm(run)
                try:
                    run.is_called_off = bool(self._callback(so_far))
                except StopIteration:  # SciPy's way to stop.
                    run.is_called_off = True
        is_spent = run.accounts.spent >= run.budget.allowance
        if is_spent and run.reads_trials and run.trials.count > run.trials.capacity:
            run.drop_old_rows()

    def _is_over(self) -> bool:
        """Return whether the run has ended. Once the search has, test a known answer first."""
        run = self._run
        if self._has_untested and (run.end_of_run() or (run.end_of_search() and not run.state.out)):
            self._has_untested = False
            if known := self._shield.guard(self._known_answer):
                self._test(known)
        return bool(run.end_of_run())

    def _known_answer(self) -> Best | None:
        run = self._run
        run.calibrate(run.state.held)  # The run may have ended before it had their scales.
        run.settle_held()
        return run.goal.known_answer(run)

    def _test(self, known: Best) -> None:
        run, guard = self._run, self._shield.guard
        guard(run.take_back)  # The evaluator gives up the points that are still out.
        fresh, difference = retest(run, self._evaluator, known)
        if difference:
            mismatch = (
                f"at a known point the function now {difference}, so the result comes from this "
                "run's own evaluations; run again without those known points"
            )
            guard(take_retest, run, fresh, mismatch)
        elif not run.goal.objectives:  # Under noise, one value is as good as another.
            guard(take_retest, run, known if run.problem.noisy else fresh)

    def serve_batch(self, show: Show) -> bool:
        """Evaluate the next batch. Return whether it had points, and they all got their values."""
        run, guard, report = self._run, self._shield.guard, None
        # The usual cases of a cheap function come first, and are kept short.
        at_once = self._at_once
        if at_once and run.is_plain and (rows := guard(run.ask_generation)) is not None:
            report = at_once(run.space.points(rows))
            if report.error is None:
                guard(run.tell_generation, rows, report.values)
                return True
        if self._count_workers:
            run.fill(self._count_workers() or 1)
        if not (left := len(ids := guard(run.ask_batch))):
            return False
        if at_once:
            self._take_in(ids, report or at_once(run.points(ids)))
            return True
        reports = self._evaluator.evaluate(run.points(ids))
        with closing(reports):
            for report in reports:
                self._take_in(ids[report.start : report.start + len(report.values)], report)
                left -= len(report.values)
                if left and perf_counter() >= self._next_tick:
                    self._tick(show)
                    if run.cuts_batch_short():
                        guard(run.take_back)
                        return False
        return True

    def _serve_workers(self, pool: Parallel) -> bool:
        """Give each free worker a point, and take in what has finished.

        Return whether an iteration has ended.
        """
        run, state = self._run, self._run.state
        iteration = state.accounts.nit
        for trial in self._shield.guard(run.ask, max(pool.vacancies(), 0)):
            pool.submit(run.points(range(trial, trial + 1)), trial)
        for report in pool.collect() if state.out else ():
            self._take_in(range(report.start, report.start + len(report.values)), report)
        return state.accounts.nit > iteration

    def _take_in(self, ids: Ids, report: Finished) -> None:
        """Log what came of these trials, and tell the run."""
        run = self._run
        if not len(ids):
            return
        if run.jac and run.jac.is_joint and report.outputs:
            gradients = [each.pop(GRADIENT) if each else np.nan for each in report.outputs]
            run.jac.keep(run.trials.rows_of(ids), gradients)
            report = report._replace(
                outputs=[each or None for each in report.outputs] if run.limits.objective else None
            )
        for record in self._recorders:
            record(run.points(ids), report)
        if report.error is not None:
            self._failures.admit(report.error, run.points(ids), run)
        self._shield.guard(run.tell, ids, report.values, report.outputs, report.error)
        self._failures.stop_if_hopeless(run)
        if run.goal.is_fit:
            self._failures.watch_for_gaps(report, run)
        elif report.outputs and self._is_fresh and run.accounts.nfev <= HOPELESS_AFTER:
            self._failures.watch_outputs(report, run)

    def _tick(self, show: Show) -> None:
        """Save the run if that is due, and show its progress."""
        run, budget = self._run, self._run.budget
        self._next_tick = perf_counter() + TICK / 2
        if self._autosave:
            self._autosave.save_if_due()
        share = max(
            max(run.accounts.nfev, run.context.spent) / (budget.max_evals or np.inf),
            run.accounts.nit / (run.rules.max_batches or np.inf),
            budget.elapsed / (budget.max_time or np.inf),
        )
        share, note = (
            min(share, 1.0),
            f"{run.accounts.nfev:,} evaluations, best {run.goal.standing(run.best_so_far())}",
        )
        show(share, note)
        if self._watcher:
            self._watcher(run, share, note)

    def _rescue(self, error: BaseException) -> None:
        stop = "Interrupted" if isinstance(error, KeyboardInterrupt) else "Stopped by an error"
        result = (run := self._run).result(stop)
        with suppress(AttributeError):  # An exception class may be frozen.
            error.partial_result = result  # type: ignore[attr-defined]
            if result.nfev:
                error.add_note(
                    f"The best of {result.nfev} evaluations so far is "
                    f"{run.goal.standing(run.best_so_far())}: see this exception's partial_result."
                )
        if (
            self._autosave
            and self._failures.gave_up
            and (self._is_fresh or result.nfail == result.nfev)
        ):
            self._autosave.discard()  # So that the mended call starts afresh.
        elif self._autosave and not self._shield.up:
            self._autosave.close()


def _swarm(run: Run) -> Swarm | None:
    """Return the agents of the latest batch, each where it got its value."""
    strategy, batch = run.strategy, run.state.shelved if run.state.ending else run.state.batch
    if not isinstance(strategy, Generations):
        return None
    if batch is not None and batch.settled is not None:  # The method does not get the last batch.
        ids = range(batch.start, batch.stop)
        stop = min(run.trials.among(ids, PENDING), default=batch.stop)
        strategy.copy_last_swarm(run.score(range(batch.start, stop)).scores)
    return strategy.swarm
