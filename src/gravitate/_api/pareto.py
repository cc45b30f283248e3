"""`pareto`."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Integral
from typing import Any, Literal, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from gravitate._api.minimize import optimize
from gravitate._api.scipy_names import explains_scipy_names
from gravitate._api.told import KnownLike
from gravitate._base.checks import whole
from gravitate._base.types import FilePath, PointsLike, Seed
from gravitate._run.front_job import FrontJob
from gravitate._run.limits import Limits, LimitsLike
from gravitate._run.result import Front
from gravitate._space.bounds import BoundsLike, label, read_bounds
from gravitate._space.constraints import ConstraintsLike
from gravitate._space.variables import Choice
from gravitate.evaluation.parallel import WorkersLike
from gravitate.methods._pareto.method import Pareto

ObjectivesLike: TypeAlias = int | Mapping[str, str] | Sequence[str]

MAX_OBJECTIVES, DEFAULT_POINTS = 5, 100
_SIGNS = {"min": 1.0, "max": -1.0}


@explains_scipy_names
def pareto(
    fun: Callable[..., object],
    bounds: BoundsLike,
    objectives: ObjectivesLike,
    *,
    args: object = (),
    x0: PointsLike | None = None,
    limits: LimitsLike | None = None,
    constraints: ConstraintsLike = (),
    integrality: ArrayLike | None = None,
    max_points: int = DEFAULT_POINTS,
    max_evals: float | None = None,
    max_time: float | None = None,
    seed: Seed = None,
    rng: Seed = None,
    batch: bool = False,
    workers: WorkersLike = 1,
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
    max_points : int
        The most points that the front may have.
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
    bounds: BoundsLike,
    objectives: ObjectivesLike,
    limits: LimitsLike | None,
    max_points: int,
    **options: Any,
) -> Front:
    """`options` holds further arguments of `optimize`."""
    signs, are_named = _read_objectives(objectives)
    first, max_points = next(iter(signs)), whole("max_points", max_points)
    if limits and not are_named:
        raise ValueError(
            "limits apply to a function that returns a dict of outputs: name the objectives, as in "
            'objectives={"mass": "min", "life": "max"}.'
        )
    Limits(first, limits)
    names, variables = read_bounds(bounds)
    for index, each in enumerate(variables):
        if not isinstance(each, Choice) and not np.isfinite([each.low, each.high]).all():
            raise ValueError(
                f"Bad bounds for variable {label(names, index)}: a front needs finite bounds."
            )
    # As outputs with an open range, the objectives are measured, remembered and logged.
    limits = {**dict.fromkeys(signs, (None, None)), **(limits or {})}
    found = optimize(
        fun,
        bounds=bounds,
        method=Pareto(directions=tuple(signs.values()), max_points=max_points),
        objective=first,
        maximize=signs[first] < 0,
        limits=limits,
        job=FrontJob(signs, are_named, max_points),
        **options,
    )
    return cast("Front", found)


def _read_objectives(objectives: ObjectivesLike) -> tuple[dict[str, float], bool]:
    """Return 1 to minimise or -1 to maximise each objective, and whether the user named them."""
    if isinstance(objectives, str):
        objectives = [objectives]
    if not isinstance(objectives, Integral | Mapping | Sequence):
        raise TypeError(
            'objectives must be a dict such as {"mass": "min", "life": "max"}, or a count, '
            f"not {objectives!r}."
        )
    count = len(objectives) if isinstance(objectives, Mapping | Sequence) else int(objectives)
    if not 2 <= count <= MAX_OBJECTIVES:
        advice = (
            "For one, use gravitate.minimize or gravitate.maximize"
            if count < 2
            else "Turn some into limits, or combine them"
        )
        raise ValueError(f"pareto takes 2 to {MAX_OBJECTIVES} objectives, not {count}. {advice}.")
    listed = objectives if isinstance(objectives, Mapping | Sequence) else ["min"] * count
    if not isinstance(listed, Mapping) and all(way in tuple(_SIGNS) for way in listed):
        return {f"f{index}": _SIGNS[way] for index, way in enumerate(listed)}, False
    ways = listed if isinstance(listed, Mapping) else dict.fromkeys(listed, "min")
    if len(ways) < count:
        raise ValueError(f"objectives names an output twice: {objectives!r}.")
    for name, way in ways.items():
        if not isinstance(name, str):
            raise TypeError(f"The names of objectives must be text, not {name!r}.")
        if not isinstance(way, str) or way not in _SIGNS:
            raise ValueError(f'The objective {name!r} must be "min" or "max", not {way!r}.')
    return {name: _SIGNS[way] for name, way in ways.items()}, True
