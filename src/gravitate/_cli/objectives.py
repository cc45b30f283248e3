"""What `gravitate run` is to minimise, and with which method."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from gravitate import methods, problems
from gravitate._api.typed_arguments import parse_bounds, parse_variables, with_conditions
from gravitate._api.typed_settings import parse_settings
from gravitate._base.checks import positive
from gravitate._base.memory import check_memory
from gravitate._base.user_code import UserCode, UserFunction, is_reference
from gravitate._evaluate.case_folder import CaseFolder
from gravitate._evaluate.program import Program
from gravitate._evaluate.program_outputs import OutputFinder, Pattern
from gravitate._evaluate.template import check_template


class ProgramFlags(NamedTuple):
    """The flags that only an external program takes."""

    folder: Path | None
    template: list[str]
    results: list[str]
    read: list[str]

    def patterns(self) -> dict[str, Pattern]:
        patterns: dict[str, Pattern] = {}
        for pattern in map(Pattern.parse, self.read):
            if patterns.setdefault(pattern.name, pattern) is not pattern:
                raise ValueError(f"--read {pattern.name} is given twice.")
        return patterns

    def only_output(self) -> list[str]:
        """Return the objective that goes without saying, if there is one --read and no other."""
        if len(names := [*self.patterns()]) > 1:
            raise ValueError(f"Say with --objective which of {', '.join(names)} to optimise.")
        return names


def is_program(words: list[str], variables: list[str] | None) -> bool:
    return bool(variables) and not (len(words) == 1 and is_reference(words[0]))


def read_space(
    dim: int | None, bounds: str | None, variables: list[str], conditions: list[str], as_text: bool
) -> Any:
    """Return the named variables, the ranges, or None if the problem is to bring its own."""
    if variables and (bounds or dim):
        raise ValueError("Give either --var, or --bounds and --dim.")
    if conditions and not variables:
        raise ValueError("--when names variables, so declare them with --var.")
    check_memory(f"--dim {dim}", 400.0 * (dim or 0))
    if variables:
        return with_conditions(parse_variables(variables, as_text), conditions)
    return parse_bounds(bounds, dim) if bounds else None


def read_program(
    words: list[str],
    names: list[str],
    flags: ProgramFlags,
    needed: tuple[str, ...],
    timeout: float | None,
    home: Path | None,
) -> Program:
    """`needed` names the outputs that the run needs, and `home` is where a config file lies."""
    case = None
    if flags.folder is not None:
        case = CaseFolder.read(flags.folder, flags.template, flags.results)
    elif flags.template or flags.results:
        flag = "--template" if flags.template else "--results"
        raise ValueError(
            f"{flag} names a file of --folder, so give that too, such as --folder case."
        )
    timeout = None if timeout is None else positive("--timeout", timeout)
    program = Program(words, names, timeout, OutputFinder(needed, flags.patterns()), case, home)
    program.check_slots()
    if flags.folder is not None:
        check_template(flags.folder)
    return program


def read_function(
    words: list[str], space: Any, dim: int | None, bounds: str | None, data_dir: Path | None
) -> tuple[Callable[..., Any], Any]:
    """Return a function from a file or a built-in problem, and its space."""
    if len(words) > 1:
        raise ValueError(f"Expected one problem, not {' '.join(words)!r}; a program needs --var.")
    if is_reference(words[0]):
        function = UserFunction(UserCode.read(words[0]))
        if (space := space or getattr(function.__wrapped__, "bounds", None)) is None:
            raise ValueError(f"{words[0]} needs --bounds and --dim, or --var.")
        return function, space
    problem = problems.get(
        words[0], len(space) if space and len(space) > 1 else dim, data_dir=data_dir
    )
    return problem, parse_bounds(bounds, problem.dim) if bounds else problem.bounds


def files_of(fun: object, names: list[str]) -> list[Path]:
    """Return the files of a program, and those of the names that are such as model.py:loss."""
    files = [Path(name.rpartition(":")[0]).expanduser() for name in names if is_reference(name)]
    return files + fun.named_files() if isinstance(fun, Program) else files


def read_method(name: str, settings: list[str]) -> methods.Method[Any]:
    method = UserCode.read(name).load() if is_reference(name) else name
    return methods.get(method, **parse_settings(settings))


def own_objectives(arguments: Mapping[str, Any]) -> dict[str, str]:
    """Return the objectives of a built-in design or front, all of which are minimised."""
    names = [f"f{index}" for index in range(arguments.get("objectives", 0))]
    return dict.fromkeys([arguments["objective"]] if "objective" in arguments else names, "min")
