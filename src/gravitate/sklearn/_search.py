"""What the estimators share: their arguments' types, fixed folds, and one search."""

import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping
from numbers import Integral
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from sklearn.model_selection import (
    GroupKFold,
    KFold,
    StratifiedGroupKFold,
    StratifiedKFold,
    check_cv,
)
from sklearn.utils import assert_all_finite, check_random_state
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.multiclass import type_of_target

from gravitate._api.minimize import maximize
from gravitate._base.checks import whole
from gravitate._base.types import Indices, Point
from gravitate._space.variables import BoundsLike
from gravitate.methods._registry import MethodLike

if TYPE_CHECKING:
    from pandas import DataFrame
    from scipy.sparse import sparray, spmatrix
    from sklearn.model_selection import BaseCrossValidator, BaseShuffleSplit

Matrix: TypeAlias = "ArrayLike | DataFrame | sparray | spmatrix"
Fold: TypeAlias = tuple[Indices, Indices]
Folds: TypeAlias = list[Fold]
CrossValidation: TypeAlias = "int | BaseCrossValidator | BaseShuffleSplit | Iterable[Fold] | None"
Scoring: TypeAlias = str | Callable[..., float] | None
RandomState: TypeAlias = int | np.random.RandomState | np.random.Generator | None
ClassWeight: TypeAlias = Mapping[Any, float] | Literal["balanced"] | None
ErrorScore: TypeAlias = float | Literal["raise"]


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
    if has_classes := classifier and y is not None:
        assert_all_finite(np.asarray(y), input_name="y")
    if cv is None or isinstance(cv, Integral):
        count = 5 if cv is None else int(cv)
        if has_classes and type_of_target(y) in ("binary", "multiclass"):
            count = min(count, max(2, np.unique(np.asarray(y), return_counts=True)[1].max()))
            splitter = StratifiedKFold if groups is None else StratifiedGroupKFold
        else:
            splitter = KFold if groups is None else GroupKFold
        cv = splitter(count, shuffle=shuffle is not None, random_state=shuffle)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The least populated class")
        folds = list(check_cv(cv).split(X, y, groups, **metadata))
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
        return get_routing_for_object(GroupKFold() if is_count else self._cv)


def search(
    score: Callable[[list[Any]], Iterable[float]],
    key: Callable[[Any], Hashable],
    bounds: BoundsLike,
    method: MethodLike,
    max_evals: int,
    seed: int,
    searches: int = 1,
    **options: Any,
) -> Any:
    """Maximise `score`, which is given only points whose `key` is new. Return the result.

    What repeats have saved is spent on further `searches`. `options` are those of `maximize`.
    """
    known: dict[Hashable, float] = {}

    def objective(points: Iterable[Point]) -> list[float]:
        keys = [key(point) for point in points]
        new = {each: point for each, point in zip(keys, points, strict=True) if each not in known}
        if new:
            known.update(zip(new, score(list(new.values())), strict=True))
        return [known[each] for each in keys]

    results = []
    for turn in range(searches):
        if left := whole("max_evals", max_evals) - len(known):
            options |= {"max_evals": left, "seed": seed + turn}
            results.append(maximize(objective, bounds, method, batch=True, **options))
    return max(results, key=lambda result: (result.success, result.fun))
