import csv
import runpy
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from decay_fit import (
    BEST,
    BOX,
    COVARIANCE,
    ERRORS,
    NOISE,
    T,
    Y,
    assert_right,
    decay,
    fitted,
    residuals,
)
from helpers import ROOT, Interrupted, Recorded, assert_same
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from gravitate import Choice, Integer, Optimizer, Real, least_squares


def test_the_fields_are_scipys():
    fit, theirs = fitted(fun := Recorded(residuals)), optimize.least_squares(residuals, BEST)
    assert_right(fit)
    assert (fit.nfev, fit.success) == (len(fun.points), True)
    assert fit.nfev <= 200
    assert fit.cost == fit.history[-1, 1] == pytest.approx(theirs.cost)
    np.testing.assert_equal(fit.fun, residuals(fit.x))
    np.testing.assert_allclose(fit.jac, theirs.jac, atol=1e-5)
    np.testing.assert_allclose(fit.covariance, COVARIANCE, 1e-4)
    assert fit.optimality == abs(fit.grad).max() < 1e-5
    assert fit.active_mask.tolist() == [0, 0, 0]


def test_absolute_sigma():
    fit = fitted(lambda p, sigma: residuals(p) / sigma, args=0.2, absolute_sigma=True)
    expected = optimize.curve_fit(decay, T, Y, BEST, np.full(len(T), 0.2), absolute_sigma=True)[1]
    np.testing.assert_allclose(fit.covariance, expected, 1e-4)


@settings(max_examples=15)
@given(st.integers(0, 999), st.integers(1, 4), st.integers(-8, 8), st.integers(-8, 8))
def test_a_linear_model_in_any_units(seed, count, power, other):
    rng, unit = np.random.default_rng(seed), np.logspace(0, other, count)
    matrix, y = rng.normal(size=(12, count)), rng.normal(size=12)
    box = np.outer(unit, [-7, 9]).tolist()
    fit = fitted(lambda p: (matrix @ (p / unit) - y) * 10.0**power, box, max_evals=80)
    x, (squares,), *_ = np.linalg.lstsq(matrix, y)
    np.testing.assert_allclose(fit.x / unit, x, atol=1e-6)
    variances = np.linalg.inv(matrix.T @ matrix).diagonal() * squares / (12 - count)
    np.testing.assert_allclose(fit.stderr / unit, np.sqrt(variances), 1e-4)


@pytest.mark.parametrize("name", ["Misra1a", "Lanczos1", "Lanczos3", "Thurber", "MGH10"])
def test_certified_values_from_a_start_alone(name, data_dir):
    read = runpy.run_path(str(ROOT / "benchmarks" / "fit_problems.py"))["_read"]
    case = read(data_dir / "nist" / f"{name}.dat")
    fit = least_squares(case.residuals, x0=case.starts[1], max_evals=700, seed=1)
    np.testing.assert_allclose(fit.x, case.certified, 1e-4)
    np.testing.assert_allclose(fit.stderr, case.deviations, 0.5 if name == "Lanczos1" else 0.01)


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_of_equal_fits_the_one_from_x0_stays(order):
    """Even where the other is ahead by a hair, as rounding may put it."""
    y = np.exp(-0.5 * T) + np.exp(-4 * T) + NOISE / 10

    def fun(p):
        return (np.exp(-np.outer(T, p)).sum(1) - y) * (1 + 1e-9 * (p[order[0]] < p[order[1]]))

    fit = fitted(fun, [(0, 9)] * 2, x0=np.array([0.7, 3])[order], max_evals=600)
    np.testing.assert_allclose(fit.x, np.array([0.5, 4])[order], 0.03)


def test_a_better_fit_replaces_the_one_from_x0():
    y = np.sin(9 * T) + NOISE
    fit = fitted(lambda p: np.sin(p * T) - y, [(0, 20)], x0=[2], max_evals=400)
    assert fit.x == pytest.approx(9, abs=0.02)


def test_named_and_mixed_parameters():
    def model(p):
        shape = np.exp(-p["rate"] * T) if p["law"] == "exp" else 1 / (1 + p["rate"] * T)
        return p["size"] * shape + p["halves"] / 2 + p["zero"] - Y

    space = {"size": (0, 10), "rate": Real(1e-3, 100, log=True), "halves": Integer(-3, 3)}
    fit = fitted(model, space | {"law": Choice(["inverse", "exp"]), "zero": (0, 0)}, max_evals=600)
    x, covariance = optimize.curve_fit(lambda t, a, b: decay(t, a, b, 0.5), T, Y)
    assert [*fit.x.values()] == [*map(pytest.approx, x), 1, "exp", 0]
    expected = [*np.sqrt(covariance.diagonal()), np.nan, np.nan, np.nan]
    np.testing.assert_allclose([fit.stderr[name] for name in fit.x], expected, 1e-3)


