"""A least-squares fit: the best point, and at the end the Jacobian there."""

import math
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from gravitate._base.checks import BadReturnError
from gravitate._base.outputs import MASKED, RESIDUALS, Outputs
from gravitate._base.stored import stored
from gravitate._base.types import Array, Indices
from gravitate._fit.errors import present_fit
from gravitate._fit.final_jacobian import (
    LINE_POINTS,
    RUNGS,
    FinalJacobian,
    Neighbourhood,
    Stage,
    disagreements,
    given_slopes,
)
from gravitate._fit.result import name_parameters
from gravitate._numerics.losses import Loss
from gravitate._numerics.scores import INFEASIBLE
from gravitate._run.driver import Driver
from gravitate._run.goal import BestPoint
from gravitate._run.gradient import GivenJacobian
from gravitate._run.result import Result
from gravitate._run.scoring import Evaluations
from gravitate._run.state import Best
from gravitate._space.space import Space

#: A point is another fit if a parameter differs by this share of its size,
_APART = 0.01
#: plus this share of its range.
_APART_IN_RANGE = 1e-6
#: At most these shares of the budget are kept for wider differences, and for the ladder too.
_WIDENING_SHARE, _LADDER_SHARE = 0.25, 0.1
#: Differences that are this accurate settle that a given Jacobian is right.
_TELLING = 1e-3
#: The error of a given Jacobian, as a share of its slopes.
_GIVEN_ERROR = 1e-12


@stored("fit", 2)
@dataclass(slots=True)
class FitState:
    residual_count: int = 0
    jacobian: FinalJacobian | None = None
    #: The fewest residuals that were masked at any point, once there has been one.
    masked: Indices | None = None
    #: The calls of a given Jacobian, and the parameters for which it is wrong.
    njev: int = 0
    wrong: list[int] = field(default_factory=list)


