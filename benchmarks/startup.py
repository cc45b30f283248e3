"""CPU time of a new process, beside the last release: `python benchmarks/startup.py`."""

import os
import resource
import subprocess
import sys
import tempfile

import numpy as np
from counting import print_table
from release import RELEASE, ROOT, released_source

EXAMPLE = """
import gravitate
fun = lambda x: (x[0] - 1) ** 2 + abs(x[1] + 2)
result = gravitate.minimize(fun, [(-5, 5)] * 2, {method!r}, seed=1)
print(result.x.tolist(), result.history.tolist(), result.nit)
"""
#: Fills the cache, as a run of this length compiles at once.
LONG_RUN = """
import gravitate
gravitate.minimize(lambda x: abs(x - 1).sum() ** 0.5, [(-5, 5)] * 2, max_evals=60_000, seed=1)
"""
ROUNDS = 3


def run(code, source, cache):
    """Return the CPU seconds of a process, and what it printed."""
    variables = {"PYTHONPATH": str(source), "NUMBA_CACHE_DIR": cache, "OPENBLAS_NUM_THREADS": "1"}
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    printed = subprocess.check_output([sys.executable, "-c", code], env=os.environ | variables)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, printed


def cold_and_warm(method, source):
    code = EXAMPLE.format(method=method)
    with tempfile.TemporaryDirectory() as cache:
        cold, first = run(code, source, cache)
        if method == "auto":
            run(LONG_RUN, source, cache)
        warm, second = run(code, source, cache)
    return cold, warm, first == second


def rows(released):
    for method in ("auto", "gsa"):
        sources = ROOT / "src", released
        found = np.array([[cold_and_warm(method, each) for each in sources] for _ in range(ROUNDS)])
        for column, cache in enumerate(["empty", "full"]):
            now, then = np.median(found[:, :, column], axis=0)
            is_same = "yes" if found[:, 0, 2].all() else "no"
            yield method, cache, f"{now:.1f} s", f"{then:.1f} s", f"{now / then:.2f}", is_same


if __name__ == "__main__":
    with released_source() as released:
        print_table(["Method", "Cache", "Now", RELEASE, "Ratio", "Same result"], rows(released))
