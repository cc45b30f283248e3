"""A hyper-parameter search on scikit-learn's own base class, which fits, scores and refits."""

import reprlib
import warnings
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from copy import copy, deepcopy
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real as Number
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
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
from gravitate._base.types import as_python
from gravitate._space.domain import Conditions, Domain
from gravitate._space.variables import Choice, Integer, Real, Variable, read_bounds
from gravitate.methods._registry import MethodLike
from gravitate.sklearn._search import (
    ErrorScore,
    Matrix,
    RandomState,
    SameFolds,
    Scoring,
    draw_seed,
    search,
)

#: The name of the variable that picks one of several dicts. No parameter has a space in its name.
_WHICH = "which dict"
#: A distribution is searched but for this share at an open end,
_TAIL = 1e-3
#: and this share at a closed one, as uniform(0, 1) never gives 0, which a parameter may forbid.
_EDGE = 1e-6
#: A discrete distribution is searched over its values at so many quantiles.
_QUANTILES = 1000

Space: TypeAlias = "Mapping[str, Any] | Sequence[Mapping[str, Any]]"
#: If a variable is a distribution's quantile, the function from that to the value.
Quantile: TypeAlias = "Callable[[float], Any] | None"
#: scikit-learn's record of one candidate on one fold.
FoldRecord = dict[str, Any]


class SearchSpace:
    """What `RandomizedSearchCV` takes as a space: lists, distributions, and lists of dicts.

    It has one set of variables for all the dicts. Those that agree on a parameter share it.
    """

    def __init__(self, space: Space) -> None:
        dicts = [space] if isinstance(space, Mapping) else space
        are_dicts = isinstance(dicts, Sequence) and all(isinstance(d, Mapping) for d in dicts)
        if not (are_dicts and dicts):
            raise TypeError(f"space must be a dict of parameters, or a list of those: {space!r}.")
        self._count = len(dicts)
        self.variables: dict[str, Variable] = {}
        if self._count > 1 or not dicts[0]:
            self.variables[_WHICH] = Choice(range(self._count))
        #: By the label of each variable: its parameter's name, and its quantile function if any.
        self._parameters: dict[str, tuple[str, Quantile]] = {}
        known: dict[Hashable, str] = {}  # The label of each distinct entry of the dicts.
        owners = defaultdict(list)  # The dicts that have each label.
        for index, entries in enumerate(dicts):
            variables, quantiles, labels = {}, {}, {}
            for name, entry in entries.items():
                variables[name], quantiles[name] = _read_entry(name, entry)
                identity = name, index if variables[name].when else _identity(entry)
                labels[name] = known.setdefault(identity, f"{name} of {index}" if index else name)
            Conditions([*variables], [*variables.values()])  # Its errors use the names.
            for name, label in labels.items():
                when = {labels[parent]: own for parent, own in (variables[name].when or {}).items()}
                owners[label].append(index)
                if len(owners[label]) < self._count:
                    when[_WHICH] = owners[label]
                self.variables[label] = replace(variables[name], when=when)
                self._parameters[label] = name, quantiles[name]
        self.names = [name for name, _ in self._parameters.values()]

    def settings(self, point: Mapping[str, Any]) -> dict[str, Any]:
        """Return the estimator's parameters at a point of `variables`."""
        return {
            name: point[key] if quantile is None else float(quantile(point[key]))
            for key, (name, quantile) in self._parameters.items()
            if key in point
        }

    def key(self, point: Mapping[str, Any]) -> Hashable:
        """Return what is equal for points with the same settings, whichever dict they come from."""
        return frozenset((name, _identity(v)) for name, v in self.settings(point).items())

    def every_point(self, most: int) -> list[dict[str, Any]] | None:
        """Return a point for each candidate, if there are no more than `most`."""
        domain = Domain(*read_bounds(self.variables))
        if (rows := domain.every_row(most * self._count)) is None:  # Dicts may overlap.
            return None
        points = {self.key(point): point for point in domain.points(rows)}
        return [*points.values()] if len(points) <= most else None


def _read_entry(name: str, entry: Any) -> tuple[Variable, Quantile]:
    try:
        if hasattr(entry, "rvs") or hasattr(entry, "icdf"):
            return _from_distribution(entry)
        return Choice(entry) if _lists_options(entry) else read_bounds({name: entry})[1][0], None
    except (TypeError, ValueError) as error:
        advice = f"Bad space for {name!r}: {error}"
        raise ValueError(str(error) if repr(name) in str(error) else advice) from None


