"""A front on the screen, in a CSV file and in a plot."""

import csv
from collections.abc import Iterable, Sized
from pathlib import Path

import numpy as np

from gravitate._api.plotting import plot_front
from gravitate._base.columns import MAX_ELEMENTS, ColumnNames
from gravitate._base.outputs import Outputs
from gravitate._cli.outcome import counts, print_fields, print_table
from gravitate._cli.shared import reader_may_leave
from gravitate._files.quoting import safe_cell
from gravitate._run.results.result import Front


def show_front(
    front: Front,
    aims: dict[str, str],
    space: Sized,
    is_quiet: bool,
    out: Path | None,
    plot: Path | None,
) -> None:
    variables = [*space] if isinstance(space, dict) else [f"x{k}" for k in range(len(space))]
    if not is_quiet:
        with reader_may_leave():
            print_front(front, [*aims], variables)
            print_fields([("points", len(front.fun)), *counts(front)])
    if out:
        _write(out, front, [*aims], variables)
    if plot:
        plot_front(plot, front.fun, aims)


def print_front(front: Front, objectives: list[str], variables: list[str]) -> None:
    print(front.message)
    if len(front.fun):
        print_table(_table(front, objectives, variables, most_elements=0))


def _write(path: Path, front: Front, objectives: list[str], variables: list[str]) -> None:
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        table = _table(front, objectives, variables, MAX_ELEMENTS)
        csv.writer(file).writerows(map(safe_cell, row) for row in table)


def _table(
    front: Front, objectives: list[str], variables: list[str], most_elements: int
) -> list[list[object]]:
    """Return a header and a row for each point: objectives, variables, and the other outputs."""
    names = ColumnNames(variables, has_value=False)
    first = [names.of_output(name)[0] for name in objectives]
    returned = front.outputs or [{}] * len(front.fun)
    outputs = [dict(_cells(Outputs(each), names, most_elements)) for each in returned]
    others = [*{name: None for each in outputs for name in each if name not in first}]
    table: list[list[object]] = [[*first, *variables, *others]]
    for values, point, named in zip(front.fun.tolist(), front.x, outputs, strict=True):
        is_named = isinstance(point, dict)
        inputs = [point.get(name, "") for name in variables] if is_named else point.tolist()
        table.append([*values, *inputs, *(named.get(name, "") for name in others)])
    return table


def _cells(
    outputs: Outputs, names: ColumnNames, most_elements: int
) -> Iterable[tuple[str, object]]:
    for name, value in outputs.storable():
        array = np.asarray(value)
        if not array.ndim or array.size <= most_elements:
            yield from zip(names.of_output(name, array.shape), array.ravel().tolist(), strict=True)
