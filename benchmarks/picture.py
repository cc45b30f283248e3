"""Draw the README's picture: `python benchmarks/picture.py docs/swarm.png`."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from gravitate import methods, minimize, physics, problems, study
from gravitate.study._report.drawing import looks
from gravitate.study._report.figures import draw_curves
from gravitate.study._results import Results
from gravitate.study._samples import experiments

SHOWN = (1, 4, 12)


def draw_swarms(panels):
    problem, swarms = problems.get("ackley", 2, shift=1), []
    method = methods.GSA(population=40, g0=20, alpha=6)
    watch = {"seed": 1, "callback": lambda result: swarms.append(result.swarm)}
    minimize(problem, problem.bounds, method, max_evals=40 * 50, **watch)
    x, y = np.meshgrid(*(np.linspace(*ends, 300) for ends in problem.bounds))
    heights = problem(np.column_stack([x.ravel(), y.ravel()])).reshape(x.shape)
    for axes, iteration in zip(panels, SHOWN, strict=True):
        swarm = swarms[iteration - 1]
        axes.pcolormesh(x, y, heights, cmap="Blues_r", vmax=26)
        sizes = 6 + 500 * physics.masses(swarm.values)
        axes.scatter(*swarm.x.T, sizes, "tab:orange", edgecolors="black", linewidths=0.4)
        axes.set(title=f"GSA, iteration {iteration}", xticks=[], yticks=[], aspect="equal")
    panels[1].set_xlabel("Better agents are heavier, and pull the others towards them")


def draw_demo(axes):
    with tempfile.TemporaryDirectory() as folder:
        study.run("demo", path := Path(folder, "demo.db"))
        (experiment,) = experiments(Results(path), floor=0)
    draw_curves(axes, experiment.rows[-1], styles := looks(experiment.methods), "median")
    axes.set(title="Shifted Ackley, 10 variables", xlabel="Evaluations", ylabel="Error")
    axes.legend(axes.lines, styles, fontsize=8, frameon=False, loc=(1.02, 0.1))


if __name__ == "__main__":
    figure = Figure((11, 2.7), layout="constrained")
    *panels, curves = figure.subplots(1, 4, width_ratios=[1, 1, 1, 1.35])
    draw_swarms(panels)
    draw_demo(curves)
    figure.savefig(sys.argv[1], dpi=100)
