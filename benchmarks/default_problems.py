"""Everyday problems for the call that is told nothing."""

import numpy as np
from scipy import optimize

import gravitate

#: Smooth functions of a shifted and rotated point, with one valley and a least value of 0.
VALLEYS = {
    "Ellipsoid": lambda z: np.sum((np.geomspace(1, 100, len(z)) * z) ** 2),
    "Cosh": lambda z: np.sum(np.cosh(z) - 1),
    "Soft cone": lambda z: np.sum(np.sqrt(1 + np.geomspace(1, 100, len(z)) * z**2) - 1),
    "Rosenbrock": lambda z: optimize.rosen(z + 1),
}
TIMES = np.linspace(0, 6, 40)


def valley(name, dim, seed):
    rng = np.random.default_rng(seed)
    centre, turn = rng.uniform(-3, 3, dim), np.linalg.qr(rng.normal(size=(dim, dim)))[0]
    return lambda x: VALLEYS[name](turn @ (x - centre))


def _fit(model, truth, bounds):
    def make(seed):
        data = model(*truth) + np.random.default_rng(seed).normal(0, 0.05, len(TIMES))

        def residuals(p):
            return model(*p) - data

        tight = dict.fromkeys(["ftol", "xtol", "gtol"], 1e-15)
        return residuals, bounds, optimize.least_squares(residuals, truth, **tight).cost

    return make


#: Each gives the residuals, the bounds and the least cost.
FITS = {
    "Fit of a line": _fit(lambda a, b: a * TIMES + b, [2, 1], [(-10, 10)] * 2),
    "Fit of a saturation": _fit(lambda a, k: a * TIMES / (k + TIMES), [5, 1], [(0.01, 100)] * 2),
    "Fit of a decay": _fit(lambda a, k, c: a * np.exp(-k * TIMES) + c, [5, 0.7, 1], [(0, 10)] * 3),
}


def on_an_equality(seed):
    """Return a function of 6 variables with a curved equality, and its least feasible value."""
    rng = np.random.default_rng(seed)
    centre, weights, slopes = rng.uniform(-2, 2, 6), rng.uniform(1, 5, 6), rng.uniform(0.5, 2, 6)

    def fun(x):
        return {
            "f": 1 + weights @ (x - centre) ** 2,
            "h": slopes @ np.exp(x / 4) - slopes.sum() - 2,
        }

    equality = {"type": "eq", "fun": lambda x: fun(x)["h"]}
    return fun, optimize.minimize(lambda x: fun(x)["f"], centre, constraints=equality).fun


def _rugged(x):
    return np.sum((x - 1) ** 2 - 10 * np.cos(6 * (x - 1)))


def _plain(fun, dim):
    return lambda seed: gravitate.minimize(fun, [(-5, 5)] * dim, seed=seed)


def _limited(seed):
    def fun(x):
        return {"f": _rugged(x), "g": [x @ x - 20, x.sum(), x[0] * x[1]]}

    gravitate.minimize(fun, [(-5, 5)] * 10, objective="f", limits={"g": (None, 0)}, seed=seed)


def _front(seed):
    gravitate.pareto(lambda x: [x @ x, (x - 1) @ (x - 1)], [(-5, 5)] * 10, 2, seed=seed)


#: Default calls on functions that cost next to nothing.
CHEAP = {
    "Smooth, 2-D": _plain(valley("Cosh", 2, 0), 2),
    "Smooth, 10-D": _plain(valley("Cosh", 10, 0), 10),
    "Rugged, 2-D": _plain(_rugged, 2),
    "Rugged, 10-D": _plain(_rugged, 10),
    "Rugged, 10-D, 3 limits": _limited,
    "Front, 10-D": _front,
    "Fit of a decay": lambda seed: gravitate.least_squares(
        *FITS["Fit of a decay"](0)[:2], seed=seed
    ),
}
