"""Plots of one run: its convergence, its front, and a GIF of its batches."""

from collections.abc import Callable, Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from gravitate._base.checks import require, warn
from gravitate._base.display import shown, spans_decades
from gravitate._base.types import Array, Points
from gravitate._evaluate.call import Finished
from gravitate._space.variables import BoundsLike, Choice, Variable, read_bounds

#: Beyond this many batches, a frame shows several.
_MOST_FRAMES = 500
_SECONDS, _GRID, _LEVELS = 12, 150, 16


def _new_figure(width: float, height: float) -> Any:
    """A figure that needs no screen and leaves pyplot's state alone."""
    return require("matplotlib.figure", "plot").Figure((width, height), layout="constrained")


def check_plot_path(path: Path) -> None:
    formats = _new_figure(1, 1).canvas.get_supported_filetypes()
    if path.suffix[1:].lower() not in formats:
        raise ValueError(f"Cannot plot to {path}: end its name in .png, .svg or .pdf.")


def plot_convergence(path: Path, history: Array, title: str, optimum: float | None) -> None:
    figure = _new_figure(6.4, 4)
    axes = figure.subplots()
    values = history[:, 1] - (optimum or 0)
    axes.step(history[:, 0], values, where="post")
    # Below a known optimum lies only rounding.
    if spans_decades(values if optimum is None else values.clip(0)):
        axes.set_yscale("log")
    label = "Best value" if optimum is None else "Error of the best value"
    axes.set(xlabel="Evaluations", ylabel=label)
    axes.set_title(title, parse_math=False)
    axes.grid(alpha=0.3)
    figure.savefig(path, dpi=150)


def plot_front(path: Path, values: Array, aims: Mapping[str, str]) -> None:
    """Draw each pair of objectives. Of more than two, a point has one colour in every panel."""
    labels, side = [f"{name} ({way})" for name, way in aims.items()], len(aims) - 1
    figure = _new_figure(*((6.4, 4.4) if side == 1 else (2.6 + 2.4 * side, 1.6 + 2.2 * side)))
    grid = figure.subplots(side, side, sharex="col", sharey="row", squeeze=False)
    colours = {"c": values[:, -1]} if side > 1 else {}
    for (row, column), axes in np.ndenumerate(grid):
        if column > row:
            axes.remove()
            continue
        x, y = values.T[[column, row + 1]]
        dots = axes.scatter(x, y, s=16, **colours)
        axes.set_xlabel(labels[column], parse_math=False)
        axes.set_ylabel(labels[row + 1], parse_math=False)
        axes.set(xscale=_scale(x), yscale=_scale(y), axisbelow=True)
        axes.grid(alpha=0.3)
        axes.label_outer()
    if colours and len(values):
        figure.colorbar(dots, ax=grid[-1, -1]).set_label(labels[-1], parse_math=False)
    figure.suptitle(f"The front: {len(values)} {'point' if len(values) == 1 else 'points'}")
    figure.savefig(path, dpi=150)


def _scale(values: Array) -> str:
    """Return "log" if most points would crowd one end of a linear axis."""
    # A least value that is next to 0 would spend the axis on digits that mean nothing.
    is_positive = len(values) and values.min() > 1e-7 * abs(values.max())
    return "log" if is_positive and values.max() > 50 * np.quantile(values, 0.25) else "linear"


