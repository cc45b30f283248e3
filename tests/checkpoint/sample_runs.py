"""The runs whose checkpoints are kept as samples. They use only the public interface.

To write those that a folder lacks: `python tests/checkpoint/sample_runs.py FOLDER [RUN]...`
"""

import json
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint

from gravitate import Choice, Integer, Optimizer, Real, least_squares, minimize, pareto

BOX = [(-4, 5)] * 3
MIXED = {"r": (0, 1), "n": Integer(1, 9), "k": Choice(["a", "b", "c"])}
FINITE = {"r": Integer(0, 3), "n": Integer(1, 9), "k": Choice(["a", "b", "c"])}
SIZES = {"r": (0, 1), "n": Choice([2, 3, 4, 6, 8, 12]), "k": Choice(["a", "b", "c"])}
STEPPED = {
    "r": Real(0, 1, step=0.05),
    "n": Integer(1, 99, log=True),
    "k": Choice(["a", "b", "c"]),
    "spare": Real(0, 1, when={"k": ["a", "c"]}),
}
DESIGN = {"objective": "mass", "limits": {"span": (None, 1.5)}}
KNOWN = [[1.5, 1, 1], [0, 0, 3], [2, 2, 2]]
TIMES = np.linspace(0, 3, 12)


def bowl(x):
    return sum((each - 1) ** 2 for each in x.tolist())


def rugged(x):
    return bowl(x) + np.sum(1 - np.cos(5 * (x - 1)))


def coupled(x):
    return float(abs(np.cumsum(x - 1)).sum())


def noisy(x):
    return bowl(x) + np.random.default_rng().normal(0, 0.1)


def mixed(p):
    return (p["r"] - 0.3) ** 2 + abs(p["n"] - 4) + (p["k"] != "b")


def design(x):
    return {"mass": bowl(x), "span": x[0] + x[1], "note": "ok"}


def noisy_design(x):
    return design(x) | {"mass": noisy(x)}


def decay(x):
    return x[0] * np.exp(-x[1] * TIMES) - 2 * np.exp(-TIMES) + 0.01 * np.cos(9 * TIMES)


def idle_term(x):
    return decay([x[0] * x[2], x[1]])


def bowls(x):
    return [bowl(x), bowl(x + 1)]


class SampleRun(NamedTuple):
    #: `Optimizer` stands for a loop that keeps five points out.
    solve: Callable
    fun: Callable
    #: The run is saved after this many calls.
    calls: int
    #: The value that the finished run reaches, or beats.
    goal: float
    options: dict = {}  # noqa: RUF012

    @property
    def arguments(self):
        return {"bounds": BOX, "max_evals": 600, "seed": 1} | self.options


