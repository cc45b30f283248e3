"""The methods of a plan: ours, other libraries' and users' own, with grids of settings."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, fields
from itertools import product
from pathlib import Path
from typing import Any

from gravitate import methods
from gravitate._base.checks import check_keys, require, unknown, warn, whole
from gravitate._base.user_code import UserCode, is_reference
from gravitate._files.checkpoints.setup import describe_settings
from gravitate.methods import Method
from gravitate.methods._registry import BUILT_IN, is_for_fronts
from gravitate.problems import Problem
from gravitate.study._peers import FRONT_PEERS, PEERS, known_options


@dataclass(frozen=True)
class Entrant:
    label: str
    name: str
    #: A method, its class, an optimiser function, or the user's file that holds one of those.
    source: Any
    settings: dict[str, Any]
    #: Its own `max_evals` or `evals_per_dim`, in place of the problem's budget.
    budget: dict[str, int]

    def solver(self) -> Any:
        """Return a method with its settings, or else an optimiser function."""
        source = self.source.load() if isinstance(self.source, UserCode) else self.source
        if issubclass(source if isinstance(source, type) else type(source), Method):
            return methods.get(source, **self.settings)
        if not callable(source):
            raise ValueError(f"{self.name} is neither a method nor an optimiser function.")
        return source

    def definition(self) -> dict[str, Any]:
        """Return what must stay the same for runs under this label to be comparable."""
        solver = self.solver()
        own: dict[str, Any] = (
            describe_settings(solver) if isinstance(solver, Method) else {"settings": self.settings}
        )
        if own.get("min_batch", 1) is None:  # Each run of a study has one worker.
            own["min_batch"] = 1
        return {"name": self.name, **own, **self.budget}

    @property
    def code(self) -> object:
        """What the user wrote, or None for a method of ours or of a library's."""
        return None if self.name in PEERS or self.name in BUILT_IN else self.source

    def check_takes(self, problem: Problem) -> None:
        """Refuse a problem with the wrong count of objectives. A user's function may take any."""
        if isinstance(solver := self.solver(), Method):
            needs_several, takes_any = is_for_fronts(solver), solver._is_adaptive
        else:
            needs_several, takes_any = self.name in FRONT_PEERS, self.name not in PEERS
        if problem.front is None:
            if needs_several:
                raise ValueError(
                    f"{self.label} needs several objectives, and {problem.name} has one."
                )
        elif not (needs_several or takes_any):
            raise ValueError(
                f"{self.label} takes one objective, and {problem.name} has several. For a front, "
                "use auto, nsgsa, nsga2 or sms-emoa."
            )


def read_entrants(
    entries: list[dict[str, Any]], shared: dict[str, Any], folder: Path
) -> Iterator[Entrant]:
    """Yield an entrant for each point of each entry's grid: a list of values is an axis of it.

    Of the `shared` settings, a method takes those that it has.
    """
    all_known = []
    for own in entries:
        label, given = own.pop("label", None), own.pop("name")
        name, source, changed = _resolve(given, folder)
        if name in PEERS and source is PEERS[name][0]:
            is_optional = own.pop("optional", False)
            try:
                require(PEERS[name][1], "peers")
            except ModuleNotFoundError as error:
                if not is_optional:
                    raise
                warn(f"The method {label or name} is skipped. {error}")
                continue
        bare = Entrant(name, name, source, {}, {}).solver()
        known = [field.name for field in fields(bare)] if isinstance(bare, Method) else []
        all_known += known
        # A user's own method may have a setting of such a name.
        limits = own.keys() & {"max_evals", "evals_per_dim"}.difference(known)
        if len(limits) > 1:
            raise ValueError(f"Give {label or name} either max_evals or evals_per_dim.")
        budget = {key: whole(key, own.pop(key)) for key in limits}
        if options := known_options(bare):
            check_keys(f"{name} setting", own, options)
        grid = {key: shared[key] for key in shared if key in known and key not in changed} | own
        if [] in (axes := [each if isinstance(each, list) else [each] for each in grid.values()]):
            raise ValueError(f"The setting {[*grid][axes.index([])]} of {name} has no values.")
        shown = [key for key in grid if isinstance(grid[key], list) or (key in own and not label)]
        for values in product(*axes):
            settings = dict(zip(grid, values, strict=True))
            notes = ({} if label else changed) | {key: settings[key] for key in shown}
            full_label = str(label or name)
            if notes:
                full_label += f"({', '.join(f'{key}={value}' for key, value in notes.items())})"
            yield Entrant(full_label, name, source, settings, budget)
    if shared and not all_known:
        key = next(iter(shared))
        raise ValueError(
            f"A peer or an optimiser function takes no shared setting, such as {key!r}. Give it in "
            f'a plan, as in {{ name = "{name}", {key} = ... }}.'
        )
    check_keys("setting", shared, all_known)


def _resolve(given: object, folder: Path) -> tuple[str, Any, dict[str, Any]]:
    """Return the name, the source, and any settings in which that departs from its defaults."""
    if isinstance(given, Method):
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
    wanted = re.sub("[-_ ]", "", given.lower()).replace("gaii", "ga2")
    if wanted == "bgsa":
        raise ValueError("bgsa takes only variables with two values, so it cannot join a study.")
    if wanted in BUILT_IN:
        return wanted, methods.get(wanted), {}
    for name, (optimiser, _) in PEERS.items():
        if name.replace("-", "") == wanted:
            return name, optimiser, {}
    raise ValueError(unknown("method", given, [*BUILT_IN, *PEERS]))
