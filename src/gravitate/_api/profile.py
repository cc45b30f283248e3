"""`profile`: the walk along each parameter, and the fits of the others on the way."""

import math
import warnings
from collections.abc import Callable
from contextlib import closing
from functools import lru_cache, partial
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize
from scipy.sparse import csr_array

from gravitate._api.minimize import optimize as run_optimizer
from gravitate._base.checks import warn
from gravitate._base.outputs import MASKED, RESIDUALS
from gravitate._base.types import Array, Mask
from gravitate._constraints.reading import ConstraintLike, ConstraintsLike, listed_constraints
from gravitate._evaluate.call import Evaluator, Objective, how_to_call
from gravitate._evaluate.parallel import WorkersLike, open_evaluator
from gravitate._evaluate.returns import ResidualReader
from gravitate._fit.goal import BestFit
from gravitate._fit.result import Fit, as_point, errors_at_level, real_values
from gravitate._fit.summary import doubts, listed
from gravitate._numerics.differences import open_moves
from gravitate._numerics.losses import Loss
from gravitate._space.variables import Choice, Integer, Real, Variable

#: An end is found to this share of its distance from the fit.
_TOLERANCE = 1e-3
#: An end is open after this many steps outwards, and takes at most the second count in all.
_MAX_STEPS_OUT, _MAX_STEPS = 12, 72
#: A cost differs from the fit's if it does so by this share of the rise at one standard error.
_CLEARLY = 0.01
#: A refit ends once it gains less than this share of that rise.
_SETTLED = 1e-3
#: A difference's step is at least this share of the parameter, which may have moved far.
_LEAST_STEP = 1e-8
_NOT_THE_FITS = "These residuals give {} than the fit has. Pass the same function, args and data."

#: Takes the values to start from and the parameters to vary. Returns the best cost and its values.
Refit = Callable[[Array, Mask], tuple[float, Array]]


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
    reach = errors_at_level(fit, level, freed=int(np.count_nonzero(fit.active_mask)))
    if not basis.steps.size:
        raise ValueError("An earlier release made this fit, and kept no bounds. Fit it again.")
    held_to = basis.constraints if constraints is None else listed_constraints(constraints)
    if held_to is None:
        raise ValueError("A pickle or a copy keeps no function, so pass constraints= again.")
    loss = Loss(basis.loss, basis.f_scale)
    objective = Objective(
        residuals, *how_to_call(residuals, args, batch), reader=ResidualReader(loss)
    )
    ends = np.where(basis.real, basis.bounds, np.nan).T.copy()
    if reach * basis.rise < np.inf:
        with open_evaluator(objective, 1 if held_to else workers, None) as evaluator:
            local = _LocalRefit(fit, evaluator, loss)
            cost = loss.cost(local.residuals(real_values(fit, fit.x)))
            if not abs(cost - fit.cost) <= max(basis.rise, 1e-6 * fit.cost):
                raise ValueError(
                    _NOT_THE_FITS.format(f"another cost, {cost:.6g} for {fit.cost:.6g},")
                )
            constrained = partial(_constrained_refit, fit, objective, loss, held_to, workers)
            walk = _Walk(fit, constrained if held_to else local, reach)
            for index in np.flatnonzero(basis.real).tolist():
                ends[index] = walk.end(index, -1), walk.end(index, 1)
        walk.warn()
    else:
        warn(" ".join(["The intervals are the bounds.", *doubts(fit, basis)]))
    if isinstance(fit.x, dict):
        return dict(zip(fit.x, map(tuple, ends.tolist()), strict=True))
    return ends


class _Station(NamedTuple):
    """A fit on the way, with one parameter held this far from its best value."""

    distance: float
    height: float
    values: Array


