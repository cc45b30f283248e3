"""Read the end of what a program printed, and the numbers in it."""

import codecs
import json
import math
import os
import re
from typing import IO

#: The last line must lie within so many megabytes of the end of the output.
LINE_LIMIT_MB = 64
#: This holds the last line of nearly any program, and the lines that an error shows.
_SHORT_TAIL_BYTES = 1 << 16
_SHOWN_LINES = 10
_SHOWN_WIDTH = 200

# A line may be megabytes long, so no pattern here may try a stretch of it in several ways.
# Fortran fills a field with stars if a number does not fit, and drops the E of a long exponent.
NUMBER = (
    r"\*{2,}|[+-]?(?:\d*\.\d+[+-]\d{3}|(?:\d+(?:\.\d*)?|\.\d+)(?:[edED][+-]?\d+)?"
    r"|(?ai:nan|inf(?:inity)?))"
)
_NUMBER = re.compile(NUMBER)
_COLOUR = re.compile(r"\x1b\[[\d;]*[mK]")
_PAIR = re.compile(r"""([^\s,;=]+)\s*=\s*("[^"]*"|'[^']*'|[^\s,;=]+)(?:[\s,;]+|$)""")
#: Strings, which stay as they are, and C's and Fortran's spellings of what JSON has no word for.
#: A string matches without its closing quote too, so that it is not searched again.
_SPECIAL = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"?|([+-]?)\b(nan|inf(?:inity)?)\b', re.IGNORECASE)


def last_line(output: IO[bytes]) -> str | None:
    """Return the whole of the last line that is not blank, or None if it is over the limit."""
    for size in (_SHORT_TAIL_BYTES, LINE_LIMIT_MB << 20):
        text, is_whole = _tail(output, size)
        _, line_end, line = text.rpartition("\n")
        if line_end or is_whole:
            return line.strip()
    return None


def searched_text(output: IO[bytes], name: str, needs_all: bool) -> str:
    """Return the text in which outputs are looked for, which is all of it up to the limit."""
    text, is_whole = _tail(output, LINE_LIMIT_MB << 20)
    if needs_all and not is_whole:
        raise ChildProcessError(f"{name} is over the limit of {LINE_LIMIT_MB} MB for an array.")
    return text + "\n"


def ending(output: IO[bytes]) -> list[str]:
    """Return the ends of the last few lines, to be shown in an error."""
    text, _ = _tail(output, _SHORT_TAIL_BYTES)
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    return [line[-_SHOWN_WIDTH:] for line in lines[-_SHOWN_LINES:]]


def _tail(output: IO[bytes], size: int) -> tuple[str, bool]:
    """Return the text of the last `size` bytes, and whether that is all of the output."""
    output.seek(0)
    is_wide = output.read(2) == codecs.BOM_UTF16_LE
    start = max(0, output.seek(0, os.SEEK_END) - size)
    output.seek(start - start % 2 * is_wide)
    text = output.read(size).decode("utf-16-le" if is_wide else "utf-8", errors="replace")
    text = _COLOUR.sub("", text)
    return text.lstrip("\ufeff").rstrip().replace("\r\n", "\n").replace("\r", "\n"), start == 0


def read_number(text: str) -> float | None:
    """Return the number that is all of the text, or None."""
    if not _NUMBER.fullmatch(text):
        return None
    spelt = re.sub(r"(?<=\d)(?=[+-])", "e", text.lower().replace("d", "e"))
    return math.nan if text[0] == "*" else float(spelt)


def read_outputs(line: str) -> dict[str, object] | None:
    """Read one JSON object, or name=value pairs between spaces or commas. Otherwise return None."""
    if line.startswith("{"):
        try:
            return dict(json.loads(_SPECIAL.sub(_as_json, line)))
        except (ValueError, RecursionError):
            return None
    outputs: dict[str, object] = {}
    position = 0
    while pair := _PAIR.match(line, position):
        number, position = read_number(pair[2]), pair.end()
        outputs[pair[1]] = pair[2].strip("\"'") if number is None else number
    return outputs if outputs and position == len(line) else None


def _as_json(match: re.Match[str]) -> str:
    if match[2] is None:
        return match[0]
    if match[2].lower() == "nan":
        return "NaN"
    return "-Infinity" if match[1] == "-" else "Infinity"
