"""Read numbers and missing values as they are written in tables."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

_MISSING = {"", "?", "na", "n/a", "n.a.", "nan", "null", "<na>", "#n/a", "\\n"}
#: In a column of numbers these mean a gap too. Elsewhere they may be a category.
_MISSING_NUMBER = {"none", "-", "--", ".", "missing", "\N{EN DASH}", "\N{EM DASH}"}
_SHEET_ERROR = re.compile(r"#(div/0!|value!|ref!|num!|name\?|null!)")
MARKS = {".": "points", ",": "commas"}
_FORMS = {
    mark: re.compile(
        rf"[+-]?(([1-9]\d{{0,2}}([{group} ']\d{{3}})+|\d+)"
        rf"([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_UNIT = re.compile(r"^([+-]?)[$€£¥] ?| ?[%$€£¥]$")


class Stored(str):
    """A cell that a workbook stores as a number, so that no decimal mark applies to it."""


def is_missing(cell: str, among_numbers: bool = False) -> bool:
    word = cell.lower()
    return word in _MISSING or (
        among_numbers and (word in _MISSING_NUMBER or bool(_SHEET_ERROR.fullmatch(word)))
    )


@lru_cache(maxsize=4096)
def _bare(cell: str) -> str:
    """Return the cell without a currency or per cent sign, and with a plain minus."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate({0x2212: "-", 0x2019: "'"})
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
        if len(proven) == len(MARKS):
            break
        if ("." in cell or "," in cell) and not isinstance(cell, Stored):
            fits = [mark for mark, form in _FORMS.items() if form.fullmatch(_bare(cell))]
            if len(fits) == 1:
                proven.add(fits[0])
    return proven