class _Walk:
    """Follows the height of a profile: the root of the cost's rise, in standard errors.

    That is nearly straight against the parameter, so secants find its ends in a few steps (Bates
    and Watts 1988, section 6.1).
    """

    def __init__(self, fit: Fit, refit: Refit, reach: float) -> None:
        self._fit, self._refit, self._reach, self._x = fit, refit, reach, real_values(fit, fit.x)
        self._best = fit.cost, self._x
        self._open: list[str] = []

    def end(self, index: int, side: int) -> float:
        """Return the parameter's lower end for a `side` of -1, and its upper end for 1."""
        fit, reach, x = self._fit, self._reach, self._x[index]
        if not fit._basis.rise:  # The fit is exact.
            return float(x)
        end: float = fit._basis.bounds[0 if side < 0 else 1, index]
        room = abs(end - x)
        # The latest station, the furthest that is inside the interval, and the nearest outside.
        last = inside = _Station(0.0, 0.0, self._x)
        outside = None
        with np.errstate(all="ignore"):  # How the other parameters follow this one.
            trend = side * fit.covariance[index] / fit.covariance[index, index]
        trend = np.nan_to_num(trend, posinf=0, neginf=0)
        # A model often fails at a bound itself, so the first step keeps clear of it.
        distance = min(self._first_distance(index), 0.9 * room)
        for count in range(1, _MAX_STEPS):
            if outside is None and (inside.distance >= room or count > _MAX_STEPS_OUT):
                break
            ahead = inside.values + trend * (distance - inside.distance)
            height, values = self._height(index, x + side * distance, ahead, inside.values)
            slope = (height - last.height) / (distance - last.distance)
            guess = distance + (reach - height) / slope if 0 < slope < np.inf else np.inf
            if abs(height - reach) <= _TOLERANCE * reach:
                is_near = abs(guess - distance) < 10 * _TOLERANCE * distance
                return float(x + side * (min(guess, room) if is_near else distance))
            last = _Station(distance, height, values)
            if height < reach:
                trend, inside = (values - inside.values) / (distance - inside.distance), last
            else:
                outside = last
            if outside is None:  # The steps grow ever faster, as an end may be decades away.
                distance = min(guess, 2 * count * distance, room)
                continue
            near, far = inside.distance, outside.distance
            end = x + side * near
            # Far from the fit, the end's own value may be much the smaller.
            if far - near <= _TOLERANCE * np.clip(abs(end), _TOLERANCE**2 * far, far):
                break
            # Secants may creep, so every fourth step halves the bracket.
            distance = guess if near < guess < far and count % 4 else (near + far) / 2
        if outside is None or outside.height == np.inf:
            self._open.append(
                f"the {'lower' if side < 0 else 'upper'} end of {listed(fit, [index])}"
            )
        return end

    def warn(self) -> None:
        (cost, values), fit = self._best, self._fit
        if self._open:
            warn(
                f"The data do not close {' or '.join(self._open)}. Such an end is the bound, the "
                "edge of where the model has values, or infinite."
            )
        if 2 * (fit.cost - cost) > _CLEARLY * fit._basis.rise:
            point = as_point(fit, values)
            warn(
                f"profile found a better fit, with a cost of {cost:.6g} for {fit.cost:.6g}, at "
                f"x = {point if isinstance(point, dict) else point.tolist()}. These intervals are "
                "about the worse one, so fit again with that x0."
            )

    def _first_distance(self, index: int) -> float:
        """Return the reach of the linear interval, or of one with the other parameters held."""
        fit = self._fit
        if 0 < (variance := fit.covariance[index, index]) < np.inf:
            return self._reach * math.sqrt(variance)
        length = np.linalg.norm(fit.jac[:, index]) / fit._basis.rise**0.5
        most = max(abs(self._x[index]), 1e6 * fit._basis.steps[index]) or 1.0
        return float(min(self._reach / max(length, 1e-300), most))

    def _height(self, index: int, held: float, ahead: Array, last: Array) -> tuple[float, Array]:
        """Return the profile's height with a parameter held there, and the values of that fit."""
        basis, is_held = self._fit._basis, np.arange(len(last)) == index
        bounds = np.where(basis.real, basis.bounds, 0)
        best = np.inf, last
        # Halfway to a bound at most: on it, a term may vanish and never come back.
        for start in (ahead.clip(*bounds / 2 + last / 2), last):
            found = self._refit(np.where(is_held, held, start).clip(*bounds), basis.real & ~is_held)
            best = min(best, found, key=itemgetter(0))
            height = math.sqrt(max(2 * (best[0] - self._fit.cost) / basis.rise, 0))
            if height < 2 * self._reach:  # Otherwise the trend may have left the valley.
                break
        self._best = min(self._best, best, key=itemgetter(0))
        return height, best[1]


