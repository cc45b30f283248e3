"""Other libraries' optimisers, in the form that a user's own takes.

Each is called as `optimiser(fun, bounds, max_evals, seed, **settings)`. `fun` takes a point or
rows, and raises `BudgetSpent` to end the run.
"""

import re
from collections.abc import Callable, Collection
from functools import partial
from inspect import signature
from pkgutil import resolve_name
from typing import Any

import numpy as np

from gravitate._base.types import Array

Bounds = list[tuple[float, float]]
#: Under limits, `fun` returns at least this for a point that is not feasible.
PENALTY = 1e103


class BudgetSpent(BaseException):
    """Not an Exception, so that an optimiser's own handlers let it through."""


def scipy_de(
    fun: Callable[..., Array], bounds: Bounds, max_evals: int, seed: int, **settings: object
) -> None:
    """`differential_evolution`, vectorised, with neither polish nor early stopping."""
    from scipy.optimize import differential_evolution

    options = {"maxiter": max_evals, "tol": 0, "polish": False, "updating": "deferred"} | settings
    differential_evolution(
        lambda columns: fun(columns.T), bounds, vectorized=True, rng=seed, **options
    )


def pycma(
    fun: Callable[..., Array], bounds: Bounds, max_evals: int, seed: int, **settings: object
) -> None:
    """CMA-ES in the unit cube, restarted with twice the population (IPOP)."""
    import cma

    rng, (low, high) = np.random.default_rng(seed), np.transpose(bounds)
    sigma = settings.pop("sigma", 0.2)
    options = {"bounds": [0, 1], "verbose": -9, "seed": np.nan, **settings}
    options["randn"] = lambda *shape: rng.standard_normal(shape)  # Not NumPy's global generator.
    dim = len(bounds)
    while True:
        # pycma can fail in one dimension, so there it gets a second variable that does nothing.
        strategy = cma.CMAEvolutionStrategy(rng.random(max(dim, 2)), sigma, options)
        while not strategy.countiter or not strategy.stop():
            points = strategy.ask()
            strategy.tell(points, fun(low + np.array(points)[:, :dim] * (high - low)).tolist())
        options["popsize"] = 2 * strategy.popsize


def minion(
    name: str,
    fun: Callable[..., Array],
    bounds: Bounds,
    max_evals: int,
    seed: int,
    **settings: object,
) -> None:
    """One of minionpy's at its defaults, but for early stopping in those that cannot restart."""
    from minionpy import Minimizer

    stopped: list[BaseException] = []

    def evaluate(rows: list[list[float]]) -> Any:
        try:
            if not stopped:
                return fun(rows).tolist()
        except BaseException as stop:  # Kept from unwinding through C++.
            stopped.append(stop)
        return [1e300] * len(rows)

    options = settings if name in _RESTARTING else {"x_tol": -1.0, "f_tol": -1.0} | settings
    # minionpy refuses a fixed variable. `fun` clips each point to the true bounds.
    bounds = [(low, max(high, np.nextafter(low, np.inf))) for low, high in bounds]
    Minimizer(
        evaluate, bounds, None, name, max_evals, lambda _: bool(stopped), seed % 2**31, options
    ).optimize()
    if stopped:
        raise stopped[0]


def known_options(optimiser: Any) -> Collection[str]:
    """Return the options of a peer whose library would ignore a misspelt one, and else none."""
    library = getattr(optimiser, "func", None)
    if library is minion:  # Only docstrings list them.
        kind = resolve_name(f"minionpy:{optimiser.args[0]}")
        return re.findall(r'"(\w+)"\s*:', f"{kind.__doc__} {kind.__init__.__doc__}")
    if library is pymoo:
        kinds = _pymoo_class(*optimiser.args).__mro__[:-1]
        return [name for kind in kinds for name in signature(kind).parameters if name != "kwargs"]
    return []


def _pymoo_class(algorithm: str) -> Any:
    return resolve_name(f"pymoo.algorithms.moo.{algorithm}")


def pymoo(
    algorithm: str,
    fun: Callable[..., Array],
    bounds: Bounds,
    max_evals: int,
    seed: int,
    **settings: object,
) -> None:
    """One of pymoo's methods for fronts at its defaults, with its own handling of constraints."""
    from pymoo.core.problem import Problem
    from pymoo.problems.static import StaticProblem

    search = _pymoo_class(algorithm)(**settings)
    low, high = np.transpose(bounds)
    problem = Problem(n_var=len(bounds), n_obj=2, n_ieq_constr=1, xl=low, xu=high)
    search.setup(problem, termination=("n_eval", max_evals), seed=seed)
    while (children := search.ask()) is not None:
        values = fun(children.get("X"))
        problem.n_obj = values.shape[1]
        violations = np.where(values[:, :1] >= PENALTY, values[:, :1], 0)
        search.evaluator.eval(StaticProblem(problem, F=values, G=violations), children)
        search.tell(infills=children)


_RESTARTING = ("ARRDE", "BIPOP_aCMAES", "RCMAES")
_MINION = ("LSHADE", "jSO", "JADE", "LSRTDE", "IMODE", "AGSK", "ABC", "SPSO2011", *_RESTARTING)
FRONT_PEERS = {"nsga2": "nsga2:NSGA2", "sms-emoa": "sms:SMSEMOA"}
#: Each peer's function, and the module that it needs.
PEERS: dict[str, tuple[Callable[..., None], str]] = {
    "scipy-de": (scipy_de, "scipy"),
    "pycma": (pycma, "cma"),
    **{name.lower().replace("_", "-"): (partial(minion, name), "minionpy") for name in _MINION},
    **{name: (partial(pymoo, algorithm), "pymoo") for name, algorithm in FRONT_PEERS.items()},
}
