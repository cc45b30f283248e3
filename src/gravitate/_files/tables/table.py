"""A table as a file holds it, before any cell is understood."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from gravitate._base.checks import unknown
from gravitate._base.types import Array
from gravitate._files.numbers import is_missing
from gravitate._files.tables.spelling import fold_form

#: Text, or the numbers of a format that holds nothing else.
Cells: TypeAlias = Sequence[str] | Array


@dataclass
class Table:
    names: list[str]
    columns: list[Cells]
    #: The line of each row, for messages.
    lines: Sequence[int]
    #: How the file was read, in a few words each.
    how: list[str]
    notices: list[str] = field(default_factory=list)
    has_names: bool = True
    target: int = -1
    #: What the file declares: its columns of categories and of numbers, and its dates' patterns.
    nominal: set[int] = field(default_factory=set)
    numeric: set[int] = field(default_factory=set)
    date_patterns: dict[int, str] = field(default_factory=dict)
    #: How a gap is spelt in those declared columns of categories where ? is a category.
    gap_marks: dict[int, str] = field(default_factory=dict)
    decimal: str | None = None
    has_semicolons: bool = False

    def is_gap(self, cell: str, place: int) -> bool:
        """Return whether a cell of that column is a gap. A declared category may be called NA."""
        return cell == self.gap_marks.get(place, "?") if place in self.nominal else is_missing(cell)

    def find(self, wanted: str, flag: str) -> int:
        """Return the column with that name, in any Unicode form or letter case, or that number."""
        if wanted in self.names:
            return self.names.index(wanted)
        name, names = fold_form(" ".join(wanted.split())), [*map(fold_form, self.names)]
        matches = [k for k, each in enumerate(names) if each == name] or [
            k for k, each in enumerate(names) if each.casefold() == name.casefold()
        ]
        if len(matches) > 1:
            options = " or ".join(self.names[k] for k in matches)
            raise ValueError(f"{flag} {wanted} could be {options}.")
        if matches:
            return matches[0]
        if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
            return int(wanted) - 1
        raise ValueError(unknown(f"{flag.lstrip('-')} column", wanted, self.names[:5000]))
