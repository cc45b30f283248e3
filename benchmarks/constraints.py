"""What constraints cost, beside the release: memory for many rows, and time for whole numbers.

    python benchmarks/constraints.py

Each measurement is a process of its own, with limits on its memory and CPU time. It needs a Unix
system, and takes a few minutes.
"""

import json
import os
import resource
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
from counting import print_table
from release import released_source
from scipy.optimize import LinearConstraint

SOURCE = Path(__file__).parents[1] / "src"
ROWS = 30_000
MAX_BYTES = 3 * 2**30
MAX_SECONDS = 60


def inequalities(count, limit=1, **more):
    matrix = np.random.default_rng(0).normal(size=(count, 5))
    rule = LinearConstraint(matrix, ub=limit)
    return {"bounds": [(-2, 2)] * 5, "constraints": rule, "max_evals": 500} | more


def repeated_equalities(method):
    """All the rows are mixes of two."""
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(ROWS, 2)) @ rng.normal(size=(2, 5))
    ends = matrix @ np.full(5, 0.3)
    rule = LinearConstraint(matrix, ends, ends)
    return {"bounds": [(-2, 2)] * 5, "method": method, "constraints": rule, "max_evals": 500}


def whole_numbers(coefficients, solution, most):
    total = np.dot(coefficients, solution)
    return {
        "bounds": [(0, most)] * len(solution),
        "integrality": True,
        "constraints": LinearConstraint(coefficients, total, total),
        "max_evals": 100,
    }


PRICES = [1.37, 2.91, 4.53, 6.19, 8.77]
ROOTS = np.sqrt([2, 3, 5, 7, 11])
MANY_ROWS = {
    "inequalities": partial(inequalities, ROWS),
    "inequalities that contradict": partial(inequalities, ROWS, limit=-1),
    "inequalities, two whole numbers": partial(
        inequalities, ROWS, limit=6, integrality=[1, 1, 0, 0, 0]
    ),
    "equalities": partial(repeated_equalities, "auto"),
    "equalities, with PSO": partial(repeated_equalities, "pso"),
}
WHOLE_NUMBERS = {
    "3 in 0 to 20, whole coefficients": partial(whole_numbers, [17, 29, 43], [7, 7, 7], 20),
    "5 in 0 to 20, two decimals": partial(whole_numbers, PRICES, [7, 9, 12, 8, 10], 20),
    "5 in 0 to 100, square roots": partial(whole_numbers, ROOTS, [37, 59, 42, 68, 50], 100),
    "5 in 0 to 1,000, square roots": partial(whole_numbers, ROOTS, [370, 591, 422, 683, 504], 1000),
}
CASES = {"trivial": partial(inequalities, 3)} | MANY_ROWS | WHOLE_NUMBERS


def measure_here(name):
    """Run one case in this process, and print its figures."""
    resource.setrlimit(resource.RLIMIT_AS, (MAX_BYTES, MAX_BYTES))
    import gravitate

    def solve(call):
        return gravitate.minimize(lambda x: float(np.sum((x - 1) ** 2)), **call, seed=1)

    # Load or compile the compiled functions before the clock starts.
    solve(inequalities(3, max_evals=50))
    solve(whole_numbers([1, 2], [1, 1], 3))
    start = time.process_time()
    resource.setrlimit(resource.RLIMIT_CPU, (round(start) + MAX_SECONDS,) * 2)
    try:
        result = solve(CASES[name]())
    except MemoryError:
        print(json.dumps({"failure": f"over {MAX_BYTES / 2**30:.0f} GB"}))
        return
    seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6
    print(json.dumps({"seconds": seconds, "megabytes": megabytes, "points": result.nfev}))


def measure(name, source):
    paths = filter(None, [str(source), os.environ.get("PYTHONPATH")])
    settings = {"PYTHONPATH": os.pathsep.join(paths), "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(
        [sys.executable, __file__, name], env=os.environ | settings, capture_output=True, text=True
    )
    if done.returncode < 0:
        return {"failure": f"stopped at {MAX_SECONDS} s"}
    if done.returncode:
        raise RuntimeError(done.stderr)
    return json.loads(done.stdout.splitlines()[-1])


def memory_cells(name, source, trivial):
    found = measure(name, source)
    if "failure" in found:
        return [found["failure"], ""]
    return [f"{found['megabytes'] - trivial:.0f}", f"{found['seconds']:.1f}"]


def time_cells(name, source):
    found = measure(name, source)
    if "failure" in found:
        return ["", found["failure"]]
    if not found["points"]:
        return [0, f"none in {found['seconds']:.0f} s"]
    return [found["points"], f"{1000 * found['seconds'] / found['points']:,.0f}"]


def trivial_megabytes(source):
    measure("trivial", source)  # Compiling would add to the peak, so fill the cache first.
    return measure("trivial", source)["megabytes"]


def main():
    with released_source() as release:
        now, then = trivial_megabytes(SOURCE), trivial_megabytes(release)
        print_table(
            [f"{ROWS:,} rows", "MB above a trivial run", "CPU s", "Release: MB", "Release: CPU s"],
            (
                [name, *memory_cells(name, SOURCE, now), *memory_cells(name, release, then)]
                for name in MANY_ROWS
            ),
        )
        print_table(
            ["Whole numbers", "Points", "CPU ms a point", "Release: points", "Release: ms a point"],
            (
                [name, *time_cells(name, SOURCE), *time_cells(name, release)]
                for name in WHOLE_NUMBERS
            ),
        )


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measure_here(sys.argv[1])
    else:
        main()