PLANE = {"constraints": LinearConstraint([[1, 1, 0]], 1, 1)}
FIT = {"bounds": [(0, 5)] * 2, "max_evals": 100}
FRONT = {"objectives": 2, "max_points": 10}
RUNS = {
    "first-sample": SampleRun(minimize, bowl, 3, 1e-9),
    "smoothness": SampleRun(minimize, bowl, 10, 1e-9),
    "line-search": SampleRun(minimize, rugged, 22, 1e-9),
    "brent-step": SampleRun(minimize, rugged, 100, 1e-9),
    "bobyqa": SampleRun(minimize, bowl, 18, 1e-6, {"max_evals": 60}),
    "climb": SampleRun(minimize, mixed, 11, 1e-9, {"bounds": MIXED}),
    "finite": SampleRun(minimize, mixed, 76, 0.091, {"bounds": FINITE}),
    "trust-region": SampleRun(minimize, design, 18, 0.1251, DESIGN),
    "limits-cma-es": SampleRun(minimize, design, 590, 0.1251, DESIGN),
    "constraints": SampleRun(minimize, bowl, 400, 0.5001, PLANE),
    "window": SampleRun(minimize, bowl, 30, 1e-9, {"bounds": [(None, None)] * 3, "x0": [0.01] * 3}),
    "averaging": SampleRun(minimize, noisy, 300, 0.3, {"noisy": True}),
    "final-repeats": SampleRun(minimize, noisy, 590, 0.3, {"noisy": True}),
    "final-limits": SampleRun(minimize, noisy_design, 595, 0.6, {"noisy": True} | DESIGN),
    "known": SampleRun(minimize, coupled, 300, 0.1, {"known": (KNOWN, [1.5, 3, 6])}),
    "l-shade": SampleRun(minimize, lambda x: rugged(x) if x[0] < 2 else np.nan, 1500, 1e-6,
                         {"max_evals": 3500}),
    "finished": SampleRun(minimize, coupled, 600, 0.1),
    "gsa": SampleRun(minimize, bowl, 275, 1, {"method": "gsa"}),
    "gsa-last-batch": SampleRun(minimize, bowl, 310, 1, {"method": "gsa", "max_evals": 320}),
    "gsa-finished": SampleRun(minimize, bowl, 320, 1, {"method": "gsa", "max_evals": 320}),
    "pso-limits": SampleRun(minimize, design, 130, 1, {"method": "pso"} | DESIGN),
    "pso-constraints": SampleRun(minimize, bowl, 130, 1, {
        "method": "pso", "constraints": LinearConstraint([[1, 1, 0]], ub=1)}),
    "pso-known": SampleRun(minimize, mixed, 60, 1, {
        "method": "pso", "bounds": FINITE,
        "known": ([{"r": 1, "n": n, "k": "b"} for n in range(1, 10)],
                  [0.49 + abs(n - 4) for n in range(1, 10)])}),
    "asked-start": SampleRun(Optimizer, bowl, 6, 1e-9),
    "asked-limits": SampleRun(Optimizer, design, 200, 0.126, DESIGN),
    "asked-cma-es": SampleRun(Optimizer, coupled, 583, 0.1),
    "asked-pso": SampleRun(Optimizer, bowl, 70, 1, {"method": "pso"}),
    "fit": SampleRun(least_squares, decay, 17, 1e-3, FIT),
    "fit-finished": SampleRun(least_squares, decay, 100, 1e-3, FIT),
    "fit-ladder": SampleRun(least_squares, idle_term, 285, 1e-3, {
        "bounds": [(0, 5)] * 3, "max_evals": 300}),
    "fit-line": SampleRun(least_squares, lambda p: np.ma.array(decay(p), mask=False), 89, 1e-3, {
        "loss": "huber", **FIT}),
    "front-dive": SampleRun(pareto, bowls, 75, 1.8, FRONT),
    "front": SampleRun(pareto, bowls, 400, 1.8, FRONT),
    "models": SampleRun(minimize, design, 30, 0.13, {"max_evals": 60} | DESIGN),
    "asked-models": SampleRun(Optimizer, bowl, 25, 1e-3, {"max_evals": 60}),
    "front-models": SampleRun(pareto, bowls, 25, 2, FRONT | {"max_evals": 60}),
    "sizes": SampleRun(minimize, mixed, 30, 1e-9, {"bounds": SIZES}),
    "sizes-cma-es": SampleRun(minimize, mixed, 560, 1e-9, {"bounds": SIZES}),
    "pso-sizes": SampleRun(minimize, mixed, 130, 1, {"method": "pso", "bounds": SIZES}),
    "conditions": SampleRun(minimize, mixed, 30, 1e-9, {"bounds": STEPPED, "max_evals": 80}),
    "nsgsa": SampleRun(pareto, bowls, 250, 3, FRONT | {"method": "nsgsa"}),
}  # fmt: skip


def work(optimizer, fun, calls=np.inf):
    """Keep five points out, and tell the oldest."""
    optimizer.ask(5 - len(optimizer.pending))
    while calls > 0 and len(optimizer.pending):
        point, calls = optimizer.pending[0], calls - 1
        optimizer.tell([fun(point)], [point])
        optimizer.ask(5 - len(optimizer.pending))
    return optimizer.result


def plain(result):
    """Return the fields of a result that must outlast a checkpoint, as JSON holds them."""
    kept = {key: result.get(key) for key in ("x", "fun", "nfev", "nit", "nfail", "history")}
    return json.loads(json.dumps(kept, default=np.ndarray.tolist))


def write(run, path):
    """Save a run, and return what it had found then and what it found in the end."""
    if run.solve is Optimizer:
        optimizer = Optimizer(**run.arguments)
        saved = plain(work(optimizer, run.fun, run.calls))
        optimizer.save(path)
        pending = optimizer.pending.tolist()
        return {"saved": saved, "pending": pending, "final": plain(work(optimizer, run.fun))}
    calls = iter(range(run.calls))

    def stopping(x):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return run.fun(x)

    try:
        saved = run.solve(stopping, **run.arguments, checkpoint=path)
    except KeyboardInterrupt as stop:
        saved = stop.partial_result
    return {"saved": plain(saved), "final": plain(run.solve(run.fun, **run.arguments))}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    (folder := Path(sys.argv[1])).mkdir(exist_ok=True)
    index = folder / "expected.json"
    found = json.loads(index.read_text()) if index.exists() else {}
    wanted = [name for name in sys.argv[2:] or RUNS if name not in found]
    found |= {name: write(RUNS[name], folder / f"{name}.ckpt") for name in wanted}
    lines = [f"{json.dumps(name)}: {json.dumps(each)}" for name, each in found.items()]
    index.write_text("{\n" + ",\n".join(lines) + "\n}\n")
