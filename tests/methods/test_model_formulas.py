"""The Gaussian processes and acquisitions, against scikit-learn, quadrature and sampling."""

import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import approx_fprime
from scipy.stats import norm
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern

from gravitate._auto.models import acquisition
from gravitate._auto.models import gaussian_process as gp
from gravitate._auto.models.acquisition import Acquisition
from gravitate._auto.models.gaussian_process import GlobalKernel, Likelihood
from gravitate._auto.models.quadratics import fit_local

POINTS, ELSEWHERE = np.random.default_rng(0).random((2, 25, 3))
VALUES = np.sin(4 * POINTS[:, 0]) + POINTS[:, 1] ** 2
REALS = np.zeros(3, bool)
#: The logarithms of three length scales, of the trend's variance and of the noise.
PARAMETERS = np.log([0.3, 0.8, 2.0, 0.5, 1e-3])


def model_of(values, points=POINTS, parameters=PARAMETERS):
    return Likelihood(points, values, gp.unwarped(values), REALS, True).fit(parameters, 0)


def test_without_a_trend_the_posterior_is_that_of_scikit_learn():
    posterior, warp, _ = model_of(VALUES, parameters=np.log([0.3, 0.8, 2.0, 1e-300, 1e-3]))
    reference = GaussianProcessRegressor(
        Matern([0.3, 0.8, 2.0], nu=2.5), alpha=1e-3, optimizer=None
    )
    reference.fit(POINTS, (warp(VALUES) - posterior.level) / posterior.unit)
    mean, deviation = posterior.predict(ELSEWHERE)
    np.testing.assert_allclose(
        [(mean - posterior.level) / posterior.unit, deviation / posterior.unit],
        reference.predict(ELSEWHERE, return_std=True),
        atol=1e-9,
    )


def test_the_likelihoods_gradient_is_that_of_its_cost():
    """There are replicates, a choice, and warps to pick from."""
    points = np.vstack([POINTS, POINTS[:6], POINTS[:2]])
    points[:, 2] = points[:, 2].round()
    values = np.exp(points.sum(axis=1) + np.random.default_rng(1).normal(0, 0.1, len(points)))
    unordered = np.array([False, False, True])
    likelihood = Likelihood(points, values, gp.for_an_objective(values), unordered, True)
    differences = approx_fprime(PARAMETERS, lambda each: likelihood.cost(each)[0], 1e-7)
    np.testing.assert_allclose(likelihood.cost(PARAMETERS)[1], differences, atol=1e-4)


def test_an_option_is_the_same_whatever_rounding_does_to_its_coordinate():
    kernel = GlobalKernel(np.ones(1), 1.0, np.zeros(1), np.ones(1, bool))
    options = (np.arange(6)[:, None] + 0.5) / 6
    np.testing.assert_allclose(kernel(options, np.nextafter(options, 1)), kernel(options, options))
    np.testing.assert_allclose(kernel.variance(options), np.diag(kernel(options, options)))


def test_pooled_replicates_count_as_much_as_separate_points():
    values = np.append(VALUES, VALUES[:8] + np.linspace(-0.1, 0.1, 8))
    pooled, apart = (model_of(values, np.vstack([POINTS, POINTS[:8] + gap])) for gap in (0, 1e-11))
    assert (len(pooled.posterior.points), len(apart.posterior.points)) == (25, 33)
    np.testing.assert_allclose(*(m.posterior.predict(ELSEWHERE) for m in (pooled, apart)), 1e-6)


def test_a_fit_finds_the_idle_variable_the_noise_and_the_warp():
    points = np.random.default_rng(2).random((120, 3))
    values = np.exp(2 * np.sin(6 * points[:, 0]) * np.cos(5 * points[:, 1]))
    values *= np.exp(np.random.default_rng(3).normal(0, 0.1, 120))
    likelihood = Likelihood(points, values, gp.for_an_objective(values), REALS, True)
    posterior, warp, parameters = likelihood.fit(likelihood.fit(None, 0).parameters, 40)
    assert parameters[2] > parameters[:2].max() + 1
    noise_at_1 = posterior.unit * posterior.noise**0.5 / warp.slope(np.ones(1))[0]
    assert noise_at_1 == pytest.approx(0.1, 0.35)
    assert warp.origin < values.min()


