"""Fit again with one parameter held, from a start that is near the answer."""

import warnings
from collections.abc import Callable
from contextlib import closing
from typing import Any

import numpy as np
from scipy import optimize
from scipy.sparse import csr_array

from gravitate._api.minimize import optimize as run_optimizer
from gravitate._base.outputs import MASKED, RESIDUALS
from gravitate._base.types import Array, Mask
from gravitate._constraints.reading import ConstraintLike
from gravitate._evaluate.call import Evaluator, Objective
from gravitate._evaluate.parallel import WorkersLike
from gravitate._fit.band import as_point, real_values
from gravitate._fit.goal import BestFit
from gravitate._fit.result import Fit
from gravitate._numerics.losses import Loss
from gravitate._space.variables import Choice, Integer, Real, Variable

#: A refit ends once it gains less than this share of the cost's rise at one standard error.
_SETTLED = 1e-3
#: Under constraints, a refit gets this many evaluations for each parameter and one more.
_EVALS_PER_PARAMETER = 40
#: A difference's step is at least this share of the parameter, which may have moved far.
_LEAST_STEP = 1e-8

#: Takes the values to start from and the parameter to hold. Returns the best cost and its values.
Refit = Callable[[Array, int], tuple[float, Array]]


class LocalRefit:
    """SciPy's trust region, with the steps that gave the fit's own errors."""

    def __init__(self, fit: Fit, evaluator: Evaluator) -> None:
        self._fit, self._basis, self._evaluator = fit, fit._basis, evaluator
        self._loss = Loss(self._basis.loss, self._basis.f_scale)
        #: The latest point, and its residuals.
        self._last = np.empty(0), np.empty(0)

    def __call__(self, start: Array, held: int) -> tuple[float, Array]:
        basis, free = self._basis, self._basis.real & (np.arange(len(start)) != held)
        cost = self._loss.cost(self.residuals(start))
        if not (free.any() and 0 < cost < np.inf):
            return cost if cost < np.inf else np.inf, start
        # SciPy's tolerances suit moves and residuals of about 1.
        unit, lengths = basis.rise**0.5, np.linalg.norm(self._fit.jac[:, free], axis=0)
        scales = np.where(lengths > 0, unit / np.fmax(lengths, 1e-300), basis.steps[free])
        scales = np.fmin(scales, np.fmax(abs(start), basis.steps / _LEAST_STEP)[free])

        def values(move: Array) -> Array:
            moved = start.copy()
            moved[free] += scales * (move - 1)
            return moved.clip(*np.where(free, basis.bounds, start))

        with np.errstate(all="ignore"):
            found = optimize.least_squares(
                lambda move: self.residuals(values(move)) / unit,
                np.ones(len(scales)),  # Its first radius is the norm of its start.
                lambda move: self._slopes(values(move), free) * scales / unit,
                tuple(1 + (basis.bounds[:, free] - start[free]) / scales),
                ftol=max(min(_SETTLED * basis.rise / 2 / cost, _SETTLED), 1e-15),
                loss=basis.loss,
                f_scale=basis.f_scale / unit,
            )
        return found.cost * basis.rise, values(found.x)

    def residuals(self, values: Array) -> Array:
        """Return the residuals there, which are NaN if the model has no value."""
        if not np.array_equal(values, self._last[0]):
            self._last = values, self._evaluate(values[None])[0]
        return self._last[1]

    def _slopes(self, values: Array, free: Mask) -> Array:
        (low, high), here = self._basis.bounds, self.residuals(values)
        steps = np.fmax(self._basis.steps, _LEAST_STEP * abs(values))
        steps = np.where(high - values >= np.fmin(steps, values - low), steps, -steps)
        rows = (values + np.diag(steps)[free]).clip(*np.where(free, [low, high], values))
        changes = self._evaluate(rows) - here
        slopes: Array = changes.T / (rows - values).sum(axis=1)
        return np.where(np.isfinite(slopes), slopes, 0)

    def _evaluate(self, rows: Array) -> Array:
        fit, basis = self._fit, self._basis
        points: Any = [as_point(fit, basis, row) for row in rows]
        found = np.full((len(rows), len(fit.fun)), np.nan)
        reports = self._evaluator.evaluate(points if isinstance(fit.x, dict) else np.array(points))
        with closing(reports):
            for report in reports:
                if report.error is not None:
                    raise report.error
                for index, outputs in enumerate(report.outputs or (), report.start):
                    if outputs and RESIDUALS in outputs:
                        if len(outputs[RESIDUALS]) != len(fit.fun):
                            raise ValueError(NOT_THE_FITS.format("another count of residuals"))
                        if len(outputs.get(MASKED, ())) <= basis.masked:
                            found[index] = outputs[RESIDUALS]
        return found


NOT_THE_FITS = "These residuals give {} than the fit has. Pass the same function, args and data."


class ConstrainedRefit:
    """A short run of `least_squares`, which evaluates feasible points only."""

    def __init__(
        self,
        fit: Fit,
        objective: Objective,
        constraints: list[ConstraintLike],
        workers: WorkersLike,
    ) -> None:
        self._fit, self._objective = fit, objective
        self._constraints = [_on_present(each, fit._basis.present) for each in constraints]
        self._workers = workers

    def __call__(self, start: Array, held: int) -> tuple[float, Array]:
        fit, basis, objective = self._fit, self._fit._basis, self._objective
        point = as_point(fit, basis, start)
        values = [*point.values()] if isinstance(point, dict) else point.tolist()
        variables = [
            Real(*basis.bounds[:, k].tolist()) if basis.real[k] and k != held else _fixed(value)
            for k, value in enumerate(values)
        ]
        with warnings.catch_warnings(action="ignore"):
            found: Any = run_optimizer(
                objective.fun,
                bounds=dict(zip(point, variables, strict=True))
                if isinstance(point, dict)
                else variables,
                x0=point,
                args=objective.args,
                batch=objective.batch,
                workers=self._workers,
                constraints=self._constraints,
                max_evals=_EVALS_PER_PARAMETER * (len(values) + 1),
                patience=5 * (len(values) + 2),
                tol=_SETTLED * basis.rise / 2,
                seed=0,
                goal=BestFit(False, Loss(basis.loss, basis.f_scale), None),
            )
        return (found.cost, real_values(found, basis)) if found.success else (np.inf, start)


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
