import numpy as np
import pytest
from sklearn.base import clone
from sklearn.datasets import load_iris, load_wine, make_classification, make_regression
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold, StratifiedKFold, cross_val_score
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, scale
from sklearn.svm import SVC, SVR
from sklearn.utils.estimator_checks import parametrize_with_checks

from gravitate import Choice, Integer, Real
from gravitate.sklearn import GravitySearchCV, GravitySelector, GravitySVC, GravitySVR
from gravitate.sklearn._search import make_folds
from gravitate.sklearn._svm import SvmScore

QUICK = {"max_evals": 8, "cv": 2, "random_state": 0}
ALL = [
    GravitySVC(**QUICK),
    GravitySelector(GaussianNB(), **QUICK),
    GravitySearchCV(
        LogisticRegression(), {"C": Real(0.1, 10, log=True)}, **QUICK | {"max_evals": 2}
    ),
]
X, Y = load_wine(return_X_y=True, as_frame=True)
X = (X - X.mean()) / X.std()


@pytest.mark.slow
@parametrize_with_checks(
    [
        *ALL,
        GravitySVR(**QUICK),
        GravitySearchCV(Ridge(), {"alpha": (0.1, 1)}, **QUICK | {"max_evals": 2}),
    ]
)
def test_estimator_checks(estimator, check):
    check(estimator)


def outcome(model):
    return getattr(model, "best_params_", None) or (model.search_score_, list(model.support_))


@pytest.mark.parametrize("model", ALL)
@pytest.mark.slow
def test_groups_scoring_jobs_and_names(model):
    groups, seen = np.arange(len(Y)) % 6, []

    def scoring(estimator, rows, labels):
        seen.append(len(labels))
        return estimator.score(rows, labels)

    fitted = clone(model).set_params(cv=GroupKFold(6), scoring=scoring).fit(X, Y, groups=groups)
    assert set(seen) == {29, 30}
    assert list(fitted.feature_names_in_) == list(X)
    one, two = (clone(model).set_params(n_jobs=n, scoring="f1_macro").fit(X, Y) for n in (1, 2))
    assert outcome(one) == outcome(two)


def test_a_count_of_folds_respects_groups():
    groups = np.arange(len(Y)) // 9
    for train, test in make_folds(3, X, Y, groups, True, 0):
        assert not set(groups[train]) & set(groups[test])


@pytest.mark.parametrize("scoring", [None, "balanced_accuracy", "roc_auc"])
def test_a_candidate_scores_as_cross_val_score_does(scoring):
    rows, labels = make_classification(120, 9, random_state=0)
    folds, support = list(StratifiedKFold(4).split(rows, labels)), np.arange(9) % 2 == 0
    expected = cross_val_score(
        SVC(C=4, gamma=0.1), rows[:, support], labels, cv=folds, scoring=scoring
    )
    assert SvmScore(rows, labels, folds, scoring, SVC(max_iter=-1))(
        support, 4, 0.1
    ) == pytest.approx(expected.mean())


def test_finds_the_informative_features():
    rows, labels = make_classification(
        200, 12, n_informative=3, n_redundant=0, class_sep=2, shuffle=False, random_state=0
    )
    model = GravitySVC(max_evals=200, cv=3, random_state=0).fit(rows, labels)
    assert model.support_[:3].sum() >= 2
    assert model.support_.sum() <= 6
    rows, values = make_regression(100, 10, n_informative=3, shuffle=False, random_state=0)
    assert list(
        GravitySelector(Ridge(), cv=3, random_state=0).fit(rows, values).get_support(True)
    ) == [0, 1, 2]


@pytest.mark.slow
def test_a_heavy_penalty_never_leaves_no_feature(method):
    for model in ALL[:2]:
        fitted = clone(model).set_params(method=method, theta=0, max_evals=30).fit(X.iloc[:, :3], Y)
        assert fitted.support_.sum() == 1


def test_repeats_are_not_refitted_and_the_solver_is_capped(monkeypatch):
    fits, fit = [], SVC.fit
    monkeypatch.setattr(
        SVC, "fit", lambda self, *data: fits.append(self.max_iter) or fit(self, *data)
    )
    model = GravitySVC(C_range=(1, 1), sigma_range=(1, 1), max_iter=500, cv=2, random_state=0)
    model.fit(X.iloc[:, :3], Y)
    assert model.n_candidates_ <= 6
    assert fits == [500] * 2 * model.n_candidates_ + [50_000]


