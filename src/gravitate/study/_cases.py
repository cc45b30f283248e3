"""The problems of a plan, built in or the user's own, each at one dimension and with one budget."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from gravitate import problems
from gravitate._api.typed_arguments import parse_limits, parse_variable, with_conditions
from gravitate._base.checks import check_keys, number, warn, whole, yes_or_no
from gravitate._base.types import Points
from gravitate._base.user_code import UserCode, UserFunction, is_reference
from gravitate._evaluate.returns import as_value
from gravitate._files.checkpoints.fingerprint import fingerprint
from gravitate._files.checkpoints.setup import describe_variables
from gravitate._run.budget import default_evals
from gravitate._run.front import front_arguments
from gravitate._run.limits import Limits
from gravitate._space.domain import Domain
from gravitate._space.variables import Choice, Real, Variable, is_ordered, read_bounds
from gravitate.problems import Problem
from gravitate.problems._borrowed import correction
from gravitate.problems._lookup import canonical, fixed_dim

_BUILT_IN_KEYS = ("shift", "rotate", "scale", "instance")
#: These keys are the arguments of `minimize` and `pareto` that have their names.
_ARGUMENTS = ("objective", "limits", "integrality", "objectives")
_USER_KEYS = ("bounds", "when", "optimum", "batch", "front", *_ARGUMENTS)


@dataclass(frozen=True)
class Case:
    experiment: str
    label: str
    problem: Problem
    max_evals: int
    target_error: float
    stop_at_target: bool
    seed: int
    #: Where the problem came from, as plain values.
    origin: dict[str, Any]
    #: For BBOB, where each run takes the next instance.
    first_instance: int | None
    #: The user's file or function, if it is not built in.
    code: object

    def instance(self, run: int) -> Problem:
        if self.first_instance is None:
            return self.problem
        return problems.get(dim=self.problem.dim, instance=self.first_instance + run, **self.origin)

    def definition(self) -> dict[str, Any]:
        """Return what must stay the same for runs under this label to be comparable."""
        shared = ("max_evals", "target_error", "stop_at_target", "seed", "first_instance")
        return self.origin | _pick(vars(self), shared)

    @property
    def is_timed(self) -> bool:
        """Whether it is from a CEC competition, whose table of complexity needs more times."""
        return "cec20" in self.origin.get("name", "")


def read_cases(own: dict[str, Any], experiment: SimpleNamespace, folder: Path) -> list[Case]:
    """Return a plan's entry at each of the experiment's dimensions, or once if it has its own."""
    name = own["name"]
    is_built_in = isinstance(name, str) and not is_reference(name)
    keys = _BUILT_IN_KEYS if is_built_in else _USER_KEYS
    check_keys(f"key of {name}", own, ["name", "label", "max_evals", "target_error", *keys])
    if is_built_in:
        name, code = canonical(name), None
    elif isinstance(name, str):
        code = UserCode.read(name, folder)
    elif callable(name):
        code = name
    else:
        raise ValueError(f"A problem needs a name or a function, not {name!r}.")
    cases = {}
    for dim in experiment.dims or [None]:
        if is_built_in:
            origin = {**_pick(own, keys), "name": name}
            problem = problems.get(
                dim=fixed_dim(name) or dim, data_dir=experiment.data_dir, **origin
            )
            if changed := correction(name, problem.dim):
                origin["correction"] = changed
        else:
            problem, origin = _user_problem(own, code, dim)
        if experiment.stop_at_target:
            if problem.front is not None:
                raise ValueError(
                    f"stop_at_target does not apply to {problem.name}, which is a front."
                )
            if problem.optimum is None:
                warn(f"{problem.name} has no optimum, so its runs cannot stop at a target error.")
        label = str(own.get("label", problem.name))
        if "unofficial" in problem.name and "unofficial" not in label:
            label += " (unofficial)"
        max_evals = budget(vars(experiment), problem.dim) or default_evals(problem.dim)
        errors = own.get("target_error"), experiment.target_error, problem.acceptable_error, 1e-8
        takes_instances = is_built_in and name.startswith("bbob/") and "instance" not in own
        cases[problem.dim] = Case(
            experiment.name,
            label,
            problem,
            whole("max_evals", own.get("max_evals", max_evals)),
            number("target_error", next(each for each in errors if each is not None), 0),
            experiment.stop_at_target,
            experiment.seed,
            origin,
            experiment.first_instance if takes_instances else None,
            code,
        )
    return [*cases.values()]


def budget(keys: Mapping[str, Any], dim: int) -> int | None:
    """Return the evaluations that an experiment's or a method's keys allow, if they say."""
    per_dim = keys.get("evals_per_dim")
    return per_dim * dim if per_dim else keys.get("max_evals")


def _pick(own: dict[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: own[key] for key in keys if key in own}


def _user_problem(
    own: dict[str, Any], code: Any, dim: int | None
) -> tuple[Problem, dict[str, Any]]:
    """Return the problem that a plan's entry describes, and what defines it as plain values.

    Unless its variables are plain ranges, its `arguments` hold them as `bounds`.
    """
    fun = given = code
    name = getattr(fun, "__name__", type(fun).__name__)
    if isinstance(code, UserCode):
        fun = UserFunction(code)
        given, name = fun.__wrapped__, code.name
    if not isinstance(given, Problem):
        given = Problem(name, fun, [])
    name, arguments = given.name, {**given.arguments, **_pick(own, _ARGUMENTS)}
    bounds = _typed_out(own.get("bounds", given.bounds), name, dim)
    if "when" in own:
        if not isinstance(bounds, Mapping):
            raise ValueError(f"The problem {name} has `when`, so its bounds need names.")
        bounds = with_conditions(bounds, np.array(own["when"], str, ndmin=1).tolist())
    names, variables = read_bounds(bounds, arguments.pop("integrality", None))
    domain = Domain(names, variables)
    box = domain.numbers(domain.ends).T.tolist()
    if not np.isfinite(box).all():
        raise ValueError(f"The problem {name} needs finite bounds, as a study has no x0.")
    if isinstance(limits := arguments.get("limits"), str | list):
        arguments["limits"] = parse_limits(np.array(limits, str, ndmin=1).tolist())
    if (optimum := own.get("optimum", given.optimum)) is not None:
        optimum = number("optimum", optimum)
    front = _check_goal(name, arguments, optimum, own.get("front", given.front))

    described = dict(arguments)
    if names or any(not isinstance(each, Real) or each.log or each.step for each in variables):
        arguments["bounds"] = dict(zip(names, variables, strict=True)) if names else variables
        described["bounds"] = [domain.names, describe_variables(domain)]
    if any(ordered := [is_ordered(each) for each in variables if isinstance(each, Choice)]):
        described["ordered"] = ordered
    if front is not None:
        described["front"] = fingerprint(front)
    takes_batches = yes_or_no("batch", own.get("batch")) or getattr(fun, "takes_batches", False)
    has_outputs = "objective" in arguments or "objectives" in arguments
    problem = replace(
        given,
        function=partial(_evaluate, fun, takes_batches, has_outputs),
        bounds=[*map(tuple, box)],
        optimum=optimum,
        arguments=arguments,
        variables=names or given.variables,
        front=front,
        hypervolume=None if "front" in own else given.hypervolume,
    )
    return problem, {"bounds": box, "optimum": optimum, "arguments": described or None}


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


def _check_goal(name: str, arguments: dict[str, Any], optimum: float | None, front: Any) -> Any:
    """Refuse now what would make every run fail. Drop a needless ":min", and return the front."""
    objective, limits = arguments.get("objective"), arguments.get("limits")
    if "objectives" not in arguments:
        Limits(objective, limits)
        if front is not None:
            raise ValueError(f"The problem {name} has a front, so it needs objectives.")
        if str(objective).endswith(":max"):
            raise ValueError(f"A study minimises, so let {name} return the negative of its output.")
        if isinstance(objective, str):
            arguments["objective"] = objective.removesuffix(":min")
        return None
    if (objective, optimum) != (None, None):
        raise ValueError(f"The problem {name} has objectives, so it takes no objective or optimum.")
    count = len(front_arguments(arguments["objectives"], limits=limits)["goal"].signs)
    with suppress(TypeError, ValueError):
        rows = np.asarray_chkfinite(front, float)
        if rows.shape[1:] == (count,) and np.ptp(rows, axis=0).all():
            return rows
    raise ValueError(
        f"The problem {name} needs a front to measure its runs against: rows of {count} "
        "objectives from the best front that you know, with its ends among them."
    )


def _evaluate(fun: Callable[..., Any], batch: bool, has_outputs: bool, points: Points) -> Any:
    if batch:
        return fun(points.copy())
    returned = [fun(point) for point in points.copy()]
    return returned if has_outputs else np.array([*map(as_value, returned)])
