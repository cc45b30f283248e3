"""A data set's columns, and the spelling of their names and values."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from gravitate._base.checks import unknown
from gravitate._base.types import Array
from gravitate._files.cells import Stored, fold_form, is_missing, match_names


class Kind(Enum):
    NUMBER = auto()
    #: Numbers that a unit or a calendar shows to be measured.
    MEASURE = auto()
    DATE = auto()
    CATEGORY = auto()


@dataclass(eq=False)
class Column:
    name: str
    #: Text, or the numbers of a format that holds nothing else.
    cells: Sequence[str] | Array
    #: The line of each row, for messages.
    lines: Sequence[int]
    #: What the file declares, if anything, until the cells are read.
    kind: Kind | None = None
    date_pattern: str = ""
    #: The one spelling of a gap among declared categories, of which one may be called NA.
    gap: str | None = None
    #: Numbers, days, or the rank of each category in sorted order. A gap is NaN.
    values: Array = field(init=False)
    mark: str = "."
    notices: list[str] = field(default_factory=list)

    def texts(self) -> Sequence[str]:
        if not isinstance(self.cells, np.ndarray):
            return self.cells
        return ["" if np.isnan(x) else Stored(str(x).removesuffix(".0")) for x in self.cells]

    def is_gap(self, cell: str) -> bool:
        return is_missing(cell) if self.gap is None else cell == self.gap

    def line_of(self, cell: str) -> int:
        return self.lines[list(self.cells).index(cell)]

    def set_values(self, kind: Kind, values: Mapping[str, float | None]) -> None:
        """Give each cell its value. A cell that has none is a gap."""
        self.kind, self.values = kind, np.array([*map(values.get, self.cells)], float)


@dataclass
class Table:
    columns: list[Column]
    #: How the file was read, in a few words each.
    how: list[str]
    notices: list[str] = field(default_factory=list)
    has_names: bool = True
    target: int = -1
    #: The decimal mark, if the format or the user states it, and the one that is usual there.
    decimal: str | None = None
    usual_mark: str = "."

    def find(self, wanted: str, flag: str) -> Column:
        """Return the column with that name, in any Unicode form or letter case, or that number."""
        names = [column.name for column in self.columns]
        if places := match_names([wanted], names).get(wanted):
            if len(places) > 1:
                raise ValueError(
                    f"--{flag} {wanted} could be {' or '.join(names[k] for k in places)}."
                )
            return self.columns[places[0]]
        if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
            return self.columns[int(wanted) - 1]
        raise ValueError(unknown(f"{flag} column", wanted, names[:5000]))


def category_key(cell: str) -> str:
    return re.sub(r"(?<=[^.])[.\N{IDEOGRAPHIC FULL STOP}]$", "", fold_form(cell))


def unify(
    name: str, counts: Mapping[str, int], key: Callable[[str], str] = category_key
) -> tuple[dict[str, str], list[str]]:
    """Return the commonest spelling of each value, by any of its spellings, and any notices."""
    commonest: dict[str, str] = {}
    spelt = {
        cell: commonest.setdefault(key(cell), cell) for cell, _ in Counter(counts).most_common()
    }
    notices = []
    if merged := [f"{cell!a} as {to!a}" for cell, to in spelt.items() if cell != to]:
        notices.append(f"In {name!r}, spellings of one value are merged: {listed(merged, 3)}.")
    by_case: dict[str, str] = {}
    for folded, cell in commonest.items():
        if (twin := by_case.setdefault(folded.casefold(), cell)) != cell:
            notices.append(
                f"Some values of {name!r} differ only in letter case, as {twin!r} and {cell!r}, "
                "and are kept apart."
            )
            break
    return spelt, notices


def listed(names: Sequence[str], most: int = 12) -> str:
    text = ", ".join(names[:most])
    return f"{text} and {len(names) - most:,} more" if len(names) > most else text


def unique(names: Iterable[str]) -> list[str]:
    """Number the repeats."""
    taken: dict[str, None] = {}
    repeats = Counter[str]()
    for name in names:
        candidate = name
        while candidate in taken:
            repeats[name] += 1
            candidate = f"{name} ({repeats[name] + 1})"
        taken[candidate] = None
    return list(taken)
