"""The column to predict: classes, or numbers for a regression."""

import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gravitate._files.numbers import parse_number
from gravitate._files.tables.columns import Column, Kind
from gravitate._files.tables.spelling import category_key, listed, unify
from gravitate._files.tables.writing import with_points

#: More different numbers are continuous, and more different words are not classes.
_MAX_NUMERIC_CLASSES, MAX_CLASSES = 50, 100


class Target(NamedTuple):
    #: Labels as text, or floats.
    y: NDArray[Any]
    notices: list[str]


def read_target(column: Column, folds: int, regression: bool | None) -> Target:
    """`regression` is None to go by the values."""
    name, is_numeric = column.name, column.kind in (Kind.NUMBER, Kind.MEASURE)
    counts = np.unique(column.values, return_counts=True)[1]
    is_continuous = is_numeric and _is_continuous(column.values, counts, folds)
    if regression and column.kind is Kind.CATEGORY:
        raise ValueError(f"--scoring names a regression's score, but {name!r} holds no numbers.")
    if len(counts) > 1 and (regression or (is_continuous and regression is None)):
        return Target(column.values, column.notices)
    if len(counts) > MAX_CLASSES or (len(counts) > 10 and len(counts) > len(column.values) / 2):
        cure = "a regression's --scoring" if is_numeric else "another with --target"
        raise ValueError(
            f"The target {name!r} does not hold classes, with {len(counts)} different values; "
            f"select takes at most {MAX_CLASSES} classes that repeat, so choose {cure}."
        )
    labels, notices = read_labels(column)
    sizes = Counter(labels.tolist())
    if len(sizes) < 2:
        found = f"only one class, {next(iter(sizes))!r}" if sizes else "no values"
        raise ValueError(f"The target {name!r} has {found}; choose another with --target.")
    if rare := [f"{label!r} ({size})" for label, size in sizes.items() if size < folds]:
        notices.append(
            f"Some classes have fewer rows than the {folds} folds, so their scores say little: "
            f"{listed(rare)}."
        )
    return Target(labels, notices)


def read_labels(column: Column) -> Target:
    """Return text, in which the cells that mean the same are the same."""
    if isinstance(column.cells, np.ndarray):
        return Target(np.array([f"{value + 0:.15g}" for value in column.values]), [])
    if column.kind is Kind.DATE:
        first: dict[float, str] = {}
        return Target(
            np.array([*map(first.setdefault, column.values, column.cells)]), [*column.notices]
        )
    plain = {cell: _label(cell, column.mark) for cell in set(column.cells)}
    cells = [plain[cell] for cell in column.cells]
    spelt, notices = unify(column.name, Counter(cells), lambda c: _label(category_key(c), "."))
    return Target(np.array([spelt[cell] for cell in cells]), notices)


def _label(cell: str, mark: str) -> str:
    """1, +1 and 1.0 are one label. 01 is another, and 1.10 is not 1.1."""
    value = parse_number(cell, mark)
    if value is None:
        return str(cell)
    is_whole = value.is_integer() and abs(value) < 1e15 and not re.match(r"[+-]?0\d", cell)
    return str(int(value)) if is_whole else with_points(cell, mark).removeprefix("+")


def _is_continuous(values: NDArray[Any], counts: NDArray[Any], folds: int) -> bool:
    is_scattered = (values % 1).any() or 2 * (counts < folds).sum() > len(counts)
    return len(counts) > _MAX_NUMERIC_CLASSES or bool(len(counts) > 10 and is_scattered)
