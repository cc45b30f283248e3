"""What workers gain, and what a run keeps: `python benchmarks/workers.py [PART...]`.

Run it on an idle machine. Run times are log-normal with sigma 0.8, and each worker's share of the
budget is 100 evaluations.
"""

import heapq
import logging
import os
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from threading import Timer

import numpy as np
from counting import print_table
from speed import side_by_side

import gravitate
from gravitate.methods import Auto

BOUNDS = [(-5, 5)] * 10
TARGETS = 10.0 ** np.linspace(2, -8, 51)


def rugged(x):
    return float(((x - 1) ** 2 - 10 * np.cos(6 * (x - 1))).sum())


def run_time(rng):
    """The mean is 1."""
    return rng.lognormal(-0.32, 0.8)


def sleepy(x, folder, mean):
    start = time.time()
    time.sleep(mean * run_time(np.random.default_rng()))
    with open(Path(folder, "times"), "a") as file:
        print(start, time.time(), file=file)
    return float(((x - 1) ** 2 - 10 * np.cos(6 * (x - 1))).sum())


def times(folder):
    return np.loadtxt(Path(folder, "times"), ndmin=2).T


def efficiency(starts, ends, workers, until):
    """Busy time over workers times wall time, from the first evaluation."""
    return (np.fmin(ends, until) - starts).sum() / workers / (until - starts.min())


def dask_client(workers):
    from distributed import Client

    quiet = {"dashboard_address": None, "silence_logs": logging.CRITICAL}
    return Client(n_workers=workers, threads_per_worker=1, **quiet)


def real():
    def row(name, workers, asynchronous):
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
            options = {"workers": workers, "asynchronous": asynchronous, "max_evals": 1600}
            gravitate.minimize(sleepy, BOUNDS, args=(folder, 0.3), **options)
            starts, ends = times(folder)
        return name, f"{efficiency(starts, ends, 16, ends.max()):.0%}"

    rows = [row("Local", 16, True), row("Local, batches", 16, False)]
    with dask_client(16) as client:
        rows.append(row("Dask", client, True))
    print_table(["16 workers that sleep 0.3 s on average", "Efficiency"], rows)


def simulate(fun, workers, seed, until=np.inf, batches=False):
    """Return the values, each evaluation's start and end, and the optimiser's own CPU time."""
    method = Auto(min_batch=workers if batches else 1)
    optimizer = gravitate.Optimizer(BOUNDS, method, max_evals=100 * workers, seed=seed)
    rng, waiting, running, values, spans = np.random.default_rng(seed), [], [], [], []
    now = own = 0.0
    while now < until:
        start = time.process_time()
        if not batches:
            waiting = list(optimizer.ask(workers - len(running)))
        elif not (waiting or running or optimizer.done):
            waiting = list(optimizer.ask())
        own += time.process_time() - start
        while waiting and len(running) < workers:
            spans.append((now, now + run_time(rng)))
            heapq.heappush(running, (spans[-1][1], len(spans), waiting.pop()))
        if not running:
            break
        now, _, x = heapq.heappop(running)
        values.append(fun(x))
        start = time.process_time()
        optimizer.tell([values[-1]], [x])
        own += time.process_time() - start
    return values, *np.transpose(spans), own


def simulated():
    simulate(rugged, 4, 0)  # Compiles.
    rows = []
    for workers in (16, 64, 1024):
        values, starts, ends, own = simulate(rugged, workers, 1)
        shares = (efficiency(starts, ends, workers, at) for at in (starts.max(), ends.max()))
        rows.append([workers, *(f"{s:.1%}" for s in shares), f"{own / len(values) * 1e3:.2f} ms"])
    print_table(["Workers", "To the last start", "To the last end", "Own cost a point"], rows)


def bbob(dim, instances):
    import ioh

    return enumerate((ioh.get_problem(k, i, dim) for k in range(1, 25) for i in instances), 1)


def score(errors):
    return f"{(np.array(errors)[:, None] <= TARGETS).mean():.3f}"


def uneven():
    def cell(workers, instance, batches):
        return score(
            [
                min(simulate(problem, workers, seed, 100, batches)[0]) - problem.optimum.y
                for seed, problem in bbob(10, [instance])
            ]
        )

    rows = [
        [workers, instance, cell(workers, instance, False), cell(workers, instance, True)]
        for instance in (1, 101)
        for workers in (16, 64)
    ]
    print_table(["Workers", "Instance", "Asynchronous", "Batches"], rows)


