"""The figures of a whole experiment: the targets reached, and the mean ranks."""

from collections.abc import Callable

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from gravitate._base.types import Array
from gravitate.study._report.drawing import WIDTH, Looks, distinct_labels
from gravitate.study._samples import Experiment, Row
from gravitate.study._statistics import Ranking

#: The errors whose share reached is a run's score, as in the BBOB tradition.
TARGETS = np.logspace(2, -8, 51)


def fixed_targets(row: Row) -> Array | None:
    return TARGETS if row.has_optimum else None


def adaptive_targets(row: Row) -> Array | None:
    """Return targets from the median of the runs' first scores to the best that any has reached.

    Errors are spaced logarithmically, down to 1e-8 at most, and values evenly.
    """
    curves = [curve[curve < np.inf] for each in row.finished.values() for curve in each.curves]
    if not (curves := [curve for curve in curves if len(curve)]):
        return None
    first = sorted(curve[0] for curve in curves)[len(curves) // 2]
    best = min(curve[-1] for curve in curves)
    if not row.has_optimum or best < 0:
        return np.linspace(first / 2, best / 2, len(TARGETS)) * 2  # So that no span overflows.
    floor = min(TARGETS[-1], row.target_error or np.inf)
    return np.geomspace(max(first, floor), max(best, floor), len(TARGETS))


def targets_reached(
    experiment: Experiment,
    looks: Looks,
    targets_of: Callable[[Row], Array | None] = fixed_targets,
    size: tuple[float, float] = (WIDTH, 2.7),
) -> Figure | None:
    """Return the share of targets against budget, on the problems that every method has runs of."""
    rows = [
        (row, targets)
        for row in experiment.rows
        if all(map(row.sample, experiment.methods)) and (targets := targets_of(row)) is not None
    ]
    if not rows:
        return None
    figure = Figure(size, layout="constrained")
    axes = figure.subplots()
    for method in experiment.methods:
        most = max(row.samples[method].max_evals / row.dim for row, _ in rows)
        budgets, shares = np.geomspace(1, max(most, 2), 120), []
        for row, targets in rows:
            sample = row.samples[method]
            reached = np.append(0, (sample.curves[:, :, None] <= targets).mean(axis=(0, 2)))
            shares.append(reached[sample.curve_evals.searchsorted(budgets * row.dim + 0.5)])
        axes.plot(budgets, np.mean(shares, axis=0), label=method, **looks[method].line(method))
    axes.set(
        title="Fixed targets" if targets_of is fixed_targets else "Targets that suit each problem",
        xscale="log",
        xlabel="Evaluations per variable",
        ylabel="Share of targets reached",
        ylim=(0, None),
    )
    axes.xaxis.set_major_formatter(ticker.EngFormatter(sep=""))
    axes.xaxis.set_minor_formatter(ticker.NullFormatter())
    axes.grid(alpha=0.25)
    return figure


def critical_difference(methods: list[str], ranking: Ranking, looks: Looks) -> Figure:
    """Mean ranks, best on top. A bar joins each run of methods that do not differ significantly."""
    order, count = ranking.mean_ranks.argsort(kind="stable"), len(methods)
    ranks = ranking.mean_ranks[order]
    reach = ranks.searchsorted(ranks + ranking.critical_difference) - 1
    bars = [(i, j) for i, j in enumerate(reach) if j > i and (i == 0 or j > reach[i - 1])]
    figure = Figure((WIDTH, 0.9 + 0.2 * count + 0.1 * len(bars)), layout="constrained")
    axes, top = figure.subplots(), -0.5 * len(bars) - 0.8
    for place, (index, rank) in enumerate(zip(order, ranks, strict=True)):
        colour, marker, *_ = looks[methods[index]]
        axes.plot([0.8, rank, rank], [place, place, top], color=colour, linewidth=1)
        axes.plot(rank, place, marker, color=colour)
    for level, (first, last) in enumerate(bars):
        span = [ranks[first] - 0.03, ranks[last] + 0.03]
        axes.plot(span, [top + 0.5 * (level + 1)] * 2, color="black", linewidth=3)
    axes.set_yticks(range(count), distinct_labels([methods[index] for index in order], 26))
    axes.set(xlim=(0.8, count + 0.2), ylim=(count - 0.5, top))
    axes.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True))
    axes.xaxis.tick_top()
    axes.xaxis.set_label_position("top")
    axes.set_xlabel(f"Mean rank (CD = {ranking.critical_difference:.2f})")
    axes.set_ylabel("Method")
    axes.spines[["left", "right", "bottom"]].set_visible(False)
    return figure
