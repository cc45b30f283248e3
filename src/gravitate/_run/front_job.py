"""Several objectives: the run keeps every point that no other dominates, within a bound."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gravitate._base import fronts
from gravitate._base.scores import INFEASIBLE
from gravitate._base.types import Array, Indices
from gravitate._run.job import Job
from gravitate._run.ledger import Batch, Candidates
from gravitate._run.result import Front, Result
from gravitate._space.space import Space

if TYPE_CHECKING:
    from gravitate._run.run import Run

#: The run keeps this many candidates for each point of the result, and at least the second.
_CANDIDATES_PER_POINT, _LEAST_CANDIDATES = 4, 400
#: The values of so many points that were thinned out still keep out the points that they dominate.
_MOST_DROPPED = 20_000
#: A point is left out if it gains less than this share of a span for each span that it loses.
#: While there is room for all, only if it gains less than the second.
_TRADE_OFF, _TRADE_OFF_WITH_ROOM = 1e-6, 1e-12
#: Up to so many points, within this share of each range, are one optimum of all the objectives.
_FEW, _ONE_POINT = 12, 1e-6
#: The result is thinned in small rounds, which comes near to dropping one point at a time.
_HASTE = 0.25


class FrontJob(Job):
    name = "pareto"
    gathers = True

    def __init__(self, signs: Mapping[str, float], are_named: bool, max_points: int) -> None:
        self.objectives, self.are_named = tuple(signs), are_named
        self._signs, self._max_points = np.array([*signs.values()]), max_points

    def gather(self, run: "Run", batch: Batch, scores: Array) -> None:
        held = self._with(run.ledger.candidates, batch, scores)
        room = max(_CANDIDATES_PER_POINT * self._max_points, _LEAST_CANDIDATES)
        is_full = held is not None and len(held.rows) > 3 * room
        run.ledger.candidates = _cut_down(held, room) if held and is_full else held

    def present(self, run: "Run", result: Result) -> Result:
        held, space, ledger = run.ledger.candidates, run.space, run.ledger
        if (batch := ledger.batch) is not None and batch.known.any():
            scores = run.judge.score(ledger.gauge, batch.values, batch.limited)[0]
            held = self._with(held, batch, np.where(batch.known, scores, np.inf))
        rows, values = np.empty((0, len(space.variables))), np.empty((0, len(self._signs)))
        outputs: list[dict[str, Any]] = []
        if held is not None:
            held = self._chosen(_undominated(held), space)
            rows, values, outputs = held.rows, held.values * self._signs, [*map(dict, held.outputs)]
        counts = ("success", "status", "message", "nfev", "nit", "nfail", "seed")
        return Front(
            x=space.points(rows),
            fun=values,
            outputs=outputs if self.are_named else None,
            **{name: result[name] for name in counts},
        )

    def standing(self, run: "Run") -> str:
        held = run.ledger.candidates
        count = 0 if held is None else int(fronts.non_dominated(held.values).sum())
        return f"front: {min(count, self._max_points)} points"

    def _with(self, held: Candidates | None, batch: Batch, scores: Array) -> Candidates | None:
        if batch.limited is None or batch.outputs is None:
            return held
        values = batch.limited[:, : len(self._signs)] * self._signs
        new = np.flatnonzero((scores < INFEASIBLE) & np.isfinite(values).all(axis=1))
        if not len(new):
            return held
        held = held or Candidates(batch.rows[:0], values[:0], [], values[:0])
        return Candidates(
            np.concatenate([held.rows, batch.rows[new]]),
            np.concatenate([held.values, values[new]]),
            held.outputs + [named for index in new if (named := batch.outputs[index])],
            held.dropped,
        )

    def _chosen(self, held: Candidates, space: Space) -> Candidates:
        has_room = len(held.rows) <= self._max_points
        kept = fronts.worthwhile(held.values, _TRADE_OFF_WITH_ROOM if has_room else _TRADE_OFF)
        spread = np.ptp(space.encode(held.rows[kept]), axis=0)
        if len(kept) <= _FEW and (spread <= _ONE_POINT).all():
            kept = kept[fronts.normalised(held.values[kept]).sum(axis=1).argmin(), None]
        kept = kept[fronts.thin(held.values[kept], self._max_points, _HASTE)]
        return _only(held, kept[np.lexsort((held.values[kept] * self._signs).T[::-1])])


def _cut_down(held: Candidates, room: int) -> Candidates:
    held = _undominated(held)
    kept = fronts.thin(held.values, room, haste=1)
    dropped = np.vstack([held.dropped, np.delete(held.values, kept, axis=0)])
    return replace(_only(held, kept), dropped=dropped[-_MOST_DROPPED:])


def _undominated(held: Candidates) -> Candidates:
    stay = fronts.non_dominated(np.vstack([held.values, held.dropped]))
    count = len(held.rows)
    return replace(_only(held, np.flatnonzero(stay[:count])), dropped=held.dropped[stay[count:]])


def _only(held: Candidates, which: Indices) -> Candidates:
    outputs = [held.outputs[index] for index in which.tolist()]
    return Candidates(held.rows[which], held.values[which], outputs, held.dropped)
