"""What a column of cells holds: numbers, dates or categories."""

import re
from collections import Counter
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from gravitate._base.types import Array
from gravitate._files.numbers import (
    Stored,
    is_missing,
    looks_numeric,
    parse_number,
    proven_marks,
)
from gravitate._files.tables.date_patterns import read_declared_dates
from gravitate._files.tables.dates import looks_like_date, read_dates
from gravitate._files.tables.guesses import Guesses
from gravitate._files.tables.spelling import unify
from gravitate._files.tables.table import Cells, Table

_LARGEST = 1e150
_PLAIN, _PLAIN_GAPS = re.compile(r"[-+.0-9eE\n?NA]*"), {"", "?", "NA"}
#: A point that cannot be one between thousands.
_DECIMAL_POINT = re.compile(r"\.(?!\d{3}$)|(?:^|[+-])(?:0\d*|\d{4,})?\.", re.M)
_WITH_UNIT = re.compile(
    r"(.*?[\d.]) ?((?:[^\W\d_]|[°\N{PER MILLE SIGN}/])\D{0,11}(?:[23]|/[\d.]+ ?[^\W\d]\w?)?)"
)
_WITH_CURRENCY = re.compile(r"(USD|EUR|GBP|CHF|JPY|CNY|INR|[A-Z]{1,2}\$|Rs\.?|[₹₽₩₺]) ?(.+)")
#: What a laboratory writes where it could not measure.
_CENSORED = re.compile(r"[<>≤≥~].*|n\.? ?[./]?[dq]\.?|b[dq]l|lo[dq]|trace|not detected", re.I)
_CODE = re.compile(r"(?!.*[a-z]{2})[\w/. -]+")


class Kind(Enum):
    NUMBER = auto()
    #: Numbers that a unit or a calendar shows to be measured.
    MEASURE = auto()
    DATE = auto()
    CATEGORY = auto()


@dataclass
class Column:
    name: str
    cells: Cells
    kind: Kind
    #: Numbers, days, or the rank of each category in sorted order. A gap is NaN.
    values: Array
    mark: str = "."
    notices: list[str] = field(default_factory=list)
    #: Where text is mixed with numbers, its first cell and that cell's line.
    first_text: tuple[str, int] | None = None


def read_columns(
    table: Table, places: Iterable[int], as_text: Iterable[int] = (), kept: Container[int] = ()
) -> dict[int, Column]:
    """The columns are read together, as one may show the decimal mark of another.

    Those `as_text` may have any words among a few numbers. Those `kept` are text if need be.
    """
    columns, proofs, lenient = {}, {}, set(as_text)
    waiting: dict[int, dict[str, str]] = {}
    for place in places:
        name, cells = table.names[place], table.columns[place]
        is_declared = place in table.nominal or place in table.date_patterns
        if isinstance(cells, np.ndarray):
            columns[place] = Column(name, cells, Kind.NUMBER, cells)
        elif not is_declared and (plain := _plain_numbers(cells, table.decimal)):
            columns[place], proofs[place] = Column(name, cells, Kind.NUMBER, plain[0]), plain[1]
        elif place in table.numeric:
            waiting[place] = {cell: cell for cell in dict.fromkeys(cells) if not is_missing(cell)}
            proofs[place] = {"."}
        elif not is_declared and (numerals := _numerals(Counter(cells), place in lenient)):
            waiting[place], proofs[place] = numerals, proven_marks(numerals.values())
        else:
            columns[place] = _dates(table, place, cells) or _categories(table, place, cells)
    file_marks: set[str] = set().union(*proofs.values())
    for place, numerals in waiting.items():
        marks = {table.decimal} if table.decimal else proofs[place] or file_marks
        if len(marks) != 1:
            _refuse_doubt(table.names[place], numerals.values(), bool(proofs[place]), table)
        try:
            columns[place] = _numbers(table, place, numerals, "," if marks == {","} else ".")
        except ValueError:
            if place not in kept:
                raise
            columns[place] = _categories(table, place, list(table.columns[place]))
    for place, column in columns.items():
        if (too_large := abs(column.values) > _LARGEST).any():
            raise _stray(table, place, int(too_large.argmax()), "numbers")
    return dict(sorted(columns.items()))


def _plain_numbers(cells: Sequence[str], decimal: str | None) -> tuple[Array, set[str]] | None:
    """Read the usual column at once. Return its values, and the decimal mark if it shows that."""
    if not _PLAIN.fullmatch(text := "\n".join(cells)):
        return None
    marks = set()
    if "." in text and not all(isinstance(cell, Stored) for cell in cells if "." in cell):
        typed = text if not isinstance(cells[0], Stored) else ""
        if decimal == "," or not (decimal or _DECIMAL_POINT.search(typed)):
            return None
        marks = {"."}
    try:
        return np.array([np.nan if cell in _PLAIN_GAPS else float(cell) for cell in cells]), marks
    except ValueError:
        return None