@pytest.mark.parametrize("box", [[Integer(0, 9)], [(3, 3)]])
def test_with_no_real_parameter(box):
    fit = fitted(lambda p: p["n"] - np.array([2, 3, 4.1]), {"n": box[0]})
    assert fit.x == {"n": 3}
    assert np.isnan(fit.stderr["n"])


def test_a_parameter_on_a_bound_has_no_error():
    fit = fitted(fun := Recorded(residuals), [(0, 10), (0, 10), (0.7, 5)])
    x, covariance = optimize.curve_fit(lambda t, a, b: decay(t, a, b, 0.7), T, Y)
    np.testing.assert_allclose(fit.x, [*x, 0.7], 1e-4)
    np.testing.assert_allclose(fit.stderr, [*np.sqrt(covariance.diagonal()), np.nan], 1e-3)
    assert fit.active_mask.tolist() == [0, 0, -1]
    assert fit.grad[2] == pytest.approx(fit.fun.sum())
    assert np.min(fun.points, axis=0)[2] == 0.7


@pytest.mark.parametrize("low", [2.9, -np.inf])
def test_errors_lie_along_a_constraint_that_binds(low):
    rule = optimize.LinearConstraint([1, 0, 1], low, 2.9)
    fit = fitted(bounds=[(0, 30), (0, 10), (-1, 1)], constraints=rule, max_evals=300)
    x, covariance = optimize.curve_fit(lambda t, a, b: decay(t, a, b, 2.9 - a), T, Y)
    np.testing.assert_allclose(fit.x, [*x, 2.9 - x[0]], 1e-4)
    np.testing.assert_allclose(fit.stderr, np.sqrt(covariance.diagonal())[[0, 1, 0]], 0.002)


def test_a_constraint_that_does_not_bind_changes_nothing():
    assert_right(fitted(constraints=optimize.NonlinearConstraint(lambda p: p @ p, 0, 50)))


@pytest.mark.parametrize(
    ("size", "names"),
    [
        (lambda p: p["a"] * p["b"], "'a', 'b'"),
        (lambda p: p["a"] + 3 * p["b"], "'a', 'b'"),
        (lambda p: p["a"], "'b'"),
    ],
)
def test_what_the_data_do_not_decide_is_named(size, names):
    box = {"a": (0.1, 10), "b": (0.1, 10), "rate": (0, 10), "level": (-5, 5)}
    with pytest.warns(UserWarning, match=f"do not decide {names}, so"):
        fit = fitted(
            lambda p: residuals([size(p), p["rate"], p["level"]]), box, x0=dict.fromkeys(box, 0.8)
        )
    assert [fit.stderr[name] == np.inf for name in "ab"] == ["a" in names, True]
    np.testing.assert_allclose([fit.stderr["rate"], fit.stderr["level"]], ERRORS[1:], 0.002)


def test_a_bound_that_the_fit_only_drifted_to_decides_nothing():
    with pytest.warns(UserWarning, match=r"do not decide x\[2\], x\[3\], so"):
        fit = fitted(
            lambda p: residuals(p[:3]) + p[3], [*BOX, (0, 1)], x0=[*BEST[:2], BEST[2] - 1, 1]
        )
    assert fit.active_mask[3] == 1
    np.testing.assert_allclose(fit.stderr, [*ERRORS[:2], np.inf, np.inf], 0.002)


@pytest.mark.parametrize("digits", [3, 4, 5])
def test_a_model_that_prints_few_digits(digits):
    fit = fitted(lambda p: decay(T, *p).round(digits) - Y, max_evals=700)
    assert (abs(fit.x - BEST) < ERRORS / 2).all()
    np.testing.assert_allclose(fit.stderr, ERRORS, 0.02)


@pytest.mark.parametrize("box", [None, [(0, 10), (4000, 8000), (0.01, 5)]])
def test_a_narrow_peak_far_from_zero(box):
    def peak(t, size, middle, width):
        return size * np.exp(-(((t - middle) / width) ** 2) / 2)

    t, start = 6562 + T / 2, [1.5, 6563.05, 0.12]
    y = peak(t, 2, 6563, 0.1) + NOISE
    x, covariance = optimize.curve_fit(peak, t, y, start)
    fit = fitted(lambda p: peak(t, *p) - y, box, x0=start, max_evals=700)
    np.testing.assert_allclose(fit.x, x, atol=1e-4)
    np.testing.assert_allclose(fit.stderr, np.sqrt(covariance.diagonal()), 0.01)


