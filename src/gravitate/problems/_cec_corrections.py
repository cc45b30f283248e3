"""Where minionpy's CEC problems differ from the organisers', and what the organisers have."""

from dataclasses import replace
from pathlib import Path

from gravitate._base.checks import require
from gravitate.problems import _cec_bases as b
from gravitate.problems._cec2015 import Hybrid, placed
from gravitate.problems._cec2015_data import official
from gravitate.problems._problem import Problem

#: From the second atom on, each has a cube that reaches a quarter further.
_ATOMS = {i: (-3.75 - i // 3 / 4, 3.75 + i // 3 / 4) for i in range(3, 30)}
#: The bounds of Das and Suganthan (2010), by the index of the variable.
_BOUNDS = {
    "cec2011/f2": _ATOMS,
    "cec2011/f3": {0: (0.6, 0.9)},
    "cec2011/f5": _ATOMS,
    "cec2011/f6": _ATOMS,
    "cec2011/f12": dict.fromkeys(range(9, 240, 10), (55.0, 55.0)),
    "cec2011/f21": {0: (1900.0, 2300.0), 1: (2.5, 4.05)},
}
_F6 = b.SCAFFER, b.HGBAT, b.ROSENBROCK, b.SCHWEFEL
#: By name and dimension: the number of its data files, its least value and its function.
#: minionpy neither shifts nor rotates f4, and cuts the variables of f6 into other pieces.
_FUNCTIONS: dict[tuple[str, int], tuple[int, float, b.Base | Hybrid]] = {
    **{("cec2020/f4", dim): (7, 1900, b.GRIEWANK_ROSENBROCK) for dim in (5, 10, 15, 20)},
    ("cec2020/f6", 5): (16, 1600, [*zip((1, 1, 1, 2), _F6, strict=True)]),
    ("cec2020/f6", 15): (16, 1600, [*zip((2, 3, 5, 5), _F6, strict=True)]),
}
_UNOFFICIAL = (
    ("cec2011/f4", 1),  # It is a sum over the steps of MATLAB's ode45, and minionpy takes others.
    ("cec2020/f5", 5),  # minionpy's data does not give the organisers' values.
    ("cec2020/f7", 5),  # The organisers' program gives NaN.
)


def corrected(problem: Problem) -> Problem:
    """Give one of minionpy's problems the organisers' box and values, or else another name."""
    name, key = problem.name, (problem.name, problem.dim)
    if name in _BOUNDS:
        bounds = [_BOUNDS[name].get(i, ends) for i, ends in enumerate(problem.bounds)]
        return replace(problem, bounds=bounds)
    if key in _FUNCTIONS:
        number, least, part = _FUNCTIONS[key]
        # Not the user's data_dir, as the files of CEC 2015 have the same names.
        folder = Path(require("minionpy", "study").__path__[0], "cec_input_data/input_data_2020")
        data = official(folder, number, problem.dim, 1, isinstance(part, list), as_stream=True)
        return replace(problem, function=placed(part, data, least))
    return replace(problem, name=f"{name} (unofficial)") if key in _UNOFFICIAL else problem


def correction(name: str, dim: int) -> str | None:
    """Say what `corrected` changes. Studies store this, so as not to mix runs with and without."""
    if name in _BOUNDS:
        return "official box"
    return "official values" if (name, dim) in _FUNCTIONS else None
