"""What the text of a cell means: a number, a gap, a formula or a name."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import TypeVar

Value = TypeVar("Value")

_MISSING = {"", "?", "na", "n/a", "n.a.", "nan", "null", "<na>", "#n/a", "\\n"}
#: In a column of numbers these mean a gap too. Elsewhere they may be a category.
_MISSING_NUMBER = {"none", "-", "--", ".", "missing", "\N{EN DASH}", "\N{EM DASH}"}
_SHEET_ERRORS = {"#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
_NO_NUMBER = _MISSING | _MISSING_NUMBER | _SHEET_ERRORS
MARKS = {".": "points", ",": "commas"}
_FORMS = {
    mark: re.compile(
        rf"[+-]?(([1-9]\d{{0,2}}([{group} ']\d{{3}})+|\d+)"
        rf"([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_UNIT = re.compile(r"^([+-]?)[$€£¥] *| *[%$€£¥]$")
_FORMULA = re.compile(r"\s*([=@]|[+-]\s*\S)|[\t\r]")
_NUMBER = re.compile(r"\s*[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?\s*")
_WIDE_OR_NARROW = re.compile("[\u3000\uff01-\uffee]+")
_INVISIBLE = re.compile("[\ufeff\u200b]")
_UNIT_OF_HEADING = re.compile(r"(?<=.)\s*(\(.*\)|\[.*\]|/.*)$")


class Stored(str):
    """A cell that a workbook stores as a number, so that no decimal mark applies to it."""


class StoredDate(str):
    """A cell that a workbook stores as a date."""


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_missing_number(cell: str) -> bool:
    return cell.lower() in _NO_NUMBER


@lru_cache(maxsize=4096)
def _bare(cell: str) -> str:
    """Return the cell without a currency or per cent sign, and with a plain minus."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", fold_form(cell)).translate({0x2212: "-", 0x2019: "'"})
    if cell.startswith("(") and cell.endswith(")"):  # An accountant's negative.
        cell = "-" + cell[1:-1]
    return _UNIT.sub(r"\1", cell.removeprefix("'"))


def parse_number(cell: str, mark: str) -> float | None:
    """Read a number whose decimal mark is `mark`. The other mark may separate thousands."""
    if isinstance(cell, Stored):
        return float(cell)
    bare = _bare(cell)
    if not _FORMS[mark].fullmatch(bare):
        return None
    return float(re.sub(rf"[^\deE+\-{mark}]", "", bare).replace(mark, "."))


def looks_numeric(cell: str) -> bool:
    return any(form.fullmatch(_bare(cell)) for form in _FORMS.values())


def proven_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks that some cell can only be read with."""
    proven: set[str] = set()
    for cell in cells:
        if ("." in cell or "," in cell) and not isinstance(cell, Stored):
            fits = [mark for mark, form in _FORMS.items() if form.fullmatch(_bare(cell))]
            if len(fits) == 1:
                proven.update(fits)
    return proven


def decimal_mark(telling: Iterable[str], others: Iterable[str]) -> str | None:
    """Return the decimal mark that a file shows, or None if it shows neither or both.

    The `telling` cells must be numbers. They decide first, as any other may be text such as 1,5.
    """
    marks = proven_marks(telling) or proven_marks(others)
    return marks.pop() if len(marks) == 1 else None


def is_formula(text: str) -> bool:
    """Return whether a spreadsheet would take this text for a formula."""
    return bool(_FORMULA.match(text)) and not _NUMBER.fullmatch(text)


def safe_cell(cell: Value) -> Value | str:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    if isinstance(cell, str) and is_formula(cell):
        return f"'{cell}"
    return cell


def fold_form(text: str) -> str:
    """Remove differences of spacing, Unicode form and width. NFKC would also flatten exponents."""
    if not text.isascii():
        text = _WIDE_OR_NARROW.sub(lambda found: unicodedata.normalize("NFKC", found[0]), text)
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    return " ".join(text.split())


def plain(text: str) -> str:
    """Remove our guard on formulas as well as what `fold_form` does."""
    return fold_form(text.removeprefix("'"))


def folded(text: str) -> str:
    """Remove letter case as well as what `plain` does."""
    return plain(text).casefold()


def _without_unit(text: str) -> str:
    return folded(_UNIT_OF_HEADING.sub("", plain(text))).replace(" ", "_")


def match_names(
    names: Sequence[str], headings: Sequence[str], has_units: bool = False
) -> dict[str, list[int]]:
    """Return the places of the headings that spell each name most closely, if any do.

    A heading belongs to one name only. With `has_units`, it may add a unit in brackets.

    Examples
    --------
    >>> match_names(["t", "T", "mass"], ["Mass (g)", "T", "t "], has_units=True)
    {'T': [1], 't': [2], 'mass': [0]}
    """
    found: dict[str, list[int]] = {}
    free = dict(enumerate(headings))
    for form in (str, plain, folded, _without_unit if has_units else folded):
        missing = {form(name): name for name in names if name not in found}
        for place, heading in [*free.items()]:
            if (key := form(heading)) in missing:
                found.setdefault(missing[key], []).append(place)
                del free[place]
    return found


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"
