"""`Optimizer` for every goal, experiments that differ from the plan, and answers under noise."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import BOX, Recorded, assert_same, bowl, finish
from scipy.optimize import LinearConstraint, NonlinearConstraint

from gravitate import Choice, Front, Integer, Optimizer, maximize, minimize, pareto

SQUARE = [(-2, 3)] * 2


def bowls(x):
    return [x @ x, (x - 1) @ (x - 1)]


def can(x):
    return {"metal": x @ x, "volume": x.sum(), "tall": x[1]}


def test_maximising_is_the_same_as_maximize(method, tmp_path):
    def hill(x):
        return -bowl(x)

    call = {"method": method, "max_evals": 200, "seed": 1}
    Optimizer(BOX, maximize=True, **call).save(tmp_path / "c")
    assert_same(finish(Optimizer.load(tmp_path / "c"), hill), maximize(hill, BOX, **call))


@pytest.mark.parametrize(
    ("fun", "aims"),
    [
        (bowls, {"objectives": 2}),
        (bowls, {"objectives": ["min", "max"], "max_points": 7}),
        (can, {"objectives": {"volume": "max", "metal": "min"}, "limits": {"tall": (None, 1)}}),
    ],
)
def test_a_front_is_the_same_as_paretos(fun, aims, tmp_path):
    call = aims | {"bounds": SQUARE, "max_evals": 200, "seed": 1}
    optimizer = Optimizer(**call)
    assert (type(optimizer.result), len(optimizer.result.x)) == (Front, 0)
    optimizer.tell([fun(x) for x in optimizer.ask()])
    optimizer.save(tmp_path / "c")
    assert_same(finish(Optimizer.load(tmp_path / "c"), fun), pareto(fun, **call))
    assert_same(pareto(fun, **call, checkpoint=tmp_path / "c"), pareto(fun, **call))


@pytest.mark.parametrize("count", [1, 4, 50])
def test_a_front_from_single_points_keeps_every_worker_busy(count):
    optimizer = Optimizer(SQUARE, objectives=2, max_evals=500, seed=1)
    while not optimizer.done:
        points = optimizer.ask(count)
        assert len(points) == count
        optimizer.tell([bowls(x) for x in points[::-1]], points[::-1])
    values = optimizer.result.fun
    assert len(values) > 50
    assert np.median(np.sqrt(values).sum(axis=1)) < 1.02 * 2**0.5


def test_pareto_runs_asynchronously(tmp_path):
    call = {"asynchronous": True, "checkpoint": tmp_path / "c"}
    with ThreadPoolExecutor(4) as pool:
        front = pareto(fun := Recorded(bowls), SQUARE, 2, max_evals=400, workers=pool, **call)
    assert front.nfev == len({x.tobytes() for x in fun.points}) == 400
    assert np.median(np.sqrt(front.fun).sum(axis=1)) < 1.02 * 2**0.5


@pytest.mark.parametrize("values", [[[1, 2, 3]] * 2, [1, 2], [[1, 2]], [[1, 2], [3]]])
def test_a_wrong_count_of_objectives_changes_nothing(values):
    optimizer = Optimizer(SQUARE, objectives=2, seed=1)
    points = optimizer.ask(2)
    with pytest.raises(ValueError, match=r"expected (shape \(2, 2\)|2 numbers)"):
        optimizer.tell(values, points)
    assert (len(optimizer.pending), optimizer.result.nfev) == (2, 0)
    optimizer.tell([np.nan, [1, 2]], points)  # A bare NaN gives a point up.
    assert (optimizer.result.nfail, optimizer.result.fun.tolist()) == (1, [[1, 2]])


@pytest.mark.parametrize(
    "extra",
    [
        *({"objective": "f"}, {"maximize": True}, {"target": 0}, {"patience": 9}),
        {"method": "gsa"},
    ],
)
def test_what_a_front_cannot_take_is_named(extra):
    with pytest.raises(ValueError, match=next(iter(extra))):
        Optimizer(SQUARE, objectives=2, **extra)


def test_a_value_is_recorded_where_the_experiment_was_run(method, tmp_path):
    optimizer, run = Optimizer(BOX, method, max_evals=60, seed=1, log=tmp_path / "log"), []
    while not optimizer.done:
        planned = optimizer.ask(4)
        run += (actual := np.trunc(planned) / 2).tolist()
        optimizer.tell([bowl(x) for x in actual], actual, asked=planned)
    result = optimizer.result
    assert (result.nfev, len(optimizer.pending)) == (60, 0)
    assert result.x.tolist() == min(run, key=lambda x: bowl(np.array(x)))
    assert np.loadtxt(tmp_path / "log", delimiter=",", skiprows=1, usecols=range(3)).tolist() == run


def test_a_planned_point_that_was_not_run_is_asked_for_again():
    optimizer, run = Optimizer({"n": Integer(1, 5)}, seed=1), []
    (planned,) = optimizer.ask(1)
    optimizer.tell([0], [other := {"n": planned["n"] % 5 + 1}], asked=[planned])
    while not optimizer.done:
        run += (points := optimizer.ask(1))
        optimizer.tell([1] * len(points), points)
    assert sorted(p["n"] for p in [other, *run]) == [1, 2, 3, 4, 5]


@pytest.mark.parametrize("actual", [[101, 0, 0], [50, 50, 50]])
def test_an_experiment_that_breaks_the_rules_counts_but_cannot_win(actual):
    optimizer = Optimizer(BOX, constraints=LinearConstraint([0, 1, 1], ub=0), max_evals=20, seed=1)
    with pytest.warns(UserWarning, match="1 of the told points .* cannot be the result"):
        optimizer.tell([-1], [actual], asked=optimizer.ask(1))
    assert not optimizer.result.success
    result = finish(optimizer)
    assert (result.nfev, result.fun > 0, result.trials["x0"][0]) == (20, True, actual[0])


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        (lambda p: p[:1], "asked has 1 points, but points has 2"),
        (lambda p: [p[0], p[1] + 1], "Point 1 of asked is not open"),
        (lambda p: [p[0], p[0]], "Point 1 of asked is not open"),
        (lambda p: p[:, :2], r"asked has shape \(2, 2\)"),
    ],
)
def test_bad_asked_changes_nothing(asked, message, tmp_path):
    optimizer = Optimizer(BOX, seed=1, log=tmp_path / "log")
    points = optimizer.ask(2)
    with pytest.raises(ValueError, match=message):
        optimizer.tell([1, 2], points / 2, asked=asked(points))
    np.testing.assert_equal(optimizer.pending, points)
    assert (optimizer.result.nfev, (tmp_path / "log").exists()) == (0, False)


@pytest.mark.parametrize("options", [[1, 1.0, True], [0.0, -0.0], [(1,), (1.0,)], ["a", "b", "a"]])
def test_options_that_are_equal_are_told_apart(options):
    def fun(p):
        return p["z"] + len(repr(p["k"]))

    optimizer = Optimizer({"k": Choice(options), "z": (0, 1)}, max_evals=40, seed=1)
    while not optimizer.done:
        points = optimizer.ask(3)[::-1]
        optimizer.tell([fun(p) for p in points], points)
        assert not optimizer.pending
    trials = optimizer.result.trials
    assert trials["value"].tolist() == [
        fun({"k": k, "z": z}) for k, z in zip(trials["k"], trials["z"], strict=True)
    ]


@pytest.mark.parametrize("seed", range(8))
def test_single_points_under_a_constraint_that_few_meet(seed):
    space = {"k": Choice([*"abcdef"]), "x": (0, 1)}
    rule = NonlinearConstraint(lambda p: 2 * (p["k"] != "a") + p["x"], -np.inf, 0.5)
    optimizer = Optimizer(space, constraints=rule, max_evals=30, seed=seed)
    while optimizer.ask(4 - len(optimizer.pending)) or optimizer.pending:
        optimizer.tell([optimizer.pending[0]["x"]], optimizer.pending[:1])
    assert (optimizer.result.success, optimizer.result.x["k"]) == (True, "a")


@pytest.mark.parametrize("method", ["auto", "pso"])
@pytest.mark.parametrize("order", [1, -1])
def test_known_points_are_judged_by_the_final_tolerance(method, order):
    """Until the scale is known, both seem to meet the equality."""

    def fun(x):
        return {"f": x[0], "g": 1e-7 * x[0]}

    points = [[0.5], [0.1]][::order]
    call = {"objective": "f", "limits": {"g": (5e-8, 5e-8)}, "max_evals": 20, "seed": 1}
    result = minimize(fun, [(0, 1)], method, known=(points, [*map(fun, points)]), **call)
    assert (result.success, result.fun) == (True, pytest.approx(0.5, abs=1e-5))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("hole", ["limit", "noisy limit", "failure"])
def test_a_noisy_run_whose_estimate_lies_in_a_hole_measures_a_good_trial(hole, seed):
    """The best points form a ring, and their mean lies inside it."""
    rng = np.random.default_rng(seed)

    def fun(x):
        if hole == "failure" and x @ x < 0.25:
            return np.nan
        return {
            "f": x @ x + 0.01 * rng.normal(),
            "g": x @ x + (hole == "noisy limit") * 0.01 * rng.normal(),
        }

    limits = None if hole == "failure" else {"g": (0.25, None)}
    call = {"objective": "f", "limits": limits, "noisy": True, "max_evals": 500, "seed": seed}
    result = minimize(fun, [(-1, 1)] * 2, **call)
    assert (result.success, result.nfev) == (True, 500)
    # Under a noisy limit, about one run in four answers from well inside it.
    assert 0.245 < result.x @ result.x < (0.6 if hole == "noisy limit" else 0.35)
    assert abs(result.fun - result.x @ result.x) < 4 * result.fun_stderr < 0.02


@pytest.mark.parametrize("method", ["auto", "pso"])
def test_a_noisy_run_whose_repeats_all_fail_keeps_the_best_seen(method):
    rng = np.random.default_rng(1)
    fun = Recorded(lambda x: bowl(x) + rng.normal() if len(fun.points) <= 280 else np.nan)
    result = minimize(fun, BOX, method, noisy=True, max_evals=300, seed=1)
    assert (result.success, result.nfail, result.fun_stderr) == (True, 20, np.inf)
    assert result.message.endswith("partly luck.")
    assert abs(result.fun - bowl(result.x)) < 5


@pytest.mark.parametrize("method", ["auto", "pso"])
def test_failed_repeats_do_not_hide_the_point_that_is_nearest_to_a_limit(method):
    fun = Recorded(lambda x: {"f": bowl(x), "g": x[0]} if len(fun.points) <= 280 else np.nan)
    call = {"objective": "f", "limits": {"g": (9, None)}, "max_evals": 300, "seed": 1}
    result = minimize(fun, SQUARE, method, noisy=True, **call)
    assert (result.success, result.nfail) == (False, 20)
    assert "no feasible point was found, and at the nearest g is" in result.message
    assert result.limits["g"]["value"] == result.x[0] == max(x[0] for x in fun.points[:280])


def noisy_run(shift, fun):
    optimizer = Optimizer([(20, 90)], noisy=True, max_evals=90, seed=1)
    rng = np.random.default_rng(0)
    while not optimizer.done:
        planned = optimizer.ask()
        actual = planned + shift(rng, planned.shape)
        noise = rng.normal(0, 0.01, len(actual))
        optimizer.tell(fun(actual[:, 0]) + noise, actual, asked=planned)
    return optimizer.result


@pytest.mark.filterwarnings("ignore:.*cannot be the result")
def test_final_repeats_outside_the_bounds_are_not_the_answer():
    result = noisy_run(lambda rng, shape: 2, np.negative)
    assert 85 < result.x[0] <= 90
    assert result.nfev == 90


@pytest.mark.filterwarnings("ignore:.*cannot be the result")
def test_final_repeats_at_different_points_are_not_averaged():
    result = noisy_run(lambda rng, shape: rng.normal(0, 3, shape), lambda t: (t - 60) ** 2)
    assert result.fun == pytest.approx((result.x[0] - 60) ** 2, abs=0.05)


@pytest.mark.parametrize("told", [1, 20])
def test_a_point_that_was_given_up_takes_a_late_value(told):
    optimizer = Optimizer([(0, 1)] * 2, max_evals=50, seed=1)
    points = optimizer.ask(20)
    optimizer.tell([np.nan] + [5] * (told - 1), points[:told])
    optimizer.tell([2], points[:1])
    assert (optimizer.result.fun, optimizer.result.nfev) == (2, told)


@pytest.mark.parametrize("method", ["auto", "pso"])
def test_a_second_value_for_a_point_is_refused_unless_it_is_the_same(method, tmp_path):
    call = {"objective": "f", "limits": {"g": (None, 1)}, "log": tmp_path / "log"}
    optimizer = Optimizer([(0, 1)], method, max_evals=200, seed=1, **call)
    points = optimizer.ask()
    with pytest.raises(ValueError, match=r"gave 1\.0 before, and now 2\.0"):
        optimizer.tell([{"f": 1, "g": 0}, {"f": 2, "g": 0}], points[[0, 0]])
    optimizer.tell([{"f": 1 / 3 - k, "g": 0} for k in range(len(points))])
    best, logged = optimizer.result.fun, (tmp_path / "log").read_bytes()
    for second in ({"f": 7.78, "g": 0}, {"f": best, "g": 5}):
        with pytest.raises(ValueError, match="use noisy=True"):
            optimizer.tell([second], points[-1:])
    assert (tmp_path / "log").read_bytes() == logged
    optimizer.tell([{"f": float(f"{best:.7g}"), "g": 0}], points[-1:])
    assert optimizer.result.fun == pytest.approx(best)


def test_asked_without_points_must_be_open_too():
    optimizer = Optimizer([(0, 1)] * 2, seed=1)
    points = optimizer.ask(3)
    with pytest.raises(ValueError, match="not open"):
        optimizer.tell([-5], asked=[[0.123, 0.456]])
    optimizer.tell([1], asked=points[:1])
    assert (optimizer.result.fun, len(optimizer.pending)) == (1, 2)


def test_known_points_that_break_the_constraints_change_no_published_run():
    def run(points):
        known = points, [float(x) for (x,) in points]
        rule = LinearConstraint([[1]], 3, 4)
        options = {"constraints": rule, "known": known, "max_evals": 30, "seed": 1}
        return minimize(sum, [Integer(0, 9)], "pso", **options).message

    assert run([[3], [4]]) == run([[0], [1], [3], [4], [8]])


def test_a_feasible_point_that_is_known_to_fail_is_not_called_infeasible():
    rule, known = LinearConstraint([[1]], 1, 1), ([[1]], [np.nan])
    result = minimize(
        sum, [Integer(0, 2)], "pso", constraints=rule, known=known, seed=1, max_evals=1
    )
    assert result.x is None
    assert "no feasible point" not in result.message
