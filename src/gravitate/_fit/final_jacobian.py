"""Measure a fit's last Jacobian, and how far it can be trusted.

Short central differences come first, and then a line of points that shows any roughness. Steps that
do not stand clear of that are widened. If the errors are still in doubt, a ladder of sizes follows.
"""

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from gravitate._base.stored import stored
from gravitate._base.types import Array
from gravitate._fit import ladder
from gravitate._fit.nearby import Neighbourhood
from gravitate._fit.roughness import LINE_POINTS, roughness
from gravitate._numerics.differences import MAX_SMALL_JACOBIAN, fit_jacobian, triangular_factor

#: The first step, as a share of a parameter whose scale the search has not measured.
_FIRST_SHARE = 3e-8
#: It leaves room for one this many times as long, and any step spans this many floats.
_LEAST_ROOM, _LEAST_ULPS = 4, 64
#: There is no doubt if the slope in every direction is this many times its error.
_CLEAR = 300
#: A step should change the residuals by their scatter, but by within these multiples of the noise.
_LEAST_CHANGE, _MOST_CHANGE = 30, 1e5
#: A change of up to this many times the roughness may be roughness alone.
_DOUBTFUL = 5
#: A step changes by at most this factor at once, and there are at most this many rounds of them.
_MAX_FACTOR, _MAX_ROUNDS = 1e3, 6
#: Steps have jumped over a feature if they bend the residuals by this share of their norm.
_BENT = 0.1
#: The line's spacing, as a share of a parameter's error with the others held, and of its value.
_LINE_SHARE_OF_ERROR, _LINE_SHARE_OF_VALUE = 0.3, 0.01
#: A rough model's steps are wide already, so its ladder ends at this rung.
_TOP_IF_ROUGH = 3
#: Noise of up to this many times the estimate of rounding is no roughness.
_ROUNDING_SLACK = 1e3


class Stage(StrEnum):
    """What is to be evaluated next. The values are stored in checkpoints."""

    DIFFERENCES = "differences"
    LINE = "line"
    LADDER = "ladder"
    DONE = "done"


def _empty() -> Array:
    return np.empty(0)


