"""A run's trials in the unit cube, and the models that are fitted to them."""

from functools import cached_property, partial

import numpy as np

from gravitate._auto.models import tuning, warps
from gravitate._base.columns import variable_names
from gravitate._base.types import Array, Indices, Mask
from gravitate._explain.surrogate import Surrogate
from gravitate._run.results.record import RunRecord
from gravitate._space.space import Rows, Space
from gravitate._space.window import Window
from gravitate.methods import Auto

#: An objective's model has at most this many points, shared among several, and a limit's the next.
_MOST_POINTS, _MOST_FOR_A_LIMIT = 500, 200
#: Under noise, so many of a model's points are those that are nearest to the answer.
_NEAR = 100
#: Points that are closer than this, in the root mean square, tell it no more than one of them.
_CROWDED = 0.02
#: Values within this share of their range from the least are ties. A model gets so many of them, or
#: a quarter as many as it has others.
_TIED, _KEPT_TIES = 1e-3, 10
#: No warp is tried if a model without one misses less than this share of the variance.
_GOOD_ENOUGH = 0.005


class Evidence:
    def __init__(self, record: RunRecord) -> None:
        self.record = record
        self.names = variable_names(record.names, len(record.variables))
        self.space = space = Space(record.names, record.variables, Auto(), Rows([[*record.box[0]]]))
        space.frame(Window(record.box[0], record.box[1], horizon=record.box[1]))
        self.points = space.encode(record.rows.clip(*record.box))
        self.is_in_box = (record.rows == record.rows.clip(*record.box)).all(axis=1)
        self.best = None if record.best is None else space.encode(record.best[None])[0]
        #: The objectives, all to be minimised.
        self.costs: Array = record.values * [*record.objectives.values()]
        self._limit_models: dict[int, Surrogate | None] = {}

    @property
    def is_in_answer(self) -> Mask:
        """Which variables the answer has."""
        best = self.record.best
        return self.space.conditions.present(self.record.box[0] if best is None else best)

    def snap(self, points: Array) -> Array:
        """Return the points with each discrete variable on one of its values."""
        return self.space.encode(self.space.decode(points))

    @cached_property
    def models(self) -> list[Surrogate]:
        """A model of each objective's cost, or none if the trials are too few."""
        most = max(_MOST_POINTS // self.costs.shape[1], _MOST_FOR_A_LIMIT)
        found = [self._fit(costs, most) for costs in self.costs.T]
        return [each for each in found if each] if all(found) else []

    def limit_model(self, index: int) -> Surrogate | None:
        if index not in self._limit_models:
            values = self.record.limited[:, index]
            self._limit_models[index] = self._fit(values, _MOST_FOR_A_LIMIT)
        return self._limit_models[index]

    @cached_property
    def spread_out(self) -> Indices:
        """Trials that lie apart: the nearest to the answer, and then each time the furthest."""
        inside = np.flatnonzero(self.is_in_box)
        if not len(inside) or not len(self.space.free):
            return inside[:1]
        points, least = self.points[inside], _CROWDED**2 * len(self.space.free)
        chosen = [0 if self.best is None else int(abs(points - self.best).sum(axis=1).argmin())]
        gaps = np.full(len(points), np.inf)
        while len(chosen) < 2 * _MOST_POINTS:
            offsets = points - points[chosen[-1]]
            gaps = np.fmin(gaps, np.einsum("ij,ij->i", offsets, offsets))
            if gaps.max() < least:
                break
            chosen.append(int(gaps.argmax()))
        return inside[chosen]

    def _fit(self, values: Array, most: int) -> Surrogate | None:
        rows, is_noisy = self.spread_out, self.record.noisy
        if is_noisy and self.is_in_box.sum() <= most:  # Every measurement helps.
            rows = np.flatnonzero(self.is_in_box)
        elif is_noisy and self.best is not None:  # The answer's value rests on the trials near it.
            near = abs(self.points - self.best).sum(axis=1).argsort()[:_NEAR]
            rows = np.union1d(near[self.is_in_box[near]], rows[: most - _NEAR])
        rows = rows[np.isfinite(values[rows])]
        rows = rows[~_are_penalties(values[rows])]
        rows = (rows if is_noisy else rows[~_are_surplus(values[rows])])[:most]
        if len(rows) < len(self.space.free) + 3 or not np.ptp(values[rows]):
            return None
        # The likeliest warp suits the values near the best, but the largest ones count here.
        fit = partial(
            Surrogate.fit, self.points[rows], values[rows], self.space.unordered, is_noisy
        )
        plain = fit(warps.unwarped)
        if plain and plain.missed < _GOOD_ENOUGH:
            return plain
        models = filter(None, [plain, fit(warps.for_an_objective)])
        return min(models, key=lambda each: each.missed, default=None)


def _are_surplus(values: Array) -> Mask:
    """Return which values only repeat the least, as a search along an idle variable does."""
    is_least = values - values.min(initial=np.inf) < _TIED * np.ptp(values if len(values) else [0])
    surplus: Mask = is_least & (is_least.cumsum() > max(_KEPT_TIES, (~is_least).sum() // 4))
    return surplus


def _are_penalties(values: Array) -> Mask:
    """Return which values are so far above the others that they only stand for a failure."""
    distinct = np.unique(values / 2)
    if len(distinct) < 4:
        return np.asarray(abs(values) > 1e100)
    ordinary = distinct[max(3, len(distinct) // 4)] - distinct[0]
    is_far = (values / 2 - distinct[0]) / tuning.PENALTY_GAP > ordinary
    return np.asarray(is_far | (abs(values) > 1e100))
