"""A search for small budgets: each step evaluates the minimum of a quadratic model.

It follows BOBYQA (Powell 2009), but keeps more points, and shapes its trust region by the Hessian.
"""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from gravitate._base.numerics.scores import INFEASIBLE
from gravitate._base.stored import stored
from gravitate._base.types import Array
from gravitate.methods._observed import Observed, Point
from gravitate.methods._phases import tuning
from gravitate.methods._phases.model.interpolation import Interpolation, least_in_ball
from gravitate.methods._phases.traits import Outcome, ProblemTraits
from gravitate.methods._strategy import SearchContext


@stored("bobyqa", 2)
@dataclass(slots=True)
class BOBYQA:
    #: The best point, and the points of the model, without their choices, which stay as they are.
    here: Point
    points: Array
    values: Array
    hessian: Array
    until: int
    batch: int
    #: The trust region's radius, and the least that it may have for now: Powell's delta and rho.
    radius: float = tuning.MODEL_RADIUS
    resolution: float = tuning.MODEL_RADIUS
    #: The axes that the first points have covered, each twice.
    covered: int = 0
    #: The length and promised gain of the step that is out. Both are 0 if it only mends the model.
    length: float = 0.0
    predicted_reduction: float = 0.0
    needs_mending: bool = False
    idle: int = 0
    metric: Array = field(default_factory=lambda: np.empty(0))

    @classmethod
    def start(cls, here: Point, until: int, batch: int, context: SearchContext) -> Self:
        """Start from the best of all the finished trials that have the same choices."""
        ordered, known, values = ~context.unordered, here.x[None], np.array([here.score])
        if context.trials is not None:
            known, values, *_ = context.trials.finished()
        alike = np.zeros(len(known), bool)
        alike[np.unique(known, axis=0, return_index=True)[1]] = True
        alike &= (values < INFEASIBLE) & (known[:, ~ordered] == here.x[~ordered]).all(axis=1)
        alike &= (known != here.x).any(axis=1)
        dim = int(ordered.sum())
        kept = np.flatnonzero(alike)[values[alike].argsort()[: _capacity(dim) - 2 * dim - 1]]
        points = np.vstack([here.x, known[kept]])[:, ordered]
        return cls(
            here, points, np.append(here.value, values[kept]), np.zeros((dim, dim)), until, batch
        )

    def propose(self, context: SearchContext) -> Array:
        """Return the next points, or no points if the search has converged."""
        ordered = ~context.unordered
        x, grid = self.here.x[ordered], context.grid[ordered]
        if self.covered < len(x):
            steps = self._along_axes(x, grid)
        else:
            try:
                steps = self._steps(x, grid, context.rng)
            except np.linalg.LinAlgError:
                steps = np.empty((0, len(x)))
        points = np.tile(self.here.x, (len(steps), 1))
        points[:, ordered] = (x + steps).clip(grid / 2, 1 - grid / 2)
        return points

    def update(self, seen: Observed, context: SearchContext) -> bool:
        ordered, before = ~context.unordered, self.here.value
        # A failed point counts as a poor one, so that the model turns away from it.
        values = np.where(seen.values < INFEASIBLE, seen.values, self.values.max())
        for index, (x, value) in enumerate(zip(seen.points[:, ordered], values, strict=True)):
            try:
                self._insert(x, value, self.here.x[ordered], self.needs_mending and not index)
            except np.linalg.LinAlgError:
                return True
            if value < self.here.value:
                self.here = seen.point(index)
        self.needs_mending = False
        if self.predicted_reduction:
            self._resize((before - values[0]) / self.predicted_reduction, self.here.x[ordered])
        self.idle = 0 if self.here.value < before else self.idle + 1
        return context.spent >= self.until or self.idle > tuning.MODEL_PATIENCE * (
            len(self.hessian) + 1
        )

    def report(self, traits: ProblemTraits) -> Outcome:
        return Outcome(self.here)

    def _along_axes(self, x: Array, grid: Array) -> Array:
        """Return two steps along each of the next axes, from the best point so far."""
        axes = np.arange(self.covered, min(self.covered + -(-self.batch // 2), len(x)))
        self.covered += len(axes)
        reach = np.fmax(self.radius, grid)[axes] * np.where(x[axes] < 0.5, 1, -1)
        other = np.where(abs(x[axes] - reach / 2 - 0.5) < 0.5, -reach, 2 * reach)
        return np.vstack([np.eye(len(x))[axes] * each[:, None] for each in (reach, other)])

    def _steps(self, x: Array, grid: Array, rng: np.random.Generator) -> Array:
        self.metric = self._shape()
        model = Interpolation(self.points - x, self.metric)
        changes = self.values - self.here.value
        usual = changes[changes <= tuning.MODEL_OUTLIER * np.median(changes)]
        if len(changes) >= (len(x) + 1) * (len(x) + 2) // 2:  # The points then say it all.
            self.hessian = np.zeros_like(self.hessian)
        gradient, self.hessian = model.fit(np.fmin(changes, usual.max() or np.inf), self.hessian)
        if not abs(self.hessian).max() < INFEASIBLE:
            raise np.linalg.LinAlgError

        def cost(steps: Array) -> Array:
            return np.asarray(steps @ gradient + (steps @ self.hessian * steps).sum(axis=-1) / 2)

        least = max(tuning.MODEL_RESOLUTION, grid.min() / 30)
        while self.resolution > least:
            if self.needs_mending:  # Of the points that would replace the farthest well, the best.
                far = model.distances.argmax()
                reach = max(min(model.distances[far] / 10, self.radius / 2), self.resolution)
                steps = self._around(x, grid, reach, 10 * len(x), rng)
                worth = model.lagrange(steps)[:, far]
                step = steps[np.where(worth >= worth.max() / 2, cost(steps), np.inf).argmin()]
                self.length = self.predicted_reduction = 0.0
                if self._is_new(x + step):
                    break
                self.needs_mending, self.resolution = (
                    False,
                    self.resolution * tuning.MODEL_REFINEMENT,
                )
                continue
            step = self._least(gradient, x, grid)
            self.length, self.predicted_reduction = (
                float(np.linalg.norm(step @ self.metric)),
                -float(cost(step)),
            )
            if (
                self.length > self.resolution / 10
                and self.predicted_reduction > 0
                and self._is_new(x + step)
            ):
                break
            self.length, self.radius = 0.0, max(self.radius / 10, self.resolution)
            self._after_failure(x)
        else:
            return np.empty((0, len(x)))
        return np.vstack([step, self._around(x, grid, self.radius, self.batch - 1, rng)])

    def _least(self, gradient: Array, x: Array, grid: Array) -> Array:
        """Return the step that minimises the model within the trust region.

        Each variable that reaches a bound or has to be rounded is held, and the rest are solved
        again.
        """
        step, free, norm = np.zeros(len(x)), np.ones(len(x), bool), self.metric @ self.metric.T
        while free.any():
            to_ball = np.linalg.inv(np.linalg.cholesky(norm[free][:, free]))
            slope = (gradient + self.hessian[:, ~free] @ step[~free])[free]
            bend = to_ball @ self.hessian[free][:, free] @ to_ball.T
            step[free] = least_in_ball(to_ball @ slope, bend, self.radius) @ to_ball
            allowed = _allowed(step, x, grid)
            held, step = free & (allowed != step), allowed
            if not held.any():
                break
            free &= ~held
        return step

    def _around(
        self, x: Array, grid: Array, reach: float, count: int, rng: np.random.Generator
    ) -> Array:
        ways = rng.standard_normal((count, len(x)))
        ways *= reach / np.linalg.norm(ways, axis=1, keepdims=True)
        return _allowed(ways @ np.linalg.inv(self.metric), x, grid)

    def _shape(self) -> Array:
        """Return the trust region's metric: from the Hessian, as far as the points determine it."""
        count, dim = self.points.shape
        curvatures, axes = np.linalg.eigh(self.hessian)
        if not (largest := abs(curvatures).max()) > 1e-280:
            return np.eye(dim)
        trust = max((count / ((dim + 1) * (dim + 2) / 2)) ** 2, tuning.MODEL_LEAST_TRUST)
        lengths = np.fmax(abs(curvatures) / largest, 1 / tuning.MODEL_CONDITION) ** (
            min(trust, 1) / 2
        )
        shape: Array = axes * lengths / np.exp(np.log(lengths).mean())
        return shape

    def _is_new(self, x: Array) -> bool:
        return bool(abs(self.points - x).max(axis=1).min() > 1e-15)

    def _insert(self, x: Array, value: float, best: Array, mending: bool) -> None:
        if not self._is_new(x):
            return
        if len(self.values) < _capacity(len(x)) and not mending:
            self.points, self.values = np.vstack([self.points, x]), np.append(self.values, value)
            return
        metric = self.metric if self.metric.size else np.eye(len(x))
        worth = np.linalg.norm(
            (self.points - (x if value < self.here.value else best)) @ metric, axis=1
        )
        if not mending:  # The point that is cheapest to lose, or far away.
            lagrange = Interpolation(self.points - best, metric).lagrange((x - best)[None])[0]
            worth = lagrange * np.fmax(worth / self.radius, 1) ** 3 * (worth > 0)
        self.points[worth.argmax()], self.values[worth.argmax()] = x, value

    def _resize(self, ratio: float, x: Array) -> None:
        """Update the radius by BOBYQA's rule, from the ratio of actual to predicted gain."""
        if ratio < 0.1:
            self.radius = min(self.radius / 2, self.length)
        else:
            self.radius = max(self.radius / 2, self.length * (1 if ratio < 0.7 else 2))
        self.radius = self.resolution if self.radius < 1.5 * self.resolution else self.radius
        if ratio < 0.1:
            self._after_failure(x, refine=ratio <= 0)

    def _after_failure(self, x: Array, refine: bool = True) -> None:
        """Mark a far point for replacement, or if there is none refine the resolution if due."""
        farthest = np.linalg.norm((self.points - x) @ self.metric, axis=1).max()
        self.needs_mending = bool(farthest > max(2 * self.radius, 10 * self.resolution))
        if (
            refine
            and not self.needs_mending
            and max(self.radius, self.length) <= 1.05 * self.resolution
        ):
            self.resolution *= tuning.MODEL_REFINEMENT
            self.radius = max(self.radius / 2, self.resolution)


def _capacity(dim: int) -> int:
    most = min(tuning.MODEL_POINTS_PER_VARIABLE * dim, tuning.MODEL_MAX_POINTS)
    return max(min((dim + 1) * (dim + 2) // 2, most), 2 * dim + 1)


def _allowed(steps: Array, x: Array, grid: Array) -> Array:
    whole = np.rint(steps / np.where(grid, grid, 1)) * grid
    return np.where(grid, whole, steps).clip(grid / 2 - x, 1 - grid / 2 - x)
