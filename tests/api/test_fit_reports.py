"""Summaries, bands and profiles."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import lmfit
import numpy as np
import pytest
from decay_fit import BEST, BOX, COVARIANCE, NOISE, T, Y, decay, fitted, residuals
from helpers import SAMPLES, Recorded
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from gravitate import Choice, least_squares, minimize, pareto, profile
from gravitate._fit.summary import with_error

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
NAMED = dict(zip(["size", "rate", "level"], BOX, strict=True))


def by_name(p):
    return residuals([p[name] for name in NAMED])


@pytest.fixture(scope="module")
def theirs():
    minimiser = lmfit.Minimizer(by_name, lmfit.create_params(**dict(zip(NAMED, BEST, strict=True))))
    return minimiser, minimiser.minimize()


def test_the_summary_has_lmfits_statistics(theirs):
    fit, result = fitted(by_name, NAMED), theirs[1]
    lines = {" ".join(line.split()) for line in fit.summary().splitlines()}
    assert {
        "rate {} {}".format(*(f"{each['rate']:.3f}" for each in (fit.x, fit.stderr))),
        "Degrees of freedom 37",
        f"Reduced chi-square {result.redchi:.4g}",
        f"AIC {result.aic:.2f}",
        f"BIC {result.bic:.2f}",
    } <= lines
    assert fit.correlation[1, 2] == pytest.approx(result.params["rate"].correl["level"], 1e-4)
    assert str(fit) == repr(fit) == fit.summary()


def test_the_summary_names_bounds_and_strong_correlations():
    box = {"slope": (-9, 9), "start": (-99, 99), "bend": (1, 2), "law": Choice(["a", "b"])}
    fit = fitted(lambda p: p["slope"] * (T + 10) + p["start"] + p["bend"] * T**2 - NOISE, box)
    for words in ("on its lower bound", "so held", "Correlation of slope and start  -0.99"):
        assert words in fit.summary()


@pytest.mark.parametrize(
    ("value", "error", "texts"),
    [
        (1.23456, 0.0123, ("1.235", "0.012")),
        (1.23456, 0.0996, ("1.23", "0.10")),
        (-12345.6, 234, ("-12350", "230")),
        (6.012e-12, 3.4e-14, ("6.012e-12", "0.034e-12")),
        (-0.0001, 0.5, ("0.00", "0.50")),
    ],
)
def test_sensible_digits(value, error, texts):
    assert with_error(value, error) == texts


@given(st.floats(-1e200, 1e200), st.floats(1e-200, 1e200))
def test_printed_digits_lose_nothing_that_matters(value, error):
    shown = [*map(float, with_error(value, error))]
    assert shown[0] == pytest.approx(value, 1e-14, error / 10)
    assert shown[1] == pytest.approx(error, 0.5, 0)


def test_other_results_print_briefly():
    result = minimize(sum, [(0, 1)] * 2, max_evals=300, seed=1)
    front = pareto(lambda x: [x[0], 1 - x[0]], [(0, 1)], 2, max_evals=300, seed=1)
    assert "history" not in str(result)
    assert "fun: 0 to 1, 0 to 1" in str(front)
    assert max(str(each).count("\n") for each in (result, front)) < 9


def test_a_band_against_the_textbook():
    fit, t = fitted(), np.linspace(0, 5, 6).reshape(2, 3)
    fall = np.exp(-BEST[1] * t)
    slopes = np.stack([fall, -BEST[0] * t * fall, np.ones_like(t)], axis=-1)
    variance, reach = ((slopes @ COVARIANCE) * slopes).sum(-1), stats.t.ppf(0.95, 37)
    for prediction in (False, True):
        half = reach * np.sqrt(variance + prediction * 2 * fit.cost / 37)
        low, high = fit.band(lambda p: decay(t, *p), 0.9, prediction)
        np.testing.assert_allclose([high - half, low + half], [decay(t, *BEST)] * 2, 1e-5)


def test_a_band_about_a_curve_with_steps():
    fit, fine = fitted(), np.linspace(0, 5, 20_001)
    read_off = fit.band(lambda p: fine[np.argmax(decay(fine, *p) < 1)])
    solved = fit.band(lambda p: np.log(p[0] / (1 - p[2])) / p[1])
    np.testing.assert_allclose(read_off, solved, atol=0.002)
    rounded = fit.band(lambda p: decay(T, *p).round(4))
    np.testing.assert_allclose(rounded, fit.band(lambda p: decay(T, *p)), atol=0.001)


def test_a_prediction_from_weighted_residuals():
    fit = fitted(lambda p: (p - NOISE) / 0.05, [(-1, 1)], absolute_sigma=True)
    low, high = fit.band(lambda p: p[0], prediction=True, sigma=0.05)
    assert (high - low) / 2 == pytest.approx(1.959964 * 0.05 * (1 + 1 / 40) ** 0.5)
    with pytest.warns(UserWarning, match="sigma="):
        fit.band(lambda p: p[0], prediction=True)


def test_profile_agrees_with_lmfit_in_fewer_calls(theirs):
    ends = profile(fun := Recorded(by_name), fit := fitted(by_name, NAMED), 0.99)
    theirs[0].userfcn = counted = Recorded(by_name)
    for name, found in lmfit.conf_interval(*theirs, sigmas=[0.99]).items():
        reach = np.subtract([found[0][1], found[-1][1]], fit.x[name])
        np.testing.assert_allclose(np.subtract(ends[name], fit.x[name]), reach, 0.002)
    assert len(fun.points) < len(counted.points) / 2


@pytest.mark.parametrize("is_absolute", [False, True])
def test_the_profile_of_a_line_is_its_linear_interval(is_absolute):
    def line(p, y):
        return p[0] + p[1] * T - y

    fit = fitted(line, [(-9, 9)] * 2, args=(Y,), absolute_sigma=is_absolute)
    reach = stats.norm.ppf(0.975) if is_absolute else stats.t.ppf(0.975, 38)
    with ThreadPoolExecutor(2) as pool:
        ends = profile(line, fit, args=(Y,), workers=pool)
    np.testing.assert_allclose(ends - fit.x[:, None], np.outer(fit.stderr, [-reach, reach]), 1e-3)


def test_profile_keeps_to_the_loss():
    def fun(p):
        return residuals(p) + 3 * (T[20] == T)

    fit = fitted(fun, loss="cauchy", f_scale=0.1, max_evals=400)
    np.testing.assert_allclose(np.ptp(profile(fun, fit), axis=1), 4.05 * fit.stderr, 0.05)


def test_profile_keeps_to_the_constraints_and_a_pickle_holds_no_function():
    rule = optimize.NonlinearConstraint(lambda p: p[0] + p[2], 2.9, 2.9)
    fit, fun = fitted(constraints=rule, max_evals=300), Recorded(residuals)

    def tied(p):
        return residuals([*p, 2.9 - p[0]])

    expected = profile(tied, fitted(tied, BOX[:2]))
    np.testing.assert_allclose(profile(fun, fit), [*expected, 2.9 - expected[0, ::-1]], atol=5e-4)
    np.testing.assert_allclose(np.array(fun.points) @ [1, 0, 1], 2.9, 1e-5)
    copy = pickle.loads(pickle.dumps(fit))
    assert copy.summary() == fit.summary()
    with pytest.raises(ValueError, match="pass constraints= again"):
        profile(residuals, copy)


@pytest.mark.parametrize("high", [50, np.inf])
def test_an_end_that_the_data_do_not_close(high):
    def fun(p):
        return np.exp(-p[0] * (T + 1)) - 0.03 * np.exp(-4 * T) - NOISE

    fit = fitted(fun, [(0, high)], x0=[3])
    with pytest.warns(UserWarning, match=r"do not close the upper end of x\[0\]"):
        ((low, upper),) = profile(fun, fit)
    assert upper == high
    rise = (fun([low]) @ fun([low]) / (2 * fit.cost) - 1) * 39
    assert rise == pytest.approx(stats.f.ppf(0.95, 1, 39), 0.005)


def test_a_parameter_on_a_bound_has_one_end_there():
    fit = fitted(fun := Recorded(residuals), [(0, 10), (1.3, 1.3), (0.52, 5)])
    with pytest.warns(UserWarning, match=r"do not close the lower end of x\[2\]"):
        ends = profile(fun, fit)
    assert np.isnan(ends[1]).all()
    assert np.min(fun.points, axis=0)[2] == ends[2, 0] == 0.52 < ends[2, 1] < 0.55


def test_a_fit_that_ran_off_to_a_bound_against_a_scan():
    t = np.linspace(0.25, 2, 8)
    y = 0.5 * t + 0.01 * t**2 + NOISE[:8]

    def fun(p):
        return p[0] * t / (p[1] + t) - y

    fit, halves = fitted(fun, [(0, 1e4)] * 2, x0=[4, 6]), np.geomspace(1, 1e4, 5000)
    shapes = t / (halves[:, None] + t)
    squares = y @ y - (shapes @ y) ** 2 / (shapes**2).sum(axis=1)
    inside = halves[squares <= squares.min() * (1 + stats.f.ppf(0.95, 1, 6) / 6)]
    with pytest.warns(UserWarning, match=r"upper end of x\[1\]"):
        np.testing.assert_allclose(profile(fun, fit)[1], inside[[0, -1]], 0.01)


def test_profile_names_a_better_fit():
    fit = fitted(x0=BEST * [1, 1.05, 1], max_evals=8)
    with pytest.warns(UserWarning, match=r"better fit, .* at x = \[2\.[45]"):
        profile(residuals, fit)


def test_with_no_degrees_of_freedom():
    def fun(p):
        return p - 1

    with pytest.warns(UserWarning, match="no degrees of freedom") as said:
        fit = fitted(fun, None, x0=[3, 4])
    with pytest.warns(UserWarning, match="band is infinite.*no degrees of freedom"):
        assert fit.band(np.sum) == (-np.inf, np.inf)
    with pytest.warns(UserWarning, match="no degrees of freedom"):
        assert np.isinf(profile(fun, fit)).all()
    assert (fit.dof, len(said)) == (0, 1)


@pytest.mark.parametrize("level", [0, 1, 95, -0.5, np.nan])
def test_a_level_outside_0_to_1_is_refused(level):
    fit = fitted(max_evals=60)
    for call in (lambda: fit.band(np.sum, level), lambda: profile(residuals, fit, level)):
        with pytest.raises(ValueError, match="level"):
            call()


def test_profile_refuses_other_residuals():
    with pytest.raises(ValueError, match="another cost"):
        profile(lambda p: residuals(p) + 1, fitted())
    with pytest.raises(ValueError, match="another count"):
        profile(lambda p: residuals(p)[1:], fitted())


def test_a_fit_that_the_last_release_pickled():
    *_, fit, _ = pickle.loads((SAMPLES / "results-303cc07.pickle").read_bytes()).values()
    assert f"Degrees of freedom {len(fit.fun) - 2}" in " ".join(str(fit).split())
    low, high = fit.band(lambda p: p[0])
    assert high - low == pytest.approx(2 * stats.t.ppf(0.975, fit.dof) * fit.stderr[0])
    with pytest.raises(ValueError, match="Fit it again"):
        profile(residuals, fit)


def test_each_part_of_a_complex_curve_has_its_band():
    omega = np.logspace(0, 4, 40)

    def impedance(p):
        return p[0] + p[1] / (1 + 0.01j * omega)

    data = impedance([10, 50]) + np.random.default_rng(0).normal(0, 0.5, 80).view(complex)
    fit = least_squares(lambda p: (impedance(p) - data).view(float), [(0, 99)] * 2, None, 200, 1)
    for part in (np.real, np.imag):
        wanted = fit.band(lambda p, part=part: part(impedance(p)), prediction=True)
        np.testing.assert_equal(part(fit.band(impedance, prediction=True)), wanted)
