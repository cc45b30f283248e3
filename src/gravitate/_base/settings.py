"""Validated fields for the frozen dataclasses that hold a method's settings."""

import math
from collections.abc import Callable
from dataclasses import field
from typing import Any

from gravitate._base.checks import number, unknown, whole
from gravitate._base.method import MAY_CHANGE

Check = Callable[[str, Any], Any]


def setting(default: object, check: Check | None = None, *words: str | int | None) -> Any:
    """Declare a field whose value is one of `words` or passes `check`."""

    def validate(name: str, value: object) -> Any:
        if any(type(value) is type(word) and value == word for word in words):
            return value
        if isinstance(value, str) and (texts := [word for word in words if isinstance(word, str)]):
            raise ValueError(unknown(name, value, texts))
        if check is None:
            raise ValueError(f"{name} must be {' or '.join(map(repr, words))}, not {value!r}.")
        return check(name, value)

    return field(default=default, metadata={"validate": validate})


def may_change(declared: Any) -> Any:
    """Let a checkpoint carry on under another value of this setting."""
    return field(default=declared.default, metadata={**declared.metadata, MAY_CHANGE: True})


def choice(default: str, *others: str) -> Any:
    return setting(default, None, default, *others)


def flag(default: bool) -> Any:
    return setting(default, None, True, False)


def count(default: int | None, least: int = 1) -> Any:
    words = (None,) if default is None else ()
    return setting(default, lambda name, value: whole(name, value, least), *words)


def amount(default: float, most: float = math.inf) -> Any:
    """A number from zero to `most`."""
    return setting(default, lambda name, value: number(name, value, 0, most))
