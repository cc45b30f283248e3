"""Gu and Pan's Table 7: SVM, GSA-SVM and MGSA-SVM on the Sonar data, in 12 folds."""

import hashlib
import json
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.model_selection import StratifiedKFold
from sklearn.svm import SVC
from sklearn.utils.parallel import Parallel, delayed

from gravitate import methods
from gravitate._api.progress import bar_or_lines
from gravitate._files.files import replacing
from gravitate._files.tables.dataset import read_dataset
from gravitate.sklearn import GravitySVC
from gravitate.study._report.tables import Table

FOLDS, EVALS, QUICK_EVALS = 12, 2000, 100
#: The published accuracy in per cent, and mean count of features.
_PUBLISHED = {"SVM": (81.87, None), "GSA-SVM": (98.16, 14.3), "MGSA-SVM": (100.0, 7.5)}


def read_sonar(path: Path) -> tuple[Any, Any]:
    data = read_dataset(path, folds=FOLDS)
    if data.X.shape != (208, 60) or np.isnan(data.X).any():
        raise ValueError(f"{path} is not the Sonar data, which has 208 full rows of 60 features.")
    return np.ascontiguousarray(data.X), data.y


def sonar_table(
    X: NDArray[Any], y: NDArray[Any], folder: Path, quick: bool, workers: int, progress: bool
) -> Table:
    evals = QUICK_EVALS if quick else EVALS
    labels = {"true": y, "shuffled": np.random.default_rng(0).permutation(y)}
    rows: list[tuple[str, ...]] = [("SVM", "No selection", kind) for kind in labels]
    for protocol, kind in product(["Selected on the test fold", "Nested"], labels):
        rows += ("GSA-SVM", protocol, kind), ("MGSA-SVM", protocol, kind)
    digest = hashlib.sha256(X.tobytes() + y.tobytes()).hexdigest()[:12]
    keys = {
        (row, fold): f"{digest} {evals} {row} {fold}" for row, fold in product(rows, range(FOLDS))
    }
    store = folder / "sonar.json"  # So that a stopped run resumes.
    done = json.loads(store.read_text()) if store.exists() else {}
    todo = [task for task in keys if keys[task] not in done]
    jobs = (delayed(_fold)(X, labels[row[2]], *row[:2], fold, evals) for row, fold in todo)
    with bar_or_lines("Sonar", progress) as show:
        for index, found in enumerate(Parallel(workers, return_as="generator")(jobs)):
            done[keys[todo[index]]] = found
            with replacing(store, "results") as file:
                file.write(json.dumps(done).encode())
            show((index + 1) / len(todo))
    table = Table(
        "sonar",
        "Paper's Table 7: Accuracy on Sonar, in per cent",
        f"12 shuffled, stratified folds, the paper's settings, and {evals:,} candidates a search. "
        "Selecting on the test fold scores each candidate on the rows that then measure it, so it "
        "is high even with shuffled labels, where chance is about 50. Only the nested figures, and "
        "the plain SVM's, estimate accuracy on new data.",
        [
            "Method",
            "Protocol",
            "Labels",
            "Accuracy",
            "Features",
            "Published accuracy",
            "Published features",
        ],
        keys=3,
    )
    table.decimals = dict.fromkeys(table.header, 1)
    for row in rows:
        accuracy, features = np.mean(
            [done[keys[row, fold]] for fold in range(FOLDS)], axis=0
        ).tolist()
        published = _PUBLISHED[row[0]] if row[2] == "true" else (None, None)
        table.rows.append([*row, 100 * accuracy, features, *published])
    return table


def _fold(
    X: NDArray[Any], y: NDArray[Any], name: str, protocol: str, fold: int, evals: int
) -> tuple[float, int]:
    """Return the accuracy on one test fold, and the count of features."""
    train, test = list(StratifiedKFold(FOLDS, shuffle=True, random_state=0).split(X, y))[fold]
    if name == "SVM":
        return float(SVC().fit(X[train], y[train]).score(X[test], y[test])), X.shape[1]
    model = GravitySVC.paper(
        method=methods.get(name.removesuffix("-SVM")), max_evals=evals, random_state=fold
    )
    if protocol == "Nested":
        accuracy = model.set_params(cv=3).fit(X[train], y[train]).score(X[test], y[test])
    else:
        accuracy = model.set_params(cv=[(train, test)]).fit(X, y).search_score_
    return float(accuracy), int(model.support_.sum())
