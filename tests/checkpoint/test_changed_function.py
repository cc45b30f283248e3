"""A stored value is the answer only if the function still gives it."""

import csv
import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest

from gravitate import Optimizer, least_squares, maximize, minimize, pareto
from gravitate._files.checkpoints import autosave

BOX, CALL = [(-5, 5)] * 2, {"max_evals": 40, "seed": 1}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def bowl_at(goal, noise=0.0, offset=1.0, scale=1.0):
    rng = np.random.default_rng(0)
    return Mock(
        side_effect=lambda x: offset + scale * (x - goal) @ (x - goal) + noise * rng.normal()
    )


def as_job(job, bowl):
    """Return the solver, the function and the further arguments of a job about this bowl."""
    if job == "fit":
        return least_squares, lambda x: [bowl(x), x[0] / 9, x[1] / 9], {}
    if job == "front":
        return pareto, lambda x: [abs(x[0]), bowl(x)], {"objectives": 2}
    if job == "limits":
        call = {"objective": "f", "limits": {"g": (None, 3)}}
        return minimize, lambda x: {"f": x[0], "g": bowl(x)}, call
    if job == "max":
        return maximize, lambda x: -bowl(x), {}
    return minimize, bowl, {"method": job}


JOBS = ["auto", "pso", "max", "limits", "fit", "front"]
pytestmark = pytest.mark.filterwarnings("ignore:The search has not settled", "ignore:The data do")


@pytest.mark.parametrize("job", JOBS)
def test_a_checkpoint_is_tested_once_and_left_as_it_is(job):
    def run(bowl):
        solve, fun, call = as_job(job, bowl)
        return solve(fun, BOX, checkpoint="c", **CALL, **call)

    first, stored = run(bowl_at(1)), Path("c").read_bytes()
    with pytest.raises(ValueError, match="objective has changed"):
        run(bowl_at(1.01))
    with pytest.raises(ValueError, match=r"now fails \(OSError: no licence\). Mend that"):
        run(Mock(side_effect=OSError("no licence")))
    assert Path("c").read_bytes() == stored
    np.testing.assert_equal(run(bowl := bowl_at(1)).x, first.x)
    assert bowl.call_count == 1


@pytest.mark.parametrize("size", [{"offset": 1e9}, {"offset": 0, "scale": 1e-30}, {"offset": 0}])
def test_a_change_shows_at_any_size_and_the_last_bits_do_not_count(size):
    minimize(bowl_at(1, **size), BOX, checkpoint="c", **CALL)
    with pytest.raises(ValueError, match="objective has changed"):
        minimize(bowl_at(1.2, **size), BOX, checkpoint="c", **CALL)
    assert minimize(bowl_at(1 + 1e-15, **size), BOX, checkpoint="c", **CALL).success


@pytest.mark.parametrize("noisy", [True, False], ids=["declared", "undeclared"])
@pytest.mark.parametrize("seed", range(4))
def test_noise_is_no_change_and_hides_no_large_one(noisy, seed):
    call = {"max_evals": 200, "seed": seed, "noisy": noisy, "checkpoint": "c"}
    minimize(fun := bowl_at(1, noise=0.1), BOX, "pso", **call)
    assert minimize(fun, BOX, "pso", **call).success
    with pytest.raises(ValueError, match="objective has changed"):
        minimize(bowl_at(1, noise=0.1, offset=5), BOX, "pso", **call)


def test_a_checkpoint_of_ask_and_tell_is_tested_too():
    optimizer = Optimizer(BOX, **CALL)
    optimizer.tell([*map(bowl_at(1), optimizer.ask())])
    optimizer.save("c")
    with pytest.raises(ValueError, match="objective has changed"):
        minimize(bowl_at(-3), BOX, checkpoint="c", **CALL)


def test_a_change_that_is_accepted_gives_the_best_point_its_new_value():
    first = minimize(bowl_at(1), BOX, checkpoint="c", **CALL)
    Optimizer.load("c").save("c")
    for _ in range(2):
        again = minimize(bowl_at(1, offset=2), BOX, checkpoint="c", **CALL)
        assert again.fun == pytest.approx(first.fun + 1)
    with pytest.raises(ValueError, match="objective has changed"):
        minimize(bowl_at(1, offset=3), BOX, checkpoint="c", **CALL)


class Settings:
    goal = 1


def test_a_slow_function_is_spared_until_its_code_or_a_file_changes(monkeypatch, capsys):
    def fun(x):
        print("call")
        return abs(x[0] - Settings.goal)

    def calls():
        minimize(fun, BOX, checkpoint="c", log="log.csv", **CALL)
        return capsys.readouterr().out.count("call")

    monkeypatch.setattr(autosave, "_SLOW", 0)
    Path("data").mkdir()
    Path("data/mesh").touch()
    time.sleep(0.02)
    assert [calls(), calls()] == [40, 0]
    with monkeypatch.context() as change:
        change.setattr(Settings, "goal", 2)
        with pytest.raises(ValueError, match="objective has changed"):
            calls()
    capsys.readouterr()
    os.utime("data/mesh", (0, 0))  # As when an older file is copied in.
    assert calls() == 1


