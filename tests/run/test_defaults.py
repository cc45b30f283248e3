"""Runs that are told no budget, no batch size and no starting point."""

import multiprocessing.pool
from concurrent.futures import Executor, ThreadPoolExecutor

import numpy as np
import pytest
import scipy.optimize
from default_problems import FITS, on_an_equality, valley
from helpers import BOX, Interrupted, Recorded, assert_same, bowl, finish

from gravitate import Optimizer, least_squares, methods, minimize, pareto, scipy_method

SQUARE = [(-5, 5)] * 2


def rugged(x):
    return np.sum(x**2 - 10 * np.cos(6 * x)) + x[0] * x[1]


def two_bowls(x):
    return [bowl(x), x @ x]


@pytest.mark.parametrize("name", ["Ellipsoid", "Cosh", "Soft cone", "Rosenbrock"])
def test_one_valley_ends_early_and_exactly(name):
    result = minimize(valley(name, 2, 1), SQUARE, seed=1)
    assert result.message.startswith("Converged")
    assert "searches from random starts" in result.message
    assert result.nfev <= 1500
    assert result.fun < 1e-14


@pytest.mark.parametrize("name", FITS)
def test_a_fit_with_one_optimum_ends_early_with_its_errors(name):
    residuals, bounds, least = FITS[name](1)
    fit, full = (least_squares(residuals, bounds, max_evals=n, seed=1) for n in (None, 2000))
    assert (fit.message[:9], fit.nfev <= 1500) == ("Converged", True)
    assert fit.cost == pytest.approx(least, 1e-10)
    assert fit.stderr == pytest.approx(full.stderr, 1e-4)


def test_a_front_ends_once_it_stands_still():
    front = pareto(lambda x: [x @ x, (x - 1) @ (x - 1)], SQUARE, 2, seed=1)
    assert "hypervolume" in front.message
    assert (len(front.x), front.nfev < 5000) == (100, True)
    assert np.sqrt(front.fun).sum(axis=1) == pytest.approx(2**0.5, 0.02)


def test_a_budget_is_used_unless_tol_says_what_is_enough():
    assert minimize(bowl, BOX, max_evals=1500, seed=1).nfev == 1500
    result = minimize(lambda x: bowl(x) ** 2, BOX, max_evals=50_000, tol=1e-3, seed=1)
    assert "within 0.001" in result.message
    assert (result.nfev < 5000, result.fun < 1e-3) == (True, True)


def test_scipys_tol_is_passed_on():
    call = {"bounds": BOX, "method": scipy_method, "options": {"seed": 1}}
    assert "within 0.01" in scipy.optimize.minimize(bowl, [0, 0, 0], tol=0.01, **call).message


def test_a_target_is_not_given_up():
    assert minimize(bowl, BOX, target=-1, seed=1).nfev == 10_000


NOISE = np.random.default_rng(0)


@pytest.mark.parametrize("tol", [0, 1e-6])
@pytest.mark.parametrize("fun", [lambda x: 1.0, lambda x: np.nan, lambda x: x @ x + NOISE.normal()])
def test_what_has_not_converged_is_not_said_to(fun, tol):
    result = minimize(fun, SQUARE, tol=tol, seed=1)
    assert result.message.startswith("Used all 10000")


def test_a_narrow_valley_beside_a_wide_one_is_found():
    def fun(x):
        return min((x - 2) @ (x - 2), 10 * (x + 3) @ (x + 3) - 1)

    assert [round(minimize(fun, SQUARE, seed=seed).fun, 9) for seed in range(5)] == [-1] * 5


@pytest.mark.parametrize(("count", "rounds"), [(1, 40), (8, 8)])
def test_it_is_good_whenever_it_is_stopped(count, rounds):
    fun, optimizer = valley("Cosh", 3, 1), Optimizer([(-5, 5)] * 3, seed=1)
    for _ in range(rounds):
        optimizer.tell([*map(fun, optimizer.ask(count))])
    assert optimizer.result.fun < 0.01


def test_under_noise_it_shows_a_real_trial_and_looking_changes_nothing():
    def run(looks):
        rng = np.random.default_rng(1)
        optimizer = Optimizer(SQUARE, objective="f", noisy=True, seed=1)
        for _ in range(10):
            optimizer.tell([{"f": x @ x + rng.normal(), "sum": x.sum()} for x in optimizer.ask(4)])
            assert not looks or optimizer.result.success
        return optimizer.result

    assert_same(result := run(True), run(False))
    assert result.outputs == {"f": result.fun, "sum": result.x.sum()}
    assert result.fun > result.trials["value"].min()  # That one was lucky.
    assert result.x @ result.x < 0.5


def test_a_converged_optimizer_says_how_to_go_on(tmp_path):
    optimizer = Optimizer(BOX, seed=1)
    count, way_on = finish(optimizer).nfev, r"Converged.*Optimizer.load\(path, max_evals"
    with pytest.raises(RuntimeError, match=way_on):
        optimizer.ask()
    with pytest.warns(UserWarning, match=way_on):
        assert not len(optimizer.ask(4))
    optimizer.save(path := tmp_path / "run.ckpt")
    assert Optimizer.load(path).done
    assert finish(Optimizer.load(path, max_evals=count + 300)).nfev == count + 300


def test_a_converged_fit_goes_on_with_the_default_budget_given(tmp_path):
    call = {"seed": 1, "checkpoint": tmp_path / "run.ckpt"}
    problem = FITS["Fit of a line"](1)[:2]
    assert_same(least_squares(*problem, **call), least_squares(*problem, **call))
    assert least_squares(*problem, max_evals=10_000, **call).nfev > 9900


