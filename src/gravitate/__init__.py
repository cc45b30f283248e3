"""Derivative-free optimisation by gravitational search.

>>> import gravitate
>>> result = gravitate.minimize(lambda x: (x[0] - 2) ** 2, [(-50, 50)], seed=1)
>>> round(float(result.x[0]), 4)
2.0
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gravitate import methods, physics, problems, study
    from gravitate._minimize import maximize, minimize
    from gravitate._optimizer import Optimizer
    from gravitate._scipy import scipy_method
    from gravitate._variables import Choice, Integer, Real

__version__ = "0.1.0"
__all__ = [
    "Choice",
    "Integer",
    "Optimizer",
    "Real",
    "maximize",
    "methods",
    "minimize",
    "physics",
    "problems",
    "scipy_method",
    "study",
]

# Imported on first use, so that `gravitate --help` and worker processes skip Numba and SciPy.
_HOMES = {
    "Choice": "_variables",
    "Integer": "_variables",
    "Real": "_variables",
    "Optimizer": "_optimizer",
    "maximize": "_minimize",
    "minimize": "_minimize",
    "scipy_method": "_scipy",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"gravitate.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"gravitate.{name}")
    raise AttributeError(f"module 'gravitate' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
