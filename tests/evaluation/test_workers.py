import multiprocessing
import os
import pickle
import threading
import time
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest
from helpers import BOX, KINDS, Recorded, assert_same, bowl, is_gone, wait_until

from gravitate import Choice, methods, minimize, problems
from gravitate._evaluate import remote
from gravitate._evaluate.call import Objective
from gravitate._evaluate.remote import evaluate_here

SHORT = {"max_evals": 150, "seed": 2}


@pytest.fixture(scope="module")
def executor():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.mark.parametrize("method", KINDS)
def test_a_closure_gives_the_same_result_anywhere(method, executor):
    centre = np.arange(3)
    method = methods.Auto(min_batch=1) if method == "auto" else method

    def run(workers, **options):
        return minimize(
            lambda x, gain: gain * ((x - centre) ** 2).sum(axis=-1),
            BOX,
            method,
            args=(2,),
            workers=workers,
            **SHORT,
            **options,
        )

    with ThreadPoolExecutor(3) as threads:
        for found in (run(2), run(threads), run(executor), run(executor, batch=True)):
            assert_same(found, run(1))


def test_noise_is_distinct_and_repeatable(executor):
    noise = problems.get("noisy_quartic", 3)
    values = noise(np.random.default_rng(0).uniform(-1e-9, 1e-9, (100, 3)))
    assert len(set(values.round(9))) == 100
    auto = methods.Auto(min_batch=2)
    assert_same(*(minimize(noise, noise.bounds, auto, workers=w, **SHORT) for w in (1, executor)))


def test_options_may_be_lambdas(executor):
    space = {"f": Choice([lambda: 2, lambda: 1])}
    assert minimize(lambda p: p["f"](), space, workers=executor, **SHORT).fun == 1


@pytest.mark.parametrize("local", [True, False])
def test_args_arrive_once_and_threads_are_capped(tmp_path, executor, local, monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS")

    class Data:
        def __reduce__(self):
            return arrive, ()

    def arrive():
        with open(tmp_path / "arrivals", "a") as file:
            print(os.getpid(), file=file)

    def threads(x, data):
        from threadpoolctl import threadpool_info

        return -max(pool["num_threads"] for pool in threadpool_info())

    result = minimize(threads, BOX, args=(Data(),), workers=2 if local else executor, **SHORT)
    pids = (tmp_path / "arrivals").read_text().split()
    assert len(pids) == len(set(pids)) <= 2
    assert -result.fun <= max(1, os.cpu_count() // 2)
    assert all(is_gone(int(pid)) for pid in pids) == local


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "options"),
    [
        (lambda: 1 / 0, {"workers": 1}),
        (lambda: 1 / 0, {"workers": 1, "batch": True}),
        (lambda: 1 / 0, {"workers": 2}),
        (lambda: os._exit(3), {"workers": 2}),
        (lambda: os._exit(3), {"workers": 2, "batch": True}),
        (lambda: time.sleep(600), {"workers": 2, "timeout": 2}),
        pytest.param(lambda: time.sleep(600), {"workers": 1, "timeout": 2}, marks=pytest.mark.slow),
    ],
)
def test_skip_costs_the_failing_points_only(fault, options):
    def fun(x):
        return fault() if np.any(x[..., 0] == 7) else (x * x).sum(axis=-1)

    same = {"method": "gsa", "x0": [[1, 2, 3], [7, 0, 0]], **SHORT}
    with pytest.warns(UserWarning, match="1 of 150 evaluations failed") as warned:
        result = minimize(fun, BOX, on_error="skip", **same, **options)
    assert len(warned) == 1
    assert_same(result, minimize(lambda x: np.nan if x[0] == 7 else (x * x).sum(), BOX, **same))


