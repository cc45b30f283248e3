"""Search over subsets of features, as Gu and Pan (2013, section 5.2) encode them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, MetaEstimatorMixin, is_classifier
from sklearn.feature_selection import SelectorMixin
from sklearn.model_selection import cross_val_score
from sklearn.utils import get_tags
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import check_is_fitted, validate_data

from gravitate import methods
from gravitate._base.checks import check_keys, number, whole
from gravitate._base.types import Array, Indices, Mask
from gravitate.methods._registry import MethodLike
from gravitate.sklearn._search import (
    CrossValidation,
    Folds,
    Matrix,
    RandomState,
    Scoring,
    draw_seed,
    make_folds,
    search,
)

if TYPE_CHECKING:
    from pandas import DataFrame

#: Every coordinate spans the box that the published G0 suits.
_REACH = 100.0
#: For a swarm that is given by name. Budgets here are small, and with the published G it settles
#: on one subset within a few iterations.
_POPULATION, _GRAVITY = 20, {"g0": 2000.0, "alpha": 3.0}
_STARTING_SIZES = (1, 2, 3, 4, 5, 6, 8, 11, 16, 25)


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

    def discounted(self, score: float, support: Mask, x: Array) -> float:
        """The best of hundreds of noisy scores is partly luck, which favours noise and a large C.

        In the search's point `x`, C follows the features.
        """
        score /= self.score_unit
        if self.supported is None:
            return score
        share = min(max(score + 1 if self.is_loss else score, 0.5), 1)
        error = self.noise * (1 if self.is_screened else np.sqrt(share * (1 - share)))
        departures = np.count_nonzero(support != self.supported) / max(self.supported.sum(), 2)
        daring = (x[len(support)] / _REACH + 1) / 2  # C's place in its range, from 0 to 1.
        return float(score - 2 * (departures + daring) * error)


@dataclass(eq=False, repr=False, kw_only=True)
class SubsetSearch(BaseEstimator):  # type: ignore[misc]
    """The settings and the search that the selector and the SVMs share. Each adds `method`."""

    max_evals: int = 400
    max_features: float | None = 0.5
    theta: float = 0.99
    size_reward: str = "share"
    cv: CrossValidation = 5
    scoring: Scoring = None
    n_jobs: int | None = None
    random_state: RandomState = None

    def _search_subsets(
        self,
        score: Callable[..., float],
        features: int,
        log_ranges: Sequence[tuple[float, float]],
        seed: int,
        guidance: Guidance,
    ) -> tuple[Any, ...]:
        """Maximise theta * score(support, *parameters) + (1 - theta) * reward for a small subset.

        Return the best support and parameters.
        """
        theta, most = number("theta", self.theta, 0, 1), _most_features(self.max_features, features)
        check_keys("size_reward", [self.size_reward], ["share", "inverse"])
        low, high = np.log2(log_ranges).reshape(-1, 2).T
        scores: dict[tuple[Any, ...], float] = {}

        def decode(x: Array) -> tuple[Any, ...]:
            """A feature is kept if positive. The limits drop the least, and keep at least one."""
            votes, places = x[:features], (x[features:] / _REACH + 1) / 2
            support = np.zeros(features, bool)
            count = min(max(np.count_nonzero(votes > 0), 1), most)
            support[np.argsort(-votes, kind="stable")[:count]] = True
            # To 1/16 of an octave, so that a converged swarm repeats candidates and needs no fits.
            powers = np.round((low + places * (high - low)) * 16) / 16
            return support, *(2 ** powers.clip(low, high)).tolist()

        def key(x: Array) -> tuple[Any, ...]:
            support, *parameters = decode(x)
            return support.tobytes(), *parameters

        def fitness(points: list[Array]) -> Iterator[float]:
            candidates = [*map(decode, points)]
            found = parallel(delayed(score)(*each) for each in candidates)
            for x, (support, *_), value in zip(points, candidates, found, strict=True):
                scores[key(x)], kept = value, int(support.sum())
                # The inverse is Eq. 29.
                reward = 1 - kept / features if self.size_reward == "share" else 1 / kept
                yield theta * guidance.discounted(value, support, x) + (1 - theta) * reward

        options: dict[str, Any] = {}
        if guidance.supported is not None:
            options["x0"] = _starts(guidance.supported, most, len(low))
        if report := guidance.report:
            options["callback"] = lambda so_far: report(so_far.nfev / self.max_evals)
        bounds, method = [(-_REACH, _REACH)] * (features + len(low)), _method(self.method)
        with Parallel(self.n_jobs) as parallel:
            result = search(fitness, key, bounds, method, self.max_evals, seed, **options)
        if not result.success:
            raise ValueError(
                "No candidate got a score: check that `scoring` suits the folds. Some scores, such "
                "as roc_auc, need two classes in a fold, which few groups may not give."
            )
        self.search_score_, self.n_candidates_ = scores[key(result.x)], len(scores)
        return decode(result.x)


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


@dataclass(eq=False, repr=False)
class GravitySelector(SelectorMixin, MetaEstimatorMixin, SubsetSearch):  # type: ignore[misc]
    """Keep the features on which `estimator` scores best in cross-validation.

    The settings, and the attributes `support_`, `search_score_` and `n_candidates_`, are those of
    `GravitySVC`. At least one feature is always kept. `theta` weighs the score against a reward
    from 0 to 1, so it suits scores on that scale, such as accuracy or R^2.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.naive_bayes import GaussianNB
    >>> X, y = load_iris(return_X_y=True, as_frame=True)
    >>> list(GravitySelector(GaussianNB(), max_features=1, random_state=0).fit(X, y).get_support())
    [np.False_, np.False_, np.False_, np.True_]
    """

    estimator: BaseEstimator
    method: MethodLike = "mgsa"

    def fit(self, X: Matrix, y: ArrayLike | None = None, groups: ArrayLike | None = None) -> Self:
        """Search for the features. Rows of one group stay in one fold."""
        # A frame is kept, for estimators that read column types.
        frame: Any = X if hasattr(X, "iloc") else None
        rows = validate_data(
            self,
            X,
            None if y is None else "no_validation",  # It refuses a missing y, if that is needed.
            accept_sparse="csc",
            dtype="numeric" if frame is None else None,
            ensure_all_finite=not get_tags(self).input_tags.allow_nan and frame is None,
            ensure_min_samples=2,
        )
        y, seed = y if y is None else np.asarray(y), draw_seed(self.random_state)
        folds = make_folds(self.cv, rows, y, groups, is_classifier(self.estimator), seed)
        score = partial(self._score, rows if frame is None else frame, y, folds)
        (self.support_,) = self._search_subsets(score, rows.shape[1], [], seed, Guidance())
        return self

    def _score(
        self, X: "NDArray[Any] | DataFrame", y: ArrayLike | None, folds: Folds, support: Mask
    ) -> float:
        kept = X.iloc[:, support] if hasattr(X, "iloc") else X[:, support]
        scores = cross_val_score(
            self.estimator, kept, y, cv=folds, scoring=self.scoring, error_score="raise"
        )
        return float(scores.mean())

    def _get_support_mask(self) -> Any:
        check_is_fitted(self)
        return self.support_

    def __sklearn_tags__(self) -> Any:
        tags, inner = super().__sklearn_tags__(), get_tags(self.estimator)
        tags.input_tags.allow_nan = inner.input_tags.allow_nan or hasattr(self.estimator, "steps")
        tags.input_tags.sparse = inner.input_tags.sparse
        tags.target_tags.required = inner.target_tags.required
        return tags
