"""A fit's errors in any box, with gaps in the data, on a rough model, and after a pause."""

import numpy as np
import pytest
from decay_fit import BEST, ERRORS, NOISE, T, Y, assert_right, decay, fitted, residuals
from helpers import Recorded, assert_same
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize
from scipy.integrate import solve_ivp

from gravitate._numerics.differences import roughness

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
GAP = np.isin(np.arange(len(T)), range(10, 30))


@settings(max_examples=15)
@given(st.integers(1, 12), st.integers(-12, 6), st.booleans())
def test_the_box_does_not_change_the_errors(width, power, is_symmetric):
    unit = 10.0**power
    box = np.outer(BEST * unit * 10.0**width, [-1.0 * is_symmetric, 1])
    with np.errstate(over="ignore", invalid="ignore"):
        fit = fitted(lambda p: residuals(p / unit), [*map(tuple, box)], x0=1.2 * BEST * unit)
    np.testing.assert_allclose(fit.stderr / unit, ERRORS, 0.002)
    assert not fit.active_mask.any()


def test_a_capacitance_in_a_box_of_farads():
    def charge(t, picofarads):
        return t / (picofarads + t + 1)

    y = charge(T, 6) + NOISE / 10
    (x,), ((variance,),) = optimize.curve_fit(charge, T, y)
    fit = fitted(lambda p: charge(T, p * 1e12) - y, [(0, 1)], max_evals=500)
    assert [*fit.x * 1e12, *fit.stderr * 1e12] == pytest.approx([x, variance**0.5], 1e-3)
    assert fit.active_mask.tolist() == [0]


def test_a_peak_at_a_time_stamp():
    def peak(t, middle):
        return np.exp(-((t - middle) ** 2))

    y = peak(T, 2) + NOISE
    (x,), ((variance,),) = optimize.curve_fit(peak, T, y, [2])
    fit = fitted(lambda p: peak(T, p - 1.7e9) - y, [(1.7e9, 1.7e9 + 4)])
    assert [*fit.x - 1.7e9, *fit.stderr] == pytest.approx([x, variance**0.5], 1e-3)


def test_a_parameter_whose_value_is_zero():
    fit = fitted(lambda p: residuals(p + np.array([0, 0, BEST[2]])), x0=[*BEST[:2], 1e-14])
    np.testing.assert_allclose(fit.stderr, ERRORS, 0.002)


@pytest.mark.parametrize(
    "form", [np.ma.array, lambda r: r.reshape(4, 10), lambda r: [r[:20], r[20:]]]
)
@pytest.mark.parametrize("more", [{}, {"batch": True}])
def test_masked_residuals_are_not_data(form, more, tmp_path):
    def one(p):
        return form(decay(T, *p) - np.ma.array(Y, mask=GAP))

    fun = (lambda rows: [*map(one, rows)]) if more else one
    fit = fitted(fun, checkpoint=tmp_path / "c", log=tmp_path / "log.csv", **more)
    x, covariance = optimize.curve_fit(decay, T[~GAP], Y[~GAP], BEST)
    np.testing.assert_allclose(fit.x, x, 1e-4)
    np.testing.assert_allclose(fit.covariance, covariance, 1e-3)
    assert fit.dof == fitted(fun, checkpoint=tmp_path / "c", **more).dof == 17
    assert (tmp_path / "log.csv").read_text().startswith("x0,x1,x2,value,error\n")


def test_a_residual_of_zero_is_data():
    assert fitted(lambda p: np.append(residuals(p), 0)).dof == len(T) + 1 - 3


@pytest.mark.parametrize("spared", [0, 3])
def test_a_failure_that_masked_arithmetic_hides_is_no_fit(spared):
    def fun(p):
        model = decay(T, *p)
        model[spared:] *= np.nan if p[1] > 3 else 1
        return (model - np.ma.array(Y)) / 1.0

    assert_right(fitted(fun, x0=[2, 1, 0], max_evals=400))


def test_a_fit_that_rests_on_a_wider_mask_is_named():
    with pytest.warns(UserWarning, match="35 residuals are masked that have values"):
        fitted(lambda p: np.ma.array(residuals(p), mask=(T[4] < T) & (p[1] > 1)), x0=BEST)


def test_gaps_that_are_not_masked_end_the_run_early(tmp_path):
    fun = Recorded(lambda p: np.where(GAP, np.nan, residuals(p)))
    with pytest.warns(UserWarning, match=r"20 of the 40 residuals \(at 10, 11, .*masked_invalid"):
        fit = fitted(fun, max_evals=None, checkpoint=tmp_path / "c")
    assert len(fun.points) < 50
    assert (fit.success, fit.status) == (False, 3)
    assert_right(fitted(checkpoint=tmp_path / "c"))


