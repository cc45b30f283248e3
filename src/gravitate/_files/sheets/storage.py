"""Open a sheet, and replace it in one step unless somebody else is at work on it."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from filelock import FileLock

from gravitate._base.checks import check_size, require
from gravitate._files.files import MAX_BYTES, replacing
from gravitate._files.grid import is_workbook
from gravitate._files.sheets.sheet import Sheet
from gravitate._files.sheets.text_sheet import TextSheet

_NOT_READ = r"\.(xls|xlsb|xlt|f?ods|ots|numbers)"
#: Workbooks with macros, and templates, are read and added to, but never made.
_NOT_MADE = r"\.(xl(?!sx$).*|f?ods|ots|numbers)"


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


def check_not_in_use(path: Path) -> None:
    """Refuse a sheet that is open, as that program's next save would drop the new rows."""
    path = Path(os.path.realpath(path))
    for name in (f"~${path.name}", f".~lock.{path.name}#"):  # Excel's and LibreOffice's.
        if path.with_name(name).exists():
            raise PermissionError(
                f"{path.name} is open in another program, so save and close it first. If it is "
                f"not, delete the file {name} that the program left beside it."
            )
    if path.exists() and (_is_locked(path) or not path.stat().st_mode & 0o222):
        cause = "open in another program" if path.stat().st_mode & 0o222 else "read-only"
        raise PermissionError(f"{path.name} is {cause}, so no rows can be added to it.")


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
