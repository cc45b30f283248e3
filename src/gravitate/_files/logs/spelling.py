"""How a log spells names, text, numbers and options, so that each reads back as it was."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from gravitate._base.types import Array
from gravitate._files.cells import MARKS, Stored, folded, is_formula, parse_number, plain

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
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+(?=>)")


def write_text(text: str, needs_guard: Callable[[str], bool] = is_formula) -> str:
    """Return the cell for a name, an option or an error.

    An apostrophe goes before text that needs a guard, and before text that seems to have one.
    """
    cell = _TO_ESCAPE.sub(lambda found: f"\\u{ord(found[0]):04x}", str.__str__(text))
    return "'" + cell if needs_guard(cell.lstrip("'")) else cell


def read_text(cell: str, needs_guard: Callable[[str], bool] = is_formula) -> str:
    """Return the text that `write_text` was given."""
    if cell.startswith("'") and needs_guard(cell.lstrip("'")):
        cell = cell[1:]
    return _ESCAPED.sub(lambda found: chr(int(found[1], 16)), str(cell))


def write_output(value: object) -> str:
    """Return the cell for one number or text. Text that looks like a number gets a guard."""
    return write_text(value, _could_be_misread) if isinstance(value, str) else str(value)


def write_empty_array(shape: tuple[int, ...]) -> str:
    """Return `[]`, or with several dimensions such a cell as `[0x3]`."""
    return "[]" if len(shape) == 1 else f"[{'x'.join(map(str, shape))}]"


def read_output(cell: str, mark: str) -> object:
    """Return the number, empty array or text in a cell. `mark` is the decimal mark."""
    if not cell.startswith("'") and (value := _read_unless_text(cell, mark)) is not None:
        return value
    return read_text(cell, _could_be_misread)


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
        with suppress(ValueError):  # That shape is not an empty one, or NumPy has no such array.
            return np.empty(0).reshape([*map(int, (found[1] or "0").split("x"))])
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


def option_labels(options: Sequence[object]) -> list[str]:
    """Return a text for each option of a Choice, which no different option has.

    Options that print alike get their type, and if that is not enough their position too.

    Examples
    --------
    >>> option_labels([1, "1", 2])
    ['1 (int)', '1 (str)', '2']
    """
    keys = [(type(o), repr(o) if isinstance(o, str | int | float) else id(o)) for o in options]
    texts = {key: _option_text(option) for key, option in zip(keys, options, strict=True)}
    text_counts = Counter(texts.values())
    typed = {
        key: f"{text} ({key[0].__name__})".lstrip()
        for key, text in texts.items()
        if text_counts[text] > 1
    }
    typed_counts = Counter(typed.values())
    labels, used = dict(texts), set(text_counts)
    for key, label in typed.items():
        while typed_counts[label] > 1 or label in used:
            label += f" #{keys.index(key) + 1}"
        labels[key] = label
        used.add(label)
    return [labels[key] for key in keys]


def match_options(options: Sequence[object], cells: set[str], mark: str) -> dict[str, int]:
    """Return the index of the option that each cell names. Other cells are left out."""
    labels, texts = option_labels(options), [*map(_option_text, options)]
    matches = {cell: labels.index(read_text(cell)) for cell in cells if read_text(cell) in labels}
    # If the file spells a text exactly too, another spelling is an option that has been removed.
    settled = {index for index in matches.values() if isinstance(options[index], str)}
    for cell in cells - matches.keys():
        similar = _similar_texts(_ADDRESS.sub("", read_text(cell)), texts, mark)
        if len({labels[index] for index in similar}) == 1 and similar[0] not in settled:
            matches[cell] = similar[0]
    return matches


def _similar_texts(cell: str, texts: list[str], mark: str) -> list[int]:
    """Return the indices of the texts that a spreadsheet could have turned into this cell."""
    for form in (plain, folded):
        if found := [index for index, text in enumerate(texts) if form(text) == form(cell)]:
            return found
    number = read_number(cell, mark)
    if number is None:
        number = read_number(cell, ",")
    if number is None:
        return []
    return [index for index, text in enumerate(texts) if read_number(text, ".") == number]


def _option_text(option: object) -> str:
    """Return how an option prints. An address is left out, as it differs in the next process."""
    if isinstance(option, str):
        return str.__str__(option)  # The value, also of a member of an Enum.
    return "" if option is None else _ADDRESS.sub("", str(option))
