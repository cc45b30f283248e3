"""The ask-and-tell interface."""

import weakref
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from gravitate._api.told import (
    KnownLike,
    ValuesLike,
    open_log,
    read_known,
    read_told_points,
    read_values,
)
from gravitate._base.checks import whole
from gravitate._base.types import FilePath, Indices, PointsLike, Seed
from gravitate._run.dispatch import Dispatcher
from gravitate._run.known import Evaluations, take_known
from gravitate._run.limits import LimitsLike
from gravitate._run.matching import match
from gravitate._run.result import Result
from gravitate._run.run import Run
from gravitate._space.bounds import BoundsLike
from gravitate._space.constraints import ConstraintsLike
from gravitate.checkpoint import snapshot
from gravitate.methods import Method
from gravitate.methods._registry import MethodLike


class Optimizer:
    """Minimise with a loop of your own. The arguments are those of `minimize`.

    Examples
    --------
    >>> optimizer = Optimizer([(-50, 50)] * 2, max_evals=5000, seed=1)
    >>> while not optimizer.done:
    ...     points = optimizer.ask()
    ...     optimizer.tell([x @ x for x in points])
    >>> optimizer.result.fun < 1e-6
    True

    Or point by point, in any order:

    >>> optimizer = Optimizer([(-50, 50)] * 2, seed=1)
    >>> first, second, third = optimizer.ask(3)
    >>> optimizer.tell([third @ third], [third])
    >>> len(optimizer.pending)
    2
    """

    def __init__(
        self,
        bounds: BoundsLike,
        method: MethodLike = "auto",
        *,
        x0: PointsLike | None = None,
        objective: str | None = None,
        limits: LimitsLike | None = None,
        constraints: ConstraintsLike = (),
        integrality: ArrayLike | None = None,
        max_evals: float | None = None,
        max_time: float | None = None,
        target: float | None = None,
        noisy: bool = False,
        patience: float | None = None,
        tol: float = 0.0,
        seed: Seed = None,
        rng: Seed = None,
        log: FilePath | None = None,
        known: KnownLike | None = None,
    ) -> None:
        run = Run(
            bounds,
            method,
            x0=x0,
            objective=objective,
            limits=limits,
            constraints=constraints,
            integrality=integrality,
            max_evals=max_evals,
            max_time=max_time,
            target=target,
            noisy=noisy,
            patience=patience,
            tol=tol,
            seed=seed,
            rng=rng,
        )
        self._start(run, log, known)

    def _start(self, run: Run, log: FilePath | None, known: KnownLike | None) -> None:
        evaluations = read_known(run, known, log)
        self._run, self._dispatcher, self._log = run, Dispatcher(run), open_log(run, log)
        if self._log is not None:
            weakref.finalize(self, self._log.close)
        if evaluations is not None:
            take_known(run, evaluations)

    @property
    def done(self) -> bool:
        """Whether no point is left to ask for. Pending points can still be told."""
        run = self._run
        if run.ledger.pending.count and len(self._dispatcher.whole_batch()):
            is_done = bool(run.stop_reason())
        else:
            is_done = not self._dispatcher.has_more()
        if is_done and self._log is not None:
            self._log.catch_up()
        return is_done

    @property
    def result(self) -> Result:
        """The result so far, as `minimize` returns it."""
        if self._log is not None:
            self._log.flush()
        return self._run.result()

    @property
    def pending(self) -> Any:
        """The points that have been asked for and not yet told, oldest first."""
        return self._points(self._run.ledger.pending.tickets())

    def ask(self, n: int | None = None) -> Any:
        """Return points: the rows of an array, or dicts in a named space.

        With `n`, they are new points, whatever is still pending. "auto" gives fewer only as the
        run ends. Any other method gives at most the rest of its iteration, perhaps none.

        Without `n`, they are the method's next batch. Asking again before `tell` gives the same.
        """
        if n is not None:
            return self._points(self._dispatcher.take(whole("n", n, least=0)))
        if not len(tickets := self._dispatcher.take_batch()):
            raise RuntimeError(f"The run is over. {self.result.message}")
        return self._points(tickets)

    def tell(self, values: ValuesLike, points: PointsLike | None = None) -> None:
        """Give the values of points. NaN marks a point that failed, or that you give up.

        With `objective`, give a dict for each point, or one dict of arrays with a row for each.

        Without `points`, the values are those of the batch from `ask()`, or else of all that are
        pending, in their order. Each of `points` closes the pending point that it equals, but for
        rounding in a text file. Any other counts as `known`.
        """
        run, dispatcher = self._run, self._dispatcher
        if points is None:
            tickets = dispatcher.awaited()
            if not len(tickets):
                raise RuntimeError("There are no points to tell values of: call ask() first.")
            rows = run.ledger.pending.rows[tickets]
        else:
            rows = read_told_points(run.space, points)
            tickets = match(run, rows)
        which = "each open point, unless it is given points" if points is None else "each point"
        told = read_values(
            run, values, len(rows), f"tell(values, points) needs a value for {which}."
        )
        if self._log is not None:
            self._log(run.space.points(rows), told)
        if -1 not in tickets.tolist():
            dispatcher.give(tickets, told.values, told.outputs, None if points is None else rows)
            return
        asked, evaluations = tickets >= 0, Evaluations(rows, told.values, told.outputs)
        rows, numbers, outputs = evaluations.only(asked)
        dispatcher.give(tickets[asked], numbers, outputs, rows)
        take_known(run, evaluations.only(~asked))

    def save(self, path: FilePath) -> None:
        """Write a checkpoint, in place of any file that is there. Valid at any moment."""
        if self._log is not None:
            self._log.catch_up()
        snapshot.save(self._run, Path(path).expanduser())

    @classmethod
    def load(
        cls,
        path: FilePath,
        *,
        bounds: BoundsLike | None = None,
        method: Method[Any] | None = None,
        constraints: ConstraintsLike = (),
        max_evals: float | None = None,
        log: FilePath | None = None,
        known: KnownLike | None = None,
    ) -> Self:
        """Carry on from a checkpoint, whether `save` or `minimize` wrote it.

        A file holds no code, so pass again any `constraints`, a `method` of your own, and `bounds`
        with a `Choice` of objects other than numbers, text, None and tuples of them. Pass
        `log` again to go on writing it. A larger `max_evals` carries the run on.
        """
        optimizer = cls.__new__(cls)
        run = snapshot.load(Path(path).expanduser(), bounds, method, constraints, max_evals)
        optimizer._start(run, log, known)
        return optimizer

    def _points(self, tickets: Indices) -> Any:
        space, rows = self._run.space, self._run.ledger.pending.rows
        return space.points(
            rows.take(tickets, 0) if len(tickets) else np.empty((0, len(space.variables)))
        )
