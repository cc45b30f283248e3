"""What the report's figures share: each method's look, a scale for errors, and the two formats.

A line has a marker and dashes of its own as well as a colour, so that it can be told in grey.
"""

import base64
import io
import re
import warnings
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from gravitate._base.types import Array
from gravitate.study._report.grids import Grid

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
_COLOURS = [to_hex(colour) for colour in colormaps["tab10"](range(10))]
_MARKERS = "osv^DPX*<>hpd"
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (4, 1, 1, 1)))
#: Stands for infinity where quantiles are taken.
_BEYOND = 1e305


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
    family_of = {label: (grid.method, *grid.axes) for grid in grids for label in grid.points}
    families: dict[object, list[str]] = {}
    for method in methods:
        families.setdefault(family_of.get(method, method), []).append(method)
    found = {}
    for index, members in enumerate(families.values()):
        for place, method in enumerate(members):
            paleness = 0.6 * place / len(members)
            red, green, blue = (1 - paleness) * np.array(to_rgb(_COLOURS[index % 10])) + paleness
            marker, offset = _MARKERS[(index + place) % len(_MARKERS)], 0.38 * (index + place) % 1
            found[method] = Look(to_hex((red, green, blue)), marker, _DASHES[index % 4], offset)
    return {method: found[method] for method in methods}


class Scale:
    """Places values on an axis. Errors are drawn as their logarithms, which is quick."""

    def __init__(self, values: Array) -> None:
        above_zero = values[(values > 0) & (values < np.inf)]
        is_wide = len(above_zero) and above_zero.max() / 30 > above_zero.min()
        #: Where 0 is drawn, if the scale is logarithmic.
        self._floor = above_zero.min() / 10 if is_wide and not (values < 0).any() else None

    def __call__(self, values: Array) -> Array:
        """Return the heights. An infinite value has none."""
        values = np.where(values < np.inf, values, np.nan).clip(-1e300, 1e300)
        return values if self._floor is None else np.log10(np.maximum(values, self._floor))

    def quartiles(self, rows: Array) -> Array:
        """Return the heights of each column's quartiles, with none where that is infinite."""
        heights = np.quantile(np.nan_to_num(self(rows), nan=_BEYOND), [0.25, 0.5, 0.75], axis=0)
        return np.where(heights < _BEYOND / 100, heights, np.nan)

    def label(self, height: float, _: object = None) -> str:
        if self._floor is None:
            return f"{height:.5g}"
        return f"{10**height:.2g}" if height % 1 else f"1e{height:g}"

    def mark(self, axis: Any) -> None:
        if self._floor is not None:
            axis.set_major_locator(ticker.MaxNLocator(6, integer=True))
        axis.set_major_formatter(self.label)


def mean_of(rows: Array) -> Array:
    """Return each column's mean, without overflow."""
    return np.asarray((rows / len(rows)).sum(axis=0))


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


def shortened(label: str, most: int) -> str:
    """Cut a long label in the middle, as its end often tells it from the others."""
    return label if len(label) <= most else f"{label[: most // 2 - 1]}..{label[1 - most // 2 :]}"


def distinct_labels(labels: Sequence[str], most: int) -> list[str]:
    """Shorten labels. If that would make two alike, leave out their settings' names first."""
    for forms in (labels, [re.sub(r"\w+=", "", label) for label in labels]):
        if len({*(short := [shortened(form, most) for form in forms])}) == len(labels):
            return short
    return [f"{k}: {shortened(label, most - 4)}" for k, label in enumerate(labels, start=1)]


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
    axes = figure.add_axes((0, 0, 1, 1))
    axes.plot([0, 1, 2], [0, 0, 0], **look.line("", markevery=[1]))
    axes.set_axis_off()
    return _svg(figure)


def _svg(figure: Figure, page: Bbox | None = None) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", bbox_inches=page, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def _add_legend(figure: Figure) -> Bbox:
    """Add a legend of the labelled lines below the axes, and return the page that holds both."""
    width, height = figure.get_size_inches()
    lines = [line for line in figure.axes[0].lines if line.get_gid()]
    if not (labels := distinct_labels([str(line.get_gid()) for line in lines], 56)):
        return Bbox([[0, 0], [width, height]])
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
    return Bbox([[0, -0.08 - 0.17 * -(-len(labels) // columns)], [width, height]])
