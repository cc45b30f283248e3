"""The tables of problems with limits or named variables: feasible runs, and the best designs."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gravitate._files.decoding import slug
from gravitate._run.limits import LimitReport
from gravitate.study._report.tables import Cell, Table
from gravitate.study._samples import Experiment, Row, Sample

#: A limit on an array has a row for each element, and a table shows this many.
_MOST_ROWS = 200


def feasibility(experiment: Experiment) -> Table | None:
    """Return the share of the runs that found a point within all the limits."""
    header, decimals = ["Problem", "D", *experiment.methods], dict.fromkeys(experiment.methods, 0)
    note = "The runs that found a point within all the limits."
    table = Table("feasible", "Feasible runs, in per cent", note, header, decimals=decimals)
    for row in experiment.rows:
        violations = {method: each.columns["violation"] for method, each in row.finished.items()}
        if any(np.isfinite(each).any() for each in violations.values()):
            shares = {method: 100 * float(np.mean(own == 0)) for method, own in violations.items()}
            table.rows.append([row.problem, row.dim, *map(shares.get, experiment.methods)])
    return table if table.rows else None


def best_designs(experiment: Experiment) -> Iterator[Table]:
    """Yield a table for each problem that has designs, with a column for each method's best."""
    for index, row in enumerate(experiment.rows, start=1):
        best = {method: _best_run(row, method) for method in row.finished}
        designs = {
            method: row.samples[method].columns["design"][run] for method, run in best.items()
        }
        if not designs or not all(isinstance(each, dict) for each in designs.values()):
            continue
        table = Table(
            f"design-{index}-{slug(row.problem)}",
            f"The best designs of {row.problem}",
            "Each column is a method's best run: its objective, its variables, and its limited "
            "outputs. An output that breaks its limit is bold, and that design has no objective.",
            ["Quantity", "Limit", *designs],
            digits=7,
        )
        first: Any = max(designs.values(), key=lambda design: len(design["limits"]))
        values = [_value(row.samples[method], run) for method, run in best.items()]
        table.rows.append([first["objective"] or "value", "least", *values])
        points = [each["x"] for each in designs.values()]
        for name in {name: None for point in points for name in point}:
            table.rows.append([name, "", *(_cell(point.get(name, "")) for point in points)])
        for name, limit in [*first["limits"].items()][:_MOST_ROWS]:
            own = [each["limits"].get(name, {}) for each in designs.values()]
            broken = [k for k, each in enumerate(own) if each.get("state") == "broken"]
            table.marked |= {(len(table.rows), 2 + k) for k in broken}
            table.rows.append([name, _rule(limit), *(_cell(each.get("value")) for each in own)])
        yield table


def _best_run(row: Row, method: str) -> int:
    sample = row.samples[method]
    return int(np.lexsort([sample.columns["violation"], sample.scores])[0])


def _value(sample: Sample, run: int) -> Cell:
    return _cell(float(sample.columns["value"][run]))


def _cell(value: object) -> Cell:
    if isinstance(value, float):
        return value if np.isfinite(value) else None
    return value if value is None or type(value) is int else str(value)


def _rule(limit: LimitReport) -> str:
    low, high = limit["low"], limit["high"]
    if low is not None and high is not None:
        return f"exactly {low:.7g}" if low == high else f"{low:.7g} to {high:.7g}"
    if low is not None:
        return f"at least {low:.7g}"
    return "any" if high is None else f"at most {high:.7g}"
