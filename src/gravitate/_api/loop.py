"""The one loop: the run proposes, an evaluator scores, and the values go back."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from time import perf_counter

import numpy as np

from gravitate._api.failures import Failures
from gravitate._api.interrupts import Shield
from gravitate._api.progress import Show, progress_bar
from gravitate._base.checks import warn
from gravitate._base.types import Array, Points
from gravitate._run.dispatch import Dispatcher
from gravitate._run.ledger import EVERY_ROW, Batch
from gravitate._run.result import Result
from gravitate._run.run import Run
from gravitate.checkpoint.keeper import Keeper
from gravitate.evaluation.objective import TICK, Evaluator, Finished, Objective
from gravitate.evaluation.parallel import Parallel

Callback = Callable[[Result], object]


#: Told of every evaluation: the points, and what came of them.
Recorder = Callable[[Points, Finished], None]


class Loop:
    def __init__(
        self,
        run: Run,
        evaluator: Evaluator,
        failures: Failures,
        callback: Callback | None,
        keeper: Keeper | None = None,
        recorders: Sequence[Recorder] = (),
        asynchronous: bool = False,
    ) -> None:
        self._run, self._evaluator, self._failures = run, evaluator, failures
        self._callback, self._keeper, self._recorders = callback, keeper, recorders
        run.pilot.shows_swarm = callback is not None
        self._shield = Shield()
        self._next_tick = 0.0
        self._at_once: Callable[[Points], Finished] | None = None
        if (
            isinstance(evaluator, Objective)
            and evaluator.batch
            and not (failures.skip or recorders)
        ):
            self._at_once = evaluator.at_once
        self._dispatcher = Dispatcher(run)
        #: The workers, if each gets its next point as soon as it is free.
        self._pool = evaluator if asynchronous and isinstance(evaluator, Parallel) else None
        if self._pool and not self._dispatcher.spares and run.pilot.state is not None:
            warn(
                f"{type(run.method).__name__} needs all of an iteration's values for the next, "
                'so it waits for the slowest despite asynchronous=True. Only "auto" does not.'
            )

    def finish(self, progress: bool) -> Result:
        """Run to the end. Whatever stops it early carries the result so far."""
        title = type(self._run.method).__name__
        with self._shield.installed(), progress_bar(title, progress) as show:
            try:
                self._iterate(show)
                if self._keeper:
                    self._keeper.close()
                if progress:
                    self._tick(show)
            except BaseException as error:
                self._rescue(error)
                raise
        result = self._run.result()
        self._failures.summarise(result)
        if isinstance(self._evaluator, Parallel) and not self._pool:
            self._hint_if_idle(self._evaluator.idle_share())
        return result

    def _iterate(self, show: Show) -> None:
        run = self._run
        while not run.stop_reason():
            is_news = self._serve_workers(self._pool) if self._pool else self._serve_batch(show)
            if perf_counter() >= self._next_tick:
                self._tick(show)
            if self._callback and is_news and not run.stopped_by_callback:
                so_far = run.result()
                so_far.swarm = run.pilot.swarm
                try:
                    run.stopped_by_callback = bool(self._callback(so_far))
                except StopIteration:  # SciPy's way to stop.
                    run.stopped_by_callback = True

    def _serve_batch(self, show: Show) -> bool:
        """Return whether a batch with new values has ended."""
        batch = self._shield.guard(self._run.open_batch)
        if batch is None or not self._evaluate(batch, show):
            return False
        self._shield.guard(self._run.settle, batch)
        return len(batch.rows) > 0

    def _serve_workers(self, pool: Parallel) -> bool:
        """Give each free worker a point, and take in what has finished. Return as above."""
        run, iteration, pending = self._run, self._run.ledger.nit, self._run.ledger.pending
        tickets = self._shield.guard(self._dispatcher.take, max(pool.vacancies(), 0))
        for ticket in tickets.tolist():
            pool.submit(run.space.points(pending.rows[ticket, None]), ticket)
        for report in pool.collect() if pending.count else ():
            if len(report.values):
                self._record(pending.rows[report.start, None], report)
                told = np.array([report.start]), report.values, report.outputs
                self._shield.guard(self._dispatcher.give, *told)
                self._failures.stop_if_hopeless(run)
        return run.ledger.nit > iteration

    def _record(self, rows: Array, report: Finished) -> None:
        for record in self._recorders:
            record(self._run.space.points(rows), report)
        if report.error is not None:
            self._failures.admit(report.error, self._run.space.points(rows), self._run)

    def _evaluate(self, batch: Batch, show: Show) -> bool:
        """Fill in the batch's missing values. Return False if time ran out first."""
        run = self._run
        is_begun = 1 in batch.known.tobytes()  # As `any`, at a tenth of its cost.
        waiting = np.flatnonzero(~batch.known) if is_begun else None
        rows = batch.rows if waiting is None else batch.rows[waiting]
        if not (left := len(rows)):
            return True
        if self._at_once and not is_begun:  # The usual case of a cheap function, kept short.
            report = self._at_once(run.space.points(rows))
            if report.error is None:
                run.enter(batch, EVERY_ROW, report.values, report.outputs)
                return True
            reports = (each for each in [report])
        else:
            reports = self._evaluator.evaluate(run.space.points(rows))
        try:
            for report in reports:
                start, values, error, outputs = report
                span = slice(start, start + len(values))
                indices = span if waiting is None else waiting[span]
                if self._recorders or error is not None:
                    self._record(batch.rows[indices], report)
                run.enter(batch, indices, values, outputs)
                self._failures.stop_if_hopeless(run)
                left -= len(values)
                if left and perf_counter() >= self._next_tick:
                    self._tick(show)
                    if run.cuts_short(batch):
                        return False
        finally:
            reports.close()
        return True

    def _tick(self, show: Show) -> None:
        run, budget = self._run, self._run.budget
        self._next_tick = perf_counter() + TICK / 2
        if self._keeper:
            self._keeper.save_if_due()
        nfev = run.ledger.evaluated
        share = max(
            max(nfev, run.search.spent) / (budget.max_evals or np.inf),
            run.ledger.nit / run.stopping.max_batches,
            budget.elapsed / (budget.max_time or np.inf),
        )
        show(min(share, 1.0), f"{nfev:,} evaluations, best {run.job.standing(run)}")

    def _hint_if_idle(self, share: float) -> None:
        if share > 0.5:
            method = "" if self._dispatcher.spares else ' with method="auto"'
            warn(
                f"The workers sat idle {share:.0%} of the time, waiting for batches to end. "
                f"asynchronous=True (--async){method} keeps them busy, but a seed then does not "
                "repeat the run."
            )

    def _rescue(self, error: BaseException) -> None:
        stop = "Interrupted" if isinstance(error, KeyboardInterrupt) else "Stopped by an error"
        result = (run := self._run).result(stop)
        with suppress(AttributeError):  # An exception class may be frozen.
            error.partial_result = result  # type: ignore[attr-defined]
            if result.nfev:
                error.add_note(
                    f"The best of {result.nfev} evaluations so far is {run.job.standing(run)}: "
                    "see this exception's partial_result."
                )
        if self._keeper and self._failures.gave_up and result.nfail == result.nfev:
            self._keeper.discard()  # So that the mended call starts afresh.
        elif self._keeper and not self._shield.up:
            self._keeper.close()
