"""Count the evaluations of an optimiser that runs its own loop."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from gravitate._base.numerics.scores import FAILED, score_values
from gravitate._run.history import History
from gravitate.problems import Problem
from gravitate.study._peers import BudgetSpent


class Meter:
    """The problem, held to the same box, budget and target as a method of ours."""

    def __init__(self, problem: Problem, max_evals: int, target: float | None) -> None:
        self._problem, self._max_evals, self._target = problem, max_evals, target
        self._box = np.transpose(problem.bounds)
        self._history, self._score = History(), FAILED
        self._so_far = OptimizeResult(x=None, fun=np.nan, nfev=0, nit=0)

    def __call__(self, x: ArrayLike) -> Any:
        so_far, rows = self._so_far, np.clip(np.atleast_2d(x), *self._box)
        if not self._is_over():
            values = self._problem(rows[: self._max_evals - so_far.nfev])
            scores, best, _ = score_values(values, 1.0)
            if len(values) and scores[best] < self._score:
                self._score, so_far.x, so_far.fun = scores[best], rows[best], float(values[best])
                self._history.add(so_far.nfev + best + 1, so_far.fun)
            so_far.nfev += len(values)
            so_far.nit += 1
            if len(values) == len(rows):
                return values if np.ndim(x) == 2 else float(values[0])
        raise BudgetSpent

    def result(self) -> OptimizeResult:
        so_far = self._so_far
        return OptimizeResult(so_far, history=self._history.until(so_far.nfev, so_far.fun))

    def _is_over(self) -> bool:
        reached = self._target is not None and self._so_far.fun <= self._target
        return bool(reached or self._so_far.nfev >= self._max_evals)
