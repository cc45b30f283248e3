"""What `least_squares` returns."""

from typing import Any

from gravitate._base.types import Array
from gravitate._run.results.result import Result


class Fit(Result):
    """A `Result` with the fields of `scipy.optimize.least_squares`, and the uncertainties.

    Those from `jac` on are None until the run has ended, and if it found no value or had too small
    a budget to measure them.

    Attributes
    ----------
    cost : float
        Half the sum of squares at `x`. `history` is in cost.
    fun : ndarray
        The residuals at `x`.
    jac : ndarray
        Their slopes, with a column for each parameter: NaN for one that is fixed or discrete.
        Under an equality, they are the slopes along it.
    grad : ndarray
        The slopes of the cost.
    optimality : float
        The largest of those, of the parameters that are not on a bound.
    active_mask : ndarray
        -1 on a lower bound, 1 on an upper one, and otherwise 0.
    covariance : ndarray
        In the order of `bounds`. It is infinite for a parameter that the data do not decide, and
        NaN for one that is on a bound, fixed or discrete.
    stderr : ndarray or dict
        The roots of its diagonal: a dict if `x` is one.

    Examples
    --------
    >>> import gravitate
    >>> fit = gravitate.least_squares(lambda x: x - [1, 2, 6], [(0, 10)], max_evals=50, seed=1)
    >>> print(f"{fit.x[0]:.2f} +- {fit.stderr[0]:.2f}")
    3.00 +- 1.53
    """

    cost: float
    # `Any` spares each use a check for None.
    fun: Array | Any  # type: ignore[assignment]
    jac: Array | Any
    grad: Array | Any
    optimality: float | Any
    active_mask: Array | Any
    covariance: Array | Any
    stderr: Any
