"""From a file to features and a target."""

import gc
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from itertools import compress, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gravitate._base.types import Array, Mask
from gravitate._files.cells import MARKS, counted, is_missing_number, looks_numeric, parse_number
from gravitate._files.files import WESTERN, decode, encoding_of, read_bytes
from gravitate._files.grid import Grid, is_workbook, regularity, text_grid, workbook_grid
from gravitate._files.tables.arff import is_arff, read_arff
from gravitate._files.tables.columns import (
    is_identifier,
    known_values,
    read_categories,
    read_columns,
)
from gravitate._files.tables.layout import find_layout
from gravitate._files.tables.matrices import is_libsvm, is_matlab, read_libsvm, read_matlab
from gravitate._files.tables.table import Column, Kind, Table, category_key, listed, unify
from gravitate._files.tables.writing import with_points

_TICKS = {"x", "1", "y", "yes", "true", "*", "+", "\N{CHECK MARK}", "\N{HEAVY CHECK MARK}"}
_MOST_NOTICES = 10
#: More different numbers are continuous, and more different words are not classes.
_MAX_NUMERIC_CLASSES, MAX_CLASSES = 50, 100
_CONSTANT, _EMPTY = "Dropped as constant: {}.", "Dropped as empty: {}."
_IDENTIFIER = "Dropped as identifier: {}. To use one, give --keep."
_CATEGORIES, _TICK = "Taken as categories: {}.", "Taken as filled or blank: {}."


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
    with _without_garbage_collection():
        table = _read_table(path, target, header, encoding, delimiter, sheet)
    table.decimal, notices = decimal or table.decimal, table.notices
    aim = table.columns[table.target] if target is None else table.find(target, "target")
    group = None if groups is None else table.find(groups, "groups")
    dropped = [table.find(name, "drop") for name in drop]
    kept = [table.find(name, "keep") for name in keep]
    for column in [aim, *kept]:
        if column is group or column in dropped:
            role = "the target" if column is aim else "kept as a feature"
            other = "the groups" if column is group else "dropped"
            cure = "; name another with --target" if column is aim else ""
            raise ValueError(f"{column.name!r} cannot be {role} and also be {other}{cure}.")
    _leave_out_unlabelled(table, aim)
    if any(map(str.isdecimal, drop)):
        notices.append(f"Dropped: {listed([column.name for column in dropped])}.")
    columns = [column for column in table.columns if column not in (group, *dropped)]
    with _explained(path, table.how):
        read_columns(table, columns, aim, kept)
    y = _read_target(aim, folds, regression, notices)
    subjects = _read_groups(table, group, folds) if group else None
    features = _usable(table, [column for column in columns if column is not aim], kept)
    if not features:
        raise ValueError(f"{path} has no usable features. {' '.join(notices)}")
    if any(column.mark == "," for column in (*features, aim)):
        table.how.append("decimal commas")
    task = "for a regression" if y.dtype.kind == "f" else f"with {len(set(y))} classes"
    shape = f"{len(y)} rows, {counted(len(features), 'feature')}, target {aim.name!r} {task}"
    line = f"Read {path.name} ({', '.join(table.how)}): {shape}."
    return Dataset(features, aim, y, subjects, line, notices)


def _read_table(
    path: Path,
    target: str | None,
    header: bool | None,
    encoding: str | None,
    delimiter: str | None,
    sheet: str | None,
) -> Table:
    """Tell the format by the file's content. `target` helps to find the header."""
    data = read_bytes(path)
    if is_matlab(path, data):
        with _explained(path, ["MATLAB"]):
            return read_matlab(path, data, target)
    if is_workbook(data):
        grid = workbook_grid(path, data, sheet, _has_table, "choose one with --sheet")
        with _explained(path, how := [f"sheet {grid.title!r}"]):
            return find_layout(grid, how, header, target)
    codec = encoding or encoding_of(data)
    text = decode(path, data, codec, "name its encoding with --encoding")
    del data  # It may be large.
    if not text.strip():
        raise ValueError(f"{path} is empty.")
    if is_arff(text):
        with _explained(path, ["ARFF"]):
            table = read_arff(path, text)
    elif delimiter in (None, " ", "space") and is_libsvm(text):
        with _explained(path, ["LIBSVM"]):
            table = read_libsvm(path, text)
    else:
        grid = text_grid(path, text, delimiter, regularity)
        with _explained(path, how := [codec, f"{grid.delimiter}-separated"]):
            table = find_layout(grid, how, header, target)
    if codec == WESTERN:
        table.notices.append(f"It is not UTF-8. If {WESTERN} garbles its text, give --encoding.")
    return table


def _has_table(grid: Grid) -> bool:
    return sum(line.filled > 1 for line in grid.lines) > 5


