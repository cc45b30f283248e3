"""A study's database, read into memory."""

import json
import sqlite3
from pathlib import Path

import numpy as np
import pandas as pd

from gravitate._base.types import Array
from gravitate.study._database import ADDED_COLUMNS, is_format_1, open_database, transaction

_CELL = "cases.experiment, problem, dim, method"
_JOIN = "JOIN cases ON cases.id = case_id JOIN methods ON methods.id = method_id"
_ORDER = "ORDER BY case_id, method_id"
_MEASURES = "value, error, nfev, nit, evals_to_target, iterations_to_converge, cpu_seconds"
_NUMBERS = [*_MEASURES.split(", "), "violation", "function_seconds", "reference_seconds"]


class Results:
    """`runs` has a row for each run, and `cells` one for each method on each problem."""

    CELL = ("experiment", "problem", "dim", "method")

    def __init__(self, path: Path) -> None:
        with open_database(path) as connection, transaction(connection, write=False):
            self.plans = _fetch(connection, "SELECT started, plan, versions FROM plans")
            columns = f"{_CELL}, planned, cases.definition AS 'case', curve_evals"
            columns += f", methods.definition AS settings, {_added(connection, 'cells')}"
            cells = _fetch(connection, f"SELECT {columns} FROM cells {_JOIN} {_ORDER}")
            columns = f"{_CELL}, run, seed, {_MEASURES}, failure, x, curve"
            columns += f", {_added(connection, 'runs')}"
            runs = _fetch(connection, f"SELECT {columns} FROM runs {_JOIN} {_ORDER}, run")
        self.cells = _read_cells(cells)
        for column in ("x", "curve", "diversity", "front"):
            runs[column] = runs[column].astype(object).map(_floats, na_action="ignore")
        runs["design"] = runs["design"].astype(object).map(json.loads, na_action="ignore")
        for index in runs.index[runs["front"].notna()]:
            runs.at[index, "x"] = x = runs.at[index, "x"].reshape(-1, runs.at[index, "dim"])
            runs.at[index, "front"] = runs.at[index, "front"].reshape(len(x), -1 if len(x) else 0)
        self.curves, self.diversity = runs.pop("curve"), runs.pop("diversity")
        self.runs = runs.astype(dict.fromkeys(_NUMBERS, float))

    def with_curves(self) -> pd.DataFrame:
        marks = self.cells[[*self.CELL, "curve_evals"]]
        runs = self.runs.merge(marks, how="left")
        return runs.assign(curve=self.curves, diversity=self.diversity)


def _read_cells(cells: pd.DataFrame) -> pd.DataFrame:
    """Unpack the definitions, and give each cell its own budget or else its problem's."""
    cases = [json.loads(text) for text in cells.pop("case")]
    for key in ("target_error", "stop_at_target"):
        cells[key] = [case[key] for case in cases]
    cells["first_instance"] = np.array([case["first_instance"] for case in cases], float)
    cells["built_in"] = [case.get("name", "") for case in cases]
    cells["settings"] = cells["settings"].astype(object).map(json.loads)
    budgets = cells.pop("own_max_evals").astype(float)
    cells["max_evals"] = np.where(budgets > 0, budgets, [c["max_evals"] for c in cases]).astype(int)
    marks = cells.pop("own_curve_evals").astype(object).where(budgets > 0, cells["curve_evals"])
    return cells.assign(curve_evals=marks.map(_floats))


def _added(connection: sqlite3.Connection, table: str) -> str:
    """Return the columns of format 2. Reading changes no file, so an older one gives NULL."""
    return ", ".join("NULL AS " * is_format_1(connection) + name for name in ADDED_COLUMNS[table])


def _fetch(connection: sqlite3.Connection, query: str) -> pd.DataFrame:
    cursor = connection.execute(query)
    return pd.DataFrame(cursor.fetchall(), columns=[column[0] for column in cursor.description])


def _floats(blob: bytes) -> Array:
    return np.frombuffer(blob, "<f8")
