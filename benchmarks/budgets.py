"""How `auto`'s score grows with its budget on BBOB: `python benchmarks/budgets.py [PLOT]`.

Each budget is also run with a limit that no point breaks. It takes about 12 minutes of CPU time.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys

import ioh
import numpy as np
from counting import print_table
from everyday import TARGETS, each
from matplotlib import pyplot as plt

import gravitate

DIMENSIONS = (2, 5, 10)
PER_VARIABLE = (10, 20, 50, 100, 200, 500)
PROBLEMS = [(number, instance) for number in range(1, 25) for instance in (201, 202)]
SLACK = {"objective": "f", "limits": {"g": (None, 6)}}


def score(dim, budget, has_limit, number, instance):
    problem = ioh.get_problem(number, instance, dim)

    def fun(x):
        errors = np.array(problem(x.tolist())) - problem.optimum.y
        return {"f": errors, "g": x.mean(axis=1)} if has_limit else errors

    call = {"max_evals": budget, "target": TARGETS[-1], "seed": 1000 * number + instance}
    result = gravitate.minimize(
        fun, [(-5, 5)] * dim, batch=True, **call, **SLACK if has_limit else {}
    )
    return np.mean(result.fun <= TARGETS)


def curve(dim, has_limit):
    cases = [(dim, dim * n, has_limit, *problem) for n in PER_VARIABLE for problem in PROBLEMS]
    return each(score, cases).reshape(len(PER_VARIABLE), -1).mean(axis=1)


def plot(curves, path):
    figure, axes = plt.subplots(figsize=(6.4, 4), layout="constrained")
    for index, dim in enumerate(DIMENSIONS):
        colour, marker = f"C{index}", "os^"[index]
        axes.plot(PER_VARIABLE, curves[dim, False], f"{colour}{marker}-", label=f"{dim} variables")
        axes.plot(
            PER_VARIABLE, curves[dim, True], f"{colour}x--", label=f"{dim}, with a slack limit"
        )
    axes.set(xscale="log", xlabel="Evaluations for each variable", ylabel="Mean score", ylim=(0, 1))
    axes.set_xticks(PER_VARIABLE, map(str, PER_VARIABLE))
    axes.legend(frameon=False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    curves = {}

    def row(dim, has_limit):
        scores = curves[dim, has_limit] = curve(dim, has_limit)
        return [f"{dim}-D" + ", slack limit" * has_limit, *(f"{value:.3f}" for value in scores)]

    rows = (row(dim, has_limit) for dim in DIMENSIONS for has_limit in (False, True))
    print_table(["Evaluations for each variable", *map(str, PER_VARIABLE)], rows)
    if len(sys.argv) > 1:
        plot(curves, sys.argv[1])
