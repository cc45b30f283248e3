import errno
import json
import os
import pickle
import signal
import subprocess
import sys
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pandas
import psutil
import pytest
from helpers import (
    BOX,
    Recorded,
    assert_same,
    bowl,
    finish,
    full_disk,
    is_gone,
    is_retest,
    start_command,
    wait_until,
)
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, NonlinearConstraint

from gravitate import Choice, Integer, Optimizer, Real, maximize, methods, minimize, problems

SHORT = {"max_evals": 300, "seed": 1}
RUGGED = problems.get("rastrigin", 3, shift=1)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.ckpt"


@pytest.mark.slow
def test_saving_and_loading_at_every_step_changes_nothing(method, path):
    options = {"max_evals": 1200, "seed": 1, "x0": [0.1, 2, 3]}
    optimizer = Optimizer(RUGGED.bounds, method, **options)
    for step in range(10_000):
        if step % 3 == 1 and not optimizer.done:
            optimizer.ask()
        optimizer.save(path)
        if (optimizer := Optimizer.load(path)).done:
            break
        optimizer.tell(RUGGED(optimizer.ask()))
    assert_same(optimizer.result, minimize(RUGGED, RUGGED.bounds, method, **options))


@pytest.mark.slow
def test_saved_between_ask_and_tell_and_loaded_in_a_new_process(tmp_path):
    expected = {}
    for name in methods.names():
        optimizer = Optimizer(BOX, name, **SHORT)
        optimizer.tell([x @ x for x in optimizer.ask()])
        optimizer.ask()
        optimizer.save(tmp_path / name)
        expected[name] = finish(optimizer, lambda x: x @ x).history.tolist()
    code = """if True:
        import json, os, gravitate
        found = {}
        for name in os.listdir():
            optimizer = gravitate.Optimizer.load(name)
            while not optimizer.done:
                optimizer.tell([x @ x for x in optimizer.ask()])
            found[name] = optimizer.result.history.tolist()
        print(json.dumps(found))"""
    assert (
        json.loads(subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path)) == expected
    )


@pytest.mark.parametrize("error", [KeyboardInterrupt, RuntimeError])
def test_an_interrupted_batch_resumes_without_repeats(method, path, error):
    def fun(x):
        if len(recorded.points) == 78 and not is_retest():
            raise error
        return bowl(x)

    recorded = Recorded(fun)
    call = {"method": method, "max_evals": 300, "constraints": LinearConstraint([1, 1, 1], ub=50)}
    with pytest.raises(error):
        minimize(recorded, BOX, checkpoint=path, **call)
    resumed = minimize(recorded, BOX, checkpoint=path, **call)
    assert_same(resumed, minimize(bowl, BOX, seed=resumed.seed, **call))
    assert_same(resumed, minimize(recorded, BOX, checkpoint=path, **call))
    assert len(recorded.points) == resumed.nfev + 1


def test_ctrl_c_inside_a_method_waits_for_its_step(path):
    armed = [True]

    @dataclass(frozen=True, kw_only=True)
    class Unlucky(methods.GSA):
        def velocity(self, swarm, search):
            if swarm.iteration == 2 and armed and armed.pop():
                signal.raise_signal(signal.SIGINT)
            return super().velocity(swarm, search)

    with pytest.raises(KeyboardInterrupt):
        minimize(bowl, BOX, Unlucky(), checkpoint=path, **SHORT)
    with pytest.raises(ValueError, match="pass it as method="):
        Optimizer.load(path)
    optimizer = Optimizer.load(path, method=Unlucky())
    assert optimizer.result.nfev == 100
    assert_same(finish(optimizer), minimize(bowl, BOX, "gsa", **SHORT))


@pytest.mark.parametrize("options", ["--method auto", "--method dnlgsa --workers 2"])
@pytest.mark.slow
def test_sigkill_at_arbitrary_moments(cli, options):
    Path("model.py").write_text(
        "import os, time, numpy as np\n"
        "def loss(x):\n"
        "    time.sleep(0.005 * os.path.exists('slow'))\n"
        "    return (x * x - 9 * np.cos(x)).sum() + x[0] * x[1]"
    )
    line = f"run model.py:loss --bounds=-50:90 --dim 4 --max-evals 3000 --seed 1 --json {options}"
    expected, saved, rng = cli(line).json, 0, np.random.default_rng(0)
    Path("slow").touch()
    for _ in range(3):
        process = start_command(*line.split(), "--checkpoint", "c")
        wait_until(lambda n=saved: Path("c").exists() and Optimizer.load("c").result.nfev > n)
        time.sleep(rng.uniform(0, 0.7))
        children = psutil.Process(process.pid).children(recursive=True)
        process.kill()
        process.communicate(timeout=30)
        wait_until(lambda pids=children: all(is_gone(child.pid) for child in pids), 10)
        saved = Optimizer.load("c").result.nfev
    assert saved < 3000
    Path("slow").unlink()
    assert cli(f"{line} --checkpoint c").json == expected
    assert not list(Path().glob("*.tmp"))


