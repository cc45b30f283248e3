"""Inputs that break other optimisers, crossed with every method."""

import random
import re
from decimal import Decimal

import numpy as np
import pytest
from helpers import BOX, Recorded, assert_same, bowl, sphere
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds

from gravitate import Integer, Optimizer, Real, least_squares, methods, minimize, problems

quiet = pytest.mark.filterwarnings("ignore::gravitate.methods.ScaleWarning")


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_half_of_the_box_is_undefined(method, bad):
    fun = Recorded(lambda x: bad if x[0] < 0 else bowl(x))
    with np.errstate(all="raise", under="ignore"):
        result = minimize(fun, BOX, method, max_evals=10_000, seed=1)
    # CGSA's step stays long until the very end.
    assert result.fun < (5 if method == "cgsa" else 0.1)
    assert result.nfail == sum(x[0] < 0 for x in fun.points) * np.isnan(bad)


def test_nan_everywhere(method):
    result = minimize(lambda x: np.nan, BOX, method, max_evals=600, seed=1)
    assert (result.success, result.nfev, result.nfail) == (False, 600, 600)
    assert "NaN" in result.message


@pytest.mark.parametrize(
    "fun",
    [lambda x: 3, lambda x: np.floor(abs(x) / 40).sum(), lambda x: 1.7e308 * np.sign(x[0])],
    ids=["constant", "staircase", "extreme"],
)
def test_ties_keep_points_in_the_box_and_runs_repeatable(method, fun):
    first, second = Recorded(fun), Recorded(fun)
    for each in (first, second):
        minimize(each, BOX, method, max_evals=1500, seed=0)
    assert np.all(np.abs(first.points) <= 100)
    np.testing.assert_array_equal(first.points, second.points)


def test_values_near_both_ends_of_the_float_range(method):
    result = minimize(lambda x: 1.7e308 * (x[0] / 100), BOX, method, max_evals=3000, seed=1)
    assert result.fun < -1.6e308


@pytest.mark.parametrize(
    ("returned", "said"),
    [(None, "None"), ("1.5", "'1.5'"), (1j, "complex"), ([1.0, 2.0], "2 values"), ([None], "None")],
)
def test_wrong_returns_are_named(method, returned, said):
    with pytest.raises(TypeError, match=f"returned.*{said}.*expected one real number"):
        minimize(lambda x: returned, BOX, method)


@pytest.mark.parametrize("on_error", ["raise", "skip"])
@pytest.mark.parametrize(
    "fun", [np.sum, lambda x: x.sum(axis=0), lambda x: x, lambda x: [None] * len(x)]
)
def test_wrong_batch_returns_are_named(method, fun, on_error):
    with pytest.raises(ValueError, match=r"returned.*expected \d+ real numbers"):
        minimize(fun, BOX, method, batch=True, on_error=on_error)


@pytest.mark.parametrize("wrap", [np.float32, np.int64, int, Decimal, lambda v: np.array([[v]])])
def test_any_single_number_is_fine(method, wrap):
    assert minimize(lambda x: wrap(2), BOX, method, max_evals=9).fun == 2


@pytest.mark.parametrize("batch", [False, True])
def test_the_objective_may_overwrite_or_keep_x(method, batch):
    kept, copies = [], []

    def value(x):
        return (x * x).sum(axis=-1)

    def keeps(x):
        kept.append(x)
        copies.append(x.copy())
        return value(x)

    def overwrites(x):
        found = value(x)
        x[...] = np.nan
        return found

    clean, *others = (
        minimize(fun, BOX, method, max_evals=500, seed=1, batch=batch)
        for fun in (value, keeps, overwrites)
    )
    for other in others:
        assert_same(clean, other)
    np.testing.assert_equal(kept, copies)


def test_an_exception_keeps_its_type_point_and_the_finished_work(method):
    def fails_late(x):
        return 1 / (len(fun.points) < 78) * bowl(x)

    fun = Recorded(fails_late)
    with pytest.raises(ZeroDivisionError) as caught:
        minimize(fun, BOX, method, seed=1)
    assert caught.traceback[-1].name == "fails_late"
    assert repr(fun.points[-1].tolist()) in caught.value.__notes__[0]
    so_far = caught.value.partial_result
    assert (so_far.nfev, so_far.fun) == (77, min(map(bowl, fun.points[:-1])))


def test_fixed_variables_are_held_exactly(method):
    fun = Recorded()
    minimize(fun, [(-100, 100), (0.1, 0.1), (-100, 100)], method, max_evals=500)
    assert {x[1] for x in fun.points} == {0.1}
    result = minimize(sphere, [(0.1, 0.1), (3, 3)], method)
    assert (list(result.x), result.nfev, result.success) == ([0.1, 3], 1, True)


