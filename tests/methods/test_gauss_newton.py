import numpy as np
import pytest
from helpers import Recorded
from hypothesis import given
from hypothesis import strategies as st

from gravitate import least_squares
from gravitate._auto.local.gauss_newton import levenberg_marquardt
from gravitate._numerics.differences import fit_jacobian, triangular_factor


def plain_step(jacobian, residuals, radius):
    """Nocedal and Wright's Algorithm 4.3, for the model of their Eq. 10.31."""
    damping, eye = 0.0, np.eye(jacobian.shape[1])
    while True:
        root = np.linalg.cholesky(jacobian.T @ jacobian + damping * eye)
        p = -np.linalg.solve(root @ root.T, jacobian.T @ residuals)
        if np.linalg.norm(p) <= 1.1 * radius:
            return p
        q = np.linalg.solve(root, p)
        damping += (p @ p) / (q @ q) * (np.linalg.norm(p) - radius) / radius


@given(st.integers(0, 999), st.integers(1, 6), st.floats(-4, 2))
def test_the_step_follows_its_equations(seed, dim, power):
    rng = np.random.default_rng(seed)
    jacobian, residuals = rng.normal(size=(12, dim)) * np.logspace(0, 2, dim), rng.normal(size=12)
    step = levenberg_marquardt(jacobian.T @ jacobian, jacobian.T @ residuals, 10**power)
    np.testing.assert_allclose(step, plain_step(jacobian, residuals, 10**power), 1e-6)


def test_a_singular_model_has_a_step():
    step = levenberg_marquardt(np.ones((2, 2)), np.ones(2), 5.0)
    assert step.sum() == pytest.approx(-1)
    assert np.linalg.norm(step) <= 5.5


def test_a_linear_model_takes_one_step():
    rng = np.random.default_rng(1)
    matrix, y = rng.normal(size=(30, 8)) * np.logspace(0, 3, 8), rng.normal(size=30)
    best, fun = np.linalg.lstsq(matrix, y)[0], Recorded(lambda p: matrix @ p - y)
    least_squares(fun, [(-9, 9)] * 8, best + 0.05, 100, 1)
    assert abs(np.array(fun.points[:20]) - best).max(axis=1).min() < 1e-6


def test_slopes_and_their_error_over_several_blocks():
    rng = np.random.default_rng(1)
    jacobian, here = rng.normal(size=(40_000, 3)), rng.normal(size=40_000)
    offsets = np.vstack([np.eye(3), -np.eye(3)]) * [1e-6, 1, 1e3]
    nearby = [here + jacobian @ each + rng.normal(0, 1e-11, len(here)) for each in offsets]
    slopes, error = fit_jacobian(offsets, nearby, here)
    np.testing.assert_allclose(slopes.T, jacobian, atol=1e-4)
    assert error == pytest.approx(1e-11 * len(here) ** 0.5, rel=0.02)
    factor = triangular_factor(slopes)
    np.testing.assert_allclose(factor.T @ factor, slopes @ slopes.T)
