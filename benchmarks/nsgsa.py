"""NSGSA's distance from the true fronts, beside the published one: `python benchmarks/nsgsa.py`."""

import numpy as np
from counting import print_table
from scipy.spatial import KDTree

from gravitate import pareto, problems
from gravitate.methods import NSGSA
from gravitate.problems._fronts import FRONTS

PUBLISHED = {"FON": 0.001, "ZDT1": 0.001, "ZDT2": 0.002, "ZDT3": 0.005, "ZDT4": 6.7}
#: A build of these rules is taken to be right if it stays below these.
ACCEPTED = {"FON": 0.002, "ZDT1": 0.03, "ZDT2": 0.03, "ZDT3": 0.03}
TRUE_POINTS, SEEDS = 20_000, range(1, 11)


def fon(x):
    """Fonseca and Fleming's problem in three variables, whose front lies along the diagonal."""
    return np.transpose([1 - np.exp(-((x - end / 3**0.5) ** 2).sum(axis=1)) for end in (1, -1)])


def mean_distance(name, seed, **settings):
    """Return the mean distance from the archive's points to the true front, at 250 iterations."""
    if name == "FON":
        fun, bounds = fon, [(-4, 4)] * 3
        true = fon(np.outer(np.linspace(-1, 1, TRUE_POINTS), np.full(3, 3**-0.5)))
    else:
        fun, true = problems.get(name), FRONTS["zdt"][int(name[-1])].true_front(TRUE_POINTS)
        bounds = fun.bounds
    archive = []

    class Watched(NSGSA):
        def recruit(self, swarm, search):
            archive[:] = swarm.memory["archive_values"]
            super().recruit(swarm, search)

    pareto(fun, bounds, 2, method=Watched(**settings), batch=True, max_evals=25_000, seed=seed)
    return KDTree(true).query(archive)[0].mean()


if __name__ == "__main__":
    rows = [["Published", *PUBLISHED.values()]]
    for settings in ({}, {"ps": 0.9, "pr": 0.4}, {"ties": "earlier"}):
        distances = [[mean_distance(name, s, **settings) for s in SEEDS] for name in PUBLISHED]
        rows.append([str(settings), *(f"{mean:.2g}" for mean in np.mean(distances, axis=1))])
    print_table(["Mean distance", *PUBLISHED], rows)