def test_a_resumed_run_converges_as_an_unbroken_one(tmp_path):
    fun, call = Interrupted(bowl, [30, 200]), {"seed": 1, "checkpoint": tmp_path / "run.ckpt"}
    for _ in range(2):
        with pytest.raises(ArithmeticError):
            minimize(fun, BOX, **call)
    assert_same(minimize(fun, BOX, **call), minimize(bowl, BOX, seed=1))


JOBS = {
    "minimize": lambda **call: minimize(rugged, BOX, **call),
    "fit": lambda **call: least_squares(lambda x: np.append(np.sin(x), x / 50 - 1), BOX, **call),
    "front": lambda **call: pareto(two_bowls, BOX, 2, **call),
}


@pytest.mark.parametrize("job", JOBS)
@pytest.mark.parametrize("kind", ["executor", "its map", "a pool's map"])
def test_batches_fill_the_workers(job, kind):
    counts = [0]

    def note(result):
        counts.append(result.nfev)

    with ThreadPoolExecutor(7) as executor, multiprocessing.pool.ThreadPool(7) as pool:
        workers = {"executor": executor, "its map": executor.map, "a pool's map": pool.map}[kind]
        JOBS[job](workers=workers, callback=note, max_evals=1100, seed=1)
    sizes = np.diff(counts)[:-2]
    # A point that the run has met is not evaluated again, which leaves a few gaps.
    assert sizes.sum() > 0.9 * 7 * np.ceil(sizes / 7).sum()


def test_an_executor_of_unknown_size_gets_the_batches_of_one_worker():
    with ThreadPoolExecutor(3) as pool:
        unsized = type("Unsized", (Executor,), {"submit": staticmethod(pool.submit)})()
        call = {"max_evals": 60, "seed": 1}
        assert_same(minimize(bowl, BOX, workers=unsized, **call), minimize(bowl, BOX, **call))


@pytest.mark.filterwarnings("ignore:The search has not settled")
@pytest.mark.parametrize("job", JOBS)
def test_a_checkpoint_resumes_on_other_workers(job, tmp_path):
    call = {"seed": 1, "checkpoint": tmp_path / "run.ckpt"}
    for count, budget in (8, 50), (3, 200), (1, 230), (5, 400):
        with ThreadPoolExecutor(count) as pool:
            assert budget - 30 < JOBS[job](workers=pool, max_evals=budget, **call).nfev <= budget


def test_min_batch_may_change_and_a_loaded_optimizer_keeps_it(tmp_path):
    call = {"seed": 1, "checkpoint": tmp_path / "run.ckpt"}
    minimize(bowl, BOX, methods.Auto(min_batch=4), max_evals=20, **call)
    minimize(bowl, BOX, methods.Auto(min_batch=6), max_evals=44, **call)
    optimizer = Optimizer.load(call["checkpoint"], max_evals=100)
    optimizer.tell([*map(bowl, optimizer.ask())])
    assert len(optimizer.ask()) == 6


@pytest.mark.parametrize("bounds", [(-1e20, 1e20), (0, 1e20), (-1e9, 1e6)])
def test_vast_bounds_need_no_x0(bounds):
    result = minimize(lambda x: np.sum((x - [1, 2]) ** 2), [bounds] * 2, max_evals=600, seed=1)
    assert result.x == pytest.approx([1, 2], 1e-6)


def test_a_decay_is_fitted_in_a_vast_box():
    times = np.linspace(0, 6, 40)
    data = 5 * np.exp(-0.7 * times) + np.random.default_rng(0).normal(0, 0.01, 40)
    fit = least_squares(
        lambda p: p[0] * np.exp(-p[1] * times) - data, [(0, 1e6)] * 2, None, 1000, 1
    )
    assert fit.x == pytest.approx([5, 0.7], 0.01)
    assert fit.stderr.max() < 0.01


def test_converging_near_x0_does_not_hide_the_rest_of_a_vast_range():
    result = minimize(
        lambda x: min((x[0] - 1) ** 2, (x[0] / 1e5 - 7) ** 2 - 1), [(0, 1e6)], x0=[1], seed=1
    )
    assert result.x == pytest.approx([7e5], 1e-6)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("budget", [40, None])
def test_an_equality_is_met_in_40_evaluations(budget, seed):
    fun, least = on_an_equality(seed)
    call = {"objective": "f", "limits": {"h": (0, 0)}, "max_evals": budget, "seed": seed}
    fun = Recorded(fun)
    result = minimize(fun, [(-5, 5)] * 6, callback=lambda so_far: so_far.nfev >= 40, **call)
    assert (result.success, len(fun.points)) == (True, 40)
    assert result.fun == pytest.approx(least, 0.02)


@pytest.mark.parametrize("seed", [0, 4])
def test_a_speck_of_a_vast_range_is_not_taken_for_converged(seed):
    result = minimize(lambda x: np.sum((x / [3e-4, 4e5] - 1) ** 2), [(0, 1e6)] * 2, seed=seed)
    assert result.x == pytest.approx([3e-4, 4e5], 1e-5)


@pytest.mark.parametrize("budget", [None, 1000])
def test_the_valley_of_x0_is_followed_down(budget):
    def fun(x):
        return min(0.02 * np.sum((x + 2) ** 2), 100 * np.sum((x - 3) ** 2) - 1)

    assert minimize(fun, SQUARE, x0=[3.09, 3.07], max_evals=budget, seed=3).fun < -0.999


@pytest.mark.parametrize("tol", [1e-2, 1e5])
def test_a_new_budget_overrules_a_tol_that_was_met(tol, tmp_path):
    optimizer = Optimizer(BOX, tol=tol, seed=1)
    assert finish(optimizer).nfev < 1000
    optimizer.save(path := tmp_path / "run.ckpt")
    assert finish(Optimizer.load(path, max_evals=1100)).nfev == 1100
