"""`ask(n)`, `tell(values, points)` and `pending`."""

import heapq

import numpy as np
import pytest
from helpers import BOX, assert_same, bowl, finish
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, NonlinearConstraint

from gravitate import Choice, Integer, Optimizer, Real, methods

MIXED = {"rate": Real(1e-3, 1, log=True), "depth": Integer(1, 9), "kind": Choice(["a", "b", None])}


def mixed(p):
    return (p["rate"] - 0.1) ** 2 + abs(p["depth"] - 4) + (p["kind"] != "b")


def design(x):
    return {"mass": bowl(x), "span": x[0] + x[1]}


def work(optimizer, fun, workers, steps=np.inf):
    """Keep workers with uneven times busy. Return the points, and the share of time at work."""
    rng, running, now, points, vacant = np.random.default_rng(0), [], 0.0, [], 0.0
    while len(points) < steps:
        for x in optimizer.ask(workers - len(running)):
            heapq.heappush(running, (now + rng.lognormal(-0.32, 0.8), rng.random(), x))
        if not running:
            break
        vacant += (workers - len(running)) * (running[0][0] - now) * (not optimizer.done)
        now, _, x = heapq.heappop(running)
        optimizer.tell([fun(x)], [x])
        points.append(x)
    return points, 1 - vacant / (workers * now)


def distinct(points):
    return len({tuple(x.values() if isinstance(x, dict) else x) for x in points})


PROBLEMS = {
    "plain": (bowl, {"bounds": BOX}, 0),
    "mixed": (mixed, {"bounds": MIXED}, 0),
    "whole": (bowl, {"bounds": BOX, "integrality": [1, 1, 1]}, 0),
    "limits": (design, {"bounds": BOX, "objective": "mass", "limits": {"span": (None, 30)}}, 50),
    "linear": (bowl, {"bounds": BOX, "constraints": LinearConstraint([[1, 1, 0]], 30, 30)}, 50),
    "ball": (bowl, {"bounds": BOX, "constraints": NonlinearConstraint(np.linalg.norm, 0, 50)}, 0),
    "open": (lambda x: bowl(x / 50), {"bounds": [(None, None)] * 3, "x0": [1, 1, 1]}, 0),
    "holes": (lambda x: np.nan if x[0] < 0 else bowl(x), {"bounds": BOX}, 0),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PROBLEMS)
def test_auto_keeps_every_worker_busy_and_finds_the_answer(name):
    fun, problem, least = PROBLEMS[name]
    optimizer = Optimizer(**problem, max_evals=1200, seed=1)
    points, busy = work(optimizer, fun, 12)
    assert busy == 1
    assert optimizer.result.nfev == distinct(points) == len(points) == 1200
    assert optimizer.result.fun == pytest.approx(least, abs=1e-4)
    assert (optimizer.done, len(optimizer.pending)) == (True, 0)
    assert optimizer.result.message == "Used all 1200 evaluations."


def test_a_noisy_run_ends_with_its_repeats():
    rng = np.random.default_rng(1)
    optimizer = Optimizer(BOX, max_evals=1000, noisy=True, seed=1)
    points, _ = work(optimizer, lambda x: bowl(x) + rng.normal(), 8)
    result = optimizer.result
    assert (result.nfev, distinct(points[-40:])) == (1000, 1)
    assert bowl(result.x) < 1
    assert abs(result.fun - bowl(result.x)) < 3 * result.fun_stderr < 1


@pytest.mark.parametrize("workers", [5, 200])
def test_a_finite_space_is_used_up_once(workers):
    optimizer = Optimizer({"a": Integer(1, 9), "b": Choice([*"abcdefg"])}, seed=1)
    points, _ = work(optimizer, lambda p: p["a"], workers)
    assert len(points) == distinct(points) == 63
    assert optimizer.result.message.startswith("Every point was tried")


def test_a_run_with_no_feasible_point_ends():
    never = NonlinearConstraint(lambda x: x @ x, -2, -1)
    optimizer = Optimizer(BOX, constraints=never, max_evals=10, seed=1)
    assert (len(optimizer.ask(4)), optimizer.done, optimizer.result.status) == (0, True, 2)


