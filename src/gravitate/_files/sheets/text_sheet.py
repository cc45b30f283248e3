"""A CSV sheet. New rows are written in its own encoding, separator and decimal mark."""

import codecs
import csv
import io
import re
from collections.abc import Sequence
from itertools import count, islice, takewhile
from operator import attrgetter
from pathlib import Path

from gravitate._files.decoding import decode, detect_encoding
from gravitate._files.grid import DELIMITERS, Line, split, text_grid
from gravitate._files.logs.cells import write_text
from gravitate._files.numbers import proven_marks
from gravitate._files.sheets.sheet import HEADER_ROWS, NewRow, Sheet, most_columns

#: Spaces cannot show which cells of a row are blank.
_DELIMITERS = "comma", "semicolon", "tab", "bar"
_LINE = r"[^\r\n]*(?:\r\r\n|\r\n|\r|\n)"


class TextSheet(Sheet):
    def __init__(self, path: Path, data: bytes, columns: Sequence[str], variables: int) -> None:
        text, encoding = decode(path, data, None, "save it as UTF-8")
        if not text.strip():
            text = _joined(
                [[*map(write_text, columns)]], "\t" if path.suffix == ".tsv" else ",", "\n"
            )
            data = text.encode("utf-8" if text.isascii() else "utf-8-sig")  # Excel needs the mark.
        name = max(_DELIMITERS, key=lambda each: most_columns(_first_rows(text, each), columns))
        super().__init__(path, text_grid(path, text, encoding, name).lines, columns, variables)
        self._data, self._delimiter, self._encoding = data, DELIMITERS[name], encoding
        for line in self.lines if name == "comma" else ():
            if any(cell.isdigit() for cell in line.cells[len(self.header.cells) :]):
                raise ValueError(
                    f"Row {line.number} of {path} has more cells than the header. Commas separate "
                    "its cells, so write numbers with a decimal point."
                )
        own = proven_marks(line.cells[place] for line in self.lines for place in self.places)
        marks = own or proven_marks(cell for line in self.lines for cell in line.cells)
        #: The mark that the separator suggests, for when the cells show none or both.
        self._usual_mark = "," if name == "semicolon" else "."
        self.mark = marks.pop() if len(marks) == 1 else "." if name == "comma" else None

    def with_rows(self, rows: list[NewRow]) -> bytes:
        codec = _appending_codec(self._data)
        text = self._data.decode(codec)
        body = text.rstrip("\x1a\0")  # DOS's end of file must stay at the end.
        line_end = next((end for end in ("\r\r\n", "\r\n", "\n", "\r") if end in body), "\n")
        lines = re.findall(_LINE, body if body[-1] in "\r\n" else body + line_end)
        # Prepared labels go on from the last experiment without a break, unlike a closing note.
        unused = {k for k, cells in self.lines if not any(cells[place] for place in self.places)}
        prepared = takewhile((unused - self.totals).__contains__, count(self.last_row() + 1))
        for row in rows:
            start = next(prepared, len(lines) + 1) - 1
            reader = csv.reader(lines[start:], delimiter=self._delimiter, skipinitialspace=True)
            cells = next(reader, [])
            cells += [""] * (len(self.header.cells) - len(cells))
            for place, value in row.items():
                cells[place] = self._cell(value)
            lines[start : start + reader.line_num] = [_joined([cells], self._delimiter, line_end)]
        try:
            return ("".join(lines) + text[len(body) :]).encode(codec)
        except UnicodeEncodeError as error:
            letter = error.object[error.start]
            raise ValueError(
                f"{self.path} is {self._encoding} text, which has no {letter!r}: save it as UTF-8."
            ) from None

    def _cell(self, value: object) -> str:
        if isinstance(value, str):
            return write_text(value)
        return f"{value:.15g}".replace(".", self.mark or self._usual_mark)


def _first_rows(text: str, delimiter: str) -> list[Line]:
    try:
        return [*islice(filter(attrgetter("filled"), split(text, delimiter)), HEADER_ROWS)]
    except csv.Error:
        return []


def _joined(rows: list[list[str]], delimiter: str, line_end: str) -> str:
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=line_end).writerows(rows)
    return text.getvalue()


def _appending_codec(data: bytes) -> str:
    """Return the codec that gives the same bytes back, with any byte-order mark as a character."""
    codec = detect_encoding(data)[0]
    if codec in ("utf-16", "utf-32"):
        return f"{codec}-{'le' if data.startswith(codecs.BOM_LE) else 'be'}"
    return codec.removesuffix("-sig")
