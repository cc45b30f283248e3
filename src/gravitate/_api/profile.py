"""`profile`."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gravitate._api.refit import NOT_THE_FITS, ConstrainedRefit, LocalRefit, Refit
from gravitate._base.checks import warn
from gravitate._base.types import Array
from gravitate._constraints.reading import ConstraintLike, ConstraintsLike, listed_constraints
from gravitate._evaluate.call import Objective, how_to_call
from gravitate._evaluate.parallel import WorkersLike, open_evaluator
from gravitate._evaluate.readers.residuals import ResidualReader
from gravitate._fit.band import as_point, errors_at_level, real_values
from gravitate._fit.result import Fit
from gravitate._fit.summary import doubts, listed
from gravitate._numerics.losses import Loss

#: An end is found to this share of its distance from the fit.
_TOLERANCE = 1e-3
#: A step outwards multiplies the distance by at most this, times the count of steps so far.
_GROWTH = 2.0
#: An end is open after this many steps outwards, and is narrowed in at most the second count.
_MAX_STEPS_OUT, _MAX_STEPS_IN = 12, 60
#: A cost differs from the fit's if it does so by this share of the rise at one standard error.
_CLEARLY = 0.01


def profile(
    residuals: Callable[..., object],
    fit: Fit,
    level: float = 0.95,
    *,
    args: object = (),
    workers: WorkersLike = 1,
    batch: bool = False,
    constraints: ConstraintsLike = None,
) -> Any:
    """Return profile-likelihood intervals, which unlike standard errors follow a model's curvature.

    Each parameter is moved, and the others are fitted again, until the cost has risen by as much as
    the F distribution allows, or with `absolute_sigma` the chi-square distribution.

    Parameters
    ----------
    residuals : callable
        The function that was fitted. `args`, `workers` and `batch` are as in `least_squares`.
    fit : Fit
        Its bounds, constraints and loss hold here too.
    level : float
        The chance that an interval holds the truth.
    constraints : optional
        The fit's constraints again, if it has been pickled: a pickle keeps only linear ones.

    Returns
    -------
    ndarray or dict
        A row of (low, high) for each parameter, or a dict of those if `fit.x` is one. Both are NaN
        for a parameter that is fixed or discrete.

    Warns
    -----
    UserWarning
        If the data do not close an end, which is then the bound or infinite, or if a better fit
        turns up.

    Examples
    --------
    >>> import gravitate
    >>> def residuals(x):
    ...     return np.exp(x) - [4, 5, 7, 8]
    >>> fit = gravitate.least_squares(residuals, [(0, 10)], max_evals=50, seed=1)
    >>> profile(residuals, fit).round(2).tolist()
    [[1.13, 2.19]]
    """
    if not isinstance(fit, Fit) or not callable(residuals):
        raise TypeError("profile takes the function of the residuals, and then the Fit of it.")
    basis = fit._basis
    reach = errors_at_level(fit, basis, level, frees_bounds=True)
    held_to = _constraints(fit, constraints)
    loss = Loss(basis.loss, basis.f_scale)
    objective = Objective(
        residuals, *how_to_call(residuals, args, batch), reader=ResidualReader(loss)
    )
    ends = np.where(basis.real, basis.bounds, np.nan).T.copy()
    if not reach * basis.rise < np.inf:
        warn(" ".join(["The intervals are the bounds.", *doubts(fit, basis)]))
        return _presented(fit, ends)
    with open_evaluator(objective, 1 if held_to else workers, None) as evaluator:
        local = LocalRefit(fit, evaluator)
        cost = loss.cost(local.residuals(real_values(fit, basis)))
        if not abs(cost - fit.cost) <= max(basis.rise, 1e-6 * fit.cost):
            raise ValueError(NOT_THE_FITS.format(f"another cost, {cost:.6g} for {fit.cost:.6g},"))
        refit = ConstrainedRefit(fit, objective, held_to, workers) if held_to else local
        walk = _Walk(fit, refit, reach)
        for index in np.flatnonzero(basis.real).tolist():
            ends[index] = walk.end(index, -1), walk.end(index, 1)
    walk.warn()
    return _presented(fit, ends)


def _constraints(fit: Fit, given: ConstraintsLike) -> list[ConstraintLike]:
    basis = fit._basis
    if not basis.steps.size:
        raise ValueError("An earlier release made this fit, and kept no bounds. Fit it again.")
    if given is not None:
        return listed_constraints(given)
    if basis.constraints is None:
        raise ValueError("A pickle or a copy keeps no function, so pass constraints= again.")
    return basis.constraints


def _presented(fit: Fit, ends: Array) -> Any:
    return (
        dict(zip(fit.x, map(tuple, ends.tolist()), strict=True))
        if isinstance(fit.x, dict)
        else ends
    )


class _Walk:
    """Follows the height of a profile: the root of the cost's rise, in standard errors.

    That is nearly straight against the parameter, so secants find its ends in a few steps (Bates
    and Watts 1988, section 6.1).
    """

    def __init__(self, fit: Fit, refit: Refit, reach: float) -> None:
        self._fit, self._basis, self._refit, self._reach = fit, fit._basis, refit, reach
        self._x = real_values(fit, self._basis)
        self._best: tuple[float, Array] = fit.cost, self._x
        self._open: list[str] = []

    def end(self, index: int, side: int) -> float:
        """Return the parameter's lower end for a `side` of -1, and its upper end for 1."""
        x, bound = self._x[index], float(self._basis.bounds[int(side > 0), index])
        if not self._basis.rise:  # The fit is exact.
            return float(x)
        room, distance = abs(bound - x), self._first_distance(index)
        path = [(0.0, 0.0, self._x)]  # The distance, height and values of each point inside.
        for count in range(1, _MAX_STEPS_OUT + 1):
            if path[-1][0] >= room:
                break
            # A model often fails at a bound itself, so the first step keeps clear of it.
            distance = min(distance, room if count > 1 else 0.9 * room)
            height, values = self._height(index, side, distance, path)
            if height >= (1 - _TOLERANCE) * self._reach:
                return float(x + side * self._narrow(index, side, path, distance, height))
            slope = (height - path[-1][1]) / (distance - path[-1][0])
            path.append((distance, height, values))
            further = (self._reach - height) / slope if slope > 0 else np.inf
            distance = min(distance + further, _GROWTH * count * distance)
        self._open.append(self._name(index, side))
        return bound

    def warn(self) -> None:
        (cost, values), fit = self._best, self._fit
        if self._open:
            warn(
                f"The data do not close {' or '.join(self._open)}. Such an end is the bound, the "
                "edge of where the model has values, or infinite."
            )
        if 2 * (fit.cost - cost) > _CLEARLY * self._basis.rise:
            point = as_point(fit, self._basis, values)
            warn(
                f"profile found a better fit, with a cost of {cost:.6g} for {fit.cost:.6g}, at "
                f"x = {point if isinstance(point, dict) else point.tolist()}. These intervals are "
                "about the worse one, so fit again with that x0."
            )

    def _name(self, index: int, side: int) -> str:
        return f"the {'lower' if side < 0 else 'upper'} end of {listed(self._fit, [index])}"

    def _first_distance(self, index: int) -> float:
        """Return the reach of the linear interval, or of one with the other parameters held."""
        if 0 < (variance := self._fit.covariance[index, index]) < np.inf:
            return self._reach * math.sqrt(variance)
        length = np.linalg.norm(self._fit.jac[:, index]) / self._basis.rise**0.5
        most = max(abs(self._x[index]), 1e6 * self._basis.steps[index]) or 1.0
        return float(min(self._reach / max(length, 1e-300), most))

    def _height(
        self, index: int, side: int, distance: float, path: list[tuple[float, float, Array]]
    ) -> tuple[float, Array]:
        """Return the profile's height at this distance, and the values of the fit there."""
        (near, _, last), basis = path[-1], self._basis
        if len(path) > 1:
            trend = (last - path[-2][2]) / (near - path[-2][0])
        else:
            with np.errstate(all="ignore"):
                trend = side * self._fit.covariance[index] / self._fit.covariance[index, index]
        ahead = last + np.nan_to_num(trend, posinf=0, neginf=0) * (distance - near)
        # Halfway to a bound at most: on it, a term may vanish and never come back.
        ahead = ahead.clip(*np.where(basis.real, basis.bounds / 2 + last / 2, 0))
        cost, values = np.inf, last
        for start in (ahead, last.copy()):
            start[index] = np.clip(self._x[index] + side * distance, *basis.bounds[:, index])
            cost, values = min((cost, values), self._refit(start, index), key=lambda each: each[0])
            if self._rise(cost) < 2 * self._reach:  # Otherwise the trend may have left the valley.
                break
        if cost < self._best[0]:
            self._best = cost, values
        return self._rise(cost), values

    def _rise(self, cost: float) -> float:
        return math.sqrt(max(2 * (cost - self._fit.cost) / self._basis.rise, 0))

    def _narrow(
        self, index: int, side: int, path: list[tuple[float, float, Array]], far: float, top: float
    ) -> float:
        """Return the distance of the end, which lies between the path and the point at `far`."""
        reach, last_two = self._reach, [path[-1][:2], (far, top)]
        for count in range(_MAX_STEPS_IN):
            (before, low), (distance, height) = last_two
            near, guess = path[-1][0], math.nan
            if height != low and max(height, low) < np.inf:
                guess = distance + (reach - height) * (distance - before) / (height - low)
            if abs(height - reach) <= _TOLERANCE * reach:
                return guess if abs(guess - distance) < 10 * _TOLERANCE * distance else distance
            # Far from the fit, the end's own value may be much the smaller.
            size = np.clip(abs(self._x[index] + side * near), _TOLERANCE**2 * far, far)
            if far - near <= _TOLERANCE * size:
                break
            distance = guess if near < guess < far and count % 4 < 3 else (near + far) / 2
            height, values = self._height(index, side, distance, path)
            last_two = [last_two[1], (distance, height)]
            if height < reach:
                path.append((distance, height, values))
            else:
                far, top = distance, height
        if top == np.inf:
            self._open.append(self._name(index, side))
        return path[-1][0]
