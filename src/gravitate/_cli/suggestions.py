"""The variables of `gravitate suggest`, and what it prints."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gravitate._api.typed_arguments import parse_variables, with_conditions
from gravitate._auto.models.tuning import MAX_DIM
from gravitate._cli.front import print_front
from gravitate._cli.outcome import print_fields, print_table
from gravitate._cli.shared import print_json, reader_may_leave
from gravitate._fit.summary import with_error
from gravitate._run.limits import describe
from gravitate._run.results.result import Front, Result
from gravitate._space.domain import Domain


def read_domain(
    variables: list[str], conditions: list[str], aims: Mapping[str, str], limits: Mapping[str, Any]
) -> Domain:
    if not variables or not aims:
        raise ValueError(
            "A sheet needs --var for each setting and --objective for its result, as in "
            "--var temp=40:140:1 --objective yield:max."
        )
    if len(variables) > MAX_DIM:
        raise ValueError(f"A sheet has at most {MAX_DIM} variables.")
    space = with_conditions(parse_variables(variables), conditions)
    domain = Domain([*space], [*space.values()])
    for name, ends in zip(space, domain.ends.T.tolist(), strict=True):
        if not all(map(math.isfinite, ends)):
            raise ValueError(f"--var {name} needs both ends of its range.")
        if name in aims or name in limits:
            raise ValueError(f"{name} is both a variable and an output, but a column is only one.")
    for name in (name for name, (low, high) in limits.items() if low == high):
        raise ValueError(
            f"No measurement is exact, so give {name} a band: one --limit with >= and one with <=."
        )
    return domain


def print_suggestions(
    sheet: Path,
    points: list[dict[str, Any]],
    expected: list[dict[str, tuple[float, float]]],
    ending: str,
    result: Result,
    measured: tuple[int, dict[str, float]] | None,
    aims: dict[str, str],
    names: list[str],
    as_json: bool,
) -> None:
    with reader_may_leave():
        if as_json:
            suggestions = [
                {
                    "x": x,
                    "expected": {k: v[0] for k, v in e.items()},
                    "stderr": {k: v[1] for k, v in e.items()},
                }
                for x, e in zip(points, expected, strict=True)
            ]
            fields = {key: result[key] for key in result.keys() - {"history", "nit"}}
            fields["message"] = f"{result.message} {ending}".strip()
            print_json({"suggestions": suggestions, **dict(sorted(fields.items()))})
            return
        if points:
            print(f"Added to {sheet}:")
            modelled = [*expected[0]]
            rows = (
                [*(x.get(name, "") for name in names), *(_estimate(*e[name]) for name in modelled)]
                for x, e in zip(points, expected, strict=True)
            )
            print_table([[*names, *(f"expected {name}" for name in modelled)], *rows])
        print(*filter(None, [ending]), end="\n\n" if ending else "\n" * bool(points))
        if isinstance(result, Front):
            print_front(result, [*aims], names)
        else:
            _print_best(result, measured, *next(iter(aims.items())))


def _print_best(
    result: Result, measured: tuple[int, dict[str, float]] | None, name: str, way: str
) -> None:
    print(result.message)
    if result.x is None or result.nfail == result.nfev:
        return
    if result.success:
        print(f"Best settings so far, for the {'greatest' if way == 'max' else 'least'} {name}:")
    else:
        print("No settings meet the limits. The nearest:")
    value = _estimate(result.fun, result.fun_stderr or 0) if math.isfinite(result.fun) else None
    rows: list[tuple[str, object]] = [*result.x.items(), *[(name, value)] * bool(value)]
    rows += [(key, describe(each, digits=4)) for key, each in (result.limits or {}).items()]
    print_fields([(f"  {label}", each) for label, each in rows])
    if measured:
        print(f"The best measurement is {measured[1][name]:g}, in row {measured[0]}.")


def _estimate(mean: float, error: float) -> str:
    return " +- ".join(with_error(mean, error)) if 0 < error < math.inf else f"{mean:.7g}"
