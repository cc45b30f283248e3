"""Settings as text, for the command line and for labels."""

import ast
from collections.abc import Iterable
from typing import Any

_WORDS = {"true": True, "false": False, "none": None}


def parse_settings(texts: Iterable[str]) -> dict[str, Any]:
    """Read `name=value`, where a value is a Python literal or else plain text."""
    settings = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not equals:
            raise ValueError(f"A setting must look like population=60, not {text!r}.")
        try:
            parsed = ast.literal_eval(value)
        except (ValueError, SyntaxError):
            parsed = _WORDS.get(value.lower(), value)
        settings[name.replace("-", "_")] = parsed
    return settings
