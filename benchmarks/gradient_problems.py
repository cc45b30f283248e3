"""Smooth functions with their gradients. Each returns the pair, and has its optimum off centre."""

import numpy as np
from scipy.optimize import rosen, rosen_der
from scipy.special import expit


def _turned(dim, rng):
    return np.linalg.qr(rng.normal(size=(dim, dim)))[0], rng.uniform(-2, 2, dim)


def quadratic(dim, rng):
    (turn, centre), weights = _turned(dim, rng), np.geomspace(1, 1000, dim)

    def pair(x):
        z = turn @ (x - centre)
        return weights @ z**2, 2 * (weights * z) @ turn

    return pair


def on_bounds(dim, rng):
    """About a third of the variables end on a bound."""
    inner, shift = quadratic(dim, rng), rng.uniform(-7, 7, dim)
    return lambda x: inner(x - shift)


def logistic(dim, rng):
    table = rng.normal(size=(3 * dim, dim)) * np.geomspace(0.1, 1, dim)
    table *= np.sign(table @ rng.normal(size=dim) + rng.normal(size=3 * dim))[:, None]
    return lambda x: (np.logaddexp(0, -table @ x).sum() + x @ x / 2, x - expit(-table @ x) @ table)


def chain(dim, rng):
    """Stiffening springs in a row, under loads."""
    loads = rng.normal(size=dim) / dim**0.5

    def pair(x):
        stretch = np.diff(x, prepend=0, append=0)
        return np.sum(stretch**2 / 2 + stretch**4) - loads @ x, -np.diff(
            stretch + 4 * stretch**3
        ) - loads

    return pair


def rosenbrock(dim, rng):
    shift = rng.uniform(-2, 2, dim)
    return lambda x: (rosen(x - shift), rosen_der(x - shift))


def rastrigin(dim, rng):
    turn, centre = _turned(dim, rng)

    def pair(x):
        z = 2 * np.pi * turn @ (x - centre)
        return np.sum(z**2 / 40 + 10 - 10 * np.cos(z)), 2 * np.pi * (z / 20 + 10 * np.sin(z)) @ turn

    return pair


def double_wells(dim, rng):
    """A spin glass with soft spins."""
    couplings, shift = rng.normal(size=(dim, dim)) / dim**0.5, rng.uniform(-1, 1, dim)
    couplings += couplings.T

    def pair(x):
        z = (x - shift) / 2
        return np.sum(4 * (z**2 - 1) ** 2) + z @ couplings @ z, 8 * z * (z**2 - 1) + couplings @ z

    return pair


def cluster(dim, rng):
    """Atoms with a Morse potential."""

    def pair(x):
        apart = (atoms := x.reshape(-1, 3) / 3)[:, None] - atoms
        distances = np.linalg.norm(apart, axis=2) + 1e3 * np.eye(len(atoms)) + 1e-12
        fall = np.exp(6 * (1 - distances))
        pulls = 12 * fall * (1 - fall) / distances
        return np.sum(fall * (fall - 2)) / 2, (pulls[..., None] * apart).sum(axis=1).ravel() / 3

    return pair


def waves(dim, rng):
    rates, phases = rng.normal(size=(3 * dim, dim)) * 2 / dim**0.5, rng.uniform(0, 7, 3 * dim)
    return lambda x: (np.cos(rates @ x + phases).sum(), -np.sin(rates @ x + phases) @ rates)


ONE_VALLEY = quadratic, on_bounds, logistic, chain, rosenbrock
MANY_VALLEYS = rastrigin, double_wells, cluster, waves


def limits(dim, rng):
    """Return a function for the values and the Jacobian of a ball and four planes."""
    rows, centre = rng.normal(size=(4, dim)) / dim**0.5, rng.uniform(-1, 1, dim)
    return lambda x: (
        np.append(rows @ (x - centre), np.mean((x - centre) ** 2) - 0.3),
        np.vstack([rows, 2 * (x - centre) / dim]),
    )