def test_raise_brings_the_original_error_from_a_worker():
    class SolverError(Exception):
        pass

    def diverges(x):
        if x[0] == 7:
            time.sleep(0.5)
            raise SolverError("diverged")
        return 1.0

    with pytest.raises(SolverError, match="diverged") as caught:
        minimize(diverges, BOX, x0=[[0, 0, 0]] * 3 + [[7, 0, 0]], workers=2)
    notes = "\n".join(caught.value.__notes__)
    assert "in diverges" in notes
    assert "x = [7.0, 0.0, 0.0]" in notes
    assert caught.value.partial_result.fun == 1


def test_an_error_that_cannot_travel_keeps_its_text(executor):
    def fun(x):
        raise KeyError("held", threading.Lock())

    with pytest.raises(RuntimeError, match=r"KeyError.*held"):
        minimize(fun, BOX, workers=executor)


def test_a_hopeless_run_stops_soon_with_the_first_error(method):
    fun = Recorded(lambda x: {}[len(fun.points)])
    with pytest.raises(KeyError, match="All of the first 40") as caught:
        minimize(fun, BOX, method, on_error="skip")
    assert (caught.value.args, len(fun.points)) == ((1,), 40)


def test_what_cannot_work_is_refused_up_front(executor):
    lock = threading.Lock()
    for options, said in [
        ({"workers": executor, "timeout": 1}, "cannot be enforced"),
        ({"workers": 0}, "workers must be"),
        ({"workers": "4"}, "workers must be"),
        ({"workers": executor.map, "timeout": 1}, "cannot be enforced"),
        ({"timeout": 0}, "timeout"),
        ({"workers": 2, "args": (lock,)}, "cannot be sent"),
    ]:
        with pytest.raises((ValueError, TypeError), match=said):
            minimize(pytest.fail, BOX, **options)


@pytest.mark.slow
def test_dask_survives_a_killed_worker(cluster, cli):
    client, workers = cluster
    Path("model.py").write_text("def loss(x): return x @ x")
    command = "run model.py:loss --bounds=-9:9 --dim 3 --max-evals 99 --seed 1 --json"
    command += " --set min_batch=1"
    assert cli(command, "--scheduler", client.scheduler.address).json == cli(command).json

    named = {"objective": "f", "limits": {"x": (1, None)}, **SHORT}
    named["method"] = methods.Auto(min_batch=1)
    assert_same(
        *(minimize(lambda x: {"f": x @ x, "x": x}, BOX, workers=w, **named) for w in (1, client))
    )

    found = minimize(lambda x: x @ x, BOX, workers=client, asynchronous=True, max_evals=40)
    assert found.nfev == 40
    victim = workers[0].pid

    def fun(x, armed):
        time.sleep(0.005)
        if armed and os.getpid() == victim and x[0] > 50:
            psutil.Process().kill()
        return ((x - 20) ** 2).sum()

    found = minimize(fun, BOX, "gsa", args=(True,), workers=client, **SHORT)
    assert workers[0].wait(10) == -9
    assert_same(found, minimize(fun, BOX, "gsa", args=(False,), **SHORT))
    with pytest.raises(ValueError, match="cannot be enforced"):
        minimize(bowl, BOX, workers=client, timeout=1)


def test_what_workers_write_is_not_lost(cli):
    Path("model.py").write_text(
        "trace = open('trace', 'a')\ndef f(x): print('said'); trace.write('x'); return x[0]"
    )
    assert cli("run model.py:f --bounds 0:1 --max-evals 20 --workers 2").out.count("said") == 20
    assert Path("trace").read_text() == "x" * 20


def test_points_that_turn_slow_are_reported_singly():
    reports, _ = evaluate_here(Objective(lambda x: time.sleep(0.11) or 1.0), ("", np.zeros((9, 1))))
    assert sum(len(report.values) for report in reports) == 1

    def fun(x):
        time.sleep(0.11 * (x[0] > 80))
        return bowl(x)

    with ThreadPoolExecutor(2) as pool:
        assert_same(
            minimize(fun, BOX, "gsa", workers=pool, **SHORT), minimize(bowl, BOX, "gsa", **SHORT)
        )