class Animation:
    """Is told of each evaluation and each batch's end, and so calls no function of the user's."""

    def __init__(self, path: Path, bounds: BoundsLike, maximize: bool) -> None:
        if path.suffix.lower() != ".gif":
            raise ValueError(f"Cannot animate to {path}: end its name in .gif.")
        self._figure = _new_figure(5.6, 4.6)
        names, self._variables = read_bounds(bounds)
        if len(self._variables) != 2:
            raise ValueError(f"--animate needs two variables, not {len(self._variables)}.")
        if any(each.when for each in self._variables):
            raise ValueError("--animate draws both variables of each point, so it takes no --when.")
        self._path, self._names, self._sign = path, names or ["x0", "x1"], -1 if maximize else 1
        #: Each evaluation's two places and its value, and how many there were at each batch's end.
        self._rows: list[list[float]] = []
        self._ends = {0}

    def __call__(self, points: Points, finished: Finished) -> None:
        for point, value in zip(points, finished.values.flat, strict=True):
            numbers = point.values() if isinstance(point, dict) else point
            self._rows.append([*map(_place, self._variables, numbers), value])

    def end_batch(self, so_far: object = None) -> None:
        self._ends.add(len(self._rows))

    def save(self, title: str, landscape: Callable[[Array], Array] | None) -> None:
        """`landscape` is a function that is free to call, for contours."""
        self.end_batch()
        if not self._rows:
            warn(f"{self._path} is not written, as this call evaluated nothing.")
            return
        self._figure.suptitle(title, parse_math=False)
        frames = self._frames(np.array(self._rows), landscape)
        duration = int(np.clip(1000 * _SECONDS / len(self._ends), 40, 400))
        next(frames).save(
            self._path,
            save_all=True,
            append_images=frames,
            duration=duration,
            loop=0,
            optimize=False,
        )

    def _frames(self, rows: Array, landscape: Callable[[Array], Array] | None) -> Iterator[Any]:
        """Yield the images. Only what moves is drawn anew, which is many times faster."""
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from PIL import Image

        figure, places, values = self._figure, rows[:, :2], rows[:, 2]
        canvas: Any = FigureCanvasAgg(figure)
        axes = figure.subplots()
        for each in zip("xy", self._names, self._variables, places.T, strict=True):
            _lay_out(axes, *each)
        style = {"s": 26, "edgecolors": "black", "linewidths": 0.5, "clip_on": False}
        if landscape is None:
            scale = dots = axes.scatter([], [], c=[], **_colours(values), **style)
        else:
            lows, highs = axes.viewLim.get_points()
            x, y = np.meshgrid(*np.linspace(lows, highs, _GRID).T)
            heights = landscape(np.column_stack([x.flat, y.flat])).reshape(x.shape)
            colours = _colours(heights)
            scale = axes.contourf(x, y, heights, colours["norm"].boundaries, **colours)
            dots = axes.scatter([], [], color="white", **style)
        figure.colorbar(scale, label="Value", format="%.3g")
        (star,) = axes.plot([], "r*", markersize=13, markeredgecolor="white", clip_on=False)
        caption = axes.set_title("0", fontsize=10)
        moving = dots, star, caption
        for artist in moving:
            artist.set(animated=True, in_layout=artist is caption)
        canvas.draw()
        background, palette = canvas.copy_from_bbox(figure.bbox), None
        scores = np.nan_to_num(self._sign * values, nan=np.inf)
        # Where there are more batches than frames, the picks skip some, and otherwise they repeat.
        picks = np.quantile([*self._ends], np.linspace(0, 1, _MOST_FRAMES + 1), method="nearest")
        for start, end in pairwise(np.unique(picks)):
            best = scores[:end].argmin()
            dots.set(offsets=places[start:end], array=None if landscape else values[start:end])
            star.set_data(places[best, :, None])
            caption.set_text(f"{end:,} evaluations, best value {shown(values[best])}")
            canvas.restore_region(background)
            for artist in moving:
                figure.draw_artist(artist)
            image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
            palette = palette or image.quantize()
            yield image.quantize(palette=palette, dither=Image.Dither.NONE)


def _place(variable: Variable, value: Any) -> float:
    return variable.options.index(value) if isinstance(variable, Choice) else float(value)


def _lay_out(axes: Any, letter: str, name: str, variable: Variable, places: Array) -> None:
    axis = getattr(axes, f"{letter}axis")
    axis.set_label_text(name, parse_math=False)
    if isinstance(variable, Choice):
        count = len(variable.options)
        axis.set_ticks(range(count), [*map(shown, variable.options)], parse_math=False)
        ends = np.array([-0.5, count - 0.5])
    else:
        ends = np.array([variable.low, variable.high], float)
        ends = np.where(np.isinf(ends), np.quantile(places, [0, 1]), ends)
        if variable.log:
            axes.set(**{f"{letter}scale": "log"})
            axis.set_minor_formatter("")
    axes.set(**{f"{letter}lim": axis.get_major_locator().nonsingular(*ends)})


def _colours(values: Array) -> dict[str, Any]:
    """Each colour gets as many of the values, so that those near the best stay apart."""
    from matplotlib import colormaps, colors

    finite = values[np.isfinite(values)]
    levels = np.unique(np.quantile(finite if len(finite) else 0, np.linspace(0, 1, _LEVELS + 1)))
    levels = levels if len(levels) > 1 else levels + abs(levels).clip(1) * [-1, 1]
    return {
        "cmap": colormaps["viridis"].with_extremes(bad="grey"),
        "norm": colors.BoundaryNorm(levels, 256),
    }
