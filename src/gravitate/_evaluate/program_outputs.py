"""Find a program's outputs in what it printed, and in the files that it wrote."""

import math
import re
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Self

from gravitate._evaluate.printed import NUMBER, read_number, read_outputs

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
        """Return the outputs in these texts, of which the later ones count more."""
        found: dict[str, object] = {}
        unpatterned = [name for name in self.needed if name not in self.patterns]
        if unpatterned or not self.patterns:
            for text in texts:
                found |= self._all_outputs(text)
        for name in unpatterned:
            if name not in found:  # It may be there in another case.
                found = {n: v for n, v in found.items() if n.lower() != name.lower()}
            found[name] = _last_value(name, texts)
            if isinstance(found[name], str | None):
                del found[name]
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
        elif (text := _last_value(name, texts)) is not None:
            gap.reason = (
                f"{name!r} cannot be read for certain from {text!r}. --read could pick it out."
            )
        else:
            near = get_close_matches(name, [each for each in found if each not in self.needed], 1)
            names = ", ".join(map(repr, [*found][:20])) or "none"
            gap.reason = f"There is no output {name!r}: the program returned {names}."
            gap.reason += "".join(f" Did you mean {each!r}?" for each in near)
        gap.is_misspelt = bool(near)
        return gap

    def _all_outputs(self, text: str) -> dict[str, object]:
        """Return a JSON object's outputs, or those that start lines and those of the last row."""
        needed = {name.lower() for name in self.needed}
        last_row = read_outputs(text.rstrip().rpartition("\n")[2].strip()) or {}
        if not needed & {name.lower() for name in last_row}:
            last_row = {}
        found = _as_one_object(text)
        if found is None:
            found = {}
            for name, rest in dict(_NAMED_LINE.findall(text)).items():
                is_sentence = " " in rest and rest.endswith(".")
                value = _read_value(rest)
                if isinstance(value, Reading) and not is_sentence and len(found) < _MOST_EXTRA:
                    found[name] = value
        return found | last_row


def _as_one_object(text: str) -> dict[str, object] | None:
    return read_outputs(text.strip()) if text.lstrip().startswith("{") else None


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
    whole, doubt = _as_one_object(text), None
    for found in reversed(deque(mention.finditer(text), _MOST_MENTIONS)):
        before = text[text.rfind("\n", 0, found.start()) + 1 : found.start()]
        rest = text[found.end() :].partition("\n")[0]
        row = whole or read_outputs(f"{before}{found[0]}{rest}".strip())
        value: object = _read_value(rest)
        if row and found[1] in row and (before.strip() or len(row) > 1):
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
        return value if doubt is None or doubt == value else said
    return None if doubt is None else said


def _read_value(text: str) -> Reading | str:
    """Return the number that starts the text, if what follows leaves it as it is. Else the text."""
    found = _VALUE.match(text)
    if found is None:
        return text[:50].strip()
    number = read_number(found["value"])
    reading = Reading(math.nan if number is None else number)
    reading.unit = found["unit"]
    return reading
