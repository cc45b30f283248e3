"""The engineering designs on which this field tests its methods under limits.

Each function takes a column for each variable, and returns its outputs by name, with the objective
first. docs/problems.md says which of the published forms these are.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import pi, sqrt

import numpy as np

from gravitate._base.types import Array
from gravitate.problems._fixed import ratio_error
from gravitate.problems._problem import Problem, read_dim
from gravitate.problems._scalable import quiet

Columns = dict[str, Array]


def _spring(wire: Array, coil: Array, turns: Array) -> Columns:
    shear = (4 * coil**2 - wire * coil) / (12566 * (coil * wire**3 - wire**4))
    return {
        "weight": (turns + 2) * coil * wire**2,
        "deflection": coil**3 * turns / (71785 * wire**4),
        "shear": shear + 1 / (5108 * wire**2),
        "surge": 140.45 * wire / (coil**2 * turns),
        "diameter": wire + coil,
    }


def _pressure_vessel(shell: Array, head: Array, radius: Array, length: Array) -> Columns:
    shell, head = shell / 16, head / 16  # Plates come in sixteenths of an inch.
    material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    return {
        "cost": material + 3.1661 * shell**2 * length + 19.84 * shell**2 * radius,
        "shell_margin": shell - 0.0193 * radius,
        "head_margin": head - 0.00954 * radius,
        "volume": pi * radius**2 * length + 4 / 3 * pi * radius**3,
    }


def _welded_beam(weld: Array, length: Array, height: Array, width: Array) -> Columns:
    load, span, young, rigidity = 6000, 14, 30e6, 12e6
    radius = np.hypot(length, weld + height) / 2
    inertia = 2 * sqrt(2) * weld * length * (length**2 / 12 + (weld + height) ** 2 / 4)
    direct, twist = load / (sqrt(2) * weld * length), load * (span + length / 2) * radius / inertia
    bar, slender = 0.04811 * height * width * (span + length), 4.013 * young / 6 / span**2
    return {
        "cost": 1.10471 * weld**2 * length + bar,
        "shear": np.sqrt(direct**2 + direct * twist * length / radius + twist**2),
        "bending": 6 * load * span / (width * height**2),
        "overhang": weld - width,
        "material": 0.10471 * weld**2 + bar,
        "weld_size": weld,
        "deflection": 4 * load * span**3 / (young * height**3 * width),
        "buckling": slender * height * width**3 * (1 - height / span / 4 * sqrt(young / rigidity)),
    }


def _speed_reducer(
    face: Array,
    module: Array,
    teeth: Array,
    span_1: Array,
    span_2: Array,
    shaft_1: Array,
    shaft_2: Array,
) -> Columns:
    gears = 0.7854 * face * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
    bores = 1.508 * face * (shaft_1**2 + shaft_2**2)
    shafts = 0.7854 * (span_1 * shaft_1**2 + span_2 * shaft_2**2)
    pinion = module * teeth
    return {
        "weight": gears - bores + 7.4777 * (shaft_1**3 + shaft_2**3) + shafts,
        "bending": 27 / (face * module * pinion),
        "contact": 397.5 / (face * pinion**2),
        "deflection_1": 1.93 * span_1**3 / (pinion * shaft_1**4),
        "deflection_2": 1.93 * span_2**3 / (pinion * shaft_2**4),
        "stress_1": np.sqrt((745 * span_1 / pinion) ** 2 + 16.9e6) / (0.1 * shaft_1**3),
        "stress_2": np.sqrt((745 * span_2 / pinion) ** 2 + 157.5e6) / (0.1 * shaft_2**3),
        "pinion": pinion,
        "face_ratio": face / module,
        "clearance_1": span_1 - 1.5 * shaft_1,
        "clearance_2": span_2 - 1.1 * shaft_2,
    }


def _three_bar_truss(outer: Array, middle: Array) -> Columns:
    stiffness = sqrt(2) * outer**2 + 2 * outer * middle
    return {
        "volume": 100 * (2 * sqrt(2) * outer + middle),
        "stress_1": 2 * (sqrt(2) * outer + middle) / stiffness,
        "stress_2": 2 * middle / stiffness,
        "stress_3": 2 / (outer + sqrt(2) * middle),
    }


def _cantilever(*sides: Array) -> Columns:
    loads = np.array([[61], [37], [19], [7], [1]])
    return {
        "weight": 0.0624 * np.sum(sides, axis=0),
        "deflection": (loads / np.power(sides, 3)).sum(axis=0),
    }


def _gear_train(*teeth: Array) -> Columns:
    return {"ratio_error": ratio_error(*teeth)}


def _i_beam(width: Array, height: Array, web: Array, flange: Array) -> Columns:
    inner = height - 2 * flange
    strong = web * inner**3 + 2 * width * flange * (4 * flange**2 + 3 * height * inner)
    weak = inner * web**3 + 2 * flange * width**3
    return {
        "deflection": 60_000 / strong,
        "area": 2 * width * flange + web * inner,
        "stress": 180_000 * height / strong + 15_000 * width / weak,
    }


def _corrugated_bulkhead(width: Array, depth: Array, length: Array, plate: Array) -> Columns:
    pitch = width + np.sqrt(abs(length**2 - depth**2))
    return {
        "weight": 5.885 * plate * (width + length) / pitch,
        "modulus": plate * depth * (0.4 * width + length / 6) / (8.94 * pitch),
        "inertia": plate * depth**2 * (0.2 * width + length / 12) / 2.2 / (8.94 * pitch) ** (4 / 3),
        "flange_margin": plate - 0.0156 * width,
        "web_margin": plate - 0.0156 * length,
        "thickness": plate,
        "slant": length - depth,
    }


@dataclass(frozen=True)
class Design:
    outputs: Callable[..., Columns]
    #: The range of each variable. A `range` holds whole numbers.
    variables: dict[str, tuple[float, float] | range]
    limits: dict[str, tuple[float | None, float | None]]
    best_known: float

    @quiet  # Some formulas divide by 0 on an edge of the box.
    def __call__(self, rows: Array) -> Columns:
        return self.outputs(*rows.T.copy())

    def problem(self, name: str, dim: int | None) -> Problem:
        ranges = self.variables.values()
        read_dim(name, dim, [len(ranges)])
        bounds = [(float(each[0]), float(each[-1])) for each in ranges]
        arguments = {
            "objective": next(iter(self(np.transpose(bounds)))),
            "limits": dict(self.limits),
            "integrality": [isinstance(each, range) for each in ranges],
        }
        best = self.best_known  # A run succeeds within 0.01 % of it.
        return Problem(name, self, bounds, best, None, 1e-4 * best, arguments, [*self.variables])


DESIGNS = {
    "spring": Design(
        _spring,
        {"wire": (0.05, 2), "coil": (0.25, 1.3), "turns": (2, 15)},
        {"deflection": (1, None), "shear": (None, 1), "surge": (1, None), "diameter": (None, 1.5)},
        0.012665232788319,
    ),
    "pressure_vessel": Design(
        _pressure_vessel,
        {"shell": range(1, 100), "head": range(1, 100), "radius": (10, 200), "length": (10, 200)},
        {"shell_margin": (0, None), "head_margin": (0, None), "volume": (1_296_000, None)},
        6059.714335048436,
    ),
    "welded_beam": Design(
        _welded_beam,
        {"weld": (0.1, 2), "length": (0.1, 10), "height": (0.1, 10), "width": (0.1, 2)},
        {
            "shear": (None, 13_600),
            "bending": (None, 30_000),
            "overhang": (None, 0),
            "material": (None, 5),
            "weld_size": (0.125, None),
            "deflection": (None, 0.25),
            "buckling": (6000, None),
        },
        1.724852308597365,
    ),
    "speed_reducer": Design(
        _speed_reducer,
        {
            "face": (2.6, 3.6),
            "module": (0.7, 0.8),
            "teeth": range(17, 29),
            "span_1": (7.3, 8.3),
            "span_2": (7.3, 8.3),
            "shaft_1": (2.9, 3.9),
            "shaft_2": (5, 5.5),
        },
        {
            **dict.fromkeys(["bending", "contact", "deflection_1", "deflection_2"], (None, 1)),
            "stress_1": (None, 1100),
            "stress_2": (None, 850),
            "pinion": (None, 40),
            "face_ratio": (5, 12),
            "clearance_1": (1.9, None),
            "clearance_2": (1.9, None),
        },
        2994.47106614682,
    ),
    "three_bar_truss": Design(
        _three_bar_truss,
        {"outer": (0, 1), "middle": (0, 1)},
        dict.fromkeys(["stress_1", "stress_2", "stress_3"], (None, 2)),
        100 * (sqrt(2) + sqrt(6) / 2),
    ),
    "cantilever": Design(
        _cantilever,
        {f"side_{number}": (0.01, 100) for number in range(1, 6)},
        {"deflection": (None, 1)},
        0.0624 * sum(load**0.25 for load in (61, 37, 19, 7, 1)) ** (4 / 3),
    ),
    "gear_train": Design(
        _gear_train,
        {f"teeth_{gear}": range(12, 61) for gear in "abcd"},
        {},
        ratio_error(16, 19, 43, 49),
    ),
    "i_beam": Design(
        _i_beam,
        {"width": (10, 50), "height": (10, 80), "web": (0.9, 5), "flange": (0.9, 5)},
        {"area": (None, 300), "stress": (None, 6)},
        0.013074118905223,
    ),
    "corrugated_bulkhead": Design(
        _corrugated_bulkhead,
        {"width": (0, 100), "depth": (0, 100), "length": (0, 100), "plate": (0, 5)},
        {
            "modulus": (1, None),
            "inertia": (1, None),
            "flange_margin": (0.15, None),
            "web_margin": (0.15, None),
            "thickness": (1.05, None),
            "slant": (0, None),
        },
        6.842958010080779,
    ),
}
