"""`pareto` beside pymoo's NSGA-II and SMS-EMOA: `python benchmarks/fronts.py [PART...]`.

Each returns at most 100 points. The hypervolume is taken with the true front scaled from 0 to 1
and the reference point at 1.1, as a share of the box below that point.
"""

import os

os.environ |= dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"], "1")

import sys
from time import process_time

import moocore
import numpy as np
from counting import print_table
from front_problems import SUITES
from joblib import Parallel, delayed
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.sms import SMSEMOA
from pymoo.core.problem import Problem
from pymoo.optimize import minimize

import gravitate

POINTS = 100


def ours(problem, budget, seed, scale=1.0):
    names = [f"f{k}" for k in range(len(problem.ideal))]
    scales = np.append(scale, np.ones(len(names) - 1))
    is_limited = problem.evaluate(np.full((1, problem.dim), 0.3))[1].size

    def fun(x):
        f, g = problem.evaluate(x)
        return dict(zip(names, (f * scales).T, strict=True), g=g) if is_limited else f * scales

    aims = {"objectives": names, "limits": {"g": (None, 0)}} if is_limited else {}
    front = gravitate.pareto(
        fun,
        [(0, 1)] * problem.dim,
        **{"objectives": len(names)} | aims,
        max_points=POINTS,
        max_evals=budget,
        seed=seed,
        batch=True,
    )
    return front.fun / scales


def peer(kind, population=POINTS):
    def solve(problem, budget, seed):
        class Wrapped(Problem):
            def _evaluate(self, x, out, *args, **kwargs):
                out["F"], out["G"] = problem.evaluate(x)

        f, g = problem.evaluate(np.full((1, problem.dim), 0.3))
        wrapped = Wrapped(n_var=problem.dim, n_obj=f.size, n_ieq_constr=g.size, xl=0.0, xu=1.0)
        found = minimize(wrapped, kind(pop_size=population), ("n_eval", budget), seed=seed).F
        return np.empty((0, f.size)) if found is None else found

    return solve


SOLVERS = {
    "`pareto`": ours,
    "`pareto`, one objective times 1e6": lambda *case: ours(*case, scale=1e6),
    "NSGA-II": peer(NSGA2),
    "SMS-EMOA": peer(SMSEMOA),
}
#: On a short budget a smaller population has more generations.
SMALL = {"NSGA-II, population 30": peer(NSGA2, 30), "SMS-EMOA, population 30": peer(SMSEMOA, 30)}


def share(solve, suite, name, budget, seed):
    problem = SUITES[suite][0](name, seed)
    scaled = (solve(problem, budget, seed) - problem.ideal) / (problem.nadir - problem.ideal)
    return moocore.hypervolume(scaled, ref=1.1) / 1.1 ** scaled.shape[1] if len(scaled) else 0.0


def hypervolumes(seeds=range(101, 106)):
    for budget in (1_000, 10_000):
        solvers, means = SOLVERS | (SMALL if budget == 1_000 else {}), []
        for suite, (_, names) in SUITES.items():
            cases = [(each, name) for name in names for each in solvers.values()]
            jobs = (delayed(share)(each, suite, n, budget, s) for each, n in cases for s in seeds)
            table = np.reshape(Parallel(-1)(jobs), (len(names), len(solvers), -1)).mean(axis=2)
            rows = zip(names, table.round(4).tolist(), strict=True)
            print_table([f"{budget:,}", *solvers], [[name, *row] for name, row in rows])
            means.append([suite, *table.mean(axis=0).round(4)])
        print_table([f"{budget:,}", *solvers], means)


def cost_outside(solve, problem, budget, seed):
    """Return the CPU time for each evaluation, in microseconds, less the function's."""
    inside = 0.0

    def timed(x):
        nonlocal inside
        start = process_time()
        found = problem.evaluate(x)
        inside += process_time() - start
        return found

    start = process_time()
    solve(problem._replace(evaluate=timed), budget, seed)
    return (process_time() - start - inside) / budget * 1e6


def own_cost():
    """The two sides take turns, and the first seed warms up."""
    for suite, name in [("ZDT", "zdt1"), ("DTLZ", "dtlz2"), ("Engineering", "welded_beam")]:
        problem = SUITES[suite][0](name, 1)
        for budget in (1_000, 10_000):
            costs = [
                [cost_outside(solve, problem, budget, seed) for solve in (ours, SOLVERS["NSGA-II"])]
                for seed in range(8)
            ]
            mine, theirs = np.median(costs[1:], axis=0)
            print(f"{name}, {budget}: {mine:.0f} us, NSGA-II {theirs:.0f} us: {mine / theirs:.2f}")


if __name__ == "__main__":
    for part in (hypervolumes, own_cost):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
