"""A GIF of a run in two variables, with a frame for each batch."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from gravitate._api.plotting import new_figure
from gravitate._base.checks import require, warn
from gravitate._base.types import Array, Points
from gravitate._evaluate.call import Finished
from gravitate._space.bounds import BoundsLike, read_bounds
from gravitate._space.variables import Choice

#: Beyond this many batches, a frame shows several.
MAX_FRAMES = 500
_SECONDS, _GRID, _LEVELS = 12, 150, 16


class Animation:
    """Is told of each evaluation and each batch's end, and so calls no function of the user's."""

    def __init__(self, path: Path, bounds: BoundsLike, maximize: bool) -> None:
        if path.suffix.lower() != ".gif":
            raise ValueError(f"Cannot animate to {path}: end its name in .gif.")
        require("matplotlib", "plot")
        names, self._variables = read_bounds(bounds)
        if len(self._variables) != 2:
            raise ValueError(f"--animate needs two variables, not {len(self._variables)}.")
        if any(each.when for each in self._variables):
            raise ValueError("--animate draws both variables of each point, so it takes no --when.")
        self._path, self._names, self._sign = path, names or ["x0", "x1"], -1 if maximize else 1
        self._rows: list[Array] = []
        self._count, self._ends = 0, [0]

    def __call__(self, points: Points, finished: Finished) -> None:
        places = (
            [list(map(self._place, range(2), p.values())) for p in points]
            if isinstance(points, list)
            else points
        )
        self._rows.append(np.column_stack([np.reshape(places, (-1, 2)), finished.values]))
        self._count += len(finished.values)

    def end_batch(self, so_far: object = None) -> None:
        self._ends += [self._count] * (self._count > self._ends[-1])

    def save(self, title: str, landscape: Callable[[Array], Array] | None) -> None:
        """`landscape` is a function that is free to call, for contours."""
        self.end_batch()
        if not self._count:
            warn(f"{self._path} is not written, as this call evaluated nothing.")
            return
        frames = self._frames(np.concatenate(self._rows), title, landscape)
        duration = int(np.clip(1000 * _SECONDS / len(self._ends), 40, 400))
        next(frames).save(
            self._path,
            save_all=True,
            append_images=frames,
            duration=duration,
            loop=0,
            optimize=False,
        )

    def _place(self, index: int, value: Any) -> float:
        variable = self._variables[index]
        return variable.options.index(value) if isinstance(variable, Choice) else float(value)

    def _frames(
        self, rows: Array, title: str, landscape: Callable[[Array], Array] | None
    ) -> Iterator[Any]:
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from PIL import Image

        figure = new_figure(5.6, 4.6)
        canvas: Any = FigureCanvasAgg(figure)
        axes = figure.subplots()
        self._lay_out(axes, rows)
        style = {"s": 26, "edgecolors": "black", "linewidths": 0.5, "clip_on": False}
        if landscape is None:
            colours = _colours(rows[:, 2])
            dots = axes.scatter(
                *rows[:1, :2].T, c=rows[:1, 2], plotnonfinite=True, **colours, **style
            )
            scale = dots
        else:
            (x_low, x_high), (y_low, y_high) = axes.get_xlim(), axes.get_ylim()
            x, y = np.meshgrid(np.linspace(x_low, x_high, _GRID), np.linspace(y_low, y_high, _GRID))
            heights = landscape(np.column_stack([x.ravel(), y.ravel()])).reshape(x.shape)
            colours = _colours(heights)
            scale = axes.contourf(x, y, heights, colours["norm"].boundaries, **colours)
            dots = axes.scatter([], [], color="white", **style)
        figure.colorbar(scale, label="Value", format="%.3g")
        (star,) = axes.plot(
            [], [], "*", color="red", markersize=13, markeredgecolor="white", clip_on=False
        )
        figure.suptitle(title, parse_math=False)
        caption = axes.set_title("0", fontsize=10)
        for artist in (dots, star, caption):
            artist.set(animated=True, in_layout=artist is caption)
        canvas.draw()
        background, palette = canvas.copy_from_bbox(figure.bbox), None
        scores = np.nan_to_num(self._sign * rows[:, 2], nan=np.inf)
        batches = np.linspace(0, len(self._ends) - 1, min(len(self._ends), MAX_FRAMES + 1)).round()
        ends = [self._ends[int(batch)] for batch in batches]
        for start, end in pairwise(ends):
            best = rows[scores[:end].argmin()]
            dots.set_offsets(rows[start:end, :2])
            dots.set_array(None if landscape else rows[start:end, 2])
            star.set_data(best[:1], best[1:2])
            caption.set_text(f"{end:,} evaluations, best value {best[2]:.6g}")
            canvas.restore_region(background)
            for artist in (dots, star, caption):
                figure.draw_artist(artist)
            image = Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3])
            palette = palette or image.quantize()
            yield image.quantize(palette=palette, dither=Image.Dither.NONE)

    def _lay_out(self, axes: Any, rows: Array) -> None:
        for index, (letter, variable) in enumerate(zip("xy", self._variables, strict=True)):
            axis = getattr(axes, f"{letter}axis")
            axis.set_label_text(self._names[index], parse_math=False)
            if isinstance(variable, Choice):
                labels = [str(option) for option in variable.options]
                axis.set_ticks(range(len(labels)), labels, parse_math=False)
                ends = np.array([-0.5, len(labels) - 0.5])
            else:
                ends = np.array([variable.low, variable.high], float)
                ends = np.where(np.isinf(ends), np.quantile(rows[:, index], [0, 1]), ends)
            if getattr(variable, "log", False):
                axes.set(**{f"{letter}scale": "log"})
                axis.set_tick_params(which="minor", label1On=False)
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
