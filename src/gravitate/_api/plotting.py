"""Plots of one run: its convergence, or its front."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gravitate._base.checks import require
from gravitate._base.types import Array


def new_figure(width: float, height: float) -> Any:
    """A figure that needs no screen and leaves pyplot's state alone."""
    return require("matplotlib.figure", "plot").Figure((width, height), layout="constrained")


def check_plot_path(path: Path) -> None:
    formats = new_figure(1, 1).canvas.get_supported_filetypes()
    if path.suffix[1:].lower() not in formats:
        raise ValueError(f"Cannot plot to {path}: end its name in .png, .svg or .pdf.")


def plot_convergence(path: Path, history: Array, title: str, optimum: float | None) -> None:
    figure = new_figure(6.4, 4)
    axes = figure.subplots()
    values = history[:, 1] - (optimum or 0)
    axes.step(history[:, 0], values, where="post")
    above = values[values > 0]
    if (
        len(above)
        and (optimum is not None or values.min() >= 0)
        and above.max() > 100 * above.min()
    ):
        axes.set_yscale("log")
    axes.set(
        xlabel="Evaluations", ylabel="Best value" if optimum is None else "Error of the best value"
    )
    axes.set_title(title, parse_math=False)
    axes.grid(alpha=0.3)
    figure.savefig(path, dpi=150)


def plot_front(path: Path, values: Array, aims: Mapping[str, str]) -> None:
    """Draw each pair of objectives. Of more than two, a point has one colour in every panel."""
    labels, side = [f"{name} ({way})" for name, way in aims.items()], len(aims) - 1
    figure = new_figure(*((6.4, 4.4) if side == 1 else (2.6 + 2.4 * side, 1.6 + 2.2 * side)))
    grid = figure.subplots(side, side, sharex="col", sharey="row", squeeze=False)
    colours = {"c": values[:, -1]} if side > 1 else {}
    for (row, column), axes in np.ndenumerate(grid):
        if column > row:
            axes.remove()
            continue
        dots = axes.scatter(values[:, column], values[:, row + 1], s=16, **colours)
        axes.set_xlabel(labels[column], parse_math=False)
        axes.set_ylabel(labels[row + 1], parse_math=False)
        axes.set(xscale=_scale(values[:, column]), yscale=_scale(values[:, row + 1]))
        axes.grid(alpha=0.3)
        axes.set_axisbelow(True)
        axes.label_outer()
    if colours and len(values):
        figure.colorbar(dots, ax=grid[-1, -1]).set_label(labels[-1], parse_math=False)
    figure.suptitle(f"The front: {len(values)} point{'s' * (len(values) != 1)}")
    figure.savefig(path, dpi=150)


def _scale(values: Array) -> str:
    """Return "log" if most points would crowd one end of a linear axis."""
    # A least value that is next to 0 would spend the axis on digits that mean nothing.
    is_positive = len(values) and values.min() > 1e-7 * abs(values.max())
    return "log" if is_positive and values.max() > 50 * np.quantile(values, 0.25) else "linear"
