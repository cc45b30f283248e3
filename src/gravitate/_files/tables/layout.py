"""Find the header and the rows of a data set, whose names we do not know."""

import math
import re
from collections import Counter
from itertools import zip_longest
from statistics import median, mode

from gravitate._files.cells import (
    counted,
    fold_form,
    folded,
    is_missing,
    is_missing_number,
    looks_numeric,
    parse_number,
)
from gravitate._files.grid import SPARE_ROWS, Grid, Line, spread
from gravitate._files.tables.dates import looks_like_date
from gravitate._files.tables.table import Column, Table, unique

#: So many columns are enough to tell a header by.
_TELLING = 500
_TOTAL = re.compile(
    r"((grand|sub|overall|column) ?)?(totals?|sums?|averages?|avg|means?|overall|summe|gesamt"
    r"|mittelwert|moyenne|totale|promedio|итого|всего|среднее|合计|总计|合計|平均)"
    r"( ?\(.*\)| (of )?all.*| rows?| \d+)?[:.]?",
    re.I,
)
#: These may be names, so they count only beside a total.
_STATISTIC = re.compile(
    r"(median|(min|max)(imum)?|n|count|s\.?[de]\.?m?|st(d|andard)?\.? ?(dev|err)?\w*|var\w*)[:.]?",
    re.I,
)
#: Within the rows, any other word for a total may be a category.
_SUBTOTALS = "total", "subtotal", "grand total"


def find_layout(grid: Grid, how: list[str], header: bool | None, target: str | None) -> Table:
    """`header` is None to detect it. `how` says how the grid was read."""
    table = Table([], [*how], usual_mark=grid.usual_mark)
    body = [line for line in grid.lines if not line.cells[0].startswith("# ")] or [*grid.lines]
    sample = spread(body)
    if not body or (typical := median(line.filled for line in sample)) < 2:
        raise ValueError("it needs at least two columns: the features and the target")
    while len(body) > 1:
        if count := _closing_totals(body):
            numbers = ", ".join(str(line.number) for line in body[-count:])
            table.notices.append(f"Skipped as a total or an average: line {numbers}.")
        elif not _is_note(body[-1], typical / 4, sample):
            break
        del body[-max(count, 1) :]
    if inner := [line.number for line in body[1:] if line.cells[0].lower() in _SUBTOTALS]:
        table.notices.append(f"Line {inner[0]} is marked as a total, but is kept as data.")
    while len(body) > 1 and _is_note(body[0], typical / 2, sample):
        del body[0]

    first = _first_data_line(body)
    table.has_names = (first > 0 or _looks_like_header(body, target)) if header is None else header
    titles: list[str] = []
    if table.has_names:
        top = max(range(first), key=lambda k: (_merit(body[k], target, sample), k), default=0)
        first = next((k for k in range(top + 1, first) if _may_be_data(body[k], sample)), first)
        titles = body[top].cells
        table.how.append(f"header on line {body[top].number}")
        body = [line for line in body[max(first, 1) :] if line.cells != titles]
    else:
        table.how.append("no header")
    if not body:
        raise ValueError("it has no rows of data")
    if skipped := len(grid.lines) - len(body) - (1 if titles else 0):
        table.how.append(f"{counted(skipped, 'line')} of titles or notes skipped")
    table.columns = _columns(body, titles, is_text=grid.delimiter is not None)
    return table


def _columns(rows: list[Line], titles: list[str], is_text: bool) -> list[Column]:
    """Return the columns that are not blank. A workbook's lines end at their last filled cell."""
    if titles[:1] == ["#"] and len(titles) == len(rows[0].cells) + 1:  # As NumPy writes a header.
        titles = titles[1:]
    if is_text:  # A cell too many or too few would shift the columns unseen.
        width = least = mode(len(row.cells) for row in rows)
        while least > 1 and not any(row.cell(least - 1) for row in rows):
            least -= 1
        for number, cells in rows:
            if len(cells) < least or any(cells[width:]):
                raise ValueError(f"line {number} has {len(cells)} cells, and most have {width}")
        if titles and (len(titles) < least - 1 or any(titles[width:])):
            raise ValueError(f"the header has {len(titles)} cells, and the rows have {width}")
        if titles and len(titles) == width - 1 and all(row.cell(width - 1) for row in rows):
            titles = ["", *titles]  # R leaves out the title of its row names.
    used = [*filter(any, zip_longest(titles, *(row.cells for row in rows), fillvalue=""))]
    blank, lines = "unnamed" if titles else "column", [row.number for row in rows]
    names = unique(" ".join(each[0].split()) or f"{blank} {n}" for n, each in enumerate(used, 1))
    return [Column(name, each[1:], lines) for name, each in zip(names, used, strict=True)]


def _filled_cells(line: Line) -> list[tuple[int, str]]:
    return [(place, cell) for place, cell in enumerate(line.cells) if cell]


