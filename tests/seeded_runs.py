"""Seeded runs that between them call every function that is compiled only once it is hot."""

import hashlib

import numpy as np

from gravitate import Choice, Integer, Optimizer, Real, least_squares, minimize, pareto

BOX = [(-4, 5)] * 3
MIXED = {"rate": Real(1e-3, 1, log=True), "n": Integer(1, 9), "kind": Choice(["a", "b", "c"])}


def rugged(x):
    return np.sum(x * x - 3 * np.cos(5 * x))


def one_by_one(fun, **problem):
    optimizer = Optimizer(**problem)
    while not optimizer.done:
        points = optimizer.ask(5)[::-1].round(7)
        optimizer.tell([fun(x) for x in points], points)


RUNS = {
    "rugged": (minimize, rugged, {"max_evals": 2500}),
    "valley": (minimize, lambda x: np.sum((x[1:] - x[:-1] ** 2) ** 2), {}),
    "holes": (minimize, lambda x: np.nan if x[0] > 1 else rugged(x), {}),
    "huge": (minimize, lambda x: 1e290 * rugged(x), {}),
    "tiny": (minimize, lambda x: 1e-300 * (x @ x), {}),
    "flat": (minimize, lambda x: 1.0, {}),
    "wide": (minimize, rugged, {"bounds": [(-4, 5)] * 101, "max_evals": 400}),
    "mixed": (minimize, lambda p: p["rate"] * p["n"] + (p["kind"] == "a"), {"bounds": MIXED}),
    "fit": (least_squares, lambda x: np.sin([*x, x[0]]) - [0.1, 0.2, 0.3, 0], {"max_evals": 200}),
    "front": (pareto, lambda x: [x @ x, rugged(x - 1)], {"objectives": 2, "max_points": 20}),
    "asked": (one_by_one, rugged, {"max_evals": 300}),
}


def digests_of_runs(seed=1):
    """Return for each run a digest of all the points that it evaluated."""
    return {name: digest_of(*run, seed) for name, run in RUNS.items()}


def digest_of(solve, fun, options, seed):
    digest = hashlib.sha256()

    def recorded(x):
        digest.update(repr(x).encode() if isinstance(x, dict) else x.tobytes())
        return fun(x)

    solve(recorded, **{"bounds": BOX, "max_evals": 700, "seed": seed} | options)
    return digest.hexdigest()
