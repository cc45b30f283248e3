"""A circuit and a truss, each run from a config file and through a wrapper in Python.

    python benchmarks/simulators.py [answers] [overhead]

It needs ngspice, and CalculiX as ccx.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import json
import re
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path
from time import perf_counter

import numpy as np
from counting import print_table
from joblib import Parallel, delayed

import gravitate

HERE = Path(__file__).resolve().parent
AMPLIFIER, TRUSS = HERE.parent / "examples" / "amp.toml", HERE / "truss.toml"
SEEDS = range(1, 6)


def simulate(template, point, command, results=None):
    """Return what the program prints, or the file of its results."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, template.name).write_text(template.read_text().format(**point))
        done = subprocess.run(command.split(), cwd=folder, capture_output=True, text=True)
        return Path(folder, results).read_text() if results else done.stdout


def amplifier(point):
    text = simulate(AMPLIFIER.parent / "amplifier" / "amp.cir", point, "ngspice -b amp.cir")
    found = {name: float(value) for name, value in re.findall(r"^(\w+) += +(\S+)", text, re.M)}
    return dict.fromkeys(("supply", "gain", "swing", "bandwidth"), np.nan) | found


def truss(point):
    areas = {name: f"{area:.10e}" for name, area in point.items()}
    blocks = simulate(HERE / "truss" / "truss.inp", areas, "ccx truss", "truss.dat").split("\n\n")
    moves, stresses, mass = (np.loadtxt(blocks[k].splitlines()) for k in (1, 3, 5))
    return {"mass": float(mass), "sag": moves[:, 2], "stress": stresses[::8, 2:5].sum(axis=1)}


def wrapped(config, seed):
    keys = tomllib.loads(config.read_text())
    if config == AMPLIFIER:
        space = {k: gravitate.Choice(v.split(","), ordered=True) for k, v in keys["var"].items()}
        fun, limits = amplifier, {"gain": (24, None), "swing": (3, None), "bandwidth": (2e5, None)}
    else:
        space = {f"a{k}": (6.4516e-5, 0.0226) for k in range(1, 11)}
        fun, limits = truss, {"sag": (-0.0508, None), "stress": (-1.724e8, 1.724e8)}
    call = {"objective": keys["objective"], "max_evals": keys["max-evals"], "seed": seed}
    return gravitate.minimize(fun, space, limits=limits, **call).fun


def configured(config, seed, *flags):
    words = [sys.executable, "-m", "gravitate", "run", "--config", config, f"--seed={seed}", *flags]
    return json.loads(subprocess.run([*words, "--json"], capture_output=True).stdout)["fun"]


def answers():
    rows = []
    for config in AMPLIFIER, TRUSS:
        for solve in configured, wrapped:
            values = Parallel(2)(delayed(solve)(config, seed) for seed in SEEDS)
            rows.append([config.stem, solve.__name__, *(f"{each:.6g}" for each in values)])
    print_table(["Problem", "Run", *(f"Seed {seed}" for seed in SEEDS)], rows)


def overhead():
    """Print the milliseconds that the command adds, against the same program in a bare loop.

    The method is one whose own cost is next to nothing, and two budgets cancel the start-up.
    """

    def seconds(action, *arguments):
        start = perf_counter()
        action(*arguments)
        return perf_counter() - start

    def bare(folder, count):
        for _ in range(count):
            subprocess.run(["sh", "solve.sh"], cwd=folder, stdout=subprocess.DEVNULL)

    with tempfile.TemporaryDirectory() as folder:
        (case := Path(folder, "case")).mkdir()
        (case / "solve.sh").write_text("echo 'MASS {a}' > out.dat; echo 'gain = {b}'")
        (config := Path(folder, "run.toml")).write_text(
            'command = "sh solve.sh"\nfolder = "case"\ntemplate = "solve.sh"\nresults = "out.dat"\n'
            'var = ["a=0:1", "b=0:1"]\nread = "mass=MASS (.+)"\nobjective = "mass"\n'
            'method = "pso"\nlimit = "gain>=0.5"\ntimeout = 60\nlog = "log.csv"\n'
        )
        added = []
        for _ in range(5):
            short, long = (seconds(configured, config, 1, f"--max-evals={n}") for n in (100, 1100))
            added.append(long - short - seconds(bare, case, 1000))
    print_table(["Milliseconds added to an evaluation"], [[f"{np.median(added):.1f}"]])


if __name__ == "__main__":
    parts = answers, overhead
    for part in [each for each in parts if each.__name__ in sys.argv] or parts:
        part()