def test_the_papers_settings():
    rows, labels = load_iris(return_X_y=True)
    folds = list(StratifiedKFold(3).split(rows, labels))
    model = GravitySVC.paper(max_evals=150, cv=folds, random_state=0).fit(rows, labels)
    assert 2**-5 <= model.C_ <= 2**15
    assert 2**-15 <= model.sigma_ <= 2**3
    plain = SVC(C=model.C_, gamma=1 / model.sigma_**2)
    assert model.search_score_ == pytest.approx(
        cross_val_score(plain, rows[:, model.support_], labels, cv=folds).mean()
    )
    assert model.support_.sum() == 1


def test_pipelines_keep_column_names():
    pipeline = make_pipeline(StandardScaler(), clone(ALL[1]), clone(ALL[0])).set_output(
        transform="pandas"
    )
    pipeline.fit(X, Y)
    assert set(pipeline[-1].get_feature_names_out()) <= set(pipeline[:-1].transform(X)) < set(X)


def test_search_results_equal_a_grid_search():
    space = {
        "svc__degree": Integer(1, 3),
        "svc__kernel": ["poly", "rbf"],
        "standardscaler": Choice([StandardScaler(), None]),
    }
    pipeline = make_pipeline(StandardScaler(), SVC())
    found = GravitySearchCV(pipeline, space, max_evals=40, cv=3, random_state=0).fit(X, Y)
    tried = [
        {name: [value] for name, value in each.items()} for each in found.cv_results_["params"]
    ]
    grid = GridSearchCV(pipeline, tried, cv=3).fit(X, Y)
    assert len(tried) <= 12
    assert found.cv_results_.keys() == grid.cv_results_.keys()
    for key in ("mean_test_score", "split2_test_score", "rank_test_score"):
        np.testing.assert_allclose(found.cv_results_[key], grid.cv_results_[key])
    assert (found.best_params_, found.score(X, Y)) == (grid.best_params_, grid.score(X, Y))


def test_failed_fits():
    search = GravitySearchCV(SVC(), {"C": (-1, 1)}, **QUICK)
    with pytest.warns(FitFailedWarning):
        assert search.fit(scale(X), Y).best_params_["C"] > 0
    with pytest.raises(ValueError, match="All 16 fits failed"):
        search.set_params(space={"C": (-2, -1)}).fit(X, Y)
    with pytest.raises(ValueError, match="did you mean gamma"):
        search.set_params(space={"gama": (0, 1)}).fit(X, Y)


@pytest.mark.parametrize(("budget", "fitted"), [(50, 20), (15, 15)])
def test_a_discrete_space_gets_its_whole_budget(budget, fitted):
    space = {"degree": Integer(1, 5), "C": [1, 2, 3, 4]}
    found = GravitySearchCV(SVC(), space, max_evals=budget, cv=2, random_state=0).fit(X, Y)
    assert len({tuple(each.values()) for each in found.cv_results_["params"]}) == fitted


@pytest.mark.parametrize("scoring", [None, "neg_mean_squared_error"])
def test_a_regression_does_not_depend_on_the_targets_units(scoring):
    X, y = make_regression(50, 5, n_informative=2, noise=5, random_state=0)
    first, second = (GravitySVR(scoring=scoring, **QUICK).fit(X, each) for each in (y, y / 2**20))
    np.testing.assert_allclose(first.predict(X), second.predict(X) * 2**20)


@pytest.mark.parametrize(
    ("scoring", "svm"), [("r2", SVR()), ("balanced_accuracy", SVC(class_weight="balanced"))]
)
def test_quick_scores_are_scikit_learns(scoring, svm):
    folds = list(StratifiedKFold(3).split(X, Y))
    ours = SvmScore(X.to_numpy(), Y.to_numpy(), folds, scoring, svm)(np.arange(13) < 2, 2, 0.3)
    theirs = clone(svm).set_params(C=2, gamma=0.3)
    expected = cross_val_score(theirs, X.iloc[:, :2], Y, cv=folds, scoring=scoring).mean()
    assert ours == pytest.approx(expected, abs=1e-4)
