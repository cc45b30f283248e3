"""Read a user's file as bytes or text, and replace one in a single step."""

import bz2
import codecs
import gzip
import io
import json
import lzma
import os
import re
import shutil
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from gravitate._base.checks import check_size

MAX_ROWS, MAX_COLUMNS, MAX_CELLS, MAX_BYTES = 5_000_000, 1_000_000, 100_000_000, 2_000_000_000
WESTERN = "Windows-1252"
#: DOS's end of file, and what a crash may leave there.
PADDING = "\x1a\0"
#: How each kind of compressed file starts.
_OPENERS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"\xfd7zXZ\0": lzma.open,
    rb"BZh\d1AY&SY": bz2.open,
}
_CHUNK = 1 << 24


def read_bytes(path: Path) -> bytes:
    """Return the file's content, unpacked if it is compressed."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    check_size(path, path.stat().st_size, MAX_BYTES, "bytes")
    data = path.read_bytes()
    for start, opener in _OPENERS.items():
        if re.match(start, data):
            return _unpacked(path, opener)
    return data


def _unpacked(path: Path, opener: Callable[..., Any]) -> bytes:
    data = io.BytesIO()
    try:
        with opener(path) as packed:
            while data.write(packed.read(_CHUNK)):
                check_size(path, data.tell(), MAX_BYTES, "bytes unpacked")
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise ValueError(f"{path} is compressed, and damaged or cut short ({error}).") from None
    return data.getvalue()


def read_text(path: Path) -> str:
    return decode(path, path.read_bytes())


def encoding_of(data: bytes) -> str:
    """Return the codec that gives the same bytes back, with any byte-order mark as a character."""
    codec = json.detect_encoding(data).upper().removesuffix("-SIG")
    if codec in ("UTF-16", "UTF-32"):
        return codec + ("-LE" if data.startswith(codecs.BOM_LE) else "-BE")
    # Windows-1252 is hardly ever valid UTF-8, unlike UTF-8 with some damage, which is refused.
    text = data.decode(codec, errors="replace")
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    invalid = len(text) - len(data.decode(codec, errors="ignore"))
    return WESTERN if codec == "UTF-8" and invalid > beyond_ascii / 2 else codec


def decode(
    path: Path, data: bytes, encoding: str | None = None, cure: str = "save it as UTF-8"
) -> str:
    """Return the text, with plain line ends. `cure` is what to do about another encoding."""
    encoding = encoding or encoding_of(data)
    try:
        text = data.decode(encoding).lstrip("\ufeff").rstrip(PADDING)
    except LookupError:
        raise ValueError(f"Unknown encoding {encoding!r}.") from None
    except UnicodeDecodeError as error:
        raise ValueError(
            f"{path} is not {encoding} text, as byte {error.start} does not fit: {cure}."
        ) from None
    text = re.sub(r"\r(?:\r?\n)?", "\n", text)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(f"{path} is not plain text, as it has a NUL character on line {line}.")
    return text


def lines_of(text: str) -> Iterator[str]:
    """Yield the lines with their line ends, without copying the whole text."""
    return (found[0] for found in re.finditer(r"[^\n]*\n|[^\n]+", text))


def slug(text: str) -> str:
    """Return a part of a file's name that any system and LaTeX accept."""
    return "-".join(re.findall("[a-z0-9]+", text.lower()))[:40]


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
