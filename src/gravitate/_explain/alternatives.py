"""Other trials that a user might prefer: those nearly as good, and those just past a limit."""

import numpy as np

from gravitate._base.types import Array, Indices
from gravitate._explain.evidence import Evidence
from gravitate._numerics import fronts

MOST = 5
#: Two points differ clearly if an option does, or a variable by this share of its range.
CLEARLY = 0.15
#: A trial is nearly as good if it is within this share of the best value. That is never more than
#: this share of the gap to a typical trial, nor less than the second, as the best may be 0.
_NEARLY, _ANYWAY = 0.05, 0.01


def margin(evidence: Evidence, best_cost: float) -> float:
    """Return how much worse a trial may be, and still be nearly as good."""
    rows = evidence.spread_out
    feasible = rows[evidence.record.is_feasible[rows]]
    costs = evidence.costs[feasible if len(feasible) > 4 else rows, 0]
    costs = costs[np.isfinite(costs)]
    gap = float(np.median(abs(costs - best_cost))) if len(costs) else 0.0
    return float(np.clip(_NEARLY * abs(best_cost), _ANYWAY * gap, _NEARLY * gap))


def nearly_as_good(evidence: Evidence, costs: Array, best_cost: float) -> Indices:
    """Return the best trials that differ clearly from the answer and from one another."""
    assert evidence.best is not None
    is_good = costs <= best_cost + margin(evidence, best_cost)
    rows = np.flatnonzero(evidence.record.is_feasible & is_good)
    return _different(
        evidence, _unlike(evidence, rows[costs[rows].argsort(kind="stable")], evidence.best)
    )


def along_the_front(evidence: Evidence) -> Indices:
    """Return trials that are spread along the front of the trials, and differ clearly."""
    rows = np.flatnonzero(evidence.record.is_feasible)
    if not len(rows):
        return rows
    rows = rows[fronts.non_dominated(evidence.costs[rows])]
    return _different(evidence, rows[fronts.thin(evidence.costs[rows], MOST, haste=1)])


def just_past(evidence: Evidence, limit: int, costs: Array, best_cost: float) -> int | None:
    """Return the trial that breaks only this limit, by least, and is clearly better for it."""
    record = evidence.record
    excess = record.ranges.broken(record.limited)
    is_better = costs < best_cost - margin(evidence, best_cost) / 5
    is_alone = (np.count_nonzero(excess, axis=1) == 1) & (excess[:, limit] > 0)
    rows = np.flatnonzero(
        record.is_allowed & is_better & is_alone & np.isfinite(record.values[:, 0])
    )
    rows = rows[np.isfinite(record.limited[rows, limit])]
    return int(rows[excess[rows, limit].argmin()]) if len(rows) else None


def _different(evidence: Evidence, rows: Indices) -> Indices:
    chosen: list[int] = []
    while len(rows) and len(chosen) < MOST:
        chosen.append(rows[0])
        rows = _unlike(evidence, rows, evidence.points[rows[0]])
    return np.array(chosen, np.intp)


def _unlike(evidence: Evidence, rows: Indices, x: Array) -> Indices:
    least = np.where(evidence.space.unordered, 1e-9, CLEARLY)
    return rows[(abs(evidence.points[rows] - x) >= least).any(axis=1)]