@pytest.mark.parametrize("count", [2, 3])
def test_too_few_observations(count):
    with pytest.warns(UserWarning, match="no more residuals than parameters"):
        fit = fitted(lambda p: residuals(p)[::15][:count], x0=[2, 1, 0])
    assert fit.cost < 1e-20
    assert np.isinf(fit.stderr).all()


def test_single_precision():
    fit = fitted(lambda p: decay(T, *p).astype(np.float32) - Y.astype(np.float32), max_evals=300)
    np.testing.assert_allclose(fit.x, BEST, 1e-3)
    np.testing.assert_allclose(fit.stderr, ERRORS, 0.01)


def fail(p):
    raise ArithmeticError


@pytest.mark.filterwarnings("ignore:.*failed and were skipped")
@pytest.mark.parametrize(
    "failure",
    [lambda p: np.nan, lambda p: T * np.nan, lambda p: np.append(T[1:], np.inf), fail],
)
def test_failures_in_part_of_the_box(failure):
    fun = Recorded(lambda p: (residuals if p[1] < 1.4 else failure)(p))
    assert_right(fitted(fun, on_error="skip", max_evals=400))
    assert np.max(fun.points, axis=0)[1] > 1.4


def test_no_value_anywhere():
    with pytest.warns(UserWarning, match="40 of the 40 residuals"):
        fit = fitted(lambda p: T * np.nan)
    assert (fit.success, fit.stderr, fit.jac) == (False, None, None)
    assert "leave missing data out" in fit.message


@pytest.mark.filterwarnings("ignore:The data do not decide")
@pytest.mark.parametrize("budget", [1, 2, 4, 5, 8, 13, 30])
def test_small_budgets(budget):
    fit = fitted(fun := Recorded(residuals), max_evals=budget)
    assert fit.nfev == len(fun.points) <= budget
    assert fit.cost == pytest.approx(fit.fun @ fit.fun / 2)
    assert (fit.jac is None) == (budget <= 4) == ("too few evaluations" in fit.message)


@pytest.mark.parametrize(
    "ending",
    [{"target": 0.05}, {"patience": 30, "tol": 1e-9}, {"callback": lambda fit: fit.cost < 0.05}],
)
def test_an_early_end_still_has_errors(ending):
    fit = fitted(max_evals=5000, **ending)
    assert fit.nfev < 200
    np.testing.assert_allclose(fit.stderr, ERRORS, 0.3)


def test_a_time_limit_alone():
    assert fitted(max_evals=None, max_time=0.1, x0=BEST).stderr == pytest.approx(ERRORS, 0.01)


def test_every_way_to_evaluate_gives_the_same_fit():
    alone, buffer = fitted(), np.empty(len(T))
    assert_same(fitted(lambda rows: [*map(residuals, rows)], batch=True), alone)
    assert_same(fitted(lambda p: np.add(residuals(p), 0, out=buffer)), alone)
    assert_same(fitted(lambda p: residuals(p).reshape(5, 8)), alone)
    with ThreadPoolExecutor(3) as pool:
        assert_same(fitted(workers=pool), fitted(workers=pool.map))
        assert_right(fitted(workers=pool), 1e-4)
        assert_right(fitted(workers=pool, asynchronous=True, x0=[2, 1, 0], max_evals=600), 1e-4)


def test_a_checkpoint_resumes_anywhere(tmp_path):
    fun, path = Interrupted(residuals, [*range(1, 40, 3), *range(72, 88, 2)]), tmp_path / "c"
    for _ in range(len(fun.stops)):
        with pytest.raises(ArithmeticError):
            fitted(lambda p: fun(p), checkpoint=path, max_evals=100)
    assert_same(fitted(lambda p: fun(p), checkpoint=path, max_evals=100), fitted(max_evals=100))


def test_a_finished_fit_is_returned_or_extended(tmp_path):
    first = fitted(checkpoint=tmp_path / "c", max_evals=20)
    assert_same(fitted(checkpoint=tmp_path / "c", max_evals=20), first)
    assert_right(fitted(checkpoint=tmp_path / "c", max_evals=200))
    with pytest.raises(ValueError, match="least_squares"):
        Optimizer.load(tmp_path / "c")


def test_a_log_has_costs_and_can_be_known(tmp_path):
    first = fitted(log=tmp_path / "log.csv")
    header, *rows = csv.reader((tmp_path / "log.csv").read_text().splitlines())
    assert (header, len(rows)) == (["x0", "x1", "x2", "value", "error"], first.nfev)
    assert min(float(row[3]) for row in rows) == pytest.approx(first.cost)
    assert_right(fitted(known=tmp_path / "log.csv", max_evals=12))
    assert_right(fitted(known=([BEST], [residuals(BEST)]), max_evals=12))