class _LocalRefit:
    """SciPy's trust region, with the steps that gave the fit's own errors."""

    def __init__(self, fit: Fit, evaluator: Evaluator, loss: Loss) -> None:
        self._fit, self._evaluator, self._loss = fit, evaluator, loss
        #: The residuals at the latest point, which is asked for again with its slopes.
        self._known = lru_cache(1)(lambda *values: self._evaluate(np.array([values]))[0])

    def residuals(self, values: Array) -> Array:
        """Return the residuals there, which are NaN if the model has no value."""
        return self._known(*values)

    def __call__(self, start: Array, free: Mask) -> tuple[float, Array]:
        basis, cost = self._fit._basis, self._loss.cost(self.residuals(start))
        if not (free.any() and 0 < cost < np.inf):
            return cost, start
        # SciPy's tolerances suit moves and residuals of about 1.
        unit, lengths = basis.rise**0.5, np.linalg.norm(self._fit.jac, axis=0)
        scales = np.where(lengths > 0, unit / np.fmax(lengths, 1e-300), basis.steps)
        scales = np.fmin(scales, np.fmax(abs(start), basis.steps / _LEAST_STEP))[free]
        low, high = np.where(free, basis.bounds, start)

        def values(move: Array) -> Array:
            moved = start.copy()
            moved[free] += scales * (move - 1)
            return moved.clip(low, high)

        def slopes(move: Array) -> Array:
            x = values(move)
            steps = np.fmax(basis.steps, _LEAST_STEP * abs(x)).clip(max=high / 4 - low / 4)
            rows = x + open_moves(x, steps, low, high, both=False)
            changes = np.nan_to_num(self._evaluate(rows) - self.residuals(x))
            return changes.T / (rows - x).sum(axis=1) * scales / unit

        with np.errstate(all="ignore"):
            found = optimize.least_squares(
                lambda move: self.residuals(values(move)) / unit,
                np.ones(len(scales)),  # Its first radius is the norm of its start.
                slopes,
                tuple(1 + (basis.bounds - start)[:, free] / scales),
                ftol=np.clip(_SETTLED * basis.rise / 2 / cost, 1e-15, _SETTLED),
                loss=basis.loss,
                f_scale=basis.f_scale / unit,
            )
        return found.cost * basis.rise, values(found.x)

    def _evaluate(self, rows: Array) -> Array:
        fit = self._fit
        points: Any = [as_point(fit, row) for row in rows]
        found = np.full((len(rows), len(fit.fun)), np.nan)
        reports = self._evaluator.evaluate(points if isinstance(fit.x, dict) else np.array(points))
        with closing(reports):
            for report in reports:
                if report.error is not None:
                    raise report.error
                for index, outputs in enumerate(report.outputs or (), report.start):
                    if outputs and RESIDUALS in outputs:
                        if len(outputs[RESIDUALS]) != len(fit.fun):
                            raise ValueError(_NOT_THE_FITS.format("another count of residuals"))
                        if len(outputs.get(MASKED, ())) <= fit._basis.masked:
                            found[index] = outputs[RESIDUALS]
        return found


def _constrained_refit(
    fit: Fit,
    objective: Objective,
    loss: Loss,
    constraints: list[ConstraintLike],
    workers: WorkersLike,
    start: Array,
    free: Mask,
) -> tuple[float, Array]:
    """Make a short run of `least_squares`, which evaluates feasible points only."""
    basis, point = fit._basis, as_point(fit, start)
    is_named = isinstance(point, dict)
    variables = [
        Real(*basis.bounds[:, k].tolist()) if free[k] else _fixed(value)
        for k, value in enumerate(point.values() if is_named else point.tolist())
    ]
    with warnings.catch_warnings(action="ignore"):
        found: Any = run_optimizer(
            objective.fun,
            bounds=dict(zip(point, variables, strict=True)) if is_named else variables,
            x0=point,
            args=objective.args,
            batch=objective.batch,
            workers=workers,
            constraints=[_on_present(each, basis.present) for each in constraints],
            max_evals=40 * (len(start) + 1),
            patience=5 * (len(start) + 2),
            tol=_SETTLED * basis.rise / 2,
            seed=0,
            goal=BestFit(False, loss, None),
        )
    if not found.success:
        return np.inf, start
    return found.cost, real_values(fit, found.x)


def _on_present(constraint: ConstraintLike, present: Mask | None) -> ConstraintLike:
    """Return the constraint without its columns for the variables that the fit lacks."""
    if present is None or not isinstance(constraint, optimize.LinearConstraint | optimize.Bounds):
        return constraint
    matrix = csr_array(getattr(constraint, "A", np.eye(len(present))))
    return optimize.LinearConstraint(matrix[:, present], constraint.lb, constraint.ub)


def _fixed(value: object) -> Variable:
    if isinstance(value, float):
        return Real(value, value)
    return Integer(value, value) if type(value) is int else Choice([value])
