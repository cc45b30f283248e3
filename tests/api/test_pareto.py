import csv
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import moocore
import numpy as np
import pytest
from helpers import Interrupted, Recorded, assert_same
from scipy.optimize import LinearConstraint

from gravitate import Choice, Integer, Real, least_squares, methods, minimize, pareto
from gravitate._run import front as front_goal

BOX = [(-3, 5)] * 3
AIMS = {"near": "min", "far": "max"}


def bowls(x):
    """The front is the line from (0, 0, 0) to (1, 1, 1), where the roots add up to that of 3."""
    return [x @ x, (x - 1) @ (x - 1)]


def named(x):
    return {"near": x @ x, "far": -(x - 1) @ (x - 1), "first": x[0], "note": "fine"}


def found(fun=bowls, bounds=BOX, objectives=2, **options):
    defaults = {"max_evals": 500, "seed": 1, "max_points": 20}
    return pareto(fun, bounds, objectives, **defaults | options)


def assert_on_the_line(values):
    excess = abs(np.sqrt(abs(values)).sum(axis=1) / 3**0.5 - 1)
    assert np.median(excess) < 0.01
    assert excess.max() < 0.1


def test_the_front_is_right_whole_and_even():
    front = found(fun := Recorded(bowls), max_evals=1000)
    assert (front.nfev, front.success, front.outputs) == (len(fun.points), True, None)
    assert front.nfev == 1000
    np.testing.assert_equal(front.fun, [bowls(x) for x in front.x])
    assert_on_the_line(front.fun)
    assert front.fun.shape == (20, 2)
    assert front.fun.min(axis=0).max() < 1e-3
    steps = np.diff(front.fun, axis=0)
    assert (steps * [1, -1] > 0).all()
    gaps = np.linalg.norm(steps, axis=1)
    assert gaps.max() < 2.5 * gaps.mean()


def test_no_evaluated_point_dominates_one_of_the_front(monkeypatch):
    """With few candidates, many good points are thinned out on the way."""
    monkeypatch.setattr(front_goal, "_LEAST_CANDIDATES", 1)
    monkeypatch.setattr(front_goal, "_CANDIDATES_PER_POINT", 1)
    front = found(fun := Recorded(bowls), max_evals=2000)
    seen = np.array([bowls(x) for x in fun.points])[:, None]
    assert not ((seen <= front.fun).all(axis=2) & (seen < front.fun).any(axis=2)).any()


def test_a_front_that_is_not_convex():
    def arc(x):
        return (1 + (x[1] - 0.3) ** 2) * np.array([np.cos(x[0]), np.sin(x[0])])

    front = found(arc, [(0, np.pi / 2), (0, 1)])
    np.testing.assert_allclose(np.linalg.norm(front.fun, axis=1), 1, 0.005)
    assert np.diff([0, *np.sort(front.x[:, 0]), np.pi / 2]).max() < 0.25


def test_names_signs_and_limits():
    front = found(named, objectives=AIMS, limits={"first": (0.2, None), "near": (None, 2)})
    assert front.outputs == [named(x) for x in front.x]
    assert front.fun.tolist() == [[each["near"], each["far"]] for each in front.outputs]
    assert front.x[:, 0].min() >= 0.2
    assert front.fun[[0, -1], 0] == pytest.approx([0.04, 2], abs=0.03)
    assert front.fun[-1, 0] <= 2


def test_constraints():
    front = found(fun := Recorded(bowls), constraints=LinearConstraint([1, -1, 0], 1, 1))
    np.testing.assert_allclose(np.array(fun.points) @ [1, -1, 0], 1, atol=1e-6)
    assert_on_the_line(front.fun - 0.5)


@pytest.mark.parametrize("scale", [2.0**20, 2.0**-600, 2.0**300])
def test_units_do_not_matter(scale):
    front = found(lambda x: np.multiply(bowls(x), [scale, 1]))
    np.testing.assert_allclose(front.fun / [scale, 1], found().fun)


@pytest.mark.parametrize("count", [3, 4, 5])
def test_more_objectives(count):
    corners = np.eye(count)
    front = found(lambda x: ((x - corners) ** 2).sum(1), [(-2, 4)] * count, count, max_evals=1000)
    assert front.fun.shape == (20, count)
    assert front.fun.min(axis=0).max() < 0.01
    assert abs(front.x.sum(axis=1) - 1).mean() < 0.2
    assert moocore.is_nondominated(front.fun).all()