def test_believing_a_point_is_adding_it_with_its_predicted_value():
    posterior = model_of(VALUES).posterior
    mean = posterior.mean(ELSEWHERE)
    posterior.believe(ELSEWHERE[0])
    x, kernel = np.vstack([POINTS, ELSEWHERE[0]]), posterior.kernel
    cross = kernel(x, ELSEWHERE)
    explained = cross.T @ np.linalg.solve(kernel(x, x) + 1e-3 * np.eye(26), cross)
    deviation = posterior.unit * np.sqrt(np.diag(kernel(ELSEWHERE, ELSEWHERE) - explained))
    np.testing.assert_allclose(posterior.predict(ELSEWHERE), [mean, deviation], 1e-5)


@pytest.mark.parametrize("warp", gp.for_an_objective(VALUES) + gp.for_a_limit(VALUES - 1))
def test_a_warp_has_its_slope_and_can_be_undone(warp):
    np.testing.assert_allclose(warp.undo(warp(VALUES)), VALUES, atol=1e-12)
    differences = (warp(VALUES + 1e-7) - warp(VALUES - 1e-7)) / 2e-7
    np.testing.assert_allclose(warp.slope(VALUES), differences, 1e-5)


@pytest.mark.parametrize("reach", [0.3, 1e-7])
def test_the_quadratics_recovers_a_quadratic_at_any_scale(reach):
    rng = np.random.default_rng(4)
    gradient, root, metric = reach * rng.normal(size=3), *rng.normal(size=(2, 3, 3))
    offsets, hessian = reach * (POINTS - 0.5), root @ root.T
    changes = offsets @ gradient + (offsets @ hessian * offsets).sum(axis=1) / 2
    model = fit_local(offsets + 0.4, changes, np.full(3, 0.4), 0.0, metric + 3 * np.eye(3))
    np.testing.assert_allclose(model.gradient, gradient, 1e-4)
    np.testing.assert_allclose(model.hessian, hessian, atol=1e-4)
    kernel, others = model.posterior.kernel, 0.4 + reach * ELSEWHERE
    np.testing.assert_allclose(kernel.variance(others), np.diag(kernel(others, others)), 1e-6)


@pytest.mark.parametrize("best", [3.0, 1.2, -0.5, -20.0, -100.0])
def test_the_expected_improvement_is_its_integral(best):
    """At -100 the improvement itself underflows, so the integrand is scaled."""
    height = norm.logpdf(min(best, 1), 1, 2)
    integral = quad(lambda y: (best - y) * np.exp(norm.logpdf(y, 1, 2) - height), best - 20, best)[
        0
    ]
    found = acquisition.log_expected_improvement(best, np.ones(1), np.full(1, 2.0))
    assert found[0] == pytest.approx(np.log(integral) + height, abs=1e-6)


@given(st.integers(0, 1000), st.integers(2, 5), st.integers(1, 12))
def test_the_boxes_and_the_hypervolume_fill_the_cube(seed, objectives, count):
    values = np.random.default_rng(seed).random((count, objectives)).round(1) * 1.1
    lower, upper = acquisition.undominated_boxes(values, np.ones(objectives))
    volume = np.prod(upper - lower.clip(0), axis=1).sum()
    assert volume + moocore.hypervolume(values, ref=1) == pytest.approx(1)


def test_the_worth_of_a_point_is_the_mean_gain_of_feasible_samples():
    first, second, limit = (
        model_of(each[:6], POINTS[:6]).posterior for each in (VALUES, -VALUES, POINTS[:, 2])
    )
    x = ELSEWHERE[:1]
    means, deviations = np.hstack([model.predict(x) for model in (first, second, limit)])
    limit.level -= means[2] + 0.7 * deviations[2]
    front = means[:2] + deviations[:2] * [[-1, 1], [-0.3, 0.2], [0.4, -0.5], [1.2, -1]]
    reference, rng = means[:2] + 2 * deviations[:2], np.random.default_rng(5)
    worth = Acquisition([first, second], [limit], front, reference=reference)(x)[0]
    *drawn, excess = (rng.normal(*model.predict(x), 5000) for model in (first, second, limit))
    volumes = [moocore.hypervolume([*front, each], ref=reference) for each in np.transpose(drawn)]
    gains = (np.array(volumes) - moocore.hypervolume(front, ref=reference)) * (excess <= 0)
    assert np.exp(worth) == pytest.approx(gains.mean() / first.unit / second.unit, 0.08)
