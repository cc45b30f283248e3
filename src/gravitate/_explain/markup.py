"""Build HTML in which every name and value stays text."""

import math
from collections.abc import Iterable, Sequence
from html import escape


class Html(str):
    """Markup. Any other string is text, and is escaped."""

    __slots__ = ()


def joined(parts: Iterable[object]) -> Html:
    return Html("".join(each if isinstance(each, Html) else escape(str(each)) for each in parts))


def tag(name: str, *children: object, **attributes: object) -> Html:
    """Return an element. In an attribute's name, `_` stands for `-`, and a last one is dropped."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(str(value))}"'
        for key, value in attributes.items()
    )
    return Html(f"<{name}{written}>{joined(children)}</{name}>")


def note(text: str, is_warning: bool = False) -> Html:
    return tag("p", text, class_="warning" if is_warning else "note") if text else Html()


def section(title: str, *children: object) -> Html:
    return tag("section", tag("h2", title), *children)


def table(header: Sequence[object], rows: Iterable[Sequence[object]], digits: int = 6) -> Html:
    """Return a table that scrolls sideways on a narrow screen. Numbers are formatted."""

    def line(kind: str, cells: Sequence[object]) -> Html:
        return tag("tr", *(tag(kind, c if isinstance(c, str) else shown(c, digits)) for c in cells))

    lines = [line("th", header), *(line("td", row) for row in rows)]
    return tag("div", tag("table", *lines), class_="scroll")


def shown(value: object, digits: int = 6) -> str:
    """Return a value as a reader wants it: a number with a few digits, and a dash for NaN."""
    if not isinstance(value, float):
        return str(value)
    if math.isnan(value):
        return "\N{EN DASH}"
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:.0f}" if 10**digits <= abs(rounded) < 1e9 else f"{value + 0.0:.{digits}g}"
