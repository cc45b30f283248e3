"""Derivative-free optimisation by gravitational search.

Examples
--------
>>> import gravitate
>>> result = gravitate.minimize(lambda x: (x[0] - 2) ** 2, [(-50, 50)], seed=1)
>>> round(float(result.x[0]), 4)
2.0
"""

from importlib import import_module
from typing import TYPE_CHECKING

from gravitate._files.old_pickles import forward_old_paths

if TYPE_CHECKING:
    from gravitate import methods, physics, problems, study
    from gravitate._api.check import check_method
    from gravitate._api.least_squares import least_squares
    from gravitate._api.minimize import maximize, minimize
    from gravitate._api.optimizer import Optimizer
    from gravitate._api.pareto import pareto
    from gravitate._api.profile import profile
    from gravitate._api.scipy import scipy_method
    from gravitate._explain.explanation import explain
    from gravitate._fit.result import Fit
    from gravitate._run.result import Front, Result
    from gravitate._space.variables import Choice, Integer, Real

__version__ = "0.2.0"
__all__ = [
    "Choice",
    "Fit",
    "Front",
    "Integer",
    "Optimizer",
    "Real",
    "Result",
    "check_method",
    "explain",
    "least_squares",
    "maximize",
    "methods",
    "minimize",
    "pareto",
    "physics",
    "problems",
    "profile",
    "scipy_method",
    "study",
]

# Imported on first use, so that `gravitate --help` and worker processes skip Numba and SciPy.
_HOMES = {
    "Choice": "_space.variables",
    "Integer": "_space.variables",
    "Real": "_space.variables",
    "Result": "_run.result",
    "Optimizer": "_api.optimizer",
    "check_method": "_api.check",
    "explain": "_explain.explanation",
    "least_squares": "_api.least_squares",
    "profile": "_api.profile",
    "Fit": "_fit.result",
    "maximize": "_api.minimize",
    "minimize": "_api.minimize",
    "pareto": "_api.pareto",
    "Front": "_run.result",
    "scipy_method": "_api.scipy",
}


def _import_on_first_use(name: str) -> object:
    if name in _HOMES:
        return getattr(import_module(f"gravitate.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"gravitate.{name}")
    raise AttributeError(f"module 'gravitate' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:  # Or a type checker would accept any name.
    __getattr__ = _import_on_first_use
forward_old_paths()
