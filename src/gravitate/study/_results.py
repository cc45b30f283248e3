"""A study's database, read into memory."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd

from gravitate._base.types import Array
from gravitate.study._database import open_database, upgrade

_JOIN = "JOIN cases ON cases.id = case_id JOIN methods ON methods.id = method_id"
_CELLS = f"""SELECT cases.experiment, problem, dim, method, planned, cases.definition AS 'case',
    coalesce(own_curve_evals, curve_evals) AS curve_evals, methods.definition AS settings
FROM cells {_JOIN} ORDER BY case_id, method_id"""
_RUNS = f"""SELECT cases.experiment, problem, dim, method, run, seed, value, error, nfev, nit,
    evals_to_target, iterations_to_converge, cpu_seconds, failure, x, curve, violation, design,
    front, diversity, function_seconds, reference_seconds
FROM runs {_JOIN} ORDER BY case_id, method_id, run"""
#: These are floats even where every run lacks them.
_NUMBERS = (
    "value", "error", "nfev", "nit", "evals_to_target", "iterations_to_converge", "cpu_seconds",
    "violation", "function_seconds", "reference_seconds",
)  # fmt: skip


class Results:
    """`runs` has a row for each run, and `cells` one for each method on each problem."""

    CELL = ("experiment", "problem", "dim", "method")

    def __init__(self, path: Path) -> None:
        # The copy is of one moment, and an older format is upgraded without changing the file.
        with open_database(path) as stored, closing(sqlite3.connect(":memory:")) as copy:
            stored.backup(copy)
            upgrade(copy)
            self.plans = _fetch(copy, "SELECT started, plan, versions FROM plans")
            cells, runs = _fetch(copy, _CELLS), _fetch(copy, _RUNS)
        cases = [*map(json.loads, cells.pop("case"))]
        for key in ("target_error", "stop_at_target"):
            cells[key] = [case[key] for case in cases]
        self.cells = cells.assign(
            first_instance=np.array([case["first_instance"] for case in cases], float),
            built_in=[case.get("name", "") for case in cases],
            settings=[*map(json.loads, cells["settings"])],
            curve_evals=cells["curve_evals"].map(_floats),
        )
        for column in ("x", "curve", "diversity", "front", "design"):
            read = json.loads if column == "design" else _floats
            runs[column] = runs[column].astype(object).map(read, na_action="ignore")
        for index, dim, x, front in runs[["dim", "x", "front"]].dropna().itertuples():
            runs.at[index, "x"] = rows = x.reshape(-1, dim)
            runs.at[index, "front"] = front.reshape(len(rows), -1 if len(rows) else 0)
        self.curves, self.diversity = runs.pop("curve"), runs.pop("diversity")
        self.runs = runs.astype(dict.fromkeys(_NUMBERS, float))

    def with_curves(self) -> pd.DataFrame:
        marks = self.cells[[*self.CELL, "curve_evals"]]
        runs = self.runs.merge(marks, how="left")
        return runs.assign(curve=self.curves, diversity=self.diversity)


def _fetch(connection: sqlite3.Connection, query: str) -> pd.DataFrame:
    cursor = connection.execute(query)
    return pd.DataFrame(cursor.fetchall(), columns=[column[0] for column in cursor.description])


def _floats(blob: bytes) -> Array:
    return np.frombuffer(blob, "<f8")
