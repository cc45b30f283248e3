"""From a file to features and a target."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gravitate._base.types import Array, Mask
from gravitate._files.numbers import MARKS, is_missing, looks_numeric
from gravitate._files.tables.columns import Column, Kind, read_columns
from gravitate._files.tables.identifiers import is_identifier
from gravitate._files.tables.reading import explained, read_table
from gravitate._files.tables.spelling import listed
from gravitate._files.tables.table import Table
from gravitate._files.tables.target import read_labels, read_target

_TICKS = {"x", "1", "y", "yes", "true", "*", "+", "\N{CHECK MARK}", "\N{HEAVY CHECK MARK}"}
_MOST_NOTICES = 10


@dataclass(frozen=True)
class Dataset:
    features: list[Column]
    target: Column
    #: The class of each row as text, or for a regression its value.
    y: NDArray[Any]
    groups: NDArray[Any] | None
    #: One line on how the file was read, and one for each guess and each thing left out.
    how: str
    notices: list[str]

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.features]

    @property
    def X(self) -> Array:
        """Numbers and codes of categories, with NaN for gaps."""
        return np.array([column.values for column in self.features]).T

    @property
    def categorical(self) -> Mask:
        return np.array([column.kind is Kind.CATEGORY for column in self.features])


def read_dataset(
    path: Path,
    target: str | None = None,
    *,
    folds: int = 5,
    drop: Sequence[str] = (),
    keep: Sequence[str] = (),
    groups: str | None = None,
    regression: bool | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Dataset:
    if decimal not in (None, *MARKS):
        raise ValueError(f"The decimal mark must be . or , and not {decimal!r}.")
    table = read_table(path, target, header, encoding, delimiter, sheet)
    table.decimal = decimal or table.decimal
    aim, group, dropped, kept = _roles(table, target, groups, drop, keep)
    notices = [*table.notices, *_leave_out_unlabelled(table, aim)]
    if by_number := [table.names[table.find(n, "--drop")] for n in drop if n.isdecimal()]:
        notices.append(f"Dropped: {listed(by_number)}.")
    places = [place for place in range(len(table.names)) if place not in dropped]
    with explained(path, table.how):
        columns = read_columns(table, places, as_text=[aim], kept=kept)
    target_column = columns.pop(aim)
    y, remarks = read_target(target_column, folds, regression)
    notices += remarks
    subjects = None
    if group is not None:
        subjects = _read_groups(table, group, folds)
    features = _usable(table, columns, kept, notices)
    if not features:
        raise ValueError(f"{path} has no usable features. {' '.join(notices)}")
    has_commas = any(column.mark == "," for column in (*features, target_column))
    how = [*table.how, *["decimal commas"] * has_commas]
    task = "for a regression" if y.dtype.kind == "f" else f"with {len(set(y))} classes"
    count = f"{len(features)} feature{'s' * (len(features) != 1)}"
    shape = f"{len(y)} rows, {count}, target {target_column.name!r} {task}"
    line = f"Read {path.name} ({', '.join(how)}): {shape}."
    return Dataset(features, target_column, y, subjects, line, notices)


def _roles(
    table: Table, target: str | None, groups: str | None, drop: Sequence[str], keep: Sequence[str]
) -> tuple[int, int | None, set[int], set[int]]:
    """Return the places of the target, the groups, and the columns to leave out and to keep."""
    group = None if groups is None else table.find(groups, "--groups")
    dropped = {table.find(name, "--drop") for name in drop}
    kept = {table.find(name, "--keep") for name in keep}
    aim = table.target % len(table.names) if target is None else table.find(target, "--target")
    for place in (dropped & kept) | ({aim} & {*dropped, group}) | (kept & {group}):
        role = "the target" if place == aim else "kept as a feature"
        other = "dropped" if place in dropped else "the groups"
        cure = "; name another with --target" * (place == aim)
        raise ValueError(f"{table.names[place]!r} cannot be {role} and also be {other}{cure}.")
    return aim, group, dropped | ({group} if group is not None else set()), kept


def _leave_out_unlabelled(table: Table, aim: int) -> list[str]:
    name, cells = table.names[aim], table.columns[aim]
    if isinstance(cells, np.ndarray):
        labelled = (~np.isnan(cells)).tolist()
    else:
        values = set(cells)
        if "" in values and len(values) == 2 and max(values).lower() in _TICKS:
            table.columns[aim] = [cell or "blank" for cell in cells]
            table.nominal.add(aim)
            return [f"The blanks of {name!r} are taken for a class."]
        words = {cell for cell in values if not is_missing(cell, among_numbers=True)}
        are_numbers = bool(words) and all(map(looks_numeric, words)) and aim not in table.nominal
        gaps = values - words if are_numbers else {c for c in values if table.is_gap(c, aim)}
        labelled = [cell not in gaps for cell in cells]
    if not (count := labelled.count(False)):
        return []
    if count == len(labelled):
        raise ValueError(f"The target {name!r} has no values; choose another with --target.")
    table.lines = list(compress(table.lines, labelled))
    table.columns = [
        each[labelled] if isinstance(each, np.ndarray) else list(compress(each, labelled))
        for each in table.columns
    ]
    return [f"Left out {count} row{'s' * (count > 1)} with no {name}."]


def _read_groups(table: Table, place: int, folds: int) -> NDArray[Any]:
    name = table.names[place]
    try:
        column = read_columns(table, [place], as_text=[place])[place]
    except ValueError:  # Any text names a group.
        table.nominal.add(place)
        column = read_columns(table, [place])[place]
    if np.isnan(column.values).any():
        row = int(np.isnan(column.values).argmax())
        raise ValueError(f"Line {table.lines[row]} has no {name}, so its group is not known.")
    groups = np.unique(read_labels(column).y, return_inverse=True)[1]
    if (count := groups.max() + 1) < max(folds, 3):
        cure = f"give --folds {count}" if count >= 3 else "nested folds need 3"
        raise ValueError(f"{name!r} has only {count} groups for {folds} folds: {cure}.")
    return groups


def _usable(
    table: Table, columns: dict[int, Column], kept: set[int], notices: list[str]
) -> list[Column]:
    """Return the features, and add to the notices what became of the others."""
    fates: dict[str, list[str]] = defaultdict(list)
    features, remarks = [], []
    for place, column in columns.items():
        fate, gaps = "categories" if column.kind is Kind.CATEGORY else "", np.isnan(column.values)
        known = column.values[~gaps]
        if len(known) and known.min() == known.max() and gaps.any():
            fate, column.kind, column.values = "tick", Kind.NUMBER, 1.0 - gaps
        elif place in kept:
            pass
        elif not len(known) or known.min() == known.max():
            fate = "constant" if len(known) else "empty"
        elif is_identifier(
            column, columns.get(place + 1), place == (table.target == 0), table.has_names
        ):
            fate = "identifier"
        fates[fate].append(column.name)
        if is_used := fate not in ("constant", "empty", "identifier"):
            features.append(column)
            remarks += column.notices
        if column.first_text:
            cell, line = column.first_text
            became = "taken as categories" if is_used else "dropped as an identifier"
            remarks.append(
                f"{column.name!r} mixes numbers with text, first {cell[:40]!r} on line {line}, so "
                f"it is text, and {became}."
            )
    for fate, words in (
        ("constant", "Dropped as constant: {}."),
        ("empty", "Dropped as empty: {}."),
        ("identifier", "Dropped as identifier: {}. To use one, give --keep."),
        ("categories", "Taken as categories: {}."),
        ("tick", "Taken as filled or blank: {}."),
    ):
        notices += [words.format(listed(fates[fate]))] * bool(fates[fate])
    more = len(remarks) - _MOST_NOTICES
    notices += remarks[:_MOST_NOTICES] + [f"There are {more} more such notices."] * (more > 0)
    return features
