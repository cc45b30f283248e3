"""Spaces in which settings depend on a choice. The held-out ones played no part in tuning."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from sklearn import datasets
from sklearn.decomposition import PCA
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import ElasticNet, LogisticRegression
from sklearn.metrics import accuracy_score, r2_score
from sklearn.model_selection import KFold
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler, scale
from sklearn.svm import SVC, SVR
from sklearn.tree import DecisionTreeClassifier

from gravitate import Choice, Integer, Real


class Conditional(NamedTuple):
    name: str
    fun: Callable
    #: Each variable comes after those that its `when` names.
    space: dict


def tree(name, seed, branches, leaves, reals, is_rugged):
    """Each leaf has a bowl of its own and a cost, and all share two variables."""
    rng = np.random.default_rng(seed)
    space = {"s0": Real(0, 1), "s1": Real(0, 1), "branch": Choice(range(branches))}
    for b in range(branches):
        space[f"leaf{b}"] = Choice(range(leaves), when={"branch": b})
        space[f"y{b}"] = Real(0, 1, when={"branch": b})
        for leaf, k in np.ndindex(leaves, reals):
            space[f"x{b}_{leaf}_{k}"] = Real(0, 1, when={f"leaf{b}": leaf})
    centres = dict(zip(space, rng.uniform(0.05, 0.95, len(space)), strict=True))
    weights = dict(zip(space, 10 ** rng.uniform(-0.5, 0.7, len(space)), strict=True))
    costs = 0.08 * rng.permutation(branches * leaves).reshape(branches, leaves)

    def fun(p):
        names = [name for name in p if isinstance(space[name], Real)]
        gaps = np.array([(p[name] - centres[name]) * weights[name] ** 0.5 for name in names])
        bowl = gaps @ gaps + 0.5 * gaps.sum() ** 2 / len(gaps)
        ripples = 0.05 * (1 - np.cos(14 * gaps)).sum() + 0.2 * abs(gaps).max()
        return costs[p["branch"], p[f"leaf{p['branch']}"]] + bowl + is_rugged * ripples

    return Conditional(name, fun, space)


def coating():
    """The reflectance of glass under one to four layers, plus the price of each layer."""
    space = {"layers": Integer(1, 4)}
    for k in range(1, 5):
        when = {"layers": range(k, 5)} if k > 1 else None
        space[f"index{k}"] = Real(1.38, 2.35, when=when)
        space[f"depth{k}"] = Real(10, 200, when=when)
    waves = np.linspace(420, 680, 20)

    def fun(p):
        y = np.full(len(waves), 1.52, complex)
        for k in range(p["layers"], 0, -1):
            n = p[f"index{k}"]
            t = 1j * np.tan(2 * np.pi * n * p[f"depth{k}"] / waves)
            y = n * (y + n * t) / (n + y * t)
        return 100 * np.mean(abs((1 - y) / (1 + y)) ** 2) + 0.1 * p["layers"]

    return Conditional("Coating", fun, space)


def strut():
    """The mass of a strut of one of four sections, with a fine for buckling or yielding."""
    space = {
        "section": Choice(["rod", "tube", "box", "cross"]),
        "metal": Choice(["steel", "aluminium", "titanium"]),
        "size": Real(10, 150, log=True),
        "wall": Real(0.3, 5, log=True, when={"section": ["tube", "box"]}),
        "aspect": Real(0.4, 2.5, log=True, when={"section": "box"}),
        "arm": Real(0.02, 0.5, log=True, when={"section": "cross"}),
    }
    metals = {"steel": (2e5, 350, 7.8), "aluminium": (7e4, 240, 2.7), "titanium": (1.1e5, 800, 4.5)}

    def fun(p):
        (stiffness, strength, density), d, t = metals[p["metal"]], p["size"], p.get("wall", 0)
        if p["section"] == "rod":
            area, inertia, local = np.pi * d**2 / 4, np.pi * d**4 / 64, np.inf
        elif p["section"] == "tube":
            area, inertia, local = np.pi * d * t, np.pi * d**3 * t / 8, 0.15 * t / d
        elif p["section"] == "box":
            short, long = sorted([d, d * p["aspect"]])
            area, inertia = 2 * t * (short + long), t * short**2 * (short + 3 * long) / 6
            local = 3.6 * (t / long) ** 2
        else:
            area, inertia, local = 2 * p["arm"] * d * d, p["arm"] * d**4 / 12, 1.5 * p["arm"] ** 2
        euler = np.pi**2 * stiffness * inertia / 2500**2
        load = min(euler, area * strength, area * local * stiffness)
        return np.log(density * area * 2.5e-3) + 3 * max(np.log(3e4 / load), 0)

    return Conditional("Strut", fun, space)


def pipeline(name, data, is_regression):
    """One minus the cross-validated score of a scaler, a reducer and one of four models."""
    models = ["kernel", "neighbours", "linear", "trees"]
    is_kernel = {"model": "kernel"}
    space = {
        "scaler": Choice([StandardScaler, MinMaxScaler]),
        "reducer": Choice(["none", "pca", "best"]),
        "kept": Integer(2, min(data()[0].shape[1], 40), when={"reducer": ["pca", "best"]}),
        "model": Choice(models),
        "C": Real(1e-3, 1e3, log=True, when=is_kernel),
        "kernel": Choice(["rbf", "poly", "sigmoid"], when=is_kernel),
        "gamma": Real(1e-4, 10, log=True, when=is_kernel),
        "degree": Integer(2, 4, when={"kernel": "poly"}),
        "count": Integer(1, 60, log=True, when={"model": "neighbours"}),
        "weights": Choice(["uniform", "distance"], when={"model": "neighbours"}),
        "penalty": Real(1e-4, 1e2, log=True, when={"model": "linear"}),
        "depth": Integer(1, 8, when={"model": "trees"}),
        "leaf": Integer(1, 50, log=True, when={"model": "trees"}),
    }

    def fun(p):
        reducers = {
            "pca": [PCA(p.get("kept"))],
            "best": [SelectKBest(f_regression, k=p.get("kept"))],
        }
        steps = [p["scaler"](), *reducers.get(p["reducer"], []), _model(p, is_regression)]
        return _error(make_pipeline(*steps), *data(), is_regression)

    return Conditional(name, fun, space)


def _model(p, is_regression):
    if p["model"] == "kernel":
        settings = {name: p[name] for name in ("C", "kernel", "gamma", "degree") if name in p}
        return (SVR if is_regression else SVC)(**settings, max_iter=5000)
    if p["model"] == "neighbours":
        kind = KNeighborsRegressor if is_regression else KNeighborsClassifier
        return kind(p["count"], weights=p["weights"])
    if p["model"] == "linear":
        return ElasticNet(p["penalty"]) if is_regression else LogisticRegression(C=1 / p["penalty"])
    settings = {"max_depth": p["depth"], "min_samples_leaf": p["leaf"], "random_state": 0}
    if is_regression:
        return GradientBoostingRegressor(n_estimators=8, learning_rate=0.4, **settings)
    return DecisionTreeClassifier(**settings)


def kernel_ridge():
    """One minus the score of kernel ridge regression, whose kernels have different settings."""
    space = {
        "alpha": Real(1e-6, 1e2, log=True),
        "kernel": Choice(["linear", "rbf", "laplacian", "poly"]),
        "gamma": Real(1e-4, 10, log=True, when={"kernel": ["rbf", "laplacian", "poly"]}),
        "degree": Integer(2, 5, when={"kernel": "poly"}),
        "coef0": Real(0, 3, when={"kernel": "poly"}),
    }

    def fun(p):
        return _error(make_pipeline(StandardScaler(), KernelRidge(**p)), *friedman(2), True)

    return Conditional("Kernel ridge", fun, space)


def _error(model, X, y, is_regression):
    predicted = np.empty_like(y)
    for train, test in KFold(3, shuffle=True, random_state=0).split(X):
        predicted[test] = model.fit(X[train], y[train]).predict(X[test])
    return min(1 - (r2_score if is_regression else accuracy_score)(y, predicted), 2)


@cache
def digits():
    X, y = datasets.load_digits(return_X_y=True)
    return X[:450], y[:450]


@cache
def friedman(seed=1):
    X, y = datasets.make_friedman1(300, 12, noise=0.5, random_state=seed)
    return X, scale(y)


@cache
def clusters():
    return datasets.make_classification(450, 25, n_informative=6, n_classes=3, random_state=3)


@cache
def diabetes():
    X, y = datasets.load_diabetes(return_X_y=True)
    return X, scale(y)


def tuned():
    return [
        tree("Tree of 2 x 2", 1, 2, 2, 1, False),
        tree("Rugged tree of 3 x 2", 2, 3, 2, 2, True),
        coating(),
        pipeline("Pipeline, digits", digits, False),
        pipeline("Pipeline, Friedman", friedman, True),
    ]


def held_out():
    return [
        tree("Rugged tree of 2 x 4", 7, 2, 4, 2, True),
        strut(),
        kernel_ridge(),
        pipeline("Pipeline, clusters", clusters, False),
        pipeline("Pipeline, diabetes", diabetes, True),
    ]
