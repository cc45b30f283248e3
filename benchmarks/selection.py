"""The estimators beside scikit-learn's and Optuna, by nested cross-validation.

python benchmarks/selection.py SONAR.csv [features] [candidate] [tuning]
"""

import os

os.environ |= dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"], "1")

import sys
import warnings
from pathlib import Path
from time import process_time

import numpy as np
from joblib import Parallel, delayed
from scipy.stats import loguniform
from sklearn import datasets
from sklearn.feature_selection import RFECV, SequentialFeatureSelector
from sklearn.model_selection import RandomizedSearchCV, StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, scale
from sklearn.svm import SVC
from speed import side_by_side

from gravitate import Real
from gravitate.sklearn import GravitySearchCV, GravitySelector, GravitySVC
from gravitate.sklearn._svm_score import SvmScore
from gravitate.tables.dataset import read_dataset

SELECTORS = {
    "SVC on all features": lambda seed: [SVC()],
    "GravitySVC": lambda seed: [GravitySVC(random_state=seed)],
    "GravitySelector": lambda seed: [GravitySelector(SVC(), random_state=seed), SVC()],
    "SequentialFeatureSelector": lambda seed: [SequentialFeatureSelector(SVC()), SVC()],
    "RFECV, linear SVC": lambda seed: [RFECV(SVC(kernel="linear")), SVC()],
}
RANGES = {"C": (2.0**-5, 2.0**15), "gamma": (2.0**-15, 2.0**3)}


def folds(X, y, seed):
    return list(StratifiedKFold(5, shuffle=True, random_state=seed).split(X, y))


def select(name, X, y, seed, train, test):
    model, start = make_pipeline(StandardScaler(), *SELECTORS[name](seed)), process_time()
    model.fit(X[train], y[train])
    kept = X.shape[1] if isinstance(model[1], SVC) else model[1].get_support().sum()
    return 100 * model.score(X[test], y[test]), kept, process_time() - start


def features(data):
    for name in SELECTORS:
        cells = []
        for X, y in data.values():
            jobs = (delayed(select)(name, X, y, s, *f) for s in range(2) for f in folds(X, y, s))
            cells.append("{:.1f} %, {:.1f}, {:.1f} s".format(*np.mean(Parallel(-1)(jobs), axis=0)))
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def candidate(data):
    X, y = scale(data["Sonar"][0]), np.unique(data["Sonar"][1], return_inverse=True)[1]
    supports, cv = np.random.default_rng(0).random((20, 60)) < 0.5, folds(X, y, 0)
    score = SvmScore(X, y, cv, None, GravitySVC().max_iter)

    def ours():
        return [score(support, 8, 0.03) for support in supports]

    def theirs():
        return [cross_val_score(SVC(C=8, gamma=0.03), X[:, s], y, cv=cv).mean() for s in supports]

    assert np.allclose(ours(), theirs())
    print(f"A candidate costs {np.divide(*side_by_side(ours, theirs)):.2f} times cross_val_score")


def tune(name, X, y, fits, seed):
    """Return the best cross-validated accuracy that the search finds."""
    warnings.simplefilter("ignore")
    svc, cv, start = SVC(max_iter=20_000), folds(X, y, seed), process_time()
    if name == "GravitySearchCV":
        space = {key: Real(*ends, log=True) for key, ends in RANGES.items()}
        best = (
            GravitySearchCV(svc, space, max_evals=fits, cv=cv, random_state=seed)
            .fit(X, y)
            .best_score_
        )
    elif name == "RandomizedSearchCV":
        space = {key: loguniform(*ends) for key, ends in RANGES.items()}
        best = (
            RandomizedSearchCV(svc, space, n_iter=fits, cv=cv, random_state=seed)
            .fit(X, y)
            .best_score_
        )
    else:
        import optuna

        def objective(trial):
            found = {key: trial.suggest_float(key, *ends, log=True) for key, ends in RANGES.items()}
            return cross_val_score(svc.set_params(**found), X, y, cv=cv).mean()

        optuna.logging.set_verbosity(optuna.logging.ERROR)
        search = optuna.create_study(
            direction="maximize", sampler=optuna.samplers.TPESampler(seed=seed)
        )
        search.optimize(objective, fits)
        best = search.best_value
    return 100 * best, process_time() - start


def tuning(data):
    for fits in (50, 200):
        for name in ("GravitySearchCV", "RandomizedSearchCV", "Optuna, TPE"):
            cells = []
            for X, y in data.values():
                found = Parallel(-1)(delayed(tune)(name, scale(X), y, fits, s) for s in range(5))
                cells.append("{:.2f} %, {:.1f} s".format(*np.mean(found, axis=0)))
            print(f"| {fits} | {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    sonar = read_dataset(Path(sys.argv[1]))
    data = {
        "Sonar": (sonar.X.to_numpy(), sonar.y),
        "Breast cancer": datasets.load_breast_cancer(return_X_y=True),
        "Wine": datasets.load_wine(return_X_y=True),
    }
    print(*data, sep=", ")
    for part in (features, candidate, tuning):
        if part.__name__ in sys.argv or len(sys.argv) == 2:
            part(data)
