"""`pareto`."""

from collections.abc import Callable
from typing import Any, Literal, cast

import numpy as np
from numpy.typing import ArrayLike

from gravitate._api.minimize import optimize
from gravitate._api.scipy_names import explains_scipy_names
from gravitate._api.user_evaluations import KnownLike
from gravitate._base.types import FilePath, PointsLike, Seed
from gravitate._constraints.reading import ConstraintsLike
from gravitate._evaluate.parallel import WorkersLike
from gravitate._run.front import DEFAULT_POINTS, ObjectivesLike, front_arguments
from gravitate._run.limits import LimitsLike
from gravitate._run.result import Front
from gravitate._space.variables import BoundsLike, Choice, label, read_bounds
from gravitate.methods._registry import MethodLike


@explains_scipy_names
def pareto(
    fun: Callable[..., object],
    bounds: BoundsLike,
    objectives: ObjectivesLike,
    *,
    method: MethodLike = "auto",
    args: object = (),
    x0: PointsLike | None = None,
    limits: LimitsLike | None = None,
    constraints: ConstraintsLike = (),
    integrality: ArrayLike | None = None,
    max_points: int = DEFAULT_POINTS,
    max_evals: float | None = None,
    max_time: float | None = None,
    noisy: bool = False,
    seed: Seed = None,
    rng: Seed = None,
    batch: bool = False,
    workers: WorkersLike = 1,
    asynchronous: bool = False,
    on_error: Literal["raise", "skip"] = "raise",
    timeout: float | None = None,
    callback: Callable[[Front], object] | None = None,
    progress: bool = False,
    checkpoint: FilePath | None = None,
    log: FilePath | None = None,
    known: KnownLike | None = None,
) -> Front:
    """Find the trade-offs between two to five objectives: the points that no other dominates.

    Arguments that are not listed here are those of `minimize`.

    Parameters
    ----------
    fun : callable
        It returns a dict of outputs, or if `objectives` has no names, a number for each. A point
        with an objective that is NaN or infinite counts as failed.
    objectives : dict, sequence or int
        "min" or "max" for each output's name, or in a list for each number. With only names or a
        count, all are minimised.
    method : str or Method
        "auto", or for research "nsgsa", a `methods.NSGSA` or a variant of that.
    max_points : int
        The most points that the front may have.
    noisy : bool
        The objectives vary from call to call. The front then holds estimates of their true values.
    callback : callable, optional
        Called with the front so far after each batch. A true return stops the run.

    Returns
    -------
    Front

    Examples
    --------
    >>> def can(x):
    ...     return {"metal": x[0] * (x[0] + x[1]), "volume": x[0] ** 2 * x[1]}
    >>> aims = {"metal": "min", "volume": "max"}
    >>> front = pareto(can, [(1, 4), (1, 8)], aims, max_points=20, max_evals=500, seed=1)
    >>> front.fun[[0, -1]].round().tolist()
    [[2.0, 1.0], [48.0, 128.0]]
    """
    return find_front(**locals())


def find_front(
    fun: Callable[..., object],
    *,
    objectives: ObjectivesLike,
    limits: LimitsLike | None,
    max_points: int,
    method: MethodLike,
    **options: Any,
) -> Front:
    """Run the loop for a front. `options` holds further arguments of `optimize`."""
    arguments = front_arguments(objectives, max_points, limits, method)
    check_finite_bounds(options["bounds"])
    return cast("Front", optimize(fun, **arguments, **options))


def check_finite_bounds(bounds: BoundsLike) -> None:
    names, variables = read_bounds(bounds)
    for index, each in enumerate(variables):
        if not isinstance(each, Choice) and not np.isfinite([each.low, each.high]).all():
            raise ValueError(
                f"Bad bounds for variable {label(names, index)}: a front needs finite bounds."
            )
