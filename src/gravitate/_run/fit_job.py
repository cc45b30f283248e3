"""A least-squares fit: the best point, and at the end the Jacobian there."""

from typing import TYPE_CHECKING, cast

import numpy as np

from gravitate._base.checks import BadReturnError
from gravitate._base.jacobian import fit_slopes
from gravitate._base.outputs import RESIDUALS, Outputs
from gravitate._base.scores import INFEASIBLE
from gravitate._base.types import Array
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


class FitJob(Job):
    name = "least_squares"
    has_ending = always_ends = True

    def __init__(self, absolute_sigma: bool) -> None:
        self._absolute_sigma = absolute_sigma

    def reserve(self, total: int, space: Space) -> int:
        """Both sides of each real parameter, and the point itself; on a small budget, one side."""
        count = int((space.grid == 0).sum())
        return min(2 * count + 1, max(total // 3, count + 1)) * (total > count + 1)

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
        assert best.row is not None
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
        assert best.row is not None
        ledger.slopes = Slopes()
        found = [pair for pair in zip(batch.rows, batch.outputs or (), strict=False) if pair[1]]
        if best.outputs is None and found and np.array_equal(found[0][0], best.row):
            best.outputs = found.pop(0)[1]
        if best.outputs is None or not found:
            return
        offsets = np.array([row - best.row for row, _ in found])
        steps = abs(offsets).max(axis=0)
        if batch.held_back is not None and not steps[(batch.held_back != best.row).any(0)].all():
            return  # The budget did not reach every parameter.
        nearby = [outputs[RESIDUALS] for _, outputs in found if outputs]
        ledger.slopes = Slopes(*fit_slopes(offsets, nearby, best.outputs[RESIDUALS]), steps)

    def present(self, run: "Run", result: Result) -> Result:
        return present_fit(result, run.ledger, run.space, run.constraints, self._absolute_sigma)
