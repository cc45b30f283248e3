"""The figures of one problem: convergence with box plots, the swarms' diversity, and fronts."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gravitate import problems
from gravitate._base.types import Array
from gravitate.study._report.drawing import (
    WIDTH,
    Looks,
    Scale,
    distinct_labels,
    mark_counts,
    mean_of,
    one_panel,
    shortened,
)
from gravitate.study._samples import Row

#: The most characters of a box's label, and the width of one in inches for each point of its font.
_LABEL_LENGTH, _CHARACTER = 22, 0.0082


def score_name(row: Row) -> str:
    if any(_has_fronts(sample.columns["front"]) for sample in row.finished.values()):
        return "Hypervolume missed"
    return "Error" if row.has_optimum else "Value"


def convergence_and_boxes(row: Row, looks: Looks, average: str = "median") -> Figure:
    """Return the curves against evaluations, and beside them what the runs are compared by."""
    samples, by_evaluations = row.finished, row.goes_by_evaluations
    box_width = float(np.clip(0.15 * len(samples), 0.7, 1.6))
    below = max(_label_room([*samples], box_width), 0.45)
    height, right = below + 2.15, 0.55 if by_evaluations else 0.05
    figure = Figure((WIDTH, height))

    def panel(left: float, width: float, sharey: Axes | None = None) -> Axes:
        axes = figure.add_axes(
            (left / WIDTH, below / height, width / WIDTH, 1.9 / height), sharey=sharey
        )
        axes.grid(axis="y", alpha=0.25)
        return axes

    curves = panel(0.75, WIDTH - 0.9 - box_width - right)
    curves.set(xlabel="Evaluations", ylabel=score_name(row))
    figure.suptitle(shortened(row.title, 60), y=1 - 0.05 / height, fontsize=9)
    scale = draw_curves(curves, row, looks, average)
    if by_evaluations:
        boxes = panel(WIDTH - box_width - right, box_width)
        draw_boxes(boxes, {method: row.measures(method) for method in samples}, looks, box_width)
        boxes.set(ylabel="Evaluations to target", ylim=(0, None))
        boxes.yaxis.tick_right()
        boxes.yaxis.set_label_position("right")
        mark_counts(boxes.yaxis)
    else:
        boxes = panel(WIDTH - box_width - right, box_width, sharey=curves)
        heights = {method: scale(sample.feasible_scores) for method, sample in samples.items()}
        draw_boxes(boxes, heights, looks, box_width)
        boxes.tick_params(labelleft=False)
    return figure


def draw_curves(
    axes: Axes, row: Row, looks: Looks, average: str, by_iterations: bool = False
) -> Scale:
    """Draw each method's mean curve, or its median with a band between the quartiles."""
    samples = row.finished
    scale = Scale(np.concatenate([sample.curves.ravel() for sample in samples.values()]))
    for method, sample in samples.items():
        counts, look = sample.curve_evals, looks[method]
        if by_iterations:
            counts = counts * sample.columns["nit"].sum() / sample.columns["nfev"].sum()
        if average == "mean":
            middle = scale(mean_of(sample.curves))
        else:
            low, middle, high = scale.quartiles(sample.curves)
            axes.fill_between(counts, low, high, color=look.colour, alpha=0.15, linewidth=0)
        is_drawn = np.isfinite(middle)  # Markers cannot be spaced along a line with gaps.
        axes.plot(counts[is_drawn], middle[is_drawn], **look.line(method, 6 * int(is_drawn.any())))
    scale.mark(axes.yaxis)
    mark_counts(axes.xaxis)
    return scale


