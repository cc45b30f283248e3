"""The report's figures, as SVG and PDF. Errors are drawn as their logarithms, which is quick."""

import io
import warnings
from typing import Any

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from gravitate._api.plotting import new_figure
from gravitate._base.types import Array
from gravitate.study._samples import Experiment, Row
from gravitate.study._statistics import Ranking

#: The errors whose share reached is a run's score, as in the BBOB tradition.
TARGETS = np.logspace(2, -8, 51)
STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "gravitate",
    "text.parse_math": False,
    "font.size": 9,
    "pdf.fonttype": 42,  # Publishers refuse Type 3.
}


def colours(methods: list[str]) -> dict[str, str]:
    palette = [*colormaps["tab20"](range(0, 20, 2)), *colormaps["tab20"](range(1, 20, 2))]
    return {method: to_hex(palette[index % 20]) for index, method in enumerate(methods)}


def to_svg(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The browser's fonts draw the text.
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return buffer.getvalue()


def to_pdf(figure: Figure) -> bytes:
    """Add a legend of the labelled lines, below the axes."""
    buffer, (width, height) = io.BytesIO(), figure.get_size_inches()
    figure.set_layout_engine("none")
    lines = [line for line in figure.axes[0].lines if line.get_gid()]
    labels = [str(line.get_gid())[:60] for line in lines]
    below = 0.0
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        if lines:
            columns = max(int(width / (0.5 + 0.065 * max(map(len, labels)))), 1)
            layout = {"bbox_to_anchor": (0.5, 0), "borderaxespad": 0, "columnspacing": 1}
            figure.legend(
                lines,
                labels,
                loc="upper center",
                ncols=columns,
                fontsize=8,
                frameon=False,
                **layout,
            )
            below = 0.08 + 0.17 * -(-len(labels) // columns)
        page = Bbox([[0, -below], [width, height]])
        figure.savefig(buffer, format="pdf", bbox_inches=page, metadata={"CreationDate": None})
    return buffer.getvalue()


def _line(method: str, palette: dict[str, str]) -> dict[str, Any]:
    """The second ten colours are paler twins of the first, so their lines are dashed."""
    dashes = ("-", "--", ":")[list(palette).index(method) // 10 % 3]
    return {"color": palette[method], "linestyle": dashes, "linewidth": 1.3, "gid": method}


def convergence_and_boxes(row: Row, palette: dict[str, str]) -> Any:
    """The median and quartiles against evaluations, and beside them what runs are compared by."""
    figure = new_figure(4.4, 2.5)
    figure.set_layout_engine("none")
    by_evaluations = row.goes_by_evaluations
    right = 0.88 if by_evaluations else 0.99  # Those boxes have an axis of their own.
    edges = {"left": 0.17, "right": right, "top": 0.97, "bottom": 0.18, "wspace": 0.04}
    curves, boxes = figure.subplots(
        1, 2, sharey=not by_evaluations, width_ratios=[5, 2], gridspec_kw=edges
    )
    samples = {method: sample for method, sample in row.samples.items() if len(sample)}
    everything = np.concatenate([sample.curves.ravel() for sample in samples.values()])
    above_zero = everything[(everything > 0) & (everything < np.inf)]
    logarithmic = (
        everything.min() >= 0 and len(above_zero) and above_zero.max() / 30 > above_zero.min()
    )

    def height(values: Array) -> Array:
        values = np.where(values < np.inf, values, np.nan).clip(-1e300, 1e300)
        return np.log10(np.maximum(values, above_zero.min() / 10)) if logarithmic else values

    for place, (method, sample) in enumerate(samples.items()):
        colour = palette[method]
        low, middle, high = np.quantile(height(sample.curves), [0.25, 0.5, 0.75], axis=0)
        curves.fill_between(row.curve_evals, low, high, color=colour, alpha=0.18, linewidth=0)
        curves.plot(row.curve_evals, middle, **_line(method, palette))
        line = {"color": colour}
        boxes.boxplot(
            row.evaluations_needed(method) if by_evaluations else height(sample.scores),
            positions=[place],
            widths=0.6,
            manage_ticks=False,
            showcaps=False,
            flierprops={"markeredgecolor": colour, "markersize": 3},
            **{f"{part}props": line for part in ("box", "whisker", "median")},
        )
    if logarithmic:
        curves.yaxis.set_major_locator(ticker.MaxNLocator(6, integer=True))
        curves.yaxis.set_major_formatter(lambda p, _: f"{10**p:.2g}" if p % 1 else f"1e{p:g}")
    else:
        curves.yaxis.set_major_formatter(lambda value, _: f"{value:.5g}")
    curves.xaxis.set_major_locator(ticker.MaxNLocator(5))
    curves.xaxis.set_major_formatter(ticker.EngFormatter(sep=""))
    curves.set(xlabel="Evaluations", ylabel="Error" if row.has_optimum else "Value")
    boxes.set(xlabel="Final", xticks=[], xlim=(-0.6, len(samples) - 0.4))
    if by_evaluations:
        boxes.set(xlabel="Evaluations\nto target", ylim=(0, None))
        boxes.yaxis.tick_right()
        boxes.yaxis.set_major_formatter(ticker.EngFormatter(sep=""))
    for axes in (curves, boxes):
        axes.grid(axis="y", alpha=0.25)
    return figure


def targets_reached(
    experiment: Experiment, palette: dict[str, str], size: tuple[float, float] = (4.4, 2.7)
) -> Any:
    """The share of targets against budget, on problems with an optimum and runs of every method."""
    rows = [
        row
        for row in experiment.rows
        if row.has_optimum and all(map(row.sample, experiment.methods))
    ]
    if not rows:
        return None
    figure = new_figure(*size)
    axes = figure.subplots()
    budgets = np.geomspace(1, max(max(row.max_evals / row.dim for row in rows), 2), 120)
    for method in experiment.methods:
        shares = []
        for row in rows:
            reached = (row.samples[method].curves[:, :, None] <= TARGETS).mean(axis=(0, 2))
            shares.append(
                np.append(0, reached)[row.curve_evals.searchsorted(budgets * row.dim + 0.5)]
            )
        axes.plot(budgets, np.mean(shares, axis=0), label=method, **_line(method, palette))
    axes.set(
        xscale="log",
        xlabel="Evaluations per variable",
        ylabel="Share of targets reached",
        ylim=(0, None),
    )
    axes.xaxis.set_major_formatter(ticker.EngFormatter(sep=""))
    axes.xaxis.set_minor_formatter(ticker.NullFormatter())
    axes.grid(alpha=0.25)
    return figure


def critical_difference(methods: list[str], ranking: Ranking, palette: dict[str, str]) -> Any:
    """Mean ranks, best on top. A bar joins each run of methods that do not differ significantly."""
    order, count = ranking.mean_ranks.argsort(kind="stable"), len(methods)
    ranks = ranking.mean_ranks[order]
    reach = ranks.searchsorted(ranks + ranking.critical_difference) - 1
    bars = [(i, j) for i, j in enumerate(reach) if j > i and (i == 0 or j > reach[i - 1])]
    figure = new_figure(4.4, 0.9 + 0.2 * count + 0.1 * len(bars))
    axes, top = figure.subplots(), -0.5 * len(bars) - 0.8
    for place, (index, rank) in enumerate(zip(order, ranks, strict=True)):
        colour = palette[methods[index]]
        axes.plot([0.8, rank, rank], [place, place, top], color=colour, linewidth=1)
        axes.plot(rank, place, "o", color=colour)
    for level, (first, last) in enumerate(bars):
        span = [ranks[first] - 0.03, ranks[last] + 0.03]
        axes.plot(span, [top + 0.5 * (level + 1)] * 2, color="black", linewidth=3)
    axes.set_yticks(range(count), [methods[index][:40] for index in order])
    axes.set(xlim=(0.8, count + 0.2), ylim=(count - 0.5, top))
    axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    axes.xaxis.tick_top()
    axes.xaxis.set_label_position("top")
    axes.set_xlabel(f"Mean rank (CD = {ranking.critical_difference:.2f})")
    axes.set_ylabel("Method")
    axes.spines[["left", "right", "bottom"]].set_visible(False)
    return figure
