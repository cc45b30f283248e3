"""The work of making points feasible: whole numbers, used-up spaces, the clock and the output."""

import pickle
import threading
from itertools import product
from os import write

import numpy as np
import pytest
from helpers import Recorded, assert_same, finish
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, NonlinearConstraint

from gravitate import Optimizer, least_squares, minimize, pareto
from gravitate._constraints.integers import MILP, IntegerSystem

ROOTS = np.sqrt([2, 3, 5, 7, 11])


@pytest.fixture
def milps(monkeypatch):
    """Return a list that gains an item for each MILP that is solved."""
    solved, solve = [], MILP.solve
    monkeypatch.setattr(MILP, "solve", lambda *args: solved.append(1) or solve(*args))
    return solved


@given(st.integers(0, 9999))
def test_a_listing_has_every_solution(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.integers(-9, 10, (3, 4)) / 10
    values = matrix @ rng.integers(-3, 4, 4)
    low, high = values - rng.choice([0, 1, np.inf], 3), values + rng.choice([0, 0, 2], 3)
    system = IntegerSystem(matrix, low - 1e-9, high + 1e-9, np.full(4, -3.0), np.full(4, 3.0))
    box = np.array([*product(range(-3, 4), repeat=4)])
    holds = ((system.low <= box @ matrix.T) & (box @ matrix.T <= system.high)).all(axis=1)
    assert sorted(system.solutions(10_000).tolist()) == box[holds].tolist()


@pytest.mark.parametrize("most", [100, 10_000])
def test_real_coefficients_need_no_milp_for_each_point(most, milps):
    fun, total = Recorded(np.sum), ROOTS @ np.rint(most * np.array([0.3, 0.6, 0.4, 0.7, 0.5]))
    rule = LinearConstraint(ROOTS, total, total)
    minimize(fun, [(0, most)] * 5, constraints=rule, integrality=True, max_evals=20, seed=1)
    assert np.array(fun.points) @ ROOTS == pytest.approx([total] * 20, rel=1e-8)
    assert len(milps) <= 1


@pytest.mark.parametrize(
    ("most", "rules", "count"),
    [
        (15, LinearConstraint([7, 11, 13], 50, 50), 2),
        (1000, LinearConstraint([7, 11, 13], 50, 50), 2),
        (10**9, LinearConstraint([1, 1, 1], ub=2), 10),
        (1000, [LinearConstraint([1, 1, 1], ub=9), NonlinearConstraint(max, 0, 1)], 8),
        (15, NonlinearConstraint(max, 0, 1), 8),
    ],
)
def test_a_used_up_space_ends_the_run_at_once(most, rules, count):
    optimizer = Optimizer([(0, most)] * 3, constraints=rules, integrality=True, seed=1)
    result = finish(optimizer, np.sum)
    assert result.nfev == count
    assert result.message.startswith("Every feasible point was tried")
    assert result.nit < 100


def test_a_listed_space_resumes_exactly(tmp_path):
    rule = LinearConstraint([1, 2, 3], ub=5)
    call = {"bounds": [(0, 10**8)] * 3, "constraints": rule, "integrality": True, "seed": 1}
    optimizer = Optimizer(**call)
    while not optimizer.done:
        optimizer.tell([x @ x for x in optimizer.ask()])
        optimizer.save(tmp_path / "c")
        optimizer = Optimizer.load(tmp_path / "c", constraints=rule)
    assert_same(optimizer.result, finish(Optimizer(**call), lambda x: x @ x))


def test_a_run_in_a_narrowed_box_resumes_exactly(tmp_path):
    rule = NonlinearConstraint(lambda x: x @ x, 0, 1)
    call = {"bounds": [(-1e6, 1e6)] * 2, "constraints": rule, "max_evals": 60, "seed": 1}
    optimizer = Optimizer(**call)
    optimizer.tell([x.sum() for x in optimizer.ask()])
    optimizer.save(tmp_path / "c")
    resumed = finish(Optimizer.load(tmp_path / "c", constraints=rule), np.sum)
    assert_same(resumed, finish(Optimizer(**call), np.sum))


SOLVERS = {
    "auto": lambda **call: minimize(np.sum, **call),
    "whole": lambda **call: minimize(np.sum, **call, integrality=True),
    "pso": lambda **call: minimize(np.sum, **call, method="pso"),
    "fit": lambda **call: least_squares(lambda x: x - 1, **call),
    "front": lambda **call: pareto(lambda x: x[:2], objectives=2, **call),
}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("low", [0, 9])
@pytest.mark.parametrize("seconds", [0.1, 2])
def test_max_time_holds_while_points_are_made_feasible(solver, low, seconds, monkeypatch):
    """On this clock, each call of the constraint takes a millisecond."""
    rule = Recorded(lambda x: x @ x)
    for module in ("budget", "stopping"):
        monkeypatch.setattr(f"gravitate._run.{module}.perf_counter", lambda: len(rule.points) / 1e3)
    ball = NonlinearConstraint(rule, low, 9)
    call = {"bounds": [(-4, 4)] * 20, "max_time": seconds, "max_evals": 10**5, "seed": 1}
    result = SOLVERS[solver](**call, constraints=ball)
    assert "Ran out of time" in result.message
    for_the_covariance = max(seconds, 1) + 0.2 if solver == "fit" else 0
    assert len(rule.points) / 1e3 < seconds + 0.4 + for_the_covariance


@pytest.mark.parametrize("method", ["auto", "pso"])
@pytest.mark.parametrize("low", [0, 1])
def test_a_slow_constraint_is_left_alone_when_time_is_up(method, low, monkeypatch):
    """On this clock, each call of the constraint takes 0.2 s."""
    rule = Recorded(lambda x: x @ x)
    for module in ("budget", "stopping"):
        monkeypatch.setattr(f"gravitate._run.{module}.perf_counter", lambda: len(rule.points) / 5)
    ball = NonlinearConstraint(rule, low, 1)
    result = minimize(np.sum, [(-9, 9)] * 2, method, constraints=ball, max_time=1, seed=1)
    assert len(rule.points) <= 8
    assert result.constr_violation < 162


def test_a_run_with_hardly_any_time_evaluates_something():
    total = LinearConstraint([1, 1], 1, 1)
    assert minimize(np.sum, [(0, 1)] * 2, constraints=total, max_time=1e-9).nfev


def test_the_clock_does_not_keep_an_optimizer_from_being_copied():
    assert len(pickle.loads(pickle.dumps(Optimizer([(0, 1)] * 2))).ask())


def test_solving_a_milp_neither_prints_nor_hides_output(capfd, milps):
    stop, lines = threading.Event(), []

    def chatter():
        while not stop.wait(0.001):
            lines.append(write(1, b"x\n"))

    sizes = np.random.default_rng(1).integers(5, 60, (4, 24))
    rule = LinearConstraint(sizes[1:], ub=sizes[1:].sum(axis=1))
    thread = threading.Thread(target=chatter)
    thread.start()
    try:
        call = {"constraints": rule, "integrality": True, "patience": 80, "seed": 1}
        minimize(lambda x: -sizes[0] @ x, [(0, 4)] * 24, max_evals=50_000, **call)
    finally:
        stop.set()
        thread.join()
    assert milps
    assert capfd.readouterr().out == "x\n" * len(lines)