class BestFit(BestPoint):
    is_fit = has_final_batch = concludes_after_pause = final_points_compete = True

    def __init__(self, absolute_sigma: bool, loss: Loss, jac: GivenJacobian | None) -> None:
        self._absolute_sigma, self.loss, self._jac = absolute_sigma, loss, jac
        self.name = "least_squares" + f" with {loss.name} at {loss.f_scale!r}" * loss.is_robust
        self.state: FitState = FitState()

    @property
    def is_concluded(self) -> bool:
        return self.state.jacobian is not None and self.state.jacobian.stage is Stage.DONE

    def settings(self) -> dict[str, object]:
        return {"absolute_sigma": self._absolute_sigma}

    def equip(self, run: Driver) -> None:
        run.context.loss = self.loss
        if self._jac is not None:
            run.context.slopes = partial(self._slopes_by_coordinates, run.space)

    def reopen(self) -> None:
        self.state.jacobian, self.state.wrong = None, []

    def reserve(self, total: int, space: Space) -> int:
        """Return how many evaluations are kept for the final Jacobian.

        They cover the point and one side of each parameter, and in a longer run all the stages.
        """
        count = int((space.grid == 0).sum())
        first = min(2 * count + 1, max(total // 3, count + 1)) if total > count + 1 else 0
        widening = min(6 * count + LINE_POINTS, int(_WIDENING_SHARE * total)) if count else 0
        ladder = min(2 * count * (len(RUNGS) + 1) + 1, int(_LADDER_SHARE * total))
        return max(first, widening, ladder)

    def admits(self, outputs: Outputs) -> bool:
        """Return whether the point has a cost.

        Masked arithmetic masks what is not finite, so a wider mask means that the model has failed.
        """
        if RESIDUALS not in outputs:
            return False
        state, count = self.state, len(outputs[RESIDUALS])
        state.residual_count = state.residual_count or count
        if count != state.residual_count:
            raise BadReturnError(
                f"The residuals changed their length from {state.residual_count} to {count}. "
                "Return one for each observation at every point, and mask those that are left out."
            )
        masked = outputs.get(MASKED, np.empty(0, np.intp))
        if state.masked is None or len(masked) < len(state.masked):
            state.masked = masked
        return len(masked) == len(state.masked)

    def prefers(self, challenger: Best, run: Driver) -> bool:
        """Return whether the challenger replaces the best fit.

        Of two equally good fits, such as a model with its terms swapped, the first is kept.
        """
        best = run.accounts.best
        if best.row is None or challenger.row is None or best.score >= INFEASIBLE:
            return True
        space = run.space
        near = _APART * abs(best.row) + _APART_IN_RANGE * (space.high - space.low)
        is_same_fit = self.state.jacobian or (abs(challenger.row - best.row) <= near).all()
        return bool(is_same_fit or run.strategy.is_clearly_better(challenger.score, best.score))

    def final_rows(self, run: Driver) -> Array:
        """Return the final Jacobian's next points, after the best if its residuals are unknown."""
        space, jacobian, best = run.space, self.state.jacobian, run.accounts.best
        if best.row is None or best.score >= INFEASIBLE:
            return np.empty((0, len(space.variables)))
        if jacobian is not None:
            return jacobian.rows(Neighbourhood(jacobian.x, run.problem))
        rows = np.tile(best.row, (best.outputs is None, 1))
        if not run.context.has_residuals:
            return rows
        hints, near = np.full(len(best.row), np.nan), Neighbourhood(best.row, run.problem)
        hints[space.free] = run.strategy.end_fit(run.context) * space.stretch_at(best.row)
        first = FinalJacobian(best.row, np.broadcast_to(0.0, self.state.residual_count))
        first.begin(hints, near)
        return np.vstack([rows, first.rows(near)])

    def conclude(self, measured: Evaluations, left_out: Array, run: Driver) -> Best:
        state, best, x = self.state, run.accounts.best, run.accounts.best.row
        pairs = zip(measured.rows, measured.outputs or (), strict=False)
        found = [(row, outputs) for row, outputs in pairs if outputs]
        if best.outputs is None and found and x is not None and np.array_equal(found[0][0], x):
            cost = measured.values.item(0)
            best = replace(best, value=cost, score=cost, outputs=found.pop(0)[1])
        if x is None or best.outputs is None:
            state.jacobian = FinalJacobian()
            return best
        jacobian = state.jacobian or FinalJacobian(x, best.outputs[RESIDUALS], Stage.DIFFERENCES)
        if not jacobian.x.size:  # An older checkpoint kept them only in the best point.
            jacobian.x, jacobian.residuals = x, best.outputs[RESIDUALS]
        state.jacobian, x = jacobian, jacobian.x
        rows = np.reshape([row for row, _ in found], (-1, len(x)))
        is_cut_short = ((left_out != x).any(axis=0) > (rows != x).any(axis=0)).any()
        if is_cut_short and jacobian.stage is Stage.DIFFERENCES:
            found = []
        near, nearby = Neighbourhood(x, run.problem), [each[RESIDUALS] for _, each in found]
        jacobian.take(rows, nearby, near, self._scatter(jacobian.residuals))
        if self._jac is not None and jacobian.steps.size:
            self._check_given(jacobian, near, run.space)
        if self.is_concluded:  # They may be large, and the best point has its own.
            jacobian.x = jacobian.residuals = np.empty(0)
        return best

    def present(self, result: Result, run: Driver) -> Result:
        state, best = self.state, run.accounts.best
        jacobian = state.jacobian if self.is_concluded else None
        fit = present_fit(
            result, best, jacobian, run.problem, self.loss, self._absolute_sigma, state.masked
        )
        fit.njev = state.njev
        fit._basis.wrong_slopes = state.wrong
        if best.row is not None:
            name_parameters(fit, run.space.conditions.present(best.row))
        return fit

    def _scatter(self, residuals: Array) -> float:
        """Return roughly how far one residual scatters."""
        if self._absolute_sigma:
            return 1.0
        return float(np.linalg.norm(self.loss.pull(residuals)) / math.sqrt(len(residuals)))

    def _given_slopes(self, space: Space, row: Array) -> Array | None:
        assert self._jac is not None
        state = self.state
        state.njev += 1
        slopes = given_slopes(self._jac.call(row, space), row, space, state.residual_count)
        slopes[:, [] if state.masked is None else state.masked] = 0
        return slopes if np.isfinite(slopes).all() else None

    def _slopes_by_coordinates(self, space: Space, x: Array) -> Array | None:
        row = space.decode(x[None])[0]
        if (slopes := self._given_slopes(space, row)) is None:
            return None
        slopes = slopes if len(space.free) == len(row) else slopes[space.free]
        slopes *= space.stretch_at(row)[:, None]
        return slopes

    def _check_given(self, jacobian: FinalJacobian, near: Neighbourhood, space: Space) -> None:
        """Take the given Jacobian once differences bear it out, or in the end note its faults."""
        is_telling = (jacobian.errors < _TELLING * jacobian.lengths)[near.real].all()
        is_first = jacobian.rounds == 1 and jacobian.stage is Stage.LINE and is_telling
        if not (is_first or self.is_concluded):
            return
        if (slopes := self._given_slopes(space, jacobian.x)) is None:
            return
        wrong = disagreements(slopes, jacobian, near.is_constrained).tolist()
        if wrong and self.is_concluded:
            self.state.wrong = wrong
        elif not wrong:
            jacobian.transposed, jacobian.stage = slopes, Stage.DONE
            lengths = jacobian.lengths
            jacobian.errors = np.where(lengths, _GIVEN_ERROR * lengths, jacobian.errors)
