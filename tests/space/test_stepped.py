"""Steps, whole numbers on a log scale, and choices that have an order."""

from collections import Counter
from decimal import Decimal
from itertools import product

import numpy as np
import pytest
from helpers import Recorded
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats
from scipy.optimize import LinearConstraint

from gravitate import Choice, Integer, Optimizer, Real, least_squares, methods, minimize
from gravitate._space.domain import Domain
from gravitate._space.variables import is_ordered

pytestmark = pytest.mark.filterwarnings("ignore::gravitate.methods.ScaleWarning")
DIALS = {"gap": Real(0, 2, step=0.05), "power": Integer(10, 1000, step=10)}


def every_value(variable):
    domain = Domain(None, [variable])
    return domain.points(domain.every_row(10_000)).ravel().tolist()


@given(st.integers(-9999, 9999), st.integers(1, 999), st.integers(1, 60), st.integers(-18, 6))
def test_values_are_those_that_a_person_would_type(first, stride, count, power):
    typed = [float(Decimal(first + k * stride).scaleb(power)) for k in range(count + 1)]
    variable = Real(typed[0], typed[-1], step=float(Decimal(stride).scaleb(power)))
    assert every_value(variable) == typed
    assert Domain(None, [variable]).rows(np.c_[typed], "x").ravel().tolist() == [*range(count + 1)]


@pytest.mark.parametrize(
    ("variable", "values"),
    [
        (Real(0, 1, step=0.3), [0, 0.3, 0.6, 0.9]),
        (Real(0, 1, step=1 / 3), [0, 1 / 3, 2 / 3, 1]),
        (Real(0.1, 0.3, step=0.2), [0.1, 0.3]),
        (Real(0, 0.3, step=0.1 + 0.2), [0, 0.3]),
        (Integer(-3, 9, step=5), [-3, 2, 7]),
    ],
)
def test_the_last_value_is_within_the_bounds(variable, values):
    assert every_value(variable) == values


def test_every_method_keeps_to_the_steps(method):
    fun = Recorded(lambda p: abs(p["gap"] - 1.33) + abs(p["power"] - 634) / 500)
    start = {"gap": 0.1 + 0.05, "power": 20}
    result = minimize(fun, DIALS, method, x0=start, max_evals=400, seed=1)
    assert fun.points[0] == {"gap": 0.15, "power": 20}
    assert {p["gap"] for p in fun.points} <= {k / 20 for k in range(41)}
    assert all(type(p["power"]) is int and p["power"] % 10 == 0 for p in fun.points)
    assert method != "auto" or result.x == {"gap": 1.35, "power": 630}


@pytest.mark.parametrize(
    ("variable", "start", "goal"),
    [(Real(0.1, None, step=0.25), 0.35, 87.6), (Integer(None, 7, step=3), 4, -701)],
)
def test_an_open_end(variable, start, goal):
    result = minimize(
        lambda x: abs(x[0] - goal - 0.1), [variable], x0=[start], max_evals=400, seed=1
    )
    assert result.x.tolist() == [goal]


@pytest.mark.parametrize("settings", [methods.GSA(population=3000), methods.Auto(min_batch=3000)])
def test_each_decade_of_a_whole_number_is_equally_likely(settings):
    space = {"n": Integer(1, 999, log=True), "x": (0, 1)}
    drawn = [p["n"] for p in Optimizer(space, settings, seed=0).ask()]
    counts = Counter(len(str(n)) for n in drawn)
    assert set(counts) == {1, 2, 3}
    assert type(drawn[0]) is int
    assert stats.chisquare(list(counts.values())).pvalue > 0.001


@pytest.mark.parametrize("goal", [(1, 2, 4096), (3, 17, 3001)])
def test_whole_numbers_on_a_log_scale_are_found_exactly(goal):
    def fun(x):
        gaps = np.log(x / goal)
        return gaps @ gaps + gaps.sum() ** 2

    assert minimize(fun, [Integer(1, 4096, log=True)] * 3, max_evals=500, seed=1).fun == 0


