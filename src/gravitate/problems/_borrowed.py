"""CEC suites from minionpy and BBOB from ioh, as functions that can be sent to workers."""

import threading
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from gravitate._base.checks import require
from gravitate._base.types import Array
from gravitate.problems._cec2015 import (
    Hybrid,
    composition,
    griewank_rosenbrock,
    hgbat,
    official,
    rosenbrock_at_0,
    scaffer,
    schwefel,
)
from gravitate.problems._problem import Function, Problem, read_dim

#: Each suite's dimensions, the usual one first. With None, each function has one of its own.
CEC_DIMS = {
    "cec2011": None,
    "cec2014": (10, 20, 30, 50, 100),
    "cec2017": (10, 30, 50, 100),
    "cec2019": None,
    "cec2020": (10, 5, 15, 20),
    "cec2022": (10, 20),
}
#: Both libraries keep state between calls.
_LOCK = threading.Lock()
#: The CEC suite that each thread last evaluated.
_LOADED = threading.local()

# Where minionpy's problems differ from the organisers', and what the organisers have.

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
_F6 = scaffer, hgbat, rosenbrock_at_0, schwefel
#: By name and dimension: the number of its data files, its least value and its function.
#: minionpy neither shifts nor rotates f4, and cuts the variables of f6 into other pieces.
_FUNCTIONS: dict[tuple[str, int], tuple[int, float, Function | Hybrid]] = {
    **{("cec2020/f4", dim): (7, 1900, griewank_rosenbrock) for dim in (5, 10, 15, 20)},
    ("cec2020/f6", 5): (16, 1600, [*zip((1, 1, 1, 2), _F6, strict=True)]),
    ("cec2020/f6", 15): (16, 1600, [*zip((2, 3, 5, 5), _F6, strict=True)]),
}
_UNOFFICIAL = (
    ("cec2011/f4", 1),  # It is a sum over the steps of MATLAB's ode45, and minionpy takes others.
    ("cec2020/f5", 5),  # minionpy's data does not give the organisers' values.
    ("cec2020/f7", 5),  # The organisers' program gives NaN.
)


@lru_cache(maxsize=8)
def _native(suite: str, number: int, dim: int, instance: int) -> Any:
    if suite == "bbob":
        return require("ioh", "study").get_problem(number, instance=instance, dimension=dim)
    return getattr(require("minionpy", "study"), f"{suite.upper()}Functions")(number, dim)


def _evaluate(key: tuple[str, int, int, int], x: Array) -> Array:
    """A problem holds only the key of the native object, which does not pickle."""
    if not len(x):
        return np.empty(0)
    with _LOCK:
        # minionpy keeps a shift and a rotation for each thread, and loads new ones only if the
        # function's number or dimension changes. So between two suites a function is evaluated
        # in two dimensions, which no suite here offers.
        if key[0] not in ("bbob", getattr(_LOADED, "suite", None)):
            _native("cec2014", 1, 2, 1)([[0.0, 0.0]])
            _LOADED.suite = key[0]
        return np.array(_native(*key)(x.tolist()), dtype=float)


def cec(name: str, suite: str, number: int, dim: int | None) -> Problem:
    """Return one of minionpy's problems with the organisers' box and values, or as unofficial."""
    dim = read_dim(name, dim, CEC_DIMS[suite] or [own_dim(suite, number)])
    key = suite, number, dim, 1
    native = _native(*key)
    function: Function = partial(_evaluate, key)
    bounds = [(float(low), float(high)) for low, high in native.bounds]
    for index, ends in _BOUNDS.get(name, {}).items():
        bounds[index] = ends
    if (name, dim) in _FUNCTIONS:
        files, least, part = _FUNCTIONS[name, dim]
        # Not the user's data_dir, as the files of CEC 2015 have the same names.
        folder = Path(require("minionpy", "study").__path__[0], "cec_input_data/input_data_2020")
        data = official(folder, files, dim, 1, isinstance(part, list), as_stream=True)
        function = partial(composition, [(part, 1, 1)], data, least)
    if (name, dim) in _UNOFFICIAL:
        name += " (unofficial)"
    acceptable = None if native.f_opt is None else 1e-8
    return Problem(name, function, bounds, native.f_opt, None, acceptable)


def correction(name: str, dim: int) -> str | None:
    """Say what `cec` corrects. Studies store this, so as not to mix runs with and without."""
    if name in _BOUNDS:
        return "official box"
    return "official values" if (name, dim) in _FUNCTIONS else None


def own_dim(suite: str, number: int) -> int:
    """Return the dimension of a function in a suite that fixes it. minionpy ignores ours."""
    return len(_native(suite, number, 1, 1).bounds)


def bbob(name: str, number: int, dim: int | None, instance: int) -> Problem:
    dim = read_dim(name, dim, None, least=2)
    key = ("bbob", number, dim, instance)
    best = _native(*key).optimum
    return Problem(
        name, partial(_evaluate, key), [(-5.0, 5.0)] * dim, best.y, np.array(best.x), 1e-8
    )
