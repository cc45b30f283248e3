"""The problems of a plan, each at one dimension and under one budget."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gravitate import problems
from gravitate._base.checks import check_keys, number, warn, whole
from gravitate._base.user_code import UserCode, is_reference
from gravitate._run.budget import default_evals
from gravitate.problems import Problem
from gravitate.problems._borrowed import correction
from gravitate.problems._lookup import canonical, fixed_dim
from gravitate.study._user_problems import USER_KEYS, describe, user_problem

DEFAULT_TARGET_ERROR = 1e-8
_ANY_KEYS = ("name", "label", "max_evals", "target_error")
_BUILT_IN_KEYS = ("shift", "rotate", "scale", "instance")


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
    first_instance: int | None = None
    #: The user's file or function, if it is not built in.
    code: object = None

    def instance(self, run: int) -> Problem:
        if self.first_instance is None:
            return self.problem
        return problems.get(dim=self.problem.dim, instance=self.first_instance + run, **self.origin)

    def definition(self) -> dict[str, Any]:
        """Return what must stay the same for runs under this label to be comparable."""
        shared = ("max_evals", "target_error", "stop_at_target", "seed", "first_instance")
        return {**self.origin, **{key: getattr(self, key) for key in shared}}

    @property
    def is_timed(self) -> bool:
        """Whether it is from a CEC competition, whose table of complexity needs more times."""
        return "cec20" in self.origin.get("name", "")


def read_cases(entry: object, experiment: Mapping[str, Any], folder: Path) -> Iterator[Case]:
    """Yield the entry at each of the experiment's dimensions, or once if it has its own."""
    own: dict[str, Any] = dict(entry) if isinstance(entry, Mapping) else {"name": entry}
    check_keys("problem key", own, _ANY_KEYS + _BUILT_IN_KEYS + USER_KEYS)
    if not isinstance(name := own.get("name"), str) and not callable(name):
        raise ValueError(f"A problem needs a name: {entry!r}.")
    built_in = isinstance(name, str) and not is_reference(name)
    for key in own.keys() & (USER_KEYS if built_in else _BUILT_IN_KEYS):
        raise ValueError(f"{key} does not apply to the problem {name}.")
    seen = set()
    for dim in experiment["dims"] or [None]:
        code = first_instance = None
        if built_in:
            origin = {key: own[key] for key in _BUILT_IN_KEYS if key in own}
            origin["name"] = name = canonical(own["name"])
            dim = fixed_dim(name) or dim
            problem = problems.get(dim=dim, data_dir=experiment["data_dir"], **origin)
            if changed := correction(name, problem.dim):
                origin["correction"] = changed
            if name.startswith("bbob/") and "instance" not in origin:
                first_instance = experiment["first_instance"]
        else:
            code = UserCode.read(name, folder) if isinstance(name, str) else None
            origin = describe(problem := user_problem(own, code, dim))
        if experiment["stop_at_target"] and problem.front is not None:
            raise ValueError(f"stop_at_target does not apply to {problem.name}, which is a front.")
        if experiment["stop_at_target"] and problem.optimum is None:
            warn(f"{problem.name} has no optimum, so its runs cannot stop at a target error.")
        if problem.dim in seen:
            continue
        seen.add(problem.dim)
        label = str(own.get("label", problem.name))
        label += " (unofficial)" * ("unofficial" in problem.name and "unofficial" not in label)
        per_dim = experiment["evals_per_dim"]
        budget = experiment["max_evals"] or (
            per_dim * problem.dim if per_dim else default_evals(problem.dim)
        )
        errors = own.get("target_error"), experiment["target_error"], problem.acceptable_error
        yield Case(
            experiment["name"],
            label,
            problem,
            whole("max_evals", own.get("max_evals", budget)),
            number(
                "target_error", next((e for e in errors if e is not None), DEFAULT_TARGET_ERROR), 0
            ),
            experiment["stop_at_target"],
            experiment["seed"],
            origin,
            first_instance,
            code or (None if built_in else name),
        )
