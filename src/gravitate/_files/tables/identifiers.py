"""Columns that name a row, and so say nothing of new ones."""

import re

import numpy as np

from gravitate._base.types import Array
from gravitate._files.tables.columns import Column, Kind

_ID_NAME = re.compile(
    r"(?i:(^|[\W_])(id|index|uuid|key|no|nr|number|row|code|serial)\.?$"
    r"|^(id[\W_]|(#|sample|specimen|patient|subject)$))|[a-z]I[dD]$"
)
_MEASURE_NAME = re.compile(
    r"(?i)(^|[\W_])(age|day|week|month|year|hour|minute|second|time|depth|dose|distance|height"
    r"|(wave)?length|frequency|weight|temperature|[mck]m|[mk]g|m[sl])s?($|[\W_])|\([^(]+\)$"
)
_NO_NAME = re.compile(r"(?i)unnamed.*")


def is_identifier(column: Column, following: Column | None, is_first: bool, has_name: bool) -> bool:
    """Text that seldom repeats, or whole numbers that count the rows or are named as an ID."""
    values = _known(column)
    if column.kind is Kind.CATEGORY:
        count = len(np.unique(values))
        return count > max(len(values) / 2, 10) or count == len(column.values)
    is_named = has_name and not _NO_NAME.fullmatch(column.name)
    if column.kind is Kind.MEASURE:  # Such as 1007A.
        return bool(_ID_NAME.search(column.name)) and len(set(values)) > 0.8 * len(values)
    if not (is_named or is_first) or not _are_distinct_and_whole(column):
        return False
    counts_rows = len(np.unique(values)) == len(values) == np.ptp(values) + 1 > 2
    if is_named:
        is_measured = _MEASURE_NAME.search(column.name)
        return bool(_ID_NAME.search(column.name) or (counts_rows and not is_measured))
    # A blank title is an index's. Without a header, a code is long, and unlike its neighbour.
    is_alone = following is None or not _are_distinct_and_whole(following)
    is_code = np.median(values) >= 10_000 or (len(values) > 20 and (np.diff(values) > 0).all())
    return bool(has_name or counts_rows or (is_alone and is_code))


def _are_distinct_and_whole(column: Column) -> bool:
    values = _known(column)
    if column.kind is not Kind.NUMBER or (values % 1).any():
        return False
    return len(np.unique(values)) > 0.8 * len(values)


def _known(column: Column) -> Array:
    return column.values[~np.isnan(column.values)]
