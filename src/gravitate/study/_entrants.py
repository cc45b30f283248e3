"""The methods of a plan: ours, other libraries' and users' own, with grids of settings."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from itertools import product
from pathlib import Path
from typing import Any

from gravitate import methods
from gravitate._auto.interface import is_adaptive
from gravitate._base.checks import check_keys, require, unknown, warn, whole
from gravitate._base.user_code import UserCode, is_reference
from gravitate._files.checkpoints.setup import describe_settings
from gravitate.methods._registry import BUILT_IN, is_for_fronts
from gravitate.problems import Problem
from gravitate.study._peers import FRONT_PEERS, PEERS, known_options

_BUDGET_KEYS = ("max_evals", "evals_per_dim")


@dataclass(frozen=True)
class Entrant:
    label: str
    name: str
    #: A method, its class, an optimiser function, or the user's file that holds one of those.
    source: Any
    settings: dict[str, Any]
    #: A budget of its own, in place of the problem's.
    max_evals: int | None = None
    evals_per_dim: int | None = None

    def solver(self) -> Any:
        """Return a method with its settings, or else an optimiser function."""
        source = self.source.load() if isinstance(self.source, UserCode) else self.source
        if issubclass(source if isinstance(source, type) else type(source), methods.Method):
            return methods.get(source, **self.settings)
        if not callable(source):
            raise ValueError(f"{self.name} is neither a method nor an optimiser function.")
        return source

    def definition(self) -> dict[str, Any]:
        """Return what must stay the same for runs under this label to be comparable."""
        solver = self.solver()
        budget = {key: value for key in _BUDGET_KEYS if (value := getattr(self, key))}
        if isinstance(solver, methods.Method):
            return {"name": self.name, **describe_settings(solver), **budget}
        return {"name": self.name, "settings": self.settings, **budget}

    def code(self) -> object:
        """Return what the user wrote, or None for a method of ours or of a library's."""
        return None if self.name in PEERS or self.name in BUILT_IN else self.source

    def budget(self, dim: int) -> int | None:
        """Return its own budget, if it has one."""
        return self.max_evals or (self.evals_per_dim and self.evals_per_dim * dim)

    def check_takes(self, problem: Problem) -> None:
        """Refuse a problem with the wrong count of objectives. A user's function may take any."""
        if isinstance(solver := self.solver(), methods.Method):
            takes_one = not is_for_fronts(solver)
            takes_several = is_for_fronts(solver) or is_adaptive(solver)
        else:
            takes_one = self.name not in FRONT_PEERS
            takes_several = not takes_one or self.name not in PEERS
        if problem.front is None and not takes_one:
            raise ValueError(f"{self.label} needs several objectives, and {problem.name} has one.")
        if problem.front is not None and not takes_several:
            raise ValueError(
                f"{self.label} takes one objective, and {problem.name} has several. For a front, "
                f"use auto, nsgsa, {' or '.join(FRONT_PEERS)}."
            )


def read_entrants(entry: object, shared: Mapping[str, Any], folder: Path) -> Iterator[Entrant]:
    """Yield an entrant for each point of the entry's grid: a list of values is an axis of it.

    Of the `shared` settings, a method takes those that it has.
    """
    own = dict(entry) if isinstance(entry, Mapping) else {"name": entry}
    if "name" not in own:
        raise ValueError(f"A method needs a name: {entry!r}.")
    label, given = own.pop("label", None), own.pop("name")
    # A user's own method may have a setting of that name.
    is_optional = isinstance(given, str) and given in PEERS and own.pop("optional", False)
    try:
        name, source, changed = _resolve(given, folder)
    except ModuleNotFoundError as error:
        if not is_optional:
            raise
        warn(f"The method {label or given} is skipped. {error}")
        return
    bare = Entrant(name, name, source, {}).solver()
    known = [field.name for field in fields(bare)] if isinstance(bare, methods.Method) else []
    budget = {k: whole(k, own.pop(k)) for k in _BUDGET_KEYS if k in own and k not in known}
    if len(budget) > 1:
        raise ValueError(f"Give {label or name} either max_evals or evals_per_dim.")
    grid = {
        key: value for key, value in shared.items() if key in known and key not in changed
    } | own
    if options := known_options(bare):
        check_keys(f"{name} setting", own, options)
    axes = {key: value if isinstance(value, list) else [value] for key, value in grid.items()}
    for key in (key for key, values in axes.items() if not values):
        raise ValueError(f"The setting {key} of {name} has no values.")
    shown = [key for key in axes if isinstance(grid[key], list) or (key in own and label is None)]
    for values in product(*axes.values()):
        settings = dict(zip(axes, values, strict=True))
        notes = ({} if label else changed) | {key: settings[key] for key in shown}
        suffix = ", ".join(f"{key}={value}" for key, value in notes.items())
        full_label = str(label or name) + f"({suffix})" * bool(suffix)
        yield Entrant(full_label, name, source, settings, **budget)


def check_shared_settings(settings: Mapping[str, Any], entrants: list[Entrant]) -> None:
    """Refuse a shared setting that no method has."""
    solvers = [entrant.solver() for entrant in entrants]
    ours = [solver for solver in solvers if isinstance(solver, methods.Method)]
    if settings and not ours:
        key = next(iter(settings))
        raise ValueError(
            f"A peer or an optimiser function takes no shared setting, such as {key!r}. Give it in "
            f'a plan, as in {{ name = "{entrants[0].name}", {key} = ... }}.'
        )
    check_keys("setting", settings, {field.name for solver in ours for field in fields(solver)})


def _resolve(given: object, folder: Path) -> tuple[str, Any, dict[str, Any]]:
    """Return the name, the source, and any settings in which that departs from its defaults."""
    if isinstance(given, methods.Method):
        changed = {
            f.name: value for f in fields(given) if (value := getattr(given, f.name)) != f.default
        }
        return type(given).__name__.lower(), given, changed
    if not isinstance(given, str):
        name = getattr(given, "__name__", type(given).__name__)
        return name.lower() if isinstance(given, type) else name, given, {}
    if is_reference(given):
        code = UserCode.read(given, folder)
        return code.name, code, {}
    if given.lower() == "bgsa":
        raise ValueError("bgsa takes only variables with two values, so it cannot join a study.")
    for name in (names := [*methods.names(), "nsgsa", *PEERS]):
        if re.sub("[-_]", "", name) == re.sub("[-_ ]", "", given.lower()).replace("gaii", "ga2"):
            if name not in PEERS:
                return name, methods.get(name), {}
            require(PEERS[name][1], "peers")
            return name, PEERS[name][0], {}
    raise ValueError(unknown("method", given, names))
