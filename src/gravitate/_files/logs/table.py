"""Find the rows and columns of a log, as we wrote it or as a spreadsheet has saved it again."""

import codecs
import csv
import io
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from gravitate._base.checks import warn
from gravitate._base.columns import ColumnNames
from gravitate._files.decoding import decode, lines_of
from gravitate._files.files import read_bytes
from gravitate._files.grid import (
    DELIMITERS,
    Grid,
    Line,
    Tidied,
    is_workbook,
    text_grid,
    workbook_grid,
)
from gravitate._files.logs.cells import folded, plain, read_text
from gravitate._files.logs.file import check_unclosed, is_own_header, read_records
from gravitate._files.quoting import long_cells_allowed

#: The header is looked for in so many lines, to choose the delimiter.
_FIRST_LINES = 50


class Element(NamedTuple):
    """The column of an output, or of one element of an array."""

    indices: tuple[int, ...]
    place: int


class LogTable:
    """The whole rows of a log, and the place of each of its columns.

    A log in the form that we write is read to the letter. In any other, a name may differ in
    letter case, spacing or Unicode form. `needed` names the objective and the limited outputs.
    """

    def __init__(self, path: Path, names: ColumnNames, needed: Sequence[str]) -> None:
        self._path, self._names, self._needed = path, names, needed
        data = read_bytes(path)
        with long_cells_allowed():
            own_grid = _own_grid(path, data, names)
            grid = own_grid or _saved_grid(path, data, names)
        self.delimiter = grid.delimiter
        self._is_own = own_grid is not None
        lines = grid.lines or [Line(1, names.fixed)]
        headers = (i for i, line in enumerate(lines) if _is_header(line.cells, names))
        start = 0 if self._is_own else next(headers, 0)
        self.header = [*map(read_text, lines[start].cells)]
        places = [*range(len(names.fixed))] if self._is_own else self._find_fixed()
        self.variables, self.value = places[: len(names.variables)], places[len(names.variables)]
        self.error = places[-1] if len(places) == len(names.fixed) else None
        self.outputs = self._find_outputs(set(places))
        #: The whole rows, and the numbers of the lines that are not.
        self.lines, self.torn = self._sort_lines(lines[start], lines[start + 1 :])
        #: The line and place of a cell that the file stops in, which may have lost its end.
        self.last_cell = None if grid.is_ended else (lines[-1].number, len(lines[-1].cells) - 1)

    def _find_fixed(self) -> list[int]:
        """Return the places of the variables, the value and any error, or refuse the file."""
        names, header = self._names, self.header
        found = {}
        for name in names.fixed:
            spellings = _spellings(name, header, [*names.fixed, *self._needed])
            found[name] = [place for place, cell in enumerate(header) if cell in spellings]
        required = [*names.variables, names.value]
        faults = {
            "lacks": [name for name in required if not found[name]],
            "has": self._other_variables(found),
            "repeats": [name for name in names.fixed if len(found[name]) > 1],
        }
        listed = [f"{verb} {', '.join(columns)}" for verb, columns in faults.items() if columns]
        if listed:
            raise ValueError(
                f"The columns of {self._path} are not those of this problem: it "
                f"{' and '.join(listed)}."
            )
        return [places[0] for places in found.values() if places]

    def _other_variables(self, found: dict[str, list[int]]) -> list[str]:
        """Return the unknown columns on the side of the value where the variables are."""
        value = min(found[self._names.value], default=0)
        is_reversed = value > 0 and all(
            min(found[name], default=0) > value for name in self._names.variables
        )
        side = range(value, len(self.header)) if is_reversed else range(value)
        fixed = {place for places in found.values() for place in places}
        allowed = {*map(folded, self._needed), "", "unnamed: 0"}  # The last is pandas' index.
        return [
            column
            for column in (self.header[place] for place in side if place not in fixed)
            if allowed.isdisjoint([folded(column), folded(self._names.output_in(column)[0])])
        ]

    def _find_outputs(self, fixed: set[int]) -> dict[str, list[Element]]:
        outputs: dict[str, list[Element]] = defaultdict(list)
        places: dict[str, int] = {}
        for place, column in enumerate(self.header):
            if place in fixed or not (column or self._is_own or "" in self._needed):
                continue
            name, index = self._names.output_in(column)
            if places.setdefault(column, place) == place:
                outputs[name].append(Element(index, place))
            elif name in self._needed:
                raise ValueError(f"{self._path} repeats the column {column}: remove one of them.")
            elif column and self._needed:
                warn(f"{self._path} repeats the column {column}. Only the first is read.")
        for name in self._needed:
            if name not in outputs and name in places:
                self._take_earlier_column(name, places[name], outputs)
            if name not in outputs and not self._is_own:
                spellings = _spellings(name, [*outputs], self._needed)
                if len(spellings) == 1:
                    outputs[name] = outputs.pop(spellings.pop())
        return dict(outputs)

    def _take_earlier_column(
        self, name: str, place: int, outputs: dict[str, list[Element]]
    ) -> None:
        """Read an output such as g[0] or z_ under that very name, as earlier releases wrote it."""
        other, index = self._names.output_in(name)
        if other in self._needed:
            return
        siblings = (self.header[element.place] for element in outputs[other])
        if not index or not all(column in self._needed for column in siblings):
            warn(
                f"The column {name} of {self._path} is read as the output {name!r}, though it may "
                f"belong to the output {other!r}. If this is right, rename it "
                f"{self._names.of_output(name)[0]}."
            )
        outputs[other].remove(Element(index, place))
        outputs[name] = [Element((), place)]

    def _sort_lines(self, header: Line, lines: list[Line]) -> tuple[list[Line], list[int]]:
        """Separate whole rows from torn ones, which are shorter than the rest, and from notes."""
        width = len(header.cells)
        lines = [line for line in lines if line.cells != header.cells]
        # Some programs drop the blank cells at the end of every row.
        lengths = Counter(len(line.cells) for line in lines if line.filled > 1)
        usual = max(lengths, key=lambda n: (lengths[n], n)) if lengths.total() > 2 else width
        least = max(min(usual, width), self.value + 1, max(self.variables) + 1)
        whole, torn = [], []
        for line in lines:
            cells = line.cells
            is_cut = len(cells) < least or any(cells[width:])
            if is_cut or (line.filled <= 1 and not cells[self.value]):
                torn.append(line.number)
            else:
                whole.append(Line(line.number, cells + [""] * (width - len(cells))))
        return whole, torn


