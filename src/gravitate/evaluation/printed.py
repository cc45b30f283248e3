"""Read what a program printed on its last line."""

import json
import os
import re
from typing import IO

#: The last line must lie within so many megabytes of the end of the output.
LINE_LIMIT_MB = 64
#: This holds the last line of nearly any program, and the lines that an error shows.
_SHORT_TAIL_BYTES = 1 << 16
_SHOWN_LINES = 5
_SHOWN_WIDTH = 200

# A line may be megabytes long, so no pattern here may try a stretch of it in several ways.
_NUMBER = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)([edED][+-]?\d+)?|(?ai:nan|inf(inity)?))")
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


def ending(output: IO[bytes]) -> list[str]:
    """Return the ends of the last few lines, to be shown in an error."""
    text, _ = _tail(output, _SHORT_TAIL_BYTES)
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    return [line[-_SHOWN_WIDTH:] for line in lines[-_SHOWN_LINES:]]


def _tail(output: IO[bytes], size: int) -> tuple[str, bool]:
    """Return the text of the last `size` bytes, and whether that is all of the output."""
    start = output.seek(max(0, output.seek(0, os.SEEK_END) - size))
    text = output.read(size).decode("utf-8-sig", errors="replace")
    return text.rstrip().replace("\r", "\n"), start == 0


def read_number(text: str) -> float | None:
    """Return the number that is all of the text, or None."""
    return float(text.lower().replace("d", "e")) if _NUMBER.fullmatch(text) else None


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
