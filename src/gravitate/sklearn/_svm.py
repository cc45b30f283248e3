"""The classifier and the regressor: one search for features, C and sigma."""

import math
import warnings
from collections.abc import Callable
from copy import copy
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.distance import pdist, squareform
from sklearn import config_context
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, clone
from sklearn.dummy import DummyRegressor
from sklearn.metrics import get_scorer
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, SVR
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from gravitate import methods
from gravitate._base.checks import number, positive, whole
from gravitate._base.types import Array, Indices, Mask
from gravitate.methods._registry import MethodLike
from gravitate.sklearn._search import (
    ClassWeight,
    Folds,
    Matrix,
    Scoring,
    draw_seed,
    make_folds,
)
from gravitate.sklearn._subsets import Guidance, SubsetSearch

#: Above this many rows the kernel is left to the solver, as it would take too much memory.
_MAX_PRECOMPUTED = 3000


@dataclass(frozen=True)
class SvmScore:
    """The cross-validated score of an RBF SVM on some features, as cheaply as it can be had."""

    X: Array
    y: Any
    folds: Folds
    scoring: Scoring
    #: An SVC or SVR, whose C is the unit of a candidate's.
    svm: BaseEstimator

    def __call__(self, support: Mask, C: float, gamma: float) -> float:
        """One kernel serves all folds, and inputs that were checked once are not checked again."""
        X, y, scoring = self.X[:, support], self.y, self.scoring
        # A scorer of the user's own may expect the features themselves.
        precomputed = len(X) <= _MAX_PRECOMPUTED and not callable(scoring)
        if precomputed:
            X = squareform(np.exp(-gamma * pdist(X, "sqeuclidean")))
            np.fill_diagonal(X, 1)
        svm = copy(self.svm)
        svm.C, svm.gamma, svm.kernel = svm.C * C, gamma, "precomputed" if precomputed else "rbf"
        svm.random_state = np.random.RandomState(np.random.PCG64(0))  # Unused, and quick to make.
        name = scoring or ("r2" if isinstance(svm, SVR) else "accuracy")
        quick = _QUICK.get(name) if isinstance(name, str) else None
        scores = []
        with (
            config_context(assume_finite=True, skip_parameter_validation=True),
            warnings.catch_warnings(action="ignore"),  # Of poor candidates, and undefined scores.
        ):
            for train, test in self.folds:
                if len(test):
                    columns = X.take(train, axis=1) if precomputed else X
                    svm.fit(columns[train], y[train])
                    rows, truth = columns[test], y[test]
                    scores.append(
                        quick(truth, svm.predict(rows))
                        if quick
                        else get_scorer(name)(svm, rows, truth)
                    )
            return float(np.nanmean(scores))  # A fold that lacks a class may have no score.


def _balanced_accuracy(truth: NDArray[Any], predicted: NDArray[Any]) -> float:
    classes = np.unique(truth, return_inverse=True)[1]
    return float(np.mean(np.bincount(classes, truth == predicted) / np.bincount(classes)))


def _r2(truth: Array, predicted: Array) -> float:
    error, variance = np.mean((truth - predicted) ** 2), truth.var()
    return float(1 - error / variance) if variance else float(not error)


#: scikit-learn's own check their input, which takes longer than a small fit.
_QUICK: dict[str, Callable[[NDArray[Any], NDArray[Any]], float]] = {
    "accuracy": lambda truth, predicted: float(np.mean(truth == predicted)),
    "balanced_accuracy": _balanced_accuracy,
    "r2": _r2,
}


