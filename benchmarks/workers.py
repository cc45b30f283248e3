"""What workers gain and checkpoints cost: `python benchmarks/workers.py`, on an idle machine.

Wall times include starting the workers.
"""

import tempfile
import time
from pathlib import Path

from speed import side_by_side

import gravitate
from gravitate.methods import Auto

BOUNDS = [(-100, 100)] * 10


def busy(x):
    end = time.thread_time() + 0.02
    while time.thread_time() < end:
        pass
    return float(abs(x - 20).sum() + x[0] * x[1] / 100)


def sleepy(x):
    time.sleep(0.2)
    return float(abs(x - 20).sum() + x[0] * x[1] / 100)


def wall_time(fun, workers, evals, min_batch):
    start = time.perf_counter()
    gravitate.minimize(
        fun, BOUNDS, Auto(min_batch=min_batch), max_evals=evals, workers=workers, seed=1
    )
    return time.perf_counter() - start


def cheap_run(saving):
    with tempfile.TemporaryDirectory() as folder:
        checkpoint = Path(folder, "run.ckpt") if saving else None
        gravitate.minimize(
            lambda x: x @ x, BOUNDS * 3, "gsa", max_evals=500_000, checkpoint=checkpoint
        )


if __name__ == "__main__":
    gravitate.minimize(sum, BOUNDS)
    one, two = (wall_time(busy, workers, 1000, 2) for workers in (1, 2))
    print(f"20 ms of CPU, 1,000 evaluations: 2 workers are {one / two:.2f} times as fast as 1")
    efficiency = 2400 * 0.2 / 16 / wall_time(sleepy, 16, 2400, 16)
    print(f"200 ms of sleep, 2,400 evaluations: 16 workers are {efficiency:.0%} efficient")
    saving, plain = side_by_side(lambda: cheap_run(True), lambda: cheap_run(False), rounds=5)
    print(f"A checkpoint adds {saving / plain - 1:.1%} to the CPU time of a cheap objective")
