import itertools
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from helpers import BOX, Recorded, assert_same, bowl

from gravitate import Optimizer, minimize

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def call():
    with ThreadPoolExecutor(4) as pool:
        yield {"workers": pool, "asynchronous": True, "max_evals": 400, "seed": 1}


def test_one_slow_point_holds_up_no_other(call):
    order, released = itertools.count(1), threading.Event()

    def fun(x):
        if (turn := next(order)) == 30:
            assert released.wait(30)
        if turn == 400:
            released.set()
        return bowl(x)

    result = minimize(fun, BOX, **call)
    assert (result.nfev, result.fun < 1e-3) == (400, True)


def test_a_published_method_waits_and_says_so(call):
    with pytest.warns(UserWarning, match="GSA needs all of an iteration's values"):
        result = minimize(bowl, BOX, "gsa", **call)
    assert_same(result, minimize(bowl, BOX, "gsa", max_evals=400, seed=1))


def test_limits_failures_and_a_log(call, tmp_path):
    def simulate(rows):
        assert rows[0, 2] > -50
        return {"mass": [bowl(rows[0])], "span": rows[:, 0] + rows[:, 1]}

    call |= {"objective": "mass", "limits": {"span": (None, 30)}, "batch": True}
    with pytest.warns(UserWarning, match="evaluations failed"):
        result = minimize(simulate, BOX, on_error="skip", log=tmp_path / "log", **call)
    rows = (tmp_path / "log").read_text().splitlines()[1:]
    assert (len(rows), sum("AssertionError" in row for row in rows)) == (400, result.nfail)
    assert result.fun == pytest.approx(50, abs=0.5)
    with pytest.raises(AssertionError) as caught:
        minimize(simulate, BOX, **call)
    assert caught.value.partial_result.status == 4


def test_a_hopeless_run_is_judged_by_its_first_points_and_not_its_fastest(call):
    with pytest.raises(ZeroDivisionError, match="All of the first 40"):
        minimize(lambda x: 1 / 0, BOX, on_error="skip", **call)
    with pytest.warns(UserWarning, match=r"39\d of 400"):
        minimize(
            lambda x: time.sleep(0.3) or 1 if x[0] == 1 else 1 / 0,
            BOX,
            x0=[1] * 3,
            on_error="skip",
            **call,
        )


@pytest.mark.parametrize("then", [{}, {"asynchronous": False}, {"max_evals": 900}])
@pytest.mark.parametrize("stop", [100, 396])
def test_a_checkpoint_loses_only_the_points_in_flight(call, then, stop, tmp_path):
    order, fun = itertools.count(), Recorded()

    def crashing(x):
        return bowl(x) / (next(order) < stop)

    with pytest.raises(ZeroDivisionError) as caught:
        minimize(crashing, BOX, checkpoint=tmp_path / "c", **call)
    saved = Optimizer.load(tmp_path / "c")
    saved.save(tmp_path / "c")
    assert saved.result.nfev == caught.value.partial_result.nfev >= stop - 4
    result = minimize(fun, BOX, checkpoint=tmp_path / "c", **call | then)
    # One call tests the stored best point.
    assert result.nfev == saved.result.nfev + len(fun.points) - 1 == then.get("max_evals", 400)


def test_other_ends(call):
    assert minimize(bowl, BOX, target=1, **call).message == "Reached the target."
    assert minimize(bowl, BOX, callback=lambda so_far: so_far.nfev > 50, **call).nfev < 100
    assert minimize(lambda x: 0, BOX, patience=50, **call).nfev < 100
    timed = call | {"max_evals": None, "max_time": 0.2}
    assert minimize(bowl, BOX, **timed).message == "Ran out of time."


def test_local_workers_that_die_or_hang_are_replaced():
    def fun(x):
        time.sleep(60 * (x[0] == 2))
        return os._exit(1) if x[0] == 1 else float(x @ x)

    options = {"x0": [[1] * 3, [2] * 3], "timeout": 0.5, "on_error": "skip", "max_evals": 60}
    with pytest.warns(UserWarning, match="2 of 60"):
        minimize(fun, BOX, workers=2, asynchronous=True, **options)


def test_a_map_is_refused_and_one_process_needs_nothing():
    with pytest.raises(ValueError, match="cannot work through a map"):
        minimize(bowl, BOX, workers=lambda f, points: map(f, points), asynchronous=True)
    assert minimize(bowl, BOX, max_evals=50, asynchronous=True).nfev == 50


def test_the_command(cli):
    Path("model.sh").write_text('echo "cost=$1 size=$1"')
    line = "run --var a=0:9 --objective cost --limit size>=2 --workers 3 --async --json --max-evals"
    first = cli(f"{line} 40 --log log.csv -- sh model.sh {{a}}").json
    again = cli(f"{line} 1 --known log.csv -- sh model.sh {{a}}").json
    assert (first["nfev"], again["nfev"]) == (40, 1)
    assert 2 <= again["fun"] <= first["fun"] < 2.5
    assert cli("run sphere --dim 1 --known log.csv").refused("lacks x0 and has a")
