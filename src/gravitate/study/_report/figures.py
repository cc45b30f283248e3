"""The report's figures: of one problem, of a grid of settings, and of a whole experiment."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from gravitate import problems
from gravitate._base.display import distinct_labels, shortened, shown
from gravitate._base.types import Array
from gravitate.study._report.drawing import (
    WIDTH,
    Grid,
    Looks,
    Scale,
    draw_band,
    mark_counts,
    one_panel,
)
from gravitate.study._samples import Experiment, Row
from gravitate.study._statistics import Ranking

#: The most characters of a box's label, and the width of one in inches for each point of its font.
_LABEL_LENGTH, _CHARACTER = 22, 0.0082
#: A heat map prints its values if it has at most this many columns and rows.
_MOST_COLUMNS, _MOST_ROWS = 8, 12
#: The errors whose share reached is a run's score, as in the BBOB tradition.
_TARGETS = np.logspace(2, -8, 51)


def score_name(row: Row) -> str:
    if _median_fronts(row):
        return "Hypervolume missed"
    return "Error" if row.has_optimum else "Value"


def convergence_and_boxes(row: Row, looks: Looks, average: str = "median") -> Figure:
    """Return the curves against evaluations, and beside them what the runs are compared by."""
    runs = {method: row.measures(method) for method in row.finished}
    # The margins are fixed, in inches, as fitting them would double the time of a report.
    box_width = float(np.clip(0.15 * len(runs), 0.7, 1.6))
    below = max(0.15 + _labels([*runs], box_width)[2], 0.45)
    right = 0.55 if row.goes_by_evaluations else 0.05
    height, box_left = below + 2.15, WIDTH - box_width - right
    figure = Figure((WIDTH, height))
    figure.suptitle(shortened(row.title, 60), y=1 - 0.05 / height, fontsize=9)
    panels = np.array([[0.75, below, box_left - 0.9, 1.9], [box_left, below, box_width, 1.9]])
    curves, boxes = map(figure.add_axes, panels / [WIDTH, height, WIDTH, height])
    curves.set(xlabel="Evaluations", ylabel=score_name(row))
    for axes in (curves, boxes):
        axes.grid(axis="y", alpha=0.25)
    if not row.goes_by_evaluations:
        boxes.sharey(curves)
        boxes.tick_params(labelleft=False)
    scale = draw_curves(curves, row, looks, average)
    if row.goes_by_evaluations:
        draw_boxes(boxes, runs, looks, box_width)
        boxes.set(ylabel="Evaluations to target", ylim=(0, None))
        boxes.yaxis.set(ticks_position="right", label_position="right")
        mark_counts(boxes.yaxis)
    else:
        heights = {method: scale(own[own < np.inf]) for method, own in runs.items()}
        draw_boxes(boxes, heights, looks, box_width)
    return figure


def draw_curves(
    axes: Axes, row: Row, looks: Looks, average: str, by_iterations: bool = False
) -> Scale:
    """Draw each method's mean curve, or its median with a band between the quartiles."""
    curves = {}
    for method, sample in row.finished.items():
        counts = sample.curve_evals
        if by_iterations:
            counts = counts * sample.columns["nit"].sum() / sample.columns["nfev"].sum()
        curves[method] = counts, sample.curves
    return _draw_runs(axes, curves, looks, average)


def _draw_runs(
    axes: Axes, curves: Mapping[str, tuple[Array, Array]], looks: Looks, average: str
) -> Scale:
    """`curves` has each method's counts, and a row of values at those for each run."""
    scale = Scale(runs for _, runs in curves.values())
    for method, (counts, runs) in curves.items():
        draw_band(axes, counts, scale.band(runs, average), looks[method], method)
    scale.mark(axes.yaxis)
    mark_counts(axes.xaxis)
    return scale


def draw_boxes(axes: Axes, heights: Mapping[str, Array], looks: Looks, width: float) -> None:
    """Draw a box for each method, with its name below. `width` is that of the axes, in inches."""
    for place, (method, own) in enumerate(heights.items()):
        parts = axes.boxplot(own, positions=[place], widths=0.6, manage_ticks=False, showcaps=False)
        for line in chain(*parts.values()):
            line.set(color=looks[method].colour, markeredgecolor="auto", markersize=3)
    labels, size, length = _labels([*heights], width)
    is_level = length < width / len(labels) - _CHARACTER * size
    axes.set_xticks(range(len(labels)), labels, rotation=0 if is_level else 90, fontsize=size)
    axes.set_xlim(-0.6, len(labels) - 0.4)


def _labels(methods: list[str], width: float) -> tuple[list[str], float, float]:
    """Return the labels of boxes, the size of their font, and the inches that the longest takes."""
    labels, size = distinct_labels(methods, _LABEL_LENGTH), np.clip(72 * width / len(methods), 3, 7)
    return labels, size, _CHARACTER * size * max(map(len, labels))


