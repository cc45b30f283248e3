"""Find the pending point that a told one stands for, though a text file may have rounded it."""

from decimal import Decimal

import numpy as np

from gravitate._base.jit import jit_when_hot
from gravitate._base.types import Array, Indices, Mask
from gravitate._run.archive import digests
from gravitate._run.ledger import Ledger
from gravitate._run.pending import positions
from gravitate._run.run import Run

#: Any number may be off by this share of itself, as in single precision.
_SINGLE = 1.2e-7
#: A short number such as 0.5 may stand for a range. It is trusted up to six digits, or this share
#: of the variable's range.
_SIX_DIGITS, _COARSEST = 5.1e-6, 1e-3


def match(run: Run, rows: Array) -> Indices:
    """Return for each row a ticket of its own, or -1. Exact matches go first."""
    pending = run.ledger.pending
    serials = pending.serials.copy()
    tickets = _claim(rows, np.zeros(rows.shape), pending.rows, serials)
    if pending.count and -1 in tickets.tolist():
        others = tickets < 0
        tickets[others] = _claim(rows[others], _slack(run, rows[others]), pending.rows, serials)
    return tickets


def _slack(run: Run, rows: Array) -> Array:
    space, size = run.space, abs(np.nan_to_num(rows))
    width = np.where(space.log, size, space.high - space.low)
    last_place = np.array([[_last_place(x) for x in row] for row in size.tolist()])
    printed = np.fmin(0.51 * last_place, np.fmax(_SIX_DIGITS * size, _COARSEST * width))
    any_file = _SINGLE * np.fmax(size, np.fmin(width, 1))
    # A point that is told twice with all its digits is no neighbour of its own.
    with np.errstate(over="ignore"):
        is_double = (last_place < 1e-10 * size) & (rows.astype(np.float32) != rows)
    any_file[is_double.any(axis=1) & _were_told(run.ledger, rows)] = 0
    return np.where(space.discrete, 0, np.fmax(printed, any_file))


def _were_told(ledger: Ledger, rows: Array) -> Mask:
    batch = ledger.batch
    in_batch = rows[:0] if batch is None else batch.rows[batch.known]
    told = positions(digests(rows), digests(in_batch)) >= 0
    return told if ledger.archive is None else told | ledger.archive.holds(rows)


def _last_place(number: float) -> float:
    return 10.0 ** int(Decimal(repr(number)).normalize().as_tuple().exponent)


@jit_when_hot
def _claim(rows: Array, slack: Array, open_rows: Array, serials: Indices) -> Indices:
    """Give each row the nearest open point within its slack, or the oldest of equals."""
    tickets = np.empty(len(rows), np.intp)
    for i in range(len(rows)):
        nearest, least = -1, np.inf
        for ticket in range(len(serials)):
            distance = 0.0 if serials[ticket] >= 0 else np.inf
            for d in range(rows.shape[1]):
                gap = abs(rows[i, d] - open_rows[ticket, d])
                if distance == np.inf or not gap <= slack[i, d]:
                    distance = np.inf
                    break
                distance += gap / slack[i, d] if gap else 0.0
            is_older = nearest >= 0 and distance == least and serials[ticket] < serials[nearest]
            if distance < least or is_older:
                nearest, least = ticket, distance
        tickets[i] = nearest
        if nearest >= 0:
            serials[nearest] = -1
    return tickets
