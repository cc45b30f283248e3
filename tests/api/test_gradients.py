import warnings
from concurrent.futures import ThreadPoolExecutor

import gradient_problems as problems
import numpy as np
import pytest
import scipy.optimize
from helpers import Interrupted, assert_same

from gravitate import Integer, Real, least_squares, maximize, minimize, scipy_method

BOX, CENTRE, WEIGHTS = [(-5, 5)] * 6, np.linspace(-2, 3, 6), np.geomspace(1, 30, 6)
CALL = {"max_evals": 60, "seed": 1}
pytestmark = pytest.mark.filterwarnings("error")


def value(x):
    return np.cosh(x - CENTRE) @ WEIGHTS + (x - CENTRE).sum(axis=-1) ** 2 - WEIGHTS.sum()


def slopes(x):
    return np.sinh(x - CENTRE) * WEIGHTS + 2 * (x - CENTRE).sum(axis=-1, keepdims=True)


def pair(x):
    return value(x), slopes(x)


@pytest.mark.parametrize("make", problems.ONE_VALLEY[:4])
def test_it_needs_about_the_calls_of_l_bfgs_b(make):
    fun, start, bounds = make(60, np.random.default_rng(1)), np.full(60, 0.5), [(-5, 5)] * 60
    peer = scipy.optimize.minimize(fun, start, jac=True, bounds=bounds, tol=1e-10)
    result = minimize(fun, bounds, x0=start, jac=True, target=peer.fun + 1e-6, seed=1)
    assert (result.success, result.nfev <= 1.5 * peer.nfev) == (True, True)


def test_every_way_to_give_it_makes_the_same_run():
    calls = []
    expected = minimize(value, BOX, jac=lambda x: calls.append(x) or slopes(x), **CALL)
    assert (expected.fun < 1e-12, expected.nfev, expected.njev) == (True, 60, len(calls))
    assert_same(minimize(pair, BOX, jac=True, **CALL), expected)
    assert_same(minimize(lambda x, a: pair(x), BOX, jac=True, args=(1,), **CALL), expected)
    assert maximize(lambda x: -value(x), BOX, jac=lambda x: -slopes(x), **CALL).fun == -expected.fun
    assert minimize(pair, BOX, jac=True, batch=True, **CALL).fun < 1e-12
    assert minimize(value, BOX, jac=slopes, batch=True, **CALL).fun < 1e-12
    with ThreadPoolExecutor(2) as pool:
        assert minimize(pair, BOX, jac=True, workers=pool, max_evals=150, seed=1).fun < 1e-12


@pytest.mark.parametrize("jac", [slopes, True])
@pytest.mark.parametrize("bounds", [BOX, None])
def test_through_scipy(jac, bounds):
    call = {"jac": jac, "bounds": bounds, "method": scipy_method, "options": {"seed": 1}}
    result = scipy.optimize.minimize(pair if jac is True else value, np.ones(6), **call)
    assert (result.fun < 1e-12, result.nfev < 1000, result.njev > 0) == (True, True, True)


@pytest.mark.parametrize("given", [("f", "g"), ("f",), ("g",)])
def test_limits_with_some_of_their_slopes(given):
    def fun(x):
        every = {"f": slopes(x), "g": np.array([2 * x, np.ones(6)])}
        return {"f": value(x), "g": [x @ x - 9, x.sum()]}, {name: every[name] for name in given}

    call = {"objective": "f", "limits": {"g": (None, 0)}, "seed": 1}
    result = minimize(fun, BOX, jac=True, max_evals=60 if len(given) == 2 else 500, **call)
    plain = minimize(lambda x: fun(x)[0], BOX, max_evals=5000, **call)
    assert result.fun == pytest.approx(plain.fun, 1e-6)
    assert [*result.outputs] == ["f", "g"]


def test_a_dict_with_a_log_scale_a_whole_number_and_a_gap():
    def fun(p):
        return np.log(p["rate"] / 0.02) ** 2 + (p["n"] - 3.2) ** 2 + (p["left out"] - 1) ** 2

    space = {"rate": Real(1e-5, 10, log=True), "n": Integer(0, 9), "left out": (-4, 4)}
    jac = lambda p: {"rate": 2 * np.log(p["rate"] / 0.02) / p["rate"]}  # noqa: E731
    result = minimize(fun, space, jac=jac, max_evals=150, seed=1)
    assert result.x == pytest.approx({"rate": 0.02, "n": 3, "left out": 1}, 1e-5)


