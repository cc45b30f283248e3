"""Guard a projection's subproblem against uneven scales and against rounding."""

from dataclasses import replace

import numpy as np

from gravitate._base.types import Array
from gravitate._numerics.ranges import excess
from gravitate._numerics.subproblem import Subproblem

#: A row is lopsided if one variable moves it this many times as much as another.
_LOPSIDED = 1e5


def even_units(rows: Array) -> Array | None:
    """Return units in which all variables move the rows about equally, unless they do already.

    Beside a variable with a far wider range, the solver would not see the others.
    """
    sizes = abs(rows)
    units = np.ones(rows.shape[1])
    is_used = sizes.any(axis=0)
    if not is_used.any():
        return None
    for _ in range(4):
        scaled = sizes * units
        scaled /= np.fmax(scaled.max(axis=1, keepdims=True), 1e-150)
        least = np.where(scaled > 0, scaled, np.inf).min(axis=0)
        units[is_used] /= np.sqrt(least * np.fmax(scaled.max(axis=0), 1e-150))[is_used]
    units /= units[is_used].max()
    units[~is_used] = 1
    return units if units.min() < 1 / _LOPSIDED else None


def with_margin(problem: Subproblem, step: Array, margins: Array) -> Array:
    """Return a step that ends inside the inequalities, where they leave room for that."""
    movable = (problem.rows != 0) @ (problem.lower < problem.upper).astype(float)
    margins = np.fmin(margins, (problem.high - problem.low) / 2)
    for least in (1, 2):
        inset = margins * (movable >= least)
        found = replace(problem, low=problem.low + inset, high=problem.high - inset).solve()
        if found is not None and not np.any(
            excess(problem.rows @ found.step, problem.low + inset / 2, problem.high - inset / 2)
            * inset
        ):
            return found.step
    return step
