"""The fit that the tests of `least_squares` share."""

import numpy as np
from scipy import optimize

from gravitate import least_squares

T = np.linspace(0, 4, 40)
NOISE = np.random.default_rng(0).normal(0, 0.05, len(T))
BOX = [(0, 10), (0, 10), (-5, 5)]


def decay(t, size, rate, level):
    return size * np.exp(-rate * t) + level


Y = decay(T, 2.5, 1.3, 0.5) + NOISE
BEST, COVARIANCE = optimize.curve_fit(decay, T, Y, [2, 1, 0], xtol=1e-14, ftol=1e-14)
ERRORS = np.sqrt(COVARIANCE.diagonal())


def residuals(p):
    return decay(T, *p) - Y


def fitted(fun=residuals, bounds=BOX, **options):
    return least_squares(fun, bounds, **{"max_evals": 200, "seed": 1} | options)


def assert_right(fit, digits=1e-6):
    np.testing.assert_allclose(fit.x, BEST, digits)
    np.testing.assert_allclose(fit.stderr, ERRORS, 0.002)
