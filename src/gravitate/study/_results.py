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
    evals_to_target, iterations_to_converge, cpu_seconds, failure, x, violation, design, front,
    function_seconds, reference_seconds, curve, diversity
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
        keys = ["target_error", "stop_at_target", "first_instance", "name"]
        cases = pd.DataFrame(
            [{"name": ""} | json.loads(text) for text in cells.pop("case")], columns=keys
        )
        self.cells = cells.join(cases.astype({"first_instance": float})).assign(
            built_in=cases["name"],
            settings=[*map(json.loads, cells["settings"])],
            curve_evals=cells["curve_evals"].map(_floats),
        )
        for column in ("x", "curve", "diversity", "front", "design"):
            read = json.loads if column == "design" else _floats
            runs[column] = runs[column].astype(object).map(read, na_action="ignore")
        for index, dim, x, front in runs[["dim", "x", "front"]].dropna().itertuples():
            runs.at[index, "x"] = rows = x.reshape(-1, dim)
            runs.at[index, "front"] = front.reshape(len(rows), -1 if len(rows) else 0)
        self._runs = runs.astype(dict.fromkeys(_NUMBERS, float))
        self.runs = self._runs.drop(columns=["curve", "diversity"])

    def with_curves(self) -> pd.DataFrame:
        return self._runs.merge(self.cells[[*self.CELL, "curve_evals"]], how="left")


def _fetch(connection: sqlite3.Connection, query: str) -> pd.DataFrame:
    cursor = connection.execute(query)
    return pd.DataFrame(cursor.fetchall(), columns=[column[0] for column in cursor.description])


def _floats(blob: bytes) -> Array:
    return np.frombuffer(blob, "<f8")
