"""Open a sheet, add rows to a CSV one, and replace it unless somebody else is at work on it."""

import csv
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import count, takewhile
from pathlib import Path

from filelock import FileLock

from gravitate._base.checks import check_size, require
from gravitate._files.cells import decimal_mark
from gravitate._files.files import MAX_BYTES, PADDING, decode, encoding_of, replacing
from gravitate._files.grid import DELIMITERS, csv_text, is_workbook
from gravitate._files.logs.spelling import write_text
from gravitate._files.sheets.experiments import NewRow, Sheet

_NOT_READ = r"\.(xls|xlsb|xlt|f?ods|ots|numbers)"
#: Workbooks with macros, and templates, are read and added to, but never made.
_NOT_MADE = r"\.(xl(?!sx$).*|f?ods|ots|numbers)"
_LINE = r"[^\r\n]*(?:\r\r\n|\r\n|\r|\n)"


def read_file(path: Path) -> bytes:
    """Return the file's bytes, of which a sheet that is yet to be made has none."""
    if not path.exists():
        return b""
    check_size(path, path.stat().st_size, MAX_BYTES, "bytes")
    return path.read_bytes()


def parse_sheet(path: Path, data: bytes, variables: Sequence[str], outputs: Sequence[str]) -> Sheet:
    suffix, columns = path.suffix.lower(), [*variables, *outputs]
    if re.fullmatch(_NOT_READ if data else _NOT_MADE, suffix):
        raise ValueError(f"A sheet is CSV or xlsx, so save {path} as one of those.")
    if is_workbook(data) or (not data and suffix == ".xlsx"):
        require("openpyxl", "xlsx")
        from gravitate._files.sheets.workbook import Workbook

        return Workbook(path, data, columns, len(variables))
    return TextSheet(path, data, columns, len(variables))


class TextSheet(Sheet):
    """New rows are written in the file's own encoding, separator and decimal mark."""

    def __init__(self, path: Path, data: bytes, columns: Sequence[str], variables: int) -> None:
        if not decode(path, data).strip():
            text = csv_text(
                [[*map(write_text, columns)]], "\t" if path.suffix == ".tsv" else ",", "\n"
            )
            data = text.encode("utf-8" if text.isascii() else "utf-8-sig")  # Excel needs the mark.
        super().__init__(path, data, columns, variables)
        self._data, self._delimiter = data, DELIMITERS[str(self.grid.delimiter)]
        if self._delimiter == " ":
            raise ValueError(f"Spaces cannot show which cells are blank, so save {path} as CSV.")
        self.mark = decimal_mark(
            (line.cells[place] for line in self.lines for place in self.places),
            (cell for line in self.lines for cell in line.cells),
        )
        if self._delimiter == ",":
            self.mark = self.mark or "."
            for line in self.lines:
                if any(map(str.isdigit, line.cells[len(self.header.cells) :])):
                    raise ValueError(
                        f"Row {line.number} of {path} has more cells than the header. Commas "
                        "separate its cells, so write numbers with a decimal point."
                    )

    def with_rows(self, rows: list[NewRow]) -> bytes:
        codec = encoding_of(self._data)
        text = self._data.decode(codec)
        body = text.rstrip(PADDING)  # That must stay at the end.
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
            lines[start : start + reader.line_num] = [csv_text([cells], self._delimiter, line_end)]
        try:
            return ("".join(lines) + text[len(body) :]).encode(codec)
        except UnicodeEncodeError as error:
            letter = error.object[error.start]
            raise ValueError(
                f"{self.path} is {codec} text, which has no {letter!r}: save it as UTF-8."
            ) from None

    def _cell(self, value: object) -> str:
        if isinstance(value, str):
            return write_text(value)
        return f"{value:.15g}".replace(".", self.mark or self.grid.usual_mark)


def check_not_in_use(path: Path) -> None:
    """Refuse a sheet that is open, as that program's next save would drop the new rows."""
    path = Path(os.path.realpath(path))
    for name in (f"~${path.name}", f".~lock.{path.name}#"):  # Excel's and LibreOffice's.
        if path.with_name(name).exists():
            raise PermissionError(
                f"{path.name} is open in another program, so save and close it first. If it is "
                f"not, delete the file {name} that the program left beside it."
            )
    if path.exists() and not path.stat().st_mode & 0o222:
        raise PermissionError(f"{path.name} is read-only, so no rows can be added to it.")
    if _is_locked(path):
        raise PermissionError(f"{path.name} is open in another program, so close it first.")


def write_file(path: Path, data: bytes, was: bytes) -> None:
    """Replace the file, unless it has changed from what it `was` when it was read."""
    # No other command may come between the last look at the sheet and its replacement.
    with FileLock(lock := f"{os.path.realpath(path)}.gravitate-lock", timeout=60):
        try:
            with replacing(path, "the sheet") as file:
                file.write(data)
                check_not_in_use(path)
                if read_file(path) != was:
                    raise ValueError(
                        f"{path} has changed since it was read, so nothing was added. Try again."
                    )
        finally:
            with suppress(OSError):  # Windows removes it on release.
                os.remove(lock)


def _is_locked(path: Path) -> bool:
    try:
        with path.open("r+b") as file, suppress(ImportError):  # Windows refuses the opening itself.
            import fcntl

            for lock in (fcntl.flock, fcntl.lockf):
                lock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                lock(file, fcntl.LOCK_UN)
    except OSError as error:
        return isinstance(error, BlockingIOError | PermissionError)
    return False