def longer():
    def errors(problem, seed):
        run = partial(gravitate.minimize, lambda x: problem(x), [(-5, 5)] * dim, seed=seed)
        with tempfile.TemporaryDirectory() as folder:
            checkpoint, log = Path(folder, "run.ckpt"), Path(folder, "log.csv")
            results = (
                run(max_evals=1000, checkpoint=checkpoint, log=log),
                run(max_evals=5000),
                run(max_evals=5000, checkpoint=checkpoint),
                run(max_evals=4000, known=log),
            )
        return [result.fun - problem.optimum.y for result in results]

    rows = []
    for dim in (5, 10):
        table = [errors(problem, seed) for seed, problem in bbob(dim, range(101, 109))]
        rows.append([f"{dim}-D", *map(score, np.transpose(table))])
    print_table(["BBOB", "1,000", "5,000", "1,000, then extended", "1,000, then known"], rows)


def victim(folder):
    options = {"workers": 4, "asynchronous": True, "max_evals": 10**5, "seed": 1}
    checkpoint = Path(folder, "run.ckpt")
    gravitate.minimize(sleepy, BOUNDS, args=(folder, 0.02), checkpoint=checkpoint, **options)


def kills():
    rng, losses, saved = np.random.default_rng(1), [], 0
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(20):
            Path(folder, "times").unlink(missing_ok=True)
            child = subprocess.Popen(
                [sys.executable, __file__, "--victim", folder], start_new_session=True
            )
            while not Path(folder, "times").exists():
                time.sleep(0.05)
            time.sleep(rng.uniform(0.2, 2))
            os.killpg(child.pid, signal.SIGKILL)
            killed, ends = time.time(), np.sort(times(folder)[1])
            child.wait()
            before, saved = saved, gravitate.Optimizer.load(Path(folder, "run.ckpt")).result.nfev
            losses.append(killed - min(ends[saved - before :], default=killed))
    print(f"\nIn 20 kills, at most the last {max(losses):.2f} s of finished work were lost.")
    with tempfile.TemporaryDirectory() as folder, dask_client(4) as client:
        Timer(2, os.kill, [min(client.run(os.getpid).values()), signal.SIGKILL]).start()
        options = {"workers": client, "asynchronous": True, "max_evals": 400}
        result = gravitate.minimize(sleepy, BOUNDS, args=(folder, 0.05), **options)
        repeated = len(times(folder)[0]) - result.nfev
    print(f"A Dask worker lost: {result.nfev} of 400, {result.nfail} failed, {repeated} rerun.")


LONG_RUN = """
import resource, gravitate
fun = gravitate.problems.get("rastrigin", 10, shift=1)
gravitate.minimize(fun, fun.bounds, max_evals={evals}, batch=True, seed=1, checkpoint={path!r})
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)
"""


def growth():
    def row(evals):
        with tempfile.TemporaryDirectory() as folder:
            code = LONG_RUN.format(evals=evals, path=(path := f"{folder}/run.ckpt"))
            peak = float(subprocess.check_output([sys.executable, "-c", code]))
            return f"{evals:,}", f"{peak:.0f} MB", f"{os.path.getsize(path) / 1e6:.2f} MB"

    row(100_000)  # Compiles.
    print_table(["Evaluations", "Peak memory", "Checkpoint"], map(row, (100_000, 1_000_000)))


def busy(x):
    end = time.thread_time() + 0.02
    while time.thread_time() < end:
        pass
    return rugged(x)


def cheap_run(saving):
    with tempfile.TemporaryDirectory() as folder:
        checkpoint = Path(folder, "run.ckpt") if saving else None
        gravitate.minimize(
            lambda x: x @ x, [(-100, 100)] * 30, "gsa", max_evals=500_000, checkpoint=checkpoint
        )


def costs():
    def wall_time(workers):
        start = time.perf_counter()
        gravitate.minimize(busy, BOUNDS, Auto(min_batch=2), max_evals=1000, workers=workers, seed=1)
        return time.perf_counter() - start

    gravitate.minimize(sum, BOUNDS)
    gain = wall_time(1) / wall_time(2)
    print(f"\n20 ms of CPU, 1,000 evaluations: 2 workers are {gain:.2f} times as fast as 1")
    saving, plain = side_by_side(lambda: cheap_run(True), lambda: cheap_run(False), rounds=15)
    print(f"A checkpoint adds {saving / plain - 1:.1%} to the CPU time of a cheap objective")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--victim"]:
        victim(sys.argv[2])
    for part in (real, simulated, uneven, longer, kills, growth, costs):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
