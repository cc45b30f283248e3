import warnings
from collections.abc import Callable
from copy import deepcopy
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import rankdata
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone, is_classifier
from sklearn.exceptions import FitFailedWarning
from sklearn.metrics import check_scoring
from sklearn.model_selection import cross_validate
from sklearn.utils import get_tags, indexable
from sklearn.utils.metaestimators import available_if
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import check_is_fitted

from gravitate._base.checks import check_keys, whole
from gravitate.methods._registry import MethodLike
from gravitate.sklearn._search import draw_seed, make_folds, search
from gravitate.sklearn._spaces import SearchSpace, Space
from gravitate.sklearn._types import CrossValidation, ErrorScore, Fold, Matrix, RandomState, Scoring

_MEASURES = ("test_score", "fit_time", "score_time")


def _best_has(name: str) -> Callable[[Any], bool]:
    return lambda self: (
        bool(self.refit) and hasattr(getattr(self, "best_estimator_", self.estimator), name)
    )


def _delegate(name: str) -> Any:
    def method(self: BaseEstimator, X: Matrix) -> Any:
        check_is_fitted(self)
        return getattr(self.best_estimator_, name)(X)

    method.__name__, method.__doc__ = name, f"Call `{name}` of the best estimator."
    return available_if(_best_has(name))(method)


class GravitySearchCV(MetaEstimatorMixin, BaseEstimator):  # type: ignore[misc]
    """Search hyper-parameters by cross-validation, in the manner of `RandomizedSearchCV`.

    Parameters
    ----------
    estimator : estimator
    space : dict, or list of dicts
        From parameter names to a list of options, a distribution from `scipy.stats`, a `Real`,
        `Integer` or `Choice`, or a `(low, high)` tuple of reals. A candidate comes from one dict.
    method : str or settings
    max_evals : int
        The distinct candidates to fit. A space with no more than this is tried whole.
    cv : int, splitter or iterable of folds
        A count of folds is stratified and not shuffled, as in scikit-learn, and respects `groups`.
    scoring, refit, error_score, n_jobs, random_state
        As in `RandomizedSearchCV`, but with a single score, and `refit` true or false.

    Attributes
    ----------
    best_params_, best_estimator_, best_index_, cv_results_, scorer_, n_splits_
        As in `RandomizedSearchCV`.
    best_score_ : float
        The search was fitted to it, so it overstates what new data will give.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.svm import SVC
    >>> from gravitate import Real
    >>> space = {"C": Real(0.01, 100, log=True), "kernel": ["linear", "rbf"]}
    >>> found = GravitySearchCV(SVC(), space, max_evals=12, random_state=0)
    >>> sorted(found.fit(*load_iris(return_X_y=True)).best_params_)
    ['C', 'kernel']
    """

    def __init__(
        self,
        estimator: BaseEstimator,
        space: Space,
        method: MethodLike = "auto",
        *,
        max_evals: int = 50,
        cv: CrossValidation = 5,
        scoring: Scoring = None,
        refit: bool = True,
        error_score: ErrorScore = np.nan,
        n_jobs: int | None = None,
        random_state: RandomState = None,
    ) -> None:
        self.estimator = estimator
        self.space = space
        self.method = method
        self.max_evals = max_evals
        self.cv = cv
        self.scoring = scoring
        self.refit = refit
        self.error_score = error_score
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(
        self,
        X: Matrix,
        y: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        **fit_params: object,
    ) -> Self:
        """Search, then refit on all the rows. `fit_params` go to `fit`, not to the scorer."""
        space = self._read_space()
        if y is None and get_tags(self).target_tags.required:
            raise ValueError("GravitySearchCV requires y to be passed, but the target y is None.")
        X, y = indexable(X, y)
        self.scorer_ = check_scoring(self.estimator, self.scoring)
        folds = make_folds(self.cv, X, y, groups, is_classifier(self.estimator), None)
        tried: list[dict[str, Any]] = []
        trials: list[dict[str, Any]] = []

        def score(points: list[dict[str, Any]]) -> list[float]:
            candidates = [*map(space.settings, points)]
            made = parallel(
                delayed(_trial)(
                    self._with(each), X, y, fold, self.scorer_, fit_params, self.error_score
                )
                for each in candidates
                for fold in folds
            )
            tried.extend(candidates)
            trials.extend(made)
            return list(
                np.reshape([trial["test_score"] for trial in made], (-1, len(folds))).mean(axis=1)
            )

        with Parallel(self.n_jobs) as parallel:
            if grid := space.every_point(whole("max_evals", self.max_evals)):
                score(grid)
            else:
                seed = draw_seed(self.random_state)
                bounds, most = space.variables, self.max_evals
                search(score, space.key, bounds, self.method, most, seed, distinct=True)
        _report_failures(trials)
        self.n_splits_, self.cv_results_ = len(folds), _tabulate(tried, trials)
        self.best_index_ = int(self.cv_results_["rank_test_score"].argmin())
        self.best_params_ = tried[self.best_index_]
        self.best_score_ = float(self.cv_results_["mean_test_score"][self.best_index_])
        if self.refit:
            self.best_estimator_ = self._with(self.best_params_).fit(X, y, **fit_params)
            for name in ("classes_", "n_features_in_", "feature_names_in_"):
                self.__dict__.pop(name, None)
                if hasattr(self.best_estimator_, name):
                    setattr(self, name, getattr(self.best_estimator_, name))
        return self

    predict = _delegate("predict")
    predict_proba = _delegate("predict_proba")
    predict_log_proba = _delegate("predict_log_proba")
    decision_function = _delegate("decision_function")
    score_samples = _delegate("score_samples")
    transform = _delegate("transform")
    inverse_transform = _delegate("inverse_transform")

    @available_if(_best_has("get_feature_names_out"))  # type: ignore[untyped-decorator]
    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Any:
        """Return the names of what `transform` gives."""
        check_is_fitted(self)
        return self.best_estimator_.get_feature_names_out(input_features)

    @available_if(_best_has("fit"))  # type: ignore[untyped-decorator]
    def score(self, X: Matrix, y: ArrayLike | None = None) -> float:
        """Score the best estimator with `scoring`."""
        check_is_fitted(self)
        return float(self.scorer_(self.best_estimator_, X, y))

    def _with(self, parameters: dict[str, Any]) -> Any:
        return clone(self.estimator).set_params(**clone(parameters, safe=False))

    def _read_space(self) -> SearchSpace:
        space = SearchSpace(self.space)
        if isinstance(self.scoring, list | tuple | set | dict):
            raise ValueError("scoring must be a single score, which the search maximises.")
        if not isinstance(self.refit, bool | np.bool_):
            raise ValueError(f"refit must be True or False, not {self.refit!r}.")
        names = [name.split("__")[0] for name in space.names]
        check_keys("parameter", names, self.estimator.get_params())
        return space

    def __sklearn_tags__(self) -> Any:
        tags, inner = super().__sklearn_tags__(), deepcopy(get_tags(self.estimator))
        for name in (
            "estimator_type",
            "input_tags",
            "target_tags",
            "classifier_tags",
            "regressor_tags",
            "transformer_tags",
        ):
            setattr(tags, name, getattr(inner, name))
        return tags


