"""What `least_squares` returns."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gravitate._base.types import Array, Mask
from gravitate._fit import band as fit_band
from gravitate._fit import summary as fit_summary
from gravitate._fit.basis import FitBasis
from gravitate._run.results.result import Result

#: The fields that are None until the final Jacobian has been measured.
UNMEASURED = "jac", "grad", "optimality", "active_mask", "covariance", "stderr", "dof"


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
        return fit_summary.summary(self, self._basis)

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
        return fit_band.band(self, self._basis, curve, level, prediction, sigma)

    @property
    def _basis(self) -> FitBasis:
        basis: FitBasis = vars(self).get("_kept_basis") or _inferred_basis(self)
        return basis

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
        basis.present, basis.real, basis.bounds = (
            present,
            basis.real[present],
            basis.bounds[:, present],
        )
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
