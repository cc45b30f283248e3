import os

# The test processes already fill the cores.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["OMP_NUM_THREADS"] = "1"

import doctest
import inspect
import json
import re
import signal
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings

from gravitate import methods
from gravitate._cli import main

settings.register_profile("quick", max_examples=40, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")

is_from_module = doctest.DocTestFinder._from_module


def is_written_in(finder, module, item):
    """A public class names its package as its module, so doctest would pass over its examples."""
    if isinstance(item, type) and module is not None:
        return bool(re.search(rf"^class {item.__name__}\b", inspect.getsource(module), re.M))
    return is_from_module(finder, module, item)


doctest.DocTestFinder._from_module = is_written_in


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    try:
        return (yield)
    except ModuleNotFoundError as error:
        if error.name == "minionpy" and "Linux on ARM" in str(error):
            pytest.skip("minionpy has no wheel for Linux on ARM")
        raise


def pytest_collection_modifyitems(items):
    """Start the longest test first, so that the other process has work meanwhile."""
    items.sort(key=lambda item: "oldest_allowed" not in item.name)


@pytest.fixture(autouse=True, scope="session")
def ctrl_c_interrupts():
    """A shell starts a background job with SIGINT ignored, and its children would inherit that."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(params=methods.names())
def method(request):
    return request.param


@pytest.fixture
def data_dir():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the reference data (CEC values, Sonar) is not in ../shared/data")
    return folder


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)

    def refused(self, cause):
        """Whether it exited as for wrong input, with one line that names the cause."""
        assert (self.status, self.out, self.err.count("\n")) == (2, "", 1), self
        return cause in self.err


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Run the command in this process, in an empty folder. Extra arguments are not split."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        capfd.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([*line.split(), *map(str, more)])
        return Outcome(stop.value.code or 0, *capfd.readouterr())

    return run


@pytest.fixture
def cluster(tmp_path):
    """A Dask scheduler and two workers on loopback, each a process of its own."""
    from distributed import Client

    file = tmp_path / "scheduler.json"
    shared = ["--scheduler-file", file, "--host", "127.0.0.1", "--no-dashboard"]
    shared += ["--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", "--nthreads", "1", "--no-nanny"]
    processes = [
        subprocess.Popen([sys.executable, "-m", "dask", *role, *shared], stderr=subprocess.DEVNULL)
        for role in (["scheduler", "--port", "0"], worker, worker)
    ]
    try:
        with Client(scheduler_file=file, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
            yield client, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()
