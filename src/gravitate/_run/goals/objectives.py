"""Read the objectives of a front, and turn them into the arguments of a run."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, TypeAlias

from gravitate._auto.fronts.method import Pareto
from gravitate._auto.interface import is_adaptive
from gravitate._base.checks import whole
from gravitate._run.goals.front import ParetoFront
from gravitate._run.limits import Limits, LimitsLike
from gravitate.methods._registry import MethodLike, get, is_for_fronts

ObjectivesLike: TypeAlias = int | Mapping[str, str] | Sequence[str]

MAX_OBJECTIVES = 5
DEFAULT_POINTS = 100
_WAYS = "min", "max"


def front_arguments(
    objectives: ObjectivesLike,
    max_points: int = DEFAULT_POINTS,
    limits: LimitsLike | None = None,
    method: MethodLike = "auto",
) -> dict[str, Any]:
    """Return the arguments with which `Run` searches for a front."""
    ways, are_named = _read_objectives(objectives)
    first, max_points = next(iter(ways)), whole("max_points", max_points)
    if limits and not are_named:
        raise ValueError(
            "limits apply to a function that returns a dict of outputs: name the objectives, as in "
            'objectives={"mass": "min", "life": "max"}.'
        )
    Limits(first, limits)
    goal = ParetoFront(ways, are_named, max_points)
    if is_adaptive(method := get(method)):
        method = Pareto(directions=tuple(goal.signs.tolist()), max_points=max_points)
    elif not is_for_fronts(method):
        raise ValueError(
            f'{type(method).__name__} takes one objective. For several, use method="auto" or '
            '"nsgsa".'
        )
    return {
        "goal": goal,
        "method": method,
        "objective": first,
        "maximize": ways[first] == "max",
        # As outputs with an open range, the objectives are measured, remembered and logged.
        "limits": {**dict.fromkeys(ways, (None, None)), **(limits or {})},
    }


def _read_objectives(objectives: ObjectivesLike) -> tuple[dict[str, str], bool]:
    """Return "min" or "max" for each objective, and whether the user named them."""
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
        raise ValueError(f"A front has 2 to {MAX_OBJECTIVES} objectives, not {count}. {advice}.")
    listed = objectives if isinstance(objectives, Mapping | Sequence) else ["min"] * count
    if not isinstance(listed, Mapping) and all(way in _WAYS for way in listed):
        return {f"f{index}": way for index, way in enumerate(listed)}, False
    ways = listed if isinstance(listed, Mapping) else dict.fromkeys(listed, "min")
    if len(ways) < count:
        raise ValueError(f"objectives names an output twice: {objectives!r}.")
    for name, way in ways.items():
        if not isinstance(name, str):
            raise TypeError(f"The names of objectives must be text, not {name!r}.")
        if not isinstance(way, str) or way not in _WAYS:
            raise ValueError(f'The objective {name!r} must be "min" or "max", not {way!r}.')
    return dict(ways), True
