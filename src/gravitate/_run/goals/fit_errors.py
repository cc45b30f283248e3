"""Compute a fit's standard errors from its final Jacobian."""

import re

import numpy as np

from gravitate._base.numerics.jacobian import triangular_factor
from gravitate._base.outputs import RESIDUALS
from gravitate._base.types import Array, Mask
from gravitate._run.goals.covariance import ActiveConstraints, analyse
from gravitate._run.goals.final_jacobian import FinalJacobian
from gravitate._run.problem import Problem
from gravitate._run.results.fit import Fit
from gravitate._run.results.result import Result
from gravitate._space.constraints import Constraint
from gravitate._space.projection import Projection
from gravitate._space.space import Space

#: A parameter is on a bound or a constraint within this share of its difference's step.
_TOUCHING = 0.1


def present_fit(
    result: Result,
    row: Array | None,
    jacobian: FinalJacobian | None,
    problem: Problem,
    absolute_sigma: bool,
) -> Fit:
    """Return the result as a fit at `row`, with its errors if its Jacobian has been measured."""
    space, constraints = problem.space, problem.constraints
    fit, residuals = Fit(result), (result.outputs or {}).get(RESIDUALS)
    fit.update(cost=result.fun, fun=residuals, outputs=None)
    fit.update(dict.fromkeys(["jac", "grad", "optimality", "active_mask", "covariance", "stderr"]))
    # What was kept for the errors may not have been needed.
    fit.message = re.sub(r"^Used all (\d+)", rf"Used {fit.nfev} of \1", fit.message)
    if fit.nfail == fit.nfev > 0:
        fit.message += " One residual that is NaN fails a point, so leave missing data out."
    if jacobian is None or row is None or residuals is None:
        return fit
    real = ~space.discrete & (space.ends[0] < space.ends[1])
    if not jacobian.steps.size:
        if real.any():
            fit.message += " There were too few evaluations left to measure the errors."
            return fit
        jacobian = FinalJacobian(
            np.zeros((len(row), len(residuals))), np.ones(len(row)), np.zeros(len(row))
        )
    reach = _TOUCHING * jacobian.steps
    sides = np.select([row <= space.ends[0] + reach, row >= space.ends[1] - reach], [-1, 1]) * real
    eye, (normals, are_equal) = np.eye(len(row)), _active(constraints, space, row, jacobian.steps)
    active = ActiveConstraints(
        np.vstack([eye[~real], normals[are_equal]]),
        np.vstack([eye[sides != 0], normals[~are_equal]]),
    )
    covariance = _covariance(jacobian, active, residuals, absolute_sigma)
    stderr = np.sqrt(covariance.diagonal())
    jac = jacobian.transposed.T if real.all() else np.where(real, jacobian.transposed.T, np.nan)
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


def _covariance(
    jacobian: FinalJacobian, active: ActiveConstraints, residuals: Array, absolute_sigma: bool
) -> Array:
    covariance, rank, pinned, undecided = analyse(
        triangular_factor(jacobian.transposed), jacobian.errors, active
    )
    if not absolute_sigma:
        freedom = len(residuals) - rank
        covariance *= residuals @ residuals / max(freedom, 1)
        undecided |= not freedom  # An exact fit says nothing of the data's scatter.
    covariance[undecided | undecided[:, None]] = np.inf
    covariance[pinned | pinned[:, None]] = np.nan
    return covariance
