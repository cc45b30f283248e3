"""The goal with several objectives: keep the points that no other dominates, up to a limit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np

from gravitate._auto.fronts.method import Pareto
from gravitate._base.checks import whole
from gravitate._base.outputs import Outputs
from gravitate._base.stored import stored
from gravitate._base.types import Array, Indices, Mask
from gravitate._numerics import fronts
from gravitate._numerics.scores import INFEASIBLE
from gravitate._run.driver import Driver
from gravitate._run.goal import BestPoint
from gravitate._run.limits import Limits, LimitsLike
from gravitate._run.result import Front, Result, Status
from gravitate._run.scoring import Evaluations
from gravitate._run.state import Best
from gravitate._space.space import Space
from gravitate.methods._registry import MethodLike, get, is_for_fronts

ObjectivesLike: TypeAlias = int | Mapping[str, str] | Sequence[str]

MAX_OBJECTIVES = 5
DEFAULT_POINTS = 100
_WAYS = "min", "max"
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

    def answer(self, run: Driver) -> list[Best]:
        held, scales = self.state.candidates, run.state.scales
        if held is None or scales is None:
            return []
        held = held.undominated()
        limited = (run.limits.measure(each, scales) for each in held.outputs)
        pairs = zip(held.rows, limited, strict=True)
        return [Best(row, 0.0, numbers[0], limited=numbers) for row, numbers in pairs]

    def own_answer(self, run: Driver) -> Best:
        points = self.answer(run)
        own = compress(points, ~_are_known(points, run))
        return _middle([*own]) or super().own_answer(run)

    def known_answer(self, run: Driver) -> Best | None:
        """Return one of the front's older known points, which are likeliest to be out of date."""
        points = self.answer(run)
        known = [*compress(points, _are_known(points, run))]
        return _middle(known[: 1 + len(known) // 3])

    def forget_known(self, run: Driver) -> None:
        if held := self.state.candidates:
            held = held.only(np.flatnonzero(~run.repeats.are_known(held.rows)))
            held.dropped = held.dropped[:0]
            self.state.candidates = held if len(held.rows) else None

    def present(self, result: Result, run: Driver) -> Result:
        held, space = self.state.candidates, run.space
        if ids := run.unsettled():
            held = self._candidates_with(run.evaluations(ids), run.score(ids).scores)
        rows, values = np.empty((0, len(space.variables))), np.empty((0, len(self.signs)))
        outputs: list[dict[str, Any]] = []
        if held is not None and run.problem.noisy:
            held = self._estimated(held, run)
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
        are_new = np.array([each is not None for each in more.outputs])  # Or it has had them.
        new = np.flatnonzero(are_new & (scores < INFEASIBLE) & np.isfinite(values).all(axis=1))
        if not len(new):
            return held
        held = held or Candidates(more.rows[:0], values[:0], [], values[:0])
        return Candidates(
            np.concatenate([held.rows, more.rows[new]]),
            np.concatenate([held.values, values[new]]),
            held.outputs + [named for index in new.tolist() if (named := more.outputs[index])],
            held.dropped,
        )

    def _estimated(self, held: Candidates, run: Driver) -> Candidates:
        """Return each point once, with estimates of its objectives in place of the measurements."""
        _, firsts, groups = np.unique(held.rows, axis=0, return_index=True, return_inverse=True)
        rows, groups = held.rows[firsts], groups.ravel()
        sums = np.transpose([np.bincount(groups, column) for column in held.values.T])
        points, means = run.space.encode(rows), sums / np.bincount(groups)[:, None]
        values = run.strategy.true_objectives(points, means, run.context)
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


def _are_known(points: list[Best], run: Driver) -> Mask:
    return run.repeats.are_known(
        np.reshape([each.row for each in points], (-1, len(run.space.variables)))
    )


def _middle(points: list[Best]) -> Best | None:
    """An end of a front often lies on a bound, where a changed coefficient has no effect."""
    return sorted(points, key=lambda each: each.value)[len(points) // 2] if points else None


def front_arguments(
    objectives: ObjectivesLike,
    max_points: int = DEFAULT_POINTS,
    limits: LimitsLike | None = None,
    method: MethodLike = "auto",
) -> dict[str, Any]:
    """Return the arguments with which `Run` searches for a front."""
    ways, are_named = _read_objectives(objectives)
    first, max_points = next(iter(ways)), whole("max_points", max_points)
    if limits and not are_named:
        raise ValueError(
            "limits apply to a function that returns a dict of outputs: name the objectives, as in "
            'objectives={"mass": "min", "life": "max"}.'
        )
    Limits(first, limits)
    goal = ParetoFront(ways, are_named, max_points)
    if (method := get(method))._is_adaptive:
        directions, min_batch = tuple(goal.signs.tolist()), getattr(method, "min_batch", None)
        method = Pareto(directions=directions, max_points=max_points, min_batch=min_batch)
    elif not is_for_fronts(method):
        raise ValueError(
            f'{type(method).__name__} takes one objective. For several, use method="auto" or '
            '"nsgsa".'
        )
    return {
        "goal": goal,
        "method": method,
        "objective": first,
        "maximize": ways[first] == "max",
        # As outputs with an open range, the objectives are measured, remembered and logged.
        "limits": {**dict.fromkeys(ways, (None, None)), **(limits or {})},
    }


def _read_objectives(objectives: ObjectivesLike) -> tuple[dict[str, str], bool]:
    """Return "min" or "max" for each objective, and whether the user named them."""
    if isinstance(objectives, str):
        objectives = [objectives]
    if not isinstance(objectives, Integral | Mapping | Sequence):
        raise TypeError(
            'objectives must be a dict such as {"mass": "min", "life": "max"}, or a count, '
            f"not {objectives!r}."
        )
    count = len(objectives) if isinstance(objectives, Mapping | Sequence) else int(objectives)
    if not 2 <= count <= MAX_OBJECTIVES:
        advice = (
            "For one, use gravitate.minimize or gravitate.maximize"
            if count < 2
            else "Turn some into limits, or combine them"
        )
        raise ValueError(f"A front has 2 to {MAX_OBJECTIVES} objectives, not {count}. {advice}.")
    listed = objectives if isinstance(objectives, Mapping | Sequence) else ["min"] * count
    if not isinstance(listed, Mapping) and all(way in _WAYS for way in listed):
        return {f"f{index}": way for index, way in enumerate(listed)}, False
    ways = listed if isinstance(listed, Mapping) else dict.fromkeys(listed, "min")
    if len(ways) < count:
        raise ValueError(f"objectives names an output twice: {objectives!r}.")
    for name, way in ways.items():
        if not isinstance(name, str):
            raise TypeError(f"The names of objectives must be text, not {name!r}.")
        if not isinstance(way, str) or way not in _WAYS:
            raise ValueError(f'The objective {name!r} must be "min" or "max", not {way!r}.')
    return dict(ways), True
