"""CPU time of the methods against NumPy, NiaPy and SciPy, side by side on one thread.

Run with `python benchmarks/speed.py`. It needs the `bench` extra.
"""

import os

os.environ |= dict.fromkeys(["NUMBA_NUM_THREADS", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"], "1")

import sys
from functools import partial
from statistics import median
from time import process_time

import numpy as np

import gravitate

DIM, EVALS, WEIGHTS = 30, 50_000, 38_250_000
BOUNDS = [(-100, 100)] * DIM


def batch_sphere(rows):
    return (rows * rows).sum(axis=1)


def sphere(x):
    return float(x @ x)


def side_by_side(*jobs, rounds=9):
    """Return each job's median CPU time, over rounds that take them in turn after a warm-up."""
    times = [[] for _ in jobs]
    for _ in range(rounds + 1):
        for job, spent in zip(jobs, times, strict=True):
            start = process_time()
            job()
            spent.append(process_time() - start)
    return [median(spent[1:]) for spent in times]


def standard_run():
    gravitate.minimize(batch_sphere, BOUNDS, "gsa", max_evals=EVALS, batch=True, seed=1)


def draw_weights():
    rng, buffer = np.random.default_rng(1), np.empty(WEIGHTS // 1000)
    for _ in range(1000):
        rng.random(out=buffer)


def niapy_run():
    from niapy.algorithms.basic import GravitationalSearchAlgorithm
    from niapy.problems import Sphere
    from niapy.task import Task

    task = Task(problem=Sphere(DIM, -100, 100), max_evals=EVALS)
    GravitationalSearchAlgorithm(population_size=50, seed=1).run(task)


def kernel():
    ours, numpy = side_by_side(standard_run, draw_weights, rounds=21)
    print(f"GSA {ours:.3f} s, NumPy's draws {numpy:.3f} s: ratio {ours / numpy:.2f}")


def niapy():
    ours, theirs = side_by_side(standard_run, niapy_run, rounds=2)
    print(f"GSA {ours:.3f} s, NiaPy {theirs:.1f} s: {theirs / ours:.0f} times faster")


def overhead():
    rows = np.ones((EVALS, DIM))
    for name in ["gsa", "mgsa", "ligsa", "fvggsa", "dnlgsa", "csgsa"]:
        run = partial(gravitate.minimize, sphere, BOUNDS, name, max_evals=EVALS, seed=1)
        total, bare = side_by_side(run, lambda: [sphere(x) for x in rows])
        print(f"{name:7} adds {(total - bare) / EVALS * 1e6:.2f} microseconds an evaluation")


def auto():
    from scipy.optimize import differential_evolution

    for name, evals in [
        ("sphere", 45_000),
        ("rosenbrock", 45_000),
        ("ackley", 9_000),
        ("ackley", 45_000),
        ("ackley", 270_000),
    ]:
        problem = gravitate.problems.get(name, DIM, shift=1, rotate=1)
        inside = {"auto": [], "scipy": []}

        def timed(rows, who, problem=problem, inside=inside):
            start = process_time()
            values = problem(rows)
            inside[who].append(process_time() - start)
            return values

        ours, theirs = side_by_side(
            partial(
                gravitate.minimize,
                timed,
                problem.bounds,
                args=("auto",),
                max_evals=evals,
                batch=True,
                seed=1,
            ),
            partial(
                differential_evolution,
                lambda columns: timed(columns.T, "scipy"),
                problem.bounds,
                maxiter=evals // (15 * DIM) - 1,
                tol=0,
                atol=-1,
                polish=False,
                vectorized=True,
                updating="deferred",
                rng=1,
            ),
            rounds=3,
        )
        ours, theirs = (
            (t - sum(inside[who]) / 4) / evals * 1e6
            for t, who in ((ours, "auto"), (theirs, "scipy"))
        )
        print(
            f"{name}, {evals} evaluations: auto {ours:.1f}, SciPy's DE {theirs:.1f} "
            f"microseconds each: ratio {ours / theirs:.2f}"
        )


if __name__ == "__main__":
    for part in (kernel, overhead, auto, niapy):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
