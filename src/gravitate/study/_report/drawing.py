"""What the report's figures share: each method's look, a scale for errors, and the two formats.

A line has a marker and dashes of its own as well as a colour, so that it can be told in grey.
"""

import base64
import io
import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox

from gravitate._base.display import distinct_labels, shortened, shown, spans_decades
from gravitate._base.types import Array
from gravitate.study._samples import Experiment

STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "gravitate",
    "text.parse_math": False,
    "font.size": 9,
    "axes.titlesize": 9,
    "pdf.fonttype": 42,  # Publishers refuse Type 3.
}
#: The width of every figure, in inches.
WIDTH = 4.4
_MARKERS = "osv^DPX*<>hpd"
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (4, 1, 1, 1)))
#: Stands for infinity where quantiles are taken.
_BEYOND = 1e305


class Grid(NamedTuple):
    """Those of an experiment's methods that are one method on a grid of settings."""

    method: str
    #: The settings that vary, and their values in each label.
    axes: tuple[str, ...]
    points: dict[str, tuple[object, ...]]


def grids(experiment: Experiment) -> list[Grid]:
    """A plan labels the points of a grid as in `dnlgsa(k=5, gm=2)`."""
    families: dict[tuple[str, ...], dict[str, Any]] = defaultdict(dict)
    for label, settings in experiment.settings.items():
        match = re.fullmatch(r"(.+?)\((\w+=.*)\)", label)
        if match:
            keys = re.findall(r"(?:^|, )(\w+)=", match[2])
            if set(keys) <= set(settings):
                families[match[1], *keys][label] = settings
    found = []
    for (method, *keys), family in families.items():
        axes = tuple(key for key in keys if len({str(own[key]) for own in family.values()}) > 1)
        if axes:
            points = {label: tuple(map(own.get, axes)) for label, own in family.items()}
            found.append(Grid(method, axes, points))
    return found


class Look(NamedTuple):
    colour: str
    marker: str
    dashes: Any
    #: From 0 to 1: where its markers start, so that they do not hide another line's.
    offset: float

    def line(self, label: str, markers: int = 6, **changes: object) -> dict[str, Any]:
        """Return the arguments of `plot`. With no count of `markers`, each point has one."""
        return {
            "color": self.colour,
            "linestyle": self.dashes,
            "linewidth": 1.2,
            "marker": self.marker,
            "markersize": 4,
            "markerfacecolor": "white",
            "markeredgewidth": 0.8,
            "markevery": (self.offset / markers, 1 / markers) if markers else None,
            "gid": label,
            **changes,
        }


Looks = dict[str, Look]


def looks(methods: Sequence[str], grids: Sequence[Grid] = ()) -> Looks:
    """Return a look for each method. The points of a grid share dashes, and shades of a colour."""
    family_of = {label: [*grid.points] for grid in grids for label in grid.points}
    firsts: dict[str, int] = {}
    found = {}
    for method in methods:
        family = family_of.get(method, [method])
        index, place = firsts.setdefault(family[0], len(firsts)), family.index(method)
        paleness = 0.6 * place / len(family)
        colour: Any = (1 - paleness) * np.array(colormaps["tab10"](index % 10)[:3]) + paleness
        marker, offset = _MARKERS[(index + place) % len(_MARKERS)], 0.38 * (index + place) % 1
        found[method] = Look(to_hex(colour), marker, _DASHES[index % 4], offset)
    return found