@stored("slopes", 3)
@dataclass(slots=True)
class FinalJacobian:
    """The Jacobian at `x`, where the search ended. It is empty if it could not be measured."""

    x: Array = field(default_factory=_empty)
    residuals: Array = field(default_factory=_empty)
    stage: Stage = Stage.DONE
    #: The steps of the points that are due. That of a parameter that is not to move is 0.
    due: Array = field(default_factory=_empty)
    transposed: Array = field(default_factory=_empty)
    #: For each parameter: the norm of its slopes' error, and the step that gave them.
    errors: Array = field(default_factory=_empty)
    steps: Array = field(default_factory=_empty)
    #: The offsets of the latest differences, or those that the ladder scales.
    offsets: Array = field(default_factory=_empty)
    rounds: int = 0
    #: The norm of the model's jumps and noise, if that is more than rounding.
    roughness: float = 0.0

    def begin(self, hints: Array, near: Neighbourhood) -> None:
        """Choose the first steps. `hints` are the search's, or NaN where it has none."""
        sizes = np.where(self.x, abs(self.x), np.fmin(near.widest, 1))
        steps = np.fmin(np.fmax(hints, _FIRST_SHARE * sizes), near.widest / _LEAST_ROOM)
        self.due, self.stage = self._within_reach(steps, near), Stage.DIFFERENCES

    def rows(self, near: Neighbourhood) -> Array:
        """Return the points to evaluate next."""
        if self.stage is Stage.LINE:
            return near.line(self.due, LINE_POINTS)
        if self.stage is Stage.LADDER:
            rungs = ladder.rungs(self.x, self.offsets).items()
            top = _TOP_IF_ROUGH if self.roughness else np.inf
            return near.holds(np.vstack([rows for rung, rows in rungs if rung <= top]))
        rows = near.differences(self.due)
        # The second side shows the residuals' error. A large Jacobian gets only two points there.
        is_frugal = self._is_large and not self.roughness
        return rows[: np.count_nonzero(self.due) + 2] if is_frugal else rows

    def take(self, rows: Array, found: list[Array], near: Neighbourhood, scatter: float) -> None:
        """Take in the residuals at those of the points that have them, and choose what is next."""
        if self.stage is Stage.LADDER:
            self._take_ladder(rows, found)
        elif self.stage is Stage.LINE:
            self._take_line(rows, found)
            self._widen_or_end(near, scatter)
        elif not found:
            self.stage = Stage.DONE
        else:
            before = self.steps.copy()
            bend = self._take_differences(rows, found, near)
            if bend and self.rounds == 1:  # The steps may have jumped over a narrow feature.
                own = np.where(self.x, _FIRST_SHARE * abs(self.x), np.inf)
                self.due = self._within_reach(np.fmin(self.steps / _MAX_FACTOR, own), near)
                return
            has_shrunk = self.rounds == 2 and (self.steps < before / 2).any()
            if bend and has_shrunk:  # Shorter steps did not help.
                self.roughness = bend
            if (self.rounds == 1 or has_shrunk) and not self.roughness:
                self._plan_line(near, scatter)
            else:
                self._widen_or_end(near, scatter)

    @property
    def lengths(self) -> Array:
        """The norm of each parameter's slopes."""
        return np.asarray(np.sqrt(np.einsum("ij,ij->i", self.transposed, self.transposed)))

    @property
    def rounding(self) -> float:
        """The residuals' rounding error, from the size that the model's terms have at least."""
        size = max(np.linalg.norm(self.residuals), (self.lengths * abs(self.x)).max())
        return max(float(np.finfo(float).eps * size), 1e-150)

    @property
    def noise(self) -> float:
        """The norm of the error in one point's residuals."""
        return max(self.rounding, self.roughness)

    @property
    def _is_large(self) -> bool:
        return self.x.size * self.residuals.size > MAX_SMALL_JACOBIAN

    def _within_reach(self, steps: Array, near: Neighbourhood) -> Array:
        return np.asarray(
            np.fmin(np.fmax(steps, _LEAST_ULPS * np.spacing(abs(self.x))), near.widest)
        )

    def _take_differences(self, rows: Array, found: list[Array], near: Neighbourhood) -> float:
        """Keep the slopes that these points give. Return their misfit if it is gross, or else 0."""
        self.offsets, self.rounds = rows - self.x, self.rounds + 1
        steps = abs(self.offsets).max(axis=0)
        varied = np.flatnonzero(steps)
        is_widened = self.rounds > 1 and (steps > 2 * self.steps).any()
        if self.rounds == 1 or near.is_constrained:
            self.transposed = np.zeros((len(steps), len(self.residuals)))
            self.steps, self.errors = steps, np.ones(len(steps))
        self.steps[varied], misfits = steps[varied], np.zeros(len(steps))
        # Parameters are taken apart if they can be, so that one's curvature is no other's error.
        for group in [varied] if near.is_constrained else varied[:, None]:
            own = np.flatnonzero(self.offsets[:, group].any(axis=1))
            self.transposed[group], misfits[group] = fit_jacobian(
                self.offsets[own][:, group], [found[index] for index in own], self.residuals
            )
        misfits, changes = misfits[varied], np.fmax((self.lengths * steps)[varied], 1e-150)
        # Wider steps follow the line. What that did not see as noise is curvature, which cancels.
        bends = misfits * np.fmin(3 * misfits / changes, 1) if is_widened else misfits
        self.errors[varied] = np.fmax(bends, self.noise) / steps[varied]
        is_gross = misfits > _BENT * np.fmax(np.linalg.norm(self.residuals), changes)
        return float(misfits[is_gross & (misfits > _ROUNDING_SLACK * self.rounding)].max(initial=0))

    def _plan_line(self, near: Neighbourhood, scatter: float) -> None:
        """Make the line due, about as long as the errors."""
        errors = scatter / np.fmax(self.lengths, 1e-150)
        spacing = np.fmin(_LINE_SHARE_OF_ERROR * errors, _LINE_SHARE_OF_VALUE * abs(self.x))
        self.due, self.stage = np.fmin(np.fmax(spacing, self.steps), near.widest / 2), Stage.LINE

    def _take_line(self, rows: Array, found: list[Array]) -> None:
        if len(found) < LINE_POINTS:
            return
        moves = (np.vstack([self.x, rows]) - self.x)[:, self.due > 0] / self.due[self.due > 0]
        order, values = (moves @ moves[-1]).argsort(), [self.residuals, *found]
        noise = roughness([values[index] for index in order])
        if noise > _ROUNDING_SLACK * self.rounding:
            self.roughness = noise
            self.errors = np.fmax(self.errors, noise / np.where(self.steps, self.steps, np.inf))

    def _widen_or_end(self, near: Neighbourhood, scatter: float) -> None:
        wider = self._wider_steps(near, scatter)
        if (is_short := wider > 2 * self.steps).any() and self.rounds < _MAX_ROUNDS:
            # Under constraints, no parameter can be measured alone.
            self.due = np.where(is_short, wider, self.steps * near.is_constrained)
            self.stage = Stage.DIFFERENCES
        elif self._is_large or self._is_clear():
            self.stage = Stage.DONE
        else:
            self.offsets, self.stage = near.differences(self.steps) - self.x, Stage.LADDER

    def _wider_steps(self, near: Neighbourhood, scatter: float) -> Array:
        """Return steps that stand clear of the noise, or 0 for a parameter whose step does."""
        changes = self.lengths * self.steps
        wanted = np.clip(scatter, _LEAST_CHANGE * self.noise, _MOST_CHANGE * self.noise)
        # A change that may be all noise gives no measure of how short its step is.
        is_noise = changes < _DOUBTFUL * self.roughness
        factors = np.fmax(wanted / np.fmax(changes, wanted / _MAX_FACTOR), is_noise * _LEAST_CHANGE)
        # A value too small to have any effect says nothing of the parameter's scale.
        is_idle = (changes <= self.rounding) & (self.steps > abs(self.x) / _MAX_FACTOR)
        wider = np.fmax(factors * self.steps, is_idle * _FIRST_SHARE * np.fmin(near.widest, 1))
        return np.asarray(np.fmin(wider, near.widest) * (factors > 3) * (self.steps > 0))

    def _is_clear(self) -> bool:
        scaled = (triangular_factor(self.transposed) / self.errors)[:, self.steps > 0]
        return bool(np.linalg.svd(scaled, compute_uv=False).min(initial=np.inf) > _CLEAR)

    def _take_ladder(self, rows: Array, found: list[Array]) -> None:
        by_row = {row.tobytes(): each for row, each in zip(rows, found, strict=True)}
        table = ladder.slopes_by_rung(self.x, self.residuals, self.transposed, self.offsets, by_row)
        slopes, errors, steps = ladder.best_rungs(table, self.steps, self.noise)
        has = errors < np.inf
        self.transposed[has], self.errors[has] = slopes[has], errors[has]
        self.steps[has], self.stage = steps[has], Stage.DONE
