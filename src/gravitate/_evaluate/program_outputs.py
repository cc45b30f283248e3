"""Find a program's outputs in what it printed, and in the files that it wrote."""

import codecs
import json
import math
import os
import re
from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import IO, Self

from gravitate._evaluate.returns import no_such_output

#: So many megabytes at the end of an output are searched.
_LIMIT_MB = 64
#: An error shows the ends of the last lines, from so many bytes.
_SHOWN_BYTES = 1 << 16
_SHOWN_LINES = 10
_SHOWN_WIDTH = 200

# A line may be megabytes long, so no pattern here may try a stretch of it in several ways.
# Fortran fills a field with stars if a number does not fit, and drops the E of a long exponent.
NUMBER = (
    r"\*{2,}|[+-]?(?:\d*\.\d+[+-]\d{3}|(?:\d+(?:\.\d*)?|\.\d+)(?:[edED][+-]?\d+)?"
    r"|(?ai:nan|inf(?:inity)?))"
)
_COLOUR = re.compile(r"\x1b\[[\d;]*[mK]")
_PAIR = re.compile(r"""([^\s,;=]+)\s*=\s*("[^"]*"|'[^']*'|[^\s,;=]+)(?:[\s,;]+|$)""")
#: Strings, which stay as they are, and C's and Fortran's spellings of what JSON has no word for.
#: A string matches without its closing quote too, so that it is not searched again.
_SPECIAL = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"?|([+-]?)\b(nan|inf(?:inity)?)\b', re.IGNORECASE)


def searched_text(output: IO[bytes], name: str, needs_all: bool) -> str:
    """Return the text in which outputs are looked for, which holds at least a whole last line."""
    text, is_whole = _tail(output, _LIMIT_MB << 20)
    if not is_whole and (needs_all or "\n" not in text):
        raise ChildProcessError(
            f"{name} is over the limit of {_LIMIT_MB} MB for an array, or for a last line."
        )
    return text


def last_line(text: str) -> str:
    return text.rstrip().rpartition("\n")[2].strip()


def ending(output: IO[bytes]) -> list[str]:
    """Return the ends of the last few lines, to be shown in an error."""
    lines = re.findall(r"\S.*", _tail(output, _SHOWN_BYTES)[0])
    return [line[-_SHOWN_WIDTH:] for line in lines[-_SHOWN_LINES:]]


def _tail(output: IO[bytes], size: int) -> tuple[str, bool]:
    """Return the text of the last `size` bytes, and whether that is all of the output."""
    output.seek(0)
    codec = "utf-16-le" if output.read(2) == codecs.BOM_UTF16_LE else "utf-8"
    start = output.seek(max(0, output.seek(0, os.SEEK_END) - size))
    text = _COLOUR.sub("", output.read().decode(codec, errors="replace"))
    return re.sub(r"\r\n?", "\n", text.lstrip("\ufeff").rstrip()), start == 0


def read_number(text: str) -> float | None:
    """Return the number that is all of the text, or None."""
    if not re.fullmatch(NUMBER, text):
        return None
    spelt = re.sub(r"(?<=\d)(?=[+-])", "e", text.lower().replace("d", "e"))
    return math.nan if text[0] == "*" else float(spelt)


def read_outputs(line: str) -> dict[str, object]:
    """Read one JSON object, or name=value pairs between spaces or commas. Other text has none."""
    if line.startswith("{"):
        with suppress(ValueError, RecursionError):
            return dict(json.loads(_SPECIAL.sub(_as_json, line)))
        return {}
    outputs: dict[str, object] = {}
    position = 0
    while pair := _PAIR.match(line, position):
        number, position = read_number(pair[2]), pair.end()
        outputs[pair[1]] = pair[2].strip("\"'") if number is None else number
    return outputs if position == len(line) else {}


def _as_json(match: re.Match[str]) -> str:
    if match[2] is None:
        return match[0]
    if match[2].lower() == "nan":
        return "NaN"
    return "-Infinity" if match[1] == "-" else "Infinity"


#: Beyond the outputs that the run needs, it keeps this many that it finds on lines of their own.
_MOST_EXTRA = 100
#: So many of the last places that name an output are looked at.
_MOST_MENTIONS = 100

