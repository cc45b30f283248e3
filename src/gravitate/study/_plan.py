"""Read and check a plan: methods x problems x dimensions x runs, in one or more experiments."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from gravitate import problems
from gravitate._base.checks import check_keys, unknown, whole
from gravitate._files.files import read_text
from gravitate.study._cases import Case, budget, read_cases
from gravitate.study._entrants import Entrant, read_entrants

READY = {path.stem: path for path in sorted((Path(__file__).parent / "plans").glob("*.toml"))}
_DEFAULTS: dict[str, Any] = {
    "name": "",
    "methods": [],
    "settings": {},
    "suites": [],
    "problems": [],
    "dims": [],
    "runs": 30,
    "max_evals": None,
    "evals_per_dim": None,
    "target_error": None,
    "stop_at_target": False,
    "seed": 0,
    "first_instance": 1,
    "data_dir": None,
}


@dataclass(frozen=True)
class Cell:
    case: Case
    entrant: Entrant
    runs: int

    @property
    def max_evals(self) -> int:
        return budget(self.entrant.budget, self.case.problem.dim) or self.case.max_evals


@dataclass(frozen=True)
class Plan:
    keys: Mapping[str, Any]
    cells: list[Cell]


def read_plan(source: Mapping[str, Any] | str | os.PathLike[str]) -> Plan:
    if isinstance(source, Mapping):
        return build_plan(source, Path())
    return build_plan(*read_keys(source))


def read_keys(source: str | os.PathLike[str]) -> tuple[dict[str, Any], Path]:
    """Return the keys of a file or ready plan, and the folder that its paths start from."""
    path = Path(source)
    if not path.is_file():
        if str(source) not in READY:
            raise FileNotFoundError(
                f"There is no file {source}. {unknown('ready plan', str(source), READY)}"
            )
        path = READY[str(source)]
    try:
        return tomllib.loads(read_text(path)), path.parent
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{path} is not valid TOML: {error}.") from None


def override(keys: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keys with `changes` in force in every experiment."""
    merged = _merge(keys, changes)
    if "experiments" in keys:
        merged["experiments"] = [_merge(part, changes) for part in _listed(keys["experiments"])]
    return merged


def build_plan(keys: Mapping[str, Any], folder: Path) -> Plan:
    check_keys("plan key", keys, [*_DEFAULTS, "experiments"])
    shared, cells = {**_DEFAULTS, **keys}, {}
    for part in _listed(shared.pop("experiments", [])) or [{}]:
        for cell in _read_experiment(_merge(shared, part), folder):
            case, method = cell.case, cell.entrant.label
            if (key := (case.experiment, case.label, case.problem.dim, method)) in cells:
                raise ValueError(
                    f"The plan has {method} on {case.label} twice: give each method and problem "
                    "its own label, and each experiment its own name."
                )
            cells[key] = cell
    if (total := sum(cell.runs for cell in cells.values())) > 1_000_000:
        raise ValueError(f"The plan has {total:,} runs, and a study takes at most 1,000,000.")
    return Plan(keys, [*cells.values()])


def _merge(keys: Any, changes: Any) -> dict[str, Any]:
    for table in (keys, changes):
        if not isinstance(table, Mapping):
            raise ValueError(f"An experiment must be a table of keys, not {table!r}.")
    merged = dict(keys)
    for either in (("max_evals", "evals_per_dim"), ("suites", "problems")):
        if changes.keys() & either:  # A new budget or list of problems replaces the old one.
            merged |= {key: _DEFAULTS[key] for key in either}
    return merged | dict(changes)


def _read_experiment(keys: dict[str, Any], folder: Path) -> list[Cell]:
    check_keys("experiment key", keys, _DEFAULTS)
    for key in ("methods", "suites", "problems", "dims"):
        keys[key] = _listed(keys[key])
    for key in ("runs", "max_evals", "evals_per_dim", "first_instance", "seed"):
        if keys[key] is not _DEFAULTS[key]:
            keys[key] = whole(key, keys[key], 0 if key == "seed" else 1)
    for key in ("name", "settings", "stop_at_target"):
        if not isinstance(keys[key], type(_DEFAULTS[key])):
            raise ValueError(f"{key} must be a {type(_DEFAULTS[key]).__name__}, not {keys[key]!r}.")
    experiment = SimpleNamespace(**keys)
    if experiment.max_evals and experiment.evals_per_dim:
        raise ValueError("Give either max_evals or evals_per_dim.")
    experiment.dims = [whole("A dimension", dim) for dim in experiment.dims]
    if experiment.data_dir:
        experiment.data_dir = folder / Path(experiment.data_dir).expanduser()
    entries = [name for suite in experiment.suites for name in problems.names(str(suite))]
    entries += experiment.problems
    if not entries or not experiment.methods:
        raise ValueError("A study needs methods, and problems or suites.")
    entrants = [*read_entrants([*map(_table, experiment.methods)], experiment.settings, folder)]
    cases = [case for entry in entries for case in read_cases(_table(entry), experiment, folder)]
    cells = [Cell(case, entrant, experiment.runs) for case in cases for entrant in entrants]
    for cell in cells:
        cell.entrant.check_takes(cell.case.problem)
    return cells


def _table(entry: object) -> dict[str, Any]:
    """A name stands for a table with nothing else."""
    table = dict(entry) if isinstance(entry, Mapping) else {"name": entry}
    if "name" not in table:
        raise ValueError(f"Each method and problem needs a name: {entry!r}.")
    return table


def _listed(value: object) -> list[Any]:
    """One item stands for a list of it."""
    return list(value) if isinstance(value, list | tuple | range) else [value]