def diversity(row: Row, looks: Looks) -> Figure | None:
    """Return the median diversity of each method that has a swarm."""
    medians = {}
    for method, sample in row.finished.items():
        if runs := [each for each in sample.columns["diversity"] if isinstance(each, np.ndarray)]:
            is_drawn = 2 * np.isfinite(runs).sum(axis=0) >= len(runs)  # Others stopped early.
            middle = np.nanmedian(np.array(runs)[:, is_drawn], axis=0, keepdims=True)
            medians[method] = sample.curve_evals[is_drawn], middle
    if not medians:
        return None
    figure, axes = one_panel(row.title, "Evaluations", "Diversity of the swarm", 2.3)
    _draw_runs(axes, medians, looks, "mean")
    return figure


def fronts(row: Row, looks: Looks) -> Figure | None:
    """Return the front of each method's median run in a panel of its own, over the true front."""
    found = {method: front for method, front in _median_fronts(row).items() if len(front)}
    if not found:
        return None
    true = problems.get(row.built_in, row.dim).front if row.built_in else None
    columns = min(len(found), 2 if len(found) <= 4 else 3)
    lines = math.ceil(len(found) / columns)
    figure = Figure((WIDTH, 0.3 + min(WIDTH / columns, 3) * 0.8 * lines), layout="constrained")
    figure.suptitle(shortened(row.title, 60), fontsize=9)
    for place, (method, front) in enumerate(found.items(), start=1):
        is_flat = front.shape[1] == 2
        axes: Any = figure.add_subplot(lines, columns, place, projection=None if is_flat else "3d")
        if true is not None:
            axes.plot(*true[:: 3 if is_flat else 2].T, ".", color="0.75", markersize=1.5)
        axes.plot(*front.T[:3], ".", color=looks[method].colour, markersize=4)
        axes.set_title(shortened(method, 28), fontsize=8, pad=2)
        axes.tick_params(labelsize=6, pad=1 if is_flat else -3)
        axes.locator_params(nbins=3)
        style = {"fontsize": 7, "labelpad": 1 if is_flat else -9}
        axes.set_xlabel("f1", **style)
        axes.set_ylabel("f2", **style)
        if not is_flat:
            axes.set_zlabel("f3", **style)
            axes.view_init(25, 45)
    return figure


