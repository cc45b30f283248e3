"""`least_squares` beside SciPy's: `python benchmarks/fits.py NIST_FOLDER [PART...]`.

The folder holds the 27 .dat files on nonlinear regression of NIST's Statistical Reference Datasets.
"""

import os

os.environ |= dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"], "1")

import subprocess
import sys
import warnings
from contextlib import suppress

import numpy as np
from counting import calls_to_solve, print_table
from fit_errors import boxes, coverage, profiles
from fit_problems import MODELS, loose, nist
from joblib import Parallel, delayed
from scipy import optimize

import gravitate


def ours(fun, bounds, budget, seed):
    gravitate.least_squares(fun, bounds, max_evals=budget, seed=seed)


def on_the_sum(fun, bounds, budget, seed):
    gravitate.minimize(lambda x: np.sum(fun(x) ** 2), bounds, max_evals=budget, seed=seed)


def restarted(fun, bounds, budget, seed):
    """In the unit cube, from uniform starts, until the count stops it."""
    (low, high), rng = np.transpose(bounds), np.random.default_rng(seed)
    while True:
        with suppress(ValueError):  # The residuals at the start are not finite.
            start = rng.random(len(low))
            optimize.least_squares(lambda u: fun(low + u * (high - low)), start, bounds=(0, 1))


SOLVERS = {
    "`least_squares`": ours,
    "SciPy's, restarted": restarted,
    "`minimize` on the sum of squares": on_the_sum,
}


def count(solve, residuals, box, squares, budget, seed):
    with warnings.catch_warnings(action="ignore"):
        return calls_to_solve(
            solve, residuals, box, lambda r: r @ r <= 1.001 * squares + 1e-12, budget, seed
        )


def with_slopes(residuals):
    """Return a solver that has the exact Jacobian, from complex steps that are not counted."""

    def jac(x):
        return np.transpose([residuals(x + 1e-100j * axis).imag for axis in np.eye(len(x))]) * 1e100

    return lambda fun, bounds, budget, seed: gravitate.least_squares(
        fun, bounds, max_evals=budget, seed=seed, jac=jac
    )


def boxed(regressions, seeds=(1, 2, 3)):
    """Each parameter lies between 0 and 10 times its certified value."""
    cases = [
        (each.residuals, np.sort(each.certified[:, None] * [0, 10]).tolist(), each.squares)
        for each in regressions
    ]
    rows = []
    for name, solve in (SOLVERS | {"`least_squares` with `jac`": None}).items():
        counts = Parallel(-1)(
            delayed(count)(solve or with_slopes(case[0]), *case, 10_000, seed)
            for case in cases
            for seed in seeds
        )
        rows.append([name, f"{np.isfinite(counts).sum()} of {len(counts)}", np.median(counts)])
    print_table(["Solver", "Solved", "Median calls"], rows)


def from_start(regression, start):
    """Return who has four digits, and the largest relative error of our standard errors."""
    residuals, tight = regression.residuals, dict.fromkeys(["ftol", "xtol", "gtol"], 1e-15)
    with warnings.catch_warnings(action="ignore"):
        fit = gravitate.least_squares(residuals, None, start, seed=1)
        peers = [
            optimize.least_squares(residuals, start, **options)
            for options in ({}, tight | {"max_nfev": 10_000})
        ]
    right = [np.allclose(each.x, regression.certified, 1e-4, 0) for each in (fit, *peers)]
    return *right, abs(fit.stderr / regression.deviations - 1).max()


def starts(regressions):
    cases = [(each, start) for each in regressions for start in each.starts]
    table = np.array(Parallel(-1)(delayed(from_start)(*case) for case in cases))
    print_table(["Ours", "SciPy", "SciPy, tightened"], [table[:, :3].sum(axis=0).astype(int)])
    for (regression, _), (right, *_, error) in zip(cases, table, strict=True):
        if not right or not error < 0.001:
            print(regression.name, f"errors off by {error:.2%}" if right else "missed")


def loose_count(solve, name, seed):
    residuals, box, truth = loose(name, seed)
    return count(
        solve, residuals, box, 2 * optimize.least_squares(residuals, truth).cost, 3000, seed
    )


def loosely(regressions, seeds=range(101, 131)):
    def fitted(solve, name):
        return np.isfinite(Parallel(-1)(delayed(loose_count)(solve, name, s) for s in seeds)).sum()

    rows = [[label, *(fitted(solve, name) for name in MODELS)] for label, solve in SOLVERS.items()]
    print_table([f"Fitted, of {len(seeds)}", *MODELS], rows)


LARGE = """
import os, tempfile, numpy as np, gravitate
t = np.linspace(0, 1, {size})
y = np.exp(np.sin(3 * t)) + np.random.default_rng(0).normal(0, 0.1, len(t))
with tempfile.TemporaryDirectory() as folder:
    fun = lambda p: np.exp(np.polyval(p, 2 * t - 1)) - y
    gravitate.least_squares(fun, [(-2, 2)] * 10, None, {evals}, 1, checkpoint=folder + "/fit")
    peak = open("/proc/self/status").read().split("VmHWM:")[1].split()[0]
    print(int(peak) * 1024, os.path.getsize(folder + "/fit"))
"""


def memory(regressions):
    def measure(size, evals):
        program = LARGE.format(size=size, evals=evals)
        return np.array(subprocess.check_output([sys.executable, "-c", program]).split(), float)

    trivial = min(measure(100, 200)[0] for _ in range(2))  # The first may have to compile.
    for evals in (200, 2000):
        peak, stored = measure(1_000_000, evals)
        print(
            f"A million residuals, {evals} evaluations: {(peak - trivial) / 8e7:.2f} Jacobians "
            f"above a trivial run, and a checkpoint of {stored / 1e6:.1f} MB"
        )


if __name__ == "__main__":
    for part in (boxed, starts, loosely, memory, coverage, boxes, profiles):
        if part.__name__ in sys.argv or len(sys.argv) == 2:
            part(nist(sys.argv[1]))
