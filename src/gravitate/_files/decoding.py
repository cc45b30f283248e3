"""Decode text files as editors and spreadsheets save them."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

WESTERN = "Windows-1252"
#: Three letters beyond ASCII in a row, a word of nothing else, or what only leads a pair in cp932.
_FOREIGN = re.compile(
    rb"[\xc0-\xff]{3}|^(?=.*[\xa1\xb0-\xff])[\x80-\xff]{2,}$|^[\xc1-\xd6\xd9-\xdf]$"
    rb"|[\x81-\x83\x88\x8d\x8f\x90]|^[\x89-\x98][A-Za-z]$|[\x89-\x9f][\xa1-\xff]"
)
_FENCED = re.compile(r"(\s*)```[\w+-]*[ \t]*\n(.*\n)[ \t]*```\s*", re.S)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32", "UTF-32"),
    (codecs.BOM_UTF32_BE, "utf-32", "UTF-32"),
    (codecs.BOM_UTF8, "utf-8-sig", "UTF-8"),
    (codecs.BOM_UTF16_LE, "utf-16", "UTF-16"),
    (codecs.BOM_UTF16_BE, "utf-16", "UTF-16"),
)


def read_text(path: Path) -> str:
    return decode(path, path.read_bytes(), None, "save it as UTF-8")[0]


def decode(path: Path, data: bytes, encoding: str | None, cure: str) -> tuple[str, str]:
    """Return the text, with plain line ends, and the name of the encoding that was used.

    `cure` is what to do about another encoding.
    """
    codec, name = (encoding, encoding) if encoding else detect_encoding(data)
    if name in ("UTF-8", WESTERN) and _is_binary(data):
        raise ValueError(f"{path} is not a text file.")
    if name == WESTERN and _is_of_another_script(data):
        raise ValueError(
            f"{path} is neither UTF-8 nor Western European text, and may be in a code page such as "
            f"cp1251, GBK or cp932: {cure}."
        )
    try:
        text = data.decode(codec)
    except LookupError:
        raise ValueError(f"Unknown encoding {encoding!r}.") from None
    except UnicodeDecodeError as error:
        raise ValueError(
            f"{path} is not {name} text, as byte {error.start} does not fit: {cure}."
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x1a\0")  # A doubled mark, DOS's end of file, padding.
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if (at := text.find("\0")) >= 0:
        line = text.count("\n", 0, at) + 1
        raise ValueError(f"{path} has a NUL character on line {line}: remove it.")
    if "```" in text and (fenced := _FENCED.fullmatch(text)):  # Pasted from a page or a chat.
        text = "\n" * (1 + fenced[1].count("\n")) + fenced[2]
    return text, name


def lines_of(text: str) -> Iterator[str]:
    """Yield the lines with their line ends, without copying the whole text."""
    return (found[0] for found in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _is_binary(data: bytes) -> bool:
    head = data[:4096].rstrip(b"\0")
    return len(re.findall(rb"[\0-\x08\x0e-\x19]", head)) > max(len(head) / 50, 2)


def _is_of_another_script(data: bytes) -> bool:
    """Return whether the bytes look like text in a script other than Latin.

    Western words have a few accents among plain letters; other scripts have no plain ones.
    """
    start = max(next(re.finditer(rb"[\x80-\xff]", data)).start() - 50, 0)
    found = re.findall(rb"[A-Za-z\x80-\xff]+", data[start : start + 2_000_000])
    words = [word for word in set(found) if not word.isascii()]
    return sum(map(bool, map(_FOREIGN.search, words))) > len(words) / 3


def detect_encoding(data: bytes) -> tuple[str, str]:
    """Return the codec, and the encoding's name for a message."""
    for mark, codec, name in _MARKS:
        if data.startswith(mark):
            return codec, name
    head = data[:4096]
    if head.count(0) > len(head) / 4:  # UTF-16 without a mark: every other byte of ASCII is 0.
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be", "UTF-16"
    text = "" if data.isascii() else data.decode("utf-8", errors="replace")
    invalid, beyond_ascii = (
        text.count("\ufffd") - data.count("\ufffd".encode()),
        len(text) - len(text.encode("ascii", "ignore")),
    )
    # Mostly valid sequences mean UTF-8 with damage, which is reported and not guessed at.
    return ("cp1252", WESTERN) if 2 * invalid > beyond_ascii else ("utf-8", "UTF-8")


def slug(text: str) -> str:
    """Return a part of a file's name that any system and LaTeX accept."""
    return "-".join(re.findall("[a-z0-9]+", text.lower()))[:40]