_WORD = r"[^\W\d_]"
#: What would make the number before it another number, though it starts as a unit does.
_CHANGES_THE_NUMBER = "|".join([
    r"(?:[fpnuµmkKMGT]|(?i:meg))\b",  # 4.7k
    rf"{_WORD}+[+-]?\d",  # 4k7, 0.5Q+03
    r"\s*(?:[eEDQijkx]|(?i:meg|thousand|[mb]illion))\b",  # 1.5e, 2i, 3 million
    rf"\s*(?!(?:at|in|on|for)\b)(?:{_WORD}{{1,3}}|°|days?|hours?|minutes?) +[+-]?\d",  # 5 h 30
    r"\s*[eEDQ][+-]?\d|[^=:]*?10\s*(?:\^|\*\*|[⁻⁰¹²³⁴-⁹])",  # 1.5 E3, 1.5 (x 10^3)
])  # fmt: skip
#: What may follow a number: nothing, a unit, a remark, or a separator and then words.
_MAY_FOLLOW = rf"\s*(?:[.,;]?\s*$|{_WORD}|[%°(\[±]|\+/-|[.,;|] *{_WORD})|\s+(?:#|- {_WORD})"
#: A whole value. SPICE gives up with the word `failed`.
_VALUE = re.compile(
    rf"(?>(?P<value>{NUMBER}|(?i:failed)))(?<![a-zA-Z](?=\w))"
    rf"(?!{_CHANGES_THE_NUMBER})(?={_MAY_FOLLOW})\s*(?P<unit>{_WORD}*)"
)
#: A sign, perhaps after a unit in brackets, or else a word for a failure.
_AFTER_A_NAME = (
    r"""["']?(?:(?: +[(\[][^=:\n]{1,20}[)\]])?[ \t]*[=:][ \t]*"""
    r"|[ \t]+(?:-> *|is )?(?=(?i:-?nan\b|-?inf\b|diverge|fail|could not|did not)))"
)
#: How the text before a name ends if it is the end of a longer name, and if it may be.
_PART_OF_A_WORD = re.compile(r"[\w.-]$")
_FIRST_WORD = re.compile(rf"(?i)\b(?!(?:final|last|converged|result)\b){_WORD}+\s+$")
_NAMED_LINE = re.compile(r"^[ \t]*([^=:\s{]+)[ \t]*[=:][ \t]*(.*)", re.MULTILINE)
#: What shows that a pattern has stopped in the middle of a number, as in -1.#IND.
_REST_OF_A_NUMBER = re.compile(r"(?:#|[eEdDqQ][+ -]?\d|\.\d)\S*")
#: The words before a pattern's group. A later line that has them decides, though it may not match.
_LABEL = re.compile(rf"([^()|]*(?<!\\){_WORD}[^()|]*(?<!\\))\([^()]*\)")


class Reading(float):
    """A number from a line of its own, with the unit that followed it there, if any."""

    unit: str


class NotGiven(float):
    """The NaN that stands for an output which one run of a program did not give."""

    #: What was looked for and where, and whether the program gave a name that is much like it.
    reason: str
    is_misspelt = False


class NoOutputError(ChildProcessError):
    """The program ended well, but nothing was found by `--read` or in `--results`."""


@dataclass(frozen=True)
class Pattern:
    """One `--read`."""

    name: str
    expression: re.Pattern[str]
    is_array: bool

    @classmethod
    def parse(cls, text: str) -> Self:
        given, _, source = text.partition("=")
        if not (source and (name := given.strip().removesuffix("[]"))):
            raise ValueError(f"--read must look like 'mass=TOTAL MASS +(\\S+)', not {text!r}.")
        try:
            expression = re.compile(source, re.MULTILINE)
        except re.error as error:
            raise ValueError(f"--read {text} is no regular expression: {error}.") from None
        if expression.groups != 1:
            raise ValueError(
                f"--read {text} has {expression.groups} groups, but needs one round the number, as "
                "in (\\S+). Write any other as (?:...), and a bracket itself as \\(."
            )
        return cls(name, expression, name != given.strip())

    def read(self, texts: Sequence[str]) -> object:
        """Return the number or the array, or else the text in its place, or None with no match."""
        if not (words := self._matches(texts)):
            return None
        numbers = [*map(read_number, words)]
        if None in numbers:
            return " ".join(words)
        return numbers if self.is_array else numbers[0]

    def _matches(self, texts: Sequence[str]) -> list[str]:
        found = [match for text in texts for match in self.expression.finditer(text)]
        if self.is_array or not found:
            return [*map(_whole_group, found)]
        last, label = found[-1], _LABEL.fullmatch(self.expression.pattern)
        later = label and re.compile(rf"{label[1]}(.*)", re.MULTILINE).search(
            last.string, last.end()
        )
        return [later[1] if later else _whole_group(last)]


def _whole_group(match: re.Match[str]) -> str:
    rest = _REST_OF_A_NUMBER.match(match.string, match.end())
    if rest and match.end(1) == match.end():
        return match[1].strip() + rest[0]
    return (match[1] or "").strip()


