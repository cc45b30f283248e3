"""`least_squares`."""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Literal, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds

from gravitate._api.loop import Callback
from gravitate._api.minimize import optimize
from gravitate._api.scipy_names import explains_scipy_names
from gravitate._api.user_evaluations import KnownLike
from gravitate._base.checks import warn
from gravitate._base.types import FilePath, PointsLike, Seed
from gravitate._run.goals.fit import BestFit
from gravitate._run.results.fit import Fit
from gravitate._space.bounds import BoundsLike, label
from gravitate._space.constraints import ConstraintsLike
from gravitate._space.variables import Variable
from gravitate.evaluation.parallel import WorkersLike


@explains_scipy_names
def least_squares(
    residuals: Callable[..., object],
    bounds: BoundsLike | None = None,
    x0: PointsLike | None = None,
    max_evals: float | None = None,
    seed: Seed = None,
    *,
    args: object = (),
    absolute_sigma: bool = False,
    constraints: ConstraintsLike = (),
    integrality: ArrayLike | None = None,
    max_time: float | None = None,
    target: float | None = None,
    patience: float | None = None,
    tol: float = 0.0,
    rng: Seed = None,
    batch: bool = False,
    workers: WorkersLike = 1,
    asynchronous: bool = False,
    on_error: Literal["raise", "skip"] = "raise",
    timeout: float | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    checkpoint: FilePath | None = None,
    log: FilePath | None = None,
    known: KnownLike | None = None,
) -> Fit:
    """Find the global least-squares fit, with its standard errors.

    Arguments that are not listed here are those of `minimize`.

    Parameters
    ----------
    residuals : callable
        ``residuals(x, *args)`` returns an array, such as ``(model - data) / sigma``. With `batch`
        it returns a row for each point.
    bounds : sequence of (low, high), scipy.optimize.Bounds, dict or None
        A pair for each parameter, as in `minimize`; not SciPy's ``(lower, upper)``. With an `x0`
        it may be None.
    x0 : point, optional
        The first descent starts there, and its fit is kept unless another is better.
    max_evals : int, optional
        Every call counts, those at the end for the Jacobian too.
    absolute_sigma : bool
        The residuals are in units of the data's known errors, so the covariance is not scaled by
        their variance.
    target, tol : float
        They are in cost, which is half the sum of squares.
    known : (points, residuals or costs) or path, optional
        A log has only costs, so the best of its points is evaluated again.

    Returns
    -------
    Fit

    Warns
    -----
    UserWarning
        If the data do not decide some parameters. Their errors are infinite.

    Examples
    --------
    >>> t = np.linspace(0, 10, 50)
    >>> y = 2 * np.sin(3.1 * t)
    >>> box = {"size": (0, 10), "rate": (0, 10)}
    >>> fit = least_squares(lambda p: p["size"] * np.sin(p["rate"] * t) - y, box, None, 1000, 1)
    >>> {name: round(value, 6) for name, value in fit.x.items()}
    {'size': 2.0, 'rate': 3.1}
    """
    options = dict(locals())
    del options["residuals"], options["absolute_sigma"]
    if not callable(residuals):
        raise TypeError(f"residuals must be a function, not {residuals!r}.")
    options["bounds"] = _read_bounds(bounds, x0)
    fit = cast("Fit", optimize(residuals, **options, goal=BestFit(bool(absolute_sigma))))
    _warn_of_undecided(fit)
    return fit


def _read_bounds(bounds: BoundsLike | None, x0: PointsLike | None) -> BoundsLike:
    first = x0[0] if isinstance(x0, list | tuple) and x0 and isinstance(x0[0], Mapping) else x0
    if bounds is None and x0 is None:
        raise ValueError("least_squares needs bounds, a starting point x0, or both.")
    if bounds is None and isinstance(first, Mapping):
        return dict.fromkeys(first, (None, None))
    count = np.atleast_1d(np.array(x0, object)).shape[-1]
    if bounds is None:
        return [(None, None)] * count
    if isinstance(bounds, Bounds) and np.size(bounds.lb) == np.size(bounds.ub) == 1:
        return Bounds(np.resize(bounds.lb, count), np.resize(bounds.ub, count))
    if isinstance(bounds, list | tuple | np.ndarray) and np.iterable(bounds):
        _refuse_scipy_forms(list(bounds), isinstance(bounds, tuple), x0 is not None)
    return bounds


def _refuse_scipy_forms(entries: list[object], is_tuple: bool, has_x0: bool) -> None:
    """SciPy's function takes (fun, x0) and bounds=(lower, upper), which is no box of ours."""
    if not entries or any(isinstance(entry, Variable | str) for entry in entries):
        return
    ends = [np.array(entry, object) for entry in entries]
    ours = "a (low, high) pair for each parameter, such as [(0, 10), (-1, None)]"
    if not any(end.ndim for end in ends):
        start = "" if has_x0 else " A starting point goes in x0=."
        raise ValueError(f"bounds has only numbers, but must hold {ours}.{start}")
    if len(ends) != 2:
        return
    advice = "Write list(zip(lower, upper)), or scipy.optimize.Bounds(lower, upper)."
    if any(end.shape != (2,) for end in ends):
        raise ValueError(
            f"bounds looks like SciPy's (lower, upper), but must hold {ours}. {advice}"
        )
    _check_two_pairs(entries, is_tuple)


def _check_two_pairs(entries: list[object], is_tuple: bool) -> None:
    """With two parameters both forms have one shape. A list of tuples is ours."""
    ours = [tuple(np.array(entry, object).tolist()) for entry in entries]
    theirs = list(zip(*ours, strict=True))
    has_tuples = all(isinstance(entry, tuple) for entry in entries)
    has_two_readings = _is_box(theirs) and theirs != ours
    are_fixed = all(low == high and low is not None for low, high in ours)
    message = (
        f"bounds is ambiguous. If it is SciPy's (lower, upper), write {theirs}. If it is a "
        f"(low, high) pair for each parameter, write {'a dict with names' if are_fixed else ours}."
    )
    if are_fixed or (is_tuple and (has_two_readings or not has_tuples)):
        raise ValueError(message)
    if has_two_readings and not has_tuples:
        if not _is_box(ours):
            raise ValueError(message)
        warn(f"{message} It is read as the latter.")


def _is_box(pairs: list[tuple[object, ...]]) -> bool:
    return all(
        isinstance(low, Real) and isinstance(high, Real) and low < high for low, high in pairs
    )


def _warn_of_undecided(fit: Fit) -> None:
    if fit.covariance is None:
        return
    names = list(fit.x) if isinstance(fit.x, dict) else None
    undecided = np.flatnonzero(np.isinf(fit.covariance.diagonal())).tolist()
    if not undecided:
        return
    listed = ", ".join(label(names, index) if names else f"x[{index}]" for index in undecided)
    advice = (
        "Fix a parameter or take it out of the model, or add data. Residuals with few digits, or a "
        "range far wider than the parameter's effect, can hide it too."
    )
    if len(fit.fun) <= len(fit.x):
        advice = "There are no more residuals than parameters."
    warn(f"The data do not decide {listed}, so the standard error is infinite. {advice}")
