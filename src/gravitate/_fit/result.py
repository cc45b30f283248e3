"""What `least_squares` returns, and the bands about a function of its parameters."""

from collections.abc import Callable
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri, stdtrit

from gravitate._base.checks import number, warn, yes_or_no
from gravitate._base.outputs import without_masks
from gravitate._base.types import Array, Mask
from gravitate._fit.basis import FitBasis
from gravitate._fit.summary import doubts, summary
from gravitate._numerics.differences import central_differences
from gravitate._run.result import Result

#: The fields that are None until the final Jacobian has been measured.
UNMEASURED = "jac", "grad", "optimality", "active_mask", "covariance", "stderr", "dof"
#: A band's step is at least this share of a parameter's error, up to the second of its value.
_SHARE_OF_ERROR, _SHARE_OF_VALUE = 1e-3, 1e-4
#: A curve has steps if two short differences differ by, or wholly miss, this share of a wide one.
_STEPPED = 0.05


class Fit(Result):
    """A `Result` with the fields of `scipy.optimize.least_squares`, and the uncertainties.

    Those from `jac` on are None until the run has ended, and if it found no value or had too small
    a budget to measure them.

    Attributes
    ----------
    cost : float
        Half the sum of the squares at `x`, or of their losses. `history` is in cost.
    fun : ndarray
        The residuals at `x`, with 0 for a masked one.
    njev : int
        The calls of your `jac`.
    jac : ndarray
        The residuals' slopes, with a column for each parameter: NaN for one that is fixed or
        discrete. Under an equality they are the slopes along it, and under a robust loss they are
        scaled as SciPy's are.
    grad : ndarray
        The slopes of the cost.
    optimality : float
        The largest of those, of the parameters that are not on a bound.
    active_mask : ndarray
        -1 on a lower bound, 1 on an upper one, and otherwise 0.
    covariance, correlation : ndarray
        In the order of `x`. The covariance is infinite for a parameter that the data do not
        decide, and NaN for one that is on a bound, fixed or discrete. Both have a NaN correlation.
    stderr : ndarray or dict
        The roots of the covariance's diagonal: a dict if `x` is one.
    dof : int
        The degrees of freedom: the residuals that are not masked, less the parameters they decide.

    Examples
    --------
    >>> import gravitate
    >>> fit = gravitate.least_squares(lambda x: x - [1, 2, 6], [(0, 10)], max_evals=50, seed=1)
    >>> print(f"{fit.x[0]:.2f} +- {fit.stderr[0]:.2f}")
    3.00 +- 1.53
    """

    __module__ = "gravitate"

    cost: float
    # `Any` spares each use a check for None.
    fun: Array | Any  # type: ignore[assignment]
    njev: int
    jac: Array | Any
    grad: Array | Any
    optimality: float | Any
    active_mask: Array | Any
    covariance: Array | Any
    stderr: Any
    dof: int | Any

    @property
    def correlation(self) -> Array | Any:
        if self.covariance is None:
            return None
        with np.errstate(all="ignore"):
            errors = np.sqrt(self.covariance.diagonal())
            return (self.covariance / errors / errors[:, None]).clip(-1, 1)

    def summary(self) -> str:
        """Return a short report: the values with their errors, the goodness of fit, and any doubts.

        Examples
        --------
        >>> import gravitate
        >>> fit = gravitate.least_squares(lambda x: x - [1, 2, 6], [(0, 10)], max_evals=50, seed=1)
        >>> print(*fit.summary().splitlines()[:2], sep="\\n")
        Parameter  Value  Error
        x[0]         3.0    1.5
        """
        return summary(self, self._basis)

    def band(
        self,
        curve: Callable[[Any], ArrayLike],
        level: float = 0.95,
        prediction: bool = False,
        *,
        sigma: ArrayLike | None = None,
    ) -> tuple[Array, Array]:
        """Return the lower and upper edges of a confidence band, with the curve made linear at `x`.

        Parameters
        ----------
        curve : callable
            It takes parameters in the form of `x`, and returns a number or an array.
        level : float
            The chance that the band holds the truth, at each point on its own.
        prediction : bool
            Add the data's scatter, so that the band holds a new observation.
        sigma : float or array, optional
            With `prediction`: what the residuals were divided by, at the points of the curve.

        Examples
        --------
        >>> import gravitate
        >>> fit = gravitate.least_squares(lambda x: x - [1, 2, 6], [(0, 10)], max_evals=50, seed=1)
        >>> np.round(fit.band(lambda x: 2 * x[0], level=0.9), 2).tolist()
        [-2.92, 14.92]
        """
        reach, prediction = errors_at_level(self, level), yes_or_no("prediction", prediction)
        if sigma is not None and not (prediction and np.all(np.greater_equal(sigma, 0))):
            raise ValueError("sigma needs prediction=True, and must be 0 or more.")
        if not callable(curve):
            raise TypeError(f"curve must be a function of the parameters, not {curve!r}.")
        middle = np.asarray(without_masks(curve(as_point(self, real_values(self, self.x)))))
        scatter = _new_scatter(self._basis, sigma, middle.shape) if prediction else 0.0

        def half_width(part: Callable[[Any], Any]) -> Array:
            variance = _variance(self, lambda point: part(without_masks(curve(point))))
            spread = np.sqrt(variance.reshape(middle.shape) + scatter**2)
            return reach * spread if reach < np.inf else np.full(middle.shape, np.inf)

        half = np.array(half_width(np.real), np.result_type(middle, float))
        if np.iscomplexobj(half):  # Each part has a band of its own.
            half.imag = half_width(np.imag)
        if np.isinf(half).any():
            warn(" ".join(["The band is infinite.", *doubts(self, self._basis)]))
        return middle - half, middle + half

    @property
    def _basis(self) -> FitBasis:
        return vars(self).get("_kept_basis") or _inferred_basis(self)

    def __missing__(self, key: str) -> object:
        if key == "correlation":
            return self.correlation
        if key == "njev":  # An older pickle lacks this and the next.
            return 0
        if key == "dof" and self.get("covariance") is not None:
            return max(len(self.fun) - int(np.isfinite(self.covariance.diagonal()).sum()), 0)
        return None if key == "dof" else super().__missing__(key)

    def __getstate__(self) -> dict[str, object]:
        return super().__getstate__() | {"_kept_basis": vars(self).get("_kept_basis")}

    def __repr__(self) -> str:
        return self.summary() if "cost" in self else super().__repr__()


