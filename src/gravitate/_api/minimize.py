"""`minimize` and `maximize`."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, nullcontext
from pathlib import Path
from typing import Any, Literal

from numpy.typing import ArrayLike

from gravitate._api.failures import Failures
from gravitate._api.loop import Callback, Loop, Recorder, Watcher
from gravitate._api.scipy_names import explains_scipy_names
from gravitate._api.user_evaluations import KnownLike, open_log, output_reader, read_known
from gravitate._base.checks import yes_or_no
from gravitate._base.types import FilePath, PointsLike, Seed
from gravitate._constraints.reading import ConstraintsLike
from gravitate._evaluate.call import Objective, how_to_call
from gravitate._evaluate.parallel import WorkersLike, open_evaluator
from gravitate._evaluate.returns import PairReader
from gravitate._files.checkpoints.autosave import Autosave, exclusive
from gravitate._run.gradient import GivenJacobian
from gravitate._run.known import add_known
from gravitate._run.limits import LimitsLike
from gravitate._run.result import Result
from gravitate._run.run import Run
from gravitate._space.variables import BoundsLike
from gravitate.methods._registry import MethodLike


@explains_scipy_names
def minimize(
    fun: Callable[..., object],
    bounds: BoundsLike,
    method: MethodLike = "auto",
    *,
    args: object = (),
    x0: PointsLike | None = None,
    jac: Callable[..., object] | bool | None = None,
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
    batch: bool = False,
    workers: WorkersLike = 1,
    asynchronous: bool = False,
    on_error: Literal["raise", "skip"] = "raise",
    timeout: float | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    checkpoint: FilePath | None = None,
    log: FilePath | None = None,
    known: KnownLike | None = None,
) -> Result:
    """Find the least value of `fun` within `bounds`. It needs no derivatives.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` returns one number, or with `objective` a dict. NaN and +inf count
        as the worst.
    bounds : sequence of (low, high), scipy.optimize.Bounds, or dict
        A dict maps names to pairs, `Real`, `Integer` or `Choice`, and `fun` then gets a dict.
        Those classes also declare steps, log scales and variables that depend on a choice.
        With "auto" and an `x0`, an end may be None or infinite.
    method : str or settings
        A name from `methods.names()`, or settings such as ``methods.LIGSA(population=60)``.
    args : tuple
        Further arguments of `fun`.
    x0 : point or sequence of points, optional
        Evaluated in the first batch.
    jac : callable or True, optional
        ``jac(x, *args)`` returns the gradient, or with `objective` a dict of each output's. True
        means that `fun` returns ``(value, gradient)``. Its calls count in ``result.njev``, and not
        in `max_evals`. Finite differences stand in for slopes that are missing or prove wrong.
    objective : str, optional
        The output to minimise, if `fun` returns a dict. With `batch`, it returns a list of dicts,
        or a dict of arrays with a row for each point.
    limits : dict, optional
        Constraints on outputs, each ``(low, high)`` with None for an open end. Equal ends make an
        equality. Every call of `fun` counts in `max_evals`, feasible or not.
    constraints : LinearConstraint, NonlinearConstraint, or a sequence of them
        As in `scipy.optimize.differential_evolution`, `fun` is called at feasible points only.
    integrality : sequence of bool, optional
        The variables that take whole numbers.
    max_evals : int, optional
        The count of evaluations to plan for and to use. Without it or `max_time`, "auto" is good
        whenever it is stopped, and ends once it has converged. Any method then ends at the latest
        after 2,000 evaluations a variable, within 10,000 to 200,000.
    max_time : float, optional
        Seconds. Without `max_evals`, the schedules are fitted to this time.
    target : float, optional
        Stop after the batch in which a value is at least this good.
    noisy : bool
        The same point gives different values. Points may then be repeated, and `result.fun` is the
        mean of fresh repeats of `result.x`, with `result.fun_stderr` as its standard error.
    patience : int, optional
        Stop once this many evaluations have improved the best value by no more than `tol`.
    tol : float
        A gain this small does not count. Without `patience`, "auto" ends once it has converged to
        within it, even if it has a budget.
    seed, rng : int or numpy.random.Generator, optional
        ``result.seed`` repeats the run in any case. `rng` is SciPy's name for it.
    batch : bool
        `fun` takes ``(n, dim)`` rows, or a list of dicts, and returns n values.
    workers : int, concurrent.futures.Executor, distributed.Client or a function like map
        A count of local processes, with -1 for all cores. "auto" fills them with each batch, so
        its seed repeats a run on the same count of workers.
    asynchronous : bool
        A worker that is free gets a new point at once, which pays when evaluations take uneven
        times. The run then depends on timing, so a seed does not repeat it.
    on_error : "raise" or "skip"
        With "skip", a point that raises, times out or kills its worker counts as the worst.
    timeout : float, optional
        Seconds that one evaluation may take. It needs a count of `workers`.
    callback : callable, optional
        Called with the result so far after each batch. A true return stops the run.
    progress : bool
        Show a progress bar on standard error.
    checkpoint : path, optional
        The run is saved there as it goes, and the same call carries on from it. That call first
        evaluates the best point once more, and refuses the file if the value has changed.
    log : path, optional
        A CSV file that gets every evaluation.
    known : (points, values) or path, optional
        Evaluations made before, or their log, which may be `log` itself. They are not counted,
        and "auto" learns from them. One that is to be the result is first evaluated once more.

    Returns
    -------
    Result
        An exception that ends the run has the result so far as its `partial_result`.

    Examples
    --------
    >>> result = minimize(lambda x: (x[0] - 1) ** 2 + abs(x[1]), [(-50, 50)] * 2, seed=1)
    >>> result.success, round(float(result.x[0]), 3)
    (True, 1.0)
    """
    return optimize(**locals(), maximize=False)


@explains_scipy_names
def maximize(
    fun: Callable[..., object],
    bounds: BoundsLike,
    method: MethodLike = "auto",
    *,
    args: object = (),
    x0: PointsLike | None = None,
    jac: Callable[..., object] | bool | None = None,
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
    batch: bool = False,
    workers: WorkersLike = 1,
    asynchronous: bool = False,
    on_error: Literal["raise", "skip"] = "raise",
    timeout: float | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    checkpoint: FilePath | None = None,
    log: FilePath | None = None,
    known: KnownLike | None = None,
) -> Result:
    """Find the greatest value of `fun`. All else is as in `minimize`, and values keep their sign.

    Examples
    --------
    >>> round(maximize(lambda x: 7 - x @ x, [(-50, 50)] * 2, seed=1).fun, 6)
    7.0
    """
    return optimize(**locals(), maximize=True)


def optimize(
    fun: Callable[..., object],
    *,
    args: object = (),
    jac: object = None,
    batch: bool = False,
    workers: WorkersLike = 1,
    asynchronous: bool = False,
    on_error: str = "raise",
    timeout: float | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    checkpoint: FilePath | None = None,
    log: FilePath | None = None,
    known: KnownLike | None = None,
    recorders: Sequence[Recorder] = (),
    watcher: Watcher | None = None,
    **problem: Any,
) -> Result:
    """Assemble the loop. `problem` holds the arguments of `Run`."""
    if not callable(fun):
        raise TypeError(f"fun must be a function, not {fun!r}.")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function, not {callback!r}.")
    asynchronous, progress = (
        yes_or_no("asynchronous", asynchronous),
        yes_or_no("progress", progress),
    )
    failures = Failures(on_error)
    how, given = how_to_call(fun, args, batch), None
    if callable(jac) or jac is True:
        given = GivenJacobian(
            jac if callable(jac) else fun, *how, failures.skip, is_joint=jac is True
        )
    elif not (jac is None or jac is False or str(jac) in ("2-point", "3-point", "cs")):
        raise TypeError(f"jac must be a function or True, not {jac!r}.")
    run = Run(**problem, jac=given)
    reader = PairReader(output_reader(run)) if jac is True else output_reader(run)
    objective = Objective(fun, *how, skip_errors=failures.skip, reader=reader)
    path = None if checkpoint is None else Path(checkpoint).expanduser()
    log_path = None if log is None else Path(log).expanduser()
    if path and log_path and path.resolve() == log_path.resolve():
        raise ValueError(f"The log and the checkpoint are both {path}: give each its own file.")
    with (
        exclusive(path) if path else nullcontext(),
        open_evaluator(objective, workers, timeout, asynchronous) as evaluator,
        ExitStack() as cleanup,
    ):
        # A point that raised is tried again, unless errors are to be expected.
        evaluations = read_known(run, known, log, retry_failed=not failures.skip)
        if (evaluation_log := open_log(run, log)) is not None:
            cleanup.callback(evaluation_log.close)
            recorders = [*recorders, evaluation_log]
        autosave = None
        if path is not None:
            autosave = Autosave(path, run, objective, evaluator, log_path)
            autosave.open(any_seed=problem.get("seed") is problem.get("rng") is None)
        if evaluations is not None:
            add_known(run, evaluations)
        loop = Loop(run, evaluator, failures, callback, autosave, recorders, asynchronous, watcher)
        return loop.finish(progress)
