"""Outputs and limits, for every method and every way in."""

import csv
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import BOX, KINDS, Recorded, assert_same, bowl, finish, is_retest
from scipy.optimize import LinearConstraint

from gravitate import Optimizer, maximize, methods, minimize

LIMITS = {"total": (None, 30), "gaps": ([-50, -40], None)}
CALL = {"objective": "mass", "limits": LIMITS, "max_evals": 400, "seed": 1}


def simulate(x):
    return {"mass": bowl(x), "total": x.sum(), "gaps": np.diff(x), "mesh": "fine", "ids": [1, 2]}


def columns(rows):
    masses = np.array([bowl(x) for x in rows])
    ids = [[1, 2]] * len(rows)
    return {"mass": masses, "total": rows.sum(1), "gaps": np.diff(rows), "mesh": "fine", "ids": ids}


def test_limits_hold_and_every_run_counts(method):
    fun = Recorded(simulate)
    result = minimize(fun, BOX, method, **CALL | {"max_evals": 1500})
    assert result.nfev == len(fun.points) == 1500
    np.testing.assert_equal(result.outputs, simulate(result.x))
    feasible = [x for x in fun.points if x.sum() <= 30 and all(np.diff(x) >= [-50, -40])]
    assert 0 < len(feasible) < 1500
    assert result.fun == min(map(bowl, feasible)) == result.history[-1, 1]
    assert 300 - 1e-9 < result.fun < (300 + 1e-6 if method == "auto" else 3000)
    assert (result.success, result.constr_violation) == (True, 0)


@pytest.mark.parametrize("method", KINDS)
def test_every_way_in_gives_the_same_run(method, tmp_path):
    expected = minimize(simulate, BOX, method, **CALL)
    assert_same(minimize(columns, BOX, method, batch=True, **CALL), expected)
    assert_same(
        minimize(lambda xs: [*map(simulate, xs)], BOX, method, batch=True, **CALL), expected
    )
    with ThreadPoolExecutor(3) as threads:
        singly = methods.Auto(min_batch=1) if method == "auto" else method
        assert_same(minimize(simulate, BOX, singly, workers=threads, **CALL), expected)
    optimizer = Optimizer(BOX, method, **CALL)
    while not optimizer.done:
        if optimizer.result.nfev < 150:
            optimizer.save(tmp_path / "c")
            optimizer = Optimizer.load(tmp_path / "c")
        optimizer.tell(columns(optimizer.ask()))
    assert_same(optimizer.result, expected)
    highest = maximize(lambda x: simulate(x) | {"mass": -bowl(x)}, BOX, method, **CALL)
    np.testing.assert_equal((highest.x, -highest.fun), (expected.x, expected.fun))


@pytest.mark.parametrize("stop", [3, 30, 77])
@pytest.mark.parametrize("method", KINDS)
def test_an_interrupted_batch_resumes(method, stop, tmp_path):
    fun = Recorded(lambda x: 1 / (len(fun.points) != stop or is_retest()) and simulate(x))
    with pytest.raises(ZeroDivisionError):
        minimize(fun, BOX, method, checkpoint=tmp_path / "c", **CALL)
    resumed = minimize(fun, BOX, method, checkpoint=tmp_path / "c", **CALL)
    assert_same(resumed, minimize(simulate, BOX, method, **CALL))
    assert len(fun.points) == 401


def test_a_checkpoint_of_other_limits_or_outputs_is_refused(tmp_path):
    minimize(simulate, BOX, checkpoint=tmp_path / "c", **CALL)
    for fun, change, said in [
        (simulate, {"limits": {"total": (None, 31)}}, "limits not the same"),
        (simulate, {"objective": "total"}, "objective 'mass' there"),
        (lambda x: simulate(x) | {"total": 99}, {}, "gives total = "),
    ]:
        with pytest.raises(ValueError, match=said):
            minimize(fun, BOX, checkpoint=tmp_path / "c", **CALL | change)


def test_other_outputs_are_returned_but_not_stored(tmp_path):
    def fun(x):
        return {"mass": x @ x, "model": {"a": {}}, "lock": threading.Lock(), "$tag": 1j * x}

    call = {"objective": "mass", "max_evals": 9, "seed": 1}
    result = minimize(fun, BOX, checkpoint=tmp_path / "c", **call)
    assert list(result.outputs) == ["mass", "model", "lock", "$tag"]
    assert "lock" in repr(result)
    assert list(Optimizer.load(tmp_path / "c").result.outputs) == ["mass", "$tag"]
    assert list(minimize(fun, BOX, workers=2, **call).outputs) == ["mass", "model", "$tag"]


def test_a_simulator_may_reuse_its_arrays():
    out = {"gaps": np.zeros(2)}

    def fun(x):
        out["gaps"][:], out["mass"], out["total"] = np.diff(x), bowl(x), x.sum()
        return out

    np.testing.assert_equal(minimize(fun, BOX, **CALL).x, minimize(simulate, BOX, **CALL).x)


def test_the_result_shows_each_limit():
    result = minimize(simulate, BOX, **CALL)
    assert {name: limit["state"] for name, limit in result.limits.items()} == {
        "total": "active",
        "gaps[0]": "slack",
        "gaps[1]": "slack",
    }
    assert result.limits["gaps[1]"]["low"] == -40
    assert "total: 30 (<= 30: active)" in repr(result)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e6])
