"""The adapter for `scipy.optimize.minimize`."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from gravitate._checks import unknown
from gravitate._minimize import minimize


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    *,
    bounds: Any = None,
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> OptimizeResult:
    """A `method` for `scipy.optimize.minimize`, whose `options` are the arguments of `minimize`.

    Bounds are required. Derivatives and `tol` are ignored, and `x0` is clipped to the bounds.

    >>> import scipy.optimize
    >>> scipy.optimize.minimize(
    ...     scipy.optimize.rosen, [0, 0], bounds=[(-5, 5)] * 2, method=scipy_method,
    ...     options={"max_evals": 5000, "seed": 1},
    ... ).nfev
    5000
    """
    if bounds is None:
        raise ValueError("gravitate searches a box, so scipy.optimize.minimize needs bounds=.")
    for unused in ("jac", "hess", "hessp", "tol"):
        options.pop(unused, None)
    valid = inspect.signature(minimize).parameters
    for name in options.keys() - valid:
        raise TypeError(unknown("option", name, valid))
    if isinstance(bounds, Bounds):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub, x0)[:2])
    ends = np.array(bounds, dtype=float)
    if ends.shape == (np.size(x0), 2):
        x0 = np.clip(x0, *ends.T)
    return minimize(fun, bounds, args=args, x0=x0, callback=_adapt(callback), **options)


def _adapt(callback: Callable[..., Any] | None) -> Callable[[OptimizeResult], Any] | None:
    """SciPy passes the result to a parameter named `intermediate_result`, and otherwise x."""
    if callback is None:
        return None
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # A built-in without a signature.
        wants_result = False
    if wants_result:
        return lambda result: callback(intermediate_result=result)
    return lambda result: callback(result.x)