def _numerals(counts: Mapping[str, int], lenient: bool) -> dict[str, str] | None:
    """If the column is meant to hold numbers, return each cell but the gaps without its unit."""
    counts = {c: n for c, n in counts.items() if not is_missing(c, among_numbers=True)}
    numerals, total = {cell: cell for cell in counts}, sum(counts.values())
    others = [cell for cell in counts if not looks_numeric(cell)]
    with_units = {cell: parts for cell in others if (parts := _number_and_unit(cell))}
    units = Counter[str]()
    for cell, (_, unit) in with_units.items():
        units[unit] += counts[cell]
    if units.total() > total / 2:
        unit = units.most_common(1)[0][0]
        own = {cell: number for cell, (number, its) in with_units.items() if its == unit}
        is_spaced = all(" " in cell or "." in cell for cell in with_units)
        if len(units) > 1 and not (is_spaced and len(with_units) > 10):
            return None  # Such as 1st and 2nd, or seats 12A and 12B.
        if len(units) > 1:
            return numerals | own
        numerals |= own
        others = [cell for cell in others if cell not in own]
    numbers = [numerals[cell] for cell in counts.keys() - others]
    share = 1 - sum(counts[cell] for cell in others) / max(total, 1)
    if not numbers or (others and not _are_measurements(numbers, others, share, lenient)):
        return None
    return numerals


def _number_and_unit(cell: str) -> tuple[str, str] | None:
    if (found := _WITH_CURRENCY.fullmatch(cell)) and looks_numeric(found[2]):
        return found[2], found[1]
    if (found := _WITH_UNIT.fullmatch(cell)) and looks_numeric(found[1]):
        if looks_like_date(cell):  # In 5 May, the month is no unit.
            return None
        return found[1], re.sub(r"(?<=[a-z]{2})s$", "", found[2].rstrip("."))  # A year, two years.
    return None


def _are_measurements(numbers: list[str], others: list[str], share: float, lenient: bool) -> bool:
    """Whether the others are faults among numbers, rather than codes or categories like them."""
    are_many = len(numbers) > 10
    are_whole = all(number.isdigit() for number in numbers)
    if all(map(_CENSORED.fullmatch, others)) and (are_many or not are_whole):
        return True
    if sum(map(looks_like_date, others)) > len(others) / 2 and share < 0.5:
        return False
    if are_whole:
        codes = sum(bool(_CODE.fullmatch(c)) and not _CENSORED.fullmatch(c) for c in others)
        if codes >= max(3, len(others) / 2):
            return False
    elif are_many and len(others) <= 2:
        return True
    return (share > 0.95 and not lenient) or (share > 0.5 and are_many)


def _refuse_doubt(name: str, numerals: Iterable[str], mixed: bool, table: Table) -> None:
    """For a column whose decimal mark nothing settles. A point is the default, within reason."""
    cells = [cell for cell in numerals if not isinstance(cell, Stored)]
    doubt = next((cell for cell in cells if "," in cell), None)
    if doubt and mixed:
        raise ValueError(f"column {name!r} mixes decimal points with commas, as in {doubt!r}")
    if not doubt and table.has_semicolons and not mixed and any(map(str.isdigit, cells)):
        doubt = next((cell for cell in cells if "." in cell and looks_numeric(cell)), None)
    if doubt:
        raise ValueError(
            f"{doubt!r} in column {name!r} may have decimals or thousands: give --decimal"
        )


def _numbers(table: Table, place: int, numerals: dict[str, str], mark: str) -> Column:
    name, cells = table.names[place], list(table.columns[place])
    values = {cell: parse_number(numeral, mark) for cell, numeral in numerals.items()}
    for cell in (cell for cell, value in values.items() if value is None):
        raise _stray(table, place, cells.index(cell), "numbers")
    has_unit = any(cell != numeral for cell, numeral in numerals.items())
    kind = Kind.MEASURE if has_unit else Kind.NUMBER
    return Column(name, cells, kind, _looked_up(values, cells), mark)


def _dates(table: Table, place: int, cells: Sequence[str]) -> Column | None:
    """Return a column of dates, or None if it is neither declared as one nor looks like one."""
    if place in table.nominal:
        return None
    name, guesses = table.names[place], Guesses()
    filled = [cell for cell in dict.fromkeys(cells) if not is_missing(cell, among_numbers=True)]
    if pattern := table.date_patterns.get(place):
        days, kind = read_declared_dates(filled, pattern, guesses), f'dates as "{pattern}"'
    else:
        trial = filled[:: len(filled) // 200 + 1]
        if sum(map(looks_like_date, trial)) <= len(trial) / 3:
            return None
        days, kind = read_dates(filled, guesses), "dates"
        if len(days) < len(filled) and (len(days) <= 10 or len(days) < 0.8 * len(filled)):
            return None
    for cell in (cell for cell in filled if cell not in days):
        raise _stray(table, place, list(cells).index(cell), kind)
    return Column(name, cells, Kind.DATE, _looked_up(days, cells), notices=guesses.notices(name))


def _categories(table: Table, place: int, cells: Sequence[str]) -> Column:
    name, is_declared = table.names[place], place in table.nominal
    counts = {c: n for c, n in Counter(cells).items() if not table.is_gap(c, place)}
    spelt, notices = unify(name, counts)
    ranks = {value: float(rank) for rank, value in enumerate(sorted(set(spelt.values())))}
    values = _looked_up({cell: ranks[value] for cell, value in spelt.items()}, cells)
    column = Column(name, cells, Kind.CATEGORY, values, notices=notices)
    if not is_declared and any(map(looks_numeric, counts)):
        for cell in (cell for cell in counts if not looks_numeric(cell)):
            column.first_text = cell, table.lines[list(cells).index(cell)]
            break
    return column


def _looked_up(values: Mapping[str, float | None], cells: Sequence[str]) -> Array:
    return np.array([values.get(cell) for cell in cells], float)


def _stray(table: Table, place: int, row: int, kind: str) -> ValueError:
    return ValueError(
        f"line {table.lines[row]} has {str(table.columns[place][row])[:40]!r} in column "
        f"{table.names[place]!r}, which holds {kind}; mend it, leave it empty or --drop the column"
    )