def _spellings(name: str, cells: list[str], others: Sequence[str]) -> set[str]:
    """Return the cells that spell a name most closely, but none that is another known name."""
    if name in cells:
        return {name}
    free = set(cells).difference(others)
    for form in (plain, folded):
        is_distinct = all(form(other) != form(name) for other in others if other != name)
        if is_distinct and (found := {cell for cell in free if form(cell) == form(name)}):
            return found
    return set()


def _is_header(cells: list[str], names: ColumnNames) -> bool:
    return len(cells) > 1 and names.value in map(folded, cells)


def _own_grid(path: Path, data: bytes, names: ColumnNames) -> Grid | None:
    """Return the untouched cells of a log in the form that we write, or None for any other file."""
    data = data.rstrip(b"\x1a\0")  # DOS's end of file, and padding after a crash.
    try:
        records = read_records(io.BytesIO(data))
        header = next(records, None)
        if header is None or not is_own_header(header.cells, names):
            return None
        codecs.getincrementaldecoder("utf-8")().decode(data)  # It allows half a last character.
        lines = [Line(header.line, header.cells)]
        for record in records:
            if record.is_unclosed:
                check_unclosed(path, record, len(header.cells))
                lines.append(Line(record.line, []))  # It is torn, so none of its cells count.
            elif any(map(str.strip, record.cells)):
                lines.append(Line(record.line, record.cells))
    except (csv.Error, UnicodeDecodeError):
        return None
    return Grid(lines, [], "comma", data.endswith((b"\n", b"\r")))


def _saved_grid(path: Path, data: bytes, names: ColumnNames) -> Grid:
    """Return the cells of a log that another program has saved."""
    if is_workbook(data):
        grid = workbook_grid(path, data, None)
    else:
        text, encoding = decode(path, data, None, "save it as UTF-8")
        grid = text_grid(path, text, encoding, _header_delimiter(text, names))
    for line in grid.lines:
        line.cells[:] = [cell.typed if isinstance(cell, Tidied) else cell for cell in line.cells]
    return grid


def _header_delimiter(text: str, names: ColumnNames) -> str | None:
    """Return the delimiter that best splits the header. The rows' own text could mislead."""
    wanted = set(map(folded, names.fixed))
    counts = {}
    for delimiter, mark in DELIMITERS.items():
        rows = csv.reader(islice(lines_of(text), _FIRST_LINES), delimiter=mark)
        headers = (row for row in rows if _is_header(row, names))
        counts[delimiter] = max((len(wanted & {*map(folded, row)}) for row in headers), default=0)
    best = max(counts, key=counts.__getitem__)
    return best if counts[best] else None
