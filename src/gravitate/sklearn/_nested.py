"""An honest estimate of what feature selection gives on a table: nested cross-validation.

Everything that leads from a table's columns to a model's is learnt from the training rows alone.
"""

import re
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.stats import false_discovery_control
from sklearn.base import BaseEstimator, clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import ExtraTreesClassifier, ExtraTreesRegressor
from sklearn.feature_selection import f_classif, f_regression
from sklearn.metrics import balanced_accuracy_score, get_scorer, get_scorer_names, r2_score
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.svm import SVC, SVR
from sklearn.utils.parallel import Parallel, delayed

from gravitate._base.checks import check_keys
from gravitate._base.types import Array, Indices, Mask
from gravitate.sklearn._search import make_folds
from gravitate.sklearn._subsets import Guidance
from gravitate.sklearn._svm import GravitySVC, GravitySVR

#: Of more features than the first, each search sees only the second.
WIDE, SCREENED = 100, 50
#: A fold is scored on at most this many rows, and the inner folds are fewer above the second.
_TEST_ROWS, _MANY_ROWS = 20_000, 600
#: A text column becomes at most this many indicators; its rarer values share the last.
_MAX_CATEGORIES = 20
#: The trees see at most this many rows, and the best so many columns by the F test.
_TREE_ROWS, _TREE_COLUMNS = 10_000, 1000
#: The false discovery rate of the F tests, and the correlation above which a column is a copy.
_FALSE_DISCOVERIES, _COPY_ABOVE = 0.05, 0.9
_OF_TWO_CLASSES = ("f1", "precision", "recall", "jaccard", "average_precision")


class Task(NamedTuple):
    model: GravitySVC | GravitySVR
    #: Numbers and codes of categories, with NaN for gaps.
    X: Array
    categorical: Mask
    #: Classes counted from 0, or floats.
    y: NDArray[Any]
    groups: NDArray[Any] | None
    #: The most rows that a model is fitted to.
    sample: int
    seed: int


class Fit(NamedTuple):
    """A selection on some rows, and what it and a plain SVM say of the other rows."""

    features: list[int]
    C: float | None
    gamma: float | None
    truth: Any = None
    predictions: Sequence[NDArray[Any]] = ()
    #: By the model's `scoring`, or NaN where that is not defined.
    scores: Sequence[float] = ()


def nested_fits(
    task: Task, folds: int, workers: int, show: Callable[[float], None]
) -> tuple[Fit, list[Fit]]:
    """Return the selection on all rows, and one for each outer fold."""
    y = task.y
    outer = make_folds(folds, y, y, task.groups, y.dtype.kind != "f", task.seed)
    splits = [(np.arange(len(y)), np.arange(0)), *(fold for fold in outer if len(fold[1]))]
    with _watched(len(splits), show) as shares:
        fits = Parallel(workers)(
            delayed(_fit)(task, *split, shares[index : index + 1])
            for index, split in enumerate(splits)
        )
    return fits[0], fits[1:]


