"""Put a point's values in place of `{name}` and `{name:.6g}`, in arguments and in input files."""

import codecs
import math
import re
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import NamedTuple

from gravitate._base.checks import warn
from gravitate._space.space import Precision
from gravitate._space.variables import Choice, Real, Variable, step_of

#: An input file gets this many significant digits by default, as a field may be short.
TEMPLATE_DIGITS = 12
#: Python's formats, but for those that change a number's meaning. `{name: 3}` is a dict, and stays.
_FORMAT = r"(?! \d*\})(?:[^{}\n]?[<>=^])?[-+ ]?#?\d*(?:\.\d+)?[deEfFgGs]?"
#: How a format of C or Fortran starts, and a word that could be a misspelt name.
_IS_FORMAT, _BRACED = re.compile(r"[.%\d]|[EFGI]\d"), re.compile(r"\{\s*([\w.-]+)\s*[:}]")
_PRECISION = re.compile(r"(?:\.(\d+))?([deEfFgG]?)$")


class Template(NamedTuple):
    """An input file, as text that `codec` turns back into the same bytes."""

    text: str
    codec: str

    @classmethod
    def read(cls, data: bytes) -> "Template":
        head = data[:200]
        codec = "utf-8"
        if data.startswith(codecs.BOM_UTF16_LE) or head[1::2].count(0) > len(head) / 4:
            codec = "utf-16-le"
        elif data.startswith(codecs.BOM_UTF16_BE):
            codec = "utf-16-be"
        try:
            return cls(data.decode(codec), codec)
        except UnicodeDecodeError:
            return cls(data.decode("latin-1"), "latin-1")


class Slots:
    """The places of these names. All other braces stay as they are."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = [*names]
        self._any_name = "|".join(map(re.escape, self._names))
        self._slot = re.compile(rf"\{{({self._any_name})(?::({_FORMAT}))?\}}")

    def are_in(self, text: str) -> bool:
        return bool(self._slot.search(text))

    def fill(self, text: str, point: Mapping[str, object], is_file: bool = False) -> str:
        """Return the text with the point's values. An absent variable gives an empty string."""

        def spelt(slot: re.Match[str]) -> str:
            return _spell(point[slot[1]], slot[2] or "", is_file) if slot[1] in point else ""

        return self._slot.sub(spelt, text)

    def check(
        self, space: Mapping[str, Variable], words: Iterable[str], files: Iterable[Template]
    ) -> dict[int, Precision]:
        """Refuse a variable that is used nowhere, and a format that cannot show its values.

        Return what is left of each real variable that is rounded, by its place in the space.
        """
        command, in_files = "\n".join(words), "\n".join(each.text for each in files)
        self._check_names(f"{command}\n{in_files}", in_files)
        found: dict[int, Precision] = {}
        for text, is_file in ((command, False), (in_files, True)):
            for name, form in dict.fromkeys(self._slot.findall(text)):
                try:
                    precision = _checked_precision(space[name], form, is_file)
                except ValueError as error:
                    raise ValueError(f"{{{name}:{form}}} does not suit {name}: {error}") from None
                if precision != Precision():
                    index = self._names.index(name)
                    found[index] = found.get(index, precision).coarser(precision)
        return found

    def _check_names(self, text: str, in_files: str) -> None:
        used = dict(self._slot.findall(text))
        for found in re.finditer(rf"\{{({self._any_name}):([^{{}}\s]+)\}}", text):
            slot, name, form = found.group(0, 1, 2)
            is_meant = name not in used or (slot in in_files and _IS_FORMAT.match(form))
            if is_meant and not self.are_in(slot):
                raise ValueError(f"What follows the : in {slot} is no format, as .6g or 8.3f is.")
        others = {word.lower(): word for word in _BRACED.findall(text) if word not in used}
        for name in self._names:
            near = get_close_matches(name.lower(), others, 1, 0.8 if name in used else 0.6)
            word = others[near[0]] if near else None
            if name not in used:
                hint = f" Is {{{word}}} misspelt, or has it spaces?" if word else ""
                raise ValueError(
                    f"The variable {name} is not used: put {{{name}}} in the command or a "
                    f"template.{hint}"
                )
            if word and f"{{{word}" in in_files:
                warn(f"{{{word}}} in a template is no variable, so it stays. Is it {{{name}}}?")


def _spell(value: object, form: str, is_file: bool) -> str:
    if isinstance(value, str) and form[-1:] in [*"deEfFgG"]:  # An option that is a number.
        value = int(value) if form.endswith("d") else float(value)
    if isinstance(value, float) and is_file:
        return _with_point(_precision(form, is_file).round(value), form)
    return format(value, form)


def _with_point(value: float, form: str) -> str:
    """Spell a real number with a decimal point. Fortran's F10.3 would read `5` as 0.005."""
    text = format(value, form)
    if "." in text:
        return text
    layout = _PRECISION.sub("", form, count=1)
    kind = "E" if "E" in text else "e" if "e" in text else "f"
    longer = format(value, f"{layout}.1{kind}")
    if layout[-1:].isdigit() and len(longer) > len(text):  # The field has no room for the zero.
        return format(value, re.sub(r"(\d+)$", r"#\1", layout) + f".0{kind}")
    return longer


def _precision(form: str, is_file: bool) -> Precision:
    digits, kind = _PRECISION.findall(form.lower())[0]
    if not (digits or kind):
        return Precision(TEMPLATE_DIGITS) if is_file else Precision()
    count = int(digits or 6)
    if kind == "f":
        return Precision(decimals=count)
    return Precision(count + 1 if kind == "e" else max(count, 1))


def _checked_precision(variable: Variable, form: str, is_file: bool) -> Precision:
    """Return how a range of reals is rounded. Any other variable must come through whole."""
    precision = _precision(form, is_file)
    if isinstance(variable, Choice):
        values = [*variable.options]
    else:
        ends, step = [variable.low, variable.high], step_of(variable) or 1
        values = [end for end in ends if math.isfinite(end)] or [type(variable.step or 1.0)(0)]
        if isinstance(variable, Real) and variable.step is None and ends[0] < ends[1]:
            _spell(values[0], form, is_file)
            least, most = precision.inner_ends(*ends)
            if least >= most:
                raise ValueError("it has too few digits for that range. Give a finer format.")
            return precision
        if ends[0] < ends[1]:
            values += [values[0] + step, values[-1] - step]
    for value in values:
        text = _spell(value, form, is_file)
        if _precision(form, False) != Precision() and not form.endswith("d"):
            shown = precision.round(float(value))
            if not math.isclose(shown, float(value), rel_tol=1e-10):
                raise ValueError(f"it would write {value} as {text.strip()}.")
    return Precision()