@pytest.mark.parametrize("side", [0, 4])
def test_an_equality_in_any_units(unit, side):
    def fun(x):
        return {"f": x.sum(), "area": unit * (x.prod() - 4 + side)}

    limits = {"area": (unit * side, unit * side)}
    result = minimize(fun, [(0, 5)] * 2, objective="f", limits=limits, max_evals=200, seed=1)
    assert result.x == pytest.approx([2, 2], rel=1e-3)
    assert result.constr_violation <= 1e-6 * max(1, unit * side)


def test_limits_combine_with_constraints(method):
    fun, rule = Recorded(simulate), LinearConstraint([1, 0, 0], ub=4)
    result = minimize(fun, BOX, method, constraints=rule, **CALL)
    assert max(x[0] for x in fun.points) <= 4
    assert result.outputs["total"] <= 30
    assert method != "auto" or result.x == pytest.approx([4, 13, 13], abs=1e-3)


def test_no_feasible_point(method):
    fun = Recorded(simulate)
    result = minimize(fun, BOX, method, **CALL | {"limits": {"total": (400, None)}})
    nearest = max(x.sum() for x in fun.points)
    assert (result.success, result.status, result.fun) == (False, 2, np.inf)
    assert result.constr_violation == 400 - result.x.sum() == 400 - nearest
    assert f"total is {400 - nearest:.3g} below 400" in result.message
    assert result.limits["total"]["state"] == "broken"


@pytest.mark.parametrize("undefined", [np.nan, None, [0, np.nan], "whole"])
def test_nan_in_a_limit_is_infeasible(method, undefined):
    def fun(x):
        if x[0] < 0:
            return simulate(x)
        return np.nan if undefined == "whole" else simulate(x) | {"gaps": undefined}

    result = minimize(fun, BOX, method, x0=[1, 1, 1], **CALL)
    assert result.success
    assert result.x[0] < 0


def test_a_limit_that_is_always_nan_is_named():
    result = minimize(lambda x: simulate(x) | {"total": np.nan}, BOX, **CALL)
    assert (result.fun, result.nfev) == (np.inf, 400)
    assert result.message.endswith("total is NaN.")


@pytest.mark.parametrize("on_error", ["raise", "skip"])
@pytest.mark.parametrize("change", [{"objective": "mas"}, {"limits": {"gap": (0, 1)}}])
def test_a_misspelt_output_is_named_at_the_first_evaluation(change, on_error):
    fun = Recorded(simulate)
    with pytest.raises(ValueError, match=r"returned 'mass', 'total', 'gaps'.*Did you mean"):
        minimize(fun, BOX, on_error=on_error, **CALL | change)
    assert len(fun.points) == 1


@pytest.mark.parametrize(
    ("fun", "change", "said"),
    [
        (pytest.fail, {"limits": {"total": 9}}, r"\(None, 9\).*\(9, None\).*\(9, 9\)"),
        (pytest.fail, {"limits": {"total": (2, 1)}}, "'total' has its ends reversed"),
        (pytest.fail, {"limits": {"total": (np.nan, 1)}}, "never hold"),
        (pytest.fail, {"limits": {"total": ("1", 2)}}, "must be numbers"),
        (pytest.fail, {"objective": None}, "objective="),
        (simulate, {"objective": None, "limits": None}, "name it as the objective"),
        (bowl, {}, "expected a dict"),
        (simulate, {"objective": "gaps"}, "'gaps'.*one real number"),
        (simulate, {"limits": {"mesh": (0, 1)}}, "'mesh'.*numbers"),
        (simulate, {"limits": {"gaps": ([0, 0, 0], None)}}, r"shape \(3,\).*shape \(2,\)"),
        (
            lambda x: simulate(x) | {"gaps": x[: 2 + (x[0] < 0)]},
            {"x0": [1, 1, 1]},
            "'gaps' changed",
        ),
        (lambda xs: columns(xs) | {"total": 1}, {"batch": True}, "'total'.*a row for each"),
    ],
)
def test_bad_input(fun, change, said):
    with pytest.raises((ValueError, TypeError), match=said):
        minimize(fun, BOX, **CALL | change)


def test_a_refused_tell_changes_nothing():
    optimizer = Optimizer(BOX, **CALL)
    first, *rest = map(simulate, optimizer.ask())
    with pytest.raises(ValueError, match="changed its shape"):
        optimizer.tell([first | {"total": [1, 2]}, *rest])
    assert_same(finish(optimizer, simulate), minimize(simulate, BOX, **CALL))


@pytest.mark.filterwarnings("ignore:.*failed and were skipped")
def test_the_log_has_the_outputs_even_if_the_first_evaluations_fail(tmp_path):
    def fun(x):
        return simulate(x) | {"mesh": "=1+1", "field": np.zeros(5000), "value": 1 / int(x[0])}

    call = CALL | {"max_evals": 10, "on_error": "skip", "log": tmp_path / "log.csv"}
    for _ in range(2):
        minimize(fun, BOX, x0=[[0, 0, 0], [2, 3, 5]], **call)
    header, *rows = csv.reader(call["log"].read_text().splitlines())
    assert ",".join(header) == (
        "x0,x1,x2,value,error,mass,total,gaps[0],gaps[1],mesh,ids[0],ids[1],value_"
    )
    assert [len(row) for row in rows] == [13] * 20
    assert rows[0][4].startswith("ZeroDivisionError")
    assert rows[1][3:10] == ["838.0", "", "838.0", "10.0", "1.0", "2.0", "'=1+1"]
