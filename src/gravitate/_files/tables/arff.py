"""Weka's format, split into values as Weka's own ArffLoader splits it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from gravitate._files.decoding import lines_of
from gravitate._files.files import check_shape
from gravitate._files.grid import StoredDate
from gravitate._files.tables.date_patterns import ISO_8601
from gravitate._files.tables.spelling import unique
from gravitate._files.tables.table import Table

_START = re.compile(r"^[ \t]*\"?@(relation|attribute)\s", re.I | re.M)
#: It matches without its closing quote too, so that the rest of the line is not searched again.
_QUOTED = r"""'[^'\\]*(?:\\.[^'\\]*)*'?|"[^"\\]*(?:\\.[^"\\]*)*"?"""
_CLOSED = re.compile(r"""(['"])((?:\\.|(?!\1)[^\\])*+)\1""")
_ATTRIBUTE = re.compile(rf"@attribute\s+((?>{_QUOTED}|[^\s{{]+))\s*(\S.*)", re.I)
#: Commas and white space part the tokens, in any number.
_TOKEN = re.compile(rf"{_QUOTED}|[{{}}%]|[^\s,{{}}%]+")
_TOKEN_OR_EMPTY = re.compile(rf"{_TOKEN.pattern}|(?:^|(?<=,))(?=\s*,)")
_QUOTE_OR_BRACE = re.compile(r"""['"{}]""")
_WEIGHT = re.compile(r"[\d.eE+-]+")
_ESCAPE = re.compile(r"\\([0-7]{1,3}|u[0-9a-fA-F]{4}|.)")
_ESCAPED = {"t": "\t", "n": "\n", "r": "\r", "b": "\b", "f": "\f"}

#: A value, or None for a gap. Only a bare ? is a gap, and a quoted one is a value.
_Cell = str | None


@dataclass
class _Attribute:
    name: str
    #: What a sparse row means by leaving it out: 0, the first category, or the start of 1970.
    zero: _Cell = "0"
    is_text: bool = False
    categories: list[str] | None = None
    date_pattern: str | None = None


def is_arff(text: str) -> bool:
    return bool(_START.search(text, 0, 1_000_000))


def read_arff(path: Path, text: str) -> Table:
    lines = _lines(text)
    attributes = _read_header(lines)
    rows = list(lines)
    check_shape(path, len(rows), len(attributes))
    if not rows:
        raise ValueError("it has no rows of data")
    names = unique(attribute.name for attribute in attributes)
    table = Table(names, [], [number for number, _ in rows], ["ARFF"])
    columns = zip(*_read_rows(rows, [attribute.zero for attribute in attributes]), strict=True)
    for attribute, cells in zip(attributes, columns, strict=True):
        _add_column(table, attribute, cells)
    return table


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield each line that holds more than a comment, with its number."""
    for number, line in enumerate(lines_of(text), start=1):
        if "%" in line:
            comments = (token.start() for token in _TOKEN.finditer(line) if token[0] == "%")
            line = line[: next(comments, None)]
        if line := line.replace("\N{NO-BREAK SPACE}", " ").strip().rstrip(", \t"):
            yield number, line


def _read_header(lines: Iterator[tuple[int, str]]) -> list[_Attribute]:
    attributes: list[_Attribute] = []
    for number, line in lines:
        if line.lower() == "@data":
            return attributes
        if not line.lower().startswith("@attribute"):
            continue
        if not (found := _ATTRIBUTE.fullmatch(line)):
            raise ValueError(f"line {number} gives an attribute no type")
        parts = [found[2]]
        if parts[0].startswith("{"):
            while not parts[-1].endswith("}") and (more := next(lines, None)):
                parts.append(more[1])
        try:
            attributes.append(_attribute(_unquoted(found[1]), ",".join(parts)))
        except ValueError as error:
            raise ValueError(f"line {number} {error}") from None
    raise ValueError("it has no @data line")


def _attribute(name: str, kind: str) -> _Attribute:
    if kind.startswith("{"):
        categories = [*map(_unquoted, _TOKEN.findall(kind[1:-1]))]
        return _Attribute(name, next(iter(categories), None), is_text=True, categories=categories)
    if kind.lower().startswith("date"):
        pattern = kind[len("date") :].strip(", \t")
        if _CLOSED.fullmatch(pattern):
            pattern = _unquoted(pattern)
        pattern = pattern or ISO_8601
        return _Attribute(name, StoredDate("1970-01-01"), date_pattern=pattern)
    if kind.lower().startswith("string"):
        return _Attribute(name, is_text=True)
    if kind.lower().startswith(("numeric", "real", "integer")):
        return _Attribute(name)
    raise ValueError(
        f"has an attribute of type {kind[:20]}; only numeric, nominal, string and date ones can "
        "be used"
    )


def _read_rows(rows: list[tuple[int, str]], zeros: list[_Cell]) -> Iterator[Sequence[_Cell]]:
    for number, row in rows:
        try:
            yield _sparse_row(row, zeros) if row.startswith("{") else _dense_row(row, len(zeros))
        except ValueError as error:
            raise ValueError(f"line {number} {error}") from None


def _dense_row(row: str, width: int) -> Sequence[_Cell]:
    if not _QUOTE_OR_BRACE.search(row):  # The usual row, which is far quicker to split.
        words = row.replace(",", " ").split()
        if len(words) == width:
            return [None if word == "?" else word for word in words] if "?" in row else words
    # Weka has no empty values, but other programs write a gap so.
    for form in (_TOKEN, _TOKEN_OR_EMPTY):
        tokens = _without_weight(form.findall(row))
        cells = [*map(_cell, tokens)]
        if len(cells) == width and "{" not in tokens and "}" not in tokens:
            return cells
    raise ValueError(f"does not hold the {width} values that are declared")


def _sparse_row(row: str, zeros: list[_Cell]) -> list[_Cell]:
    tokens = _without_weight(_TOKEN.findall(row))
    pairs = tokens[1:-1]
    if tokens[-1] != "}" or len(pairs) % 2 or "{" in pairs or "}" in pairs:
        raise ValueError("is not a sparse row, with pairs of an index and a value in braces")
    cells, given = zeros.copy(), set[int]()
    for index, value in zip(pairs[::2], pairs[1::2], strict=True):
        if not re.fullmatch(r"\d{1,9}", index) or int(index) >= len(zeros):
            raise ValueError(f"has the index {index[:20]}, and not one from 0 to {len(zeros) - 1}")
        if int(index) in given:
            raise ValueError(f"has the index {index} twice")
        given.add(int(index))
        cells[int(index)] = _cell(value)
    return cells


def _without_weight(tokens: list[str]) -> list[str]:
    """Drop the weight that a row may end with, such as {2}."""
    if len(tokens) > 3 and tokens[-3] == "{" and tokens[-1] == "}":
        return tokens[:-3] if _WEIGHT.fullmatch(tokens[-2]) else tokens
    return tokens


def _cell(token: str) -> _Cell:
    return None if token in ("?", "") else _unquoted(token)


def _unquoted(token: str) -> str:
    if not token.startswith(("'", '"')):
        return token
    if not (found := _CLOSED.fullmatch(token)):
        raise ValueError("has a quotation mark that is not closed")
    return _ESCAPE.sub(_unescaped, found[2])


def _unescaped(escape: re.Match[str]) -> str:
    code = escape[1]
    if code[0] in "01234567":
        return chr(int(code, 8))
    return chr(int(code[1:], 16)) if len(code) > 1 else _ESCAPED.get(code, code)


def _add_column(table: Table, attribute: _Attribute, cells: Sequence[_Cell]) -> None:
    place, gap = len(table.columns), "?"
    if attribute.categories is not None:
        cells = _declared_cells(table, table.names[place], attribute.categories, cells)
    if attribute.is_text:
        table.nominal.add(place)
        if gap in (values := set(cells)):
            gap = ""
            while gap in values:
                gap += " "
            table.gap_marks[place] = gap
    elif attribute.date_pattern:
        table.date_patterns[place] = attribute.date_pattern
    else:
        table.numeric.add(place)
    table.columns.append([gap if cell is None else cell for cell in cells])


def _declared_cells(
    table: Table, name: str, categories: list[str], cells: Sequence[_Cell]
) -> Sequence[_Cell]:
    """Refuse a category that is not declared. An undeclared '?' can only be a gap."""
    undeclared = set(cells) - {*categories, None}
    if not undeclared:
        return cells
    for line, cell in zip(table.lines, cells, strict=True):
        if cell in undeclared and cell != "?":
            raise ValueError(f"line {line} has {str(cell)[:40]!r}, which {name!r} does not declare")
    table.notices.append(f"{name!r} does not declare the quoted '?', so it is taken for a gap.")
    return [None if cell == "?" else cell for cell in cells]