def _shared_values(line: Line, others: list[Line]) -> int:
    """Count the line's first cells that are values which other rows have in that column."""
    return sum(
        [row.cell(place) for row in others if row.cells != line.cells].count(cell) > 1
        for place, cell in _filled_cells(line)[:20]
        if not is_missing_number(cell)
    )


def _is_note(line: Line, most_cells: float, sample: list[Line]) -> bool:
    """A row with many gaps has a value that whole rows have too, or a number in the last column."""
    if line.filled > max(1, most_cells) or looks_numeric(next(filter(None, line.cells))):
        return False
    fuller = [each for each in sample if each.filled > line.filled]
    width = max((len(each.cells) for each in fuller), default=0)
    ends_in_number = line.filled > 1 and width > 2 and looks_numeric(line.cell(width - 1))
    return not (ends_in_number or _shared_values(line, fuller))


def _closing_totals(lines: list[Line]) -> int:
    """Count the last lines that a word marks as a summary, unless it is a category there."""
    if _adds_up(lines):
        return 1
    count = 0
    for index, line in enumerate(lines[:1:-1][:8], start=1):
        texts = (pair for pair in _filled_cells(line) if not looks_numeric(pair[1]))
        place, word = next(texts, (0, ""))
        is_total = _TOTAL.fullmatch(word)
        if not (is_total or _STATISTIC.fullmatch(word)):
            break
        is_repeated = any(each.cell(place) == word for each in lines[:-index])
        if is_repeated and line.cells[0].lower() not in _SUBTOTALS:
            break
        if is_total or count:
            count = index
    return count


def _adds_up(lines: list[Line]) -> bool:
    """Whether the last line's numbers are the sums of their columns."""
    filled = _filled_cells(lines[-1])[:5]
    for place, cell in filled:
        mark = "," if "," in cell and "." not in cell else "."
        above = (parse_number(line.cell(place), mark) or 0 for line in lines[:-1])
        last = parse_number(cell, mark)
        if not last or not math.isclose(sum(above), last, rel_tol=1e-3):
            return False
    return len(filled) > 1 and len(lines) > 5


def _merit(line: Line, target: str | None, sample: list[Line]) -> tuple[bool, int]:
    """Titles differ from each other, which units and gaps do not, and from the columns' values."""
    names = {folded(cell) for cell in line.cells if not is_missing_number(cell)}
    values = sum(map(_is_value, line.cells[:_TELLING])) + _shared_values(line, sample)
    return folded(target or "") in names, len(names) - values


def _may_be_data(line: Line, sample: list[Line]) -> bool:
    """Under the header, a line of units is all that is not data."""
    gaps = sum(is_missing(cell) for cell in line.cells if cell)
    has_numbers = any(map(looks_numeric, line.cells))
    return has_numbers or 2 * gaps >= line.filled or _shared_values(line, sample) > 0


def _first_data_line(lines: list[Line]) -> int:
    """Return the first line that has more numbers than words where the later lines have numbers."""
    later = lines[len(lines) // 3 :][:200]
    votes = Counter(
        k for line in later for k, cell in enumerate(line.cells[:_TELLING]) if _is_value(cell)
    )
    numeric = [k for k, count in votes.items() if count > len(later) / 2]
    for index, line in enumerate(lines[:SPARE_ROWS]):
        cells = [line.cells[k] for k in numeric if k < len(line.cells)]
        are_values = [_is_value(cell) for cell in cells if not is_missing_number(cell)]
        is_title = index == 0 and line.filled == 1 < len(numeric)  # Such as a year.
        if _mostly(are_values) and len(cells) > len(numeric) / 2 and not is_title:
            return index
    return 0


def _mostly(truths: list[bool]) -> bool:
    return sum(truths) > len(truths) / 2


def _looks_like_header(lines: list[Line], target: str | None) -> bool:
    """For a first line that is not told apart by text above numbers."""
    first, rest = lines[0].cells, [line.cells for line in lines[1:5000]]
    if target and not looks_numeric(target) and folded(target) in map(folded, first):
        return True
    filled = [*filter(None, first)]
    counting = [*map(str, range(len(filled) + 1))]
    if len(filled) > 2 and filled in (counting[:-1], counting[1:]):
        return first not in rest  # Columns that are merely numbered.
    # Above a column of few values, a title is none of them. The target is usually the last column.
    strangers = []
    for place, cell in enumerate(first):
        if (place < _TELLING or place == len(first) - 1) and not (
            looks_numeric(cell) or is_missing(cell)
        ):
            column = [fold_form(row[place]) for row in rest if place < len(row)]
            if len(set(column)) <= len(column) / 4:
                strangers.append(fold_form(cell) not in column)
    return _mostly(strangers)


def _is_value(cell: str) -> bool:
    return looks_numeric(cell) or looks_like_date(cell)
