import time
import warnings
from dataclasses import fields

import numpy as np
import pytest
import scipy.optimize
from helpers import BOX, Recorded, assert_same, bowl, sphere

import gravitate
from gravitate import Optimizer, maximize, methods, minimize

PUBLISHED = ["gsa", "mgsa", "ligsa", "fvggsa", "dnlgsa", "csgsa"]


def test_every_way_in_gives_the_same_run(method):
    options = {"max_evals": 700, "seed": 4}
    expected = minimize(bowl, BOX, method.upper(), **options)
    optimizer = Optimizer(scipy.optimize.Bounds([-100] * 3, 100), method, **options)
    while not optimizer.done:
        optimizer.ask()[:] = 0
        optimizer.tell([bowl(x) for x in optimizer.ask()])
    assert_same(optimizer.result, expected)
    assert_same(minimize(lambda xs: [*map(bowl, xs)], BOX, method, batch=True, **options), expected)
    assert_same(minimize(lambda x, c: sphere(x - c), BOX, method, args=20, **options), expected)
    highest = maximize(lambda x: -bowl(x), BOX, method, **options)
    np.testing.assert_equal((highest.x, highest.history * [1, -1]), (expected.x, expected.history))


@pytest.mark.parametrize("seed", [None, np.random.default_rng(1)])
def test_the_reported_seed_repeats_the_run(seed):
    first = minimize(bowl, BOX, max_evals=200, seed=seed)
    assert_same(minimize(bowl, BOX, max_evals=200, seed=first.seed), first)
    assert minimize(bowl, BOX, max_evals=200, seed=seed).seed != first.seed


def test_starting_points_are_evaluated_exactly(method):
    starts, fun = [[0.1, 0.7, 1 / 3], [100, -100, 20]], Recorded()
    minimize(fun, BOX, method, x0=starts, max_evals=2)
    assert np.array(fun.points).tolist() == starts


def test_target_and_callback_stop_the_run(method):
    reached = minimize(bowl, BOX, method, target=30, seed=1)
    assert reached.success
    assert reached.fun <= 30
    assert reached.nfev < 10_000
    assert not minimize(bowl, BOX, method, target=-1, max_evals=100).success
    assert maximize(bowl, BOX, method, target=30).nit == 1
    seen = []
    stopped = minimize(
        bowl, BOX, method, callback=lambda so_far: seen.append(so_far) or so_far.nit == 3
    )
    assert [each.nit for each in seen] == [1, 2, 3]
    assert (stopped.fun, stopped.message) == (seen[-1].fun, "Stopped by the callback.")


def test_max_time_stops_within_a_batch():
    result = minimize(lambda x: time.sleep(0.05) or bowl(x), BOX, "gsa", max_time=0.01)
    assert 1 <= result.nfev < 50
    assert (result.success, result.message) == (True, "Ran out of time.")


def test_max_time_alone_sets_the_schedule(monkeypatch):
    fun = Recorded()
    for module in (
        "_run.budget",
        "_run.stopping",
    ):  # A clock on which an evaluation takes a second.
        monkeypatch.setattr(f"gravitate.{module}.perf_counter", lambda: len(fun.points))
    timed = minimize(fun, BOX, "gsa", max_time=15_000, seed=1)
    assert (timed.nfev, timed.fun) == (
        15_000,
        minimize(bowl, BOX, "gsa", max_evals=15_000, seed=1).fun,
    )


def test_progress_goes_to_standard_error(capsys):
    minimize(bowl, BOX, max_evals=300, progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert "300 evaluations" in err


def test_ask_and_tell_out_of_turn():
    optimizer = Optimizer(BOX, "gsa", max_evals=50)
    with pytest.raises(RuntimeError, match="ask"):
        optimizer.tell([1])
    points = optimizer.ask()
    with pytest.raises(ValueError, match="50 real numbers"):
        optimizer.tell([1, 2])
    optimizer.tell(points[:, 0])
    with pytest.raises(RuntimeError, match="over"):
        optimizer.ask()


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"max_evals": 0}, "max_evals must be at least 1"),
        ({"max_evals": 10.5}, "whole"),
        ({"max_time": -1}, "max_time"),
        ({"target": np.nan}, "target"),
        ({"seed": -1}, "seed"),
        ({"x0": [0, 0]}, "3 variables"),
        ({"x0": [0, 101, 0]}, "variable 1"),
        ({"x0": np.zeros((51, 3)), "method": "gsa"}, "population"),
        ({"method": 3}, "method must be"),
        ({"callback": 3}, "callback"),
        ({"method": methods.GSA(population=10**11)}, "GB of memory"),
    ],
)
def test_bad_arguments_are_refused_before_any_evaluation(options, said):
    with pytest.raises((ValueError, TypeError), match=said):
        minimize(pytest.fail, BOX, **options)


def test_every_setting_is_validated(method):
    for field in fields(methods.get(method)):
        for bad in (-1, np.nan, "nonsense", [[]]):
            with pytest.raises((ValueError, TypeError), match=field.name):
                methods.get(method, **{field.name: bad})


@pytest.mark.parametrize(
    ("name", "reading"),
    [
        ("ligsa", {"random_guide": True}),
        ("dnlgsa", {"reset_on_progress": False}),
        ("dnlgsa", {"worse_mutant": "attract"}),
        ("dnlgsa", {"worse_mutant": "overwrite"}),
        ("dnlgsa", {"draws": "agent"}),
        ("dnlgsa", {"initial_velocity": "random"}),
        ("csgsa", {"m": 3}),
        ("csgsa", {"diffusion_time": 1}),
        ("csgsa", {"constant_eigenvector": True}),
        ("csgsa", {"reset_velocity": True}),
        ("csgsa", {"parents": "replace"}),
        ("csgsa", {"newcomers": False}),
    ],
)
def test_other_readings_change_the_search(name, reading):
    default, other = (Recorded(gravitate.problems.get("rastrigin", 3)) for _ in range(2))
    minimize(default, BOX, name, max_evals=5000, seed=1)
    minimize(other, BOX, methods.get(name, **reading), max_evals=5000, seed=1)
    assert not np.array_equal(default.points, other.points)


def test_csgsa_states_its_limit():
    with pytest.raises(ValueError, match="at most 2000"):
        methods.CSGSA(population=2001)


@pytest.mark.parametrize("name", PUBLISHED)
@pytest.mark.parametrize("units", [[2.0**-70] * 3, [2.0**40, 1, 2.0**-20]])
def test_g0_auto_is_scale_free(name, units):
    def run(scale):
        method = methods.get(name, g0="auto")
        return minimize(
            lambda x: bowl(x / scale), np.outer(scale, [-100, 100]), method, max_evals=1500, seed=1
        )

    assert run(np.array(units)).fun == run(np.ones(3)).fun


@pytest.mark.parametrize(("width", "count"), [(1e5, 1), (1e-3, 1), (200, 0), (1, 0)])
def test_one_warning_for_a_box_that_g0_does_not_suit(width, count):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        minimize(sphere, [(0, width)] * 2, "gsa", max_evals=200)
    assert len(caught) == count
    assert all('g0="auto"' in str(w.message) and w.filename == __file__ for w in caught)