def test_a_log_scale_is_used_up():
    fun = Recorded(lambda x: x[0])
    result = minimize(fun, [Integer(2, 90, log=True)], max_evals=500, seed=1)
    assert sorted(x[0] for x in fun.points) == [*range(2, 91)]
    assert result.message.startswith("Every point was tried")


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize(("low", "high"), [(-np.inf, 0.7), (0.7, 0.7), (0.9, np.inf)])
def test_a_linear_constraint_acts_on_the_values(form, low, high):
    space = [Real(0.1, 0.5, step=0.1), Real(0, 0.4, step=0.2), Integer(5, 25, step=10)]
    rule, fun = LinearConstraint(form([[1, 1, 0.02]]), low, high), Recorded()
    minimize(fun, space, constraints=rule, max_evals=500, seed=1)
    tenths = product(range(1, 6), (0, 2, 4), (5, 15, 25))
    wanted = [(a / 10, b / 10, n) for a, b, n in tenths if low <= (a + b + n // 5) / 10 <= high]
    assert sorted(map(tuple, fun.points)) == wanted


def test_a_linear_equality_with_a_log_scale_and_a_real():
    space = [Integer(1, 5000, log=True), Integer(1, 5000, log=True), Real(0, 0.5)]
    fun = Recorded(lambda x: np.log(x[0] / 7) ** 2)
    result = minimize(
        fun, space, constraints=LinearConstraint([3, 1, 1], 900.2, 900.2), max_evals=150, seed=1
    )
    np.testing.assert_allclose(np.array(fun.points) @ [3, 1, 1], 900.2)
    np.testing.assert_allclose(result.x, [7, 879, 0.2])


def test_a_linear_constraint_on_sizes():
    space, fun = dict.fromkeys("ab", Choice([0.1, 0.2, 0.5, 2])), Recorded(lambda p: 0)
    minimize(fun, space, constraints=LinearConstraint([1, 1], ub=0.3), max_evals=99, seed=1)
    assert sorted((p["a"], p["b"]) for p in fun.points) == [(0.1, 0.1), (0.1, 0.2), (0.2, 0.1)]


def test_a_fit_gives_errors_only_for_the_reals():
    t = np.linspace(0, 1, 20)
    y = 3 * np.sin(2.25 * t) + 0.01 * np.cos(40 * t)
    space = [Real(0, 9), Real(0, 5, step=0.25)]
    fit = least_squares(lambda x: x[0] * np.sin(x[1] * t) - y, space, max_evals=300, seed=1)
    assert fit.x[1] == 2.25
    assert "2.25  discrete, so held" in fit.summary()
    assert np.isnan(fit.stderr).tolist() == [False, True]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ([10, 12, 15], True),
        (np.logspace(2, -2, 5), True),
        ([2, 3, 4], True),
        ([0, 1, 3], True),
        ([1, 2, float("inf")], True),
        ([10, 15], False),
        ([10, 15, 12], False),
        ([10, 10, 12], False),
        ([3, 5, None], False),
        ([False, True, 5], False),
        (["1", "2", "4"], False),
        (range(7), False),
        ([3.0, 2.0, 1.0], False),
    ],
)
def test_which_choices_have_an_order(options, expected):
    assert is_ordered(Choice(options)) is expected
    assert is_ordered(Choice(options, ordered=not expected)) is not expected


def test_sizes_are_searched_as_their_indices_are():
    sizes = [10, 12, 15, 18, 22, 27, 33, 39, 47, 56, 68, 82]

    def tried(variable, size_of, method="auto"):
        fun = Recorded(lambda p: abs(size_of(p["a"]) / size_of(p["b"]) - 2.1))
        minimize(fun, dict.fromkeys("ab", variable), method, max_evals=60, seed=1)
        return [[*map(size_of, p.values())] for p in fun.points]

    by_index = tried(Integer(0, 11), sizes.__getitem__)
    assert tried(Choice(sizes), int) == by_index != tried(Choice(sizes, ordered=False), int)
    assert tried(Choice(map(str, sizes), ordered=True), int) == by_index
    assert tried(Choice(sizes), int, "pso") == tried(Choice(sizes, ordered=False), int, "pso")


def test_rounding_is_forgiven():
    optimizer = Optimizer([Real(100, 101, step=1 / 3), Real(0, 2, step=0.05)], max_evals=9, seed=1)
    points = optimizer.ask(4)
    told = [[float(f"{a:.6g}"), np.float32(b)] for a, b in points]
    optimizer.tell([1, 2, 3, 4], told)
    assert not len(optimizer.pending)
    assert (optimizer.result.x == points[0]).all()


def test_known_points_off_the_steps_are_named():
    points = [{"gap": 0.15, "power": 20}, {"gap": 0.15, "power": 25}, {"gap": 3, "power": 20}]
    with pytest.warns(UserWarning, match="left out") as caught:
        optimizer = Optimizer(DIALS, known=(points, [3, 2, 1]))
    assert [str(each.message) for each in caught] == [
        "1 of 3 known points are left out. The first has 25 for variable 'power', which is "
        "between its steps 20 and 30.",
        "1 of 3 known points lie outside the bounds, and are left out.",
    ]
    assert optimizer.result.x == points[0]


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda: Real(0, 2, step=0), "not above 0.*low:high:step"),
        (lambda: Integer(0, 9, step=-2), "not above 0.*low:high:step"),
        (lambda: Real(0, 0.05, step=2), "does not fit.*low:high:step"),
        (lambda: Integer(10, 2, step=20), "does not fit.*low:high:step"),
        (lambda: Integer(1, 1, step=10), "does not fit.*low:high:step"),
        (lambda: Integer(0, 9, step=1.5), "step must be a whole"),
        (lambda: Real(0, 1, step=np.nan), "step must be finite"),
        (lambda: Real(1e9, 2e9, step=1e-9), "too fine"),
        (lambda: Real(1, 9, step=2, log=True), "Choice"),
        (lambda: Integer(0, 9, log=True), "above 0"),
        (lambda: Choice(["ab"], ordered="yes"), "ordered must be"),
        (lambda: Optimizer(DIALS, x0={"gap": 0.13, "power": 20}), r"0.13 .*'gap'.* 0.1 and 0.15"),
        (lambda: Optimizer(DIALS, x0={"gap": 0.1, "power": 2000}), r"2000 .*\[10, 1000\]"),
        (lambda: Optimizer(DIALS).tell([1], [{"gap": 0.1, "power": 21}]), "point 0 has 21 .*power"),
    ],
)
def test_bad_input(call, said):
    with pytest.raises((ValueError, TypeError), match=said):
        call()