def test_finished_values_are_saved_while_a_slow_one_runs(path):
    def fun(x):
        if x[0] == 7:
            wait_until(lambda: Optimizer.load(path).result.nfev == 49, 20)
        return bowl(x)

    with ThreadPoolExecutor(50) as pool:
        assert (
            minimize(
                fun, BOX, "gsa", x0=[7, 0, 0], max_evals=50, workers=pool, checkpoint=path
            ).nfev
            == 50
        )


def test_a_full_disk_leaves_the_previous_checkpoint(path):
    minimize(bowl, BOX, checkpoint=path, callback=lambda so_far: True, **SHORT)
    before = path.read_bytes()
    with full_disk(), pytest.raises(OSError, match="Cannot write the checkpoint"):
        Optimizer(BOX).save(path)
    with pytest.warns(UserWarning, match="previous one is intact"), full_disk():
        result = minimize(bowl, BOX, checkpoint=path, **SHORT)
    assert_same(result, minimize(bowl, BOX, **SHORT))
    assert path.read_bytes() == before
    assert os.listdir(path.parent) == [path.name]


def test_a_bad_path_shows_before_any_work(tmp_path):
    with pytest.raises(OSError, match="Cannot write the checkpoint"):
        minimize(pytest.fail, BOX, checkpoint=tmp_path / "absent" / "run.ckpt")


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"bounds": BOX[:2]}, "bounds"),
        ({"method": "mgsa"}, "'GSA' there, 'MGSA' here"),
        ({"method": methods.GSA(alpha=3)}, "alpha"),
        ({"seed": 2}, "seed"),
        ({"x0": [1, 1, 1]}, "x0"),
        ({"integrality": True}, "bounds"),
        ({"constraints": LinearConstraint([1, 0, 0], 0)}, "constraints"),
        ({"fun": lambda x, c: abs(x - c).sum()}, "objective"),
        ({"args": (np.ones(3),)}, "objective"),
        ({"direction": maximize}, "direction"),
    ],
)
def test_another_problem_is_refused(path, change, said):
    call = {"fun": lambda x, c: bowl(x - c), "args": (np.zeros(3),), "bounds": BOX, "method": "gsa"}
    minimize(checkpoint=path, **call, **SHORT)
    before, call = path.read_bytes(), call | SHORT | change
    with pytest.raises(ValueError, match=f"run.ckpt is of another problem.*{said}"):
        call.pop("direction", minimize)(checkpoint=path, **call)
    assert path.read_bytes() == before


def test_a_mended_objective_carries_on(path):
    with pytest.raises(ZeroDivisionError):
        minimize(lambda x: bowl(x) / int(x[0] < 90), BOX, "gsa", checkpoint=path, **SHORT)
    assert_same(
        minimize(bowl, BOX, "gsa", checkpoint=path, **SHORT), minimize(bowl, BOX, "gsa", **SHORT)
    )


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    file = tmp_path_factory.mktemp("whole") / "run.ckpt"
    return file, minimize(bowl, BOX, "gsa", checkpoint=file, **SHORT), file.read_bytes()


@given(st.floats(0, 1, exclude_max=True), st.booleans())
def test_damage_is_refused_or_harmless(whole, place, cut):
    file, result, data = whole
    at = int(place * len(data))
    file.write_bytes(
        damaged := data[:at] if cut else data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]
    )
    found = None
    with suppress(ValueError):
        found = minimize(bowl, BOX, "gsa", checkpoint=file, **SHORT)
    if found is not None:
        assert_same(found, result)
    assert file.read_bytes() == damaged


def test_foreign_and_newer_files_are_refused(path):
    for content in (b"", b"notes", pickle.dumps([1])):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=r"run\.ckpt is damaged or is not"):
            minimize(pytest.fail, BOX, checkpoint=path)
        assert path.read_bytes() == content
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("run.json", '{"format": "gravitate-checkpoint", "version": 99}')
    with pytest.raises(ValueError, match="version 99, newer"):
        minimize(pytest.fail, BOX, checkpoint=path)


def test_named_spaces_and_what_a_file_cannot_hold(path):
    space = {"a": Real(1, 9, log=True), "n": Integer(1, 5), "k": Choice([None, (1, 2), "x"])}
    (optimizer := Optimizer(space, seed=1)).save(path)
    assert Optimizer.load(path).ask() == optimizer.ask()
    space, limit = (
        {"f": Choice([min, max]), "a": (0, 1)},
        NonlinearConstraint(lambda p: p["a"], 0.5, 1),
    )
    (optimizer := Optimizer(space, constraints=limit, seed=1)).save(path)
    with pytest.raises(ValueError, match="constraints="):
        Optimizer.load(path)
    with pytest.raises(ValueError, match="bounds="):
        Optimizer.load(path, constraints=limit)
    assert Optimizer.load(path, bounds=space, constraints=limit).ask() == optimizer.ask()