def attach_basis(fit: Fit, basis: FitBasis) -> None:
    object.__setattr__(fit, "_kept_basis", basis)  # SciPy's own would make it a key.


def name_parameters(fit: Fit, present: Mask) -> None:
    """Keep only the parameters that `fit.x` has, and give the errors their names if it has any."""
    basis = fit._basis
    if not present.all():
        basis.present = present
        basis.real, basis.bounds = basis.real[present], basis.bounds[:, present]
        basis.wrong_slopes = (present.cumsum() - 1)[basis.wrong_slopes].tolist()
        if fit.covariance is not None:
            basis.steps, fit.covariance = basis.steps[present], fit.covariance[present]
            for key in ("jac", "grad", "active_mask", "covariance", "stderr"):
                fit[key] = fit[key][..., present]
    if isinstance(fit.x, dict) and fit.stderr is not None:
        fit.stderr = dict(zip(fit.x, fit.stderr.tolist(), strict=True))


def _inferred_basis(fit: Fit) -> FitBasis:
    """Return what the fields alone show, for a fit from an older pickle."""
    count = 0 if fit.x is None else len(fit.x)
    real = np.ones(count, bool) if fit.jac is None else ~np.isnan(fit.jac[0])
    basis = FitBasis(np.outer([-np.inf, np.inf], np.ones(count)), real)
    basis.deviation = (2 * fit.cost / fit.dof) ** 0.5 if fit.dof else np.inf
    return basis


def errors_at_level(fit: Fit, level: float, freed: int = 0) -> float:
    """Return how many standard errors an interval at this level reaches either way.

    Parameters on a bound that are `freed` take a degree of freedom each.
    """
    if not 0 < number("level", level) < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95, and is {level!r}.")
    if fit.covariance is None:
        raise ValueError(f"This fit has no errors. {fit.message}")
    if fit._basis.absolute_sigma:
        return float(ndtri((1 + level) / 2))
    dof = fit.dof - freed
    return float(stdtrit(dof, (1 + level) / 2) * (fit.dof / dof) ** 0.5) if dof > 0 else np.inf


def real_values(fit: Fit, point: Any) -> Array:
    """Return the value of each real parameter at a point, and 0 for any other."""
    values = point.values() if isinstance(point, dict) else point
    pairs = zip(values, fit._basis.real, strict=True)
    return np.array([value if is_real else 0 for value, is_real in pairs], float)


def as_point(fit: Fit, values: Array) -> Any:
    """Return the fit's point with these values for its real parameters."""
    if isinstance(fit.x, dict):
        return fit.x | dict(compress(zip(fit.x, values.tolist(), strict=True), fit._basis.real))
    return np.where(fit._basis.real, values, fit.x)


def _variance(fit: Fit, curve: Callable[[Any], ArrayLike]) -> Array:
    """Return the variance of each of a curve's values, by the delta method."""
    basis, x, errors = fit._basis, real_values(fit, fit.x), np.sqrt(fit.covariance.diagonal())
    if not (varied := errors > 0).any():
        return np.zeros(np.size(curve(fit.x)))

    def at(rows: Array) -> Array:
        return np.array([np.array(curve(as_point(fit, row)), float).ravel() for row in rows])

    short = np.fmin(_SHARE_OF_ERROR * errors, _SHARE_OF_VALUE * abs(x))
    short = np.fmax(short, basis.steps if basis.steps.size else np.where(x, 0, 1e-9))
    with np.errstate(all="ignore"):  # The error of each parameter with the others held.
        wide = np.fmin(basis.deviation / np.linalg.norm(fit.jac, axis=0), errors)
    near, nearer, far = (
        central_differences(at, x, np.where(varied, steps, 0), *basis.bounds)
        for steps in (short, short / 2, np.fmax(short, np.nan_to_num(wide, posinf=0)))
    )
    least = _STEPPED * np.nan_to_num(abs(far), posinf=0).max(axis=1, initial=0, keepdims=True)
    has_steps = (abs(np.where(near, nearer, far) - near) > least).any(axis=1, keepdims=True)
    slopes = np.where(has_steps & np.isfinite(far), far, near)
    known = np.nan_to_num(fit.covariance[varied][:, varied], posinf=0)
    variance = np.vecdot(slopes.T, slopes.T @ known).clip(0)
    return np.where(slopes[np.isinf(errors[varied])].any(axis=0), np.inf, variance)


def _new_scatter(basis: FitBasis, sigma: ArrayLike | None, shape: tuple[int, ...]) -> Array:
    """Return the standard deviation of a new observation about the curve."""
    if sigma is None and basis.absolute_sigma:
        warn("The data's errors count as 1 in this band. Give the true ones as sigma=.")
    try:
        weights = np.broadcast_to(np.array(1.0 if sigma is None else sigma, float), shape)
    except (TypeError, ValueError):
        raise ValueError(f"sigma must be a number, or have the curve's shape {shape}.") from None
    return basis.deviation * weights
