"""Open bounds, finite spaces, noise and patience."""

import math
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize
from helpers import BOX, Recorded, assert_same, bowl, finish
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen

from gravitate import Choice, Integer, Optimizer, Real, maximize, methods, minimize, scipy_method

OPEN = [(None, None)] * 3


def distinct(points):
    return len(
        {repr(point.tolist() if isinstance(point, np.ndarray) else point) for point in points}
    )


@pytest.mark.slow
@pytest.mark.parametrize("end", [1e8, 1e300, np.inf, None])
@pytest.mark.parametrize("x0", [[0, 0, 0], [0.5, -1.2, 3], [1e-9, 1e-9, 1e3]])
def test_a_fair_start_in_any_box(end, x0):
    assert minimize(rosen, [(end and -end, end)] * 3, x0=x0, max_evals=4000, seed=1).fun < 1e-8


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("goal", [[3e7, -2e4, 0.5], [-1e11, 7, 7]])
def test_an_optimum_far_from_the_start(goal, power):
    def fun(x):
        return np.sum(abs((x - goal) / np.sqrt(np.abs(goal))) ** power)

    result = minimize(fun, OPEN, x0=[0, 0, 0], max_evals=6000, seed=1)
    assert result.success
    assert result.x == pytest.approx(goal, rel=1e-3)


def test_open_ends_in_every_form(cli):
    space = {
        "a": Real(0, None),
        "b": Real(1e-3, None, log=True),
        "n": Integer(None, 9),
        "k": Choice([1, 0]),
    }
    fun = Recorded(
        lambda p: (p["a"] + 1) ** 2 + np.log(p["b"] / 1e6) ** 2 + (p["n"] / 500 + 1) ** 2 + p["k"]
    )
    result = minimize(fun, space, x0={"a": 5, "b": 1, "n": 0, "k": 1}, max_evals=1500, seed=1)
    assert result.x == {"a": 0, "b": pytest.approx(1e6, rel=1e-3), "n": -500, "k": 0}
    for bounds in (None, [(0, None)] * 3):
        options = {"maxfev": 500, "seed": 1}
        found = scipy.optimize.minimize(
            bowl, [1, 1, 1], bounds=bounds, method=scipy_method, options=options
        )
        assert found.fun < 1e-9
    Path("m.py").write_text("def f(p): return (p['a'] - 900) ** 2")
    found = cli("run m.py:f --var a=0: --x0 a=1 --max-evals 200 --json").json
    assert found["x"]["a"] == pytest.approx(900)
    assert cli("run m.py:f --var a=0:inf").refused("needs x0")


def test_a_plateau_a_far_basin_and_far_constraints():
    call = {"x0": [1, 1, 1], "max_evals": 3000, "seed": 1}
    assert minimize(lambda x: min(bowl(x - 20), 3000), OPEN, **call).fun < 1e-9
    far = minimize(lambda x: min(1 + x @ x, bowl(x / 1e4) / 99), [(-1e6, 1e6)] * 3, **call)
    assert far.fun < 1e-9
    for rule in (LinearConstraint([1, 1, 1], 3e4), NonlinearConstraint(sum, 3e4, np.inf)):
        found = minimize(bowl, OPEN, constraints=rule, **call | {"max_evals": 400})
        assert found.x == pytest.approx([1e4] * 3, rel=1e-3)


@pytest.mark.parametrize("fun", [sum, lambda x: -math.exp(x[0]), lambda x: x[1] ** 2 - x[0] ** 4])
def test_a_function_that_falls_without_end(fun):
    result = minimize(fun, OPEN, x0=[1, 1, 1], seed=1)
    assert "without end along variable" in result.message
    assert (result.success, result.status) == (False, 5)
    assert result.nfev < 2000
    assert np.isfinite(result.fun)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"x0": [1, 1, 1], "bounds": OPEN},
        {"bounds": BOX, "noisy": True},
        {"bounds": [(0, 4)] * 3, "integrality": True},
        {"bounds": BOX, "patience": 30},
    ],
)
def test_saving_at_every_step_changes_nothing(options, tmp_path):
    def fun(x):
        return bowl(x / 100) + options.get("noisy", 0) * len(fun.calls.append(x) or fun.calls) % 7

    fun.calls, optimizer = [], Optimizer(**options, max_evals=200, seed=1)
    while not optimizer.done:
        optimizer.ask()
        optimizer.save(tmp_path / "c")
        optimizer = Optimizer.load(tmp_path / "c")
        optimizer.tell([fun(x) for x in optimizer.ask()])
    fun.calls = []
    assert_same(optimizer.result, finish(Optimizer(**options, max_evals=200, seed=1), fun))


