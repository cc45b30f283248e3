"""Compute a fit's standard errors from its final Jacobian, and note why any may be wrong."""

import re
from dataclasses import replace

import numpy as np

from gravitate._base.outputs import MASKED, RESIDUALS
from gravitate._base.types import Array, Indices, Mask
from gravitate._fit.basis import FitBasis
from gravitate._fit.covariance import ActiveConstraints, analyse
from gravitate._fit.final_jacobian import FinalJacobian
from gravitate._fit.nearby import Neighbourhood
from gravitate._fit.result import UNMEASURED, Fit, attach_basis
from gravitate._fit.scatter import Scatter, estimate_scatter
from gravitate._numerics.differences import triangular_factor
from gravitate._numerics.losses import Loss
from gravitate._run.accounts import Best
from gravitate._run.problem import Problem
from gravitate._run.results.result import Result

#: A parameter is on a bound or a constraint within this share of its error with the others held,
_TOUCHING = 1e-3
#: or within this many times the move that rounding hides.
_HIDDEN = 1e3
#: The errors of a rough model are given, with a warning, until its slopes are this much too poor.
_LENIENCE = 5
#: Noise whose norm is this many times the data's scatter moves the fit by about its errors.
_MOST_ROUGHNESS = 2.0
#: A fall in the cost is real only if it is this many times the square of the residuals' noise.
_SOLVED = 1e6
#: Below this mean curvature, too few residuals lie within `f_scale` to estimate errors from.
_LEAST_CURVATURE = 0.15


def present_fit(
    result: Result,
    best: Best,
    jacobian: FinalJacobian | None,
    problem: Problem,
    loss: Loss,
    absolute_sigma: bool,
    least_masked: Indices | None,
) -> Fit:
    """Return the result as a fit, with its errors if its Jacobian has been measured."""
    space, outputs = problem.space, result.outputs or {}
    least = () if least_masked is None else least_masked
    fit, masked = Fit(result), outputs.get(MASKED, least)  # An older checkpoint kept no mask.
    fit.update(cost=result.fun, fun=outputs.get(RESIDUALS), outputs=None)
    fit.update(dict.fromkeys(UNMEASURED))
    present = space.conditions.present(space.ends[0] if best.row is None else best.row)
    real = ~space.discrete & (space.counts > 1) & present
    basis = FitBasis(space.ends, real, loss.name, loss.f_scale, absolute_sigma, len(masked))
    basis.newly_masked = max(len(masked) - len(least), 0)
    attach_basis(fit, basis)
    # What was kept for the errors may not have been needed.
    fit.message = re.sub(r"^Used all (\d+)", rf"Used {fit.nfev} of \1", fit.message)
    if fit.nfail == fit.nfev > 0:
        fit.message += " One residual that is NaN fails a point, so mask or leave missing data out."
    if jacobian is None or best.row is None or fit.fun is None:
        return fit
    if real.any() and not jacobian.steps.size:
        fit.message += " There were too few evaluations left to measure the errors."
        return fit
    if not real.any():
        zeros = np.zeros((len(real), len(fit.fun)))
        jacobian = FinalJacobian(transposed=zeros, errors=np.ones(len(real)), steps=1.0 * real)
    if not jacobian.x.size:
        jacobian = replace(jacobian, x=best.row, residuals=fit.fun)
    data = np.delete(fit.fun, masked) if len(masked) else fit.fun
    _add_errors(fit, data, jacobian, Neighbourhood(best.row, problem), loss)
    _add_slopes(fit, jacobian, loss)
    return fit


