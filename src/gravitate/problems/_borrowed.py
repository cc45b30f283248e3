"""CEC suites from minionpy and BBOB from ioh, as functions that can be sent to workers."""

import threading
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from gravitate._base.checks import require
from gravitate._base.types import Array
from gravitate.problems._catalogue import read_dim
from gravitate.problems._cec_corrections import corrected
from gravitate.problems._problem import Problem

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


@lru_cache(maxsize=8)
def _native(suite: str, number: int, dim: int, instance: int) -> Any:
    if suite == "bbob":
        return require("ioh", "study").get_problem(number, instance=instance, dimension=dim)
    return getattr(require("minionpy", "study"), f"{suite.upper()}Functions")(number, dim)


def _switch_to(suite: str) -> None:
    """Make minionpy drop the shift and rotation that it loaded for another suite.

    It keeps them for each thread, and loads new ones only if the function's number or dimension
    changes. So a function is evaluated in two dimensions, which no suite here offers.
    """
    if suite != "bbob" and getattr(_LOADED, "suite", None) != suite:
        _native("cec2014", 1, 2, 1)([[0.0, 0.0]])
        _LOADED.suite = suite


@dataclass(frozen=True)
class _Borrowed:
    """Holds only the key of the native object, which does not pickle."""

    key: tuple[str, int, int, int]

    def __call__(self, x: Array) -> Array:
        if not len(x):
            return np.empty(0)
        with _LOCK:
            _switch_to(self.key[0])
            return np.array(_native(*self.key)(x.tolist()), dtype=float)


def cec(name: str, suite: str, number: int, dim: int | None) -> Problem:
    dim = read_dim(name, dim, CEC_DIMS[suite] or [own_dim(suite, number)])
    native = _native(*(key := (suite, number, dim, 1)))
    bounds = [(float(low), float(high)) for low, high in native.bounds]
    acceptable = None if native.f_opt is None else 1e-8
    return corrected(Problem(name, _Borrowed(key), bounds, native.f_opt, None, acceptable))


def own_dim(suite: str, number: int) -> int:
    """Return the dimension of a function in a suite that fixes it. minionpy ignores ours."""
    return len(_native(suite, number, 1, 1).bounds)


def bbob(name: str, number: int, dim: int | None, instance: int) -> Problem:
    dim = read_dim(name, dim, None, least=2)
    key = ("bbob", number, dim, instance)
    best = _native(*key).optimum
    name += f" instance={instance}" * (instance != 1)
    return Problem(name, _Borrowed(key), [(-5.0, 5.0)] * dim, best.y, np.array(best.x), 1e-8)