@contextmanager
def _watched(count: int, show: Callable[[float], None]) -> Iterator[Array]:
    """Yield each fit's share done, in memory that the workers share."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        shares = np.memmap(Path(folder, "shares"), float, "w+", shape=count)
        ended = threading.Event()

        def watch() -> None:
            while not ended.wait(0.25):
                show(float(shares.mean()))

        threading.Thread(target=watch, daemon=True).start()
        try:
            yield shares
        finally:
            ended.set()
    show(1.0)


def _fit(task: Task, train: Indices, test: Indices, share: Array) -> Fit:
    """Imputing, encoding, scaling, screening and sampling see only the training rows."""
    X, y, model = task.X, task.y, clone(task.model)
    if len(test) > _TEST_ROWS:
        test = test[sample_rows(y[test], _TEST_ROWS, False, task.seed)]
    if np.ptp(y[train]) == 0:  # A class of one row, or of one group, is in the test fold.
        share[0] = 1
        return Fit([], None, None, y[test], (np.full(len(test), y[train[0]]),) * 2, (np.nan,) * 2)
    encoded, owners = encode(X[np.append(train, test)], task.categorical, len(train))
    seen, unseen = np.split(encoded, [len(train)])
    ranking, supported = rank_features(seen, y[train], owners, task.seed)
    passed = ranking[:SCREENED] if len(ranking) > WIDE else ranking
    is_weighted = bool(getattr(model, "class_weight", None))
    rows = sample_rows(y[train], task.sample, is_weighted, task.seed)
    seen, train = seen[rows], train[rows]
    # The search numbers the features by their rank.
    ranks = np.full(X.shape[1], -1)
    ranks[passed] = np.arange(len(passed))
    columns = np.flatnonzero(ranks[owners] >= 0)
    # A balanced score is as uncertain as its smallest classes make it.
    sizes = np.unique_counts(y[train]).counts if is_weighted else np.array([len(train)])
    guidance = Guidance(
        ranks[owners[columns]],
        supported[: len(passed)],
        np.sqrt(np.sum(1 / sizes)) / len(sizes),
        len(passed) < len(ranking),
        report=share.fill,
    )
    groups = None if task.groups is None else task.groups[train]
    most = len(train) if groups is None else len(set(groups.tolist()))
    model.set_params(cv=min(3 if len(train) > _MANY_ROWS else 5, most))
    model._fit(seen[:, columns], y[train], groups, guidance)
    kept = np.unique(owners[columns[model.support_]]).tolist()
    if not len(test):
        return Fit(kept, model.C_, model.gamma_)
    # scikit-learn's SVM at its defaults, with our scaled target or class weights.
    if isinstance(model, GravitySVR):
        plain = TransformedTargetRegressor(SVR(), transformer=StandardScaler())
    else:
        plain = SVC(class_weight=model.class_weight)
    pairs = (model, unseen[:, columns]), (plain.fit(seen, y[train]), unseen)
    predictions = [each.predict(rows) for each, rows in pairs]
    scores = [_score(model.scoring, *pair, y[test]) for pair in pairs]
    return Fit(kept, model.C_, model.gamma_, y[test], predictions, scores)


def _score(scoring: str | None, model: BaseEstimator, X: Array, y: NDArray[Any]) -> float:
    if scoring in (None, "accuracy", "balanced_accuracy", "r2"):
        return np.nan  # These follow from the predictions.
    with warnings.catch_warnings(action="ignore"):
        try:
            return float(get_scorer(scoring)(model, X, y))
        except ValueError:  # A fold may lack a class.
            return np.nan


def encode(X: Array, categorical: Mask, count: int) -> tuple[Array, Indices]:
    """Return a model's columns, and the table's column for each. The first `count` rows train.

    Gaps in numbers get the median, categories become indicators, and all are standardised.
    """
    numbers, owners = X[:, ~categorical], np.flatnonzero(~categorical).tolist()
    parts = [numbers]
    # They warn of a column with nothing but gaps, and of a category that only other rows have.
    with warnings.catch_warnings(action="ignore"):
        for column in numbers.T:
            if (gaps := np.isnan(column)).any():
                column[gaps] = np.nan_to_num(np.nanmedian(column[:count]))
        for index in np.flatnonzero(categorical).tolist():
            encoder = OneHotEncoder(
                drop="if_binary",  # One indicator says it all, as a column of 0 and 1 would.
                max_categories=_MAX_CATEGORIES,
                handle_unknown="infrequent_if_exist",
                sparse_output=False,
                dtype=bool,
            )
            parts.append(encoder.fit(X[:count, [index]]).transform(X[:, [index]]))
            owners += [index] * parts[-1].shape[1]
    encoded = np.hstack(parts, dtype=float)
    return StandardScaler(copy=False).fit(encoded[:count]).transform(encoded), np.array(owners)


@np.errstate(all="ignore")  # Of constant columns, and of a forest in which no split gains.
def rank_features(X: Array, y: NDArray[Any], owners: Indices, seed: int) -> tuple[Indices, Mask]:
    """Return the table's columns, best first, and which are significant and no copy of a better.

    The F test and a forest take turns: the first finds weak trends, and the second curves and
    features that only count together.
    """
    is_regression = y.dtype.kind == "f"
    with warnings.catch_warnings(action="ignore"):  # Of constant columns.
        f, p = (f_regression if is_regression else f_classif)(X, y)
    f, p = np.nan_to_num(f), np.nan_to_num(p, nan=1).clip(0, 1)
    by_test = np.argsort(-f, kind="stable")
    columns, rows = by_test[:_TREE_COLUMNS], sample_rows(y, _TREE_ROWS, True, seed)
    forest = (
        ExtraTreesRegressor() if is_regression else ExtraTreesClassifier(class_weight="balanced")
    )
    leaf = max(2, len(rows) // 500)
    forest.set_params(n_estimators=50, max_features=0.3, min_samples_leaf=leaf, random_state=seed)
    forest.fit(X[np.ix_(rows, columns)], y[rows])
    places = by_test.argsort().astype(float)
    # The importances are NaN if no split gains, which leaves the F test's order.
    by_forest = columns[np.argsort(-forest.feature_importances_, kind="stable")]
    places[by_forest] = np.fmin(places[by_forest], np.arange(len(columns)) - 0.5)
    ranking = np.array([*dict.fromkeys(owners[places.argsort(kind="stable")].tolist())])
    leaders = columns[false_discovery_control(p)[columns] < _FALSE_DISCOVERIES][:200]
    sample = X[np.ix_(rows, leaders)]
    with warnings.catch_warnings(action="ignore"):
        copies = np.tril(abs(np.atleast_2d(np.corrcoef(sample.T))) > _COPY_ABOVE, -1).any(axis=1)
    return ranking, np.isin(ranking, owners[leaders[~np.ravel(copies)[: len(leaders)]]])


def sample_rows(y: NDArray[Any], most: int, evenly: bool, seed: int) -> Indices:
    """Draw rows in their order. Classes get the same count as far as they can, or their shares."""
    order = np.random.default_rng(seed).permutation(len(y))
    if len(y) > most and y.dtype.kind != "f":
        sizes, turns = np.bincount(y), np.empty(len(y))
        for label in np.flatnonzero(sizes):
            turns[order[y[order] == label]] = np.arange(sizes[label]) / (
                1 if evenly else sizes[label]
            )
        order = turns.argsort(kind="stable")
    return np.sort(order[:most])


def is_of_regression(scoring: str | None) -> bool | None:
    if scoring is None:
        return None
    check_keys("--scoring", [scoring], get_scorer_names())
    return bool(re.fullmatch(r"r2|explained_variance|d2_abs.*|.*(_error|_deviance)", scoring))


def encode_target(y: NDArray[Any], scoring: str | None) -> tuple[NDArray[Any], list[str]]:
    """Return floats as they are and classes as numbers, if the score suits them, and any notice."""
    notices, is_regression = [], y.dtype.kind == "f"
    if not is_regression:
        labels, y, sizes = np.unique(y, return_inverse=True, return_counts=True)
        if len(labels) == 2 and scoring and (scoring in _OF_TWO_CLASSES or "likelihood" in scoring):
            positive = 1 if labels[1] == "1" else int(sizes.argmin())
            y = (y == positive).astype(int)
            notices.append(f"The positive class for {scoring} is {str(labels[positive])!r}.")
    if scoring is not None:
        trial = np.tile([y.min(), y.max()] if is_regression else np.unique(y), 2)
        rows = np.arange(len(trial), dtype=float)[:, None]
        try:
            with warnings.catch_warnings(action="ignore"):
                get_scorer(scoring)((SVR if is_regression else SVC)().fit(rows, trial), rows, trial)
        except (ValueError, AttributeError) as error:
            cause = "it needs probabilities" if "predict_proba" in str(error) else str(error)
            cause = f"try {scoring}_macro" if "average=" in cause else cause
            raise ValueError(
                f"--scoring {scoring} does not suit an SVM on this target: {cause}"
            ) from None
    return y, notices


def held_out_scores(fits: Sequence[Fit], y: NDArray[Any], scoring: str | None) -> dict[str, Any]:
    """The balanced accuracy and R^2 pool the folds, as one may lack a class or any spread."""
    truth = np.concatenate([fit.truth for fit in fits])
    ours, plain = np.hstack([fit.predictions for fit in fits])
    found: dict[str, Any] = dict.fromkeys(
        ["accuracy", "fold_accuracies", "plain_svc_accuracy", "majority_share"]
    )
    with warnings.catch_warnings(action="ignore"):
        if y.dtype.kind == "f":
            found |= {"r2": r2_score(truth, ours), "plain_svr_r2": r2_score(truth, plain)}
        else:
            own, others = np.transpose(
                [np.mean(fit.predictions == fit.truth, 1) for fit in fits]
            ).tolist()
            found |= {
                "accuracy": fmean(own),
                "fold_accuracies": own,
                "plain_svc_accuracy": fmean(others),
                "majority_share": np.bincount(y).max() / len(y),
                "balanced_accuracy": balanced_accuracy_score(truth, ours),
                "plain_svc_balanced_accuracy": balanced_accuracy_score(truth, plain),
            }
        if scoring is not None and scoring not in found:
            means = np.nanmean([fit.scores for fit in fits], axis=0)
            found |= {"scoring": scoring, "score": means[0], "plain_score": means[1]}
    return found
