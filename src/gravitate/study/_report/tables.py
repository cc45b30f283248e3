"""A table, and its forms as text and CSV. Labels stay text in both."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from gravitate._files.quoting import safe_cell

MISSING = "\N{EN DASH}"
SIGNS = {"win": "+", "tie": "=", "loss": "\N{MINUS SIGN}"}


class Outcome(NamedTuple):
    """A method's runs on a problem, and how its test against the baseline came out."""

    #: It is None if no run is feasible.
    mean: float | None
    deviation: float | None
    test: str

    @property
    def sign(self) -> str:
        return SIGNS.get(self.test, "")


Cell: TypeAlias = str | int | float | Outcome | None


@dataclass
class Table:
    #: The stem of its files.
    name: str
    title: str
    note: str
    header: list[str]
    rows: list[list[Cell]] = field(default_factory=list)
    #: The (row, column) of each cell in bold.
    marked: set[tuple[int, int]] = field(default_factory=set)
    #: Whether the page shows it folded, and the significant digits shown.
    folded: bool = False
    digits: int = 3
    #: For LaTeX: how many columns name a row, and by header those that hold no measured error.
    keys: int = 2
    decimals: dict[str, int] = field(default_factory=dict)
    #: Rows that sum up the others, and so are left out of the CSV.
    footer: list[list[Cell]] = field(default_factory=list)

    def show(self, cell: Cell) -> str:
        if isinstance(cell, Outcome):
            spread = "" if cell.deviation is None else f" \N{PLUS-MINUS SIGN} {cell.deviation:.2E}"
            mean = "infeasible" if cell.mean is None else f"{cell.mean:.2E}"
            return f"{mean}{spread} {cell.sign}".rstrip()
        if isinstance(cell, float):
            if 10**self.digits <= abs(cell) < 1e7:
                return f"{cell:.0f}"
            return re.sub(r"e\+?(-?)0*", r"e\1", f"{cell:.{self.digits}g}")
        return MISSING if cell is None else str(cell)

    def is_text(self, column: int) -> bool:
        return any(isinstance(row[column], str) for row in self.rows)

    def to_text(self) -> str:
        lines: list[list[str]] = [
            self.header,
            *([self.show(cell) for cell in row] for row in self.rows),
        ]
        formats = [
            f"{'<' if self.is_text(column) else '>'}{max(len(line[column]) for line in lines)}"
            for column in range(len(self.header))
        ]
        padded = ["  ".join(map(format, line, formats)).rstrip() for line in lines]
        return "\n".join([self.title, *padded])

    def to_csv(self) -> str:
        """With every digit, empty cells for what is missing, and a column for each part of one."""
        text = io.StringIO()
        split = {k for row in self.rows for k, cell in enumerate(row) if isinstance(cell, Outcome)}

        def flat(row: Sequence[Cell], is_header: bool) -> Iterator[Cell]:
            for column, cell in enumerate(row):
                if column not in split:
                    yield cell
                elif is_header:
                    yield from (f"{cell} {part}" for part in Outcome._fields)
                else:
                    yield from cell if isinstance(cell, Outcome) else (None,) * 3

        rows = [flat(self.header, True), *(flat(row, False) for row in self.rows)]
        csv.writer(text).writerows(map(safe_cell, row) for row in rows)
        return text.getvalue()
