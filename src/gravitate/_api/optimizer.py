"""The ask-and-tell interface."""

import weakref
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from gravitate._api.pareto import check_finite_bounds
from gravitate._api.user_evaluations import (
    KnownLike,
    ValuesLike,
    open_log,
    read_known,
    read_told_points,
    read_values,
)
from gravitate._base.checks import warn, whole
from gravitate._base.types import Array, FilePath, Indices, PointsLike, Seed
from gravitate._constraints.reading import ConstraintsLike
from gravitate._files.checkpoints import snapshot
from gravitate._run.front import DEFAULT_POINTS, ObjectivesLike, front_arguments
from gravitate._run.known import add_known, match, move, refuse_second_values
from gravitate._run.limits import LimitsLike
from gravitate._run.result import Result
from gravitate._run.run import Run
from gravitate._run.scoring import Evaluations
from gravitate._run.trials import Ids
from gravitate._space.variables import BoundsLike
from gravitate.methods import Method
from gravitate.methods._registry import MethodLike

_NEEDS_A_VALUE = "tell(values, points) needs a value for each"


class Optimizer:
    """Optimise with a loop of your own. The arguments are those of `minimize`, and these.

    Parameters
    ----------
    maximize : bool
        Seek the greatest value.
    objectives, max_points
        As in `pareto`. With `objectives`, the result is a `Front`.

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

    __module__ = "gravitate"

    #: The count of evaluations in the checkpoint that this was loaded from.
    _loaded_at: int | None = None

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
        maximize: bool = False,
        objectives: ObjectivesLike | None = None,
        max_points: int = DEFAULT_POINTS,
    ) -> None:
        arguments = dict(locals())
        for name in ("self", "log", "known", "objectives", "max_points"):
            del arguments[name]
        if objectives is not None:
            _check_front(arguments)
            arguments |= front_arguments(objectives, max_points, limits, method)
        elif max_points != DEFAULT_POINTS:
            raise ValueError("max_points is the size of a front, so it needs objectives=.")
        self._start(Run(**arguments), log, known)

    def _start(self, run: Run, log: FilePath | None, known: KnownLike | None) -> None:
        evaluations = read_known(run, known, log)
        self._run, self._log = run, open_log(run, log)
        if self._log is not None:
            weakref.finalize(self, self._log.close)
        if evaluations is not None:
            add_known(run, evaluations)

    @property
    def done(self) -> bool:
        """Whether no point is left to ask for. Pending points can still be told."""
        run = self._run
        is_done = bool(run.end_of_run()) if self._last_asked() else not run.has_more()
        if is_done and self._log is not None:
            self._log.catch_up()
        return is_done

    @property
    def result(self) -> Result:
        """The result so far, as `minimize` returns it, or with `objectives` as `pareto` does."""
        if self._log is not None:
            self._log.flush()
        return self._run.result()

    @property
    def pending(self) -> Any:
        """The points that have been asked for and not yet told, oldest first."""
        return self._run.points([*self._run.state.out])

    def ask(self, n: int | None = None) -> Any:
        """Return points: the rows of an array, or dicts in a named space.

        With `n`, they are new points, whatever is still pending. "auto" gives fewer only as the
        run ends. Any other method gives at most the rest of its iteration, perhaps none.

        Without `n`, they are the method's next batch. Asking again before `tell` gives the same.
        """
        run = self._run
        ids = self._ask_batch() if n is None else run.ask(whole("n", n, least=0))
        if not ids and n is None:
            raise RuntimeError(self._why_over())
        if not ids and n and run.has_converged:
            warn(self._why_over())
        return run.points(ids)

    def tell(
        self,
        values: ValuesLike,
        points: PointsLike | None = None,
        *,
        asked: PointsLike | None = None,
    ) -> None:
        """Give the values of points. NaN marks a point that failed, or that you give up.

        With `objective`, give a dict for each point, or one dict of arrays with a row for each.
        With `objectives`, give for each point what the function of `pareto` would return.

        Without `points`, the values are those of the batch from `ask()`, or else of all that are
        pending, in their order. Each of `points` closes the pending point that it equals, but for
        rounding in a text file. Any other counts as `known`. Unless the run is noisy, a second and
        different value for a point is refused.

        If the experiments differed from the plan, give the planned points as `asked`. Each is then
        closed and counted, and its value is recorded at the one of `points` that was really run.
        """
        run = self._run
        given = asked if points is None else points
        if given is None:
            # An open batch may have been asked for before a checkpoint.
            ids = self._last_asked() or [*run.state.out] or (run.state.batch and self._ask_batch())
            if not ids:
                raise RuntimeError("There are no points to tell values of: call ask() first.")
            which = "point from ask()" if len(ids) < len(run.state.out) else "open point"
            lead = f"{_NEEDS_A_VALUE} {which}, unless it is given points."
            told = read_values(run, values, len(ids), lead)
            if self._log is not None:
                self._log(run.points(ids), told)
            run.tell(ids, told.values, told.outputs)
            return
        matched, rows = self._matched(given, asked)
        told = read_values(run, values, len(rows), f"{_NEEDS_A_VALUE} point.")
        evaluations, are_unasked = Evaluations(rows, told.values, told.outputs), matched < 0
        if are_unasked.any() and not run.problem.noisy:
            refuse_second_values(run, evaluations, are_unasked)
        if self._log is not None:
            self._log(run.space.points(rows), told)
        ids, own = matched[~are_unasked].tolist(), evaluations.only(np.flatnonzero(~are_unasked))
        move(run, ids, own.rows, is_rounding=points is None or asked is None)
        run.tell(ids, own.values, own.outputs)
        if are_unasked.any():
            add_known(run, evaluations.only(np.flatnonzero(are_unasked)), are_fresh=True)

    def save(self, path: FilePath) -> None:
        """Write a checkpoint, in place of any file that is there. Valid at any moment."""
        if self._log is not None:
            self._log.catch_up()
        # To load a checkpoint only to save it is how a user accepts a changed function.
        accepts_change = self._loaded_at == self._run.accounts.nfev
        snapshot.save(self._run, Path(path).expanduser(), accepts_change=accepts_change)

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
        """Carry on from a checkpoint, whether `save`, `minimize` or `pareto` wrote it.

        A file holds no code, so pass again any `constraints`, a `method` of your own, and `bounds`
        with a `Choice` of objects other than numbers, text, None and tuples of them. Pass
        `log` again to go on writing it. A larger `max_evals` carries the run on.
        """
        optimizer = cls.__new__(cls)
        run = snapshot.load(Path(path).expanduser(), bounds, method, constraints, max_evals)
        optimizer._start(run, log, known)
        optimizer._loaded_at = run.accounts.nfev
        return optimizer

    def _why_over(self) -> str:
        reason = f"The run is over. {self.result.message}"
        if self._run.has_converged:
            return f"{reason} To go on, save(path) it and call Optimizer.load(path, max_evals=N)."
        return reason

    def _last_asked(self) -> Ids:
        """Return what is still out of the points that `ask()` last gave."""
        state = self._run.state
        out = [*filter((asked := range(*state.last_asked)).__contains__, state.out)]
        return asked if len(out) == len(asked) else out

    def _ask_batch(self) -> Ids:
        """Return the batch until it is told, or all that is out if the method has to wait."""
        run = self._run
        ids = self._last_asked() or run.ask_batch(at_least_one=True) or [*run.state.out]
        run.state.last_asked = [min(ids), max(ids) + 1] if ids else [0, 0]
        return ids

    def _matched(self, points: PointsLike, asked: PointsLike | None) -> tuple[Indices, Array]:
        """Return the id that each told point closes, or -1, and the points' rows."""
        run = self._run
        rows = read_told_points(run.space, points, "points")
        if asked is None:
            return match(run, rows), rows
        planned = read_told_points(run.space, asked, "asked")
        if len(planned) != len(rows):
            raise ValueError(f"asked has {len(planned)} points, but points has {len(rows)}.")
        if np.isinf(rows).any():
            raise ValueError("A point that was run cannot have an infinite variable.")
        if (ids := match(run, planned)).min(initial=0) < 0:
            raise ValueError(
                f"Point {ids.argmin()} of asked is not open: it was never asked for, "
                "or has been told."
            )
        return ids, rows


def _check_front(arguments: dict[str, Any]) -> None:
    """Refuse by name what has no meaning for a front."""
    for name in ("objective", "maximize", "target", "patience", "tol"):
        if arguments[name] or (name == "target" and arguments[name] is not None):
            raise ValueError(
                f"{name} is for a single objective, so it does not go with objectives."
            )
    check_finite_bounds(arguments["bounds"])