@pytest.mark.filterwarnings("error:Sending large graph")
def test_dask_threads_get_a_copy_each_of_an_objective_that_is_sent_once_and_freed():
    from distributed import Client

    class Model:
        def __init__(self):
            self.data = np.ones(1_500_000)

        def __call__(self, x):
            self.x = x
            time.sleep(0.002)
            return bowl(self.x)

    local = {"processes": False, "dashboard_address": None, "set_as_default": False}
    with Client(n_workers=1, threads_per_worker=4, **local) as client:
        found = minimize(Model(), BOX, "gsa", workers=client, **SHORT)
        assert_same(found, minimize(bowl, BOX, "gsa", **SHORT))
        (worker,) = client.cluster.workers.values()
        wait_until(lambda: not remote._OBJECTIVES and not worker.data, 10)


@pytest.mark.parametrize("how", [{"method": "gsa"}, {"asynchronous": True}])
def test_an_adaptive_cluster_grows(how):
    from distributed import Client, LocalCluster

    local = {"processes": False, "dashboard_address": None, "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=1, **local) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        cluster.adapt(minimum=1, maximum=4, interval="50ms", target_duration="200ms")
        minimize(lambda x: time.sleep(0.15) or 0, BOX, workers=client, max_evals=16, **how)
        assert any(entry["status"] == "up" for _, entry in cluster._adaptive.log)


@pytest.mark.slow
def test_a_large_model_is_not_taken_for_a_leak(tmp_path):
    def fun(x, held):
        if len(held) == 1:  # loky takes its measure after a worker's first task.
            (tmp_path / f"{os.getpid()}").touch()
            held.append(np.ones(45_000_000))
        held += [None] * (not held)
        time.sleep(0.1)
        return 0

    minimize(fun, BOX, "gsa", args=([],), timeout=60, max_evals=20)
    assert len(list(tmp_path.iterdir())) == 1


class CachingThreads(ThreadPoolExecutor):
    """Runs equal tasks once. Its `map` does too, as that calls `submit`."""

    def __init__(self):
        super().__init__(2)
        self.futures = {}

    def submit(self, function, *arguments):
        key = pickle.dumps([each for each in arguments if not isinstance(each, Objective)])
        if key not in self.futures:
            self.futures[key] = super().submit(function, *arguments)
        return self.futures[key]


class Forwarding(Executor):
    def __init__(self, executor):
        self.submit = executor.submit


def assert_every_repeat_is_run(workers, path):
    def noisy(x):
        with open(path, "a") as file:
            file.write("1")
        return x[0] ** 2 + np.random.default_rng().normal()

    path.write_text("")
    result = minimize(noisy, [(-1, 1)], max_evals=60, seed=1, noisy=True, workers=workers)
    assert path.stat().st_size == result.nfev
    assert result.fun_stderr > 0


@pytest.mark.parametrize("wrap", [lambda pool: pool, lambda pool: pool.map, Forwarding])
def test_equal_tasks_are_all_run_on_an_executor_that_caches(wrap, tmp_path, monkeypatch):
    monkeypatch.setattr("gravitate._evaluate.parallel._TASK_SECONDS", 1e-9)  # A point a task.
    with CachingThreads() as pool:
        assert_every_repeat_is_run(wrap(pool), tmp_path / "calls")


def test_equal_tasks_are_all_run_on_dask(tmp_path, monkeypatch):
    from distributed import Client

    monkeypatch.setattr("gravitate._evaluate.parallel._TASK_SECONDS", 1e-9)
    local = {"processes": False, "dashboard_address": None, "set_as_default": False}
    with Client(n_workers=1, threads_per_worker=4, **local) as client:
        executor = client.get_executor()
        for workers in (client, executor, executor.map):
            assert_every_repeat_is_run(workers, tmp_path / "calls")
        with pytest.raises(TypeError, match="give the Client itself"):
            minimize(bowl, BOX, workers=client.map, **SHORT)
