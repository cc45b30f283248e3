"""Memory and growth, each in a fresh process: `python benchmarks/scale.py`."""

import subprocess
import sys

PROGRAM = """
import resource, time, gravitate
from gravitate import methods
sphere = gravitate.problems.get("sphere", {dim}, shift=1)
gravitate.minimize(lambda x: x[0], [(0, 99)], "gsa", max_evals=200)
start = time.process_time()
gravitate.minimize(sphere, sphere.bounds, methods.{method}, max_evals={evals}, seed=1)
print(time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6)
"""


def measure(method, dim, evals):
    """Return CPU seconds and peak gigabytes."""
    code = PROGRAM.format(method=method, dim=dim, evals=evals)
    return map(float, subprocess.check_output([sys.executable, "-c", code]).split())


if __name__ == "__main__":
    for name in ("GSA", "MGSA", "LIGSA", "FVGGSA", "DNLGSA"):
        seconds, peak = measure(f"{name}(population=5000)", 1000, 12_000)
        print(f"{name}, 5,000 agents in 1,000 dimensions: {peak:.2f} GB, {seconds:.1f} s")
    seconds, peak = measure("Auto()", 1000, 100_000)
    print(f"auto, 100,000 evaluations in 1,000 dimensions: {peak:.2f} GB, {seconds:.1f} s")
    for n, dim, moves in [(200, 100, 200), (1000, 100, 10), (1000, 1000, 2), (3000, 1000, 1)]:
        seconds, _ = measure(f"GSA(population={n}, attractors='all')", dim, n * (moves + 1))
        print(f"N = K = {n}, D = {dim}: {seconds / (moves * n * n * dim) * 1e9:.2f} ns a term")