@pytest.mark.parametrize("slow", [0, 10])
def test_a_change_in_a_programs_folder(cli, monkeypatch, slow):
    monkeypatch.setattr(autosave, "_SLOW", slow)
    Path("case").mkdir()
    Path("case/goal").write_text("1")
    time.sleep(0.02)
    line = "run --var x=-5:5 --folder case --checkpoint c --max-evals 9 --"
    program = "awk", 'BEGIN { getline goal < "goal"; print ({x} - goal) ^ 2 }'
    assert cli(line, *program).status == cli(line, *program).status == 0
    Path("case/goal").write_text("-3")
    assert cli(line, *program).refused("objective has changed")


@pytest.mark.parametrize("job", JOBS)
def test_the_log_of_another_function_gives_the_runs_own_answer(job):
    solve, fun, call = as_job(job, bowl_at(1))
    solve(fun, BOX, log="log.csv", max_evals=300, seed=2, **call)
    solve, fun, call = as_job(job, bowl_at(1, offset=2.5))
    for _ in range(2):  # The second call resumes the finished run.
        result = solve(fun, BOX, known="log.csv", checkpoint="c", **CALL, **call)
        assert (result.success, result.status, result.nfev) == (False, 6, 40)
        assert "at a known point the function now gives" in result.message
        if job == "limits":
            assert result.outputs == fun(result.x)
        else:
            true = [*map(fun, result.x)] if job == "front" else fun(result.x)
            np.testing.assert_equal(result.fun, true)
    if job in ("auto", "pso"):
        assert result.history[:, 1].min() == result.fun


def test_a_stopped_run_keeps_its_own_best_point():
    call = {"known": ([[1, 1]], [-5]), "max_evals": 300, "seed": 1}
    whole = minimize(bowl_at(1), BOX, "pso", **call)
    stop = Mock(side_effect=[None, None, None, None, KeyboardInterrupt])
    with pytest.raises(KeyboardInterrupt):
        minimize(bowl_at(1), BOX, "pso", checkpoint="c", callback=stop, **call)
    resumed = minimize(bowl_at(1), BOX, "pso", checkpoint="c", **call)
    assert resumed.fun == whole.fun == minimize(bowl_at(1), BOX, "pso", max_evals=300, seed=1).fun


@pytest.mark.parametrize("asynchronous", [False, True])
def test_a_target_that_only_a_wrong_value_meets_does_not_end_the_run(asynchronous):
    with ThreadPoolExecutor(2) as pool:
        call = {"workers": pool, "asynchronous": asynchronous, **CALL}
        result = minimize(bowl_at(1), BOX, known=([[4, 4]], [0.5]), target=0.9, **call)
    assert (result.success, result.nfev) == (False, 40)
    assert 1 <= result.fun < 3


def test_a_noisy_log():
    call = {"noisy": True, "log": "log.csv", "known": "log.csv", **CALL}
    minimize(fun := bowl_at(1, noise=0.01), BOX, **call)
    assert minimize(fun, BOX, **call | {"max_evals": 6}).success
    result = minimize(bowl_at(-3, noise=0.01, offset=2), BOX, **call)
    assert not result.success
    assert result.fun == pytest.approx(bowl_at(-3, offset=2)(result.x), abs=0.05)


@pytest.mark.parametrize("form", [".3f", ".4g", ".6g", ".15g"])
@pytest.mark.parametrize("fun", [lambda x: abs(x - 1 / 3).sum(), lambda x: 1e4 + x @ x - x[0] / 7])
def test_a_rounded_log_is_the_same_function(form, fun):
    minimize(fun, BOX, log="log.csv", max_evals=300, seed=1)
    header, *rows = csv.reader(Path("log.csv").read_text().splitlines())
    rounded = [[cell and format(float(cell), form) for cell in row] for row in rows]
    Path("log.csv").write_text("".join(",".join(row) + "\n" for row in [header, *rounded]))
    result = minimize(fun, BOX, known="log.csv", max_evals=1, seed=2)
    assert result.success, result.message
    assert result.fun == fun(result.x)


def test_a_known_point_is_tested_only_as_the_answer():
    assert minimize(fun := bowl_at(1), BOX, known=([[4, 4]], [19]), **CALL).success
    assert fun.call_count == 40
    assert minimize(fun := bowl_at(1), BOX, known=([[1, 1]], [1]), **CALL).fun == 1
    assert fun.call_count == 41


@pytest.mark.parametrize("stored", [{"checkpoint": "c"}, {"log": "log.csv", "known": "log.csv"}])
def test_a_front_whose_end_stays_as_it_was(stored):
    def run(price):
        return pareto(lambda x: [price * x[0], 1 - x[0] ** 0.5], [(0, 1)], 2, **CALL, **stored)

    run(1)
    with pytest.raises(ValueError, match="changed") if "checkpoint" in stored else nullcontext():
        assert run(3).status == 6
