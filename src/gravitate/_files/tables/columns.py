"""What a column of cells holds: numbers, dates, categories, or only the names of the rows."""

import re
from collections import Counter
from collections.abc import Container, Iterable, Mapping

import numpy as np

from gravitate._base.types import Array
from gravitate._files.cells import (
    Stored,
    fold_form,
    is_missing,
    is_missing_number,
    looks_numeric,
    parse_number,
    proven_marks,
)
from gravitate._files.tables.date_patterns import read_declared_dates
from gravitate._files.tables.dates import Guesses, looks_like_date, read_dates
from gravitate._files.tables.table import Column, Kind, Table, unify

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
_ID_NAME = re.compile(
    r"(?i:(^|[\W_])(id|index|uuid|key|no|nr|number|row|code|serial)\.?$"
    r"|^(id[\W_]|(#|sample|specimen|patient|subject)$))|[a-z]I[dD]$"
)
_MEASURE_NAME = re.compile(
    r"(?i)(^|[\W_])(age|day|week|month|year|hour|minute|second|time|depth|dose|distance|height"
    r"|(wave)?length|frequency|weight|temperature|[mck]m|[mk]g|m[sl])s?($|[\W_])|\([^(]+\)$"
)
_NO_NAME = re.compile(r"(?i)unnamed.*")


def read_columns(
    table: Table, columns: list[Column], labels: Column, kept: Container[Column] = ()
) -> None:
    """Give each column its kind and values. One may show the decimal mark of another.

    The `labels` may have any words among a few numbers. Those `kept` are text if need be.
    """
    file_marks: set[str] = set()
    waiting: list[tuple[Column, dict[str, str], set[str]]] = []
    for column in columns:
        if isinstance(column.cells, np.ndarray):
            column.kind, column.values = Kind.NUMBER, column.cells
        elif column.kind is Kind.CATEGORY:
            read_categories(column)
        elif column.kind is Kind.DATE:
            _read_dates(column)
        elif (marks := _read_plain_numbers(column, table.decimal)) is not None:
            file_marks |= marks
        elif column.kind is Kind.NUMBER:
            numerals = {cell: cell for cell in column.cells if not is_missing(cell)}
            waiting.append((column, numerals, set()))
        elif numerals := _numerals(Counter(column.cells), is_lenient=column is labels):
            waiting.append((column, numerals, marks := proven_marks(numerals.values())))
            file_marks |= marks
        elif not _read_dates(column):
            read_categories(column)
    for column, numerals, proven in waiting:
        marks = {table.decimal} if table.decimal else proven or file_marks
        if len(marks) != 1:
            _refuse_doubt(column.name, numerals.values(), bool(proven), table.usual_mark)
        mark = "," if marks == {","} else "."
        values = {cell: parse_number(numeral, mark) for cell, numeral in numerals.items()}
        if not (strays := [cell for cell, value in values.items() if value is None]):
            has_unit = any(cell != numeral for cell, numeral in numerals.items())
            column.set_values(Kind.MEASURE if has_unit else Kind.NUMBER, values)
            column.mark = mark
        elif column in kept:
            read_categories(column)
        else:
            raise _stray(column, strays[0], "numbers")
    for column in columns:
        if (too_large := abs(column.values) > _LARGEST).any():
            raise _stray(column, column.cells[int(too_large.argmax())], "numbers")


def _read_plain_numbers(column: Column, decimal: str | None) -> set[str] | None:
    """Read the usual column at once. Return the decimal marks that it shows, or None if unusual."""
    typed = "\n".join([cell for cell in column.cells if not isinstance(cell, Stored)])
    has_points = "." in typed
    is_in_doubt = has_points and (decimal == "," or not (decimal or _DECIMAL_POINT.search(typed)))
    if is_in_doubt or not _PLAIN.fullmatch(typed):
        return None
    try:
        values = [np.nan if cell in _PLAIN_GAPS else float(cell) for cell in column.cells]
    except ValueError:
        return None
    column.kind, column.values = Kind.NUMBER, np.array(values)
    return {"."} if has_points else set()


def _numerals(counts: Mapping[str, int], is_lenient: bool) -> dict[str, str]:
    """If the column is meant to hold numbers, return each cell but the gaps without its unit."""
    numerals = {cell: cell for cell in counts if not is_missing_number(cell)}
    total = sum(counts[cell] for cell in numerals)
    others = [cell for cell in numerals if not looks_numeric(cell)]
    with_units = {cell: parts for cell in others if (parts := _number_and_unit(fold_form(cell)))}
    units = Counter[str]()
    for cell, (_, unit) in with_units.items():
        units[unit] += counts[cell]
    if units.total() > total / 2:
        unit = units.most_common(1)[0][0]
        numerals |= {cell: number for cell, (number, its) in with_units.items() if its == unit}
        if len(units) > 1:  # They may be measurements, unlike 1st and 2nd, or seats 12A and 12B.
            is_spaced = all(re.search(r"[\s.]", cell) for cell in with_units)
            return numerals if is_spaced and len(with_units) > 10 else {}
        others = [cell for cell in others if cell not in with_units]
    numbers = [numerals[cell] for cell in numerals.keys() - others]
    if numbers and others:
        share = 1 - sum(counts[cell] for cell in others) / total
        return numerals if _are_measurements(numbers, others, share, is_lenient) else {}
    return numerals if numbers else {}


