"""`auto` under limits and constraints: its parts, and each kind of problem."""

from itertools import product

import linear_problems
import numpy as np
import pytest
from design_problems import CLASSICS, ROUGH, SMOOTH, planted, rounded
from designs import RESTATEMENTS, restated, through_constraints, through_limits
from helpers import BOX, Recorded, assert_same, bowl, finish
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, NonlinearConstraint

from gravitate import Choice, Optimizer, Real, minimize
from gravitate._auto.local.stepper import secant_update
from gravitate._auto.local.trust_region import damped_bfgs
from gravitate._auto.populations.shared import Lagrangian
from gravitate._constraints.subproblem import Subproblem
from gravitate._numerics.ranges import Ranges

MOST = {"pressure vessel": 500, "tension spring": 150, "welded beam": 100}


def typical(design, budget=2000, solver=through_limits, seeds=3):
    return np.median([solver(design, budget, seed) for seed in range(seeds)])


@pytest.mark.parametrize("name", CLASSICS)
def test_classic_designs(name):
    assert typical(CLASSICS[name], seeds=5) <= MOST[name]
    assert typical(CLASSICS[name], solver=through_constraints) <= MOST[name]
    assert typical(rounded(CLASSICS[name])) <= 3 * MOST[name]


@pytest.mark.parametrize("how", RESTATEMENTS)
def test_limits_may_be_scaled_repeated_or_redundant(how):
    assert typical(restated(CLASSICS["welded beam"], RESTATEMENTS[how])) <= 100


@pytest.mark.parametrize("name", SMOOTH)
def test_smooth_kinds(name):
    assert typical(SMOOTH[name]) < 1000


@pytest.mark.parametrize("name", ROUGH)
@pytest.mark.slow
def test_kinds_on_which_descents_fail(name):
    assert typical(ROUGH[name], 15_000 if name == "many local optima" else 5000) < np.inf


def test_a_hundred_variables():
    assert typical(planted(100, 200), 5000, seeds=1) < 2500


@pytest.mark.parametrize("kind", linear_problems.KINDS)
def test_linear_kinds_are_met_exactly(kind, capfd):
    fun, call, best = kind(np.random.default_rng(1))
    fun, rules = Recorded(fun), np.atleast_1d(call["constraints"])
    assert minimize(fun, **call, max_evals=2000, target=best + 1e-6 * abs(best), seed=1).success
    for rule, x in product(rules, fun.points):
        values, slack = x[None] @ rule.A.T, 1e-8 * abs(rule.ub).clip(1, 1e9) * (rule.lb == rule.ub)
        assert np.all((rule.lb - slack <= values) & (values <= rule.ub + slack))
    assert capfd.readouterr().out == ""


def test_differences_stay_feasible_on_a_curved_equality_and_in_a_corner():
    fun = Recorded(lambda x: x @ [2, 1, 3])
    rules = [NonlinearConstraint(lambda x: x @ x, 1, 1), LinearConstraint([1, -1, 0], ub=0)]
    result = minimize(fun, [(0, 2)] * 3, constraints=rules, max_evals=150, seed=1)
    assert all(abs(x @ x - 1) <= 1e-8 and x[0] <= x[1] for x in fun.points)
    assert result.fun == pytest.approx(1)


def test_linear_constraints_on_log_scales_beside_a_choice():
    space = {"a": Real(1e-3, 10, log=True), "b": Real(1e-3, 10, log=True), "k": Choice(["x", "z"])}
    result = minimize(
        lambda p: 1 / p["a"] + 4 / p["b"] + (p["k"] == "x"),
        space,
        constraints=LinearConstraint([1, 1, 0], ub=3),
        max_evals=200,
        seed=1,
    )
    assert result.x == {"a": pytest.approx(1, abs=1e-3), "b": pytest.approx(2, abs=1e-3), "k": "z"}


@pytest.mark.parametrize(
    ("rules", "whole", "violation"),
    [
        ([LinearConstraint([1, 1, 0], 5), LinearConstraint([1, 1, 0], ub=3)], False, 2),
        ([LinearConstraint([1, 1, 1], 310)], False, 10),
        ([LinearConstraint([2, 4, 6], 7, 7)], True, 1),
    ],
)
def test_contradictions_return_at_once(method, rules, whole, violation):
    result = minimize(pytest.fail, BOX, method, constraints=rules, integrality=whole)
    assert (result.success, result.nfev, result.nit, result.fun) == (False, 0, 0, np.inf)
    assert "contradict" in result.message
    total = sum(max(r.lb - r.A @ result.x, r.A @ result.x - r.ub, 0) for r in rules)
    assert total == pytest.approx(violation, abs=1e-6)


def test_a_constraint_that_raises_loses_no_evaluation(tmp_path):
    fun, armed = Recorded(), [True]

    def rule(x):
        if len(fun.points) > 25 and armed and armed.pop():
            raise RuntimeError
        return x @ x

    call = {"constraints": NonlinearConstraint(rule, 0, 300), "max_evals": 100, "seed": 1}
    with pytest.raises(RuntimeError):
        minimize(fun, BOX, checkpoint=tmp_path / "c", **call)
    assert minimize(fun, BOX, checkpoint=tmp_path / "c", **call).fun == pytest.approx(300)
    assert len(fun.points) == 100


