"""The call that is told nothing, beside the last release and SciPy's differential evolution.

    python benchmarks/defaults.py NIST_FOLDER [stopped] [endings] [nist] [cost] [workers] [answers]

Run it on an idle machine. All parts take about 25 minutes of CPU time.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import json
import math
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

import ioh
import numpy as np
from costly_held_out import held_out_sets
from counting import Enough, print_table
from default_problems import CHEAP, FITS, VALLEYS, on_an_equality, valley
from everyday import TARGETS, each
from fit_problems import nist as read_nist
from matplotlib.figure import Figure
from release import ROOT, released_source
from scipy.optimize import differential_evolution

import gravitate

DIMENSIONS, STOPS, INSTANCES = (2, 5, 10), (20, 50, 200, 1_000, 10_000), range(101, 111)
SEEDS = range(1, 6)


def by_the_release(measure):
    """Return what a function of this file gives with the last release's source."""
    with released_source() as source:
        command = [sys.executable, __file__, sys.argv[1], "--measure", measure.__name__]
        printed = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(source)})
    return np.array(json.loads(printed))


def bbob_scores(dim, budget, number, instance):
    """Return the score after each count of evaluations in `STOPS`, and at the end."""
    problem, errors = ioh.get_problem(number, instance, dim), []

    def fun(x):
        errors.append((value := problem(x)) - problem.optimum.y)
        if errors[-1] <= TARGETS[-1]:
            raise Enough
        return value

    with suppress(Enough):
        gravitate.minimize(fun, [(-5, 5)] * dim, max_evals=budget, seed=1000 * number + instance)
    return [np.mean(min(errors[:stop]) <= TARGETS) for stop in (*STOPS, None)]


def mean_scores(dim, budget):
    cases = [(dim, budget, number, instance) for number in range(1, 25) for instance in INSTANCES]
    return each(bbob_scores, cases).mean(axis=0)


def told():
    return np.array([[mean_scores(dim, n)[-1] for n in (*STOPS, None)] for dim in DIMENSIONS])


def plot(now, then):
    figure = Figure((7, 4.4), layout="constrained")
    axes = figure.subplots()
    for dim, untold, planned, colour in zip(DIMENSIONS, now, then, ["C0", "C1", "C2"], strict=True):
        axes.plot(STOPS, untold[:-1], f"{colour}o-", label=f"{dim}-D, no budget")
        axes.plot(STOPS, planned[:-1], f"{colour}x--", label=f"{dim}-D, 650d3b3 told it")
    axes.set(xscale="log", xlabel="Evaluations", ylabel="Mean score", ylim=(0, 1))
    axes.set_xticks(STOPS, [f"{stop:,}" for stop in STOPS])
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(ROOT / "docs" / "stopped.png", dpi=110)


def stopped():
    now, then = np.array([mean_scores(dim, None) for dim in DIMENSIONS]), by_the_release(told)
    plot(now, then)
    rows = [
        [f"{dim}-D, {name}", *scores[k].round(3)]
        for k, dim in enumerate(DIMENSIONS)
        for name, scores in (("no budget", now), ("told", then))
    ]
    print_table(["BBOB", *map(str, STOPS), "Default call"], rows)


def ending(is_ours, name, dim, seed):
    """Return the calls, and the error in the value or the cost."""
    if dim:
        fun, bounds, least = valley(name, dim, seed), [(-5, 5)] * dim, 0.0
        solve = partial(gravitate.minimize, fun)
    else:
        residuals, bounds, least = FITS[name](seed)
        fun = lambda p: np.sum(residuals(p) ** 2) / 2  # noqa: E731
        solve = partial(gravitate.least_squares, residuals)
    with warnings.catch_warnings(action="ignore"):
        result = (solve if is_ours else partial(differential_evolution, fun))(bounds, rng=seed)
    return result.nfev, abs(fun(result.x) - least)


ENDINGS = [(name, dim) for name in VALLEYS for dim in DIMENSIONS] + [(name, 0) for name in FITS]


def median_endings(is_ours=True):
    runs = each(ending, [(is_ours, *case, seed) for case in ENDINGS for seed in SEEDS])
    return np.median(runs.reshape(len(ENDINGS), -1, 2), axis=1)


def endings():
    tables = median_endings(), by_the_release(median_endings), median_endings(is_ours=False)
    rows = [
        [f"{name}, {dim}-D" if dim else name, *(f"{n:,.0f} ({error:.0e})" for n, error in cells)]
        for (name, dim), *cells in zip(ENDINGS, *tables, strict=True)
    ]
    print_table(["Calls (error)", "Now", "650d3b3", "SciPy's DE"], rows)


def nist_fit(regression, start, seed):
    """Without a start, each parameter lies between 0 and 10 times its certified value."""
    box = np.sort(regression.certified[:, None] * [0, 10]).tolist() if start is None else None
    with warnings.catch_warnings(action="ignore"):
        fit = gravitate.least_squares(regression.residuals, box, start, seed=seed)
    return 2 * fit.cost <= 1.001 * regression.squares + 1e-12, fit.nfev


def nist_fits():
    regressions = read_nist(sys.argv[1])
    boxed = each(nist_fit, [(one, None, seed) for one in regressions for seed in (1, 2, 3)])
    started = each(nist_fit, [(one, start, 1) for one in regressions for start in one.starts])
    return np.array([[runs[:, 0].sum(), np.median(runs[:, 1])] for runs in (boxed, started)])


