"""A table, and its forms as text and CSV. Labels stay text in both."""

import csv
import io
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import compress, count
from typing import Any, NamedTuple, TypeAlias

from gravitate._base.display import MISSING, shown
from gravitate._files.cells import safe_cell

SIGNS = {"win": "+", "tie": "=", "loss": "\N{MINUS SIGN}"}


class MeanError(NamedTuple):
    """A method's runs on a problem, and how its test against the baseline came out."""

    #: It is None if no run is feasible.
    mean: float | None
    deviation: float | None
    test: str

    @property
    def sign(self) -> str:
        return SIGNS.get(self.test, "")


Cell: TypeAlias = str | int | float | MeanError | None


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

    def __bool__(self) -> bool:
        """A table with no rows is left out."""
        return bool(self.rows)

    def add(self, keys: list[Cell], cells: Iterable[Cell], bold: Iterable[bool] = ()) -> None:
        """Add a row. `bold` says which of the cells after its keys are marked."""
        self.marked |= {(len(self.rows), k) for k in compress(count(len(keys)), bold)}
        self.rows.append([*keys, *cells])

    def show(self, cell: Cell) -> str:
        if isinstance(cell, MeanError):
            spread = "" if cell.deviation is None else f" \N{PLUS-MINUS SIGN} {cell.deviation:.2E}"
            mean = "infeasible" if cell.mean is None else f"{cell.mean:.2E}"
            return f"{mean}{spread} {cell.sign}".rstrip()
        return MISSING if cell is None else shown(cell, self.digits)

    def columns_with(self, kind: type = str) -> set[int]:
        return {k for row in self.rows for k, cell in enumerate(row) if isinstance(cell, kind)}

    def to_text(self) -> str:
        lines = [self.header, *([*map(self.show, row)] for row in self.rows)]
        texts = self.columns_with(str)
        formats = [
            f"{'<' if k in texts else '>'}{max(map(len, column))}"
            for k, column in enumerate(zip(*lines, strict=True))
        ]
        return "\n".join(
            [self.title, *("  ".join(map(format, n, formats)).rstrip() for n in lines)]
        )

    def to_csv(self) -> str:
        """With every digit, empty cells for what is missing, and a column for each part of one."""
        columns: list[list[Any]] = []
        for name, *cells in zip(self.header, *self.rows, strict=True):
            if MeanError in map(type, cells):
                for part in MeanError._fields:
                    columns.append([f"{name} {part}", *(getattr(c, part, None) for c in cells)])
            else:
                columns.append([name, *cells])
        text = io.StringIO()
        csv.writer(text).writerows(map(safe_cell, row) for row in zip(*columns, strict=True))
        return text.getvalue()
