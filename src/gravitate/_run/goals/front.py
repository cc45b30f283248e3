"""The goal with several objectives: keep the points that no other dominates, up to a limit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from gravitate._base.outputs import Outputs
from gravitate._base.stored import stored
from gravitate._base.types import Array, Indices, Mask
from gravitate._numerics import fronts
from gravitate._numerics.scores import INFEASIBLE
from gravitate._run.accounts import Accounts, Best
from gravitate._run.goals.best_point import BestPoint
from gravitate._run.method_driver import MethodDriver
from gravitate._run.results.result import Front, Result, Status
from gravitate._run.scoring import Evaluations
from gravitate._space.space import Space

#: The run keeps this many candidates for each point of the result,
_CANDIDATES_PER_POINT = 4
_LEAST_CANDIDATES = 400
#: The values of so many points that were thinned out still keep out the points that they dominate.
_MOST_DROPPED = 20_000
#: A point is left out if it gains less than this share of a span for each span that it loses.
_TRADE_OFF = 1e-6
_TRADE_OFF_WITH_ROOM_FOR_ALL = 1e-12
#: Up to so many points are one optimum of all the objectives,
_FEW = 12
#: if they lie within this share of each range.
_ONE_POINT = 1e-6
#: The result is thinned in small rounds, which comes near to dropping one point at a time.
_HASTE = 0.25


@stored("candidates", 1)
@dataclass(slots=True)
class Candidates:
    """The points from which a front is chosen, with objectives that are all to be minimised."""

    rows: Array
    values: Array
    outputs: list[Outputs]
    #: The objectives of points that were as good, but for which there was no room.
    dropped: Array

    def only(self, which: Indices) -> "Candidates":
        outputs = [self.outputs[index] for index in which.tolist()]
        return Candidates(self.rows[which], self.values[which], outputs, self.dropped)

    def undominated(self) -> "Candidates":
        stay, count = fronts.non_dominated(np.vstack([self.values, self.dropped])), len(self.rows)
        return replace(self.only(np.flatnonzero(stay[:count])), dropped=self.dropped[stay[count:]])

    def thinned(self, room: int) -> "Candidates":
        kept = fronts.thin(self.values, room, haste=1)
        dropped = np.vstack([self.dropped, np.delete(self.values, kept, axis=0)])
        return replace(self.only(kept), dropped=dropped[-_MOST_DROPPED:])


@stored("front", 1)
@dataclass(slots=True)
class FrontState:
    candidates: Candidates | None = None


class ParetoFront(BestPoint):
    name = "pareto"
    keeps_all_outputs = True

    def __init__(self, ways: Mapping[str, str], are_named: bool, max_points: int) -> None:
        self.objectives, self.are_named = tuple(ways), are_named
        self._ways, self._max_points = dict(ways), max_points
        self.signs = np.array([1.0 if way == "min" else -1.0 for way in ways.values()])
        self.state: FrontState = FrontState()

    def settings(self) -> dict[str, object]:
        objectives = self._ways if self.are_named else [*self._ways.values()]
        return {"objectives": objectives, "max_points": self._max_points}

    def collect(self, evaluations: Evaluations, scores: Array) -> None:
        held = self._candidates_with(evaluations, scores)
        room = max(_CANDIDATES_PER_POINT * self._max_points, _LEAST_CANDIDATES)
        if held is not None and len(held.rows) > 3 * room:
            held = held.undominated().thinned(room)
        self.state.candidates = held

    def answer(self, best: Best, driver: MethodDriver) -> list[Best]:
        held, scales = self.state.candidates, driver.scoring.scales
        if held is None or scales is None:
            return []
        held = held.undominated()
        limited = (driver.problem.limits.measure(each, scales) for each in held.outputs)
        pairs = zip(held.rows, limited, strict=True)
        return [Best(row, 0.0, numbers[0], limited=numbers) for row, numbers in pairs]

    def own_answer(self, accounts: Accounts, driver: MethodDriver) -> Best:
        points = self.answer(accounts.best, driver)
        own = compress(points, ~_are_known(points, driver))
        return _middle([*own]) or super().own_answer(accounts, driver)

    def known_answer(self, accounts: Accounts, driver: MethodDriver) -> Best | None:
        """Return one of the front's older known points, which are likeliest to be out of date."""
        points = self.answer(accounts.best, driver)
        known = [*compress(points, _are_known(points, driver))]
        return _middle(known[: 1 + len(known) // 3])

    def forget_known(self, driver: MethodDriver) -> None:
        if held := self.state.candidates:
            held = held.only(np.flatnonzero(~driver.repeats.are_known(held.rows)))
            held.dropped = held.dropped[:0]
            self.state.candidates = held if len(held.rows) else None

    def present(self, result: Result, best: Best, driver: MethodDriver) -> Result:
        held, space, scoring = self.state.candidates, driver.problem.space, driver.scoring
        if len(ids := scoring.uncounted()):
            held = self._candidates_with(scoring.evaluations(ids), scoring.score(ids).scores)
        rows, values = np.empty((0, len(space.variables))), np.empty((0, len(self.signs)))
        outputs: list[dict[str, Any]] = []
        if held is not None and driver.problem.noisy:
            held = self._estimated(held, driver)
            if not len(held.rows):
                message = f"{result.message} By the models, the limits were met only by luck."
                result.update(success=False, status=int(Status.INFEASIBLE), message=message)
                held = None
        if held is not None:
            held = self._chosen(held.undominated(), space)
            rows, values, outputs = held.rows, held.values * self.signs, [*map(dict, held.outputs)]
        counts = ("success", "status", "message", "nfev", "nit", "nfail", "seed")
        return Front(
            x=space.points(rows),
            fun=values,
            outputs=outputs if self.are_named else None,
            **{name: result[name] for name in counts},
        )

    def standing(self, best: Best) -> str:
        held = self.state.candidates
        count = 0 if held is None else int(fronts.non_dominated(held.values).sum())
        return f"front: {min(count, self._max_points)} points"

    def _candidates_with(self, more: Evaluations, scores: Array) -> Candidates | None:
        held = self.state.candidates
        if more.limited is None or not more.limited.size or more.outputs is None:
            return held
        values = more.limited[:, : len(self.signs)] * self.signs
        new = np.flatnonzero((scores < INFEASIBLE) & np.isfinite(values).all(axis=1))
        if not len(new):
            return held
        held = held or Candidates(more.rows[:0], values[:0], [], values[:0])
        return Candidates(
            np.concatenate([held.rows, more.rows[new]]),
            np.concatenate([held.values, values[new]]),
            held.outputs + [named for index in new.tolist() if (named := more.outputs[index])],
            held.dropped,
        )

    def _estimated(self, held: Candidates, driver: MethodDriver) -> Candidates:
        """Return each point once, with estimates of its objectives in place of the measurements."""
        _, firsts, groups = np.unique(held.rows, axis=0, return_index=True, return_inverse=True)
        rows, groups = held.rows[firsts], groups.ravel()
        sums = np.transpose([np.bincount(groups, column) for column in held.values.T])
        points, means = driver.problem.space.encode(rows), sums / np.bincount(groups)[:, None]
        values = driver.strategy.true_objectives(points, means, driver.context)
        outputs = [
            Outputs({**held.outputs[index], **dict(zip(self.objectives, each, strict=True))})
            for index, each in zip(firsts.tolist(), (values * self.signs).tolist(), strict=True)
        ]
        estimated = Candidates(rows, values, outputs, values[:0])
        return estimated.only(np.flatnonzero(~np.isnan(values).any(axis=1)))

    def _chosen(self, held: Candidates, space: Space) -> Candidates:
        """Return the points of the result, in the order of the first objective."""
        has_room = len(held.rows) <= self._max_points
        kept = fronts.worthwhile(
            held.values, _TRADE_OFF_WITH_ROOM_FOR_ALL if has_room else _TRADE_OFF
        )
        spread = np.ptp(space.encode(held.rows[kept]), axis=0)
        if len(kept) <= _FEW and (spread <= _ONE_POINT).all():
            kept = kept[fronts.normalised(held.values[kept]).sum(axis=1).argmin(), None]
        kept = kept[fronts.thin(held.values[kept], self._max_points, _HASTE)]
        return held.only(kept[np.lexsort((held.values[kept] * self.signs).T[::-1])])


def _are_known(points: list[Best], driver: MethodDriver) -> Mask:
    return driver.repeats.are_known(np.array([each.row for each in points], ndmin=2))


def _middle(points: list[Best]) -> Best | None:
    """An end of a front often lies on a bound, where a changed coefficient has no effect."""
    return sorted(points, key=lambda each: each.value)[len(points) // 2] if points else None
