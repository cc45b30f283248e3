import resource
import subprocess
import sys
import time
import traceback
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil

ROOT = Path(__file__).parents[1]
SAMPLES = ROOT / "tests" / "samples"
BOX = [(-100, 100)] * 3
#: For costly tests of the loop: a method for each pattern of batches.
KINDS = ["auto", "gsa", "dnlgsa", "csgsa", "code"]


def sphere(x):
    return float(x @ x)


def bowl(x):
    """A sphere whose minimum is away from the centre."""
    return sphere(x - 20)


def is_retest():
    """Whether the caller is being asked for a stored point again, outside the budget."""
    return any(frame.f_code.co_name == "retest" for frame, _ in traceback.walk_stack(None))


class Recorded:
    """Wraps an objective, and keeps the points that count against the budget."""

    def __init__(self, fun=bowl):
        self.fun, self.points = fun, []

    def __call__(self, x):
        if not is_retest():
            self.points.append(x.copy())
        return self.fun(x)


class Interrupted(Recorded):
    """Raises once at each of some counts of calls."""

    def __init__(self, fun, stops):
        super().__init__(fun)
        self.stops = set(stops)

    def __call__(self, x):
        if len(self.points) in self.stops and not is_retest():
            self.stops.remove(len(self.points))
            raise ArithmeticError
        return super().__call__(x)


def assert_same(first, second):
    assert first.keys() == second.keys()
    for key in first:
        np.testing.assert_equal(first[key], second[key], err_msg=key)


def finish(optimizer, fun=bowl):
    while not optimizer.done:
        optimizer.tell([fun(x) for x in optimizer.ask()])
    return optimizer.result


@contextmanager
def full_disk():
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def start_command(*arguments, **options):
    """Start the real command in a process group of its own, as a terminal would."""
    return subprocess.Popen(
        [sys.executable, "-m", "gravitate", *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        **options,
    )
