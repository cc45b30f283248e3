"""What `gravitate run` is to minimise, and with which method."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from gravitate import methods, problems
from gravitate._api.typed_arguments import parse_bounds, parse_variables, with_conditions
from gravitate._api.typed_settings import parse_settings
from gravitate._base.checks import positive
from gravitate._base.memory import check_memory
from gravitate._base.user_code import UserCode, UserFunction, is_reference
from gravitate.evaluation.program import Program
from gravitate.evaluation.template import check_template


def read_objective(
    words: list[str],
    dim: int | None,
    bounds: str | None,
    variables: list[str] | None,
    conditions: list[str] | None,
    data_dir: Path | None,
    timeout: float | None,
    named: bool,
    template: Path | None,
) -> tuple[Callable[..., Any], Any]:
    """Return the function and its space."""
    if variables and (bounds or dim):
        raise ValueError("Give either --var, or --bounds and --dim.")
    if conditions and not variables:
        raise ValueError("--when names variables, so declare them with --var.")
    is_function = len(words) == 1 and is_reference(words[0])
    if template is not None and (not variables or is_function):
        raise ValueError("--folder applies to an external program only.")
    if template is not None and not template.is_dir():
        raise ValueError(f"--folder needs a folder to copy, and there is no folder {template}.")
    check_memory(f"--dim {dim}", 400.0 * (dim or 0))
    space: Any = bounds and parse_bounds(bounds, dim)
    if variables:
        space = with_conditions(parse_variables(variables, not is_function), conditions or [])
    if is_function:
        function = UserFunction(UserCode.read(words[0]))
        space = space or getattr(function.__wrapped__, "bounds", None)
        if space is None:
            raise ValueError(f"{words[0]} needs --bounds and --dim, or --var.")
        return function, space
    if variables:
        timeout = None if timeout is None else positive("--timeout", timeout)
        program = Program(words, space, timeout, named, template and template.resolve())
        if template is not None:
            check_template(template)
        return program, space
    if len(words) > 1:
        raise ValueError(f"Expected one problem, not {' '.join(words)!r}; a program needs --var.")
    if space and len(space) > 1:
        dim = len(space)
    problem = problems.get(words[0], dim, data_dir=data_dir)
    return problem, parse_bounds(bounds, problem.dim) if bounds else problem.bounds


def read_method(name: str, settings: list[str]) -> methods.Method[Any]:
    method = UserCode.read(name).load() if is_reference(name) else name
    return methods.get(method, **parse_settings(settings))


def own_objectives(arguments: Mapping[str, Any]) -> dict[str, str]:
    """Return the objectives of a built-in design or front, all of which are minimised."""
    names = [f"f{index}" for index in range(arguments.get("objectives", 0))]
    return dict.fromkeys([arguments["objective"]] if "objective" in arguments else names, "min")
