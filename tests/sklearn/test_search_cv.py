"""`GravitySearchCV` behaves as scikit-learn's own searches do, though it works in batches."""

import pickle

import numpy as np
import pytest
from sklearn import config_context
from sklearn.datasets import make_regression
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import Ridge
from sklearn.metrics import max_error
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_validate

from gravitate import Real
from gravitate.sklearn import GravitySearchCV

X, Y = make_regression(60, 3, noise=9, random_state=0)
GROUPS = np.arange(60) % 4
SPACE = {"alpha": Real(0.01, 100, log=True)}
QUICK = {"max_evals": 12, "cv": 3, "random_state": 0}


def on_the_same_candidates(search, **changes):
    grid = [{"alpha": [each["alpha"]]} for each in search.cv_results_["params"]]
    shared = search.get_params(deep=False).keys() & GridSearchCV(Ridge(), {}).get_params().keys()
    return GridSearchCV(param_grid=grid, **{key: getattr(search, key) for key in shared} | changes)


def assert_same_results(ours, theirs):
    assert ours.cv_results_.keys() == theirs.cv_results_.keys()
    for key, column in theirs.cv_results_.items():
        if "_test_" in key or "_train_" in key:
            np.testing.assert_allclose(ours.cv_results_[key], column, err_msg=key)
    assert ours.best_index_ == theirs.best_index_


def two_scores(model, rows, values):
    return {"r2": model.score(rows, values), "worst": -max_error(values, model.predict(rows))}


@pytest.mark.filterwarnings("ignore:One or more of the")
@pytest.mark.parametrize("error_score", [np.nan, -99])
@pytest.mark.parametrize("train", [False, True])
@pytest.mark.parametrize(
    ("scoring", "refit"), [(None, True), (["r2", "neg_max_error"], "r2"), (two_scores, "worst")]
)
def test_results_with_failed_batches_equal_a_grid_searchs(scoring, refit, train, error_score):
    options = {"scoring": scoring, "refit": refit, "error_score": error_score, **QUICK}
    search = GravitySearchCV(Ridge(), {"alpha": (-9, 3)}, return_train_score=train, **options)
    with pytest.warns(FitFailedWarning) as said:
        search.fit(X, Y)
    assert sum(each.category is FitFailedWarning for each in said) == 1
    assert len(search.cv_results_["params"]) == 12
    with pytest.warns(FitFailedWarning):
        grid = on_the_same_candidates(search).fit(X, Y)
    assert_same_results(search, grid)
    assert search.score(X, Y) == grid.score(X, Y)


@pytest.mark.parametrize(
    ("refit", "aim"), [("high", "high"), (False, "low"), (lambda results: 0, "low")]
)
def test_the_search_follows_the_score_that_refit_names_or_else_the_first(refit, aim):
    scoring = {"low": lambda model, *_: -model.alpha, "high": lambda model, *_: model.alpha}
    search = GravitySearchCV(Ridge(), SPACE, scoring=scoring, refit=refit, **QUICK).fit(X, Y)
    for name, alone in scoring.items():
        tried = GravitySearchCV(Ridge(), SPACE, scoring=alone, **QUICK).fit(X, Y).cv_results_
        assert (tried["params"] == search.cv_results_["params"]) == (name == aim)


def test_all_candidates_meet_the_same_folds():
    def scoring(model, rows, values):
        return values.sum()

    for cv in (KFold(3, shuffle=True, random_state=np.random.RandomState(0)), KFold(3).split(X)):
        search = GravitySearchCV(Ridge(), SPACE, scoring=scoring, **QUICK | {"cv": cv}).fit(X, Y)
        assert np.ptp(search.cv_results_["split0_test_score"]) == 0
        assert search.cv is cv


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("cv", [4, GroupKFold(4)])
def test_groups_may_come_third(cv, routing):
    with config_context(enable_metadata_routing=routing):
        search = GravitySearchCV(Ridge(), SPACE, **QUICK | {"cv": cv}).fit(X, Y, GROUPS)
    grid = on_the_same_candidates(search, cv=GroupKFold(4)).fit(X, Y, groups=GROUPS)
    assert_same_results(search, grid)


def test_weights_go_where_they_are_requested():
    weights = np.arange(1, 61) ** 2
    with config_context(enable_metadata_routing=True):
        model = Ridge().set_fit_request(sample_weight=False).set_score_request(sample_weight=True)
        search = GravitySearchCV(model, SPACE, **QUICK).fit(X, Y, sample_weight=weights)
        grid = on_the_same_candidates(search).fit(X, Y, sample_weight=weights)
        assert search.score(X, Y, sample_weight=weights) == grid.score(X, Y, sample_weight=weights)
    assert_same_results(search, grid)
    np.testing.assert_allclose(search.predict(X), Ridge(**search.best_params_).fit(X, Y).predict(X))


def test_groups_reach_a_nested_search():
    def scoring(model, rows, values):
        return len(set(GROUPS[np.isin(Y, values)]))

    with config_context(enable_metadata_routing=True):
        counted = GravitySearchCV(Ridge(), SPACE, scoring=scoring, **QUICK)
        split = GravitySearchCV(Ridge(), SPACE, scoring=scoring, **QUICK | {"cv": GroupKFold(3)})
        for search in (counted.set_fit_request(groups=True), split):
            found = cross_validate(
                search, X, Y, cv=GroupKFold(4), params={"groups": GROUPS}, return_estimator=True
            )
            assert [each.best_score_ for each in found["estimator"]] == [1] * 4


def test_verbose_prints_each_fit(capsys):
    GravitySearchCV(Ridge(), SPACE, verbose=2, **QUICK).fit(X, Y)
    assert capsys.readouterr().out.count("END") == 36


def test_a_search_without_a_best_candidate_is_refused():
    def scoring(model, rows, values):
        return np.nan if Y[0] in values else 1.0

    search = GravitySearchCV(Ridge(), SPACE, scoring=scoring, **QUICK)
    with pytest.raises(ValueError, match="NaN on some fold"):
        search.fit(X, Y)
    assert (search.cv, search.max_evals) == (3, 12)


def test_a_pickle_holds_no_folds():
    assert b"SameFolds" not in pickle.dumps(GravitySearchCV(Ridge(), SPACE, **QUICK).fit(X, Y))
