"""A grid of settings as curves if one setting varies, and as a heat map if more do."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gravitate._base.types import Array
from gravitate.study._report.drawing import WIDTH, Looks, Scale, mean_of, one_panel, shortened
from gravitate.study._report.grids import Grid

#: A heat map prints its values if it has at most this many columns and rows.
_MOST_PRINTED = 8, 12


def grid_figures(
    grids: Sequence[Grid],
    looks: Looks,
    runs: Mapping[str, Array],
    title: str,
    measure: str,
    average: str,
) -> Iterator[tuple[str, Figure]]:
    """Yield figures of each method's `runs`, each with the names of its settings.

    Grids of the same one setting share a figure, in which any other method is a level line.
    """
    scale = Scale(np.concatenate([*runs.values()]))
    heights = {
        label: np.repeat(scale(mean_of(own)), 3) if average == "mean" else scale.quartiles(own)
        for label, own in runs.items()
    }
    others = [label for label in runs if not any(label in grid.points for grid in grids)]
    grids = [grid for grid in grids if grid.points.keys() & runs.keys()]
    for axes in dict.fromkeys(grid.axes for grid in grids if len(grid.axes) == 1):
        alike = [grid for grid in grids if grid.axes == axes]
        yield axes[0], _curves(alike, others, looks, heights, scale, title, measure)
    for grid in (each for each in grids if len(each.axes) > 1):
        yield " ".join([grid.method, *grid.axes]), _heat_map(grid, heights, scale, title, measure)


def _curves(
    grids: list[Grid],
    others: list[str],
    looks: Looks,
    heights: Mapping[str, Array],
    scale: Scale,
    title: str,
    measure: str,
) -> Figure:
    figure, axes = one_panel(title, grids[0].axes[0], measure)
    values = _in_order([point[0] for grid in grids for point in grid.points.values()])
    places = _places(values)
    for grid in grids:
        own = sorted((values.index(p[0]), k) for k, p in grid.points.items() if k in heights)
        x, look = places[[index for index, _ in own]], looks[next(iter(grid.points))]
        low, middle, high = np.transpose([heights[label] for _, label in own])
        axes.fill_between(x, low, high, color=look.colour, alpha=0.15, linewidth=0)
        axes.plot(x, middle, **look.line(grid.method, markers=0))
    for label in others:
        level = [heights[label][1]] * 2
        axes.plot(places[[0, -1]], level, **looks[label].line(label, markers=0))
    shown = slice(None, None, -(-len(values) // 11))
    axes.set_xticks(places[shown], [shortened(_text(value), 12) for value in values[shown]])
    scale.mark(axes.yaxis)
    return figure


def _heat_map(
    grid: Grid, heights: Mapping[str, Array], scale: Scale, title: str, measure: str
) -> Figure:
    """The first setting runs across, and each combination of the others has a row."""
    across = _in_order([point[0] for point in grid.points.values()])
    up = _in_order([point[1:] for point in grid.points.values()])
    cells = np.full((len(up), len(across)), np.nan)
    for label in grid.points.keys() & heights.keys():
        point = grid.points[label]
        cells[up.index(point[1:]), across.index(point[0])] = heights[label][1]
    figure = Figure((WIDTH, np.clip(1.2 + 0.3 * len(up), 2.2, 4.4)), layout="constrained")
    axes = figure.subplots()
    # Its lightness rises steadily, so it can be read in grey.
    mesh = axes.pcolormesh(np.ma.masked_invalid(cells), cmap="viridis_r")
    scale.mark(figure.colorbar(mesh, label=measure).ax.yaxis)
    axes.set_xticks(np.arange(len(across)) + 0.5, [shortened(_text(v), 12) for v in across])
    axes.set_yticks(np.arange(len(up)) + 0.5, [", ".join(map(_text, each)) for each in up])
    axes.tick_params(labelsize=7)
    axes.set(xlabel=grid.axes[0], ylabel=", ".join(grid.axes[1:]))
    axes.set_title(shortened(f"{grid.method}: {title}", 50))
    if len(across) <= _MOST_PRINTED[0] and len(up) <= _MOST_PRINTED[1]:
        for y, x in np.argwhere(np.isfinite(cells)):
            colour = "white" if 2 * cells[y, x] > np.nanmin(cells) + np.nanmax(cells) else "black"
            text = scale.label(float(f"{cells[y, x]:.3g}"))
            axes.text(x + 0.5, y + 0.5, text, ha="center", va="center", color=colour, fontsize=6)
    return figure


def _in_order(values: list[Any]) -> list[Any]:
    """Return each value once: sorted if they can be, and otherwise as they came."""
    distinct = [value for index, value in enumerate(values) if value not in values[:index]]
    try:
        return sorted(distinct)
    except TypeError:
        return distinct


def _places(values: list[Any]) -> Array:
    """Return where the values lie on the axis: by size or its logarithm, or else evenly."""
    if not all(type(value) in (int, float) and np.isfinite(value) for value in values):
        return np.arange(float(len(values)))
    places = np.array(values, float)
    if places[0] <= 0:
        return places
    scales = places, np.log(places)
    return max(scales, key=lambda each: np.diff(each).min() / np.ptp(each))


def _text(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)