def nist():
    rows = zip(
        ["81 in boxes", "54 from starts"], nist_fits(), by_the_release(nist_fits), strict=True
    )
    print_table(
        ["NIST", "Solved", "Median calls", "Solved by 650d3b3", "Its calls"],
        [[name, *now.astype(int), *then.astype(int)] for name, now, then in rows],
    )


def seconds():
    def once(call, seed):
        start = time.process_time()
        call(seed)
        return time.process_time() - start

    # The median leaves out a first run, which loads the code.
    return np.array([np.median([once(call, seed) for seed in SEEDS]) for call in CHEAP.values()])


def cost():
    rows = zip(CHEAP, seconds().round(2), by_the_release(seconds).round(2), strict=True)
    print_table(["CPU seconds", "Now", "650d3b3"], rows)


def busy_share(solve, workers):
    """Each evaluation sleeps for the same time. The run is stopped after 30 s."""
    spans = []

    def sleepy(x):
        start = time.perf_counter()
        time.sleep(1)
        spans.append((start, time.perf_counter()))
        return np.append(x - 1, np.sin(3 * x).sum())

    def is_late(result):
        return time.perf_counter() > spans[0][0] + 30

    with ThreadPoolExecutor(workers) as pool, warnings.catch_warnings(action="ignore"):
        solve(sleepy, bounds=[(-5, 5)] * 6, workers=pool, callback=is_late, seed=1)
    return np.diff(spans).sum() / workers / np.ptp(spans)


JOBS = {
    "minimize": lambda fun, **call: gravitate.minimize(lambda x: abs(fun(x)).sum(), **call),
    "least_squares": lambda fun, **call: gravitate.least_squares(fun, **call),
    "pareto": lambda fun, **call: gravitate.pareto(lambda x: fun(x)[-2:], objectives=2, **call),
}


def busy_shares():
    with ThreadPoolExecutor(len(JOBS)) as pool:
        return np.array(
            [[*pool.map(partial(busy_share, workers=n), JOBS.values())] for n in (8, 32)]
        ).T


def rounds_to_match(task, seed):
    """Return the rounds in which 8 workers do as well as one does, as a share of the one's."""

    def progress(workers, is_enough):
        points, rounds, bests = [0], [0], [np.inf]

        def note(result):
            rounds.append(rounds[-1] + math.ceil((result.nfev - points[-1]) / workers))
            points.append(result.nfev)
            bests.append(result.fun)
            return is_enough(rounds[-1], result.fun)

        with ThreadPoolExecutor(workers) as pool:
            fun = lambda x: task.outputs(x)[0]  # noqa: E731
            gravitate.minimize(fun, task.variables, workers=pool, callback=note, seed=seed)
        return rounds[np.argmax(np.array(bests) == bests[-1])], bests[-1]

    alone, goal = progress(1, lambda rounds, best: rounds >= task.budget)
    needed, best = progress(8, lambda rounds, best: best <= goal or rounds >= task.budget)
    return needed / alone if best <= goal else np.inf


def workers():
    shares = np.hstack([busy_shares(), by_the_release(busy_shares)])
    rows = [[name, *(f"{n:.0%}" for n in row)] for name, row in zip(JOBS, shares, strict=True)]
    print_table(["Busy", "8 workers", "32 workers", "8 with 650d3b3", "32 with 650d3b3"], rows)
    tasks = [t for t in held_out_sets()["boxes"] if all(type(v) is tuple for v in t.variables)]
    ratios = each(rounds_to_match, [(task, seed) for task in tasks for seed in range(1, 11)])
    print(f"\n8 workers take a median of {np.median(ratios):.2f} of one worker's time.")


def right_answers():
    times = np.linspace(0, 6, 40)

    def row(seed):
        far = gravitate.minimize(
            lambda x: np.sum((x - [1, 2]) ** 2), [(-1e20, 1e20)] * 2, seed=seed
        )
        fit = gravitate.least_squares(
            lambda p: p[0] * np.exp(-p[1] * times) - 5 * np.exp(-0.7 * times),
            [(0, 1e6)] * 2,
            seed=seed,
        )
        fun, least = on_an_equality(seed)
        call = {"objective": "f", "limits": {"h": (0, 0)}, "max_evals": 40, "seed": seed}
        met = gravitate.minimize(fun, [(-5, 5)] * 6, **call)
        is_near = met.success and met.fun < 1.01 * least
        return np.allclose(far.x, [1, 2]), np.allclose(fit.x, [5, 0.7]), met.success, is_near

    with warnings.catch_warnings(action="ignore"):
        return np.sum([row(seed) for seed in range(20)], axis=0)


def answers():
    names = "Bounds of 1e20", "Decay in (0, 1e6)", "Equality met", "Met, and within 1 %"
    rows = zip(names, right_answers(), by_the_release(right_answers), strict=True)
    print_table(["Right, of 20", "Now", "650d3b3"], rows)


if __name__ == "__main__":
    if sys.argv[2:3] == ["--measure"]:
        print(json.dumps(globals()[sys.argv[3]]().tolist()))
    for part in (stopped, endings, nist, cost, workers, answers):
        if part.__name__ in sys.argv[2:] or len(sys.argv) == 2:
            part()
