"""Write a plan and its runs to the database.

Runs are deterministic and each write is a short transaction, so two processes may share a file.
"""

import json
import platform
import sqlite3
from contextlib import suppress
from datetime import UTC, datetime
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np

from gravitate._base.checks import warn
from gravitate._base.user_code import UserCode
from gravitate._files.checkpoints.fingerprint import fingerprint
from gravitate.study._cases import Case
from gravitate.study._database import transaction, upgrade
from gravitate.study._entrants import Entrant
from gravitate.study._plan import Plan
from gravitate.study._probe import curve_evals
from gravitate.study._trial import Outcome, as_blob, run_seed

_PACKAGES = ("gravitate", "numpy", "scipy", "numba", "ioh", "minionpy", "cma", "pymoo")
#: A definition has these only if they are given.
_OPTIONAL_KEYS = (
    "shift", "rotate", "scale", "instance", "correction", "arguments", "max_evals", "evals_per_dim"
)  # fmt: skip


class Store:
    def __init__(self, connection: sqlite3.Connection, plan: Plan) -> None:
        self._connection, self._plan = connection, plan
        self._known: dict[tuple[Any, ...], int] = {}
        self._buffer: list[tuple[Any, ...]] = []
        with transaction(connection):
            upgrade(connection)
            self._ids = [self._enter_cell(index) for index in range(len(plan.cells))]
            self._plan_id = self._enter_plan()

    def missing(self) -> np.ndarray[Any, Any]:
        """Return rows of (cell, run) still to make, failed ones too, with first runs first."""
        query = "SELECT run FROM runs WHERE case_id = ? AND method_id = ? AND failure IS NULL"
        rows = []
        for index, (cell, ids) in enumerate(zip(self._plan.cells, self._ids, strict=True)):
            done = {run for (run,) in self._connection.execute(query, ids)}
            rows += [(index, run) for run in range(cell.runs) if run not in done]
        return np.array(sorted(rows, key=lambda row: row[1]), dtype=np.intp).reshape(-1, 2)

    def add(self, cell: int, run: int, outcome: Outcome) -> None:
        seed = run_seed(self._plan.cells[cell].case, run)
        self._buffer.append((*self._ids[cell], run, self._plan_id, seed, *outcome))

    def flush(self) -> None:
        if self._buffer:
            marks = ", ".join("?" * len(self._buffer[0]))
            with transaction(self._connection):
                self._connection.executemany(
                    f"INSERT OR REPLACE INTO runs VALUES ({marks})", self._buffer
                )
            self._buffer.clear()

    def _enter_plan(self) -> int:
        versions = {"python": platform.python_version(), "machine": platform.machine()}
        for package in _PACKAGES:
            with suppress(PackageNotFoundError):
                versions[package] = version(package)
        row = json.dumps(self._plan.keys, default=_describe), json.dumps(versions)
        found = self._connection.execute(
            "SELECT id FROM plans WHERE plan = ? AND versions = ?", row
        ).fetchone()
        started = datetime.now(UTC).isoformat(timespec="seconds")
        insert = "INSERT INTO plans VALUES (NULL, ?, ?, ?)"
        return int(
            found[0] if found else self._connection.execute(insert, (started, *row)).lastrowid or 0
        )

    def _enter_cell(self, index: int) -> tuple[int, int]:
        cell = self._plan.cells[index]
        case, entrant = cell.case, cell.entrant
        case_key = {"experiment": case.experiment, "problem": case.label, "dim": case.problem.dim}
        method_key = {"experiment": case.experiment, "method": entrant.label}
        marks = {"curve_evals": as_blob(curve_evals(case.max_evals))}
        ids = (
            self._enter("case", case_key, case, case.code, marks),
            self._enter("method", method_key, entrant, entrant.code(), {}),
        )
        own = entrant.budget(case.problem.dim)
        self._connection.execute(
            "INSERT INTO cells VALUES (?, ?, ?, ?, ?) ON CONFLICT (case_id, method_id) "
            "DO UPDATE SET planned = max(planned, excluded.planned), "
            "own_max_evals = excluded.own_max_evals, own_curve_evals = excluded.own_curve_evals",
            (*ids, cell.runs, own, own and as_blob(curve_evals(own))),
        )
        return ids

    def _enter(
        self,
        kind: str,
        key: dict[str, Any],
        item: Case | Entrant,
        code: object,
        more: dict[str, Any],
    ) -> int:
        """Return the id of a case or method. One that has results cannot be redefined."""
        if (known := self._known.get((kind, *key.values()))) is not None:
            return known
        execute = self._connection.execute
        definition = json.dumps(item.definition(), default=_describe)
        digest = code and fingerprint(code.source if isinstance(code, UserCode) else code)
        where = " AND ".join(f"{column} = :{column}" for column in key)
        number, old, old_digest = (
            execute(f"SELECT id, definition, code FROM {kind}s WHERE {where}", key).fetchone()
            or [None] * 3
        )
        if execute(
            f"SELECT 1 FROM runs WHERE {kind}_id = ? AND failure IS NULL", [number]
        ).fetchone():
            _compare(item.label, json.loads(old), json.loads(definition))
            if digest != old_digest:
                warn(
                    f"The code of {item.label} has changed since its earlier runs, which are kept."
                )
        else:
            row = {"id": number, **key, "definition": definition, "code": digest, **more}
            marks = ", ".join(f":{column}" for column in row)
            number = execute(f"INSERT OR REPLACE INTO {kind}s VALUES ({marks})", row).lastrowid
        self._known[kind, *key.values()] = int(number or 0)
        return int(number or 0)


def _compare(label: str, old: dict[str, Any], new: dict[str, Any]) -> None:
    """Settings that a later release adds to a method are not in `old`, and do not count."""
    for key in [*old, *_OPTIONAL_KEYS]:
        if old.get(key) != new.get(key):
            raise ValueError(
                f"The study already has runs of {label} with {key} {old.get(key)!r}, not "
                f"{new.get(key)!r}: use another file, label or experiment name."
            )


def _describe(value: object) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return list(value) if isinstance(value, range) else getattr(value, "__name__", str(value))
