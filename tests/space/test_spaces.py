"""Variable types and constraints, for every method."""

from collections import Counter

import numpy as np
import pytest
from helpers import BOX, KINDS, Recorded, bowl
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from gravitate import Choice, Integer, Optimizer, Real, maximize, methods, minimize

pytestmark = pytest.mark.filterwarnings("ignore::gravitate.methods.ScaleWarning")
SPACE = {"rate": Real(1e-5, 1e-1, log=True), "depth": Integer(1, 8), "kind": Choice(["a", None, 3])}


def test_a_named_space(method):
    fun = Recorded(
        lambda p: abs(np.log10(p["rate"]) + 3) + abs(p["depth"] - 8) + (p["kind"] is not None)
    )
    start = {"kind": 3, "depth": 2, "rate": 0.003}
    result = minimize(fun, SPACE, method, x0=start, max_evals=3000, seed=1)
    assert result.fun == fun.fun(result.x) < (1e-3 if method == "auto" else 1.5)
    assert fun.points[0] == start
    assert all(type(p["depth"]) is int and 1e-5 <= p["rate"] <= 1e-1 for p in fun.points)


@pytest.mark.parametrize("settings", [methods.GSA(population=4000), methods.Auto(min_batch=4000)])
def test_values_are_equally_likely(settings):
    points = Optimizer(SPACE, settings, seed=0).ask()
    for counts, size in [
        (Counter(p["depth"] for p in points), 8),
        (Counter(p["kind"] for p in points), 3),
        (Counter(np.floor(np.log10(p["rate"])) for p in points), 4),
    ]:
        assert len(counts) == size
        assert stats.chisquare(list(counts.values())).pvalue > 0.001


@given(st.floats(-50, 50), st.floats(1, 9), st.sampled_from(methods.names()))
def test_integrality(low, width, name):
    fun = Recorded()
    minimize(fun, [(low, low + width)] * 2, name, integrality=[True, False], max_evals=150, seed=0)
    whole, real = np.transpose(fun.points)
    assert np.all((whole % 1 == 0) & (low <= whole) & (whole <= low + width))
    assert np.any(real % 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "constraint",
    [
        LinearConstraint([[1, 1, 1]], ub=30),
        LinearConstraint(sparse.csr_array([[1, 1, 1]]), 30, 30),
        NonlinearConstraint(lambda x: x @ x, 300, 300),
        [
            NonlinearConstraint(lambda x: [x[0], x[1] - x[0]], [-np.inf, 0], [10, 0]),
            Bounds(ub=[99, 99, 10]),
        ],
        {"type": "eq", "fun": lambda x, total: x.sum() - total, "args": (30,)},
    ],
)
@pytest.mark.parametrize("method", KINDS)
def test_the_constrained_optimum(method, constraint):
    result = minimize(bowl, BOX, method, constraints=constraint, max_evals=1500, seed=1)
    assert result.success
    assert result.constr_violation < 1e-5
    assert 300 - 1e-5 < result.fun < (300.01 if method == "auto" else 3000)


def test_the_objective_sees_feasible_points_only(method):
    fun, inside = Recorded(), NonlinearConstraint(lambda x: x @ x, 0, 400)
    result = maximize(fun, BOX, method, constraints=inside, max_evals=1000, seed=1)
    assert 0 < result.nfev == len(fun.points) <= 1000
    assert all(x @ x <= 400 for x in fun.points)


def test_no_feasible_point(method):
    seen = Recorded(lambda x: x[0])
    impossible = NonlinearConstraint(seen, 105, np.inf)
    result = minimize(pytest.fail, BOX, method, constraints=impossible, max_evals=100, seed=1)
    assert (result.success, result.nfev) == (False, 0)
    assert "no feasible point" in result.message
    assert result.constr_violation == 105 - result.x[0] == 105 - max(x[0] for x in seen.points)


def test_a_feasible_point_without_a_value_still_beats_an_infeasible_one():
    result = minimize(
        lambda x: np.inf, BOX, constraints=LinearConstraint([1, 0, 0], 90), max_evals=99
    )
    assert result.x[0] >= 90
    assert (result.success, result.constr_violation) == (False, 0)


def test_a_constraint_that_is_nan_is_violated():
    undefined = NonlinearConstraint(lambda x: np.nan if x[0] > 0 else 1, 0, 2)
    assert minimize(bowl, BOX, constraints=undefined, max_evals=3000, seed=1).fun == pytest.approx(
        400
    )


def test_weights_that_sum_to_one_reach_their_bounds():
    goal, total = np.array([0.9, 0.5, 0, -1, -1]), LinearConstraint(np.ones(5), 1, 1)
    result = minimize(
        lambda x: sum((x - goal) ** 2), [(0, 1)] * 5, constraints=total, max_evals=1500, seed=1
    )
    np.testing.assert_allclose(result.x, [0.7, 0.3, 0, 0, 0], atol=1e-5)


@pytest.mark.slow
def test_an_equality_over_named_and_whole_variables():
    space, equal = (
        {"n": Integer(1, 9), "x": (0, 9)},
        NonlinearConstraint(lambda p: p["n"] * p["x"], 10, 10),
    )
    result = minimize(lambda p: p["n"] + p["x"], space, constraints=equal, max_evals=400, seed=1)
    assert result.x == {"n": 3, "x": pytest.approx(10 / 3)}


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda: Real(0, 1, log=True), "above 0"),
        (lambda: Integer(1.5, 3), "whole"),
        (lambda: Integer(0, 2**60), "at most"),
        (lambda: Choice([]), "at least one"),
        (lambda: Choice("abc"), "list"),
        (lambda: Optimizer({"kind": ["a", "b"]}), "'kind'.*Choice"),
        (lambda: Optimizer([(0.2, 0.8)], integrality=True), "no whole number"),
        (lambda: Optimizer(BOX, integrality=[True, False]), "3 variables"),
        (lambda: Optimizer(SPACE, x0={"rate": 1}), "keys"),
        (lambda: Optimizer(BOX, constraints=LinearConstraint([1, 1], 0)), "2 columns"),
        (lambda: Optimizer(BOX, constraints=NonlinearConstraint(sum, 1, 0)), "never hold"),
        (lambda: Optimizer(BOX, constraints=[sum]), "NonlinearConstraint"),
        (lambda: Optimizer(SPACE, constraints=LinearConstraint([0, 0, 1], 0)), "Choice"),
        (
            lambda: Optimizer(BOX, constraints=NonlinearConstraint(lambda x: None, 0, 1)).ask(),
            "None",
        ),
        (lambda: Optimizer(BOX, constraints=NonlinearConstraint(abs, [0, 0], 1)).ask(), "3 values"),
    ],
)
def test_bad_input(call, said):
    with pytest.raises((ValueError, TypeError), match=said):
        call()


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("moved", [0, 4])
@pytest.mark.slow
def test_an_equality_in_any_units(unit, moved):
    area = NonlinearConstraint(
        lambda x: x[0] * x[1] - moved * unit**2, *[(4 - moved) * unit**2] * 2
    )
    result = minimize(
        lambda x: x.sum() / unit, [(0, 5 * unit)] * 2, constraints=area, max_evals=300, seed=1
    )
    assert result.x / unit == pytest.approx([2, 2], rel=1e-3)


def test_a_start_among_options_that_are_arrays():
    space = {"w": Choice([np.zeros(2), np.ones(2)])}
    assert Optimizer(space, x0={"w": np.ones(2)}).ask()[0]["w"].all()