def test_roughness_is_the_size_of_noise_and_not_of_curvature():
    smooth = [np.exp(0.2 * k * T) for k in range(7)]
    noise = np.random.default_rng(1).normal(0, 0.01, (7, 10_000))
    assert roughness(smooth) == 0
    assert roughness([k**3 + noise[k] for k in range(7)]) == pytest.approx(1, 0.03)


def solved(p, rtol):
    def change(_, z):
        return -p[1] * z[0], p[1] * z[0] - p[2] * z[1] / (5 + z[1])

    return solve_ivp(change, (0, 16), [p[0], 0], t_eval=4 * T, rtol=rtol).y[1]


def test_a_solver_at_its_default_tolerance():
    y = solved(truth := np.array([10, 1.2, 2]), 1e-9) + 3 * NOISE
    x, covariance = optimize.curve_fit(lambda _, *p: solved(p, 1e-9), T, y, truth, epsfcn=1e-10)
    fit = fitted(lambda p: solved(p, 1e-3) - y, [(1, 50), (0.1, 5), (0.1, 10)], x0=truth)
    np.testing.assert_allclose(fit.stderr, np.sqrt(covariance.diagonal()), 0.05)
    assert (abs(fit.x - x) < fit.stderr / 2).all()


def sawtooth(p, height):
    """Between its jumps, its slope by the rate is far from that of the smooth model."""
    return residuals(p) + height * (p[1] * 300 % 1 - 0.5) * np.cos(3 * T)


def test_slopes_between_jumps_are_not_taken_for_the_models():
    fit = fitted(lambda p: sawtooth(p, 0.003), x0=BEST, max_evals=600)
    np.testing.assert_allclose(fit.stderr, ERRORS, 0.05)


def test_a_model_that_is_too_rough_is_named_and_the_data_are_not_blamed():
    with pytest.warns(UserWarning, match="too rough.*tolerance") as said:
        fit = fitted(
            lambda p: residuals(p) + 0.1 * np.sin(1e12 * p.sum() * T), x0=BEST, max_evals=600
        )
    assert len(said) == 1
    assert "too rough" in fit.summary()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("budget", [12, 20, 30])
def test_the_fit_is_the_best_point_that_was_evaluated(budget):
    fit = fitted(fun := Recorded(residuals), max_evals=budget)
    least = min(residuals(p) @ residuals(p) / 2 for p in fun.points)
    assert fit.cost == fit.history[-1, 1] == pytest.approx(least, 1e-14)
    np.testing.assert_equal(fit.fun, residuals(fit.x))


def test_a_search_that_has_not_settled_says_so():
    assert "not settled" in fitted(x0=[1, 1, 0], max_evals=8).summary()
    assert "not settled" not in fitted().summary()
    with pytest.warns(UserWarning, match="not settled"):
        fitted(lambda p: p[0] + p[1] * (1.7e9 + 20 * T) - T - NOISE, None, x0=[0, 0])


def test_a_box_far_narrower_than_the_errors():
    fit = fitted(bounds=[(value - 1e-5, value + 1e-5) for value in fitted().x])
    np.testing.assert_allclose(fit.stderr, ERRORS, 0.002)


@pytest.mark.parametrize("offset", [1e8, 1.7e9, 1e10])
def test_a_large_offset_does_not_blur_the_other_parameters(offset):
    def peak(t, size, middle, width):
        return size * np.exp(-(((t - middle) / width) ** 2))

    y = peak(T, 1, 2, 0.6) + NOISE
    covariance = optimize.curve_fit(peak, T, y, [1, 2, 0.6])[1]
    box = [(0, 5), (offset, offset + 4), (0.1, 5)]
    fit = fitted(lambda p: peak(T + offset, *p) - y, box, max_evals=300)
    np.testing.assert_allclose(fit.stderr, np.sqrt(covariance.diagonal()), 0.01)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("stop", [1, 10, 23, 60])
def test_a_fit_that_a_callback_stopped_resumes_bit_for_bit(stop, tmp_path):
    paused = fitted(checkpoint=tmp_path / "c", callback=lambda so_far: so_far.nfev >= stop)
    assert paused.stderr is not None
    assert_same(fitted(checkpoint=tmp_path / "c"), fitted())