class Scale:
    """Places values on an axis. Errors are drawn as their logarithms, which is quick."""

    def __init__(self, values: Iterable[Array]) -> None:
        every = np.hstack([*map(np.ravel, values)])
        #: Where 0 is drawn, if the scale is logarithmic.
        self._floor = every[every > 0].min() / 10 if spans_decades(every) else None

    def __call__(self, values: Array) -> Array:
        """Return the heights. An infinite value has none."""
        values = np.where(values < np.inf, values, np.nan).clip(-1e300, 1e300)
        return values if self._floor is None else np.log10(np.maximum(values, self._floor))

    def band(self, runs: Array, average: str) -> Array:
        """Return three heights for each column: its quartiles, or its mean three times.

        There is none where that is infinite.
        """
        if average == "mean":
            return self(np.array([(runs / len(runs)).sum(axis=0)] * 3))  # No sum overflows.
        heights = np.quantile(np.nan_to_num(self(runs), nan=_BEYOND), [0.25, 0.5, 0.75], axis=0)
        return np.where(heights < _BEYOND / 100, heights, np.nan)

    def label(self, height: float, _: object = None) -> str:
        if self._floor is None:
            return shown(height, 5)
        return shown(10**height, 2) if height % 1 else f"1e{height:g}"

    def mark(self, axis: Any) -> None:
        if self._floor is not None:
            axis.set_major_locator(ticker.MaxNLocator(6, integer=True))
        axis.set_major_formatter(self.label)


def draw_band(axes: Axes, x: Array, band: Array, look: Look, label: str, markers: int = 6) -> None:
    """Draw a line at the middle of three rows of heights, and shade between the others."""
    low, middle, high = band
    axes.fill_between(x, low, high, color=look.colour, alpha=0.15, linewidth=0)
    is_drawn = np.isfinite(middle)  # Markers cannot be spaced along a line with gaps.
    axes.plot(x[is_drawn], middle[is_drawn], **look.line(label, markers if is_drawn.any() else 0))


def one_panel(title: str, xlabel: str, ylabel: str, height: float = 2.6) -> tuple[Figure, Axes]:
    """Return a figure with fixed margins, which takes half the time of a fitted one."""
    figure = Figure((WIDTH, height))
    axes = figure.add_axes((0.17, 0.45 / height, 0.8, 1 - 0.7 / height))
    axes.set(title=shortened(title, 60), xlabel=xlabel, ylabel=ylabel)
    axes.grid(axis="y", alpha=0.25)
    return figure, axes


def mark_counts(axis: Any) -> None:
    axis.set_major_locator(ticker.MaxNLocator(5, integer=True, min_n_ticks=1))
    axis.set_major_formatter(ticker.EngFormatter(sep=""))


class Picture(NamedTuple):
    #: The stem of its file.
    name: str
    caption: str
    #: For the page, and for a paper.
    image: str
    pdf: bytes


def picture(name: str, caption: str, figure: Figure, has_shared_legend: bool = True) -> Picture:
    """Return the figure in both formats. On the page, one legend may serve a section's figures."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The browser's fonts draw the text.
        if figure.get_layout_engine() is not None:
            figure.draw_without_rendering()
            figure.set_layout_engine("none")
        image = _svg(figure) if has_shared_legend else None
        page, pdf = _add_legend(figure), io.BytesIO()
        figure.savefig(pdf, format="pdf", bbox_inches=page, metadata={"CreationDate": None})
        return Picture(f"figure-{name}", caption, image or _svg(figure, page), pdf.getvalue())


@cache
def swatch(look: Look) -> str:
    """Return a short piece of the line, for the page's legend."""
    figure = Figure((0.42, 0.14), facecolor="none")
    figure.add_artist(Line2D([0.05, 0.5, 0.95], [0.5] * 3, **look.line("", markevery=[1])))
    return _svg(figure)


def _svg(figure: Figure, page: Bbox | None = None) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", bbox_inches=page, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def _add_legend(figure: Figure) -> Bbox | None:
    """Add a legend of the labelled lines below the axes, and return the page that holds both."""
    width, height = figure.get_size_inches()
    lines = [line for line in figure.axes[0].lines if line.get_gid()]
    if not (labels := distinct_labels([str(line.get_gid()) for line in lines], 56)):
        return None
    columns = max(int(width / (0.6 + 0.065 * max(map(len, labels)))), 1)
    figure.legend(
        lines,
        labels,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=0,
        columnspacing=1,
        handlelength=3,
        ncols=columns,
        fontsize=8,
        frameon=False,
    )
    return Bbox([[0, -0.08 - 0.17 * np.ceil(len(labels) / columns)], [width, height]])
