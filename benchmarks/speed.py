"""CPU time of the methods against NumPy, NiaPy and SciPy, side by side on one thread.

Run with `python benchmarks/speed.py`. It needs the `bench` extra. Name a part to run only that, as
in `speed.py kernel`; `speed.py release auto` compares one method with the last release.
"""

import os

os.environ |= dict.fromkeys(["NUMBA_NUM_THREADS", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"], "1")

import subprocess
import sys
from functools import partial
from statistics import median
from time import process_time

import numpy as np
from release import RELEASE, ROOT, released_source

import gravitate

DIM, EVALS, WEIGHTS = 30, 50_000, 38_250_000
PUBLISHED = ("gsa", "mgsa", "ligsa", "fvggsa", "dnlgsa", "csgsa")
AUTO_RUNS = [("sphere", 45_000), ("rosenbrock", 45_000)]
AUTO_RUNS += [("ackley", evals) for evals in (9_000, 45_000, 270_000)]
BOUNDS = [(-100, 100)] * DIM


def batch_sphere(rows):
    return (rows * rows).sum(axis=1)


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


def release():
    """Each side is a process of its own, which makes a run whenever it is sent its description."""
    runs = [(method, "sphere", EVALS, 40) for method in PUBLISHED]
    runs += [("auto", name, evals, 15) for name, evals in AUTO_RUNS]
    with released_source() as released:
        sides = [
            subprocess.Popen(
                [sys.executable, __file__, "--serve"],
                env=os.environ | {"PYTHONPATH": str(source)},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
            )
            for source in (ROOT / "src", released)
        ]
        for method, name, evals, rounds in runs:
            if method not in sys.argv and {*sys.argv} & {"auto", *PUBLISHED}:
                continue
            costs, answers = np.zeros((2, rounds + 1)), [[], []]
            for seed in range(rounds + 1):
                for index, side in enumerate(sides):
                    print(method, name, evals, seed, file=side.stdin, flush=True)
                    costs[index, seed], answer = map(float, side.stdout.readline().split())
                    answers[index].append(answer)
            now, then = costs[:, 1:]
            print(
                f"{method:7}on {name}, {evals} evaluations: own cost {median(now / then):.3f} of "
                f"{RELEASE}'s {median(then) / evals * 1e6:.1f} microseconds, with "
                f"{'the same' if answers[0] == answers[1] else 'other'} answers",
                flush=True,
            )
        for side in sides:
            side.communicate()


def serve():
    if hasattr(os, "sched_setaffinity"):  # Shared cores differ in speed, so both sides get one.
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    for line in sys.stdin:
        method, name, evals, seed = line.split()
        problem = Timed(name)
        start = process_time()
        found = gravitate.minimize(
            problem, problem.bounds, method, max_evals=int(evals), batch=True, seed=int(seed)
        )
        print(process_time() - start - problem.seconds, found.fun, flush=True)


class Timed:
    """A shifted and rotated problem that adds up the CPU time spent in it."""

    def __init__(self, name):
        self.problem = gravitate.problems.get(name, DIM, shift=1, rotate=1)
        self.bounds, self.seconds = self.problem.bounds, 0.0

    def __call__(self, rows):
        start = process_time()
        values = self.problem(rows)
        self.seconds += process_time() - start
        return values


def own_cost(method, name, evals, rounds):
    """Print a method's time outside the objective, beside that of SciPy's vectorised DE."""
    from scipy.optimize import differential_evolution

    sides = Timed(name), Timed(name)
    bounds, ours = sides[0].bounds, {"max_evals": evals, "batch": True, "seed": 1}
    theirs = {"maxiter": evals // (15 * DIM) - 1, "tol": 0, "atol": -1, "polish": False, "rng": 1}
    theirs |= {"vectorized": True, "updating": "deferred"}
    totals = side_by_side(
        partial(gravitate.minimize, sides[0], bounds, method, **ours),
        partial(differential_evolution, lambda x: sides[1](x.T), bounds, **theirs),
        rounds=rounds,
    )
    inside = np.array([side.seconds for side in sides]) / (rounds + 1)
    own, scipy = (totals - inside) / evals * 1e6
    print(
        f"{method:7}on {name}, {evals} evaluations: {own:.1f} microseconds each, "
        f"SciPy's DE {scipy:.1f}: ratio {own / scipy:.2f}"
    )


def published():
    for method in PUBLISHED:
        own_cost(method, "sphere", 45_000, rounds=7)


def default():
    for name, evals in AUTO_RUNS:
        own_cost("auto", name, evals, rounds=3)


if __name__ == "__main__":
    if "--serve" in sys.argv:
        serve()
    for part in (kernel, release, published, default, niapy):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
