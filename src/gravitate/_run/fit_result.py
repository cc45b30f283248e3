"""What `least_squares` returns."""

import re
from typing import Any

import numpy as np

from gravitate._base.jacobian import triangular_factor
from gravitate._base.outputs import RESIDUALS
from gravitate._base.types import Array, Mask
from gravitate._run.covariance import Walls, analyse
from gravitate._run.ledger import Ledger, Slopes
from gravitate._run.result import Result
from gravitate._space.constraints import Constraint
from gravitate._space.projection import Projection
from gravitate._space.space import Space

#: A parameter is on a bound or a constraint within this share of its difference's step.
_TOUCHING = 0.1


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


def present_fit(
    result: Result,
    ledger: Ledger,
    space: Space,
    constraints: list[Constraint],
    absolute_sigma: bool,
) -> Fit:
    fit, residuals = Fit(result), (result.outputs or {}).get(RESIDUALS)
    fit.update(cost=result.fun, fun=residuals, outputs=None)
    fit.update(dict.fromkeys(["jac", "grad", "optimality", "active_mask", "covariance", "stderr"]))
    # What was kept for the errors may not have been needed.
    fit.message = re.sub(r"^Used all (\d+)", rf"Used {fit.nfev} of \1", fit.message)
    if fit.nfail == fit.nfev > 0:
        fit.message += " One residual that is NaN fails a point, so leave missing data out."
    slopes, row = ledger.slopes, ledger.best.row
    if slopes is None or row is None or residuals is None:
        return fit
    real = ~space.discrete & (space.ends[0] < space.ends[1])
    if not slopes.steps.size:
        if real.any():
            fit.message += " There were too few evaluations left to measure the errors."
            return fit
        slopes = Slopes(np.zeros((len(row), len(residuals))), np.ones(len(row)), np.zeros(len(row)))
    reach = _TOUCHING * slopes.steps
    sides = np.select([row <= space.ends[0] + reach, row >= space.ends[1] - reach], [-1, 1]) * real
    eye, (normals, are_equal) = np.eye(len(row)), _active(constraints, space, row, slopes.steps)
    walls = Walls(
        np.vstack([eye[~real], normals[are_equal]]),
        np.vstack([eye[sides != 0], normals[~are_equal]]),
    )
    covariance = _covariance(slopes, walls, residuals, absolute_sigma)
    stderr = np.sqrt(covariance.diagonal())
    jac = slopes.slopes.T if real.all() else np.where(real, slopes.slopes.T, np.nan)
    grad = residuals @ jac
    fit.update(
        jac=jac,
        grad=grad,
        optimality=float(abs(grad[real & (sides == 0)]).max(initial=0)),
        active_mask=sides,
        covariance=covariance,
        stderr=dict(zip(space.names, stderr.tolist(), strict=True)) if space.names else stderr,
    )
    return fit


def _active(
    constraints: list[Constraint], space: Space, row: Array, steps: Array
) -> tuple[Array, Mask]:
    """Return the normals of the constraints that are touched, and which are equalities."""
    if not constraints or not len(space.free):
        return np.empty((0, len(row))), np.empty(0, bool)
    values, jacobian, ranges = Projection(constraints, space).linearise(space.encode(row[None])[0])
    normals = np.zeros((len(values), len(row)))
    normals[:, space.free] = jacobian / space.stretch_at(row)
    room = np.fmin(values - ranges.low, ranges.high - values) - ranges.tolerance
    touched = room <= _TOUCHING * np.linalg.norm(normals * steps, axis=1)
    return normals[touched], (ranges.low == ranges.high)[touched]


def _covariance(slopes: Slopes, walls: Walls, residuals: Array, absolute_sigma: bool) -> Array:
    covariance, rank, pinned, undecided = analyse(
        triangular_factor(slopes.slopes), slopes.errors, walls
    )
    if not absolute_sigma:
        freedom = len(residuals) - rank
        covariance *= residuals @ residuals / max(freedom, 1)
        undecided |= not freedom  # An exact fit says nothing of the data's scatter.
    covariance[undecided | undecided[:, None]] = np.inf
    covariance[pinned | pinned[:, None]] = np.nan
    return covariance
