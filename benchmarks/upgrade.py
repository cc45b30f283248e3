"""Runs that the last release saved, resumed there and here: `python benchmarks/upgrade.py [FOLDER]`

The release's checkpoints and scores are kept in FOLDER, if one is given.
"""

import os

os.environ |= dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"], "1")

import json
import shutil
import subprocess
import sys
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

import ioh
import moocore
import numpy as np
from counting import print_table
from fit_problems import MODELS, loose
from front_problems import SUITES
from joblib import Parallel, delayed
from release import released_source

import gravitate

TARGETS = np.logspace(2, -8, 51)
THIRDS = (1, 2)


def bbob(dim, budget, number, seed):
    """Return the function, the solver, its budget, and the score of a result."""
    problem = ioh.get_problem(number, 300 + seed, dim)

    def solve(fun, **call):
        return gravitate.minimize(fun, [(-5, 5)] * dim, seed=seed, **call)

    def fun(x):
        return problem(x.tolist()) - problem.optimum.y

    return fun, solve, budget, lambda result: np.mean(result.fun <= TARGETS)


def fit(budget, name, seed):
    residuals, box, truth = loose(name, seed)

    def solve(fun, **call):
        return gravitate.least_squares(fun, box, seed=seed, **call)

    return residuals, solve, budget, lambda result: 2 * result.cost <= sum(residuals(truth) ** 2)


def front(budget, suite, name, seed):
    problem = SUITES[suite][0](name, seed)
    names = [f"f{k}" for k in range(len(problem.ideal))]

    def fun(x):
        f, g = problem.evaluate(x[None])
        return dict(zip(names, f[0], strict=True), g=g.max(initial=-1))

    def solve(fun, **call):
        limits = {"g": (None, 0)} if suite == "Engineering" else None
        return gravitate.pareto(
            fun, [(0, 1)] * problem.dim, names, limits=limits, seed=seed, **call
        )

    def score(result):
        scaled = (result.fun - problem.ideal) / (problem.nadir - problem.ideal)
        return moocore.hypervolume(scaled, ref=1.1) / 1.1 ** len(names) if len(scaled) else 0.0

    return fun, solve, budget, score


SETS = {
    f"BBOB, {dim} variables, {budget:,}": [
        (bbob, dim, budget, number, seed) for number in range(1, 25) for seed in range(seeds)
    ]
    for dim, budget, seeds in [
        (5, 90, 2),
        (5, 1500, 3),
        (10, 3000, 3),
        (5, 15_000, 2),
        (20, 30_000, 1),
    ]
}
SETS |= {
    f"Fits, {budget:,}": [(fit, budget, name, seed) for name in MODELS for seed in range(10)]
    for budget in (300, 1500)
}
SETS |= {
    f"Fronts, {budget:,}": [
        (front, budget, suite, name, 1) for suite, (_, names) in SUITES.items() for name in names
    ]
    for budget in (900, 6000)
}
CASES = [(case, third) for cases in SETS.values() for case in cases for third in THIRDS]


def save(case, third, path):
    """Stop a run after so many thirds of its budget."""
    fun, solve, budget, _ = case[0](*case[1:])
    calls = iter(range(budget * third // 3))

    def stopping(x):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return fun(x)

    with suppress(KeyboardInterrupt):
        solve(stopping, max_evals=budget, checkpoint=path)


def resumed_score(index, folder):
    (case, third), saved = CASES[index], folder / f"{index}.ckpt"
    fun, solve, budget, score = case[0](*case[1:])
    with warnings.catch_warnings(action="ignore"), tempfile.TemporaryDirectory() as scratch:
        if not saved.exists():
            save(case, third, saved)
        return float(score(solve(fun, max_evals=budget, checkpoint=shutil.copy(saved, scratch))))


def scores(folder):
    return Parallel(-1)(delayed(resumed_score)(index, folder) for index in range(len(CASES)))


def compare(folder):
    if not (folder / "scores.json").exists():
        with released_source() as release:
            environment = os.environ | {"PYTHONPATH": str(release)}
            subprocess.run([sys.executable, __file__, folder, "save"], env=environment, check=True)
    both = np.transpose([json.loads((folder / "scores.json").read_text()), scores(folder)])
    rows, start = [], 0
    for name, cases in SETS.items():
        part = both[start : (start := start + len(cases) * len(THIRDS))]
        rows.append([name, *(f"{mean:.3f}" for mean in part.reshape(-1, 4).mean(axis=0))])
    print_table(
        ["Problems", "A third, by the release", "Now", "Two thirds, by the release", "Now"], rows
    )


if __name__ == "__main__":
    if sys.argv[2:] == ["save"]:
        Path(sys.argv[1], "scores.json").write_text(json.dumps(scores(Path(sys.argv[1]))))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            compare(Path(sys.argv[1] if sys.argv[1:] else scratch))
