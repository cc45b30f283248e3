"""Compute a fit's standard errors from its final Jacobian, and note why any may be wrong."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space, qr
from scipy.special import ndtri

from gravitate._base.outputs import MASKED, RESIDUALS
from gravitate._base.types import Array, Indices, Mask
from gravitate._fit.basis import FitBasis
from gravitate._fit.final_jacobian import FinalJacobian, Neighbourhood
from gravitate._fit.result import UNMEASURED, Fit, attach_basis
from gravitate._numerics.differences import triangular_factor
from gravitate._numerics.losses import Loss
from gravitate._run.problem import Problem
from gravitate._run.result import Result
from gravitate._run.state import Best

_EPS = np.finfo(float).eps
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
#: A direction is decided if the slope along it is this many times its error. Above the second it
#: is known roughly, which counts for the parameters that have only a small part in it.
_DECIDED, _ROUGH = 10, 2
#: A parameter shares in an undecided direction if it does so this many times as much as error
#: alone would make it, or if it is the second part of that direction.
_INVOLVED, _LARGE_PART = 5, 0.03
#: An outlier lies this many deviations out. A normal scatter keeps this share of its deviation.
_OUTLIER, _KEPT = 3.0, 0.9866


class Scatter(NamedTuple):
    #: The covariance is this many times the inverse of J'WJ, where W holds the loss's weights.
    variance: float
    #: Twice the cost rises by this much at one standard error from the fit.
    rise: float
    #: The standard deviation of a residual that is no outlier.
    deviation: float
    #: The loss's mean curvature. It is 1 if all the residuals lie well within `f_scale`.
    curvature: float = 1.0


class Uncertainty(NamedTuple):
    #: The inverse of J'J, over the directions that are open and measured, and their count.
    inverse: Array
    rank: int
    pinned: Mask
    undecided: Mask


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
    _add_errors(
        fit, np.delete(fit.fun, list(masked)), jacobian, Neighbourhood(best.row, problem), loss
    )
    jac = jacobian.transposed.T
    fit.jac = jac if real.all() else np.where(real, jac, np.nan)
    fit.grad = loss.pull(fit.fun) @ fit.jac
    fit.optimality = float(abs(fit.grad[real & (fit.active_mask == 0)]).max(initial=0))
    if loss.is_robust:  # As in SciPy, so that J'J estimates the cost's curvature.
        fit.jac = fit.jac * np.sqrt(loss.curvature(fit.fun).clip(_EPS))[:, None]
    return fit


def _add_errors(
    fit: Fit, data: Array, jacobian: FinalJacobian, near: Neighbourhood, loss: Loss
) -> None:
    basis, weights = fit._basis, loss.weights(fit.fun)
    factor = triangular_factor(jacobian.transposed, weights)
    errors = jacobian.errors * weights.max() ** 0.5
    reach = _reach(near.x, factor, errors, loss.pull(data), basis.absolute_sigma)
    rooms = abs(basis.bounds - near.x)
    # A box may be narrower than that reach, and still hold the fit well inside.
    touches = basis.real & (rooms.min(axis=0) <= np.fmin(reach, _TOUCHING * rooms.max(axis=0)))
    fit.active_mask = np.where(touches, 2 * rooms.argmin(axis=0) - 1, 0)
    active = _active(near, touches, basis.real, reach)
    found = strict = _analyse(factor, errors, *active)
    if jacobian.roughness:
        found = _analyse(factor, errors / _LENIENCE, *active)
    scatter = _scatter(data, found.rank, loss, basis.absolute_sigma)
    undecided = found.undecided | (scatter.variance == np.inf)
    with np.errstate(invalid="ignore"):
        fit.covariance = found.inverse * scatter.variance
    fit.covariance[undecided | undecided[:, None]] = np.inf
    fit.covariance[found.pinned | found.pinned[:, None]] = np.nan
    fit.stderr, fit.dof = np.sqrt(fit.covariance.diagonal()), max(len(data) - found.rank, 0)
    # A wide step may suit the residuals, and yet not another function of the parameters.
    widest = np.fmax(np.where(fit.stderr > 0, fit.stderr, np.inf), 64 * np.spacing(abs(near.x)))
    basis.steps = np.fmin(jacobian.steps, widest)
    basis.rise, basis.deviation = scatter.rise, scatter.deviation
    slopes = jacobian.transposed @ loss.pull(fit.fun)
    fall = slopes @ strict.inverse @ slopes  # What a Gauss-Newton step takes off twice the cost.
    basis.is_unsettled = bool(fall > max(scatter.rise, _SOLVED * jacobian.noise**2))
    basis.has_small_f_scale = scatter.curvature < _LEAST_CURVATURE
    if jacobian.roughness:  # It may blur the fit or its slopes, but not a slope of exactly 0.
        is_blurred = jacobian.lengths[strict.undecided].any()
        is_noisy = jacobian.roughness > _MOST_ROUGHNESS * scatter.deviation
        basis.is_too_rough = bool(is_blurred or is_noisy)


def _reach(x: Array, factor: Array, errors: Array, pulls: Array, absolute_sigma: bool) -> Array:
    """Return how near each parameter must be to a bound for the data not to tell the two apart."""
    lengths = np.linalg.norm(factor, axis=0)
    scatter = 1.0 if absolute_sigma else np.linalg.norm(pulls) / len(pulls) ** 0.5
    least_change = max(_TOUCHING * scatter, _HIDDEN * _EPS * abs(lengths * x).max())
    return least_change / np.where(lengths > _DECIDED * errors, lengths, np.inf)


def _active(near: Neighbourhood, on_bound: Mask, real: Mask, reach: Array) -> tuple[Array, Array]:
    """Return the normals of the equalities, and of the bounds and inequalities that are touched."""
    eye = np.eye(len(real))
    if near.linearised is None:
        return eye[~real], eye[on_bound]
    values, normals, ranges = near.linearised
    room = np.fmin(values - ranges.low, ranges.high - values) - ranges.tolerance
    touched, is_equality = (
        room <= np.linalg.norm(normals * reach, axis=1),
        ranges.low == ranges.high,
    )
    return (
        np.vstack([eye[~real], normals[touched & is_equality]]),
        np.vstack([eye[on_bound], normals[touched & ~is_equality]]),
    )


def _analyse(factor: Array, errors: Array, equalities: Array, inequalities: Array) -> Uncertainty:
    """Return the inverse of J'J, and which parameters are pinned or not decided by the data.

    `factor` is the Jacobian's triangular factor. `errors` has the norm of each column's error, and
    each parameter is scaled to make that 1.
    """
    held = np.vstack([equalities, inequalities]) / errors
    held /= np.fmax(np.linalg.norm(held, axis=1, keepdims=True), 1e-300)
    kept = np.arange(len(held))
    if len(held) > len(errors):  # There may be thousands. Pivoting picks a basis, equalities first.
        priorities = np.where(kept < len(equalities), 1e3, 1)
        kept = np.sort(qr(held.T * priorities, mode="r", pivoting=True)[1][: len(errors)])
    found = _within(factor, errors, held[kept])
    for index in kept[kept >= len(equalities)][::-1]:
        # The fit may only have drifted there, along a direction that the data do not decide.
        without = _within(factor, errors, held[fewer := kept[kept != index]])
        if without.rank <= found.rank:
            kept, found = fewer, without
    return found


def _within(factor: Array, errors: Array, normals: Array) -> Uncertainty:
    """Return the uncertainty in the directions that are orthogonal to `normals`."""
    basis = null_space(normals, 1e-9) if len(normals) else np.eye(len(errors))
    pinned = np.linalg.norm(basis, axis=1) < 1e-9
    _, sizes, turned = np.linalg.svd(factor / errors @ basis, full_matrices=False)
    directions, decided = basis @ turned.T, sizes > _DECIDED
    roots = directions / np.fmax(sizes, 1)
    firm, loose = (np.linalg.norm(roots[:, which], axis=1) for which in (decided, ~decided))
    has_large_part = np.linalg.norm(directions[:, ~decided], axis=1) > _LARGE_PART
    root = roots[:, sizes > _ROUGH] / errors[:, None]
    undecided = ~pinned & (has_large_part | (loose > _INVOLVED * firm))
    return Uncertainty(root @ root.T, int(decided.sum()), pinned, undecided)


def _scatter(residuals: Array, rank: int, loss: Loss, absolute_sigma: bool) -> Scatter:
    """Return the scatter of the residuals that are data, about a fit of `rank` parameters.

    For a robust loss, see Huber's Robust Statistics (1981), section 7.6.
    """
    if absolute_sigma:
        if not loss.is_robust:
            return Scatter(1.0, 1.0, 1.0)
        # The residuals are known to be normal, but for outliers.
        residuals, rank = ndtri((np.arange(10_000) + 0.5) / 10_000), 0
    count, pulls = len(residuals), loss.pull(residuals)
    if count <= rank:  # An exact fit says nothing of the data's scatter.
        return Scatter(np.inf, np.inf, np.inf)
    variance = float(pulls @ pulls) / (count - rank)
    if not loss.is_robust:
        return Scatter(variance, variance, variance**0.5)
    inflation, curvatures = (count / (count - rank)) ** 0.5, loss.curvature(residuals)
    rough = inflation * np.median(abs(residuals)) / ndtri(0.75)
    inliers = residuals[abs(residuals) <= _OUTLIER * rough]
    deviation = inflation * float(np.mean(inliers**2)) ** 0.5 / _KEPT
    if (curvature := float(curvatures.mean())) <= 0:
        return Scatter(np.inf, np.inf, deviation, curvature)
    correction = 1 + rank / count * curvatures.var() / curvature**2  # Huber's K
    rise = correction * variance / curvature
    variance = correction * rise / curvature * loss.weights(residuals).mean()
    return Scatter(variance, rise, deviation, curvature)
