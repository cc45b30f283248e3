"""How often `auto` solves three classic constrained designs: `python benchmarks/designs.py`."""

import runpy
from math import sqrt
from pathlib import Path

import numpy as np
from scipy.optimize import NonlinearConstraint

import gravitate


def spring_weight(x):
    wire, coil, turns = x
    return (turns + 2) * coil * wire**2


def spring_limits(x):
    wire, coil, turns = x
    shear = (4 * coil**2 - wire * coil) / (12566 * (coil * wire**3 - wire**4) or 1e-300)
    return [
        1 - coil**3 * turns / (71785 * wire**4),
        shear + 1 / (5108 * wire**2) - 1,
        1 - 140.45 * wire / (coil**2 * turns),
        (wire + coil) / 1.5 - 1,
    ]


def beam_cost(x):
    weld, length, height, width = x
    return 1.10471 * weld**2 * length + 0.04811 * height * width * (14 + length)


def beam_limits(x):
    weld, length, height, width = x
    load, span, young, rigidity = 6000, 14, 30e6, 12e6
    radius = sqrt(length**2 / 4 + (weld + height) ** 2 / 4)
    inertia = 2 * sqrt(2) * weld * length * (length**2 / 12 + (weld + height) ** 2 / 4)
    direct, twist = load / (sqrt(2) * weld * length), load * (span + length / 2) * radius / inertia
    buckling = 4.013 * young * height * width**3 / 6 / span**2
    return [
        sqrt(direct**2 + direct * twist * length / radius + twist**2) - 13_600,
        6 * load * span / (width * height**2) - 30_000,
        weld - width,
        0.10471 * weld**2 + 0.04811 * height * width * (14 + length) - 5,
        0.125 - weld,
        4 * load * span**3 / (young * height**3 * width) - 0.25,
        load - buckling * (1 - height / (2 * span) * sqrt(young / (4 * rigidity))),
    ]


vessel = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "pressure_vessel.py"))
#: The objective, the bounds, the constraint and the best known value.
DESIGNS = {
    "pressure vessel": (vessel["cost"], vessel["space"], vessel["safe"], 6059.714),
    "tension spring": (
        spring_weight,
        [(0.05, 2), (0.25, 1.3), (2, 15)],
        NonlinearConstraint(spring_limits, -np.inf, 0),
        0.012665,
    ),
    "welded beam": (
        beam_cost,
        [(0.1, 2), (0.1, 10), (0.1, 10), (0.1, 2)],
        NonlinearConstraint(beam_limits, -np.inf, 0),
        1.724852,
    ),
}


def solve(name, seed):
    fun, bounds, constraint, best = DESIGNS[name]
    return gravitate.minimize(
        fun, bounds, constraints=constraint, max_evals=30_000, target=1.001 * best, seed=seed
    )


if __name__ == "__main__":
    for name in DESIGNS:
        results = [solve(name, seed) for seed in range(100)]
        solved, evaluations = sum(r.success for r in results), np.median([r.nfev for r in results])
        print(f"{name}: {solved} of 100 within 0.1 %, after a median {evaluations:.0f} evaluations")
