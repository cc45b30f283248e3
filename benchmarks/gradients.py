"""`minimize` with a gradient, beside SciPy: `python benchmarks/gradients.py [PART...]`."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
from contextlib import suppress

import gradient_problems as problems
import numpy as np
from counting import Enough, print_table
from everyday import each
from scipy import optimize
from scipy.stats import rankdata

import gravitate

TIGHT = {"maxiter": 10**5, "ftol": 1e-15}


def values_seen(solve, pair, start, budget, is_enough=lambda value: False):
    """Return the value at each call, which is infinite where a limit is broken."""
    values = []

    def counted(x):
        found = pair(x)
        is_met = len(found) == 2 or found[2].max() <= 1e-6
        values.append(found[0] if is_met else np.inf)
        if len(values) >= budget or is_enough(values[-1]):
            raise Enough
        return found

    with suppress(Enough):
        solve(counted, start, [(-5, 5)] * len(start))
    return np.array(values)


def ours(pair, start, bounds):
    gravitate.minimize(pair, bounds, x0=start, jac=True, seed=1)


def l_bfgs_b(pair, start, bounds):
    options = TIGHT | {"gtol": 0, "maxfun": 10**5}
    optimize.minimize(pair, start, jac=True, bounds=bounds, method="L-BFGS-B", options=options)


def ours_under_limits(four, start, bounds):
    def pair(x):
        f, slopes, g, rows = four(x)
        return {"f": f, "g": g}, {"f": slopes, "g": rows}

    call = {"objective": "f", "limits": {"g": (None, 0)}, "seed": 1}
    gravitate.minimize(pair, bounds, x0=start, jac=True, **call)


def slsqp(four, start, bounds):
    """One call gives everything at a point. The objective is scaled to a first slope of 1."""
    seen = {}

    def at(x):
        return seen.get(x.tobytes()) or seen.setdefault(x.tobytes(), four(x))

    unit = np.linalg.norm(at(start)[1])
    limit = {"type": "ineq", "fun": lambda x: -at(x)[2], "jac": lambda x: -at(x)[3]}
    call = {"bounds": bounds, "constraints": limit, "method": "SLSQP", "options": TIGHT}
    optimize.minimize(lambda x: (at(x)[0] / unit, at(x)[1] / unit), start, jac=True, **call)


def calls(make, dim, is_limited, seed):
    """Return our calls and the peer's, to all but 1e-8 of the way down to the peer's last value."""
    rng = np.random.default_rng(seed)
    pair, limit, start = make(dim, rng), problems.limits(dim, rng), rng.uniform(-3, 3, dim)
    fun = (lambda x: (*pair(x), *limit(x))) if is_limited else pair
    own, peer = (ours_under_limits, slsqp) if is_limited else (ours, l_bfgs_b)
    theirs = values_seen(peer, fun, start, 600 if is_limited else 20_000)
    goal = theirs.min() + (1e-6 if is_limited else 1e-8) * abs(pair(start)[0] - theirs.min())
    needed = np.argmax(theirs <= goal) + 1
    found = values_seen(own, fun, start, 4 * needed + 50, lambda value: value <= goal)
    return len(found) if found[-1] <= goal else np.inf, needed


def _table(title, dims, is_limited, makers):
    def cell(make, dim):
        runs = each(calls, [(make, dim, is_limited, seed) for seed in range(1, 6)])
        return "{:,.0f} / {:,.0f}".format(*np.median(runs, axis=0))

    rows = ([make.__name__, *(cell(make, dim) for dim in dims)] for make in makers)
    print_table([title, *map(str, dims)], rows)


def one_valley():
    _table("Ours / L-BFGS-B", (10, 100, 1000), False, problems.ONE_VALLEY)


def under_limits():
    _table("Ours / SLSQP", (10, 50, 200), True, problems.ONE_VALLEY)


def hopping(pair, start, bounds):
    local = {"jac": True, "bounds": bounds, "method": "L-BFGS-B"}
    optimize.basinhopping(pair, start, 10**6, minimizer_kwargs=local, rng=1)


def annealing(pair, start, bounds):
    """As ours, it pays for a gradient only where it has not just had the value."""
    last = {}

    def value(x):
        last.clear()
        last[x.tobytes()] = found = pair(x)
        return found[0]

    def slopes(x):
        return (last.get(x.tobytes()) or pair(x))[1]

    local = {"jac": slopes, "bounds": bounds, "method": "L-BFGS-B"}
    optimize.dual_annealing(value, bounds, x0=start, maxiter=10**6, minimizer_kwargs=local, rng=1)


def least(solve, make, dim, budget, seed):
    def told(pair, start, bounds):
        gravitate.minimize(pair, bounds, x0=start, jac=True, max_evals=budget, seed=1)

    rng = np.random.default_rng(seed)
    return values_seen(solve or told, make(dim, rng), rng.uniform(-5, 5, dim), budget).min()


def many_valleys():
    rows, ranks = [], []
    for make in problems.MANY_VALLEYS:
        for dim, budget in (12, 2000), (45, 5000):
            cases = [
                (s, make, dim, budget, n) for s in (None, hopping, annealing) for n in range(9)
            ]
            found = each(least, cases).reshape(3, -1)
            ranks.append(rankdata(found.round(4), axis=0).mean(axis=1))
            rows.append([f"{make.__name__}, {dim}, {budget:,}", *found.mean(axis=1).round(2)])
    header = ["Mean value", "`minimize`", "`basinhopping`", "`dual_annealing`"]
    print_table(header, [*rows, ["Mean rank", *np.mean(ranks, axis=0).round(2)]])


if __name__ == "__main__":
    for part in (one_valley, under_limits, many_valleys):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