def test_mixed_variables():
    def part(p):
        waste = {"tin": 3, "oak": 0, "ash": 1}[p["stuff"]] + np.log10(p["gap"] * 100) ** 2
        return {"cost": p["count"] + waste, "power": p["count"]}

    space = {"count": Integer(1, 6), "stuff": Choice(["tin", "oak", "ash"])}
    front = found(part, space | {"gap": Real(1e-5, 1, log=True)}, {"cost": "min", "power": "max"})
    assert [(p["count"], p["stuff"]) for p in front.x] == [(k, "oak") for k in range(1, 7)]
    np.testing.assert_allclose(front.fun[:, 0], range(1, 7), atol=0.01)


def test_a_small_space_is_used_up():
    front = found(lambda x: [x[0], x[1] - x[0]], [(0, 3), (0, 2)], integrality=[True, True])
    assert (front.x.tolist(), front.nfev) == ([[0, 0], [1, 0], [2, 0], [3, 0]], 12)
    assert found(bounds=[(2, 2)]).fun.tolist() == [[4, 1]]


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: [bowls(x)[1], 3 * bowls(x)[1] + 1],
        lambda x: [bowls(x)[1], abs(x - 1).sum()],
        lambda x: [bowls(x)[1], (x - 1) ** 2 @ [1, 5, 30]],
        lambda x: [7, bowls(x)[1]],
    ],
)
def test_objectives_that_agree_give_one_point(fun):
    np.testing.assert_allclose(found(fun, max_evals=1500).x, [[1, 1, 1]], atol=1e-3)


@pytest.mark.parametrize(("box", "unit"), [(Real(1e-12, 1e3, log=True), 1e-6), ((-1e6, 1e6), 0.5)])
def test_a_narrow_front_is_not_one_point(box, unit):
    front = found(lambda x: abs(x / unit - [1, 2]) ** 2, [box], max_evals=1000)
    assert len(front.x) == 20
    assert front.x[[0, -1], 0] / unit == pytest.approx([1, 2], abs=0.05)


@pytest.mark.parametrize(
    "table", [[(1, 10), (2, 5), (5e4, 0)], [(n, 0.1**n) for n in range(9)]], ids=["far", "flat"]
)
def test_a_small_front_is_whole(table):
    front = found(lambda x: table[int(x[0])], [Integer(0, len(table) - 1)])
    np.testing.assert_equal(front.fun, table)
    assert "noisy" not in front.message


def test_directions_without_names():
    front = found(lambda x: np.multiply(bowls(x), [1, -1]), objectives=["min", "max"])
    np.testing.assert_equal(front.fun * [1, -1], found().fun)


def test_no_feasible_point():
    front = found(named, objectives=AIMS, limits={"first": (6, None), "near": (None, 99)})
    assert (front.x.shape, front.fun.shape, front.outputs) == ((0, 3), (0, 2), [])
    assert not front.success
    assert "first" in front.message
    assert "near is" not in front.message


@pytest.mark.filterwarnings("ignore:.*failed and were skipped")
@pytest.mark.parametrize(
    "failure", [lambda x: np.nan, lambda x: [-5, np.nan], lambda x: [0, -np.inf], lambda x: 1 / 0]
)
def test_failures_in_part_of_the_box(failure):
    front = found(lambda x: (bowls if x[0] < 1.2 else failure)(x), on_error="skip")
    assert_on_the_line(front.fun)
    assert front.nfail


def test_no_value_anywhere():
    front = found(lambda x: [0, np.nan], max_evals=50)
    assert (len(front.x), front.success, front.nfail) == (0, False, 50)


@pytest.mark.parametrize(("budget", "points"), [(1, 5), (2, 5), (31, 1), (33, 2), (70, 3)])
def test_small_budgets_and_fronts(budget, points):
    front = found(max_evals=budget, max_points=points)
    assert front.nfev == budget
    assert 1 <= len(front.x) <= points