def _number_and_unit(cell: str) -> tuple[str, str] | None:
    if (found := _WITH_CURRENCY.fullmatch(cell)) and looks_numeric(found[2]):
        return found[2], found[1]
    if (found := _WITH_UNIT.fullmatch(cell)) and looks_numeric(found[1]):
        if looks_like_date(cell):  # In 5 May, the month is no unit.
            return None
        return found[1], re.sub(r"(?<=[a-z]{2})s$", "", found[2].rstrip("."))  # A year, two years.
    return None


def _are_measurements(
    numbers: list[str], others: list[str], share: float, is_lenient: bool
) -> bool:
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
    return (share > 0.95 and not is_lenient) or (share > 0.5 and are_many)


def _refuse_doubt(name: str, numerals: Iterable[str], mixed: bool, usual_mark: str) -> None:
    """For a column whose decimal mark nothing settles. A point is the default, within reason."""
    cells = [cell for cell in numerals if not isinstance(cell, Stored)]
    doubt = next((cell for cell in cells if "," in cell), None)
    if doubt and mixed:
        raise ValueError(f"column {name!r} mixes decimal points with commas, as in {doubt!r}")
    if not doubt and usual_mark == "," and not mixed and any(map(str.isdigit, cells)):
        doubt = next((cell for cell in cells if "." in cell and looks_numeric(cell)), None)
    if doubt:
        raise ValueError(
            f"{doubt!r} in column {name!r} may have decimals or thousands: give --decimal"
        )


def _read_dates(column: Column) -> bool:
    """Return False for a column that is neither declared as dates nor looks like them."""
    guesses, pattern = Guesses(), column.date_pattern
    filled = [cell for cell in dict.fromkeys(column.cells) if not is_missing_number(cell)]
    if pattern:
        days = read_declared_dates(filled, pattern, guesses)
    else:
        trial = filled[:: len(filled) // 200 + 1]
        if sum(map(looks_like_date, trial)) <= len(trial) / 3:
            return False
        days = read_dates(filled, guesses)
        if len(days) < len(filled) and (len(days) <= 10 or len(days) < 0.8 * len(filled)):
            return False
    if strays := [cell for cell in filled if cell not in days]:
        raise _stray(column, strays[0], f'dates as "{pattern}"' if pattern else "dates")
    column.set_values(Kind.DATE, days)
    column.notices = [f"In {column.name!r}, {remark}." for remark in guesses.remarks.values()]
    return True


def read_categories(column: Column) -> None:
    counts = {cell: n for cell, n in Counter(column.cells).items() if not column.is_gap(cell)}
    spelt, column.notices = unify(column.name, counts)
    words = [cell for cell in counts if not looks_numeric(cell)]
    if column.kind is None and 0 < len(words) < len(counts):
        column.notices.append(
            f"{column.name!r} mixes numbers with text, first {words[0][:40]!r} on line "
            f"{column.line_of(words[0])}, so it is text."
        )
    ranks = {value: rank for rank, value in enumerate(sorted(set(spelt.values()), key=fold_form))}
    column.set_values(Kind.CATEGORY, {cell: ranks[value] for cell, value in spelt.items()})


def _stray(column: Column, cell: str, kind: str) -> ValueError:
    return ValueError(
        f"line {column.line_of(cell)} has {str(cell)[:40]!r} in column {column.name!r}, which "
        f"holds {kind}; mend it, leave it empty or --drop the column"
    )


def is_identifier(column: Column, following: Column | None, is_first: bool, has_name: bool) -> bool:
    """Text that seldom repeats, or whole numbers that count the rows or are named as an ID."""
    values = known_values(column)
    count = len(np.unique(values))
    if column.kind is Kind.CATEGORY:
        return count > max(len(values) / 2, 10) or count == len(column.values)
    is_named = has_name and not _NO_NAME.fullmatch(column.name)
    if column.kind is Kind.MEASURE:  # Such as 1007A.
        return bool(_ID_NAME.search(column.name)) and count > 0.8 * len(values)
    if not (is_named or is_first) or not _are_distinct_and_whole(column):
        return False
    counts_rows = count == len(values) == np.ptp(values) + 1 > 2
    if is_named:
        is_measured = _MEASURE_NAME.search(column.name)
        return bool(_ID_NAME.search(column.name) or (counts_rows and not is_measured))
    # A blank title is an index's. Without a header, a code is long, and unlike its neighbour.
    is_alone = following is None or not _are_distinct_and_whole(following)
    is_code = np.median(values) >= 10_000 or (len(values) > 20 and (np.diff(values) > 0).all())
    return bool(has_name or counts_rows or (is_alone and is_code))


def _are_distinct_and_whole(column: Column) -> bool:
    values = known_values(column)
    if column.kind is not Kind.NUMBER or (values % 1).any():
        return False
    return len(np.unique(values)) > 0.8 * len(values)


def known_values(column: Column) -> Array:
    return column.values[~np.isnan(column.values)]
