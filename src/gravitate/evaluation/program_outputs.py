"""Find a program's outputs in what it printed, and in the files that it wrote."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Self

from gravitate.evaluation.printed import NUMBER, read_number, read_outputs

#: Beyond the outputs that the run needs, it keeps this many that it finds on lines of their own.
_MOST_EXTRA = 100
#: Longer lines are data. They are searched only by `--read`.
_LONGEST_LINE = 2000
#: Stands for a value such as 4.7k, so that an earlier line of that name is not taken in its place.
_UNREADABLE = object()
#: A number, or the word with which SPICE gives up. A unit may follow, but not what would change the
#: number: more digits, as in 26,4 or 12:30, or a prefix alone, as in 4.7k or 4k7.
_VALUE = (
    rf"(?>(?P<value>{NUMBER}|(?i:failed)))(?![.,:/-]?\d)(?<![a-zA-Z](?=\w))"
    r"(?!(?:[fpnuµmkKMGT]|(?i:meg))\b|[pnuµkKMRV]\d)(?=\s*(?P<unit>[^\W\d]*))"
)
_NAME = r"\s*(?P<name>[^=:]*[^=:\s])\s*[=:]\s*"
_NAMED, _MEANT_AS_NUMBER = re.compile(_NAME + _VALUE), re.compile(_NAME + r"[+-]?\.?\d")


class Reading(float):
    """A number from a line of its own, with the unit that followed it there, if any."""

    unit: str


class NotGiven(float):
    """The NaN that stands for an output which one run of a program did not give."""

    #: What was looked for and where, and whether the program gave a name that is much like it.
    reason: str
    is_misspelt: bool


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
        name, equals, source = text.partition("=")
        if not (equals and source and name.strip().removesuffix("[]")):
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
        return cls(name.strip().removesuffix("[]"), expression, name.strip().endswith("[]"))

    def matches(self, texts: Sequence[str]) -> list[str]:
        found = [each.strip() for text in texts for each in self.expression.findall(text)]
        return found if self.is_array else found[-1:]


@dataclass(frozen=True)
class OutputFinder:
    #: The objectives and the limited outputs. With none, the program gives one value.
    needed: tuple[str, ...] = ()
    patterns: Mapping[str, Pattern] = field(default_factory=dict)

    def find(self, texts: Sequence[str]) -> dict[str, object]:
        """Return the outputs in these texts, of which the later ones count more."""
        found: dict[str, object] = {}
        if not self.patterns or {*self.needed} - {*self.patterns}:
            for text in texts:
                found |= self._in_text(text)
        found = {name: value for name, value in found.items() if value is not _UNREADABLE}
        by_case = {name.lower(): name for name in found if name not in self.needed}
        for name in self.needed:  # SPICE prints every name in lower case.
            if name not in found and by_case.get(name.lower()) in found:
                found[name] = found.pop(by_case[name.lower()])
        for name, pattern in self.patterns.items():
            found.pop(name, None)
            words = pattern.matches(texts)
            numbers = [*map(read_number, words)]
            if words and None not in numbers:
                found[name] = numbers if pattern.is_array else numbers[0]
            elif words and name not in self.needed:
                found[name] = " ".join(words)
        return found

    def not_given(self, name: str, found: Mapping[str, object], texts: Sequence[str]) -> NotGiven:
        """Return the NaN for an output that `find` did not find."""
        gap, near = NotGiven(math.nan), []
        if name in self.patterns:
            words = self.patterns[name].matches(texts)
            wrong = next((word for word in words if read_number(word) is None), None)
            fate = "did not match" if wrong is None else f"matched {wrong[:50]!r}, not a number"
            gap.reason = (
                f"The pattern of {name!r}, {self.patterns[name].expression.pattern}, {fate}."
            )
        else:
            near = get_close_matches(name, [each for each in found if each not in self.needed], 1)
            names = ", ".join(map(repr, [*found][:20])) or "none"
            gap.reason = f"There is no output {name!r}: the program returned {names}."
            gap.reason += "".join(f" Did you mean {each!r}?" for each in near)
        gap.is_misspelt = bool(near)
        return gap

    def _in_text(self, text: str) -> dict[str, object]:
        """Read a JSON object, or else each line: a name with its number, or a row of such pairs."""
        if text.lstrip().startswith("{") and (whole := read_outputs(text.strip())):
            return whole
        needed = {name.lower() for name in self.needed}
        found: dict[str, object] = {}
        *lines, last = text.rstrip().split("\n")
        for line in lines:
            if len(line) <= _LONGEST_LINE and ("=" in line or ":" in line):
                for name, value in _in_line(line, needed).items():
                    if name in found or name.lower() in needed or len(found) < _MOST_EXTRA:
                        found[name] = value
        row = read_outputs(last.strip()) or {}
        row = _failed_as_nan(row) if needed & {name.lower() for name in row} else {}
        others = {n: v for n, v in row.items() if n.lower() not in needed or not isinstance(v, str)}
        return found | _in_line(last[:_LONGEST_LINE], needed) | others


def _in_line(line: str, needed: set[str]) -> dict[str, object]:
    """Return the output that starts a line, and any needed one in a line of nothing but pairs."""
    pairs = _failed_as_nan(read_outputs(line.strip()) or {})
    found = {n: v for n, v in pairs.items() if n.lower() in needed and not isinstance(v, str)}
    if first := _NAMED.match(line):
        name, number = first["name"], read_number(first["value"])
        is_sentence = line.rstrip().endswith(".") and first.end() < len(line) - 1
        if name.lower() in needed or not (is_sentence or re.search(r"[\s{]", name)):
            found[name] = reading = Reading(math.nan if number is None else number)
            reading.unit = first["unit"] if len(pairs) < 2 else ""
    elif (first := _MEANT_AS_NUMBER.match(line)) and first["name"].lower() in needed:
        found.setdefault(first["name"], _UNREADABLE)
    return found


def _failed_as_nan(outputs: dict[str, object]) -> dict[str, object]:
    return {n: math.nan if str(v).lower() == "failed" else v for n, v in outputs.items()}