@pytest.mark.parametrize("factor", [-1, 0, 1.1])
def test_a_wrong_slope_is_named_early_and_replaced(factor):
    def jac(x):
        return slopes(x) * [1, 1, 1, 1, factor, 1]

    with pytest.warns(UserWarning, match=r"for variable 4 \(x\[4\]\)\. Finite"):
        minimize(value, BOX, jac=jac, max_evals=25, seed=1)
    with pytest.warns(UserWarning, match="for variable 4") as caught:
        assert minimize(value, BOX, jac=jac, max_evals=200, seed=1).fun < 1e-10
    assert len(caught) == 1


@pytest.mark.parametrize("digits", [np.float32, lambda number: float(f"{number:.6g}")])
@pytest.mark.parametrize("seed", range(5))
def test_a_right_gradient_of_rounded_values_is_not_blamed(digits, seed):
    assert minimize(lambda x: digits(value(x)), BOX, jac=slopes, max_evals=99, seed=seed).fun < 1e-6


@pytest.mark.parametrize("factor", [-1, 0])
def test_a_slope_that_is_right_only_at_x0_is_found_out(factor):
    def jac(x):
        return scipy.optimize.rosen_der(x) * [1, 1, 1, factor]

    with pytest.warns(UserWarning, match="for variable 3"):
        result = minimize(scipy.optimize.rosen, BOX[:4], x0=[0] * 4, jac=jac, max_evals=600, seed=1)
    assert result.fun < 1e-10


def test_a_jac_that_raises_is_reported_and_a_strange_name_refused():
    with pytest.warns(UserWarning, match="jac raised ZeroDivisionError"):
        assert minimize(value, BOX, jac=lambda x: 1 / 0, on_error="skip", seed=1).fun < 1e-10
    with pytest.raises(ValueError, match="'A', which is no variable"):
        minimize(lambda p: p["a"], {"a": (0, 1)}, jac=lambda p: {"A": 1})


def test_nan_does_not_end_the_run():
    def jac(x):
        return np.where(x > 0, np.nan, slopes(x))

    assert minimize(value, BOX, jac=jac, max_evals=400, seed=1).fun < 1e-10
    assert minimize(value, BOX, jac=lambda x: np.nan, max_evals=600, seed=1).fun < 1e-10


@pytest.mark.parametrize(
    ("fun", "jac", "message"),
    [
        (value, lambda x: slopes(x)[1:], r"shape \(5,\), but needs \(1, 6\)"),
        (value, True, r"expected \(value, gradient\)"),
        (value, CENTRE, "jac must be a function or True"),
    ],
)
def test_bad_input_is_named_at_once(fun, jac, message):
    with pytest.raises((TypeError, ValueError), match=message):
        minimize(fun, BOX, jac=jac, max_evals=3)


@pytest.mark.parametrize("call", [{"method": "gsa"}, {"noisy": True}])
def test_a_run_that_cannot_use_it_warns(call):
    with pytest.warns(RuntimeWarning, match="does not use jac"):
        result = minimize(pair, BOX, jac=True, **call, **CALL)
    assert result.fun == minimize(value, BOX, **call, **CALL).fun


def test_a_resumed_run_is_the_same(tmp_path):
    fun, call = Interrupted(value, [9, 30]), {"jac": slopes, "checkpoint": tmp_path / "c", **CALL}
    for _ in range(2):
        with pytest.raises(ArithmeticError):
            minimize(fun, BOX, **call)
    assert_same(minimize(fun, BOX, **call), minimize(value, BOX, jac=slopes, **CALL))


def test_a_wide_linear_fit_needs_few_jacobians():
    rng = np.random.default_rng(0)
    table = rng.normal(size=(300, 100))
    data = table @ rng.uniform(-3, 3, 100) + rng.normal(0, 0.1, 300)
    with warnings.catch_warnings(action="ignore"):
        fit = least_squares(lambda x: table @ x - data, [(-5, 5)] * 100, max_evals=1000, seed=1)
    assert fit.cost == pytest.approx(np.linalg.lstsq(table, data)[1][0] / 2)