@dataclass(frozen=True)
class OutputFinder:
    #: The objectives and the limited outputs. With none, the program gives one value.
    needed: tuple[str, ...] = ()
    patterns: Mapping[str, Pattern] = field(default_factory=dict)

    def find(self, texts: Sequence[str]) -> dict[str, object]:
        """Return the outputs in these texts, of which the later ones count more.

        One that is needed and is no number comes back as `NotGiven`.
        """
        found: dict[str, object] = {}
        if unpatterned := [name for name in self.needed if name not in self.patterns]:
            row = read_outputs(last_line(texts[-1]))
            is_whole = all(not isinstance(row.get(name, ""), str) for name in unpatterned)
            if is_whole and len(texts) == 1 and not self.patterns:
                return row  # What came before it may be long, and need not be searched.
            for text in texts:
                found |= self._all_outputs(text)
        for name in unpatterned:
            if name not in found:  # It may be there in another case.
                found = {n: v for n, v in found.items() if n.lower() != name.lower()}
            found[name] = _last_value(name, texts)
        found |= {name: pattern.read(texts) for name, pattern in self.patterns.items()}
        found = {name: value for name, value in found.items() if value is not None}
        lacking = [name for name in self.needed if isinstance(found.get(name, ""), str)]
        return found | {name: self._not_given(name, found) for name in lacking}

    def _not_given(self, name: str, found: Mapping[str, object]) -> NotGiven:
        gap, text = NotGiven(math.nan), str(found.get(name))[:_SHOWN_WIDTH]
        if pattern := self.patterns.get(name):
            fate = f"matched {text!r}, not a number" if name in found else "did not match"
            gap.reason = f"The pattern of {name!r}, {pattern.expression.pattern}, {fate}."
        elif name in found:
            gap.reason = (
                f"{name!r} cannot be read for certain from {text!r}. --read could pick it out."
            )
        else:
            gap.reason = no_such_output(name, found, "program")
            gap.is_misspelt = bool(get_close_matches(name, found.keys() - self.needed))
        return gap

    def _all_outputs(self, text: str) -> dict[str, object]:
        """Return a JSON object's outputs, or those that start lines and those of the last row."""
        if found := _as_one_object(text):
            return found
        for name, rest in dict(_NAMED_LINE.findall(text)).items():
            is_sentence = " " in rest and rest.endswith(".")
            value = _read_value(rest)
            if isinstance(value, Reading) and not is_sentence and len(found) < _MOST_EXTRA:
                found[name] = value
        row = read_outputs(last_line(text))
        is_about_the_run = {*map(str.lower, self.needed)} & {*map(str.lower, row)}
        return found | row if is_about_the_run else found


def _as_one_object(text: str) -> dict[str, object]:
    return read_outputs(text.strip()) if text.lstrip().startswith("{") else {}


def _last_value(name: str, texts: Sequence[str]) -> object:
    """Return the output's last value, or the text in its place, or None if nothing names it."""
    for flags in (re.NOFLAG, re.IGNORECASE):  # SPICE prints every name in lower case.
        mention = re.compile(rf"({re.escape(name)}){_AFTER_A_NAME}", flags)
        for text in reversed(texts):
            if (value := _value_in(text, mention)) is not None:
                return value
    return None


def _value_in(text: str, mention: re.Pattern[str]) -> object:
    """Return the value on the last line that starts with the name, or has it in a row of pairs.

    A later line such as `limit: stress = 250` may or may not be about the output. Unless it
    agrees, the value is not certain.
    """
    whole, doubt, said = _as_one_object(text), None, None
    for found in reversed(deque(mention.finditer(text), _MOST_MENTIONS)):
        before = text[text.rfind("\n", 0, found.start()) + 1 : found.start()]
        rest = text[found.end() :].partition("\n")[0]
        row = whole or read_outputs(f"{before}{found[0]}{rest}".strip())
        value: object = _read_value(rest)
        if found[1] in row and (before.strip() or len(row) > 1):
            value = row[found[1]]
            if isinstance(value, str | None):
                value = _read_value(str(value))
        elif before.strip():
            before, is_finite = before[-50:], isinstance(value, float) and math.isfinite(value)
            is_another = _PART_OF_A_WORD.search(before) or (
                is_finite and _FIRST_WORD.search(before)
            )
            if doubt is None and not is_another:
                doubt, said = value, f"{before}{found[0]}{rest[:50]}"
            continue
        return value if doubt in (None, value) else said
    return said


def _read_value(text: str) -> Reading | str:
    """Return the number that starts the text, if what follows leaves it as it is. Else the text."""
    found = _VALUE.match(text)
    if found is None:
        return text[:50].strip()
    number = read_number(found["value"])
    reading = Reading(math.nan if number is None else number)
    reading.unit = found["unit"]
    return reading
