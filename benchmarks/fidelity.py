"""The six methods beside an independent implementation of the same readings.

Run with `python benchmarks/fidelity.py`. Both figures are means of at least 10 runs.
"""

import numpy as np
from joblib import Parallel, delayed

import gravitate
from gravitate import methods, problems

#: The method, its settings, the problem, the budget, and the reference's error or evaluations.
CASES = [
    ("gsa", {}, "sphere", 50_000, 2.2e-17),
    ("gsa", {}, "schwefel_1_2", 50_000, 252),
    ("gsa", {}, "griewank", 50_000, 4.13),
    ("mgsa", {}, "sphere", 50_000, 8.6e-18),
    ("mgsa", {}, "schwefel_1_2", 50_000, 580),
    ("mgsa", {}, "rosenbrock", 50_000, 25.1),
    ("ligsa", {}, "cec2014/f1", 60_000, 3.7e7),
    ("ligsa", {}, "cec2014/f9", 60_000, 133),
    ("ligsa", {"masses": "population"}, "cec2014/f1", 60_000, 1.4e9),
    ("fvggsa", {}, "bansal2018/f1", None, 33_235),
    ("fvggsa", {}, "bansal2018/f3", None, 67_670),
    ("dnlgsa", {}, "rastrigin", 100_000, 45.1),
    ("dnlgsa", {}, "ackley", 100_000, 9.1),
    ("dnlgsa", {"masses": "group"}, "sphere", 100_000, 1.5e-21),
    ("csgsa", {}, "giladi2020/f12", 100_000, 4.59),
    ("csgsa", {}, "giladi2020/f32", 100_000, 6.89),
    ("csgsa", {"distance": "euclidean"}, "giladi2020/f20", 100_000, 8.1e-19),
]


def measure(method, name, evals, seed):
    problem = problems.get(name)
    limits = {"max_evals": evals} if evals else {"max_evals": 250_000, "target": 1e-5}
    result = gravitate.minimize(problem, problem.bounds, method, seed=seed, **limits)
    return result.fun - problem.optimum if evals else result.nfev


if __name__ == "__main__":
    for name, settings, problem, evals, reference in CASES:
        method = methods.get(name, **settings)
        found = Parallel(-1)(delayed(measure)(method, problem, evals, seed) for seed in range(10))
        label = ", ".join([name, *(f"{key}={value}" for key, value in settings.items())])
        what, form = (f"Error at {evals:,}", ".3g") if evals else ("Evaluations to 1e-5", ",.0f")
        error = np.std(found, ddof=1) / len(found) ** 0.5
        ours = f"{np.mean(found):{form}} ± {error:{'.1g' if evals else form}}"
        print(f"| {label} | {problem} | {what} | {reference:{form}} | {ours} |", flush=True)
