"""Read a user's file as bytes, replace one in a single step, and check the size of a table."""

import bz2
import gzip
import lzma
import os
import shutil
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from gravitate._base.checks import check_size

MAX_ROWS, MAX_COLUMNS, MAX_CELLS, MAX_BYTES = 5_000_000, 1_000_000, 100_000_000, 2_000_000_000
_PACKERS: dict[bytes, Callable[[Path, str], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
}
_PACKERS |= {b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)}
_CHUNK = 1 << 24


def read_bytes(path: Path) -> bytes:
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    check_size(path, path.stat().st_size, MAX_BYTES, "bytes")
    with path.open("rb") as file:
        start = file.read(10)
    opener = next((each for mark, each in _PACKERS.items() if start.startswith(mark)), None)
    if opener is None:
        return path.read_bytes()
    chunks: list[bytes] = []
    try:
        with opener(path, "rb") as packed:
            while chunk := packed.read(_CHUNK):
                chunks.append(chunk)
                check_size(path, (len(chunks) - 1) * _CHUNK, MAX_BYTES, "bytes unpacked")
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise ValueError(f"{path} is compressed, and damaged or cut short ({error}).") from None
    return b"".join(chunks)


@contextmanager
def replacing(path: Path, kind: str) -> Iterator[BinaryIO]:
    """Yield a file that then takes this one's place, so that a crash leaves the old one whole."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f"{target.name}.{os.getpid()}.tmp")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with suppress(OSError):
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, f"Cannot write {kind} {target}: {error.strerror}") from error
    finally:
        if draft.exists():
            draft.unlink()


def check_shape(path: Path, rows: int, columns: int) -> None:
    check_size(path, rows, MAX_ROWS, "rows")
    check_size(path, columns, MAX_COLUMNS, "columns")
    check_size(path, rows * columns, MAX_CELLS, "cells")