def _add_errors(
    fit: Fit, data: Array, jacobian: FinalJacobian, near: Neighbourhood, loss: Loss
) -> None:
    basis = fit._basis
    weights = loss.weights(fit.fun) if loss.is_robust else None
    factor = triangular_factor(jacobian.transposed, weights)
    errors = jacobian.errors * (1 if weights is None else weights.max() ** 0.5)
    reach = _reach(near.x, factor, errors, loss.pull(data), basis.absolute_sigma)
    rooms = np.array([near.x - basis.bounds[0], basis.bounds[1] - near.x])
    # A box may be narrower than that reach, and still hold the fit well inside.
    touches = rooms.min(axis=0) <= np.fmin(reach, _TOUCHING * rooms.max(axis=0))
    fit.active_mask = np.where(rooms[0] <= rooms[1], -1, 1) * (touches & basis.real)
    active = _active(near, fit.active_mask != 0, basis.real, reach)
    found = strict = analyse(factor, errors, active)
    if jacobian.roughness:
        found = analyse(factor, errors / _LENIENCE, active)
    scatter = estimate_scatter(data, found.rank, loss, basis.absolute_sigma)
    undecided = found.undecided | (scatter.variance == np.inf)
    covariance = found.inverse * (scatter.variance if scatter.variance < np.inf else 1)
    covariance[undecided | undecided[:, None]] = np.inf
    covariance[found.pinned | found.pinned[:, None]] = np.nan
    fit.update(covariance=covariance, stderr=np.sqrt(covariance.diagonal()))
    fit.dof = max(len(data) - found.rank, 0)
    # A wide step may suit the residuals, and yet not another function of the parameters.
    basis.steps = np.fmin(jacobian.steps, np.where(fit.stderr > 0, fit.stderr, np.inf))
    basis.steps = np.fmax(basis.steps, np.fmin(jacobian.steps, 64 * np.spacing(abs(near.x))))
    basis.rise, basis.deviation = scatter.rise, scatter.deviation
    slopes = jacobian.transposed @ loss.pull(fit.fun)
    fall = slopes @ strict.inverse @ slopes  # What a Gauss-Newton step takes off twice the cost.
    basis.is_unsettled = bool(fall > max(scatter.rise, _SOLVED * jacobian.noise**2))
    basis.has_small_f_scale = scatter.curvature < _LEAST_CURVATURE
    basis.is_too_rough = _is_too_rough(jacobian, strict.undecided, scatter)


def _add_slopes(fit: Fit, jacobian: FinalJacobian, loss: Loss) -> None:
    real, jac = fit._basis.real, jacobian.transposed.T
    fit.jac = jac if real.all() else np.where(real, jac, np.nan)
    fit.grad = loss.pull(fit.fun) @ fit.jac
    fit.optimality = float(abs(fit.grad[real & (fit.active_mask == 0)]).max(initial=0))
    if loss.is_robust:  # As in SciPy, so that J'J estimates the cost's curvature.
        fit.jac = fit.jac * np.sqrt(loss.curvature(fit.fun).clip(np.finfo(float).eps))[:, None]


def _reach(x: Array, factor: Array, errors: Array, pulls: Array, absolute_sigma: bool) -> Array:
    """Return how near each parameter must be to a bound for the data not to tell the two apart."""
    lengths = np.linalg.norm(factor, axis=0)
    scatter = 1.0 if absolute_sigma else float(np.linalg.norm(pulls)) / len(pulls) ** 0.5
    hidden = _HIDDEN * np.finfo(float).eps * float((lengths * abs(x)).max())
    has_effect = lengths > 10 * errors
    reach: Array = max(_TOUCHING * scatter, hidden) / np.where(has_effect, lengths, np.inf)
    return reach


def _active(near: Neighbourhood, on_bound: Mask, real: Mask, reach: Array) -> ActiveConstraints:
    """Return the normals of the bounds and the constraints that are touched."""
    eye = np.eye(len(real))
    equalities, inequalities = [eye[~real]], [eye[on_bound]]
    if near.is_constrained:
        values, normals, ranges = near.linearised()
        room = np.fmin(values - ranges.low, ranges.high - values) - ranges.tolerance
        touched = room <= np.linalg.norm(normals * reach, axis=1)
        equalities.append(normals[touched & (ranges.low == ranges.high)])
        inequalities.append(normals[touched & (ranges.low < ranges.high)])
    return ActiveConstraints(np.vstack(equalities), np.vstack(inequalities))


def _is_too_rough(jacobian: FinalJacobian, undecided: Mask, scatter: Scatter) -> bool:
    """Return whether roughness blurs the fit or its slopes. It cannot blur a slope of exactly 0."""
    if not jacobian.roughness:
        return False
    is_blurred = (undecided & (jacobian.lengths > 0)).any()
    return bool(is_blurred or jacobian.roughness > _MOST_ROUGHNESS * scatter.deviation)
