"""Measure a fit's last Jacobian, and how far it can be trusted.

Short central differences come first, and then a line of points that shows any roughness. Steps that
do not stand clear of that are widened. If the errors are still in doubt, a ladder of sizes follows.
"""

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from gravitate._base.stored import stored
from gravitate._base.types import Array, Indices
from gravitate._numerics.differences import (
    MAX_SMALL_JACOBIAN,
    Linearised,
    disagree,
    fit_jacobian,
    open_moves,
    read_jacobian,
    roughness,
    triangular_factor,
)
from gravitate._run.problem import Problem
from gravitate._space.space import Space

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
#: The points on the line, besides the fit itself.
LINE_POINTS = 6
#: Each rung's steps are this many times the last's. A short budget reaches the first few rungs.
_RATIO, RUNGS = 4.0, (1, -1, 2, 3, -2, 4, -3, 5, 6, -4)
#: A rough model's steps are wide already, so its ladder ends at this rung.
_TOP_IF_ROUGH = 3
#: Noise of up to this many times the estimate of rounding is no roughness.
_ROUNDING_SLACK = 1e3
#: A user's slopes are wrong if they are off by this share, or in a rough model by the second,
_WRONG, _WRONG_IF_ROUGH = 0.002, 0.1
#: plus this many times the differences' own error.
_ERRORS = 5


