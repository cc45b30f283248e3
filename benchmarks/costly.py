"""`auto` beside Optuna's GPSampler and TPE, where there are only dozens of evaluations.

    python benchmarks/costly.py [tuned] [held_out] [auto] [no_budget] [gp_sampler] [tpe] [SET]...
    python benchmarks/costly.py [expectations] [longest_runs]

With no words of one kind, all of that kind run. GPSampler needs PyTorch, and takes about two hours
of CPU time for everything. Each of the others takes a few minutes.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import sys
from dataclasses import replace
from itertools import count
from time import process_time

import numpy as np
from costly_held_out import held_out_sets
from costly_problems import Task, tuned_sets
from costly_solvers import auto, gp_sampler, no_budget, tpe
from counting import print_table
from joblib import Parallel, delayed

SEEDS = range(1, 11)


def run(solver, task, unit, seed):
    """Return the score, the solver's own seconds a point, and its error in standard errors."""
    true, seconds = [], [0.0]

    def measure(x):
        start = process_time()
        true.append(outputs := task.outputs(x))
        noise = np.random.default_rng([seed, len(true)]).standard_normal(len(outputs))
        seconds[0] += process_time() - start
        return outputs + task.noise * noise

    start = process_time()
    answer = solver(task, measure, seed)
    own, miss = (process_time() - start - seconds[0]) / len(true), np.nan
    if task.noise:
        x, value, stderr = answer
        true = [task.outputs(x)]
        miss = abs(value - true[0][0]) / stderr
    return task.score(np.array(true), unit), own, miss


def report(name, tasks, solvers):
    """Print each task's mean score, and the set's mean with its standard error."""
    cases = [(task, task.unit()) for task in tasks]
    jobs = (delayed(run)(solver, *case, s) for case in cases for s in SEEDS for solver in solvers)
    results = np.reshape(Parallel(2)(jobs), (len(tasks), len(SEEDS), len(solvers), 3))
    scores, seconds, misses = results.transpose(3, 2, 0, 1)
    errors = np.sqrt(scores.var(axis=2, ddof=1).mean(axis=1) / scores[0].size)
    rows = [[task.name, *scores[:, i].mean(axis=1).round(2)] for i, task in enumerate(tasks)]
    rows += [["Mean", *scores.mean(axis=(1, 2)).round(3)], ["Standard error", *errors.round(3)]]
    rows += [["Own ms a point", *(1000 * np.median(seconds, axis=2).mean(axis=1)).round(1)]]
    if tasks[0].noise:
        rows += [["Within 2 SE", *(misses <= 2).mean(axis=(1, 2)).round(2)]]
    print_table([name, *(solver.__name__ for solver in solvers)], rows)


def share_left(task, typical, seed):
    """Return the errors of `auto` and of random search, as shares of a typical point's."""
    seen = []
    auto(task, lambda x: seen.append(task.outputs(x)) or seen[-1], seed)
    drawn = task.random_outputs(task.budget, seed)
    return [(np.nanmin(each) - task.least) / (typical - task.least) for each in (seen, drawn)]


def expectations():
    """Print the median shares, for each held-out model in a plain box."""
    budgets, rows = (20, 50, 200), []
    for task in held_out_sets()["boxes"]:
        typical = np.nanmedian(task.random_outputs(2000))
        cases = [(replace(task, budget=budget), typical, s) for budget in budgets for s in SEEDS]
        shares = Parallel(2)(delayed(share_left)(*case) for case in cases)
        medians = np.median(np.reshape(shares, (len(budgets), -1, 2)), axis=1)
        cells = [f"{100 * max(share, 0):.2g} %" for share in (*medians[:, 0], medians[-1, 1])]
        rows.append([task.name, len(task.variables), *cells])
    print_table(["Model", "Variables", *map(str, budgets), "Random search, 200"], rows)


def longest_runs():
    """Print a run's CPU time, on a function that keeps improving so that no model stalls."""

    def seconds(dim, limits, budget):
        rng, calls = np.random.default_rng(0), count()
        centre, rows = rng.random(dim), rng.normal(size=(limits, dim))

        def fun(x):
            value = np.sum((x - centre) ** 2 + np.sin(9 * x) * np.roll(x, 1) / 10)
            return [value - next(calls) / 20, *(rows @ (x - centre) + np.sin(5 * x.sum()) / 10)]

        task, start = Task("", fun, [(0.0, 1.0)] * dim, budget, 0.0, limits=limits), process_time()
        auto(task, task.outputs, seed=1)
        return f"{process_time() - start:.1f}"

    seconds(2, 1, 30)  # This loads the code.
    cases = [(5, 0, 300), (5, 2, 220), (5, 10, 100), (20, 0, 1000), (20, 10, 400)]
    rows = ([*case, seconds(*case)] for case in cases)
    print_table(["Variables", "Limits", "Budget", "Seconds"], rows)


def chosen(named):
    """Return the entries that the command line names, or all of them if it names none."""
    return {name: each for name, each in named.items() if name in sys.argv} or named


def comparison():
    solvers = chosen({solver.__name__: solver for solver in (auto, no_budget, gp_sampler, tpe)})
    for kind, sets in chosen({"tuned": tuned_sets, "held_out": held_out_sets}).items():
        for name, tasks in chosen(sets()).items():
            report(f"{name}, {kind}", tasks, [*solvers.values()])


if __name__ == "__main__":
    parts = [part for part in (expectations, longest_runs) if part.__name__ in sys.argv]
    for part in parts or [comparison]:
        part()
