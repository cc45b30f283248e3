"""Checks of users' input, with errors that name the cause."""

import math
import os
import platform
import sys
import warnings
from collections.abc import Collection, Iterable
from difflib import get_close_matches
from importlib import import_module
from numbers import Integral, Real
from types import ModuleType


class BadReturnError(TypeError, ValueError):
    """The objective returned something other than the numbers asked of it."""


class CannotGoOnError(ChildProcessError):
    """An evaluation failed, and not because of its point. It ends a run whatever `on_error` is."""


def unknown(kind: str, name: object, valid: Iterable[str]) -> str:
    """Return the error message for a misspelt name, with the nearest valid ones."""
    by_lower = {option.lower(): option for option in valid}
    nearest = get_close_matches(str(name).lower(), by_lower, n=3, cutoff=0.6)
    if not nearest and len(by_lower) <= 12:
        return f"Unknown {kind} {name!r}; choose from {', '.join(by_lower.values())}."
    nearest = nearest or get_close_matches(str(name).lower(), by_lower, n=3, cutoff=0)
    return f"Unknown {kind} {name!r}; did you mean {' or '.join(by_lower[n] for n in nearest)}?"


def check_keys(kind: str, given: Iterable[str], valid: Collection[str]) -> None:
    for key in given:
        if key not in valid:
            raise ValueError(unknown(kind, key, valid))


def whole(name: str, value: object, least: float = 1) -> int:
    """Return `value` as an int. A whole float such as 1e4 is accepted."""
    if type(value) is int and value >= least:
        return value
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if not isinstance(value, Integral) and not float(value).is_integer():
        raise ValueError(f"{name} must be a whole number, not {value!r}.")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, not {value!r}.")
    return int(value)  # type: ignore[call-overload]


def number(name: str, value: object, least: float = -math.inf, most: float = math.inf) -> float:
    """Return `value` as a finite float within the limits."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value!r}.")
    if not least <= float(value) <= most:
        limit = f"at least {least:g}" if value < least else f"at most {most:g}"
        raise ValueError(f"{name} must be {limit}, not {value!r}.")
    return float(value)


def positive(name: str, value: object) -> float:
    """Return `value` as a finite float above zero."""
    checked = number(name, value)
    if checked <= 0:
        raise ValueError(f"{name} must be above 0, not {value!r}.")
    return checked


def yes_or_no(name: str, value: object) -> bool:
    """Return a flag as a bool. Python would take the word "no" for True."""
    if value not in (True, False, None):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def check_size(path: object, size: int, limit: int, unit: str) -> None:
    if size > limit:
        raise ValueError(f"{path} has more than {limit:,} {unit}, which is the limit.")


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        if module == "minionpy" and (sys.platform, platform.machine()) == ("linux", "aarch64"):
            raise ModuleNotFoundError(
                "This needs minionpy, which has no wheel for Linux on ARM, so the extras leave it "
                "out there. Build it from its source, or use another machine.",
                name=module,
            ) from error
        raise ModuleNotFoundError(
            f"This needs {module.partition('.')[0]}: "
            f'run pip install ".[{extra}]" in a clone of gravitate.',
            name=module,
        ) from error


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line that called into the package."""
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
