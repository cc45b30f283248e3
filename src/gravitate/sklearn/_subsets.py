"""Search over subsets of features, as Gu and Pan (2013, section 5.2) encode them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.parallel import Parallel, delayed

from gravitate import methods
from gravitate._base.checks import number, unknown, whole
from gravitate._base.types import Array, Indices, Mask
from gravitate._run.results.result import Result
from gravitate.methods._registry import MethodLike
from gravitate.sklearn._search import search

#: Every coordinate spans the box that the published G0 suits.
_REACH = 100.0
#: For a swarm that is given by name. Budgets here are small, and with the published G it settles
#: on one subset within a few iterations.
_POPULATION, _GRAVITY = 20, {"g0": 2000.0, "alpha": 3.0}
_STARTING_SIZES = (1, 2, 3, 4, 5, 6, 8, 11, 16, 25)
_REWARDS: dict[str, Callable[[int, int], float]] = {
    "share": lambda kept, total: 1 - kept / total,
    "inverse": lambda kept, total: 1 / kept,  # Eq. 29
}


class Found(NamedTuple):
    support: Mask
    #: The values of the parameters that were searched with the features.
    parameters: tuple[float, ...]
    score: float
    candidates: int


@dataclass(frozen=True)
class Guidance:
    """What a caller may know beyond the estimator's settings."""

    #: Columns with the same number are one feature, kept or dropped together.
    owners: Indices | None = None
    #: With features that are numbered best first: which of them matter, by a test of each alone.
    #: The search starts from the first few, and departs from these only for a clear gain.
    supported: Mask | None = None
    #: A score s has a standard error of about this times the root of s (1 - s).
    noise: float = 0.0
    #: Whether these few features were picked from many on the same rows, which flatters them all.
    is_screened: bool = False
    #: The change of score that counts as 1 against the reward.
    score_unit: float = 1.0
    is_loss: bool = False
    #: Is told the share of the search that is done.
    report: Callable[[float], object] | None = None

    def discounted(self, score: float, support: Mask, daring: float) -> float:
        """The best of hundreds of noisy scores is partly luck, which favours noise and a large C.

        `daring` is C's place in its range, from 0 to 1.
        """
        score /= self.score_unit
        if self.supported is None:
            return score
        share = min(max(score + self.is_loss, 0.5), 1)
        error = self.noise * (1 if self.is_screened else np.sqrt(share * (1 - share)))
        departures = np.count_nonzero(support != self.supported) / max(self.supported.sum(), 2)
        return float(score - 2 * (departures + daring) * error)


def search_subsets(
    owner: BaseEstimator,
    score: Callable[..., float],
    features: int,
    log_ranges: Sequence[tuple[float, float]],
    seed: int,
    guidance: Guidance,
) -> Found:
    """Maximise theta * score(support, *parameters) + (1 - theta) * reward for a small subset.

    `owner` is the estimator, whose settings rule the search.
    """
    theta, most = number("theta", owner.theta, 0, 1), _most_features(owner.max_features, features)
    if owner.size_reward not in _REWARDS:
        raise ValueError(unknown("size_reward", owner.size_reward, _REWARDS))
    reward, logs = _REWARDS[owner.size_reward], np.log2(log_ranges).reshape(-1, 2)
    scores: dict[bytes, float] = {}

    def decode(x: Array) -> tuple[Mask, tuple[float, ...]]:
        """A feature is kept if positive. The limits drop the least, and keep at least one."""
        support = np.zeros(features, bool)
        count = min(max(np.count_nonzero(x[:features] > 0), 1), most)
        support[np.argsort(-x[:features], kind="stable")[:count]] = True
        powers = logs[:, 0] + (x[features:] / _REACH + 1) / 2 * (logs[:, 1] - logs[:, 0])
        # To 1/16 of an octave, so that a converged swarm repeats its candidates and needs no fits.
        return support, tuple((2 ** (np.round(powers * 16) / 16).clip(*logs.T)).tolist())

    def key(x: Array) -> bytes:
        support, parameters = decode(x)
        return support.tobytes() + np.array(parameters).tobytes()

    def report(so_far: Result) -> None:
        if guidance.report:
            guidance.report(so_far.nfev / owner.max_evals)

    with Parallel(owner.n_jobs) as parallel:

        def fitness(points: list[Array]) -> list[float]:
            decoded = [decode(x) for x in points]
            found = parallel(
                delayed(score)(support, *parameters) for support, parameters in decoded
            )
            scores.update(zip(map(key, points), found, strict=True))
            return [
                theta
                * guidance.discounted(value, support, (x[features:][:1].sum() / _REACH + 1) / 2)
                + (1 - theta) * reward(int(support.sum()), features)
                for value, (support, _), x in zip(found, decoded, points, strict=True)
            ]

        bounds = [(-_REACH, _REACH)] * (features + len(logs))
        x0 = None if guidance.supported is None else _starts(guidance.supported, most, len(logs))
        method, callback = _method(owner.method), report if guidance.report else None
        result = search(fitness, key, bounds, method, owner.max_evals, seed, False, x0, callback)
    if not result.success:
        raise ValueError(
            "No candidate got a score: check that `scoring` suits the folds. Some scores, such as "
            "roc_auc, need two classes in a fold, which few groups may not give."
        )
    return Found(*decode(result.x), scores[key(result.x)], len(scores))


def _starts(supported: Mask, most: int, parameters: int) -> Array:
    """Return points that keep the supported features, and the first one, two, three and more."""
    features = len(supported)
    sizes = np.unique(np.minimum(_STARTING_SIZES, min(most, features)))
    leaning = np.linspace(0.4, -0.4, features)
    kept = np.where([supported, supported, *(np.arange(features) < sizes[:, None])], 0.5, -0.5)
    points: Array = _REACH * np.hstack([kept + leaning, np.zeros((len(kept), parameters))])
    points[1:, features] = [-_REACH, *[-_REACH / 2] * len(sizes)]  # C, mostly low.
    return points


def _most_features(limit: float | None, features: int) -> int:
    if limit is None:
        return features
    if isinstance(limit, Integral):
        return whole("max_features", limit)
    return max(2, int(number("max_features", limit, 0, 1) * features + 1e-9))


def _method(given: MethodLike) -> methods.Method[Any]:
    method = methods.get(given)
    if not isinstance(given, str) or not hasattr(method, "population"):
        return method
    gravity = _GRAVITY if getattr(method, "g0", None) == _REACH else {}
    return methods.get(method, population=_POPULATION, **gravity)
