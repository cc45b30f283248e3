"""Ranges, variables, limits and settings as they are typed on the command line or in a plan."""

import ast
import math
import re
import string
from collections.abc import Mapping
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

from gravitate._base.checks import unknown
from gravitate._evaluate.program_outputs import read_number
from gravitate._space.variables import Choice, Integer, Real, Variable, is_ordered, read_bounds

#: The powers of ten that the options of a circuit's parts are written with.
_PREFIXES = {"": 0, "p": -12, "n": -9, "u": -6, "m": -3, "k": 3, "K": 3, "M": 6, "meg": 6, "Meg": 6}
_WORDS = {"true": True, "false": False, "none": None}
_ORDERS = {"ordered": True, "unordered": False}
#: Two numbers with a sign or a word between them, as people write a range.
_LIKE_A_RANGE = re.compile(
    r"\W*[\d.]+(e[+-]?\d+)?[^\W\d]{0,3}([\s:;~\u2013\u2014\u2026-]+|\s*(\.\.+|to)\s*)[+-]?\.?\d.*"
    r"|.*:(int|log)"
)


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


def parse_space(
    variables: list[str] | None, conditions: list[str] | None, as_text: bool = False
) -> dict[str, Variable]:
    """Read each `--var name=range` and each `--when`. `as_text` is as in `parse_variable`."""
    space: dict[str, Variable] = {}
    for text in variables or ():
        name, equals, spec = text.partition("=")
        if not equals or not re.fullmatch(r"[\w.-]+", name):
            raise ValueError(
                f"--var must look like rate=0:1, gap=0:2:0.05, rate=1e-5:1:log, depth=1:8:int or "
                f"kind=a,b, not {text!r}."
            )
        if name in space:
            raise ValueError(f"--var {name} is given twice.")
        try:
            space[name] = parse_variable(spec, as_text)
        except ValueError as error:
            raise ValueError(f"Bad --var {text}: {error}") from None
    if conditions and not space:
        raise ValueError("--when names variables, so declare them with --var.")
    return with_conditions(space, conditions) if conditions else space


def parse_variable(spec: str, as_text: bool = False) -> Variable:
    """Read `0:1`, `0:2:0.05`, `1e-5:1:log`, `1:8:int`, `a,b` or `S,M,L:ordered`.

    Options that are all numbers become numbers, unless they are wanted `as_text`.
    """
    if "," in spec or ":" not in spec or spec.rpartition(":")[2] in _ORDERS:
        return _parse_choice(spec, as_text)
    low, high, *words = map(str.strip, spec.split(":"))
    steps = [word for word in words if word not in ("int", "log")]
    if len(steps) > 1 or None in map(read_number, steps):
        raise ValueError("a range is low:high or low:high:step, and may end in :int or :log.")
    step = read_number(steps[0]) if steps else None
    is_whole = steps and all(re.fullmatch(r"[+-]?\d*", each) for each in (low, high, *steps))
    if is_whole or "int" in words:
        return Integer(*_ends(low, high), step=1 if step is None else step, log="log" in words)
    return Real(*_ends(low, high), step=step, log="log" in words)


def _parse_choice(spec: str, as_text: bool) -> Choice:
    listed, colon, last_word = spec.rpartition(":")
    ordered = _ORDERS.get(last_word) if colon else None
    if colon and ordered is None and get_close_matches(last_word.lower(), _ORDERS, cutoff=0.75):
        raise ValueError("a list of options may end in :ordered or :unordered.")
    options = [option.strip() for option in (spec if ordered is None else listed).split(",")]
    if not all(options):
        raise ValueError("an option is empty.")
    if ordered is None and _is_mistyped_range(options):
        raise ValueError(
            "it looks like a range. Write that as low:high or low:high:step, with decimal points. "
            "If these are options, add :unordered."
        )
    values = [parse_value(option) for option in options]
    if not all(type(value) in (int, float) for value in values):
        sizes = [*map(_size, options)]
        if ordered is None and None not in sizes and is_ordered(Choice(sizes)):
            ordered = True
        return Choice(options, ordered=ordered)
    choice = Choice(values, ordered=ordered)
    return Choice(options, ordered=is_ordered(choice)) if as_text else choice


