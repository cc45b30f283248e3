"""What the study runner costs: `python benchmarks/studies.py`, on an idle machine."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from release import ROOT, released_source
from speed import niapy_run

from gravitate import problems, study


def command(line, folder):
    """Return the wall time, and the main process's memory in MB once a second."""
    start, memory = time.perf_counter(), []
    process = psutil.Popen(
        [sys.executable, "-m", "gravitate", *line.split()], cwd=folder, stdout=subprocess.DEVNULL
    )
    while process.poll() is None:
        memory.append(round(process.memory_info().rss / 1e6))
        time.sleep(0.05)
    assert process.returncode == 0
    return time.perf_counter() - start, memory[::20]


def against_release(line, folder):
    """Return the CPU time of a study, as a share of the last release's. They take turns."""

    def seconds(source, *more):
        Path(folder, "study.db").unlink(missing_ok=True)
        words = [sys.executable, "-m", "gravitate", *line.split(), "--workers", "1", *more]
        variables, before = os.environ | {"PYTHONPATH": str(source)}, sum(os.times()[2:4])
        subprocess.run(words, cwd=folder, env=variables, check=True, capture_output=True)
        return sum(os.times()[2:4]) - before

    with released_source() as released:
        sources = ROOT / "src", released
        for source in sources:  # This compiles each.
            seconds(source, "--runs", "1")
        now, then = np.median([[*map(seconds, sources)] for _ in range(3)], axis=0)
    return now / then


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        start = time.process_time()
        niapy_run()
        niapy = time.process_time() - start
        seconds, _ = command("reproduce gu2013 --workers 2", folder)
        print(f"reproduce gu2013: {seconds:.0f} s, or {seconds / niapy:.1f} runs of NiaPy's GSA")

        start = time.perf_counter()
        study.run("gu2013", path := Path(folder, "timed.db"), workers=2)
        extra = 2 * (time.perf_counter() - start) / study.load(path).cpu_seconds.sum() - 1
        print(f"The runner adds {extra:.1%} to the runs, with the start of its 2 workers")

        names = ",".join(problems.names()[:25])
        line = f"study --methods gsa,mgsa,ligsa,dnlgsa --problems {names} --dim 10 --runs 100"
        seconds, memory = command(f"{line} --max-evals 1000", folder)
        size = Path(folder, "study.db").stat().st_size / 1e6
        print(f"10,000 runs: {seconds:.0f} s, {size:.1f} MB on disk, MB in memory: {memory}")
        print(f"Their report: {command('report study.db', folder)[0]:.0f} s")
        ratio = against_release(f"{line} --max-evals 1000", folder)
        print(f"Their CPU time, as a share of the last release's: {ratio:.2f}")
