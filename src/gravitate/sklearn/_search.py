"""What the estimators share: fixed folds, and a search that scores each candidate once."""

import warnings
from collections.abc import Callable, Hashable, Iterable
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn import model_selection
from sklearn.utils import assert_all_finite, check_random_state
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.multiclass import type_of_target

from gravitate._api.loop import Callback
from gravitate._api.minimize import maximize
from gravitate._base.types import Array, Point
from gravitate._space.bounds import BoundsLike
from gravitate.methods._registry import MethodLike
from gravitate.sklearn._types import CrossValidation, Folds, Matrix, RandomState

_MAX_SEARCHES = 20


def draw_seed(random_state: RandomState) -> int:
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31))
    return int(check_random_state(random_state).randint(2**31))


def make_folds(
    cv: CrossValidation,
    X: Matrix,
    y: ArrayLike | None,
    groups: ArrayLike | None,
    classifier: bool,
    shuffle: int | None,
    **metadata: object,
) -> Folds:
    """Split once, so that all candidates meet the same folds.

    A count of folds respects classes and groups. With a seed in `shuffle`, it also shuffles.
    """
    if classifier and y is not None:
        assert_all_finite(np.asarray(y), input_name="y")
    if cv is None or isinstance(cv, Integral):
        count = 5 if cv is None else int(cv)
        stratified = classifier and y is not None and type_of_target(y) in ("binary", "multiclass")
        if stratified:
            count = min(count, max(2, np.unique(np.asarray(y), return_counts=True)[1].max()))
        name = f"{'Stratified' * stratified}{'Group' * (groups is not None)}KFold"
        cv = getattr(model_selection, name)(
            count, shuffle=shuffle is not None, random_state=shuffle
        )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The least populated class")
        folds = list(model_selection.check_cv(cv).split(X, y, groups, **metadata))
    if not folds:
        raise ValueError("cv gave no folds.")
    return folds


class SameFolds:
    """A splitter that repeats the folds of its first split."""

    def __init__(self, cv: CrossValidation, classifier: bool) -> None:
        self._cv, self._classifier = cv, classifier
        self.folds: Folds = []

    def split(
        self, X: Matrix, y: ArrayLike | None, groups: ArrayLike | None = None, **metadata: object
    ) -> Folds:
        if not self.folds:
            self.folds = make_folds(self._cv, X, y, groups, self._classifier, None, **metadata)
        return self.folds

    def get_n_splits(self, X: Matrix, y: ArrayLike | None, **metadata: ArrayLike) -> int:
        return len(self.split(X, y, **metadata))

    def get_metadata_routing(self) -> Any:
        is_count = isinstance(self._cv, Integral | None)
        return get_routing_for_object(model_selection.GroupKFold() if is_count else self._cv)


def search(
    score: Callable[[list[Any]], list[float]],
    key: Callable[[Any], Hashable],
    bounds: BoundsLike,
    method: MethodLike,
    max_evals: int,
    seed: int,
    distinct: bool = False,
    x0: Array | None = None,
    callback: Callback | None = None,
) -> Any:
    """Maximise `score`, which is given only points whose `key` is new. Return the result.

    With `distinct`, what repeats have saved is spent on further searches.
    """
    known: dict[Hashable, float] = {}

    def objective(points: Iterable[Point]) -> list[float]:
        keys = [key(point) for point in points]
        new = {each: point for each, point in zip(keys, points, strict=True) if each not in known}
        if new:
            known.update(zip(new, score(list(new.values())), strict=True))
        return [known[each] for each in keys]

    run = partial(maximize, objective, bounds, method, batch=True, callback=callback)
    results = [run(max_evals=max_evals, seed=seed, x0=x0)]
    while distinct and (left := int(max_evals) - len(known)) and len(results) < _MAX_SEARCHES:
        seed += 1
        results.append(run(max_evals=left, seed=seed))
    return max(results, key=lambda result: (result.success, result.fun))
