"""Enter a plan in its database, and make the runs that the database lacks.

Runs are deterministic and each write is a short transaction, so two processes may share a file.
"""

import json
import platform
import sqlite3
from contextlib import suppress
from datetime import UTC, datetime
from importlib.metadata import PackageNotFoundError, version
from operator import itemgetter
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from gravitate._api.progress import bar_or_lines
from gravitate._base.checks import warn
from gravitate._base.user_code import UserCode
from gravitate._evaluate.parallel import WorkersLike, open_evaluator
from gravitate._files.checkpoints.fingerprint import fingerprint
from gravitate.study._cases import Case, budget
from gravitate.study._database import open_database, transaction, upgrade
from gravitate.study._entrants import Entrant
from gravitate.study._plan import Plan
from gravitate.study._probe import curve_evals
from gravitate.study._trial import Outcome, Trials, as_blob, run_seed

#: Runs that end within this many seconds of a write wait for the next, as writes sync the disk.
_WRITE_INTERVAL = 0.2
_PACKAGES = ("gravitate", "numpy", "scipy", "numba", "ioh", "minionpy", "cma", "pymoo")
#: A definition has these only if they are given.
_OPTIONAL_KEYS = (
    "shift", "rotate", "scale", "instance", "correction", "arguments", "max_evals", "evals_per_dim"
)  # fmt: skip


def run_plan(plan: Plan, path: Path, workers: WorkersLike, progress: bool) -> tuple[int, int]:
    """Return the count of runs made, and of those that failed."""
    done, failures, due = 0, list[str](), 0.0
    quick: set[int] = set()  # The cells whose runs are known to be short.
    unwritten: list[tuple[Any, ...]] = []

    def write() -> None:
        with transaction(connection):
            for row in unwritten:
                _put(connection, "runs", row)
        unwritten.clear()

    with (
        open_evaluator(Trials(plan.cells), workers, None) as evaluator,
        open_database(path, create=True) as connection,
        bar_or_lines(path.name, progress) as show,
    ):
        with transaction(connection):
            upgrade(connection)
            ids, plan_id = _enter_cells(connection, plan), _enter_plan(connection, plan)
        made = {
            *connection.execute("SELECT case_id, method_id, run FROM runs WHERE failure IS NULL")
        }
        todo = [
            (index, run)
            for index, cell in enumerate(plan.cells)
            for run in range(cell.runs)
            if (*ids[index], run) not in made
        ]
        todo.sort(key=itemgetter(1))  # First runs come first.
        try:
            for start, outcomes, error, _ in evaluator.evaluate(np.array(todo)):
                for place, outcome in enumerate(outcomes, start):
                    index, run = todo[place]
                    cell = plan.cells[index]
                    outcome = outcome if error is None else Outcome.failed(error)
                    unwritten.append(
                        (*ids[index], run, plan_id, run_seed(cell.case, run), *outcome)
                    )
                    if outcome.failure:
                        failures.append(
                            f"{cell.entrant.label} on {cell.case.label}: {outcome.failure}"
                        )
                    elif perf_counter() < due:
                        quick.add(index)
                done += len(outcomes)
                if perf_counter() >= due or done == len(todo) or todo[done][0] not in quick:
                    write()
                    failed = f", {len(failures)} failed" if failures else ""
                    show(done / len(todo), f"{done:,} of {len(todo):,} runs{failed}")
                    due = perf_counter() + _WRITE_INTERVAL
        finally:
            write()
    if failures:
        warn(
            f"{len(failures)} of {done} runs failed; running the study again retries them. "
            f"The first: {failures[0]}"
        )
    return done, len(failures)


def _put(connection: sqlite3.Connection, table: str, row: tuple[Any, ...]) -> Any:
    """Write a row, in place of any with the same key, and return its id."""
    marks = ", ".join("?" * len(row))
    return connection.execute(f"INSERT OR REPLACE INTO {table} VALUES ({marks})", row).lastrowid


def _enter_plan(connection: sqlite3.Connection, plan: Plan) -> Any:
    versions = {"python": platform.python_version(), "machine": platform.machine()}
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            versions[package] = version(package)
    row = json.dumps(plan.keys, default=_describe), json.dumps(versions)
    query = "SELECT id FROM plans WHERE plan = ? AND versions = ?"
    if found := connection.execute(query, row).fetchone():
        return found[0]
    return _put(connection, "plans", (None, datetime.now(UTC).isoformat(timespec="seconds"), *row))


def _enter_cells(connection: sqlite3.Connection, plan: Plan) -> list[tuple[int, int]]:
    """Return the id of each cell's case and method."""
    known: dict[tuple[Any, ...], int] = {}
    ids = []
    for cell in plan.cells:
        case, entrant = cell.case, cell.entrant
        problem, method = (
            (case.experiment, case.label, case.problem.dim),
            (case.experiment, entrant.label),
        )
        if problem not in known:
            marks = as_blob(curve_evals(case.max_evals))
            known[problem] = _enter(connection, case, "case", "problem, dim", problem, marks)
        if method not in known:
            known[method] = _enter(connection, entrant, "method", "method", method)
        ids.append((known[problem], known[method]))
        own = budget(entrant.budget, case.problem.dim)
        connection.execute(
            "INSERT INTO cells VALUES (?, ?, ?, ?, ?) ON CONFLICT (case_id, method_id) "
            "DO UPDATE SET planned = max(planned, excluded.planned), "
            "own_max_evals = excluded.own_max_evals, own_curve_evals = excluded.own_curve_evals",
            (*ids[-1], cell.runs, own, own and as_blob(curve_evals(own))),
        )
    return ids


def _enter(
    connection: sqlite3.Connection,
    item: Case | Entrant,
    kind: str,
    columns: str,
    key: tuple[Any, ...],
    *more: bytes,
) -> Any:
    """Return the id of a case or method. One that has results cannot be redefined.

    `key` holds the values of `experiment` and of the other `columns` that identify it.
    """
    definition, code = json.dumps(item.definition(), default=_describe), item.code
    digest = code and fingerprint(code.source if isinstance(code, UserCode) else code)
    marks = ", ".join("?" * len(key))
    query = f"SELECT id, definition, code FROM {kind}s WHERE (experiment, {columns}) = ({marks})"
    number, stored, stored_digest = connection.execute(query, key).fetchone() or [None] * 3
    query = f"SELECT 1 FROM runs WHERE {kind}_id = ? AND failure IS NULL"
    if not connection.execute(query, [number]).fetchone():
        return _put(connection, f"{kind}s", (number, *key, definition, digest, *more))
    old, new = json.loads(stored), json.loads(definition)
    # Settings that a later release adds to a method are not in `old`, and do not count.
    for name in [*old, *_OPTIONAL_KEYS]:
        if old.get(name) != new.get(name):
            raise ValueError(
                f"The study already has runs of {item.label} with {name} {old.get(name)!r}, not "
                f"{new.get(name)!r}: use another file, label or experiment name."
            )
    if digest != stored_digest:
        warn(f"The code of {item.label} has changed since its earlier runs, which are kept.")
    return number


def _describe(value: object) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return list(value) if isinstance(value, range) else getattr(value, "__name__", str(value))
