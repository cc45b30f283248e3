"""What the two kinds of sheet share: a header with the wanted columns, and rows of text below."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from pathlib import Path

from gravitate._files.grid import Line
from gravitate._files.logs.cells import folded, plain, read_text

#: The header is looked for in so many rows that are not blank.
HEADER_ROWS = 50
_UNIT = re.compile(r"\s*(\(.*\)|\[.*\]|/.*)$")

#: A value for each column that gets one, by the column's place.
NewRow = dict[int, object]


class Sheet(ABC):
    """`columns` names so many `variables`, and then the outputs."""

    #: The decimal mark of its numbers, if that is known without looking at them.
    mark: str | None = "."

    def __init__(
        self, path: Path, lines: list[Line], columns: Sequence[str], variables: int
    ) -> None:
        self.path = path
        #: The notices about its cells, by their kind.
        self.notices: dict[str, list[str]] = {}
        start = max(
            range(len(lines[:HEADER_ROWS])), key=lambda k: most_columns([lines[k]], columns)
        )
        self.header = lines[start]
        self.places = [self._place(name, columns) for name in columns]
        self.inputs, self.outputs = self.places[:variables], self.places[variables:]
        #: The numbers of the rows that sum up others. Reading the experiments may find more.
        self.totals: set[int] = set()
        width = len(self.header.cells)
        self.lines = [
            Line(number, cells + [""] * (width - len(cells)))
            for number, cells in lines[start + 1 :]
            if cells != self.header.cells
        ]
        self.with_settings = [
            line for line in self.lines if any(line.cells[place] for place in self.inputs)
        ]

    def where(self, line: Line, place: int) -> str:
        """Name a cell in a message."""
        column = self.header.cells[place]
        return f"Cell {column_letters(place)}{line.number} of {self.path}, under {column},"

    def note(self, kind: str, line: Line, place: int, words: str) -> None:
        self.notices.setdefault(kind, []).append(f"{self.where(line, place)} {words}")

    @abstractmethod
    def with_rows(self, rows: list[NewRow]) -> bytes:
        """Return the file with these rows added."""

    def last_row(self) -> int:
        """Return the number of the last row with settings, or else the header's."""
        return max(dict(self.with_settings).keys() - self.totals, default=self.header.number)

    def _place(self, name: str, columns: Sequence[str]) -> int:
        found = _places(name, self.header, columns)
        if len(found) > 1:
            letters = " and ".join(map(column_letters, found))
            raise ValueError(
                f"{self.path} has {name} in the columns {letters}. Rename all but one."
            )
        if not found:
            others = [cell for cell in self.header.cells if cell and cell not in columns]
            advice = "".join(f" Is it {near}?" for near in get_close_matches(name, others, 1))
            raise ValueError(
                f"{self.path} has no column {name} in row {self.header.number}.{advice}"
            )
        return found[0]


def most_columns(lines: Iterable[Line], columns: Sequence[str]) -> int:
    """Return the most of the columns that any of these rows would have as a header."""
    counts = (sum(bool(_places(name, line, columns)) for name in columns) for line in lines)
    return max(counts, default=0)


def _places(name: str, header: Line, columns: Sequence[str]) -> list[int]:
    """Return the cells that spell a name most closely. A heading may add a unit in brackets."""
    cells = [read_text(cell) for cell in header.cells]
    for form in (str, plain, folded, _without_unit):
        places = (k for k, cell in enumerate(cells) if cell == name or cell not in columns)
        if found := [k for k in places if form(cells[k]) == form(name) != ""]:
            return found
    return []


def _without_unit(text: str) -> str:
    return folded(_UNIT.sub("", text)).replace(" ", "_")


def column_letters(place: int) -> str:
    """Return A for 0, Z for 25 and AA for 26."""
    return (column_letters(place // 26 - 1) if place >= 26 else "") + chr(ord("A") + place % 26)
