"""What `gravitate run` is to minimise, and with which method."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from gravitate import methods, problems
from gravitate._api.typed_arguments import (
    parse_bounds,
    parse_settings,
)
from gravitate._base.memory import check_memory
from gravitate._base.user_code import UserCode, UserFunction, is_reference
from gravitate._evaluate.program_outputs import Pattern


def read_patterns(texts: list[str] | None) -> dict[str, Pattern]:
    patterns: dict[str, Pattern] = {}
    for pattern in map(Pattern.parse, texts or ()):
        if patterns.setdefault(pattern.name, pattern) is not pattern:
            raise ValueError(f"--read {pattern.name} is given twice.")
    return patterns


def read_function(
    words: list[str], space: Any, dim: int | None, bounds: str | None, data_dir: Path | None
) -> tuple[Callable[..., Any], Any]:
    """Return a function from a file or a built-in problem, and its space."""
    if len(words) > 1:
        raise ValueError(f"Expected one problem, not {' '.join(words)!r}; a program needs --var.")
    (name,) = words
    check_memory(f"--dim {dim}", 400.0 * (dim or 0))
    if bounds:
        space = parse_bounds(bounds, dim)
    if is_reference(name):
        function = UserFunction(UserCode.read(name))
        if (space := space or getattr(function.__wrapped__, "bounds", None)) is None:
            raise ValueError(f"{name} needs --bounds and --dim, or --var.")
        return function, space
    problem = problems.get(name, len(space) if len(space) > 1 else dim, data_dir=data_dir)
    return problem, parse_bounds(bounds, problem.dim) if bounds else problem.bounds


def read_method(name: str, settings: list[str] | None) -> methods.Method[Any]:
    method = UserCode.read(name).load() if is_reference(name) else name
    return methods.get(method, **parse_settings(settings))


def own_objectives(arguments: Mapping[str, Any]) -> dict[str, str]:
    """Return the objectives of a built-in design or front, all of which are minimised."""
    if "objective" in arguments:
        return {arguments["objective"]: "min"}
    return {f"f{index}": "min" for index in range(arguments.get("objectives", 0))}
