"""Arguments that SciPy's users reach for, and what each is called here."""

from collections.abc import Callable, Iterable
from functools import wraps
from inspect import signature
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

_OUR_WAY = {
    "vectorized": "pass batch=True. The function then gets a point in each row, shape (n, dim), "
    "where SciPy gives one in each column",
    "maxiter": "the budget is a count of evaluations, as in max_evals=5000",
    "maxfev": "the budget is max_evals=",
    "max_nfev": "the budget is max_evals=",
    "maxfun": "the budget is max_evals=",
    "popsize": "the default method sizes its own populations. Others take a count of agents, as "
    "in method=gravitate.methods.GSA(population=50)",
    "jac": "it is for minimize, maximize and least_squares",
    "loss": "for a robust fit, use gravitate.least_squares",
    "disp": "pass progress=True",
}


def refuse_scipy_names(names: Iterable[str]) -> None:
    for name in names:
        if name in _OUR_WAY:
            raise TypeError(f"gravitate has no {name}=: {_OUR_WAY[name]}.")


def explains_scipy_names(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """A wrapper, so that the signature that editors show stays free of `**kwargs`."""

    own = signature(function).parameters.keys()

    @wraps(function)
    def checked(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
        refuse_scipy_names(kwargs.keys() - own)
        return function(*args, **kwargs)

    return checked
