"""From a table's columns to a model's. Everything here is learnt from the training rows alone."""

import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.stats import false_discovery_control
from sklearn.ensemble import ExtraTreesClassifier, ExtraTreesRegressor
from sklearn.feature_selection import f_classif, f_regression

from gravitate._base.types import Array, Indices, Mask

#: A text column becomes at most this many indicators; its rarer values share the last.
_MAX_CATEGORIES = 20
#: The trees see at most this many rows, and the best so many columns by the F test.
_TREE_ROWS, _TREE_COLUMNS = 10_000, 1000
#: The false discovery rate of the F tests, and the correlation above which a column is a copy.
_FALSE_DISCOVERIES, _COPY_ABOVE = 0.05, 0.9


@dataclass(frozen=True)
class Encoder:
    """Imputes numbers by the median, turns categories into indicators, and standardises."""

    numeric: Indices
    medians: Array
    #: For each column of categories, the codes that get an indicator, and whether others do.
    common: dict[int, tuple[Array, bool]]
    #: The table's column for each of the model's.
    owners: Indices
    mean: Array
    deviation: Array

    @classmethod
    def fit(cls, X: Array, categorical: Mask) -> Self:
        numeric = np.flatnonzero(~categorical)
        medians, has_gaps = np.zeros(X.shape[1]), np.isnan(X).any(axis=0)
        with warnings.catch_warnings(action="ignore"):  # Of a column with nothing but gaps.
            medians[has_gaps] = np.nanmedian(X[:, has_gaps], axis=0)
        # A gap may also turn up in the other rows alone. The mean then stands in, and costs less.
        medians[~has_gaps] = X.mean(axis=0)[~has_gaps]
        common = {}
        for column in np.flatnonzero(categorical).tolist():
            codes, counts = np.unique(np.nan_to_num(X[:, column], nan=-1), return_counts=True)
            if len(codes) <= 2:  # One indicator says it all, as a column of 0 and 1 would.
                common[column] = codes[-1:], False
            else:
                kept = np.argsort(-counts, kind="stable")[: _MAX_CATEGORIES - 1]
                common[column] = codes[np.sort(kept)], len(kept) < len(codes)
        sizes = np.array([len(codes) + rest for codes, rest in common.values()], int)
        owners = np.concatenate([numeric, np.repeat(np.array([*common], int), sizes)])
        medians = np.nan_to_num(medians[numeric])
        unscaled = cls(numeric, medians, common, owners, np.zeros(1), np.ones(1))
        encoded = unscaled(X)
        deviation = np.where(np.ptp(encoded, axis=0) > 0, encoded.std(axis=0), 1)
        return cls(numeric, medians, common, owners, encoded.mean(axis=0), deviation)

    def __call__(self, X: Array) -> Array:
        numbers = X[:, self.numeric]
        parts = [np.where(np.isnan(numbers), self.medians, numbers)]
        for column, (codes, has_rest) in self.common.items():
            parts.append(marks := np.nan_to_num(X[:, column, None], nan=-1) == codes)
            parts += [~marks.any(axis=1, keepdims=True)] * has_rest
        encoded: Array = np.hstack(parts, dtype=float)
        encoded -= self.mean
        encoded /= self.deviation
        return encoded


def rank_features(X: Array, y: NDArray[Any], owners: Indices, seed: int) -> tuple[Indices, Mask]:
    """Return the table's columns, best first, and which are significant and no copy of a better.

    The F test and a forest take turns: the first finds weak trends, and the second curves and
    features that only count together.
    """
    is_regression = y.dtype.kind == "f"
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):  # Constant columns.
        f, p = (f_regression if is_regression else f_classif)(X, y)
    f, p = np.nan_to_num(f), np.nan_to_num(p, nan=1).clip(0, 1)
    by_test = np.argsort(-f, kind="stable")
    columns, rows = by_test[:_TREE_COLUMNS], sample_rows(y, _TREE_ROWS, True, seed)
    options = {
        "max_features": 0.3,
        "min_samples_leaf": max(2, len(rows) // 500),
        "random_state": seed,
    }
    forest = (
        ExtraTreesRegressor(50, **options)
        if is_regression
        else ExtraTreesClassifier(50, class_weight="balanced", **options)
    )
    forest.fit(X[np.ix_(rows, columns)], y[rows])
    with np.errstate(invalid="ignore"):  # NaN if no split gains, which leaves the F test's order.
        importances = forest.feature_importances_
    places = np.empty(len(f))
    places[by_test] = np.arange(len(f))
    by_forest = columns[np.argsort(-importances, kind="stable")]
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
