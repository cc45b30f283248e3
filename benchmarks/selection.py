"""The estimators beside scikit-learn's and Optuna, by nested cross-validation.

python benchmarks/selection.py SONAR.csv COLON.mat [PART...]
"""

import os

os.environ |= dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"], "1")

import json
import subprocess
import sys
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path
from time import perf_counter, process_time, sleep

import numpy as np
import psutil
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
from gravitate._files.tables.dataset import read_dataset
from gravitate.sklearn import GravitySearchCV, GravitySelector, GravitySVC
from gravitate.sklearn._svm import SvmScore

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
    score = SvmScore(X, y, cv, None, SVC(max_iter=GravitySVC().max_iter))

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


def command(path, *flags):
    """Return what `gravitate select` reports, its seconds, and the peak GB of all its processes."""
    line = [sys.executable, "-m", "gravitate", "select", path, "--json", *flags]
    with tempfile.TemporaryFile() as out:
        start, peak = perf_counter(), 0
        process = psutil.Popen(line, stdout=out, stderr=subprocess.DEVNULL)
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
            sleep(0.1)
        out.seek(0)
        return json.load(out), perf_counter() - start, peak / 1e9


def planted(rows, columns, shift, seed=1):
    """Four columns are `shift` deviations higher in one of two classes."""
    rng = np.random.default_rng(seed)
    X, y = rng.normal(size=(rows, columns)), np.arange(rows) % 2
    X[:, chosen := rng.choice(columns, 4, replace=False)] += shift * y[:, None]
    with tempfile.TemporaryDirectory() as folder:
        header = ",".join([*(f"x{k}" for k in range(columns)), "y"])
        path, table = Path(folder, "table.csv"), np.column_stack([X, y])
        np.savetxt(path, table, "%.3f", ",", header=header, comments="")
        found, seconds, peak = command(path, "--seed", str(seed))
    hits = len({f"x{k}" for k in chosen} & set(found["features"])) * bool(shift)
    kept = f"{hits} among {len(found['features'])}"
    scores = f"{found['accuracy']:.1%} | {found['plain_svc_accuracy']:.1%}"
    print(
        f"| {rows:,} x {columns:,} | {seconds:.0f} s | {peak:.2f} GB | {kept} | {scores} |",
        flush=True,
    )


def sizes(data):
    planted(100, 20_000, 1.5)
    planted(100_000, 30, 1)


def noise(data):
    for seed in range(1, 11):
        planted(100, 20_000, 0, seed)


def larger(data):
    planted(100, 200_000, 1.5)
    planted(1_000_000, 30, 1)


def colon(data):
    runs = [command(Path(sys.argv[2]), "--seed", str(seed))[0] for seed in range(1, 6)]
    for key in ("accuracy", "plain_svc_accuracy"):
        print(
            key, *(f"{run[key]:.1%}" for run in runs), f"mean {np.mean([r[key] for r in runs]):.1%}"
        )
    print("genes", *(len(run["features"]) for run in runs))


if __name__ == "__main__":
    sonar = read_dataset(Path(sys.argv[1]))
    data = {
        "Sonar": (sonar.X, sonar.y),
        "Breast cancer": datasets.load_breast_cancer(return_X_y=True),
        "Wine": datasets.load_wine(return_X_y=True),
    }
    print(*data, sep=", ")
    for part in (features, candidate, tuning, sizes, noise, larger, colon):
        if part.__name__ in sys.argv or len(sys.argv) == 3:
            part(data)
