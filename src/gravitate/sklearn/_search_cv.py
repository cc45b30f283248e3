"""A hyper-parameter search on scikit-learn's own base class, which fits, scores and refits."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from copy import copy, deepcopy
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, is_classifier
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection._search import BaseSearchCV
from sklearn.model_selection._validation import (
    _insert_error_scores,
    _warn_or_raise_about_fit_failures,
)
from sklearn.utils import get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from gravitate._base.checks import check_keys, whole
from gravitate.methods._registry import MethodLike
from gravitate.sklearn._search import SameFolds, draw_seed, search
from gravitate.sklearn._spaces import SearchSpace, Space
from gravitate.sklearn._types import CrossValidation, ErrorScore, Matrix, RandomState, Scoring

#: scikit-learn's record of one candidate on one fold.
Fit = dict[str, Any]


class _NoScoreError(ValueError):
    """No candidate can be the best."""


def _names_its_output(search: BaseSearchCV) -> object:
    return (
        search.refit and getattr(search, "best_estimator_", search.estimator).get_feature_names_out
    )


class GravitySearchCV(BaseSearchCV):  # type: ignore[misc]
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
    scoring, refit
        As in `RandomizedSearchCV`. Of several scores, the search maximises the one that `refit`
        names, or else the first.
    error_score, n_jobs, random_state, verbose, return_train_score
        As in `RandomizedSearchCV`.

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

    cv: Any
    # Pickles from before the class had this base lack these.
    verbose, pre_dispatch, return_train_score, multimetric_ = 0, "2*n_jobs", False, False
    __metadata_request__fit: ClassVar = {"groups": False}

    def __init__(
        self,
        estimator: BaseEstimator,
        space: Space,
        method: MethodLike = "auto",
        *,
        max_evals: int = 50,
        cv: CrossValidation = 5,
        scoring: Scoring | Sequence[str] | Mapping[str, Scoring] = None,
        refit: bool | str | Callable[[dict[str, Any]], int] = True,
        error_score: ErrorScore = np.nan,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: int = 0,
        return_train_score: bool = False,
    ) -> None:
        super().__init__(
            estimator,
            scoring=scoring,
            n_jobs=n_jobs,
            refit=refit,
            cv=cv,
            verbose=verbose,
            error_score=error_score,
            return_train_score=return_train_score,
        )
        self.space = space
        self.method = method
        self.max_evals = max_evals
        self.random_state = random_state

    def fit(
        self,
        X: Matrix,
        y: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        **fit_params: object,
    ) -> Self:
        """Search, then refit on all the rows. `fit_params` are routed as in scikit-learn."""
        if y is None and get_tags(self).target_tags.required:
            raise ValueError("GravitySearchCV requires y to be passed, but the target y is None.")
        if groups is not None:
            fit_params["groups"] = groups
        self.__dict__.pop("feature_names_in_", None)
        cv = self.cv
        # The base class splits anew for each batch, so a shuffling splitter would change the folds.
        self.cv = SameFolds(cv, is_classifier(self.estimator))
        try:
            super().fit(X, y, **fit_params)
        except _NoScoreError as error:
            # The base class keeps only the text of errors, so fit one candidate to raise its own.
            one = copy(self).set_params(error_score="raise", max_evals=1)
            try:
                BaseSearchCV.fit(one, X, y, **fit_params)
            except Exception as cause:
                cause.add_note(str(error))
                raise cause from None
            raise
        finally:
            self.cv = cv
            self.__dict__.pop("_checked_cv_orig", None)  # Keeps the folds out of pickles.
        return self

    def _run_search(self, evaluate_candidates: Callable[..., dict[str, Any]]) -> None:
        space = SearchSpace(self.space)
        names = [name.split("__")[0] for name in space.names]
        check_keys("parameter", names, self.estimator.get_params())
        n_splits, results = len(self.cv.folds), dict[str, Any]()
        tried: list[dict[str, Any]] = []
        fits: list[Fit] = []

        def means(fits: list[Fit]) -> list[float]:
            return list(np.reshape([*map(self._aim, fits)], (-1, n_splits)).mean(axis=1))

        def score(points: list[dict[str, Any]]) -> list[float]:
            nonlocal results
            candidates, count = [*map(space.settings, points)], len(points) * n_splits
            try:
                results = evaluate_candidates(candidates)
                made = results["fits"][-count:]
            except ValueError as error:
                # The base class gives up if a whole batch fails, and ours may be one candidate.
                _, is_failure, cause = str(error).partition("failed with the following error:\n")
                if not is_failure or self.error_score == "raise":
                    raise
                made = [{"fit_error": cause, "test_scores": self.error_score}] * count
            tried.extend(candidates)
            fits.extend(made)
            return means(made)

        with warnings.catch_warnings(action="ignore", category=FitFailedWarning):
            if grid := space.every_point(whole("max_evals", self.max_evals)):
                score(grid)
            else:
                seed = draw_seed(self.random_state)
                bounds, most = space.variables, self.max_evals
                search(score, space.key, bounds, self.method, most, seed, distinct=True)
        if not results or np.isnan(means(fits)).all():
            raise _NoScoreError(
                f"All {len(fits)} fits failed, or each candidate's score is NaN on some fold."
            )
        _warn_or_raise_about_fit_failures(fits, self.error_score)
        blank = dict.fromkeys(results.pop("fits")[0], 0) | {"train_scores": self.error_score}
        fits = [blank | fit for fit in fits]
        _insert_error_scores(fits, self.error_score)
        # The base class takes the dict that it last returned for `cv_results_`.
        results.update(super()._format_results(tried, n_splits, fits))

    def _format_results(
        self, candidates: object, n_splits: int, fits: list[Fit], more: object = None
    ) -> dict[str, Any]:
        """Leave the table to the end of the search, as building it for each batch is slow."""
        return {"fits": fits}

    def _aim(self, fit: Fit) -> Any:
        """Return the score that the search maximises."""
        if isinstance(scores := fit["test_scores"], dict):
            return scores[self.refit if self.refit in scores else next(iter(scores))]
        return scores

    @available_if(_names_its_output)  # type: ignore[untyped-decorator]
    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Any:
        """Return the names of what `transform` gives."""
        check_is_fitted(self)
        return self.best_estimator_.get_feature_names_out(input_features)

    def get_metadata_routing(self) -> Any:
        """Route as `RandomizedSearchCV` does. `set_fit_request(groups=True)` asks for groups."""
        return super().get_metadata_routing().add_self_request(self)

    def __sklearn_tags__(self) -> Any:
        tags, inner = super().__sklearn_tags__(), deepcopy(get_tags(self.estimator))
        for name in ("input_tags", "target_tags", "transformer_tags"):
            setattr(tags, name, getattr(inner, name))
        return tags