def test_size_stays_flat(method, path):
    sizes = []
    for evals in (11_000 if method == "auto" else 300, 30_000):  # It keeps 10,000 trials.
        minimize(
            RUGGED, RUGGED.bounds, method, max_evals=evals, seed=1, checkpoint=f"{path}{evals}"
        )
        sizes.append(os.path.getsize(f"{path}{evals}"))
    assert sizes[1] < 1.5 * sizes[0]


def test_changed_data_is_another_problem(path):
    config = {"centre": 1}
    frame = pandas.DataFrame({"name": ["a"], "centre": [1.0]})
    scope = {"CENTRE": 1}
    cases = [
        (lambda x: bowl(x - config["centre"]), (), lambda: config.update(centre=2)),
        (lambda x, f: bowl(x - f.centre[0]), (frame,), lambda: frame.update({"centre": [2.0]})),
        (
            eval("lambda x: sum(abs(v - CENTRE) for v in x)", scope),
            (),
            lambda: scope.update(CENTRE=2),
        ),
    ]
    for fun, args, change in cases:
        minimize(fun, BOX, args=args, checkpoint=path, **SHORT)
        change()
        with pytest.raises(ValueError, match="objective has changed"):
            minimize(fun, BOX, args=args, checkpoint=path, **SHORT)
        path.unlink()


def test_changed_options_or_constraints_are_another_problem(path):
    def run(options, limit):
        space = {"layers": Choice(options), "a": (0, 9)}
        above = NonlinearConstraint(lambda p: p["a"] - limit, 0, np.inf)
        return minimize(lambda p: p["a"], space, constraints=above, checkpoint=path, **SHORT)

    assert run([[8], [64]], 3).fun == run([[8], [64]], 3).fun
    for change in (([[4], [64]], 3), ([[8], [64]], 1)):
        with pytest.raises(ValueError, match="another problem"):
            run(*change)


def test_a_hopeless_run_starts_afresh_when_mended(path):
    for _ in range(2):
        with pytest.raises(ZeroDivisionError) as caught:
            minimize(lambda x: 1 / 0, BOX, on_error="skip", checkpoint=path, **SHORT)
        assert caught.value.partial_result.nfev == 40
    assert_same(minimize(bowl, BOX, checkpoint=path, **SHORT), minimize(bowl, BOX, **SHORT))


def test_a_second_run_on_one_file_is_refused(path):
    def second(so_far):
        with pytest.raises(FileExistsError, match=r"run\.ckpt is in use"):
            minimize(pytest.fail, BOX, checkpoint=path, **SHORT)
        return Optimizer.load(path) is not None

    assert minimize(bowl, BOX, checkpoint=path, callback=second, **SHORT).nit == 1
    assert minimize(bowl, BOX, checkpoint=path, **SHORT).nfev == 300


def test_a_file_system_without_locks_only_warns(path, monkeypatch):
    monkeypatch.setattr(
        "fcntl.flock", Mock(side_effect=OSError(errno.ENOLCK, "No locks available"))
    )
    with pytest.warns(UserWarning, match="cannot be locked"):
        assert minimize(bowl, BOX, checkpoint=path, **SHORT).nfev == 300


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "gsa", "csgsa"])
@pytest.mark.parametrize("first", [5, 100, 133])
@pytest.mark.parametrize("kind", ["plain", "limits", "constraints", "whole", "noisy"])
def test_a_longer_budget_carries_on_and_loses_nothing(method, path, first, kind):
    fun = Recorded(lambda x: {"f": bowl(x), "x": x} if kind == "limits" else bowl(x))
    call = {"seed": 1, "checkpoint": path} | {
        "limits": {"objective": "f", "limits": {"x": (None, 70)}},
        "constraints": {"constraints": LinearConstraint([1, 1, 1], ub=50)},
        "whole": {"integrality": True},
        "noisy": {"noisy": True},
    }.get(kind, {})
    short = minimize(fun, BOX, method, max_evals=first, **call)
    with pytest.raises(KeyboardInterrupt):
        minimize(
            fun, BOX, method, max_evals=200, callback=Mock(side_effect=KeyboardInterrupt), **call
        )
    longer = minimize(fun, BOX, method, max_evals=300, **call)
    assert longer.nfev == len(fun.points) == 300
    assert longer.fun <= short.fun
    assert_same(minimize(fun, BOX, method, max_evals=50, **call), longer)
    assert len(fun.points) == 300


def test_a_fixed_schedule_extends_bit_for_bit(path):
    method = methods.GSA(iterations=20)
    minimize(bowl, BOX, method, max_evals=333, seed=1, checkpoint=path)
    longer = minimize(bowl, BOX, method, max_evals=1000, seed=1, checkpoint=path)
    whole = minimize(bowl, BOX, method, max_evals=1000, seed=1)
    np.testing.assert_equal((longer.x, longer.nit), (whole.x, whole.nit))