class Neighbourhood:
    """Feasible points about `x`. They keep to the window, as a model may fail far outside it."""

    def __init__(self, x: Array, problem: Problem) -> None:
        space, self._region = problem.space, problem.region
        self.x, self.low, self.high = x, np.fmin(space.low, x), np.fmax(space.high, x)
        self.real = ~space.discrete & (self.low < self.high) & space.conditions.present(x)
        #: No step is longer, so that there is room for several on one side.
        self.widest = np.where(self.real, self.high / 8 - self.low / 8, 0)
        self.is_constrained = bool(self._region) and len(space.free) > 0
        #: The constraints, with their slopes by the parameters.
        self.linearised: Linearised | None = None
        if self.is_constrained:
            values, jacobian, ranges = self._region.linearise(space.encode(x[None])[0])
            normals = np.zeros((len(values), len(x)))
            normals[:, space.free] = jacobian / space.stretch_at(x)
            self.linearised = values, normals, ranges

    def differences(self, steps: Array) -> Array:
        """Return a point along each direction, and then one on each other side that is open."""
        moves = open_moves(self.x, steps, self.low, self.high, True, self.linearised)
        return self._feasible(moves, steps)

    def line(self, steps: Array) -> Array:
        """Return `LINE_POINTS` points that with `x` are evenly spaced on a line, or else fewer."""
        moves = open_moves(self.x, LINE_POINTS * steps, self.low, self.high, False, self.linearised)
        if not len(moves):
            return moves
        # Uneven parts, so that the moves of parameters with like effects do not cancel.
        spacing = np.linspace(1, 0.5, len(moves)) @ moves / LINE_POINTS
        rows = self._feasible(np.outer([-3, -2, -1, 1, 2, 3], spacing), steps)
        if len(rows) == LINE_POINTS:
            return rows
        return self._feasible(np.outer(np.arange(LINE_POINTS) + 1, spacing), steps)

    def holds(self, rows: Array) -> Array:
        """Return those of the rows that lie within the window."""
        return np.compress(((self.low <= rows) & (rows <= self.high)).all(axis=1), rows, axis=0)

    def _feasible(self, moves: Array, steps: Array) -> Array:
        rows = self.holds(self.x + moves)
        if not self.is_constrained:
            return rows
        # The projection takes up the constraints' curvature, and nothing more.
        found = [(row, *self._region.approach_row(row)) for row in rows]
        near = [at for row, at, is_met in found if is_met and (abs(at - row) <= steps / 10).all()]
        return np.reshape(near, (-1, len(steps)))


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
            return near.line(self.due)
        if self.stage is Stage.LADDER:
            rungs = [rung for rung in RUNGS if rung <= _TOP_IF_ROUGH or not self.roughness]
            return near.holds(np.vstack([self._rung(rung) for rung in rungs]))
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
        return np.sqrt(np.vecdot(self.transposed, self.transposed))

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
        return steps.clip(_LEAST_ULPS * np.spacing(abs(self.x)), near.widest)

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
        self.due, self.stage = spacing.clip(self.steps, near.widest / 2), Stage.LINE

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
            self.due = np.where(is_short, wider, self.steps if near.is_constrained else 0)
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
        least = np.where(changes < _DOUBTFUL * self.roughness, _LEAST_CHANGE, 0)
        factors = np.fmax(wanted / np.fmax(changes, wanted / _MAX_FACTOR), least)
        # A value too small to have any effect says nothing of the parameter's scale.
        is_idle = (changes <= self.rounding) & (self.steps > abs(self.x) / _MAX_FACTOR)
        shortest = np.where(is_idle, _FIRST_SHARE * np.fmin(near.widest, 1), 0)
        return np.where(factors > 3, (factors * self.steps).clip(shortest, near.widest), 0)

    def _is_clear(self) -> bool:
        scaled = (triangular_factor(self.transposed) / self.errors)[:, self.steps > 0]
        return bool(np.linalg.svd(scaled, compute_uv=False).min(initial=np.inf) > _CLEAR)

    def _rung(self, rung: int) -> Array:
        return self.x + _RATIO**rung * self.offsets

    def _take_ladder(self, rows: Array, found: list[Array]) -> None:
        """Keep each parameter's most accurate slopes, if two neighbouring rungs have any.

        Noise spoils the short steps and curvature the long, and the best agree with their
        neighbours.
        """
        by_row = dict(zip(map(tuple, rows), found, strict=True))
        order = np.arange(min(RUNGS), max(RUNGS) + 1)
        table = np.full((len(order), *self.transposed.shape), np.nan)
        table[order == 0] = self.transposed
        for rung in RUNGS:
            if known := [row for row in map(tuple, self._rung(rung)) if row in by_row]:
                moves = np.subtract(known, self.x)
                slopes, _ = fit_jacobian(moves, [by_row[row] for row in known], self.residuals)
                table[order == rung] = np.where(moves.T.any(axis=1, keepdims=True), slopes, np.nan)
        gaps = np.linalg.norm(np.diff(table, axis=0, prepend=np.nan, append=np.nan), axis=2)
        # The rung below has RATIO times this one's error from noise, and the one above RATIO^2
        # times its truncation error. With one neighbour only, the whole gap counts.
        below, above, steps = gaps[:-1], gaps[1:], np.outer(_RATIO**order, self.steps)
        errors = np.maximum(below / _RATIO, above / _RATIO**2)
        errors = np.where(np.isnan(errors), np.fmin(below, above), errors)
        with np.errstate(all="ignore"):
            errors = np.maximum(errors, self.noise / steps)
            shares = errors / np.linalg.norm(table, axis=2)
        for k in np.flatnonzero(np.isfinite(shares).any(axis=0)):
            best = np.nanargmin(shares[:, k]), k
            self.transposed[k], self.errors[k], self.steps[k] = (
                table[best],
                errors[best],
                steps[best],
            )
        self.stage = Stage.DONE


def given_slopes(returned: object, row: Array, space: Space, count: int) -> Array:
    """Return the transposed Jacobian of `count` residuals, from what the user's `jac` returned."""
    if isinstance(returned, float) and np.isnan(returned):
        return np.full((len(row), count), np.nan)
    slopes = read_jacobian(returned, space.names, count, len(row)).T
    slopes[space.discrete | (space.counts == 1) | ~space.conditions.present(row)] = 0
    return slopes


def disagreements(slopes: Array, measured: FinalJacobian, is_constrained: bool) -> Indices:
    """Return the parameters whose slopes differ from the measured ones by more than those allow."""
    if is_constrained:  # Only the slopes along the constraints have been measured.
        changes = list(measured.offsets @ slopes)
        slopes, _ = fit_jacobian(measured.offsets, changes, np.zeros_like(slopes[0]))
    share = _WRONG_IF_ROUGH if measured.roughness else _WRONG
    is_off = disagree(slopes, measured.transposed, share, _ERRORS * measured.errors)
    return np.flatnonzero(is_off & (measured.steps > 0))