def test_a_published_method_keeps_its_order(method):
    if method == "auto":
        return
    optimizer = Optimizer(BOX, method, max_evals=230, seed=1)
    while not optimizer.done:
        parts = [optimizer.ask(17) for _ in range(12)]
        assert not len(parts[-1])
        for x in np.vstack(parts)[::-1]:
            optimizer.tell(bowl(x), x)
    assert_same(optimizer.result, finish(Optimizer(BOX, method, max_evals=230, seed=1)))


def test_a_point_takes_its_share_of_the_budget_at_once():
    optimizer = Optimizer(BOX, max_evals=50, seed=1)
    first, second = optimizer.ask(30), optimizer.ask(30)
    assert (len(first), len(second), optimizer.done, len(optimizer.ask(1))) == (30, 20, True, 0)
    np.testing.assert_equal(optimizer.pending, np.vstack([first, second]))
    optimizer.tell([np.nan] * 20, second)
    optimizer.tell([bowl(x) for x in first])
    assert (optimizer.result.nfev, optimizer.result.nfail) == (50, 20)
    assert optimizer.result.fun == min(map(bowl, first))


def test_whole_batches_mix_with_single_points():
    optimizer = Optimizer(BOX, max_evals=24, seed=1)
    single, batch, more = optimizer.ask(2), optimizer.ask(), optimizer.ask(99)
    assert distinct([*single, *batch, *more]) == len(optimizer.pending) == 24
    np.testing.assert_equal(optimizer.ask(), batch)
    assert not optimizer.done
    optimizer.tell([bowl(x) for x in batch])
    assert optimizer.done
    np.testing.assert_equal(optimizer.pending, np.vstack([single, more]))


@pytest.mark.parametrize("name", ["plain", "mixed", "limits"])
def test_pending_points_outlast_save_and_load(name, tmp_path):
    fun, problem, _ = PROBLEMS[name]
    kept = Optimizer(**problem, max_evals=500, seed=1)
    work(kept, fun, 9, steps=203)
    kept.save(tmp_path / "c")
    loaded = Optimizer.load(tmp_path / "c")
    np.testing.assert_equal(loaded.pending, kept.pending)
    assert len(kept.pending) == 8
    for optimizer in (kept, loaded):
        optimizer.tell([fun(x) for x in optimizer.pending], optimizer.pending)
        work(optimizer, fun, 9)
    assert_same(kept.result, loaded.result)


@pytest.mark.parametrize("form", ["{:.6g}", "{:.4f}", "{:.15g}", "{:.8e}"])
def test_a_point_that_a_file_has_rounded_is_recorded_as_told(form):
    optimizer, told = Optimizer(BOX, x0=[1, 2, 3], max_evals=400, seed=1), []
    while not optimizer.done:
        points = [[float(form.format(x)) for x in point] for point in optimizer.ask(5)]
        optimizer.tell([bowl(np.array(x)) for x in points], points)
        told += points
        assert not len(optimizer.pending)
    assert optimizer.result.x.tolist() in told
    assert (optimizer.result.nfev, optimizer.result.fun < 1e-3) == (400, True)


def test_any_other_point_counts_as_known():
    optimizer = Optimizer(BOX, seed=1)
    points = optimizer.ask(3)
    optimizer.tell([0, 5], [[20, 20, 20], points[0] + 0.01])
    assert (len(optimizer.pending), optimizer.result.nfev, optimizer.result.fun) == (3, 0, 0)


def test_a_point_told_twice_does_not_close_its_neighbour():
    optimizer = Optimizer(BOX, seed=1)
    while np.ptp(points := optimizer.ask(), axis=0).max() > 1e-4:
        optimizer.tell([bowl(x) for x in points])
    for _ in range(2):
        optimizer.tell([bowl(points[0])], points[:1])
    np.testing.assert_equal(optimizer.pending, points[1:])