@pytest.mark.parametrize(
    "pair", [(2, 1), (np.nan, 1), (0, np.inf), (None, 1), (-1e308, 1e308), (1,), (0, 1, 2), "ab", 5]
)
def test_bad_bounds_name_the_variable(method, pair):
    with pytest.raises(ValueError, match="variable 1"):
        minimize(sphere, [(0, 1), pair], method)
    with pytest.raises(ValueError, match="variable 'rate'"):
        minimize(sphere, {"rate": pair}, method)


@pytest.mark.parametrize("bounds", [[], {}, np.empty((0, 2)), Bounds([], [])])
def test_empty_bounds(method, bounds):
    with pytest.raises(ValueError, match="empty"):
        minimize(sphere, bounds, method)


@quiet
@given(st.floats(-1e300, 1e300), st.floats(0, 1e300), st.sampled_from(methods.names()))
def test_points_stay_in_any_box(low, width, name):
    fun = Recorded(lambda x: abs(x[0] - low - width / 3))
    minimize(fun, [(low, low + width)] * 2, name, max_evals=400, seed=0)
    assert low <= np.min(fun.points) <= np.max(fun.points) <= low + width


def test_one_variable(method):
    limit = 0.1 if method == "bbo" else 1e-3  # Its only new coordinates are drawn at random.
    assert minimize(bowl, [(-100, 100)], method, max_evals=5000, seed=1).fun < limit


@pytest.mark.parametrize(
    "name", sorted({*methods.names()} - {"auto", "bbo", "debbo", "code", "cobide"})
)
@pytest.mark.parametrize("dim", [1, 3])
def test_a_population_of_two(name, dim):
    result = minimize(bowl, BOX[:dim], methods.get(name, population=2), max_evals=400, seed=1)
    assert result.nfev == 400
    assert result.fun < result.history[0, 1]


@pytest.mark.parametrize("limit", [1, 5, 51, 99, 1e3])
def test_never_one_evaluation_more(method, limit):
    fun = Recorded()
    result = minimize(fun, BOX, method, max_evals=limit)
    assert result.nfev == len(fun.points) == limit
    assert result.fun == bowl(result.x) == min(map(bowl, fun.points))


def test_seed_zero_repeats_and_global_generators_are_untouched(method):
    before = random.getstate(), np.random.get_state()  # noqa: NPY002
    settings = methods.get(method)  # Also one settings object for two runs.
    assert_same(*(minimize(bowl, BOX, settings, max_evals=500, seed=0) for _ in range(2)))
    np.testing.assert_equal((random.getstate(), np.random.get_state()), before)  # noqa: NPY002


@pytest.mark.parametrize(
    ("call", "nearest"),
    [
        (lambda: minimize(sphere, BOX, "mgas"), "mgsa"),
        (lambda: problems.get("rastrigen"), "rastrigin"),
        (lambda: problems.get("cec214/f1"), "cec2014"),
        (lambda: problems.get("gu2013/f13"), "gu2013/f1"),
        (lambda: methods.GSA(populaton=3), "population"),
        (lambda: methods.LIGSA(masses="neighborhood"), "neighbourhood"),
        (lambda: minimize(sphere, BOX, on_error="skp"), "skip"),
    ],
)
def test_misspelt_names_get_the_nearest(call, nearest):
    with pytest.raises((ValueError, TypeError), match=f"did you mean.* {re.escape(nearest)}"):
        call()


def test_history_stays_bounded_when_every_batch_gains():
    optimizer = Optimizer([(-100, 100)], methods.GSA(population=2), max_evals=20_000, seed=1)
    for told in range(10_000):
        optimizer.tell([-told] * len(optimizer.ask()))
    history = optimizer.result.history
    assert len(history) <= 2049
    assert history[[0, -1]].tolist() == [[1, 0], [20_000, -9999]]
    assert np.diff(history[:, 0]).max() < 200


@pytest.mark.parametrize("batch", [False, True])
def test_a_masked_value_is_a_failure(method, batch):
    def fun(x):
        return np.ma.masked_less(x[..., 0], 0) + 1

    result = minimize(fun, BOX, method, max_evals=200, seed=1, batch=batch)
    assert (result.fun >= 1, result.nfail > 0) == (True, True)


def test_values_near_the_least_float(method):
    assert (
        minimize(lambda x: 1e-300 * bowl(x), BOX[:1], method, max_evals=1200, seed=1).fun < 1e-299
    )


@pytest.mark.parametrize(
    "call",
    [
        lambda: Optimizer(BOX, maximize="no"),
        lambda: minimize(sum, BOX, noisy="False"),
        lambda: minimize(sum, BOX, batch="no"),
        lambda: minimize(sum, BOX, asynchronous="no"),
        lambda: minimize(sum, BOX, integrality=["no", "no", "yes"]),
        lambda: least_squares(abs, BOX, absolute_sigma="no"),
        lambda: Real(1, 9, "linear"),
        lambda: Integer(1, 9, log="no"),
    ],
)
def test_a_word_is_no_flag(call):
    with pytest.raises(TypeError, match="must be True or False"):
        call()
