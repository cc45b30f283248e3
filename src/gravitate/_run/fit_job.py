"""A least-squares fit: the best point, and at the end the Jacobian there."""

import math
from typing import TYPE_CHECKING, cast

import numpy as np

from gravitate._base.checks import BadReturnError, warn
from gravitate._base.outputs import RESIDUALS, Outputs
from gravitate._base.scores import INFEASIBLE
from gravitate._base.types import Array
from gravitate._run.final_slopes import RUNGS, best_slopes, first_slopes, ladder
from gravitate._run.fit_result import present_fit
from gravitate._run.job import Job
from gravitate._run.ledger import Batch, Best, Ledger, Slopes
from gravitate._run.result import Result
from gravitate._space.space import Space
from gravitate.methods._auto import fitting
from gravitate.methods._auto.method import AutoState
from gravitate.methods._auto.view import View

if TYPE_CHECKING:
    from gravitate._run.run import Run

#: A point is another fit if a parameter differs by this share of its size and that of its range.
_APART, _APART_IN_RANGE = 0.01, 1e-6
#: At most this share of the budget is kept for further sizes of the last differences.
_LADDER_SHARE = 0.1
#: A known cost may have been rounded, by up to this share.
_SAME_COST = 0.01


class FitJob(Job):
    name = "least_squares"
    has_ending = always_ends = True

    def __init__(self, absolute_sigma: bool) -> None:
        self._absolute_sigma = absolute_sigma

    def reserve(self, total: int, space: Space) -> int:
        """The point itself, and one side of each real parameter; given room, both, and a ladder."""
        count = int((space.grid == 0).sum())
        first = min(2 * count + 1, max(total // 3, count + 1)) * (total > count + 1)
        return max(first, min(2 * count * (len(RUNGS) + 1) + 1, int(_LADDER_SHARE * total)))

    def brief(self, view: View, space: Space) -> None:
        view.origin = None if space.grid.all() else space.origin()

    def check(self, ledger: Ledger, outputs: Outputs) -> None:
        count = len(outputs[RESIDUALS])
        ledger.residual_count = ledger.residual_count or count
        if count != ledger.residual_count:
            raise BadReturnError(
                f"The residuals changed their length from {ledger.residual_count} to {count}. "
                "Return one for each observation at every point, with 0 for one that is left out."
            )

    def prefers(self, run: "Run", best: Best) -> bool:
        """Of equally good fits, as with terms swapped, the first stays."""
        held, space, state = run.ledger.best, run.space, run.pilot.state
        if held.row is None or best.row is None or not isinstance(state, AutoState):
            return True
        near = _APART * abs(held.row) + _APART_IN_RANGE * (space.high - space.low)
        if held.score >= INFEASIBLE or (abs(best.row - held.row) <= near).all():
            return True
        return fitting.is_clearly_better(best.score, held.score, state.director.found)

    def final_rows(self, run: "Run") -> Array:
        """Return the points of finite differences, after the best if its residuals are unknown."""
        best, space, view = run.ledger.best, run.space, run.search
        if best.row is None:
            return np.empty((0, len(space.variables)))
        if (first := run.ledger.slopes) is not None:
            return np.vstack([*ladder(best.row, first, space.low, space.high).values()])
        if run.ledger.last is not None:
            run.ledger.last.outputs = None
        if best.score >= INFEASIBLE:
            return np.empty((0, len(best.row)))
        rows = np.tile(best.row, (best.outputs is None, 1))
        if not isinstance(view, View) or view.origin is None:
            return rows
        x = space.encode(best.row[None])
        state = cast("AutoState", run.pilot.state)
        points = fitting.last_differences(state, x[0], run.ledger.residual_count, view)
        if not len(points):
            return rows
        nearby = best.row + (space.decode(points) - space.decode(x))
        return np.vstack([rows, nearby.clip(*space.ends)])

    def conclude(self, run: "Run", batch: Batch) -> None:
        ledger, best = run.ledger, run.ledger.best
        first, ledger.slopes, space = ledger.slopes, Slopes(), run.space
        if best.row is None:
            return
        found = [
            (row, each) for row, each in zip(batch.rows, batch.outputs or (), strict=False) if each
        ]
        if best.outputs is None and found and np.array_equal(found[0][0], best.row):
            best.outputs = found.pop(0)[1]
            _correct_known_cost(best, batch.values.item(0))
        if best.outputs is None:
            return
        here, nearby = best.outputs[RESIDUALS], [each[RESIDUALS] for _, each in found]
        rows = np.reshape([row for row, _ in found], (-1, len(best.row)))
        if first is not None:
            rungs = ladder(best.row, first, space.low, space.high)
            by_row = {row.tobytes(): each for row, each in zip(rows, nearby, strict=True)}
            ledger.slopes = best_slopes(best.row, here, first, rungs, by_row)
        elif found and not _leaves_a_parameter_out(batch, rows, best.row):
            ledger.slopes = first_slopes(best.row, here, rows, nearby)

    def present(self, run: "Run", result: Result) -> Result:
        return present_fit(result, run.ledger, run.space, run.constraints, self._absolute_sigma)


def _correct_known_cost(best: Best, cost: float) -> None:
    if not math.isclose(cost, best.value, rel_tol=_SAME_COST):
        warn(
            f"The best known point was given a cost of {best.value:.6g}, but has {cost:.6g}, so "
            "this may not be the best fit. Leave out known= if the model or the data have changed."
        )
    best.value = best.score = cost


def _leaves_a_parameter_out(batch: Batch, rows: Array, x: Array) -> bool:
    """Whether the budget ended before each had taken a step."""
    held = batch.held_back
    return held is not None and bool(((held != x).any(axis=0) > (rows != x).any(axis=0)).any())
