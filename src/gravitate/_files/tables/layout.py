"""Find the header and the rows of data among a file's lines."""

import math
import re
from collections import Counter
from itertools import islice
from operator import itemgetter
from statistics import median

from gravitate._files.grid import Grid, Line
from gravitate._files.numbers import is_missing, looks_numeric, parse_number
from gravitate._files.tables.dates import looks_like_date
from gravitate._files.tables.spelling import fold_form, unique
from gravitate._files.tables.table import Table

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


def find_layout(grid: Grid, header: bool | None, target: str | None) -> Table:
    """`header` is None to detect it."""
    lines, ragged = grid.lines, grid.delimiter is None  # A workbook's lines end at their last cell.
    if not lines or (typical := median(line.filled for line in _spread(lines))) < 2:
        raise ValueError("it needs at least two columns: the features and the target")
    body = [line for line in lines if not line.cells[0].startswith("# ")] or lines
    notices, sample = [], _spread(body)
    while len(body) > 1:
        if count := _closing_totals(body):
            numbers = ", ".join(str(line.number) for line in body[-count:])
            notices.append(f"Skipped as a total or an average: line {numbers}.")
        elif not _is_note(body[-1], typical / 4, sample):
            break
        del body[-max(count, 1) :]
    if inner := next((line for line in body[1:] if _is_subtotal(line)), None):
        notices.append(f"Line {inner.number} is marked as a total, but is kept as data.")
    while len(body) > 1 and _is_note(body[0], typical / 2, sample):
        body.pop(0)
    first = _first_data_line(body)
    top = max(range(first), key=lambda k: (_header_merit(body[k], target, sample), k), default=0)
    if header is None:
        header = first > 0 or _looks_like_header(body, target)
    titles = body[top].cells if header else []
    first = next((k for k in range(top + 1, first) if _may_be_data(body[k], sample)), first)
    rows = [line for line in body[max(first, 1) if header else 0 :] if line.cells != titles]
    if not rows:
        raise ValueError("it has no rows of data")
    how = [*grid.how, f"header on line {body[top].number}" if header else "no header"]
    if skipped := len(lines) - len(rows) - header:
        how.append(f"{skipped} line{'s' * (skipped > 1)} of titles or notes skipped")
    if titles[:1] == ["#"] and len(titles) == len(rows[0].cells) + 1:  # As NumPy writes a header.
        titles = titles[1:]
    rows = _even(rows, titles, ragged)
    width = len(rows[0].cells)
    if header and not ragged and len(titles) == width - 1 and all(row.cells[-1] for row in rows):
        titles = ["", *titles]  # R leaves out the title of its row names.
    titles = titles + [""] * (width - len(titles))
    columns = [*zip(*(row.cells for row in rows), strict=True)]
    used = [k for k in range(width) if titles[k] or any(columns[k])]
    blank = "unnamed" if header else "column"
    names = unique(titles[k] or f"{blank} {n}" for n, k in enumerate(used, start=1))
    table = Table(names, [columns[k] for k in used], [row.number for row in rows], how, notices)
    table.has_names, table.has_semicolons = header, grid.delimiter == "semicolon"
    return table


