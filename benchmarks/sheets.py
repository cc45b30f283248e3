"""A campaign through `gravitate suggest` beside one kept `Optimizer`, and the time of a call.

python benchmarks/sheets.py [campaigns] [speed]
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import csv
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

import costly
import numpy as np
from costly_held_out import held_out_sets
from costly_problems import tuned_sets
from costly_solvers import auto
from counting import print_table

import gravitate._cli.campaign  # noqa: F401  Loaded once, and not in each new process.
from gravitate._cli import main


def in_a_new_process(words, output):
    """Return what the command prints. A fork has nothing of the last round but the sheet."""
    if not (child := os.fork()):
        sys.stdout = output.open("w")
        try:
            main([*words, "--json"])
        finally:
            sys.stdout.flush()
            os._exit(0)
    os.waitpid(child, 0)
    return json.loads(output.read_text())


def flag(index, variable):
    if isinstance(variable, tuple):
        return f"--var=x{index}={variable[0]}:{variable[1]}"
    if isinstance(variable, range):
        return f"--var=x{index}={variable[0]}:{variable[-1]}:int"
    return f"--var=x{index}={','.join(map(str, range(variable)))}"


def suggest(task, measure, seed):
    with tempfile.TemporaryDirectory() as folder:
        sheet = Path(folder, "lab.csv")
        words = ["suggest", str(sheet), *(flag(*each) for each in enumerate(task.variables))]
        words += f"--objective f -n {task.batch} --max-evals {task.budget} --seed {seed}".split()
        while (found := in_a_new_process(words, Path(folder, "out")))["suggestions"]:
            header, *rows = csv.reader(sheet.read_text().splitlines())
            for row in rows[-task.batch :]:
                value = measure([*map(float, row[:-1])])[0]
                row[-1] = "failed" if np.isnan(value) else value
            with sheet.open("w", newline="") as file:
                csv.writer(file).writerows([header, *rows])
    return [*found["x"].values()], found["fun"], found["fun_stderr"] or np.nan


def campaigns():
    costly.SEEDS = range(1, 25)
    for kind, sets in ("tuned", tuned_sets), ("held out", held_out_sets):
        costly.report(f"Laboratory, {kind}", sets()["laboratory"], [auto, suggest])


def speed():
    """Print the seconds of the whole command, from the start of Python."""
    rng, rows = np.random.default_rng(0), []
    for count, dim, limits in (200, 4, 0), (200, 8, 3), (2000, 4, 0), (2000, 8, 3):
        x = rng.random((count, dim)).round(3)
        outputs = np.sin(3 * x @ rng.random((dim, 1 + limits))) + rng.normal(0, 0.05, (count, 1))
        names = [*(f"x{k}" for k in range(dim)), *(f"y{k}" for k in range(1 + limits))]
        flags = [f"--var={name}=0:1" for name in names[:dim]] + ["--objective=y0", "-n4"]
        flags += [f"--limit={name}<=0.3" for name in names[dim + 1 :]]
        seconds = []
        with tempfile.TemporaryDirectory() as folder:
            for _ in range(5):
                table, sheet = np.hstack([x, outputs]), Path(folder, "lab.csv")
                np.savetxt(sheet, table, "%.4f", ",", header=",".join(names), comments="")
                start, command = perf_counter(), [sys.executable, "-m", "gravitate", "suggest"]
                subprocess.run([*command, sheet, *flags], check=True, stdout=subprocess.DEVNULL)
                seconds.append(perf_counter() - start)
        rows.append([count, dim, limits, f"{np.median(seconds):.1f}"])
    print_table(["Rows", "Variables", "Limits", "Seconds"], rows)


if __name__ == "__main__":
    parts = campaigns, speed
    for part in [each for each in parts if each.__name__ in sys.argv] or parts:
        part()
