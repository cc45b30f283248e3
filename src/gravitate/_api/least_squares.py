"""`least_squares`."""

import reprlib
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Literal, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds

from gravitate._api.loop import Callback
from gravitate._api.minimize import optimize
from gravitate._api.scipy_names import explains_scipy_names
from gravitate._api.user_evaluations import KnownLike
from gravitate._base.checks import warn, yes_or_no
from gravitate._base.types import FilePath, PointsLike, Seed
from gravitate._constraints.reading import ConstraintsLike, listed_constraints
from gravitate._evaluate.call import how_to_call
from gravitate._evaluate.parallel import WorkersLike
from gravitate._fit.goal import BestFit
from gravitate._fit.result import Fit
from gravitate._fit.summary import UNSETTLED, doubts
from gravitate._numerics.losses import Loss
from gravitate._run.gradient import GivenJacobian
from gravitate._run.stopping import CONVERGED
from gravitate._space.variables import BoundsLike, Variable

#: So many evaluations for each parameter should let a search settle.
_FAIR_BUDGET = 50
_PAIRS = "a (low, high) pair for each parameter, such as [(0, 10), (-1, None)]"


@explains_scipy_names
def least_squares(
    residuals: Callable[..., object],
    bounds: BoundsLike | None = None,
    x0: PointsLike | None = None,
    max_evals: float | None = None,
    seed: Seed = None,
    *,
    args: object = (),
    jac: Callable[..., object] | Literal["2-point", "3-point"] | None = None,
    loss: Literal["linear", "soft_l1", "huber", "cauchy", "arctan"] = "linear",
    f_scale: float = 1.0,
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
        it returns a row for each point. Masked residuals are left out.
    bounds : sequence of (low, high), scipy.optimize.Bounds, dict or None
        A pair for each parameter, as in `minimize`; not SciPy's ``(lower, upper)``. With an `x0`
        it may be None.
    x0 : point, optional
        The first descent starts there, and its fit is kept unless another is better.
    max_evals : int, optional
        Every call counts, those at the end for the Jacobian too.
    jac : callable, optional
        ``jac(x, *args)`` returns the residuals' slopes, with a column for each parameter. Its calls
        count in `njev`, and not in `max_evals`. It is checked against the final differences.
    loss : str
        As in SciPy. Any but "linear" gives less weight to outliers.
    f_scale : float
        The size at which a residual starts to count as an outlier: about twice the data's scatter.
    absolute_sigma : bool
        The residuals are in units of the data's known errors, so the covariance is not scaled by
        their variance.
    target, tol : float
        They are in cost, which is half the sum of the squares or of their losses.
    known : (points, residuals or costs) or path, optional
        As in `minimize`. A log has only costs.

    Returns
    -------
    Fit

    Warns
    -----
    UserWarning
        If the errors are infinite or cannot be trusted, with the reason, or if `jac` is wrong.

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
    for name in ("residuals", "jac", "loss", "f_scale", "absolute_sigma"):
        del options[name]
    if not callable(residuals):
        raise TypeError(f"residuals must be a function, not {residuals!r}.")
    options["bounds"] = _read_bounds(bounds, x0)
    options["constraints"] = listed_constraints(constraints)
    given = None
    if callable(jac):
        given = GivenJacobian(
            jac, *how_to_call(residuals, args, batch), skip_errors=on_error == "skip"
        )
    elif jac is not None and not (isinstance(jac, str) and jac in ("2-point", "3-point")):
        raise TypeError(f"jac must be a function, not {reprlib.repr(jac)}.")
    goal = BestFit(yes_or_no("absolute_sigma", absolute_sigma), Loss(loss, f_scale), given)
    fit = cast("Fit", optimize(residuals, **options, goal=goal))
    fit._basis.constraints = options["constraints"]
    # Whoever cuts a search short knows that, and the summary says it too.
    is_long = fit.message.startswith("Used") and fit.nfev >= _FAIR_BUDGET * len(fit._basis.real)
    was_full = is_long or fit.message.startswith(CONVERGED)
    for doubt in doubts(fit, fit._basis):
        if was_full or doubt != UNSETTLED:
            warn(doubt)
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
        _refuse_scipy_forms(bounds)
    return bounds


def _refuse_scipy_forms(entries: Iterable[object]) -> None:
    """SciPy's function takes (fun, x0) and bounds=(lower, upper), which is no box of ours."""
    if any(isinstance(entry, Variable | str) for entry in entries):
        return
    shapes = [np.array(entry, object).shape for entry in entries]
    if set(shapes) == {()}:
        raise ValueError(
            f"bounds has only numbers, but must hold {_PAIRS}. A starting point goes in x0=."
        )
    if shapes == [(2,), (2,)]:
        _check_two_pairs(entries)
    elif len(shapes) == 2:
        raise ValueError(
            f"bounds looks like SciPy's (lower, upper), but must hold {_PAIRS}. Write "
            "list(zip(lower, upper)), or scipy.optimize.Bounds(lower, upper)."
        )


def _check_two_pairs(entries: Iterable[object]) -> None:
    """With two parameters both forms have one shape. A list of tuples is ours."""
    ours = [tuple(pair) for pair in np.array(entries, object)]
    theirs = list(zip(*ours, strict=True))
    has_tuples = all(isinstance(entry, tuple) for entry in entries)
    has_two_readings = _is_box(theirs) and theirs != ours
    are_fixed = all(low == high and low is not None for low, high in ours)
    message = (
        f"bounds is ambiguous. If it is SciPy's (lower, upper), write {theirs}. If it is a "
        f"(low, high) pair for each parameter, write {'a dict with names' if are_fixed else ours}."
    )
    is_unclear = has_two_readings and not has_tuples
    looks_like_scipys = isinstance(entries, tuple) and (has_two_readings or not has_tuples)
    if are_fixed or looks_like_scipys or (is_unclear and not _is_box(ours)):
        raise ValueError(message)
    if is_unclear:
        warn(f"{message} It is read as the latter.")


def _is_box(pairs: list[tuple[object, ...]]) -> bool:
    return all(
        isinstance(low, Real) and isinstance(high, Real) and low < high for low, high in pairs
    )
