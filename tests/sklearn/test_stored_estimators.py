"""Estimators that earlier releases pickled."""

import pickle

import numpy as np
import pytest
import sklearn
from helpers import SAMPLES
from sklearn.base import clone
from sklearn.datasets import load_iris

X, Y = (part[::3] for part in load_iris(return_X_y=True))
pytestmark = [
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning"),
    pytest.mark.skipif(
        sklearn.utils.fixes.parse_version(sklearn.__version__).release < (1, 9),
        reason="scikit-learn does not read the pickles of its later versions",
    ),
]


def load(release):
    return pickle.loads((SAMPLES / f"estimators-{release}.pickle").read_bytes())


def test_each_estimator_gives_what_it_gave():
    stored = load("650d3b3")
    models = stored["models"]
    for name, predictions in stored["predictions"].items():
        np.testing.assert_allclose(models[name].predict(X), predictions)
    for name, score in stored["scores"].items():
        assert models[name].score(X, Y) == pytest.approx(score)
    assert models["selector"].transform(X).tolist() == X[:, 3:].tolist()
    assert models["transformer"].get_feature_names_out().tolist() == ["pca0"]
    assert not hasattr(models["search"], "get_feature_names_out")
    for name in ("svc", "svr", "selector"):
        assert clone(models[name]).fit(X, Y).support_.any()
    assert stored["unfitted"].fit(X, Y).score(X, Y) > 0.9


@pytest.mark.parametrize("release", ["0.1.0", "650d3b3"])
def test_a_search_predicts_clones_and_fits_again(release):
    stored = load(release)
    search = stored.get("models", stored)["search"]
    assert (search.predict(X).tolist(), search.score(X, Y)) == (Y.tolist(), 1)
    assert (search.classes_.tolist(), search.n_features_in_) == ([0, 1, 2], 4)
    assert "verbose" not in repr(search)
    assert clone(search).fit(X, Y).best_params_ == search.fit(X, Y).best_params_
    assert search.score(X, Y) > 0.9
