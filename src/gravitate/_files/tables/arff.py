"""Weka's format, split into values as Weka's own ArffLoader splits it."""

import codecs
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from gravitate._files.cells import StoredDate
from gravitate._files.files import check_shape, lines_of
from gravitate._files.tables.date_patterns import ISO_8601
from gravitate._files.tables.table import Column, Kind, Table, unique

_START = re.compile(r"^[ \t]*\"?@(relation|attribute)\s", re.I | re.M)
#: It matches without its closing quote too, so that the rest of the line is not searched again.
_QUOTED = r"""'[^'\\]*(?:\\.[^'\\]*)*'?|"[^"\\]*(?:\\.[^"\\]*)*"?"""
_CLOSED = re.compile(r"""(['"])((?:\\.|(?!\1)[^\\])*+)\1""")
_ATTRIBUTE = re.compile(rf"@attribute\s+((?>{_QUOTED}|[^\s{{]+))\s*(\S.*)", re.I)
#: Commas and white space part the tokens, in any number.
_TOKEN = re.compile(rf"{_QUOTED}|[{{}}%]|[^\s,{{}}%]+")
_TOKEN_OR_EMPTY = re.compile(rf"{_TOKEN.pattern}|(?:^|(?<=,))(?=\s*,)")
_QUOTE_OR_BRACE = re.compile(r"""['"{}]""")
_BRACES = {"{", "}"}
_WEIGHT = re.compile(r"{ [\d.eE+-]+ }")
#: Java's escapes, which Python has too. Before any other character, a backslash is dropped.
_ESCAPE = re.compile(r"\\(?:[0-3]?[0-7]{1,2}|u[0-9a-fA-F]{4}|[tnrbf]|(?P<plain>.))")

#: A value, or None for a gap. Only a bare ? is a gap, and a quoted one is a value.
_Cell = str | None


class _Attribute:
    def __init__(self, line: str, further_lines: Iterator[tuple[int, str]]) -> None:
        if not (found := _ATTRIBUTE.fullmatch(line)):
            raise ValueError("gives an attribute no type")
        self.name, declared = _unquoted(found[1]), found[2]
        self.kind, self.date_pattern = Kind.CATEGORY, ""
        self.categories: list[str] = []
        #: What a sparse row means by leaving it out: 0, the first category, or the start of 1970.
        self.zero: _Cell = "0"
        if declared.startswith("{"):
            while not declared.endswith("}") and (more := next(further_lines, None)):
                declared += "," + more[1]
            self.categories = [*map(_unquoted, _TOKEN.findall(declared[1:-1]))]
            self.zero = next(iter(self.categories), None)
        elif declared.lower().startswith("date"):
            pattern = declared[len("date") :].strip(", \t") or ISO_8601
            self.date_pattern = _unquoted(pattern) if _CLOSED.fullmatch(pattern) else pattern
            self.kind, self.zero = Kind.DATE, StoredDate("1970-01-01")
        elif declared.lower().startswith(("numeric", "real", "integer")):
            self.kind = Kind.NUMBER
        elif not declared.lower().startswith("string"):
            raise ValueError(
                f"has an attribute of type {declared[:20]}; only numeric, nominal, string and date "
                "ones can be used"
            )


def is_arff(text: str) -> bool:
    return bool(_START.search(text, 0, 1_000_000))


def read_arff(path: Path, text: str) -> Table:
    lines, attributes, rows = _lines(text), [], []
    for number, line in lines:
        if line.lower() == "@data":
            break
        if line.lower().startswith("@attribute"):
            try:
                attributes.append(_Attribute(line, lines))
            except ValueError as error:
                raise ValueError(f"line {number} {error}") from None
    if not (data := dict(lines)):
        raise ValueError("it has no rows below a @data line")
    check_shape(path, len(data), len(attributes))
    zeros = [attribute.zero for attribute in attributes]
    for number, row in data.items():
        try:
            rows.append(_sparse_row(row, zeros) if row[0] == "{" else _dense_row(row, len(zeros)))
        except ValueError as error:
            raise ValueError(f"line {number} {error}") from None
    table, numbers = Table([], ["ARFF"], decimal="."), [*data]
    names = unique(attribute.name for attribute in attributes)
    for name, attribute, cells in zip(names, attributes, zip(*rows, strict=True), strict=True):
        gap = "?"
        if attribute.kind is Kind.CATEGORY and "?" in cells:
            if attribute.categories and "?" not in attribute.categories:
                table.notices.append(f"{name!r} does not declare the quoted '?', so it is a gap.")
            else:
                gap = ""
        texts = [gap if cell is None else cell for cell in cells]
        column = Column(name, texts, numbers, attribute.kind, attribute.date_pattern, gap)
        if attribute.categories and (strays := set(texts) - {*attribute.categories, gap}):
            cell = next(cell for cell in texts if cell in strays)
            raise ValueError(
                f"line {column.line_of(cell)} has {cell[:40]!r}, which {name!r} does not declare"
            )
        table.columns.append(column)
    return table


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield each line that holds more than a comment, with its number."""
    for number, line in enumerate(lines_of(text), start=1):
        if "%" in line:
            comments = (token.start() for token in _TOKEN.finditer(line) if token[0] == "%")
            line = line[: next(comments, None)]
        if line := line.replace("\N{NO-BREAK SPACE}", " ").strip().rstrip(", \t"):
            yield number, line


def _dense_row(row: str, width: int) -> Sequence[_Cell]:
    if not _QUOTE_OR_BRACE.search(row):  # The usual row, which is far quicker to split.
        words = row.replace(",", " ").split()
        if len(words) == width:
            return [None if word == "?" else word for word in words] if "?" in row else words
    # Weka has no empty values, but other programs write a gap so.
    for form in (_TOKEN, _TOKEN_OR_EMPTY):
        tokens = _without_weight(form.findall(row))
        cells = [*map(_cell, tokens)]
        if len(cells) == width and _BRACES.isdisjoint(tokens):
            return cells
    raise ValueError(f"does not hold the {width} values that are declared")


def _sparse_row(row: str, zeros: list[_Cell]) -> list[_Cell]:
    tokens = _without_weight(_TOKEN.findall(row))
    pairs = tokens[1:-1]
    if tokens[-1] != "}" or len(pairs) % 2 or _BRACES.intersection(pairs):
        raise ValueError("is not a sparse row, with pairs of an index and a value in braces")
    cells, given = zeros.copy(), set()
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
    return tokens[:-3] if _WEIGHT.fullmatch(" ".join(tokens[-3:])) else tokens


def _cell(token: str) -> _Cell:
    return None if token in ("?", "") else _unquoted(token)


def _unquoted(token: str) -> str:
    if not token.startswith(("'", '"')):
        return token
    if not (found := _CLOSED.fullmatch(token)):
        raise ValueError("has a quotation mark that is not closed")
    return _ESCAPE.sub(_unescaped, found[2])


def _unescaped(escape: re.Match[str]) -> str:
    return escape["plain"] or codecs.decode(escape[0], "unicode_escape")