@contextmanager
def _explained(path: Path, how: list[str]) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        if str(error).startswith(str(path)):
            raise
        raise ValueError(f"Cannot read {path} ({', '.join(how)}): {error}.") from None


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """It would walk through millions of rows again and again, and find nothing."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _leave_out_unlabelled(table: Table, aim: Column) -> None:
    aim.cells = aim.texts()
    values = set(aim.cells)
    if "" in values and len(values) == 2 and max(values).lower() in _TICKS:
        aim.kind, aim.cells = Kind.CATEGORY, [cell or "blank" for cell in aim.cells]
        table.notices.append(f"The blanks of {aim.name!r} are taken for a class.")
        return
    words = {cell for cell in values if not is_missing_number(cell)}
    are_numbers = words and all(map(looks_numeric, words)) and aim.kind is not Kind.CATEGORY
    gaps = values - words if are_numbers else set(filter(aim.is_gap, values))
    labelled = [cell not in gaps for cell in aim.cells]
    if not any(labelled):
        raise ValueError(f"The target {aim.name!r} has no values; choose another with --target.")
    if count := labelled.count(False):
        table.notices.append(f"Left out {counted(count, 'row')} with no {aim.name}.")
        lines = [*compress(aim.lines, labelled)]
        for column in table.columns:
            column.lines = lines
            if isinstance(column.cells, np.ndarray):
                column.cells = column.cells[labelled]
            else:
                column.cells = [*compress(column.cells, labelled)]


def _read_target(
    column: Column, folds: int, regression: bool | None, notices: list[str]
) -> NDArray[Any]:
    """Return labels as text, or floats. `regression` is None to go by the values."""
    name, is_numeric = column.name, column.kind in (Kind.NUMBER, Kind.MEASURE)
    counts = np.unique(column.values, return_counts=True)[1]
    if regression and column.kind is Kind.CATEGORY:
        raise ValueError(f"--scoring names a regression's score, but {name!r} holds no numbers.")
    if regression is None and is_numeric:
        is_scattered = (column.values % 1).any() or 2 * (counts < folds).sum() > len(counts)
        regression = len(counts) > (10 if is_scattered else _MAX_NUMERIC_CLASSES)
    if column.kind is Kind.DATE:
        notices += column.notices
    if regression and len(counts) > 1:
        return column.values
    if len(counts) > MAX_CLASSES or (len(counts) > 10 and len(counts) > len(column.values) / 2):
        cure = "a regression's --scoring" if is_numeric else "another with --target"
        raise ValueError(
            f"The target {name!r} does not hold classes, with {len(counts)} different values; "
            f"select takes at most {MAX_CLASSES} classes that repeat, so choose {cure}."
        )
    labels = _labels(column, notices)
    sizes = Counter(labels)
    if len(sizes) < 2:
        raise ValueError(
            f"The target {name!r} has only one class, {labels[0]!r}; choose another with --target."
        )
    if rare := [f"{label!r} ({size})" for label, size in sizes.items() if size < folds]:
        notices.append(
            f"Some classes have fewer rows than the {folds} folds, so their scores say little: "
            f"{listed(rare)}."
        )
    return np.array(labels)


def _labels(column: Column, notices: list[str]) -> list[str]:
    """Return text, in which the cells that mean the same are the same."""
    texts = column.texts()
    if column.kind is Kind.DATE:
        first: dict[float, str] = {}
        return [*map(first.setdefault, column.values, texts)]
    cells = [*map(cache(lambda cell: _label(cell, column.mark)), texts)]
    spelt, remarks = unify(column.name, Counter(cells), lambda c: _label(category_key(c), "."))
    notices += remarks
    return [spelt[cell] for cell in cells]


def _label(cell: str, mark: str) -> str:
    """1, +1 and 1.0 are one label. 01 is another, and 1.10 is not 1.1."""
    value = parse_number(cell, mark)
    if value is None:
        return str(cell)
    is_whole = value.is_integer() and abs(value) < 1e15 and not re.match(r"[+-]?0\d", cell)
    return str(int(value)) if is_whole else with_points(cell, mark).removeprefix("+")


def _read_groups(table: Table, column: Column, folds: int) -> NDArray[Any]:
    try:
        read_columns(table, [column], column)
    except ValueError:  # Any text names a group.
        read_categories(column)
    if (gaps := np.isnan(column.values)).any():
        line = column.lines[int(gaps.argmax())]
        raise ValueError(f"Line {line} has no {column.name}, so its group is not known.")
    groups = np.unique(_labels(column, []), return_inverse=True)[1]
    if (count := groups.max() + 1) < max(folds, 3):
        cure = f"give --folds {count}" if count >= 3 else "nested folds need 3"
        raise ValueError(f"{column.name!r} has only {count} groups for {folds} folds: {cure}.")
    return groups


def _usable(table: Table, columns: list[Column], kept: list[Column]) -> list[Column]:
    """Return the features, and add to the notices what became of the others."""
    fates: dict[str, list[str]] = defaultdict(list)
    features: list[Column] = []
    remarks: list[str] = []
    first = table.columns[1 if table.target == 0 else 0]  # LIBSVM's label comes before it.
    for column, following in zip_longest(columns, columns[1:]):
        fate, gaps = _CATEGORIES if column.kind is Kind.CATEGORY else "", np.isnan(column.values)
        known = known_values(column)
        is_constant = len(known) and known.min() == known.max()
        if is_constant and gaps.any():
            fate, column.kind, column.values = _TICK, Kind.NUMBER, np.where(gaps, 0.0, 1.0)
        elif column in kept:
            pass
        elif is_constant or gaps.all():
            fate = _CONSTANT if is_constant else _EMPTY
        elif is_identifier(column, following, column is first, table.has_names):
            fate = _IDENTIFIER
        fates[fate].append(column.name)
        if fate not in (_CONSTANT, _EMPTY, _IDENTIFIER):
            features.append(column)
        if fate != _CONSTANT:
            remarks += column.notices
    table.notices += [fate.format(listed(names)) for fate, names in fates.items() if fate]
    table.notices += remarks[:_MOST_NOTICES]
    if more := remarks[_MOST_NOTICES:]:
        table.notices.append(f"There are {len(more)} more such notices.")
    return features
