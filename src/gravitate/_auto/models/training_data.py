"""The finished trials in the form that the models learn from."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from gravitate._auto.interface import SearchContext
from gravitate._auto.models import tuning
from gravitate._auto.observed import Observed
from gravitate._base.types import Array, Indices, Mask
from gravitate._numerics import fronts
from gravitate._numerics.scores import FAILED, INFEASIBLE, LARGE

# The keys of two limits that are no single output's.
FAILURE = -1
_OTHERS = -2

#: Until this many trials have values, points are drawn at random.
_LEAST_POINTS = 3
#: Under noise, where every measurement helps, a global model has this many points.
_MAX_NOISY_POINTS = 300
#: The models choose among at most this many trials, which bounds the cost of a long table.
_MAX_TRIALS = 600
#: Points that are closer than this tell a global model nothing more than the better of them.
_CROWDED = 1e-3
#: At most this many limits get a model. The last stands for all that are left.
_MAX_LIMITS = 10


@dataclass(frozen=True, slots=True)
class TrainingData:
    """A row for each trial, the best first. An output is NaN where it is not known."""

    ids: Indices
    points: Array
    #: All are to be minimised.
    objectives: Array
    #: Outputs that must be at most 0, each under a key that it keeps for the whole run. One of them
    #: tells whether a point failed. A limit that no trial has broken is left out.
    limits: dict[int, Array]
    is_feasible: Mask
    #: How many of the first rows are on the front. With one objective, it is 1.
    leaders: int
    #: Whether the trials are a sheet's experiments. Then none is left out here.
    is_by_hand: bool
    #: The outputs that must be 0, under keys like the limits', and the first row's score.
    equalities: dict[int, Array]
    score: float

    @classmethod
    def read(cls, signs: Array, context: SearchContext, prices: Array | None = None) -> Self:
        """Read the table. `signs` has 1 or -1 for each objective of a front, and else is empty."""
        assert context.trials is not None
        seen = with_prices(context.trials.finished(), prices, context)
        has_outputs = len(signs) or seen.limited.size
        if has_outputs and not (seen.limited.size and context.scale.size):
            raise np.linalg.LinAlgError("The outputs are read once a batch is whole.")
        # A point that broke `constraints` was not evaluated, and says nothing of the function.
        was_run = (seen.values < INFEASIBLE) | (seen.values >= FAILED)
        objectives = _objectives(seen, signs)
        are_priced = (context.limits.low == context.limits.high) & (prices is not None)
        limits = _limits(seen, are_priced, context)
        shows_excess = np.any([each > 0 for each in limits.values()], axis=0)
        has_failed = np.isnan(objectives).any(axis=1) | (seen.scores >= INFEASIBLE) & ~shows_excess
        objectives[has_failed] = np.nan
        is_feasible = ~has_failed & (seen.scores < INFEASIBLE)
        ranks = np.where(has_failed, FAILED, seen.scores)
        if len(signs) and is_feasible.any():
            ranks[is_feasible] = _depths(objectives[is_feasible])
        rows = np.flatnonzero(was_run)
        is_by_hand = context.gaps is not None
        most = len(rows) if is_by_hand else _MAX_TRIALS
        if context.noisy:  # The best ones would be partly luck, so the latest are kept.
            rows = rows[::-1][_sparse_beyond(len(rows), most)]
        order = rows[ranks[rows].argsort(kind="stable")]
        order = order[_sparse_beyond(len(order), most)]
        if (~has_failed[order]).sum() < _LEAST_POINTS:
            raise np.linalg.LinAlgError("Too few points have values.")
        leaders = int((ranks[order] == ranks[order[0]]).sum()) if len(signs) else 1
        limits = _fewer({key: each[order] for key, each in limits.items()}, leaders)
        equalities = {
            key: np.where(has_failed, np.nan, _excess(seen, context)[:, key])[order]
            for key in np.flatnonzero(are_priced).tolist()
        }
        if has_failed[order].any():
            limits[FAILURE] = _depth_of_failure(seen.points[order], has_failed[order])
        return cls(
            np.asarray(seen.ids)[order],
            seen.points[order],
            objectives[order],
            limits,
            is_feasible[order],
            leaders,
            is_by_hand,
            equalities,
            seen.scores.item(order[0]),
        )

    def for_a_global_model(self, is_noisy: bool) -> Indices:
        """Return the rows that a global model is to learn from."""
        if is_noisy:
            return self._whole_points()
        is_near = cdist(self.points, self.points, "chebyshev") < _CROWDED
        rows = np.flatnonzero(~np.tril(is_near, -1).any(axis=1))
        return rows[_sparse_beyond(len(rows), tuning.MAX_POINTS)]

    def _whole_points(self) -> Indices:
        """Return all the measurements of the points that matter most, and of some of the others."""
        # A search's latest points lie round its optimum. Experiments by hand may be in any order.
        order = np.arange(len(self.ids)) if self.is_by_hand else self.ids.argsort()[::-1]
        _, firsts, groups = np.unique(
            self.points[order], axis=0, return_index=True, return_inverse=True
        )
        kept = firsts.argsort()[_sparse_beyond(len(firsts), _MAX_NOISY_POINTS)]
        return order[np.isin(groups.ravel(), kept)]


def _sparse_beyond(count: int, most: int) -> Indices:
    """Return at most `most` of so many indices: the first ones, and evenly spaced later ones."""
    if count <= most:
        return np.arange(count)
    later = np.linspace(most // 2, count - 1, most - most // 2).astype(np.intp)
    return np.append(np.arange(most // 2), later)


def _depths(values: Array) -> Array:
    """Return 0 for the rows on the front, and for the others a number that grows behind it."""
    return np.where(fronts.non_dominated(values), 0, 1 + fronts.normalised(values).sum(axis=1))


def _objectives(seen: Observed, signs: Array) -> Array:
    """Return the objectives, with NaN for failures and for values that look like penalties."""
    values = seen.values[:, None].copy()
    if len(signs):
        values = seen.limited[:, : len(signs)] * signs
    values[(seen.values >= INFEASIBLE)[:, None] | ~np.isfinite(values)] = np.nan
    for column in values.T:
        # The first trials are spread over the box, so their gaps are ordinary ones.
        known = column[~np.isnan(column)]
        first = np.unique(known[: 2 * seen.points.shape[1] + 8])
        if len(first) > 3:
            ordinary = first[3] / 2 - known.min() / 2
            column[(column / 2 - known.min() / 2) / tuning.PENALTY_GAP > ordinary] = np.nan
    return values.clip(-1e3 * LARGE, 1e3 * LARGE)


def with_prices(seen: Observed, prices: Array | None, context: SearchContext) -> Observed:
    """Score a trial that misses only equalities by its value, plus a price for each miss.

    Hardly any step meets an equality exactly, so by their own scores none would be a gain.
    """
    if prices is None:
        return seen
    limits = context.limits
    are_equal = limits.low == limits.high
    is_usable = (seen.values < INFEASIBLE) & (abs(seen.limited) < LARGE).all(axis=1)
    is_usable &= ~limits.broken(seen.limited)[:, ~are_equal].any(axis=1)
    misses = abs(_excess(seen, context)[is_usable][:, np.flatnonzero(are_equal)])
    scores = seen.scores.copy()
    scores[is_usable] = seen.values[is_usable] + misses @ prices
    return seen._replace(scores=scores)


def _excess(seen: Observed, context: SearchContext) -> Array:
    """Return how far the outputs are above their high ends, and then below their low ones."""
    excess = np.hstack([seen.limited - context.limits.high, context.limits.low - seen.limited])
    return (excess / np.tile(context.scale, 2)).clip(-1e12)


def _limits(seen: Observed, are_priced: Mask, context: SearchContext) -> dict[int, Array]:
    """Return the excess over each end of a limit that has no price, and that a trial has broken."""
    if not seen.limited.size:
        return {}
    excess = _excess(seen, context)
    excess[:, np.tile(are_priced, 2)] = 0
    # A value that looks like a penalty would dwarf the others, so it counts as the worst of them.
    worst = excess.max(axis=0, where=excess <= tuning.PENALTY_GAP, initial=1)
    excess = excess.clip(max=worst)
    return {int(key): excess[:, key] for key in np.flatnonzero((excess > 0).any(axis=0))}


def _depth_of_failure(points: Array, has_failed: Mask) -> Array:
    """Return each point's distance from the nearest of the other kind: negative if it has a value.

    Unlike a yes or a no, this changes smoothly across the edge of a region where points fail.
    """
    distances, depths = cdist(points[has_failed], points[~has_failed]), np.empty(len(points))
    depths[has_failed], depths[~has_failed] = distances.min(axis=1), -distances.min(axis=0)
    return depths


def _fewer(limits: dict[int, Array], leaders: int) -> dict[int, Array]:
    """Keep the limits that are tightest at the leaders, and make one of the others."""
    if len(limits) <= _MAX_LIMITS:
        return limits
    keys = sorted(limits, key=lambda key: -np.fmax.reduce(limits[key][:leaders], initial=-np.inf))
    others = [limits.pop(key) for key in keys[_MAX_LIMITS - 1 :]]
    return limits | {_OTHERS: np.max(others, axis=0)}
