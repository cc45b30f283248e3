"""Ranges, variables and limits as they are typed on the command line or in a plan."""

import math
import re

from gravitate._api.typed_settings import parse_value
from gravitate._space.variables import Choice, Integer, Real, Variable
from gravitate.evaluation.printed import read_number


def parse_bounds(text: str, dim: int | None) -> list[tuple[float, float]]:
    """Read `low:high`, which is repeated `dim` times, or one for each variable with commas."""
    try:
        ends = [part.split(":") for part in text.split(",")]
        pairs = [_ends(low, high) for low, high in ends]
    except ValueError:
        raise ValueError(f"--bounds must look like -5:5 or 0:1,10:20, not {text!r}.") from None
    if dim is not None and len(pairs) not in (1, dim):
        raise ValueError(f"--bounds has {len(pairs)} ranges, but --dim is {dim}.")
    return pairs * (dim // len(pairs)) if dim else pairs


def _ends(low: str, high: str) -> tuple[float, float]:
    """An end that is left out is open."""
    return float(low.strip() or "-inf"), float(high.strip() or "inf")


def parse_variables(texts: list[str]) -> dict[str, Variable]:
    space: dict[str, Variable] = {}
    for text in texts:
        name, equals, spec = text.partition("=")
        if not equals or not re.fullmatch(r"[\w.-]+", name):
            raise ValueError(
                f"--var must look like rate=0:1, rate=1e-5:1:log, depth=1:8:int or kind=a,b, "
                f"not {text!r}."
            )
        if name in space:
            raise ValueError(f"--var {name} is given twice.")
        try:
            space[name] = parse_variable(spec)
        except ValueError as error:
            raise ValueError(f"Bad --var {text}: {error}") from None
    return space


def parse_variable(spec: str) -> Variable:
    """Read `0:1`, `1e-5:1:log`, `1:8:int` or `a,b`."""
    if "," in spec or ":" not in spec:
        options = [option.strip() for option in spec.split(",")]
        if not all(options):
            raise ValueError("an option is empty.")
        return Choice(options)
    low, high, *kind = spec.split(":")
    if kind not in ([], ["log"], ["int"]):
        raise ValueError("a range may end in :log or :int only.")
    if kind == ["int"]:
        return Integer(*_ends(low, high))
    return Real(*_ends(low, high), log=kind == ["log"])


def with_numbers(variable: Variable) -> Variable:
    """A function gets options such as 16,32 as numbers. A program gets them as typed."""
    if isinstance(variable, Choice):
        values = [parse_value(option) for option in variable.options]
        if all(type(value) in (int, float) for value in values):
            return Choice(values)
    return variable


def _point_value(text: str, variable: object) -> object:
    return text if isinstance(variable, Choice) and text in variable.options else float(text)


def parse_point(text: str, space: object) -> object:
    """Read `1,2,3`, or `rate=0.1,kind=a` for named variables."""
    try:
        if not isinstance(space, dict):
            return [float(word) for word in text.split(",")]
        given = dict(part.split("=", 1) for part in text.split(","))
        return {name: _point_value(value, space.get(name)) for name, value in given.items()}
    except ValueError:
        form = "rate=0.1,kind=a" if isinstance(space, dict) else "1,2,3"
        raise ValueError(f"--x0 must look like {form}, not {text!r}.") from None


def parse_objectives(texts: list[str]) -> dict[str, str]:
    """Read `mass`, `mass:min` or `life:max`, and return "min" or "max" for each name."""
    aims: dict[str, str] = {}
    for text in texts:
        name, way = (text[:-4], text[-3:]) if text.endswith((":min", ":max")) else (text, "min")
        if aims.setdefault(name, way) != way:
            raise ValueError(f"--objective {name} is given as both min and max.")
    return aims


def parse_limits(texts: list[str]) -> dict[str, tuple[float | None, float | None]]:
    """Read `name<=v`, `name>=v` and `name=v`. All that name one output hold together."""
    limits: dict[str, tuple[float, float]] = {}
    for text in texts:
        match = re.fullmatch(r"\s*([^<>=]*[^<>=\s])\s*(<=|>=|==?)\s*(\S+)\s*", text)
        if match is None or (value := read_number(match[3])) is None or value != value:
            raise ValueError(
                f"--limit must look like 'stress<=250', 'gap>=0.1' or 'balance=0', in quotes, "
                f"not {text!r}."
            )
        low, high = limits.get(match[1], (-math.inf, math.inf))
        limits[match[1]] = (
            low if match[2] == "<=" else max(low, value),
            high if match[2] == ">=" else min(high, value),
        )
    return dict(limits)


def split_commas(texts: list[str] | None) -> list[str]:
    """A flag may be repeated, or list its values with commas."""
    return [word.strip() for text in texts or [] for word in text.split(",") if word.strip()]
