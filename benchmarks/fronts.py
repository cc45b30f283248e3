"""`pareto` beside pymoo's NSGA-II and SMS-EMOA: `python benchmarks/fronts.py [PART...]`.

Each returns at most 100 points. The hypervolume is taken with the true front scaled from 0 to 1
and the reference point at 1.1, as a share of the box below that point.
"""

import os

os.environ |= dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"], "1")

import heapq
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
    return hypervolume(problem, solve(problem, budget, seed))


def hypervolume(problem, front):
    scaled = (front - problem.ideal) / (problem.nadir - problem.ideal)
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


def on_workers(problem, seed, is_asynchronous, workers=16, duration=100):
    """Return the hypervolume and the workers' busy share after `duration` of simulated time.

    Run times are log-normal, with sigma 0.8 and a mean of 1. Either way the budget is what the
    workers can evaluate in that time.
    """
    names = [f"f{k}" for k in range(len(problem.ideal))]
    is_limited = problem.evaluate(np.full((1, problem.dim), 0.3))[1].size
    aims = {"objectives": names, "limits": {"g": (None, 0)} if is_limited else None}

    def simulate(budget):
        box, rng = [(0, 1)] * problem.dim, np.random.default_rng(seed)
        optimizer = gravitate.Optimizer(box, **aims, max_points=POINTS, max_evals=budget, seed=seed)
        waiting, running, now, busy, count = [], [], 0.0, 0.0, 0
        while True:
            if is_asynchronous:
                waiting = list(optimizer.ask(workers - len(running)))
            elif not (waiting or running or optimizer.done):
                waiting = list(optimizer.ask())
            while waiting and len(running) < workers:
                end, count = now + rng.lognormal(-0.32, 0.8), count + 1
                heapq.heappush(running, (end, count, waiting.pop()))
                busy += min(end, duration) - now
            if not running or running[0][0] > duration:
                return optimizer.result, busy / workers / duration
            now, _, x = heapq.heappop(running)
            f, g = problem.evaluate(x[None])
            optimizer.tell([dict(zip(names, f[0], strict=True), g=g[0])], [x])

    front, busy = simulate(workers * duration)
    if not is_asynchronous:  # Batches get through fewer, so they plan for that many.
        front, busy = simulate(front.nfev)
    return hypervolume(problem, front.fun), busy


def uneven_workers(seeds=range(101, 104)):
    rows = []
    for suite, (make, names) in SUITES.items():
        cases = [(n, s, how) for how in (True, False) for n in names for s in seeds]
        found = Parallel(-1)(delayed(on_workers)(make(n, s), s, how) for n, s, how in cases)
        rows.append([suite, *np.reshape(found, (2, -1, 2)).mean(axis=1).T.ravel().round(3)])
    header = ["Asynchronous", "Batches", "Busy, asynchronous", "Busy, batches"]
    print_table(["16 workers", *header], rows)


if __name__ == "__main__":
    for part in (hypervolumes, own_cost, uneven_workers):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
