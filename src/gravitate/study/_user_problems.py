"""A user's function as a problem of a study, with its variables, limits and objectives."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gravitate._api.typed_arguments import parse_limits, parse_variable, with_conditions
from gravitate._base.checks import number, yes_or_no
from gravitate._base.types import Points
from gravitate._base.user_code import UserCode, UserFunction
from gravitate._evaluate.readers.values import as_value
from gravitate._files.checkpoints.fingerprint import fingerprint
from gravitate._files.checkpoints.setup import describe_variables
from gravitate._run.goals.objectives import front_arguments
from gravitate._run.limits import Limits
from gravitate._space.bounds import read_bounds
from gravitate._space.domain import Domain
from gravitate._space.variables import Choice, Real, Variable, is_ordered
from gravitate.problems import Problem

#: These keys are the arguments of `minimize` and `pareto` that have their names.
_ARGUMENTS = ("objective", "limits", "integrality", "objectives")
USER_KEYS = ("bounds", "when", "optimum", "batch", "front", *_ARGUMENTS)


def user_problem(own: Mapping[str, Any], code: UserCode | None, dim: int | None) -> Problem:
    """Return the problem that a plan's entry describes.

    Unless its variables are plain ranges, its `arguments` hold them as `bounds`.
    """
    fun = own["name"] if code is None else UserFunction(code)
    inner = fun if code is None else fun.__wrapped__
    if not isinstance(inner, Problem):
        name = code.name if code else getattr(fun, "__name__", type(fun).__name__)
        inner = Problem(name, fun, [])
    arguments = {**inner.arguments, **{key: own[key] for key in _ARGUMENTS if key in own}}
    bounds = _typed_out(own.get("bounds", inner.bounds), inner.name, dim)
    if "when" in own:
        if not isinstance(bounds, Mapping):
            raise ValueError(f"The problem {inner.name} has `when`, so its bounds need names.")
        bounds = with_conditions(bounds, [*map(str, np.ravel(own["when"]))])
    names, variables = read_bounds(bounds, arguments.pop("integrality", None))
    domain = Domain(names, variables)
    box = [*map(tuple, domain.numbers(domain.ends).T.tolist())]
    if not np.isfinite(box).all():
        raise ValueError(f"The problem {inner.name} needs finite bounds, as a study has no x0.")
    if names or any(not isinstance(each, Real) or each.log or each.step for each in variables):
        arguments["bounds"] = dict(zip(names, variables, strict=True)) if names else variables
    if isinstance(limits := arguments.get("limits"), str | list):
        arguments["limits"] = parse_limits([*map(str, np.ravel(limits))])
    optimum, takes_batches = own.get("optimum", inner.optimum), yes_or_no("batch", own.get("batch"))
    has_outputs = "objective" in arguments or "objectives" in arguments
    problem = replace(
        inner,
        function=partial(
            _evaluate, fun, takes_batches or getattr(fun, "takes_batches", False), has_outputs
        ),
        bounds=box,
        optimum=None if optimum is None else number("optimum", optimum),
        arguments=arguments,
        variables=names or inner.variables,
    )
    if "front" in own:
        problem = replace(problem, front=own["front"], hypervolume=None)
    return _checked(problem)


def describe(problem: Problem) -> dict[str, Any]:
    """Return what defines a user's problem, as plain values."""
    plain = {"bounds": np.array(problem.bounds).tolist(), "optimum": problem.optimum}
    if not (arguments := dict(problem.arguments)):
        return plain
    if "bounds" in arguments:
        domain = Domain(*read_bounds(arguments["bounds"]))
        arguments["bounds"] = [domain.names, describe_variables(domain)]
        if any(ordered := [is_ordered(v) for v in domain.variables if isinstance(v, Choice)]):
            arguments["ordered"] = ordered
    if problem.front is not None:
        arguments["front"] = fingerprint(problem.front)
    return plain | {"arguments": arguments}


def _typed_out(bounds: Any, name: str, dim: int | None) -> Any:
    """Return the bounds with one entry for each variable, and none of them as text."""
    if not len(bounds):
        raise ValueError(f"The problem {name} needs bounds.")
    if isinstance(bounds, Mapping):
        return {key: _variable(entry, name) for key, entry in bounds.items()}
    if isinstance(bounds, str) or not (np.iterable(bounds[0]) or isinstance(bounds[0], Variable)):
        if dim is None:
            raise ValueError(f"The problem {name} needs a dimension, or a range for each variable.")
        bounds = [bounds] * dim
    return [_variable(entry, name) for entry in bounds]


def _variable(entry: object, problem: str) -> object:
    if isinstance(entry, list) and entry and all(isinstance(option, str) for option in entry):
        return Choice(entry)
    try:
        return parse_variable(entry) if isinstance(entry, str) else entry
    except ValueError as error:
        raise ValueError(f"Bad range {entry!r} in the problem {problem}: {error}") from None


def _checked(problem: Problem) -> Problem:
    """Refuse now what would make every run fail."""
    arguments, name = problem.arguments, problem.name
    if "objectives" not in arguments:
        Limits(objective := arguments.get("objective"), arguments.get("limits"))
        if problem.front is not None:
            raise ValueError(f"The problem {name} has a front, so it needs objectives.")
        if str(objective).endswith(":max"):
            raise ValueError(f"A study minimises, so let {name} return the negative of its output.")
        if str(objective).endswith(":min"):
            return replace(problem, arguments={**arguments, "objective": str(objective)[:-4]})
        return problem
    if "objective" in arguments or problem.optimum is not None:
        raise ValueError(f"The problem {name} has objectives, so it takes no objective or optimum.")
    count = len(
        front_arguments(arguments["objectives"], limits=arguments.get("limits"))["goal"].signs
    )
    try:
        front = np.array(problem.front, float)
    except (TypeError, ValueError):
        front = np.empty(0)
    is_table = front.shape[1:] == (count,) and np.isfinite(front).all()
    if not is_table or not np.ptp(front, axis=0).all():
        raise ValueError(
            f"The problem {name} needs a front to measure its runs against: rows of {count} "
            "objectives from the best front that you know, with its ends among them."
        )
    return replace(problem, front=front)


def _evaluate(fun: Callable[..., Any], batch: bool, has_outputs: bool, points: Points) -> Any:
    if batch:
        return fun(points.copy())
    returned = [fun(point) for point in points.copy()]
    return returned if has_outputs else np.array([*map(as_value, returned)])