@pytest.mark.slow
def test_every_state_survives_a_checkpoint(tmp_path):
    fun, call, _ = linear_problems.portfolio(np.random.default_rng(1), 4, 2)
    optimizer = Optimizer(**call, max_evals=120, seed=1)
    while not optimizer.done:
        optimizer.save(tmp_path / "c")
        optimizer = Optimizer.load(tmp_path / "c", constraints=call["constraints"])
        optimizer.tell([fun(x) for x in optimizer.ask()])
    assert_same(optimizer.result, finish(Optimizer(**call, max_evals=120, seed=1), fun))


def test_other_methods_still_reject_what_auto_projects():
    rule = LinearConstraint([1, 1, 1], ub=-200)
    assert len(Optimizer(BOX, constraints=rule, seed=1).ask()) == 8
    assert minimize(bowl, BOX, "gsa", constraints=rule, callback=lambda _: True, seed=1).nfev < 9


@given(st.integers(0, 999))
def test_whole_steps_equal_a_search_of_them_all(seed):
    rng = np.random.default_rng(seed)
    root, rows, ends = rng.normal(size=(3, 3)), rng.normal(size=(2, 3)), np.full(3, 2.0)
    low = rng.uniform(-3, 1, 2)
    problem = Subproblem(
        root @ root.T + np.eye(3), 4 * rng.normal(size=3), rows, low, low + 2, -ends, ends
    )
    steps = [
        d for d in np.array([*product(range(-2, 3), repeat=3)]) if all(abs(rows @ d - low - 1) <= 1)
    ]
    found = problem.solve_on(np.ones(3), thorough=True)
    assert (found is None) == (not steps)
    if steps:
        assert problem.cost(found.step) == pytest.approx(min(map(problem.cost, steps)), rel=0.011)


def test_multipliers_balance_the_gradient():
    rows, wide = np.array([[1.0, 1], [10, -10]]), np.full(2, 9.0)
    problem = Subproblem(
        2 * np.eye(2),
        np.array([-6.0, 0]),
        rows,
        np.array([4.0, -np.inf]),
        np.array([np.inf, 0]),
        -wide,
        wide,
    )
    step, multipliers = problem.solve()
    np.testing.assert_allclose([*step, *multipliers], [2, 2, -1, 0.3])


@pytest.mark.parametrize(("change", "secant"), [([2.0, 1], [2, 1]), ([-1.0, 0], [0.2, 0])])
def test_the_damped_update_meets_its_secant_equation(change, secant):
    updated = damped_bfgs(np.eye(2), np.array([1.0, 0]), np.array(change))
    np.testing.assert_allclose(updated[0], secant, atol=1e-7)
    assert np.linalg.eigvalsh(updated).min() > 0


def test_one_update_is_bfgs_for_the_hessian_and_for_its_inverse():
    move, change, inverse = np.array([0.1, -0.2]), np.array([1.0, -3]), np.diag([0.1, 0.02])
    left = np.eye(2) - np.outer(move, change) / (move @ change)
    expected = left @ inverse @ left.T + np.outer(move, move) / (move @ change)
    np.testing.assert_allclose(secant_update(inverse, change, move, along=move), expected)
    hessian = damped_bfgs(np.linalg.inv(inverse), move, change)
    np.testing.assert_allclose(np.linalg.inv(hessian), expected, 1e-6)


def test_the_lagrangian_follows_its_equations():
    limits = Ranges(np.array([-np.inf]), np.zeros(1), np.zeros(1))
    f, g, old = np.array([3.0, 1, 2, 7]), np.array([-9.0, 1, 2, -0.5]), 0.2
    merits = (lagrangian := Lagrangian(np.array([old]))).merits(
        np.column_stack([f, f, g]), limits, np.ones(1)
    )
    mu = 3 * np.mean(abs(f + old * g - np.median(f + old * g))) / np.mean(abs(g - 0.25)) ** 2
    np.testing.assert_allclose(merits, f + (np.fmax(old + mu * g, 0) ** 2 - old**2) / (2 * mu))
    np.testing.assert_allclose(lagrangian.multipliers, old + 0.05 * mu * 0.25)


def sag(x):
    return np.sum(np.array([61, 37, 19, 7, 1]) / x**3)


@pytest.mark.parametrize(
    ("more", "limits"),
    [
        (lambda x: {"sag": 1e-15 * sag(x)}, {"sag": (None, 1e-15)}),
        (lambda x: {"life": np.inf}, {"life": (2, None)}),
        (lambda x: {"life": np.inf if x[0] > 4 else 3}, {"life": (2, None)}),
        (lambda x: {"mass": np.nan} if hash(tuple(x)) % 20 == 0 else {}, {}),
    ],
)
def test_tiny_units_endless_lives_and_stray_failures(more, limits):
    call = {"objective": "mass", "limits": {"sag": (None, 1)} | limits, "target": 1.341}
    runs = [
        minimize(
            lambda x: {"mass": 0.0624 * x.sum(), "sag": sag(x)} | more(x),
            [(0.5, 20)] * 5,
            seed=seed,
            **call,
        )
        for seed in range(3)
    ]
    assert np.median([run.nfev for run in runs]) < 500


def test_constraints_with_few_digits_or_only_a_verdict():
    rule = NonlinearConstraint(lambda x: round(sag(x), 4), 0, 1)
    assert minimize(sum, [(0.5, 20)] * 5, constraints=rule, max_evals=500, seed=1).fun < 21.5
    verdict = Recorded(lambda x: float(x @ x < 1))
    rule = NonlinearConstraint(verdict, 0.5, 2)
    assert minimize(sum, [(-2, 2)] * 4, constraints=rule, max_evals=5000, seed=1).nfev == 5000
    assert len(verdict.points) < 20 * 5000  # The models, on a smaller budget, need more.