def _spread(lines: list[Line]) -> list[Line]:
    return lines[:: len(lines) // 1000 + 1]


def _is_note(line: Line, most_cells: float, sample: list[Line]) -> bool:
    if line.filled > max(1, most_cells) or looks_numeric(next(filter(None, line.cells))):
        return False
    return not _is_row_with_gaps(line, sample)


def _is_row_with_gaps(line: Line, sample: list[Line]) -> bool:
    """Whether it has a value that whole rows have in that column, or a number in the last one."""
    others = [each.cells for each in sample if each.filled > line.filled]
    width = max(map(len, others), default=0)
    if line.filled > 1 and len(line.cells) >= width > 2 and looks_numeric(line.cells[width - 1]):
        return True
    return any(_shares_values(line.cells, others))


def _closing_totals(lines: list[Line]) -> int:
    """Count the last lines that a word marks as a summary, unless it is a category there."""
    count = 0
    for index, line in enumerate(lines[:1:-1][:8], start=1):
        texts = ((k, cell) for k, cell in enumerate(line.cells) if cell and not looks_numeric(cell))
        place, word = next(texts, (0, ""))
        if not word and index == 1 and _adds_up(lines):
            return 1
        is_total = _TOTAL.fullmatch(word)
        if not (is_total or _STATISTIC.fullmatch(word)):
            break
        is_repeated = any(each.cells[place : place + 1] == [word] for each in lines[:-index])
        if is_repeated and not _is_subtotal(line):
            break
        count = index if is_total or count else 0
    return count


def _is_subtotal(line: Line) -> bool:
    return line.cells[0].lower() in ("total", "subtotal", "grand total")


def _adds_up(lines: list[Line]) -> bool:
    """Whether the last line's numbers are the sums of their columns."""
    filled = [*islice(filter(itemgetter(1), enumerate(lines[-1].cells)), 5)]
    for place, cell in filled:
        mark = "," if "," in cell and "." not in cell else "."
        column = [parse_number("".join(each.cells[place : place + 1]), mark) or 0 for each in lines]
        if not math.isclose(sum(column[:-1]), column[-1], rel_tol=1e-3) or not column[-1]:
            return False
    return len(filled) > 1 and len(lines) > 5


def _shares_values(cells: list[str], others: list[list[str]]) -> list[bool]:
    """Return whether each of the first filled cells is a value that others have in its column."""
    return [
        sum(row[k : k + 1] == [cell] for row in others) > 1
        for k, cell in islice(filter(itemgetter(1), enumerate(cells)), 20)
        if not is_missing(cell, among_numbers=True)
    ]


def _header_merit(line: Line, target: str | None, sample: list[Line]) -> tuple[bool, int]:
    """Titles differ from each other, which units and gaps do not, and from the columns' values."""
    names = {_key(cell) for cell in line.cells if not is_missing(cell, among_numbers=True)}
    others = [each.cells for each in sample if each.cells != line.cells]
    values = sum(map(_is_value, line.cells[:_TELLING])) + sum(_shares_values(line.cells, others))
    return target is not None and _key(target) in names, len(names) - values


def _may_be_data(line: Line, sample: list[Line]) -> bool:
    """Under the header, a line of units is all that is not data."""
    gaps = sum(is_missing(cell) for cell in line.cells if cell)
    others = [each.cells for each in sample if each.cells != line.cells]
    has_numbers = any(map(looks_numeric, line.cells))
    return has_numbers or 2 * gaps >= line.filled or any(_shares_values(line.cells, others))


def _first_data_line(lines: list[Line]) -> int:
    """Return the first line that has numbers or gaps where the later lines have numbers."""
    later = lines[len(lines) // 3 :][:200]
    votes = Counter(
        k for line in later for k, cell in enumerate(line.cells[:_TELLING]) if _is_value(cell)
    )
    numeric = [k for k, count in votes.items() if count > len(later) / 2]
    for index, line in enumerate(lines[:50] if numeric else []):
        cells = [line.cells[k] for k in numeric if k < len(line.cells)]
        numbers = sum(map(_is_value, cells))
        gaps = sum(is_missing(cell, among_numbers=True) for cell in cells)
        is_title = index == 0 and line.filled == 1 < len(numeric)  # Such as a year.
        if numbers > len(cells) - numbers - gaps and len(cells) > len(numeric) / 2 and not is_title:
            return index
    return 0


def _looks_like_header(lines: list[Line], target: str | None) -> bool:
    """For a first line that is not told apart by text above numbers."""
    first, rest = lines[0].cells, [line.cells for line in lines[1:5000]]
    if target and not looks_numeric(target) and _key(target) in map(_key, first):
        return True
    filled = [cell for cell in first if cell]
    if len(filled) > 2 and any(
        filled == [str(n + base) for n in range(len(filled))] for base in (0, 1)
    ):
        return first not in rest  # Columns that are merely numbered.
    # The last columns count too, as the target is usually there.
    first_cells = first if len(first) <= _TELLING else first[:_TELLING] + first[-1:]
    places = [*range(len(first_cells) - 1), len(first) - 1]
    columns = [[row[k] for row in rest if k < len(row)] for k in places]
    strangers = [
        cell not in column
        for cell, column in zip(first_cells, columns, strict=True)
        if len(set(column)) <= len(column) / 4 and not looks_numeric(cell) and not is_missing(cell)
    ]
    return sum(strangers) > len(strangers) / 2


def _even(rows: list[Line], titles: list[str], ragged: bool) -> list[Line]:
    """Pad the rows to one width. A cell too many or too few would shift the columns unseen."""
    titled, widths = len(titles), Counter(len(row.cells) for row in rows)
    width = max(titled, *widths) if ragged else widths.most_common(1)[0][0]
    least = width
    while least > 1 and not any(any(row.cells[least - 1 :]) for row in rows):
        least -= 1
    for row in rows:
        if not ragged and (len(row.cells) < least or any(row.cells[width:])):
            raise ValueError(f"line {row.number} has {len(row.cells)} cells, and most have {width}")
    if not ragged and titled and (titled < least - 1 or any(titles[width:])):
        raise ValueError(f"the header has {titled} cells, and the rows have {width}")
    return [
        row if len(row.cells) == width else Line(row.number, (row.cells + [""] * width)[:width])
        for row in rows
    ]


def _is_value(cell: str) -> bool:
    return looks_numeric(cell) or looks_like_date(cell)


def _key(name: str) -> str:
    return fold_form(name).casefold()
