"""Constraints in any units, in any box, and with any count of rows."""

import tracemalloc

import numpy as np
import pytest
from helpers import Recorded
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.special import ndtr, ndtri

from gravitate import Optimizer, Real, minimize
from gravitate._constraints.projection import Projection

pytestmark = pytest.mark.filterwarnings("ignore::gravitate.methods.ScaleWarning")
GOAL = np.array([3.0, 4.0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scale", "width", "centre"),
    [(1, 5, 0), (1e12, 5, 0), (1e-12, 5, 0), (1e-12, 1e6, 0), (1, 1e12, 0), (1e12, 5, 1e9)],
)
@pytest.mark.parametrize("low", [0, -np.inf])
def test_a_circle_in_any_units_and_any_box(scale, width, centre, low):
    circle = NonlinearConstraint(lambda x: scale * (np.sum((x - centre) ** 2) - 1.21), low, 0)
    box = [(centre - width, centre + width)] * 2
    result = minimize(
        lambda x: np.sum((x - centre - GOAL) ** 2), box, constraints=circle, max_evals=80, seed=1
    )
    assert result.fun == pytest.approx(3.9**2, rel=1e-5)


@pytest.mark.parametrize("method", ["auto", "pso"])
@pytest.mark.parametrize(("scale", "width"), [(1, 5), (1, 1e9), (1e12, 5), (1e-12, 1e6)])
def test_every_point_meets_an_equality_closely(method, scale, width):
    fun = Recorded(np.sum)
    circle = NonlinearConstraint(lambda x: scale * (x @ x - 1.21), 0, 0)
    minimize(fun, [(-width, width)] * 2, method, constraints=circle, max_evals=30, seed=1)
    assert len(fun.points) == 30
    assert max(abs(x @ x - 1.21) for x in fun.points) < 2e-8


@pytest.mark.parametrize("whole", [False, True])
def test_a_large_right_hand_side_does_not_hide_a_small_box(whole):
    total = LinearConstraint([1, 1], 2e9 + 5, 2e9 + 5)
    box = [(1e9, 1e9 + 5)] * 2
    result = minimize(np.sum, box, constraints=total, integrality=whole, max_evals=50, seed=1)
    assert result.fun == pytest.approx(2e9 + 5, abs=1e-4)


@pytest.mark.parametrize("width", [2e9, 1e15])
@pytest.mark.parametrize(("high", "best"), [(np.inf, 700), (699.5, 700.5)])
def test_a_whole_number_beside_a_wide_real(width, high, best):
    rule = LinearConstraint([1, -1], 699.5, high)
    box = [(0, 1000), (0, width)]
    result = minimize(np.sum, box, constraints=rule, integrality=[1, 0], max_evals=40, seed=1)
    assert result.fun == pytest.approx(best)


@pytest.mark.parametrize("method", ["auto", "pso"])
@pytest.mark.parametrize(
    ("rule", "ratio"),
    [
        (LinearConstraint([1, -2], 0, 0), lambda a, b: a / b / 2),
        (NonlinearConstraint(lambda x: x["a"] - 2 * x["b"], 0, 0), lambda a, b: a / b / 2),
        (NonlinearConstraint(lambda x: x["a"] * x["b"], 1e-14, 1e-14), lambda a, b: a * b / 1e-14),
        (NonlinearConstraint(lambda x: x["a"] * x["b"] - 1e-14, 0, 0), lambda a, b: a * b / 1e-14),
    ],
)
def test_small_terms_on_a_log_scale(method, rule, ratio):
    ratios = []

    def fun(x):
        ratios.append(ratio(**x))
        return (np.log10(x["a"]) + 9) ** 2 + (np.log10(x["b"]) + 11) ** 2

    space = dict.fromkeys("ab", Real(1e-14, 1, log=True))
    assert minimize(fun, space, method, constraints=rule, max_evals=60, seed=1).success
    assert ratios == pytest.approx([1] * len(ratios), rel=3e-6)


@pytest.mark.parametrize("method", ["auto", "pso"])
@pytest.mark.parametrize("chance", [1e-9, 1e-20])
def test_a_small_probability(method, chance):
    rule = NonlinearConstraint(lambda x: ndtr(-x[0]), chance, chance)
    result = minimize(lambda x: -x[0], [(0, 10)], method, constraints=rule, max_evals=10, seed=1)
    assert result.x[0] == pytest.approx(-ndtri(chance))


def test_a_small_product():
    rule = NonlinearConstraint(np.prod, 1e-12, 1e-12)
    result = minimize(np.sum, [(0, 1)] * 2, constraints=rule, max_evals=300, seed=1)
    assert result.fun == pytest.approx(2e-6, rel=1e-5)


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize(
    "rule",
    [
        LinearConstraint([1, 1], 1e-17, 1e-17),
        LinearConstraint([1, 1], -1e-17, -1e-17),
        NonlinearConstraint(lambda x: x[0] - x[1] ** 2, 1e-17, 1e-17),
        NonlinearConstraint(np.prod, -1e-17, -1e-17),
    ],
)
def test_the_rounding_of_zero_is_reachable(rule, whole):
    call = {"constraints": rule, "integrality": whole, "max_evals": 40, "seed": 1}
    assert minimize(np.sum, [(0, 3)] * 2, **call).fun == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("method", ["auto", "pso"])
def test_a_small_right_hand_side_out_of_reach_is_no_success(method):
    rule = NonlinearConstraint(lambda x: x[0] + 1e-10, 1e-12, 1e-12)
    result = minimize(np.sum, [(0, 1)], method, constraints=rule, max_evals=5, seed=1)
    assert not result.success
    assert "no feasible point" in result.message


@pytest.mark.parametrize(
    "rule",
    [
        NonlinearConstraint(np.sum, 10**9, 10**9),
        NonlinearConstraint(lambda x: x.sum() / 1e9, 1, 1),
        LinearConstraint([1e-9, 1e-9], 1, 1),
    ],
)
def test_whole_numbers_do_not_miss_by_a_step(rule):
    fun = Recorded(np.sum)
    minimize(fun, [(0, 10**9)] * 2, constraints=rule, integrality=True, max_evals=40, seed=1)
    assert {x.sum() for x in fun.points} == {10**9}


@given(st.integers(0, 9999))
def test_contradictions_are_named_if_and_only_if_they_are_true(seed):
    rng = np.random.default_rng(seed)
    whole = rng.random(4) < 0.4
    units = np.where(whole, 1, 10 ** rng.uniform(-6, 6, 4))
    x = np.where(whole, rng.integers(0, 50, 4), units * rng.uniform(0, 5, 4))
    widths = np.where(whole, 100, units * 10 ** rng.uniform(0, 12, 4))
    matrix = rng.normal(size=(3, 4)) / units * 10 ** rng.uniform(-12, 12, (3, 1))
    values, sizes = matrix @ x, abs(matrix) @ units
    rules = [LinearConstraint(matrix, values - [0, 0, np.inf], values + sizes * [0, 0.1, 0.1])]
    call = {"bounds": np.transpose([x - widths, x + widths]), "integrality": whole, "method": "pso"}
    assert "contradict" not in Optimizer(**call, constraints=rules).result.message
    rules.append(LinearConstraint(matrix[2], values[2] + sizes[2]))
    assert "contradict" in Optimizer(**call, constraints=rules).result.message


@pytest.mark.parametrize("offset", [0, 1e9])
def test_equalities_that_repeat_each_other(offset):
    matrix = np.array([[1, 1, 0], [0, 1, 1], [1, 2, 1]])
    ends = matrix @ (offset + np.array([0.1, 0.2, 0.4]))
    result = minimize(
        lambda x: np.sum((x - offset) ** 2),
        [(offset - 3, offset + 3)] * 3,
        constraints=LinearConstraint(matrix, ends, ends),
        max_evals=300,
        seed=1,
    )
    assert result.fun == pytest.approx(0.18, abs=1e-5 if offset else 1e-9)


def peak_megabytes(**call):
    tracemalloc.start()
    try:
        minimize(**({"fun": np.sum, "bounds": [(-2, 2)] * 5} | call), max_evals=30, seed=1)
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


TALL = np.random.default_rng(0).normal(size=(6000, 5))
FLAT = TALL[:, :2] @ TALL[:2]
MANY_ROWS = {
    "feasible": {"constraints": LinearConstraint(TALL, ub=1)},
    "infeasible": {"constraints": LinearConstraint(sparse.coo_array(TALL), ub=-1)},
    "whole": {"constraints": LinearConstraint(TALL, ub=5), "integrality": [1, 1, 0, 0, 0]},
    "equalities": {"constraints": LinearConstraint(FLAT, 0, 0)},
    "repair": {"constraints": LinearConstraint(FLAT, 0, 0), "method": "pso"},
    "nonlinear": {"constraints": NonlinearConstraint(lambda x: FLAT @ x, 0, 0), "method": "pso"},
    "bounds": {"constraints": Bounds(-3, 3), "bounds": [(-2, 2)] * 6000, "method": "pso"},
    "elastic": {
        "fun": lambda x: {"f": x.sum(), "g": TALL @ x},
        "objective": "f",
        "limits": {"g": (None, -1)},
    },
}


@pytest.mark.parametrize("name", MANY_ROWS)
@pytest.mark.slow
def test_memory_is_linear_in_the_rows(name):
    """One square matrix of these rows would take 288 MB."""
    assert peak_megabytes(**MANY_ROWS[name]) < 120


def test_many_rows_give_the_optimum():
    angles = np.linspace(0, 2 * np.pi, 4000, endpoint=False)
    disc = LinearConstraint(np.column_stack([np.cos(angles), np.sin(angles)]), ub=1)
    result = minimize(np.sum, [(-2, 2)] * 2, constraints=disc, max_evals=60, seed=1)
    assert result.fun == pytest.approx(-np.sqrt(2))


def test_a_published_methods_generation_needs_few_projections(monkeypatch):
    projected, project = [], Projection.__call__
    monkeypatch.setattr(Projection, "__call__", lambda *args: projected.append(1) or project(*args))
    rules = [
        LinearConstraint(np.ones(5), 1, 1),
        NonlinearConstraint(lambda x: [x @ x, x[0]], [1, -0.5], [1, 9]),
    ]
    result = minimize(
        lambda x: x[1], [(-2, 2)] * 5, "pso", constraints=rules, max_evals=500, seed=1
    )
    assert (result.x.sum(), result.x @ result.x) == pytest.approx((1, 1), abs=1e-7)
    assert len(projected) < 50


def test_a_published_method_is_not_drawn_onto_the_bounds_by_an_equality():
    """The nearest point on this plane has a weight of 0 for nearly every point of the box."""
    total = LinearConstraint(np.ones(8), 1, 1)
    points = Optimizer([(0, 1)] * 8, "pso", constraints=total, seed=1).ask()
    assert points.sum(axis=1) == pytest.approx(1)
    assert points.min() > 0
