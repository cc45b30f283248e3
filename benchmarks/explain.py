"""How true `explain`'s importances and prices are, and how long it takes.

python benchmarks/explain.py [importances] [prices] [speed]
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import sys
from time import perf_counter

import numpy as np
from counting import print_table
from design_problems import CLASSICS
from joblib import Parallel, delayed
from scipy.stats import sobol_indices, uniform

import gravitate

SEEDS = range(101, 111)
PI = np.pi


def ishigami(x):
    return np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2


def g_function(x):
    pairs = zip(x, (0, 1, 4.5, 9, 99, 99), strict=True)
    return np.prod([(abs(4 * each - 2) + a) / (1 + a) for each, a in pairs], axis=0)


def borehole(x):
    well, reach, upper, high, lower, low, length, conductivity = x
    ratio = np.log(reach / well)
    losses = 1 + 2 * length * upper / (ratio * well**2 * conductivity) + upper / lower
    return 2 * PI * upper * (high - low) / (ratio * losses)


def friedman(x):
    return 10 * np.sin(PI * x[0] * x[1]) + 20 * (x[2] - 0.5) ** 2 + 10 * x[3] + 5 * x[4]


def bowl(x):
    return sum((each - 0.3) ** 2 / (1 + k) for k, each in enumerate(x))


def product(x):
    return x[0] * x[1] + 0.5 * x[2]


def rosenbrock(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2, axis=0)


def wing_weight(x):
    area, fuel, aspect, sweep, pressure, taper, thickness, load, gross, paint = x
    slant = np.cos(np.radians(sweep))
    shape = (aspect / slant**2) ** 0.6 * taper**0.04 * (100 * thickness / slant) ** -0.3
    weight = 0.036 * area**0.758 * fuel**0.0035 * pressure**0.006 * (load * gross) ** 0.49
    return weight * shape + area * paint


def corner_peak(x):
    return -((1 + sum(a * each for a, each in zip((2, 1, 0.5, 0.1), x, strict=True))) ** -5)


def ripples(x):
    return np.sin(25 * x[0]) + 2 * (x[1] - 0.4) ** 2 + x[2] * np.cos(9 * x[3])


def exponential(x):
    return np.exp(3 * x[0] + 2 * x[1] + x[2] + 0 * x[4])


FUNCTIONS = {
    ishigami: [(-PI, PI)] * 3,
    g_function: [(0, 1)] * 6,
    borehole: [(0.05, 0.15), (100, 5e4), (63070, 115600), (990, 1110), (63.1, 116), (700, 820),
               (1120, 1680), (9855, 12045)],
    friedman: [(0, 1)] * 10,
    bowl: [(-1, 1)] * 6,
    product: [(-1, 1)] * 4,
    rosenbrock: [(-2, 2)] * 4,
    wing_weight: [(150, 200), (220, 300), (6, 10), (-10, 10), (16, 45), (0.5, 1), (0.08, 0.18),
                  (2.5, 6), (1700, 2500), (0.025, 0.08)],
    corner_peak: [(0, 1)] * 4,
    ripples: [(0, 1)] * 4,
    exponential: [(0, 1)] * 5,
}  # fmt: skip


def importance_error(fun, seed):
    """Return the largest error of a share, and whether the shares are called uncertain."""
    box = FUNCTIONS[fun]
    ranges = [uniform(low, high - low) for low, high in box]
    totals = sobol_indices(func=fun, n=2**15, dists=ranges, random_state=0).total_order
    found = gravitate.explain(gravitate.minimize(fun, box, max_evals=30 * len(box), seed=seed))
    return abs([*found.importance.values()] - totals / totals.sum()).max(), len(
        found.reasons.get("importance", "")
    )


def importances():
    rows = []
    for fun, box in FUNCTIONS.items():
        errors, doubts = np.transpose(Parallel(2)(delayed(importance_error)(fun, s) for s in SEEDS))
        sure = errors[doubts == 0]
        worst = f"{sure.max():.3f}" if len(sure) else "none"
        rows.append(
            [fun.__name__, len(box), f"{np.median(errors):.3f}", len(errors) - len(sure), worst]
        )
    header = ["Function", "Variables", "Median error", "Called uncertain", "Worst of the others"]
    print_table(header, rows)


def solve(name, max_evals, seed, bounds=0.0, digits=17):
    design = CLASSICS[name]

    def fun(x):
        out = design.simulate(x)
        return {key: [float(f"{v:.{digits}g}") for v in np.ravel(out[key])] for key in "fg"}

    limits = {"g": (None, bounds)}
    return gravitate.minimize(
        fun, design.bounds, objective="f", limits=limits, max_evals=max_evals, seed=seed
    )


def true_prices(name):
    """Solve again with each active limit moved by a small share of its output's usual size."""
    best = solve(name, 3000, 0)
    sizes = np.array([np.median(abs(best.trials[key][:8])) for key in best.limits])
    prices = np.zeros(len(sizes))
    for k in np.flatnonzero([each["state"] == "active" for each in best.limits.values()]):
        move = 1e-4 * min(sizes[k], 1e4) * (np.arange(len(sizes)) == k)
        prices[k] = (solve(name, 3000, 0, move).fun - best.fun) / move[k]
    return prices


def price_error(name, true, max_evals, digits, seed):
    prices = [*gravitate.explain(solve(name, max_evals, seed, digits=digits)).prices.values()]
    return abs(prices - true) / np.where(true, abs(true), 1e-300)


def prices():
    rows = []
    for name in ("tension spring", "welded beam"):
        true = true_prices(name)
        for max_evals, digits in (100, 17), (500, 17), (3000, 17), (500, 6):
            jobs = (delayed(price_error)(name, true, max_evals, digits, seed) for seed in SEEDS)
            errors = np.array(Parallel(2)(jobs))
            given = f"{np.isfinite(errors[:, true != 0]).mean():.0%}"
            rows.append([name, max_evals, digits, given, f"{np.nanmax(errors):.2%}"])
    print_table(["Design", "Evaluations", "Digits", "Prices given", "Worst error"], rows)


def speed():
    weights = np.linspace(0.2, 2, 30)

    def fun(x):
        return {
            "f": weights @ (x - 0.3) ** 2 + np.sin(x @ weights),
            "g": 0.5 - x[:5] - x[5:10] ** 2,
        }

    limits = {"g": (None, 0)}
    result = gravitate.minimize(
        fun, [(-1, 1)] * 30, objective="f", limits=limits, max_evals=10_000, seed=1
    )
    start = perf_counter()
    found = gravitate.explain(result)
    middle, size = perf_counter(), len(found._repr_html_())
    row = [f"{middle - start:.1f}", f"{perf_counter() - middle:.1f}", size // 1000]
    print_table(["Seconds to explain", "Seconds for the page", "Kilobytes"], [row])


if __name__ == "__main__":
    parts = importances, prices, speed
    for part in [each for each in parts if each.__name__ in sys.argv] or parts:
        part()