@pytest.mark.parametrize(
    ("values", "change", "message"),
    [
        ([{"f": 1, "g": 0}], list, "expected 2 dicts"),
        ([{"f": 1, "g": 0}] * 2, lambda p: [p[0], {**p[1], "other": 1}], "with the keys"),
        ([{"f": 1, "g": 0}] * 2, lambda p: [[1, 2, 3]] * 2, "with the keys"),
        ([{"f": 1, "g": 0}, {"f": 1, "g": [0, 0]}], list, "changed its shape"),
        ([{"f": 1, "g": 0}, {"f": 1}], list, "no output 'g'"),
    ],
)
def test_a_bad_tell_changes_nothing(values, change, message, tmp_path):
    optimizer = Optimizer(MIXED, objective="f", limits={"g": (0, 1)}, log=tmp_path / "log", seed=1)
    points = optimizer.ask(2)
    with pytest.raises(ValueError, match=message):
        optimizer.tell(values, change(points))
    assert (optimizer.pending, optimizer.result.nfev) == (points, 0)
    assert not (tmp_path / "log").exists()
    optimizer.tell({"f": 1, "g": [0, 1, 1]}, points[1])
    assert (optimizer.pending, optimizer.result.nfev) == (points[:1], 1)


def test_points_of_the_wrong_shape_are_refused():
    with pytest.raises(ValueError, match=r"shape \(2, 2\), but there are 3 variables"):
        Optimizer(BOX).tell([1, 2], [[1, 2], [3, 4]])


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 999), st.sampled_from(["auto", methods.Auto(min_batch=3), "pso"]))
def test_any_mix_of_calls_spends_the_budget_exactly(seed, method):
    rng, told = np.random.default_rng(seed), []
    whole = [seed % 2] * 2 + [seed % 4 == 3]
    optimizer = Optimizer([(0, 6)] * 3, method, integrality=whole, max_evals=130, seed=seed)
    while not optimizer.done or len(optimizer.pending):
        if not optimizer.done:
            optimizer.ask(None if rng.random() < 0.2 else int(rng.integers(12)))
        points = rng.permutation(optimizer.pending)[: rng.integers(10)]
        optimizer.tell([bowl(x) for x in points], points)
        told += list(points)
        assert optimizer.result.nfev == len(told)
    assert len(told) == 130 == (130 if method == "pso" else distinct(told))
    assert optimizer.result.fun == min(map(bowl, told))


@pytest.mark.parametrize("kind", [float, np.float32])
def test_a_point_told_twice_closes_no_neighbour_unless_it_may_be_rounded(kind):
    optimizer = Optimizer([(-5, 5)] * 3, max_evals=80, seed=1)
    while not optimizer.done:
        for left, x in zip([3, 2, 1, 0], optimizer.ask(4).astype(kind), strict=False):
            for _ in range(2 if kind is float else 1):
                optimizer.tell([((x - 1) ** 2).sum()], [x])
                assert len(optimizer.pending) == left


@pytest.mark.parametrize(
    ("point", "message"),
    [
        ({"n": 1.5, "kind": "a", "r": 0.5}, "'n' is not a whole number"),
        ({"n": 1, "kind": "c", "r": 0.5}, "'kind' is not one of its options"),
        ({"n": 1, "kind": "a", "r": np.nan}, "'r' is not a number"),
    ],
)
def test_what_is_no_point_is_refused_by_its_variable(point, message):
    optimizer = Optimizer({"n": Integer(1, 5), "kind": Choice(["a", "b"]), "r": (0, 1)})
    with pytest.raises(ValueError, match=message):
        optimizer.tell([1, 2], [*optimizer.ask(1), point])
    assert len(optimizer.pending) == 1


def test_a_loaded_run_takes_a_longer_budget(tmp_path):
    optimizer = Optimizer(BOX, max_evals=30, seed=1)
    optimizer.ask(30)
    optimizer.save(tmp_path / "run")
    longer = Optimizer.load(tmp_path / "run", max_evals=70)
    assert len(longer.ask(99)) == 40
    longer.tell([bowl(x) for x in longer.pending], longer.pending)
    assert (longer.done, longer.result.nfev) == (True, 70)
