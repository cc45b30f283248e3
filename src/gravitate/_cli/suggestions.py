"""The variables of `gravitate suggest`, and what it prints."""

import math
from collections.abc import Mapping
from itertools import starmap
from typing import Any

from gravitate._api.typed_arguments import parse_space
from gravitate._auto.models.tuning import MAX_DIM
from gravitate._cli.printing import print_fields, print_table
from gravitate._cli.shared import print_json
from gravitate._fit.summary import with_error
from gravitate._run.limits import describe
from gravitate._run.result import Result
from gravitate._space.domain import Domain

#: For each suggestion, the mean and the error of each output that has a model.
Expected = list[dict[str, tuple[float, float]]]


def read_domain(
    variables: list[str] | None,
    conditions: list[str] | None,
    aims: Mapping[str, str],
    limits: Mapping[str, Any],
) -> Domain:
    if not (aims and (space := parse_space(variables, conditions))):
        raise ValueError(
            "A sheet needs --var for each setting and --objective for its result, as in "
            "--var temp=40:140:1 --objective yield:max."
        )
    if len(space) > MAX_DIM:
        raise ValueError(f"A sheet has at most {MAX_DIM} variables.")
    domain = Domain([*space], [*space.values()])
    for name, ends in zip(space, domain.ends.T.tolist(), strict=True):
        if not all(map(math.isfinite, ends)):
            raise ValueError(f"--var {name} needs both ends of its range.")
        if name in aims or name in limits:
            raise ValueError(f"{name} is both a variable and an output, but a column is only one.")
    for name, (low, high) in limits.items():
        if low == high:
            raise ValueError(
                f"No measurement is exact, so give {name} a band: a --limit for each side."
            )
    return domain


def print_as_json(points: list[dict[str, Any]], expected: Expected, result: dict[str, Any]) -> None:
    suggestions = [
        {
            "x": x,
            "expected": {name: mean for name, (mean, _) in outputs.items()},
            "stderr": {name: error for name, (_, error) in outputs.items()},
        }
        for x, outputs in zip(points, expected, strict=True)
    ]
    fields = {key: result[key] for key in sorted(result.keys() - {"history", "nit"})}
    print_json({"suggestions": suggestions} | fields)


def print_points(points: list[dict[str, Any]], expected: Expected, names: list[str]) -> None:
    rows = (
        [*(x.get(name, "") for name in names), *starmap(_estimate, outputs.values())]
        for x, outputs in zip(points, expected, strict=True)
    )
    print_table([[*names, *(f"expected {name}" for name in expected[0])], *rows])


def print_best_settings(
    result: Result, measured: tuple[int, dict[str, float]] | None, name: str, way: str
) -> None:
    if result.x is None or result.nfail == result.nfev:
        return
    if result.success:
        print(f"Best settings so far, for the {'greatest' if way == 'max' else 'least'} {name}:")
    else:
        print("No settings meet the limits. The nearest:")
    rows: list[tuple[str, object]] = [*result.x.items()]
    if math.isfinite(result.fun):
        rows.append((name, _estimate(result.fun, result.fun_stderr or 0)))
    rows += [(key, describe(each, digits=4)) for key, each in (result.limits or {}).items()]
    print_fields([(f"  {label}", each) for label, each in rows])
    if measured:
        print(f"The best measurement is {measured[1][name]:g}, in row {measured[0]}.")


def _estimate(mean: float, error: float) -> str:
    return " +- ".join(with_error(mean, error)) if 0 < error < math.inf else f"{mean:.7g}"
