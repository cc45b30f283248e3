"""Settings as they are typed on the command line."""

import ast
from collections.abc import Iterable
from typing import Any

_WORDS = {"true": True, "false": False, "none": None}


def parse_settings(texts: Iterable[str], grids: bool = False) -> dict[str, Any]:
    """Read `name=value`. With `grids`, values between commas make a list."""
    settings = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not equals:
            raise ValueError(f"A setting must look like population=60, not {text!r}.")
        is_grid = grids and "," in value and value[0] not in "(["
        parsed = [*map(parse_value, value.split(","))] if is_grid else parse_value(value)
        settings[name.replace("-", "_")] = parsed
    return settings


def parse_value(text: str) -> Any:
    """A Python literal, or else plain text."""
    try:
        return ast.literal_eval(text.strip())
    except (ValueError, SyntaxError):
        return _WORDS.get(text.strip().lower(), text.strip())