def _trial(
    estimator: BaseEstimator,
    X: Matrix,
    y: ArrayLike | None,
    fold: Fold,
    scorer: Scoring,
    params: dict[str, object],
    error_score: ErrorScore,
) -> dict[str, Any]:
    try:
        found = cross_validate(
            estimator, X, y, cv=[fold], scoring=scorer, params=params, error_score="raise"
        )
    except Exception as error:
        if error_score == "raise":
            raise
        return dict.fromkeys(_MEASURES, 0.0) | {"test_score": error_score, "error": error}
    return {name: found[name][0] for name in _MEASURES}


def _report_failures(trials: list[dict[str, Any]]) -> None:
    errors = [trial["error"] for trial in trials if "error" in trial]
    if len(errors) == len(trials):
        errors[0].add_note(f"All {len(trials)} fits failed; this is the first.")
        raise errors[0]
    if all(np.isnan(trial["test_score"]) for trial in trials):
        raise ValueError("Every score is NaN: check that `scoring` suits every fold.")
    if errors:
        message = f"{len(errors)} of {len(trials)} fits failed. The first: {errors[0]!r}"
        warnings.warn(message, FitFailedWarning, stacklevel=3)


def _tabulate(tried: list[dict[str, Any]], trials: list[dict[str, Any]]) -> dict[str, Any]:
    results: dict[str, Any] = {"params": tried}
    for name in {name: None for each in tried for name in each}:
        values = np.fromiter((each.get(name) for each in tried), object)
        results[f"param_{name}"] = np.ma.masked_array(values, [name not in each for each in tried])
    for measure in _MEASURES:
        table = np.reshape([trial[measure] for trial in trials], (len(tried), -1))
        results |= {f"mean_{measure}": table.mean(axis=1), f"std_{measure}": table.std(axis=1)}
        if measure == "test_score":
            results |= {f"split{index}_test_score": column for index, column in enumerate(table.T)}
    losses = np.nan_to_num(-results["mean_test_score"], nan=np.inf)
    return results | {"rank_test_score": rankdata(losses, method="min").astype(int)}
