"""The adapter for `scipy.optimize.minimize`."""

import inspect
from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds

from gravitate._api.loop import Callback
from gravitate._api.minimize import minimize, optimize
from gravitate._api.scipy_names import refuse_scipy_names
from gravitate._base.checks import unknown, whole
from gravitate._run.result import Result
from gravitate._space.variables import BoundsLike

_SYNONYMS = {"maxfev": "max_evals", "maxfun": "max_evals", "disp": "progress"}


def scipy_method(
    fun: Callable[..., object],
    x0: ArrayLike,
    args: object = (),
    *,
    bounds: BoundsLike | None = None,
    callback: Callable[..., object] | None = None,
    **options: Any,
) -> Result:
    """A `method` for `scipy.optimize.minimize`, whose `options` are the arguments of `minimize`.

    SciPy's own options work too: `maxfev` is the budget, `maxiter` caps the batches, and `disp`
    shows progress. A callback stops the run by raising `StopIteration`, or returning True or 1.
    `jac` is used, Hessians are ignored, and `x0` is clipped to the bounds, if any.

    Examples
    --------
    >>> import scipy.optimize
    >>> scipy.optimize.minimize(
    ...     scipy.optimize.rosen, [0, 0], bounds=[(-5, 5)] * 2, method=scipy_method,
    ...     options={"maxfev": 5000, "seed": 1},
    ... ).nfev
    5000
    """
    if bounds is None:
        bounds = [(None, None)] * np.size(x0)
    if isinstance(bounds, Bounds):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub, x0)[:2])
    ends = np.array(bounds, dtype=float)
    if ends.shape == (np.size(x0), 2):
        x0 = np.fmin(np.fmax(x0, ends[:, 0]), ends[:, 1])  # None has become NaN.
    options = _translate(options)
    return optimize(fun, bounds=bounds, args=args, x0=x0, callback=_adapt(callback), **options)


def _translate(given: dict[str, Any]) -> dict[str, Any]:
    options = {name: given[name] for name in given.keys() - {"hess", "hessp"}}
    for theirs, ours in _SYNONYMS.items():
        if (value := options.pop(theirs, None)) is not None:
            if options.get(ours) is not None:
                raise TypeError(f"Give either {theirs} or {ours}, which mean the same.")
            options[ours] = value
    maxiter = options.pop("maxiter", None)
    valid = inspect.signature(minimize).parameters
    refuse_scipy_names(options.keys() - valid)
    if strange := options.keys() - valid:
        raise TypeError(unknown("option", min(strange), [*valid, *_SYNONYMS, "maxiter"]))
    return options | {"max_batches": None if maxiter is None else whole("maxiter", maxiter)}


def _adapt(callback: Callable[..., object] | None) -> Callback | None:
    """SciPy passes the result to a parameter named `intermediate_result`, and otherwise x."""
    if callback is None:
        return None
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # A built-in without a signature.
        wants_result = False

    def asks_to_stop(result: Result) -> bool:
        """SciPy's own methods ignore what is returned, so callbacks return all sorts by chance."""
        returned = callback(intermediate_result=result) if wants_result else callback(result.x)
        return isinstance(returned, Integral | np.bool_) and bool(returned == 1)

    return asks_to_stop