def test_every_way_to_evaluate_gives_the_same_front():
    alone = found(max_evals=300)
    assert_same(found(lambda rows: np.array([*map(bowls, rows)]), batch=True, max_evals=300), alone)
    assert_same(found(callback=lambda front: None, max_evals=300), alone)
    with ThreadPoolExecutor(3) as pool:
        in_threes = found(method=methods.Auto(min_batch=3), max_evals=300)
        assert_same(found(workers=pool, max_evals=300), in_threes)
    np.testing.assert_equal(found(named, objectives=AIMS, max_evals=300).x, alone.x)


@pytest.mark.slow
def test_on_processes_and_dask(cluster):
    """Fits too, as the workers take seconds to start."""

    def fun(x):
        return [x @ x, (x - 1) @ (x - 1), x[0] - 1, x[1] * x[2]]

    for solve in (partial(found, fun, objectives=4), partial(least_squares, fun, BOX, seed=1)):
        for workers, count in (2, 2), (cluster[0], sum(cluster[0].nthreads().values())):
            with ThreadPoolExecutor(count) as threads:
                assert_same(*(solve(max_evals=50, workers=each) for each in (workers, threads)))


def test_a_callback_or_the_clock_ends_it():
    front = found(callback=lambda so_far: len(so_far.x) > 9)
    assert len(front.x) > 9
    assert front.nfev < 500
    assert len(found(max_evals=None, max_time=0.1).x)


def test_a_checkpoint_resumes_anywhere(tmp_path):
    fun = Interrupted(named, range(5, 400, 23))
    options = {"objectives": AIMS, "limits": {"first": (0.2, None)}, "max_evals": 400}
    for _ in range(len(fun.stops)):
        with pytest.raises(ArithmeticError) as caught:
            found(lambda x: fun(x), checkpoint=tmp_path / "c", **options)
    assert len(caught.value.partial_result.x) == 20
    resumed = found(lambda x: fun(x), checkpoint=tmp_path / "c", **options)
    assert_same(resumed, found(named, **options))


def test_a_checkpoint_extends_and_fits_one_job(tmp_path):
    options = {"checkpoint": tmp_path / "c", "objectives": AIMS}
    assert_same(found(named, max_evals=50, **options), found(named, max_evals=50, **options))
    longer = found(named, max_evals=700, **options)
    assert longer.nfev == 700
    assert_on_the_line(longer.fun)
    assert len(found(named, max_evals=700, max_points=45, **options).x) == 45
    with pytest.raises(ValueError, match="directions not the same"):
        found(named, **options | {"objectives": ["near", "far"]})
    with pytest.raises(ValueError, match="pareto"):
        minimize(named, BOX, objective="near", checkpoint=tmp_path / "c", seed=1)


@pytest.mark.parametrize(("fun", "aims"), [(bowls, 2), (named, AIMS)])
def test_a_log_can_be_known(fun, aims, tmp_path):
    first = found(fun, objectives=aims, log=tmp_path / "log.csv")
    assert len([*csv.DictReader((tmp_path / "log.csv").read_text().splitlines())]) == 500
    for known in (tmp_path / "log.csv", (first.x, first.outputs or first.fun)):
        again = found(fun, objectives=aims, known=known, max_evals=1, seed=2)
        assert len(again.x) == 20
        assert_on_the_line(again.fun)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"objectives": 1}, "gravitate.minimize"),
        ({"objectives": {"near": "min"}}, "gravitate.minimize"),
        ({"objectives": "near"}, "gravitate.minimize"),
        ({"objectives": 6}, "2 to 5 objectives, not 6"),
        ({"objectives": 2.5}, "or a count"),
        ({"objectives": ["near", "near"]}, "twice"),
        ({"objectives": {"near": "min", "far": "up"}}, "'far' must be"),
        ({"objectives": 3}, "expected 3 numbers"),
        ({"objectives": AIMS}, "dict"),
        ({"fun": named}, "give objectives="),
        ({"fun": named, "objectives": ["near", "fra"]}, "fra"),
        ({"fun": named, "objectives": ["near", "note"]}, "note"),
        ({"fun": lambda x: 1.0}, "gravitate.minimize"),
        ({"fun": lambda rows: rows.T[:2], "batch": True}, r"expected shape \(8, 2\)"),
        ({"limits": {"first": (0, 1)}}, "name the objectives"),
        ({"max_points": 0}, "max_points"),
        ({"bounds": [(0, None)], "x0": [1]}, "finite bounds"),
    ],
)
def test_bad_input(options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        found(**options)
