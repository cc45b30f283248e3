"""Small charts as inline SVG, so that a page needs no plotting library and no other file."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gravitate._base.types import Array
from gravitate._explain.markup import Html, joined, shown, tag

_WIDTH, _HEIGHT = 340, 220
#: The edges of the plotting area.
_LEFT, _RIGHT, _TOP, _BOTTOM = 58, 326, 22, 180
#: A longer label is cut to this many characters, and a longer tick's shares that with the others.
_LONGEST_LABEL = 46
_MOST_DOTS = 1000


@dataclass(frozen=True)
class Axis:
    label: str
    low: float
    high: float
    log: bool = False
    #: If it is a choice, the options that stand at 0, 1, 2 and so on.
    options: Sequence[object] = ()

    @classmethod
    def around(cls, label: str, values: ArrayLike, may_be_log: bool = False) -> "Axis":
        """Return an axis for the finite values. It may be logarithmic if they span decades."""
        known = np.ravel(values)[abs(np.ravel(values)) < 1e300]
        low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 1.0)
        if may_be_log and 0 < 30 * low < high:
            return cls(label, low / 1.3, high * 1.3, log=True)
        room = (high - low) / 20 if high - low > 1e-12 * abs(high) else abs(high) / 20 or 1
        return cls(label, low - room, high + room)

    def shares(self, values: ArrayLike) -> Array:
        """Return how far along the axis the values lie."""
        numbers = np.append(np.array(values, float), [self.low, self.high])
        with np.errstate(all="ignore"):
            numbers = np.log(numbers.clip(1e-320)) if self.log else numbers
            return np.asarray((numbers[:-2] - numbers[-2]) / (numbers[-1] - numbers[-2]))

    def ticks(self) -> list[tuple[float, str]]:
        if self.options:
            places = range(0, len(self.options), math.ceil(len(self.options) / 5))
            room = _LONGEST_LABEL // len(places)
            return [(k, _cut(shown(self.options[k]), room)) for k in places]
        if self.log and self.high > 20 * self.low:
            powers = range(math.ceil(math.log10(self.low)), math.floor(math.log10(self.high)) + 1)
            return [(10.0**k, shown(10.0**k, 4)) for k in powers[:: math.ceil(len(powers) / 5)]]
        unit = 10.0 ** math.floor(math.log10((span := self.high - self.low) / 5))
        step = next(unit * k for k in (1, 2, 5, 10, 20) if span <= 5 * unit * k)
        values = step * np.arange(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        digits = max(4, 1 + math.ceil(math.log10(max(abs(self.low), abs(self.high)) / step)))
        return [(each, shown(each, digits)) for each in values.tolist()]


class Chart:
    """Marks are drawn in the order in which they are added, each in the style of its `kind`."""

    def __init__(self, x: Axis, y: Axis) -> None:
        self._x, self._y = x, y
        self._marks: list[Html] = []

    def line(self, x: ArrayLike, y: ArrayLike, kind: str = "line") -> None:
        places = self._places(x, y).clip([_LEFT, _TOP - 1000], [_RIGHT, _BOTTOM + 1000])
        points = " ".join(f"{a:.1f},{b:.1f}" for a, b in places.tolist())
        self._marks.append(tag("polyline", points=points, class_=kind))

    def band(self, x: Array, low: Array, high: Array) -> None:
        self.line(np.append(x, x[::-1]), np.append(low, high[::-1]), "band")

    def stripe(self, start: float, stop: float) -> None:
        ends = self._y.low, self._y.high
        self.line([start, start, stop, stop], [*ends, *ends[::-1]], "stripe")

    def dots(self, x: ArrayLike, y: ArrayLike, kind: str) -> None:
        """Add a dot for each point in view. Of many, only an even selection is drawn."""
        places = self._places(x, y)
        places = places[(abs(places[:, 1] - (_TOP + _BOTTOM) / 2) <= (_BOTTOM - _TOP) / 2)]
        places = places[:: math.ceil(len(places) / _MOST_DOTS) or 1]
        path = "".join(f"M{a:.1f} {b:.1f}h0" for a, b in places.tolist())
        self._marks.append(tag("path", d=path, class_=f"dots {kind}"))

    def svg(self) -> Html:
        x, y, parts = self._x, self._y, []
        for value, text in y.ticks():
            at = f"{self._places([x.low], [value])[0, 1]:.1f}"
            parts.append(tag("line", x1=_LEFT, x2=_RIGHT, y1=at, y2=at, class_="grid"))
            parts.append(tag("text", text, x=_LEFT - 5, y=at, dy=4, text_anchor="end"))
        for value, text in x.ticks():
            at = f"{self._places([value], [y.low])[0, 0]:.1f}"
            parts.append(tag("line", x1=at, x2=at, y1=_TOP, y2=_BOTTOM, class_="grid"))
            parts.append(tag("text", text, x=at, y=_BOTTOM + 15, text_anchor="middle"))
        middle = {"x": (_LEFT + _RIGHT) // 2, "text_anchor": "middle"}
        parts.append(tag("text", _cut(x.label), y=_HEIGHT - 6, class_="label", **middle))
        parts.append(tag("text", _cut(y.label), x=4, y=12, class_="label"))
        # An inner picture clips its marks, and needs no id that could clash in a notebook.
        area = {"x": _LEFT - 6, "y": _TOP, "width": _RIGHT - _LEFT + 12, "height": _BOTTOM - _TOP}
        marks = tag("svg", *self._marks, viewBox=" ".join(map(str, area.values())), **area)
        title, size = f"{y.label} against {x.label}", f"0 0 {_WIDTH} {_HEIGHT}"
        return tag("svg", joined(parts), marks, viewBox=size, role="img", aria_label=title)

    def _places(self, x: ArrayLike, y: ArrayLike) -> Array:
        across = _LEFT + (_RIGHT - _LEFT) * self._x.shares(x)
        places = np.column_stack([across, _BOTTOM - (_BOTTOM - _TOP) * self._y.shares(y)])
        return np.asarray(places[np.isfinite(places).all(axis=1)])


def gallery(charts: Sequence[Chart]) -> Html:
    return tag("div", *(each.svg() for each in charts), class_="charts")


def _cut(text: str, most: int = _LONGEST_LABEL) -> str:
    return text if len(text) <= most else text[: most - 1] + "\N{HORIZONTAL ELLIPSIS}"
