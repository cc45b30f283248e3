"""A study's curves as the files that IOHprofiler's logger writes, for IOHanalyzer and the like."""

import json
import re
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from gravitate._files.files import slug
from gravitate.study._results import Results

#: The release of the logger whose files these follow.
_FORMAT = "0.3.18"
#: What stands in for a value on a problem where no run was ever feasible.
_NO_VALUE = 1e100


def write_ioh(results: Results, folder: Path) -> None:
    """Write a folder for each method, with a JSON file for each problem."""
    runs = results.with_curves()
    runs = runs[runs["failure"].isna()].merge(results.cells[[*Results.CELL, "first_instance"]])
    numbers = _function_numbers(runs["problem"].unique())
    # A reader takes the row of the first evaluation for the start of a run, and fails on an
    # infinite one. Its value was not kept, so the worst of any run on the problem stands in.
    runs["worst"] = runs["curve"].map(lambda curve: max(curve[curve < np.inf], default=np.nan))
    runs["worst"] = runs.groupby(["problem", "dim"])["worst"].transform("max").fillna(_NO_VALUE)
    is_one = runs["experiment"].nunique() == 1
    entrants = runs.groupby(["experiment", "method"], sort=False)
    for index, ((experiment, method), own) in enumerate(entrants, start=1):
        name = method if is_one or not experiment else f"{method} ({experiment})"
        for problem, on_problem in own.groupby("problem", sort=False):
            home, number = folder / f"{index}-{slug(name)}", numbers[problem]
            stem = f"f{number}_{slug(problem)}"
            (home / f"data_{stem}").mkdir(parents=True, exist_ok=True)
            scenarios = [
                _scenario(rows, dim, home, f"data_{stem}/IOHprofiler_f{number}_DIM{dim}.dat")
                for dim, rows in on_problem.groupby("dim")
            ]
            description = {
                "version": _FORMAT,
                "suite": "BBOB" if problem.startswith("bbob/") else "unknown_suite",
                "function_id": number,
                "function_name": problem,
                "maximization": False,
                "algorithm": {"name": name, "info": "gravitate"},
                "attributes": ["evaluations", "raw_y"],
                "scenarios": scenarios,
            }
            text = json.dumps(description, indent=1)
            (home / f"IOHprofiler_{stem}.json").write_text(text, encoding="utf-8")


def _function_numbers(problems: list[str]) -> dict[str, int]:
    """BBOB's functions keep theirs."""
    own = {p: int(m[1]) for p in problems if (m := re.fullmatch(r"bbob/f(\d+)", p))}
    free = count(25 if own else 1)
    return {problem: own.get(problem) or next(free) for problem in problems}


def _scenario(runs: Any, dim: int, home: Path, path: str) -> dict[str, object]:
    lines, entries = [], []
    for run in runs.itertuples():
        final = run.value if np.isnan(run.error) else run.error
        earlier = run.curve_evals < run.nfev
        evals = np.append(run.curve_evals[earlier], run.nfev)
        values = np.append(run.curve[earlier], final)
        values[values == np.inf] = run.worst
        kept = np.append(True, values[1:] < values[:-1]) | (evals == run.nfev)
        lines += ["evaluations raw_y"]
        lines += [f"{n:.0f} {float(y)!r}" for n, y in zip(evals[kept], values[kept], strict=True)]
        x = run.x.tolist() if run.x.ndim == 1 else []  # A front has no one best point.
        best = {"evals": int(evals[values.argmin()]), "y": float(values[-1]), "x": x}
        instance = 1 if np.isnan(run.first_instance) else int(run.first_instance) + run.run
        entries.append({"instance": instance, "evals": int(run.nfev), "best": best})
    (home / path).write_text("\n".join([*lines, ""]), encoding="utf-8")
    return {"dimension": int(dim), "path": path, "runs": entries}
