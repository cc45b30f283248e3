"""Put a point's values in place of `{name}` and `{name:.6g}`, in arguments and in input files."""

import codecs
import math
import re
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import NamedTuple

from gravitate._base.checks import warn
from gravitate._space.precision import Precision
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

    def check_use(self, words: Iterable[str], files: Mapping[str, Template]) -> None:
        """Refuse a variable that is used nowhere, and a format that is none."""
        text = "\n".join([*words, *(each.text for each in files.values())])
        used = {slot[1] for slot in self._slot.finditer(text)}
        in_files = "\n".join(each.text for each in files.values())
        for found in re.finditer(rf"\{{({self._any_name}):([^{{}}\s]+)\}}", text):
            is_meant = found[1] not in used or (found[0] in in_files and _IS_FORMAT.match(found[2]))
            if is_meant and not self._slot.fullmatch(found[0]):
                raise ValueError(
                    f"What follows the : in {found[0]} is no format, as .6g or 8.3f is."
                )
        others = {word.lower(): word for word in _BRACED.findall(text) if word not in used}
        for name in self._names:
            near = get_close_matches(name.lower(), others, 1, 0.8 if name in used else 0.6)
            if name not in used:
                raise ValueError(
                    f"The variable {name} is not used: put {{{name}}} in the command"
                    + (" or a template." if files else ".")
                    + "".join(f" Is {{{others[n]}}} misspelt, or has it spaces?" for n in near)
                )
            for word in (others[n] for n in near if f"{{{others[n]}" in in_files):
                warn(f"{{{word}}} in a template is no variable, so it stays. Is it {{{name}}}?")

    def precisions(
        self, space: Mapping[str, Variable], words: Iterable[str], files: Iterable[Template]
    ) -> dict[int, Precision]:
        """Return what is left of each real variable that is rounded, by its place in the space.

        Refuse a format that cannot show a variable's values.
        """
        texts = [(word, False) for word in words] + [(each.text, True) for each in files]
        uses = {(s[1], s[2] or "", f) for text, f in texts for s in self._slot.finditer(text)}
        found: dict[int, Precision] = {}
        for name, form, is_file in sorted(uses):
            variable, index = space[name], [*space].index(name)
            try:
                precision = _checked_precision(variable, form, is_file)
            except ValueError as error:
                slot = f"{{{name}:{form}}}" if form else f"{{{name}}}"
                raise ValueError(f"{slot} does not suit the variable {name}: {error}") from None
            if precision != Precision():
                found[index] = found.get(index, precision).coarser(precision)
        return found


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
    found = _PRECISION.search(form)
    assert found is not None
    count, kind = int(found[1] or 6), found[2].lower()
    if not (found[1] or kind):
        return Precision(TEMPLATE_DIGITS) if is_file else Precision()
    return Precision(decimals=count) if kind == "f" else Precision(max(count + (kind == "e"), 1))


def _checked_precision(variable: Variable, form: str, is_file: bool) -> Precision:
    """Return how a range of reals is rounded. Any other variable must come through whole."""
    precision, is_numeric = _precision(form, is_file), _precision(form, False) != Precision()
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
        values += [values[0] + step, values[-1] - step] if ends[0] < ends[1] else []
    for value in values:
        text = _spell(value, form, is_file)
        if is_numeric and not form.endswith("d") and not _is_shown(float(value), precision):
            raise ValueError(f"it would write {value} as {text.strip()}.")
    return Precision()


def _is_shown(value: float, precision: Precision) -> bool:
    return math.isclose(precision.round(value), value, rel_tol=1e-10, abs_tol=1e-300)