def draw_boxes(axes: Axes, heights: Mapping[str, Array], looks: Looks, width: float) -> None:
    """Draw a box for each method, with its name below. `width` is that of the axes, in inches."""
    for place, (method, own) in enumerate(heights.items()):
        line = {"color": looks[method].colour}
        axes.boxplot(
            own,
            positions=[place],
            widths=0.6,
            manage_ticks=False,
            showcaps=False,
            flierprops={"markeredgecolor": line["color"], "markersize": 3},
            **{f"{part}props": line for part in ("box", "whisker", "median")},  # type: ignore[arg-type]
        )
    size, labels = _font_size(len(heights), width), distinct_labels([*heights], _LABEL_LENGTH)
    is_level = _CHARACTER * size * (max(map(len, labels)) + 1) < width / len(labels)
    axes.set_xticks(range(len(heights)), labels, rotation=0 if is_level else 90, fontsize=size)
    axes.set_xlim(-0.6, len(heights) - 0.4)


def diversity(row: Row, looks: Looks) -> Figure | None:
    """Return the median diversity of each method that has a swarm."""
    medians = {}
    for method, sample in row.finished.items():
        if runs := [each for each in sample.columns["diversity"] if isinstance(each, np.ndarray)]:
            is_drawn = 2 * np.isfinite(runs).sum(axis=0) >= len(runs)  # Others stopped early.
            middle = np.nanmedian(np.array(runs)[:, is_drawn], axis=0)
            medians[method] = sample.curve_evals[is_drawn], middle
    if not medians:
        return None
    figure, axes = one_panel(row.title, "Evaluations", "Diversity of the swarm", 2.3)
    scale = Scale(np.concatenate([middle for _, middle in medians.values()]))
    for method, (counts, middle) in medians.items():
        axes.plot(counts, scale(middle), **looks[method].line(method, 6 * bool(len(counts))))
    scale.mark(axes.yaxis)
    mark_counts(axes.xaxis)
    return figure


def fronts(row: Row, looks: Looks) -> Figure | None:
    """Return the front of each method's median run in a panel of its own, over the true front."""
    found = {
        method: sample.columns["front"][
            sample.scores.argsort(kind="stable")[(len(sample) - 1) // 2]
        ]
        for method, sample in row.finished.items()
        if _has_fronts(sample.columns["front"])
    }
    if not (found := {method: front for method, front in found.items() if len(front)}):
        return None
    true = problems.get(row.built_in, row.dim).front if row.built_in else None
    count = min(next(iter(found.values())).shape[1], 3)
    columns = min(len(found), 2 if len(found) <= 4 else 3)
    lines = -(-len(found) // columns)
    figure = Figure((WIDTH, 0.3 + min(WIDTH / columns, 3) * 0.8 * lines), layout="constrained")
    figure.suptitle(shortened(row.title, 60), fontsize=9)
    for place, (method, front) in enumerate(found.items(), start=1):
        axes = figure.add_subplot(lines, columns, place, projection="3d" if count == 3 else None)
        if true is not None:
            axes.plot(*true[:: 5 - count].T, ".", color="0.75", markersize=1.5)
        axes.plot(*front[:, :count].T, ".", color=looks[method].colour, markersize=4)
        axes.set_title(shortened(method, 28), fontsize=8, pad=2)
        axes.tick_params(labelsize=6, pad=1 if count == 2 else -3)
        for number, name in enumerate("xyz"[:count], start=1):
            axis = getattr(axes, f"{name}axis")
            axis.set_label_text(f"f{number}", fontsize=7)
            axis.labelpad = 1 if count == 2 else -9
            axis.get_major_locator().set_params(nbins=3)
        if count == 3:
            axes.view_init(25, 45)  # type: ignore[attr-defined]
    return figure


def _has_fronts(column: Array) -> bool:
    return isinstance(column[0], np.ndarray)


def _font_size(count: int, width: float) -> float:
    return float(np.clip(72 * width / count, 3, 7))


def _label_room(labels: list[str], width: float) -> float:
    """Return the inches that upright labels take."""
    longest = min(max(map(len, labels)), _LABEL_LENGTH)
    return 0.15 + _CHARACTER * _font_size(len(labels), width) * longest