@pytest.mark.filterwarnings("ignore:The search has not settled")
def test_a_known_cost_from_other_data_is_named():
    fit = fitted(known=([[1, 1, 1]], [0.001]))
    assert (fit.success, fit.status) == (False, 6)
    assert "where it gave 0.001" in fit.message
    assert fit.cost == pytest.approx(fit.fun @ fit.fun / 2)


def test_many_residuals_are_not_kept(tmp_path):
    t = np.linspace(0, 4, 20_000)
    y, sizes = decay(t, *BEST) + np.resize(NOISE, len(t)), []
    for budget in (60, 400):
        tracemalloc.start()
        fitted(lambda p: decay(t, *p) - y, max_evals=budget, checkpoint=tmp_path / str(budget))
        sizes.append([tracemalloc.get_traced_memory()[1], (tmp_path / str(budget)).stat().st_size])
        tracemalloc.stop()
    assert (np.divide(*sizes[::-1]) < 1.5).all()


@pytest.mark.parametrize(
    ("bounds", "x0", "cause"),
    [
        (([0, 0, -5], [10, 10, 5]), None, r"SciPy's \(lower, upper\).*zip"),
        ((0, [10, 10, 5]), [1, 1, 1], r"SciPy's \(lower, upper\)"),
        ((0, np.inf), [1, 1, 1], "only numbers"),
        ([1, 1, 1], None, "goes in x0"),
        (([0, 1], [5, 9]), None, r"ambiguous.*\[\(0, 5\), \(1, 9\)\].*\[\(0, 1\), \(5, 9\)\]"),
        ((np.zeros(2), np.ones(2)), None, "ambiguous"),
        ([[0, 0], [5, 5]], None, "ambiguous"),
        (((0, 1), (5, 9)), None, "ambiguous"),
        ([[0, 0], [5, 9]], None, "ambiguous"),
        (np.array([[1, 0], [5, 9]]), None, "ambiguous"),
        (None, None, "bounds, a starting point x0, or both"),
    ],
)
def test_scipys_bounds_are_never_another_box(bounds, x0, cause):
    with pytest.raises(ValueError, match=cause):
        least_squares(fail, bounds, x0)


def two_means(p):
    return np.tile(p - [0.5, 7], 2) + NOISE[:4] / 1e9


def test_a_table_of_bounds_with_two_readings():
    with pytest.warns(UserWarning, match="ambiguous.*read as the latter"):
        np.testing.assert_allclose(fitted(two_means, np.array([[0, 1], [5, 9]])).x, [0.5, 7])


def test_scipys_arguments_are_explained():
    with pytest.raises(TypeError, match="gravitate has no max_nfev=: "):
        fitted(max_nfev=1)


def test_bounds_that_are_not_ambiguous():
    assert_right(fitted(bounds=optimize.Bounds(0, np.inf), x0=[1, 1, 1]))
    for box in ([(0, 1), (5, 9)], ((0, 9), (5, 9)), [[0, 9], [5, 8]]):
        np.testing.assert_allclose(fitted(two_means, box).x, [0.5, 7])
    named = fitted(lambda p: residuals(p.values()), None, x0=dict.fromkeys("abc", 1))
    np.testing.assert_allclose([*named.x.values()], BEST, 1e-6)


@pytest.mark.parametrize("on_error", ["raise", "skip"])
@pytest.mark.parametrize(
    ("fun", "cause"),
    [
        (lambda p: 3.0, "single number 3.*minimize"),
        (lambda p: None, "expected an array of real residuals"),
        (lambda p: [], "no residuals"),
        (lambda p: T * 1j, "real and imaginary"),
        (lambda p: residuals(p)[: 5 if p[0] == 1 else 4], "length from 5 to 4"),
    ],
)
def test_wrong_residuals_are_named_at_once(fun, cause, on_error):
    with pytest.raises((TypeError, ValueError), match=cause):
        fitted(counted := Recorded(fun), x0=[1, 1, 1], on_error=on_error)
    assert len(counted.points) <= (6 if "length" in cause else 1)  # The first batch.


def test_thousands_of_active_rows_count_as_the_one_that_they_repeat():
    def fit(count):
        rule = optimize.LinearConstraint(np.outer(np.arange(1, count + 1), [1, 1]), ub=0)
        call = {"constraints": rule, "max_evals": 60, "seed": 1}
        return least_squares(lambda x: x[[0, 1, 0, 1]] - [1, 2, 1.2, 2.1], [(-3, 3)] * 2, **call)

    np.testing.assert_allclose(fit(5000).stderr, fit(1).stderr, rtol=1e-4)