@dataclass(eq=False, repr=False)
class SelectingSVM(SubsetSearch):
    """What the classifier and the regressor share. Each has its own ranges, and its `_fit`."""

    method: MethodLike = "mgsa"
    _: KW_ONLY
    scale: bool = True
    max_iter: int = 20_000

    def fit(self, X: Matrix, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        """Search, then fit on all the rows. Rows of one group stay in one fold."""
        self._fit(X, y, groups, Guidance())
        return self

    def predict(self, X: Matrix) -> Any:
        """Return the class or the value of each row."""
        kept = self._kept(X)
        return self.estimator_.predict(kept)

    def _search(
        self,
        svm: BaseEstimator,
        X: Array,
        y: NDArray[Any],
        searched_y: NDArray[Any],
        folds: Folds,
        seed: int,
        guidance: Guidance,
    ) -> None:
        """C is counted in units of `svm.C`."""
        ranges = _read_range("C_range", self.C_range), _read_range("sigma_range", self.sigma_range)
        limit = whole("max_iter", self.max_iter, least=-1)
        self.scaler_ = StandardScaler(with_mean=self.scale, with_std=self.scale).fit(X)
        X = np.asarray(self.scaler_.transform(X))
        if self.scoring is not None:
            get_scorer(self.scoring)  # A misspelt name fails here, with the valid ones.
        score = SvmScore(X, searched_y, folds, self.scoring, clone(svm).set_params(max_iter=limit))
        owners = np.arange(X.shape[1]) if guidance.owners is None else guidance.owners
        candidate, features = partial(self._score, score, owners), int(owners.max()) + 1
        support, self.C_, width = self._search_subsets(candidate, features, ranges, seed, guidance)
        self.support_ = support[owners]
        self.sigma_ = self._sigma(self.support_, width)
        self.gamma_ = 1 / self.sigma_**2
        svm.set_params(C=svm.C * self.C_, gamma=self.gamma_, max_iter=max(100 * limit, -1))
        self.estimator_ = svm.fit(X[:, self.support_], y)
        self.n_iter_ = self.estimator_.n_iter_

    def _score(
        self, score: SvmScore, owners: Indices, support: Mask, C: float, width: float
    ) -> float:
        return score(support[owners], C, 1 / self._sigma(support[owners], width) ** 2)

    def _sigma(self, columns: Mask, width: float) -> float:
        return width * math.sqrt(columns.sum()) if self.scale else width

    def get_support(self, indices: bool = False) -> Any:
        """Return a mask of the features kept, or their indices."""
        check_is_fitted(self)
        return np.flatnonzero(self.support_) if indices else self.support_

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Any:
        """Return the names of the features kept."""
        check_is_fitted(self)
        names = (
            getattr(self, "feature_names_in_", None) if input_features is None else input_features
        )
        return self.scaler_.get_feature_names_out(names)[self.support_]

    def _kept(self, X: Matrix) -> Array:
        check_is_fitted(self)
        X = validate_data(self, X, dtype=np.float64, reset=False)
        return np.asarray(self.scaler_.transform(X))[:, self.support_]


def _read_range(name: str, ends: tuple[float, float]) -> tuple[float, float]:
    if np.shape(ends) != (2,) or positive(name, ends[0]) > positive(name, ends[1]):
        raise ValueError(f"{name} must be (low, high), not {ends!r}.")
    return ends


@dataclass(eq=False, repr=False, kw_only=True)
class GravitySVC(ClassifierMixin, SelectingSVM):  # type: ignore[misc]
    """An RBF SVM whose features, C and sigma come from one search (Gu and Pan 2013, section 5).

    The search maximises theta * score + (1 - theta) * reward, by cross-validation. The defaults
    suit users' data, and `GravitySVC.paper()` has the paper's settings.

    Parameters
    ----------
    method : str or settings
        Any of gravitate's. A swarm that is given by name has 20 agents and a livelier G.
    max_evals : int
        The candidates to try. Repeats count, but are not fitted again.
    max_features : float, int or None
        The most features to keep: a share (but at least 2), or a count.
    theta : float
        The weight of the score against the reward for few features.
    size_reward : "share" or "inverse"
        The share of features dropped, or the paper's 1 / features, which favours one or two.
    C_range, sigma_range : (float, float)
        Searched on log scales. gamma is 1 / sigma^2.
    scale : bool
        Standardise the features, and count `sigma_range` in units of the root of their number.
    max_iter : int
        The limit on the solver's iterations, or -1. The final fit gets 100 times as many.
    cv : int, splitter or iterable of folds
        A count of folds is shuffled, stratified, and respects `groups`.
    class_weight, scoring, n_jobs, random_state
        As elsewhere in scikit-learn.

    Attributes
    ----------
    support_ : boolean array
        The features kept. `get_feature_names_out()` names them.
    C_, sigma_, gamma_ : float
    estimator_ : SVC
        Fitted on the kept features, after scaling.
    search_score_ : float
        The best candidate's score. The search was fitted to it, so it is not an accuracy to report.
    n_candidates_ : int
        The distinct candidates that were fitted.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> X, y = load_iris(return_X_y=True, as_frame=True)
    >>> len(GravitySVC(max_evals=40, random_state=0).fit(X, y).get_feature_names_out()) <= 2
    True
    """

    C_range: tuple[float, float] = (1.0, 64.0)
    sigma_range: tuple[float, float] = (0.7, 2.8)
    class_weight: ClassWeight = None

    @classmethod
    def paper(cls, **changes: Any) -> Self:
        """Return one with the paper's settings. It states no budget for this search.

        Examples
        --------
        >>> GravitySVC.paper(max_evals=1000).theta
        0.8
        """
        model = cls(
            methods.MGSA(),
            max_evals=2000,
            max_features=None,
            theta=0.8,
            size_reward="inverse",
            C_range=(2.0**-5, 2.0**15),
            sigma_range=(2.0**-15, 8.0),
            scale=False,
        )
        return cast(Self, model.set_params(**changes))

    def _fit(self, X: Matrix, y: ArrayLike, groups: ArrayLike | None, guidance: Guidance) -> None:
        X, y = validate_data(self, X, y, dtype=np.float64)
        y = np.asarray(y)
        check_classification_targets(y)
        self.classes_, codes = np.unique(y, return_inverse=True)
        if len(self.classes_) < 2:
            raise ValueError("y has only 1 class, and a classifier needs two.")
        seed = draw_seed(self.random_state)
        folds = [f for f in make_folds(self.cv, X, y, groups, True, seed) if np.ptp(codes[f[0]])]
        if not folds:
            raise ValueError(f"Every training fold of these {len(X)} samples has only 1 class.")
        is_plain = self.scoring is None and self.class_weight is None  # Then labels may be numbers.
        svm = SVC(class_weight=self.class_weight, random_state=seed)
        self._search(svm, X, y, codes if is_plain else y, folds, seed, guidance)

    def decision_function(self, X: Matrix) -> Any:
        """Return the SVM's margins."""
        kept = self._kept(X)
        return self.estimator_.decision_function(kept)


@dataclass(eq=False, repr=False, kw_only=True)
class GravitySVR(RegressorMixin, SelectingSVM):  # type: ignore[misc]
    """An RBF support vector regression whose features, C and sigma come from one search.

    The settings and attributes are those of `GravitySVC`, and the score is R^2 by default. With
    `scale`, C and `epsilon` are in units of the target's standard deviation. A score that is a
    negated loss is weighed against the reward in units of the loss of predicting the mean.

    Parameters
    ----------
    epsilon : float
        Errors within it cost nothing.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(60, 4))
    >>> model = GravitySVR(max_evals=30, max_features=1, random_state=0)
    >>> model.fit(X, 500 * X[:, 2]).get_support(indices=True)
    array([2])
    """

    C_range: tuple[float, float] = (0.5, 32.0)
    sigma_range: tuple[float, float] = (0.7, 5.6)
    epsilon: float = 0.1

    def _fit(self, X: Matrix, y: ArrayLike, groups: ArrayLike | None, guidance: Guidance) -> None:
        X, y = validate_data(self, X, y, dtype=np.float64, y_numeric=True, ensure_min_samples=2)
        y, seed = np.asarray(y, float), draw_seed(self.random_state)
        folds = make_folds(self.cv, X, y, groups, False, seed)
        unit = float(y.std()) or 1.0
        if isinstance(self.scoring, str) and self.scoring.startswith("neg_"):
            loss = -get_scorer(self.scoring)(DummyRegressor().fit(X, y), X, y)
            guidance = replace(guidance, score_unit=loss or 1.0, is_loss=True)
        epsilon, size = number("epsilon", self.epsilon, 0), unit if self.scale else 1.0
        svm = SVR(C=size, epsilon=epsilon * size, tol=1e-3 * unit)
        self._search(svm, X, y, y, folds, seed, guidance)
