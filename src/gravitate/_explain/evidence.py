"""A run's trials in the unit cube, and the models that are fitted to them."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import qmc

from gravitate._auto.models import tuning
from gravitate._auto.models.gaussian_process import (
    GlobalModel,
    Likelihood,
    Warps,
    for_an_objective,
    modelling,
    unwarped,
)
from gravitate._base.columns import variable_names
from gravitate._base.types import Array, Indices, Mask
from gravitate._run.result import RunRecord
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
#: The length scales may differ far more than in a search, so that an idle variable shows as such.
_LENGTH_SPREAD = 1.5
_FIT_STEPS = 40
#: For importances, the model is evaluated at so many points for each variable, or at the second
#: count beyond so many variables.
_SAMPLE, _SMALL_SAMPLE, _MANY = 1024, 256, 30
#: The shares are uncertain if the model misses, or doubts, more than this share of the variance.
_MOST_MISSED, _MOST_DOUBT = 0.025, 0.08


@dataclass(frozen=True)
class Surrogate:
    """A Gaussian process of one output, in its own units, with a test of its predictions."""

    model: GlobalModel
    #: The count of values that it was fitted to, and their least and greatest.
    count: int
    low: float
    high: float
    #: The share of their variance that it misses when each is left out in turn, and the share that
    #: it puts down to noise.
    missed: float
    noise: float

    @classmethod
    def fit(
        cls, points: Array, values: Array, unordered: Mask, is_noisy: bool, warps: Warps
    ) -> Self | None:
        with modelling():
            likelihood = Likelihood(
                points, values, warps(values), unordered, is_noisy, _LENGTH_SPREAD
            )
            model = likelihood.fit(likelihood.fit(None, 0).parameters, _FIT_STEPS)
            posterior, warp, _ = model
            # Rasmussen and Williams (2006), Eq. 5.12. Replicates are left out together.
            groups = np.unique(points, axis=0, return_inverse=True)[1].ravel()
            means = np.bincount(groups, warp(values)) / np.bincount(groups)
            precisions = (posterior.inverse_root**2).sum(axis=0)
            left_out = warp.undo(means - posterior.unit * posterior.weights / precisions)[groups]
            weights = _shares_of_the_box(points)
            missed = weights @ (left_out - values) ** 2
            noises = posterior.noise * (posterior.unit / warp.slope(values)) ** 2
            noise = weights @ noises if is_noisy else 0
            variance = weights @ (values - weights @ values) ** 2
            shares = np.nan_to_num(np.array([missed, noise]) / variance, nan=1).clip(0, 1)
            return cls(model, len(values), values.min(), values.max(), *shares.tolist())
        return None

    def mean(self, points: Array) -> Array:
        return self._undo(self.model.posterior.mean(points))

    def band(self, points: Array, deviations: float) -> Array:
        """Return three rows: the lower edge, the prediction and the upper edge."""
        with modelling():
            mean, deviation = self.model.posterior.predict(points)
        return self._undo(mean + np.outer([-deviations, 0, deviations], deviation))

    def _undo(self, warped: Array) -> Array:
        """Return values. A logarithmic warp could make them absurd where there are no trials."""
        reach = 10 * (self.high - self.low)
        return self.model.warp.undo(warped).clip(self.low - reach, self.high + reach)


def _shares_of_the_box(points: Array) -> Array:
    """Return how much of the box is nearest to each point, as a search crowds round its answer."""
    sample = np.random.default_rng(0).random((2000, points.shape[1]))
    counts = np.bincount(cdist(sample, points).argmin(axis=1), minlength=len(points)) + 1
    return counts / counts.sum()


class Importance(NamedTuple):
    #: A share for each variable: its total Sobol index, scaled so that the shares sum to 1.
    shares: Array
    #: The variance of the model's doubt over the box, as a share of that and its own variance.
    doubt: float
    is_uncertain: bool


class Evidence:
    def __init__(self, record: RunRecord) -> None:
        self.record = record
        self.names = variable_names(record.names, len(record.variables))
        self.space = space = Space(record.names, record.variables, Auto(), Rows([[*record.box[0]]]))
        space.frame(Window(record.box[0], record.box[1], horizon=record.box[1]))
        clipped = record.rows.clip(*record.box)
        self.points, self.is_in_box = space.encode(clipped), (record.rows == clipped).all(axis=1)
        self.best = None if record.best is None else space.encode(record.best[None])[0]
        #: The objectives, all to be minimised.
        self.costs: Array = record.values * [*record.objectives.values()]
        self._limit_models: dict[int, Surrogate | None] = {}

    def _snap(self, points: Array) -> Array:
        """Return the points with each discrete variable on one of its values."""
        return self.space.encode(self.space.decode(points))

    @cached_property
    def models(self) -> list[Surrogate]:
        """A model of each objective's cost, or none if the trials are too few."""
        most = max(_MOST_POINTS // self.costs.shape[1], _MOST_FOR_A_LIMIT)
        found = [self._fit(costs, most) for costs in self.costs.T]
        return [*filter(None, found)] if all(found) else []

    def limit_model(self, index: int) -> Surrogate | None:
        if index not in self._limit_models:
            self._limit_models[index] = self._fit(self.record.limited[:, index], _MOST_FOR_A_LIMIT)
        return self._limit_models[index]

    def importance(self, model: Surrogate) -> Importance:
        """Return the shares by Jansen's estimator (1999): the change as one variable is redrawn."""
        free = self.space.free
        count = _SMALL_SAMPLE if len(free) > _MANY else _SAMPLE
        first, second = np.hsplit(qmc.Sobol(2 * len(free), seed=0).random(count), 2)
        low, values, high = model.band(self._snap(first), 1)
        totals = np.zeros(len(self.names))
        with modelling():
            for index in free:
                mixed = np.where(free == index, second, first)
                totals[index] = np.mean((model.mean(self._snap(mixed)) - values) ** 2)
        unknown = np.mean((high - low) ** 2) / 4
        doubt = float(unknown / (unknown + values.var() + 1e-300))
        is_uncertain = model.missed - model.noise > _MOST_MISSED or doubt > _MOST_DOUBT
        return Importance(totals / (totals.sum() or np.nan), doubt, is_uncertain)

    @cached_property
    def spread_out(self) -> Indices:
        """Trials that lie apart: the nearest to the answer, and then each time the furthest."""
        inside = np.flatnonzero(self.is_in_box)
        if not len(inside) or not len(self.space.free):
            return inside[:1]
        points, least = self.points[inside], _CROWDED**2 * len(self.space.free)
        chosen = [0 if self.best is None else abs(points - self.best).sum(axis=1).argmin()]
        gaps: Any = np.inf
        while len(chosen) < 2 * _MOST_POINTS:
            gaps = np.fmin(gaps, cdist(points[chosen[-1:]], points, "sqeuclidean")[0])
            if gaps.max() < least:
                break
            chosen.append(gaps.argmax())
        return inside[chosen]

    def _fit(self, values: Array, most: int) -> Surrogate | None:
        rows, is_noisy = self.spread_out, self.record.noisy
        if is_noisy and self.is_in_box.sum() <= most:  # Every measurement helps.
            rows = np.flatnonzero(self.is_in_box)
        elif is_noisy and self.best is not None:  # The answer's value rests on the trials near it.
            near = abs(self.points - self.best).sum(axis=1).argsort()[:_NEAR]
            rows = np.union1d(near[self.is_in_box[near]], rows[: most - _NEAR])
        rows = rows[abs(values[rows]) <= 1e100]  # Any other stands for a failure.
        rows = _telling(rows, values[rows], is_noisy)[:most]
        if len(rows) < len(self.space.free) + 3 or not np.ptp(values[rows]):
            return None
        # The likeliest warp suits the values near the best, but the largest ones count here.
        fit = partial(
            Surrogate.fit, self.points[rows], values[rows], self.space.unordered, is_noisy
        )
        plain = fit(unwarped)
        if plain and plain.missed < _GOOD_ENOUGH:
            return plain
        models = filter(None, [plain, fit(for_an_objective)])
        return min(models, key=lambda each: each.missed, default=None)


def _telling(rows: Indices, values: Array, is_noisy: bool) -> Indices:
    """Return the trials without those whose values would mislead a model."""
    gaps = values - values.min(initial=np.inf)
    distinct = np.unique(gaps)
    if len(distinct) >= 4:  # A value that is far above the others only stands for a failure.
        is_kept = gaps <= tuning.PENALTY_GAP * distinct[max(3, len(distinct) // 4)]
        rows, gaps = rows[is_kept], gaps[is_kept]
    if is_noisy:
        return rows
    # A search along an idle variable only repeats the least value.
    is_tied = gaps < _TIED * gaps.max(initial=0)
    return np.delete(rows, np.flatnonzero(is_tied)[max(_KEPT_TIES, sum(~is_tied) // 4) :])
