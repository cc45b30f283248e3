"""Under noise the best value seen is partly luck, so the answer is measured afresh at the end."""

import math
from collections.abc import Sequence

import numpy as np

from gravitate._base.outputs import Outputs, without_masks
from gravitate._base.types import Array


def repeats_for(budget: int) -> int:
    """One in 25 of the budget. With 20 the standard error is itself known well enough."""
    return min(max(budget // 25, 20), 100, budget // 3)


def mean_and_error(values: Array) -> tuple[float, float]:
    """Return the mean and its standard error. Failed repeats are left out."""
    known = values[~np.isnan(values)]
    if len(known) < 2 or not np.isfinite(known).all():
        return float(known.max()) if len(known) else math.nan, math.inf
    size = abs(known).max() or 1  # So that no square overflows.
    spread = (known / size).std(ddof=1) * size if np.ptp(known / size) else 0.0
    return float(mean(known)), float(spread / math.sqrt(len(known)))


def mean(rows: Array) -> Array:
    """A value that never varies keeps its bits, and so stays within its limit."""
    with np.errstate(invalid="ignore"):
        means: Array = np.where(
            (rows == rows[0]).all(axis=0), rows[0], (rows / len(rows)).sum(axis=0)
        )
    return means


def mean_outputs(repeats: Sequence[Outputs]) -> Outputs:
    """Return the means of numbers and arrays, and the last of anything else."""
    means = Outputs(repeats[-1])
    for name, value in repeats[-1].storable():
        columns = [np.asarray(without_masks(each[name])) for each in repeats if name in each]
        alike = all(c.shape == np.shape(value) and c.dtype.kind in "biuf" for c in columns)
        if alike:
            average = mean(np.array(columns, float))
            means[name] = average if average.ndim else float(average)
    return means