@given(st.lists(st.integers(2, 6), min_size=1, max_size=3), st.booleans(), st.integers(1, 4))
def test_a_finite_space_is_used_up_once(sizes, ordered, batch):
    table = np.random.default_rng(0).random(sizes)
    space = {
        str(i): Integer(0, n - 1) if ordered else Choice(range(n)) for i, n in enumerate(sizes)
    }
    fun = Recorded(lambda p: table[tuple(p.values())])
    result = minimize(fun, space, methods.Auto(min_batch=batch), seed=1)
    assert result.nfev == len(fun.points) == distinct(fun.points) == table.size
    assert (result.fun, result.success) == (table.min(), True)
    assert "Every point was tried" in result.message
    assert "noisy=True" in result.message


@pytest.mark.slow
def test_the_feasible_part_of_a_finite_space_is_used_up():
    fun, rule = Recorded(), NonlinearConstraint(lambda x: x.sum() % 3, 0, 0)
    result = minimize(fun, [(0, 5)] * 3, integrality=True, constraints=rule, seed=1)
    assert result.nfev == distinct(fun.points) == 72
    assert result.message.startswith("Every feasible point was tried")


@pytest.mark.parametrize("whole", [True, [True, True, False], False])
def test_no_point_is_evaluated_twice(whole):
    fun = Recorded(lambda x: abs(x + 99).sum() + x[2])
    assert minimize(fun, BOX, integrality=whole, max_evals=3000, seed=1).nfev == 3000
    assert distinct(fun.points) == 3000


def test_other_methods_and_noisy_runs_still_repeat():
    for options in ({"method": "pso"}, {"noisy": True}):
        assert minimize(sum, [(0, 1)] * 2, integrality=True, max_evals=200, **options).nfev == 200


@pytest.mark.slow
def test_noise_gets_an_unbiased_value_with_its_error():
    rng, gaps = np.random.default_rng(0), []
    for seed in range(60):
        result = minimize(
            lambda xs: (xs * xs).sum(1) + rng.standard_normal(len(xs)),
            [(-3, 4)] * 2,
            noisy=True,
            batch=True,
            max_evals=800,
            seed=seed,
        )
        assert (result.nfev, result.x @ result.x < 0.3) == (800, True)
        gaps.append((result.fun - result.x @ result.x) / result.fun_stderr)
    assert abs(np.mean(gaps)) < 0.4
    assert 0.7 < np.std(gaps) < 1.3


@pytest.mark.parametrize("budget", [1, 2, 7, 400])
def test_the_value_is_the_mean_of_the_last_calls(method, budget):
    rng, values = np.random.default_rng(0), []
    fun = Recorded(lambda x: values.append(rng.normal(-bowl(x))) or values[-1])
    result = maximize(fun, BOX, method, noisy=True, max_evals=budget, seed=1)
    last = [value for x, value in zip(fun.points, values, strict=True) if np.all(x == result.x)][
        -20:
    ]
    assert len(values) == result.nfev == budget
    assert result.success
    if budget == 400:
        assert result.fun == pytest.approx(np.mean(last))
        assert result.fun_stderr == pytest.approx(np.std(last, ddof=1) / 20**0.5)


def test_noisy_without_noise_still_solves():
    result = minimize(rosen, [(-5, 5)] * 4, noisy=True, max_evals=2000, seed=1)
    assert (result.fun < 1e-12, result.fun_stderr) == (True, 0)


