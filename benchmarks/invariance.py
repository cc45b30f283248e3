"""Whether `auto` depends on units or position: `python benchmarks/invariance.py`.

Each cell is the median of 15 runs, of 6,000 evaluations in 10 dimensions: the evaluations to an
error of 1e-8 if most runs reach it, and otherwise the error.
"""

import numpy as np
from joblib import Parallel, delayed

import gravitate

DIM = 10
FUNCTIONS = ["sum_squares", "schwefel_2_21", "ackley", "rastrigin"]
#: Each variable's unit, the objective's unit, and the optimum's place as a share of the half-width.
VARIANTS = {
    "Optimum at 30 %": (1, 1, 0.3),
    "Box x 1e-6": (1e-6, 1, 0.3),
    "Box x 1e6": (1e6, 1, 0.3),
    "Variables x 1e-6 to 1e6": (np.logspace(-6, 6, DIM), 1, 0.3),
    "Objective x 1e-9": (1, 1e-9, 0.3),
    "Objective x 1e9": (1, 1e9, 0.3),
    "Optimum at the centre": (1, 1, 0),
    "Optimum at 80 %": (1, 1, 0.8),
    "Optimum in a corner": (1, 1, 1),
}


def solve(name, units, gain, place, seed):
    problem = gravitate.problems.get(name, DIM, rotate=seed)
    ends = np.transpose(problem.bounds)
    optimum = place * ends[1] * np.random.default_rng(seed).choice([-1, 1], DIM)
    result = gravitate.minimize(
        lambda x: gain * problem(x / units - optimum),
        (ends * units).T,
        max_evals=6000,
        target=1e-8 * gain,
        seed=seed,
        batch=True,
    )
    return result.fun / gain, result.nfev


if __name__ == "__main__":
    for label, variant in VARIANTS.items():
        cells = []
        for name in FUNCTIONS:
            runs = Parallel(-1)(delayed(solve)(name, *variant, seed) for seed in range(15))
            error, evals = np.median(runs, axis=0)
            cells.append(f"{evals:,.0f} evaluations" if error <= 1e-8 else f"error {error:.2g}")
        print(f"| {label} | {' | '.join(cells)} |", flush=True)
