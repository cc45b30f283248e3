"""A least-squares fit: the best point, and at the end the Jacobian there."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gravitate._base.checks import BadReturnError, warn
from gravitate._base.numerics.scores import INFEASIBLE
from gravitate._base.outputs import RESIDUALS, Outputs
from gravitate._base.stored import stored
from gravitate._base.types import Array
from gravitate._run.accounts import Best
from gravitate._run.goals.best_point import BestPoint
from gravitate._run.goals.final_jacobian import (
    RUNGS,
    FinalJacobian,
    best_jacobian,
    first_jacobian,
    ladder,
)
from gravitate._run.goals.fit_errors import present_fit
from gravitate._run.method_driver import MethodDriver
from gravitate._run.results.result import Result
from gravitate._run.scoring import Evaluations
from gravitate._space.space import Space

#: A point is another fit if a parameter differs by this share of its size,
_APART = 0.01
#: plus this share of its range.
_APART_IN_RANGE = 1e-6
#: At most this share of the budget is kept for further sizes of the last differences.
_LADDER_SHARE = 0.1
#: A known cost may have been rounded, by up to this share.
_SAME_COST = 0.01


@stored("fit", 1)
@dataclass(slots=True)
class FitState:
    residual_count: int = 0
    jacobian: FinalJacobian | None = None


class BestFit(BestPoint):
    name = "least_squares"
    is_fit = has_final_batch = concludes_after_pause = True

    def __init__(self, absolute_sigma: bool) -> None:
        self._absolute_sigma = absolute_sigma
        self.state: FitState = FitState()

    @property
    def is_concluded(self) -> bool:
        return self.state.jacobian is not None and not self.state.jacobian.offsets.size

    def reopen(self) -> None:
        self.state.jacobian = None

    def reserve(self, total: int, space: Space) -> int:
        """Return how many evaluations are kept for the final Jacobian.

        They cover the point and one side of each parameter, or both sides at several step sizes.
        """
        count = int((space.grid == 0).sum())
        first = min(2 * count + 1, max(total // 3, count + 1)) if total > count + 1 else 0
        return max(first, min(2 * count * (len(RUNGS) + 1) + 1, int(_LADDER_SHARE * total)))

    def check(self, outputs: Outputs) -> None:
        state, count = self.state, len(outputs[RESIDUALS])
        state.residual_count = state.residual_count or count
        if count != state.residual_count:
            raise BadReturnError(
                f"The residuals changed their length from {state.residual_count} to {count}. "
                "Return one for each observation at every point, with 0 for one that is left out."
            )

    def prefers(self, challenger: Best, best: Best, driver: MethodDriver) -> bool:
        """Return whether the challenger replaces the best fit.

        Of two equally good fits, such as a model with its terms swapped, the first is kept.
        """
        if best.row is None or challenger.row is None or best.score >= INFEASIBLE:
            return True
        space = driver.problem.space
        near = _APART * abs(best.row) + _APART_IN_RANGE * (space.high - space.low)
        is_same_fit = (abs(challenger.row - best.row) <= near).all()
        return bool(is_same_fit or driver.strategy.is_clearly_better(challenger.score, best.score))

    def final_rows(self, best: Best, driver: MethodDriver) -> Array:
        """Return the points of finite differences, after the best if its residuals are unknown."""
        space, state = driver.problem.space, self.state
        if best.row is None or best.score >= INFEASIBLE:
            return np.empty((0, len(space.variables)))
        if state.jacobian is not None:
            return np.vstack([*ladder(best.row, state.jacobian, space.low, space.high).values()])
        rows = np.tile(best.row, (best.outputs is None, 1))
        if not driver.context.has_residuals:
            return rows
        x = space.encode(best.row[None])
        points = driver.strategy.final_differences(x[0], state.residual_count, driver.context)
        if not len(points):
            return rows
        nearby = best.row + (space.decode(points) - space.decode(x))
        return np.vstack([rows, nearby.clip(*space.ends)])

    def conclude(
        self, best: Best, measured: Evaluations, left_out: Array, driver: MethodDriver
    ) -> Best:
        state, space, x = self.state, driver.problem.space, best.row
        first, state.jacobian = state.jacobian, FinalJacobian()
        pairs = zip(measured.rows, measured.outputs or (), strict=False)
        found = [(row, outputs) for row, outputs in pairs if outputs]
        if best.outputs is None and found and x is not None and np.array_equal(found[0][0], x):
            best = _with_true_cost(best, measured.values.item(0), found.pop(0)[1])
        if x is None or best.outputs is None:
            return best
        here, nearby = best.outputs[RESIDUALS], [outputs[RESIDUALS] for _, outputs in found]
        rows = np.reshape([row for row, _ in found], (-1, len(x)))
        if first is not None:
            by_row = {row.tobytes(): each for row, each in zip(rows, nearby, strict=True)}
            rungs = ladder(x, first, space.low, space.high)
            state.jacobian = best_jacobian(x, here, first, rungs, by_row)
        elif found and not ((left_out != x).any(axis=0) > (rows != x).any(axis=0)).any():
            # The budget has lasted until each parameter had taken a step.
            state.jacobian = first_jacobian(x, here, rows, nearby)
        return best

    def present(self, result: Result, best: Best, driver: MethodDriver) -> Result:
        return present_fit(
            result, best.row, self.state.jacobian, driver.problem, self._absolute_sigma
        )


def _with_true_cost(best: Best, cost: float, outputs: Outputs) -> Best:
    """Return a known point with its measured cost, and warn if it was given another."""
    if not math.isclose(cost, best.value, rel_tol=_SAME_COST):
        warn(
            f"The best known point was given a cost of {best.value:.6g}, but has {cost:.6g}, so "
            "this may not be the best fit. Leave out known= if the model or the data have changed."
        )
    return replace(best, value=cost, score=cost, outputs=outputs)