@pytest.mark.parametrize("blur", [0, 1])
def test_limits_and_choices_under_noise(blur):
    rng = np.random.default_rng(0)

    def fun(p):
        noise = rng.standard_normal(2)
        return {
            "f": (p["a"] - 9) ** 2 + 9 * (p["k"] != 3) + noise[0],
            "g": p["a"] + blur * noise[1] / 9,
        }

    space = {"a": (0, 10), "k": Choice(range(6))}
    result = minimize(
        fun, space, objective="f", limits={"g": (None, 5)}, noisy=True, max_evals=2000, seed=1
    )
    assert (result.success, result.x["k"], result.outputs["f"]) == (True, 3, result.fun)
    assert 4.7 < result.outputs["g"] <= 5


def test_patience(method):
    result = minimize(bowl, BOX, method, patience=300, tol=5, seed=1)
    evaluations, values = result.history.T
    assert "did not improve by more than 5 in 300" in result.message
    assert values[evaluations <= result.nfev - 300][-1] - result.fun <= 5
    assert minimize(lambda x: 1, BOX, method, patience=100).nfev <= 200  # One batch more.
    assert minimize(lambda x: 1, BOX, method, tol=9, max_evals=400).nfev == 400


def test_flags(cli):
    found = cli("run noisy_quartic --dim 2 --noisy --patience 100 --tol 0.1 --seed 1")
    assert "did not improve" in found.out
    assert "standard error" in found.out
    assert cli("run sphere --patience 0").refused("patience")
    assert cli("run sphere --tol -1").refused("tol")


@pytest.mark.parametrize("x0", [[1e-4] * 10, [1e-12] * 10, [1e-9] + [2] * 9])
def test_a_start_just_off_zero_in_an_ordinary_box(x0):
    assert (
        minimize(lambda x: bowl(x + 19), [(-5, 5)] * 10, x0=x0, max_evals=1000, seed=1).fun < 1e-12
    )


@pytest.mark.parametrize("end", [10**6, None])
def test_a_window_on_whole_numbers_widens_when_used_up(end):
    def fun(p):
        return min((p["n"] - 1) ** 2 + 1, abs(p["n"] - 70) / 10)

    assert minimize(fun, {"n": Integer(0, end)}, x0={"n": 1}, max_evals=500, seed=1).fun == 0


def test_a_tail_is_no_endless_fall_and_a_late_start_is():
    found = minimize(
        lambda x: -np.exp(-bowl(x + 8) / 1.5), OPEN, x0=[1, 1, 1], max_evals=3000, seed=1
    )
    assert found.fun == pytest.approx(-1)
    assert minimize(lambda x: -np.exp(x[0]), OPEN[:1], x0=[100], seed=1).status == 5


@pytest.mark.slow
def test_noise_with_a_time_limit():
    rng = np.random.default_rng(0)
    call = {"fun": lambda x: rng.standard_normal(), "bounds": BOX, "noisy": True, "max_time": 0.02}
    assert minimize(**call).fun_stderr < np.inf
    assert "partly luck" in minimize(**call, max_evals=1e9).message


def test_an_active_noisy_limit_holds_in_the_end():
    rng = np.random.default_rng(0)

    def fun(x):
        return {"f": bowl(x + 18.7) + rng.normal(0, 0.1), "g": x.sum() + rng.normal(0, 0.1)}

    call = {"objective": "f", "limits": {"g": (None, 1)}, "noisy": True, "max_evals": 1000}
    runs = [minimize(fun, [(-5, 5)] * 2, seed=seed, **call) for seed in range(10)]
    assert sum(run.success for run in runs) >= 9
    assert np.median([run.fun for run in runs]) < 1.7  # On the limit it is 1.28.


@pytest.mark.parametrize("budget", [100, 300])
def test_extreme_values(budget):
    assert minimize(lambda x: 1e-300 * bowl(x), BOX[:1], max_evals=budget, seed=1).fun < 1e-305
    assert minimize(lambda x: 1e30 if x[0] > 21 else bowl(x), BOX, max_evals=budget, seed=1).fun < 1