def _lists_options(entry: object) -> bool:
    """Return False for a (low, high) pair, which is a tuple of two numbers or two floats' array."""
    if isinstance(entry, np.ndarray):
        return bool(entry.shape != (2,) or entry.dtype.kind != "f")
    if isinstance(entry, tuple):
        return len(entry) != 2 or any(
            isinstance(e, bool) or not isinstance(e, Number) for e in entry
        )
    return isinstance(entry, list | range)


def _from_distribution(given: Any) -> tuple[Variable, Quantile]:
    """Return a variable for the quantile, or if the distribution is discrete, for its values."""
    try:
        quantile = getattr(given, "ppf", None) or given.icdf
        low, high = np.array(given.support(), float).reshape(2)
        is_usable = np.isfinite(quantile(0.5)) and low <= high
    except (AttributeError, TypeError, ValueError):
        is_usable = False
    if not is_usable:
        raise ValueError(
            f"{reprlib.repr(given)} cannot be searched, as it gives no quantiles of one number. "
            "Write Real(low, high), Integer(low, high), a list of values, or a distribution with "
            "valid parameters, such as scipy.stats.loguniform(1e-3, 1)."
        )
    if isinstance(getattr(given, "dist", given), type(stats.randint)):
        return Integer(low, high), None
    if hasattr(given, "pmf") and given.pmf(quantile(0.5)) > 0:
        values = np.unique(quantile(np.linspace(_TAIL, 1 - _TAIL, _QUANTILES))).tolist()
        return Choice([int(v) if v == int(v) else v for v in values], ordered=True), None
    margins = [_EDGE if np.isfinite(end) else _TAIL for end in (low, high)]
    return Real(margins[0], 1 - margins[1]), quantile


def _identity(entry: Any) -> object:
    """Return what is equal for equal entries or values. Any other object equals only itself."""
    entry = as_python(entry)
    if isinstance(entry, list | tuple | range | np.ndarray) and np.iterable(entry):
        return type(entry), *map(_identity, entry)
    if isinstance(entry, Choice):
        return Choice, entry.ordered, _identity(entry.options)
    if isinstance(getattr(entry, "dist", None), stats.rv_continuous | stats.rv_discrete):
        is_standard = getattr(stats, entry.dist.name, None).__class__ is type(entry.dist)
        return (entry.dist.name, repr(entry.args), repr(entry.kwds)) if is_standard else id(entry)
    is_plain = isinstance(entry, str | int | float | Real | Integer | None)
    return (type(entry), entry) if is_plain else id(entry)


class _NoScoreError(ValueError):
    """No candidate can be the best."""


def _names_its_output(search: BaseSearchCV) -> object:
    return (
        search.refit and getattr(search, "best_estimator_", search.estimator).get_feature_names_out
    )


@dataclass(eq=False, repr=False)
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

    estimator: BaseEstimator
    space: Space
    method: MethodLike = "auto"
    _: KW_ONLY
    max_evals: int = 50
    cv: Any = 5
    scoring: Scoring | Sequence[str] | Mapping[str, Scoring] = None
    refit: bool | str | Callable[[dict[str, Any]], int] = True
    error_score: ErrorScore = np.nan
    n_jobs: int | None = None
    random_state: RandomState = None
    verbose: int = 0
    return_train_score: bool = False

    # The base class reads both. Pickles from before the class had this base lack the second.
    pre_dispatch, multimetric_ = "2*n_jobs", False
    __metadata_request__fit: ClassVar = {"groups": False}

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
        fits: list[FoldRecord] = []

        def means(fits: list[FoldRecord]) -> list[float]:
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
                search(
                    score,
                    space.key,
                    space.variables,
                    self.method,
                    self.max_evals,
                    seed,
                    searches=20,
                )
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
        self, candidates: object, n_splits: int, fits: list[FoldRecord], more: object = None
    ) -> dict[str, Any]:
        """Leave the table to the end of the search, as building it for each batch is slow."""
        return {"fits": fits}

    def _aim(self, fit: FoldRecord) -> Any:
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