def _is_mistyped_range(options: list[str]) -> bool:
    """Return whether the text was 1-5, [1,5] or 0,5:4,5. Options such as 1:2,1:3 are all alike."""
    words = [option for option in options if read_number(option) is None]
    if any(len(re.findall(r"[(\[{]", w)) != len(re.findall(r"[)\]}]", w)) for w in words):
        return True
    has_range = any(map(_LIKE_A_RANGE.fullmatch, words))
    if words in (["log"], ["int"]):
        return len(options) > 1
    return has_range and (len(options) == 1 or len(words) < len(options) or "log" in options)


def _size(option: str) -> float | None:
    """Return the number that an option such as 470, 4.7k or 10meg stands for, if any."""
    number = option.rstrip(string.ascii_letters)
    power = _PREFIXES.get(option.removeprefix(number))
    return read_number(f"{number}e{power}")


def with_conditions(space: Mapping[str, object], texts: list[str]) -> dict[str, Variable]:
    """Return the space with a `when` for each text such as `gamma:kernel=rbf,poly`."""
    named = dict(zip(space, read_bounds(space)[1], strict=True))
    for text in texts:
        if not (match := re.fullmatch(r"\s*([^:=\s]+)\s*:\s*([^:=\s]+)\s*=(.+)", text)):
            raise ValueError(f"`when` must look like gamma:kernel=rbf,poly, not {text!r}.")
        name, parent, options = match.groups()
        if name not in named:
            raise ValueError(f"Bad `when` {text}. {unknown('variable', name, named)}")
        when = dict(named[name].when or {})
        if parent in when:
            raise ValueError(f"`when` {name}:{parent} is given twice. Use commas between options.")
        when[parent] = [_option(each.strip(), named.get(parent)) for each in options.split(",")]
        named[name] = replace(named[name], when=when)
    return named


def _option(text: str, variable: object) -> object:
    """Return the option or the number that the text names, or failing that the text."""
    options, value = getattr(variable, "options", ()), parse_value(text)
    if text in options or type(value) not in (int, float):
        return text
    return next((o for o in options if isinstance(o, str) and parse_value(o) == value), value)


def parse_point(text: str, space: object) -> object:
    """Read `1,2,3`, or `rate=0.1,kind=a` for named variables."""
    try:
        if not isinstance(space, dict):
            return [float(word) for word in text.split(",")]
        given = dict(part.split("=", 1) for part in text.split(","))
        return {
            name: _option(value, kind)
            if isinstance(kind := space.get(name), Choice)
            else float(value)
            for name, value in given.items()
        }
    except ValueError:
        form = "rate=0.1,kind=a" if isinstance(space, dict) else "1,2,3"
        raise ValueError(f"--x0 must look like {form}, not {text!r}.") from None


def parse_objectives(texts: list[str] | None) -> dict[str, str]:
    """Read `mass`, `mass:min` or `life:max`, and return "min" or "max" for each name."""
    aims: dict[str, str] = {}
    for text in texts or ():
        name, _, way = text.rpartition(":")
        if not (name and re.fullmatch(r"(?i)\s*(max|min)(im\w*)?\s*", way)):
            name, way = text, "min"
        elif way not in ("min", "max"):
            raise ValueError(f"--objective {text} must end in :max or :min.")
        if aims.setdefault(name, way) != way:
            raise ValueError(f"--objective {name} is given as both min and max.")
    return aims


def parse_limits(texts: list[str] | None) -> dict[str, Any]:
    """Read `name<=v`, `name>=v` and `name=v`. All that name one output hold together."""
    limits: dict[str, tuple[float, float]] = {}
    for text in texts or ():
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
    return limits


def split_commas(texts: list[str] | None) -> list[str]:
    """A flag may be repeated, or list its values with commas."""
    return [word.strip() for text in texts or [] for word in text.split(",") if word.strip()]


def parse_settings(texts: list[str] | None, grids: bool = False) -> dict[str, Any]:
    """Read `name=value`. With `grids`, values between commas make a list."""
    settings = {}
    for text in texts or ():
        name, equals, value = map(str.strip, text.partition("="))
        if not equals:
            raise ValueError(f"A setting must look like population=60, not {text!r}.")
        is_grid = grids and "," in value and value[0] not in "(["
        parsed = [*map(parse_value, value.split(","))] if is_grid else parse_value(value)
        settings[name.replace("-", "_")] = parsed
    return settings


def parse_value(text: str) -> Any:
    """A Python literal, or else plain text."""
    text = text.strip()
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return _WORDS.get(text.lower(), text)