def _median_fronts(row: Row) -> dict[str, Array]:
    found = {}
    for method, sample in row.finished.items():
        front = sample.columns["front"][
            sample.scores.argsort(kind="stable")[(len(sample) - 1) // 2]
        ]
        if isinstance(front, np.ndarray):
            found[method] = front
    return found


def grid_figures(
    grids: Sequence[Grid],
    looks: Looks,
    runs: Mapping[str, Array],
    title: str,
    measure: str,
    average: str,
) -> Iterator[tuple[str, Figure]]:
    """Yield figures of each method's `runs`, each with the names of its settings.

    Grids of the same one setting are curves in one figure, in which any other method is a level
    line. A grid of several settings is a heat map.
    """
    scale = Scale(runs.values())
    bands = {label: scale.band(own, average) for label, own in runs.items()}
    others = [label for label in runs if not any(label in grid.points for grid in grids)]
    grids = [grid for grid in grids if grid.points.keys() & runs]
    for setting in dict.fromkeys(grid.axes[0] for grid in grids if len(grid.axes) == 1):
        figure, axes = one_panel(title, setting, measure)
        alike = [grid for grid in grids if grid.axes == (setting,)]
        values = _mark_settings(axes.xaxis, [p for grid in alike for p in grid.points.values()])
        for method, _, points in alike:
            band = np.full((3, len(values)), np.nan)
            for label in points.keys() & runs:
                band[:, values.index(points[label])] = bands[label]
            draw_band(
                axes,
                np.arange(len(values), dtype=float),
                band,
                looks[next(iter(points))],
                method,
                0,
            )
        for label in others:
            axes.plot([0, len(values) - 1], bands[label][[1, 1]], **looks[label].line(label, 0))
        scale.mark(axes.yaxis)
        yield setting, figure
    for grid in grids:
        if len(grid.axes) > 1:
            yield " ".join([grid.method, *grid.axes]), _heat_map(grid, bands, scale, title, measure)


def _heat_map(
    grid: Grid, bands: Mapping[str, Array], scale: Scale, title: str, measure: str
) -> Figure:
    """The first setting runs across, and each combination of the others has a row."""
    figure = Figure(layout="constrained")
    axes = figure.subplots()
    across = _mark_settings(axes.xaxis, [point[:1] for point in grid.points.values()])
    up = _mark_settings(axes.yaxis, [point[1:] for point in grid.points.values()], most=30)
    figure.set_size_inches(WIDTH, np.clip(1.2 + 0.3 * len(up), 2.2, 4.4))
    cells = np.full((len(up), len(across)), np.nan)
    for label in grid.points.keys() & bands:
        point = grid.points[label]
        cells[up.index(point[1:]), across.index(point[:1])] = bands[label][1]
    # Its lightness rises steadily, so it can be read in grey.
    mesh: Any = axes.pcolormesh(cells, cmap="viridis_r", shading="nearest")
    scale.mark(figure.colorbar(mesh, label=measure).ax.yaxis)
    axes.tick_params(labelsize=7)
    title = shortened(f"{grid.method}: {title}", 50)
    axes.set(title=title, xlabel=grid.axes[0], ylabel=", ".join(grid.axes[1:]))
    if len(across) <= _MOST_COLUMNS and len(up) <= _MOST_ROWS:
        for y, x in np.argwhere(np.isfinite(cells)):
            colour = "white" if mesh.norm(cells[y, x]) > 0.5 else "black"
            text = scale.label(float(f"{cells[y, x]:.3g}"))
            axes.text(x, y, text, ha="center", va="center", color=colour, fontsize=6)
    return figure


def _mark_settings(axis: Axis, points: list[Any], most: int = 11) -> list[Any]:
    """Return each point of a grid once, sorted if they can be. They stand at 0, 1, 2 and so on."""
    points = [point for index, point in enumerate(points) if point not in points[:index]]
    with suppress(TypeError):
        points = sorted(points)
    labels = [", ".join(shortened(shown(value), 12) for value in point) for point in points]
    step = math.ceil(len(points) / most)
    axis.set_ticks(range(0, len(points), step), labels[::step])
    return points


def fixed_targets(row: Row) -> Array | None:
    return _TARGETS if row.has_optimum else None


def adaptive_targets(row: Row) -> Array | None:
    """Return targets from the median of the runs' first scores to the best that any has reached.

    Errors are spaced logarithmically, down to 1e-8 at most, and values evenly.
    """
    runs = chain(*(sample.curves for sample in row.finished.values()))
    curves = [curve[curve < np.inf] for curve in runs if curve[-1] < np.inf]
    if not curves:
        return None
    first = sorted(curve[0] for curve in curves)[len(curves) // 2]
    best = min(curve[-1] for curve in curves)
    if not row.has_optimum or best < 0:
        return np.linspace(first / 2, best / 2, len(_TARGETS)) * 2  # So that no span overflows.
    floor = min(_TARGETS[-1], row.target_error or np.inf)
    return np.geomspace(max(first, floor), max(best, floor), len(_TARGETS))


def targets_reached(
    experiment: Experiment,
    looks: Looks,
    targets_of: Callable[[Row], Array | None] = fixed_targets,
) -> Figure | None:
    """Return the share of targets against budget, on the problems that every method has runs of."""
    rows = [
        (row, targets)
        for row in experiment.rows
        if all(map(row.sample, experiment.methods)) and (targets := targets_of(row)) is not None
    ]
    if not rows:
        return None
    title = "Fixed targets" if targets_of is fixed_targets else "Targets that suit each problem"
    figure, axes = one_panel(title, "Evaluations per variable", "Share of targets reached", 2.7)
    for method in experiment.methods:
        most = max(row.samples[method].max_evals / row.dim for row, _ in rows)
        budgets, shares = np.geomspace(1, max(most, 2), 120), []
        for row, targets in rows:
            sample = row.samples[method]
            reached = np.append(0, (sample.curves[:, :, None] <= targets).mean(axis=(0, 2)))
            shares.append(reached[sample.curve_evals.searchsorted(budgets * row.dim + 0.5)])
        axes.plot(budgets, np.mean(shares, axis=0), **looks[method].line(method))
    axes.set(xscale="log", ylim=(0, None))
    axes.xaxis.set(major_formatter=ticker.EngFormatter(sep=""), minor_formatter="")
    axes.grid(alpha=0.25)
    return figure


def critical_difference(methods: list[str], ranking: Ranking, looks: Looks) -> Figure:
    """Mean ranks, best on top. A bar joins each run of methods that do not differ significantly."""
    order, count = ranking.mean_ranks.argsort(kind="stable"), len(methods)
    ranks = ranking.mean_ranks[order]
    reach = ranks.searchsorted(ranks + ranking.critical_difference) - 1
    # Of the methods that reach equally far, the first has the longest bar.
    bars = [(i, j) for j, i in zip(*np.unique(reach, return_index=True), strict=True) if j > i]
    figure = Figure((WIDTH, 0.9 + 0.2 * count + 0.1 * len(bars)), layout="constrained")
    axes, top = figure.subplots(), -0.5 * len(bars) - 0.8
    names = [methods[index] for index in order]
    for place, (method, rank) in enumerate(zip(names, ranks, strict=True)):
        colour, marker, *_ = looks[method]
        x, y = [0.8, rank, rank], [place, place, top]
        axes.plot(x, y, color=colour, linewidth=1, marker=marker, markevery=[1])
    for level, (first, last) in enumerate(bars, start=1):
        axes.hlines(top + level / 2, ranks[first] - 0.05, ranks[last] + 0.05, "black", linewidth=3)
    axes.set_yticks(range(count), distinct_labels(names, 26))
    label = f"Mean rank (CD = {ranking.critical_difference:.2f})"
    axes.set(xlim=(0.8, count + 0.2), ylim=(count - 0.5, top), xlabel=label, ylabel="Method")
    axes.locator_params("x", integer=True)
    axes.xaxis.set(ticks_position="top", label_position="top")
    axes.spines[["left", "right", "bottom"]].set_visible(False)
    return figure
