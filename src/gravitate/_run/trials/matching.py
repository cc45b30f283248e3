"""Find the pending trial that a told point stands for, though a text file may have rounded it."""

from decimal import Decimal

import numpy as np

from gravitate._base.types import Array, Indices, Mask
from gravitate._run.trials.digests import are_among, digests
from gravitate._run.trials.table import DONE, PENDING, TOLD, Trials
from gravitate._space.space import Space

#: Any number may be off by this share of itself, as in single precision.
_SINGLE = 1.2e-7
#: A short number such as 0.5 may stand for a range. It is trusted up to six digits,
_SIX_DIGITS = 5.1e-6
#: or up to this share of the variable's range.
_COARSEST = 1e-3


def match(trials: Trials, space: Space, rows: Array) -> Indices:
    """Return for each row the id of a pending trial of its own, or -1. Exact matches go first."""
    positions = trials.in_state(PENDING).nonzero()[0]
    pending = space.with_first_of_equal_options(trials.rows.take(positions, axis=0))
    is_open = np.ones(len(pending), bool)
    found = _claim(rows, np.zeros(rows.shape), pending, is_open)
    if -1 in found.tolist() and is_open.any():
        others = rows[found < 0]
        found[found < 0] = _claim(others, _slack(trials, space, others), pending, is_open)
    return np.append(trials.ids_at(positions), -1)[found]


def _slack(trials: Trials, space: Space, rows: Array) -> Array:
    """Return how far rounding may have moved each number."""
    size = abs(np.nan_to_num(rows))
    width = np.where(space.log, size, space.high - space.low)
    places = np.array([[last_place(x) for x in row] for row in size.tolist()])
    printed = np.fmin(0.51 * places, np.fmax(_SIX_DIGITS * size, _COARSEST * width))
    any_file = _SINGLE * np.fmax(size, np.fmin(width, 1))
    # A point that is told twice with all its digits must not close its neighbour.
    with np.errstate(over="ignore"):
        has_all_digits = ((places < 1e-10 * size) & (rows.astype(np.float32) != rows)).any(1)
    if has_all_digits.any():
        any_file[has_all_digits & _were_told(trials, rows)] = 0
    return np.where(space.discrete, 0, np.fmax(printed, any_file))


def _were_told(trials: Trials, rows: Array) -> Mask:
    positions = trials.in_state(TOLD, DONE).nonzero()[0]
    alike = positions[np.isin(trials.rows[positions, 0], rows[:, 0])]
    return are_among(digests(rows), digests(trials.rows[alike]))


def last_place(number: float) -> float:
    """Return the value of the last digit that the number is written with."""
    return 10.0 ** int(Decimal(repr(number)).normalize().as_tuple().exponent)


def _claim(rows: Array, slack: Array, pending: Array, is_open: Mask) -> Indices:
    """Give each row the nearest open point within its slack, or the oldest of equals."""
    found = np.full(len(rows), -1)
    for index, (row, allowed) in enumerate(zip(rows, slack, strict=True)):
        near = np.flatnonzero(is_open & (abs(pending[:, 0] - row[0]) <= allowed[0]))
        gaps = abs(pending[near] - row)
        if (fits := (gaps <= allowed).all(axis=1)).any():
            found[index] = near[fits][(gaps[fits] / np.fmax(allowed, 1e-300)).sum(axis=1).argmin()]
            is_open[found[index]] = False
    return found
