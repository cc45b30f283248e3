"""How a log spells names, text and numbers, so that each reads back as it was."""

import math
import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from gravitate._base.types import Array
from gravitate._files.numbers import MARKS, Stored, parse_number
from gravitate._files.quoting import is_formula

#: Ends a cell that may have lost its last characters when a run was killed.
DOUBT_MARK = "..."

#: NUL, the byte-order mark and surrogates do not survive in a text file, so they are written as
#: escapes. A backslash is escaped only where it would start one of these.
_CODES = "0000|feff|d[89a-f][0-9a-f]{2}|005c"
_TO_ESCAPE = re.compile(rf"[\0\ufeff\ud800-\udfff]|\\(?=u(?:{_CODES}))")
_ESCAPED = re.compile(rf"\\u({_CODES})")

_WHOLE = re.compile(r"[+-]?[0-9]{1,4000}")
_NOT_FINITE = re.compile(r"'?([+-]?(nan|inf|infinity))")
_COMPLEX = re.compile(r"\(?[0-9.e+\-infa]*(\d|inf|nan)j\)?")
_EMPTY_ARRAY = re.compile(r"\[([0-9]+(x[0-9]+)+)?\]")
_TRUTHS = {"true": True, "false": False}
#: Longer text is not a number that a spreadsheet has formatted.
_LONGEST_NUMBER = 400


def write_text(text: str) -> str:
    """Return the cell for a name, an option or an error."""
    return _guard(text, is_formula)


def read_text(cell: str) -> str:
    """Return the text that `write_text` was given."""
    return _unguard(cell, is_formula)


def plain(text: str) -> str:
    """Remove what a file may add or change: our guard on formulas, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFC", text).removeprefix("'").split())


def folded(text: str) -> str:
    """Remove letter case as well as what `plain` does."""
    return plain(text).casefold()


def write_output(value: object) -> str:
    """Return the cell for one number or text. Text that looks like a number gets a guard."""
    return _guard(value, _could_be_misread) if isinstance(value, str) else str(value)


def write_empty_array(shape: tuple[int, ...]) -> str:
    """Return `[]`, or with several dimensions such a cell as `[0x3]`."""
    return "[]" if len(shape) == 1 else f"[{'x'.join(map(str, shape))}]"


def read_output(cell: str, mark: str) -> object:
    """Return the number, empty array or text in a cell. `mark` is the decimal mark."""
    if not cell.startswith("'") and (value := _read_unless_text(cell, mark)) is not None:
        return value
    return _unguard(cell, _could_be_misread)


def read_number(cell: str, mark: str) -> float | None:
    """Return the real number in a cell, or None if it has none."""
    if (mark == "." and "_" not in cell) or isinstance(cell, Stored):
        try:
            return float(cell)
        except ValueError:
            pass
    word = cell.strip().lower()
    if not_finite := _NOT_FINITE.fullmatch(word):
        return float(not_finite[1])
    if word in _TRUTHS:
        return float(_TRUTHS[word])
    return parse_number(word, mark) if len(word) <= _LONGEST_NUMBER else None


def read_empty_array(cell: str) -> Array | None:
    """Return the array that `write_empty_array` has described, or None for any other cell."""
    if found := _EMPTY_ARRAY.fullmatch(cell):
        with suppress(ValueError):  # NumPy has no array of that shape.
            shape = [int(length) for length in (found[1] or "0").split("x")]
            if not math.prod(shape):
                return np.empty(shape)
    return None


def _read_unless_text(cell: str, mark: str) -> object:
    word = cell.strip().lower()
    if _WHOLE.fullmatch(word):
        return int(word)
    if word in _TRUTHS:
        return _TRUTHS[word]
    if (number := read_number(cell, mark)) is not None:
        return number
    if _COMPLEX.fullmatch(word):
        with suppress(ValueError):
            return complex(word)
    return read_empty_array(cell)


def _could_be_misread(text: str) -> bool:
    """Return whether text would pass for a missing output, a formula or a number."""
    if not text or is_formula(text):
        return True
    return any(_read_unless_text(text, mark) is not None for mark in MARKS)


def _guard(text: str, needs_guard: Callable[[str], bool]) -> str:
    """Put an apostrophe before text that needs one, and before text that seems to have one."""
    cell = _TO_ESCAPE.sub(lambda found: f"\\u{ord(found[0]):04x}", str.__str__(text))
    return "'" + cell if needs_guard(cell.lstrip("'")) else cell


def _unguard(cell: str, needs_guard: Callable[[str], bool]) -> str:
    if cell.startswith("'") and needs_guard(cell.lstrip("'")):
        cell = cell[1:]
    return _ESCAPED.sub(lambda found: chr(int(found[1], 16)), str(cell))
