"""Read and check a plan: methods x problems x dimensions x runs, in one or more experiments."""

import os
import re
import tomllib
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gravitate import problems
from gravitate._base.checks import check_keys, unknown, whole
from gravitate._files.decoding import read_text
from gravitate.study._cases import Case, read_cases
from gravitate.study._entrants import Entrant, check_shared_settings, read_entrants

READY = {path.stem: path for path in sorted((Path(__file__).parent / "plans").glob("*.toml"))}
MAX_RUNS = 1_000_000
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
        return self.entrant.budget(self.case.problem.dim) or self.case.max_evals


@dataclass(frozen=True)
class Plan:
    keys: Mapping[str, Any]
    cells: list[Cell]


def read_plan(source: Mapping[str, Any] | str | os.PathLike[str]) -> Plan:
    return (
        build_plan(source, Path())
        if isinstance(source, Mapping)
        else build_plan(*read_keys(source))
    )


def read_keys(source: str | os.PathLike[str]) -> tuple[dict[str, Any], Path]:
    """Return the keys of a file or ready plan, and the folder that its paths start from."""
    path = Path(source)
    if not path.is_file():
        if str(source) not in READY:
            hint = "" if path.suffix else f" {unknown('ready plan', str(source), READY)}"
            raise FileNotFoundError(f"There is no file {source}.{hint}")
        path = READY[str(source)]
    text = read_text(path)
    if not text.strip():
        raise ValueError(f"The plan {path} is empty.")
    with suppress(tomllib.TOMLDecodeError):
        return tomllib.loads(text), path.parent
    try:  # Pages and word processors put in spaces that TOML does not know.
        return tomllib.loads(re.sub(r"[^\S\n\t]", " ", text.replace("\u200b", ""))), path.parent
    except tomllib.TOMLDecodeError as error:
        cure = " Use straight quotation marks." * bool(re.search("[\u2018-\u201e]", text))
        raise ValueError(f"{path} is not valid TOML: {error}.{cure}") from None


def override(keys: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keys with `changes` in force in every experiment."""
    parts = [_merge(part, changes) for part in _listed(keys.get("experiments", []))]
    return _merge(keys, changes) | ({"experiments": parts} if parts else {})


def build_plan(keys: Mapping[str, Any], folder: Path) -> Plan:
    check_keys("plan key", keys, [*_DEFAULTS, "experiments"])
    shared = _DEFAULTS | {key: value for key, value in keys.items() if key != "experiments"}
    cells = []
    for part in _listed(keys.get("experiments", [])) or [{}]:
        cells += _read_experiment(_merge(shared, part), folder)
    counts = Counter(
        (c.case.experiment, c.case.label, c.case.problem.dim, c.entrant.label) for c in cells
    )
    for (_, problem, _, method), count in counts.items():
        if count > 1:
            raise ValueError(
                f"The plan has {method} on {problem} twice: give each method and problem its own "
                "label, and each experiment its own name."
            )
    if (total := sum(cell.runs for cell in cells)) > MAX_RUNS:
        raise ValueError(f"The plan has {total:,} runs, and a study takes at most {MAX_RUNS:,}.")
    return Plan(keys, cells)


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
            keys[key] = whole(key, keys[key], least=int(key != "seed"))
    for key in ("name", "settings", "stop_at_target"):
        if not isinstance(keys[key], type(_DEFAULTS[key])):
            raise ValueError(f"{key} must be a {type(_DEFAULTS[key]).__name__}, not {keys[key]!r}.")
    if keys["max_evals"] and keys["evals_per_dim"]:
        raise ValueError("Give either max_evals or evals_per_dim.")
    keys["dims"] = [whole("A dimension", dim) for dim in keys["dims"]]
    keys["data_dir"] = keys["data_dir"] and folder / Path(keys["data_dir"]).expanduser()

    entries = [name for suite in keys["suites"] for name in problems.names(str(suite))] + keys[
        "problems"
    ]
    if not entries or not keys["methods"]:
        raise ValueError("A study needs methods, and problems or suites.")
    entrants = [
        each for entry in keys["methods"] for each in read_entrants(entry, keys["settings"], folder)
    ]
    check_shared_settings(keys["settings"], entrants)
    cases = [case for entry in entries for case in read_cases(entry, keys, folder)]
    for case in {each.problem.front is None: each for each in reversed(cases)}.values():
        for entrant in entrants:
            entrant.check_takes(case.problem)
    return [Cell(case, entrant, keys["runs"]) for case in cases for entrant in entrants]


def _listed(value: object) -> list[Any]:
    """One item stands for a list of it."""
    return list(value) if isinstance(value, list | tuple | range) else [value]
