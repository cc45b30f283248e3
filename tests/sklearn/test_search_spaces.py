"""`GravitySearchCV` takes the spaces of `RandomizedSearchCV`."""

import numpy as np
import pytest
from scipy import stats
from sklearn.datasets import load_wine
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import GridSearchCV
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import scale
from sklearn.svm import SVC

from gravitate import Integer, Optimizer, Real, methods
from gravitate.sklearn import GravitySearchCV
from gravitate.sklearn._search_cv import SearchSpace

X, Y = load_wine(return_X_y=True)
X = scale(X)
GRIDS = [
    {},
    {"kernel": ["linear"], "C": np.array([0.1, 1, 10])},
    {"kernel": ("rbf", "poly"), "C": [1.0, 10.0], "degree": range(2, 4)},
]


def test_a_list_of_small_dicts_gives_the_results_of_a_grid_search():
    ours = GravitySearchCV(SVC(), GRIDS, cv=2).fit(X, Y)
    theirs = GridSearchCV(SVC(), GRIDS, cv=2).fit(X, Y)
    order = [theirs.cv_results_["params"].index(each) for each in ours.cv_results_["params"]]
    assert sorted(order) == [*range(12)]
    assert ours.cv_results_.keys() == theirs.cv_results_.keys()
    for key in ("param_degree", "param_kernel", "mean_test_score"):
        assert ours.cv_results_[key].tolist() == theirs.cv_results_[key][order].tolist()


def test_overlapping_dicts_fit_no_model_twice():
    spaces = [{"C": [1.0, 2.0, 3.0]}, {"C": [3.0, 4.0, 2.0, 5.0]}]
    for budget in (4, 5, 9):
        found = GravitySearchCV(SVC(), spaces, max_evals=budget, cv=2, random_state=0).fit(X, Y)
        tried = [each["C"] for each in found.cv_results_["params"]]
        assert len(tried) == len({*tried}) == min(budget, 5)


def test_a_step_of_a_pipeline_has_its_own_settings():
    ridge, svc = RidgeClassifier(), SVC()
    spaces = [
        {"model": [ridge], "model__alpha": stats.loguniform(1e-2, 1e3)},
        {
            "model": [svc],
            "model__kernel": ["linear", "poly"],
            "model__degree": Integer(2, 3, when={"model__kernel": "poly"}),
            "model__C": stats.uniform(0, 5),
        },
    ]
    search = GravitySearchCV(Pipeline([("model", GaussianNB())]), spaces, max_evals=25, cv=2)
    tried = search.set_params(random_state=0, error_score="raise").fit(X, Y).cv_results_["params"]
    kinds = {(p["model"], p.get("model__kernel"), len(p)) for p in tried}
    assert kinds == {(ridge, None, 2), (svc, "linear", 3), (svc, "poly", 4)}
    assert len(tried) == 25
    assert search.best_params_ in tried


def test_dicts_that_agree_share_a_variable():
    space = SearchSpace([{"C": stats.expon(scale=s), "tol": Real(0, 1)} for s in (1, 1, 2)])
    assert [each.when for each in space.variables.values()] == [
        None, {"which dict": [0, 1]}, None, {"which dict": [2]}
    ]  # fmt: skip


@pytest.mark.parametrize(
    "given",
    [
        stats.uniform(2, 3),
        stats.loguniform(1e-3, 9),
        stats.expon(scale=5),
        stats.norm(3, 2),
        stats.expon,
    ],
)
def test_a_first_sample_follows_the_distribution(given):
    space = SearchSpace({"a": given})
    points = Optimizer(space.variables, methods.Auto(min_batch=1000), seed=0).ask()
    assert stats.kstest([space.settings(p)["a"] for p in points], given.cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("given", "values"),
    [
        (stats.randint(2, 6), [2, 3, 4, 5]),
        (stats.binom(3, 0.5, loc=1), [1, 2, 3, 4]),
        (stats.rv_discrete(values=([2, 8, 64], [0.5, 0.25, 0.25])), [2, 8, 64]),
        ((True, False), [True, False]),
        (np.array([3, 5]), [3, 5]),
    ],
)
def test_discrete_entries(given, values):
    space = SearchSpace({"a": given})
    found = [space.settings(point)["a"] for point in space.every_point(9)]
    assert found == values
    assert not any(isinstance(each, float) for each in found)


class Drawn:
    def rvs(self, random_state=None):
        return 1.0


@pytest.mark.parametrize(
    "given", [Drawn(), stats.dirichlet([1, 2]), stats.loguniform(0, 1), stats.gamma]
)
def test_a_distribution_that_cannot_be_searched(given):
    with pytest.raises(ValueError, match=r"'C'.*cannot be searched.*Real\(low, high\)"):
        GravitySearchCV(SVC(), {"C": given}).fit(X, Y)


@pytest.mark.parametrize(
    ("space", "said"),
    [([], "list of those"), ({"kernel": "rbf"}, "'kernel'"), ([{"C": []}], "'C'.*one option")],
)
def test_bad_spaces(space, said):
    with pytest.raises((TypeError, ValueError), match=said):
        GravitySearchCV(SVC(), space).fit(X, Y)
