"""The local step: minimise the local models in a trust region round the best point.

As in BOBYQA and COBYQA, a step costs one evaluation. But the models are fitted anew to the nearest
trials, wherever those came from, and the region takes its shape from their curvature.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from gravitate._auto.interface import SearchContext
from gravitate._auto.models import tuning
from gravitate._auto.models.acquisition import Acquisition
from gravitate._auto.models.candidates import Candidates
from gravitate._auto.models.local_model import LocalModel, fit_local
from gravitate._auto.models.training_data import TrainingData
from gravitate._base.types import Array, Mask
from gravitate._numerics.subproblem import Subproblem

#: Points that are closer than this differ by rounding.
_SAME_POINT = 1e-13
#: Newton's steps are damped to these lengths, in radii. Limits shorten a step, so under them it
#: starts longer.
_LENGTHS = (1.0, 0.4)
_LENGTHS_UNDER_LIMITS = (30.0, 2.0, 0.4)
#: The times that the limits are linearised for a step, each at the end of the last try.
_CORRECTIONS = 3


@dataclass(slots=True)
class LocalSearch:
    """The trust region. It spans the variables that are present and have an order."""

    #: The length of a step s is that of `s @ metric`. Its determinant is 1.
    metric: Array
    radius: float = tuning.FIRST_RADIUS
    #: The Lagrange multiplier of each limit in the last step.
    multipliers: dict[int, float] = field(default_factory=dict)
    #: The variables that its centre lacks.
    absent: list[int] = field(default_factory=list)

    def spanned(self, context: SearchContext) -> Mask:
        spanned = ~context.unordered
        spanned[self.absent] = False
        return spanned

    def centre_on(self, x: Array, context: SearchContext) -> None:
        """Start afresh if this centre has other variables than the last."""
        absent = np.flatnonzero(~context.present(x)).tolist()
        if absent != self.absent:
            self.absent, self.radius = absent, tuning.FIRST_RADIUS
            self.metric = np.eye(int(self.spanned(context).sum()))

    def resize(self, length: float, ratio: float, weight: float) -> None:
        """Adapt the radius to a step that gained this share of its prediction, or 0 if nothing.

        The `weight` is less than 1 where several steps were out at once.
        """
        dim, radius = max(len(self.metric), 1), self.radius
        if ratio > 0:
            reach = length * (tuning.GROWTH if ratio > tuning.GOOD_RATIO else 1)
            wanted = min(max(radius, reach), math.sqrt(dim) / 2)
        else:  # A step that failed well inside the region shows that it is far too wide.
            wanted = np.clip(3 * length, 0.3 * radius, radius) * tuning.SHRINKAGE ** (dim**-0.5)
        self.radius *= float(wanted / radius) ** weight

    def follow(self, step: Array) -> None:
        """Widen the region after a step from elsewhere has moved its centre."""
        length = float(np.linalg.norm(step @ self.metric))
        self.radius = max(self.radius, min(length / 2, tuning.FIRST_RADIUS))

    def reshape(self, hessian: Array) -> None:
        """Move the metric towards one in which this Hessian is round."""
        curvatures, axes = _spectrum(hessian, self.metric)
        if not (largest := abs(curvatures).max()) > 1e-200:
            return
        relative = np.fmax(abs(curvatures) / largest, 1 / tuning.MAX_STEP_CONDITION)
        axes, lengths, _ = np.linalg.svd(axes * relative ** (tuning.RESHAPING / 2))
        lengths = np.fmax(lengths / lengths.max(), 1 / tuning.MAX_AXIS_RATIO)
        self.metric = axes * lengths / np.exp(np.log(lengths).mean())


class LocalStep:
    """Proposes points from one fit of the local models."""

    def __init__(self, search: LocalSearch, data: TrainingData, context: SearchContext) -> None:
        self._search, self._context, self.centre = search, context, data.points[0]
        # The models get whole points, in a metric under which the choices do not count.
        self._ordered = ordered = search.spanned(context)
        self._present, self._grid = context.present(self.centre), context.grid_at(self.centre)
        if not ordered.any():
            raise np.linalg.LinAlgError("The best point has nothing but choices.")
        self._metric = np.zeros((context.dim, ordered.sum()))
        self._metric[ordered], self._inverse = search.metric, np.linalg.inv(search.metric)
        if self._grid[ordered].all():  # The region has to reach the neighbours.
            least = np.linalg.norm(self._grid[:, None] * self._metric, axis=1)[ordered].min()
            search.radius = max(search.radius, 2 * float(least))
        distances = self.length(data.points)
        is_alike = (data.points[:, ~ordered] == self.centre[~ordered]).all(axis=1)
        is_alike &= self._has_same_variables(data.points)
        nearest = distances.argsort(kind="stable")
        nearest = nearest[(is_alike & (distances > _SAME_POINT))[nearest]]
        terms = (ordered.sum() + 1) * (ordered.sum() + 2) / 2
        most = min(
            int(tuning.POINTS_PER_TERM * terms) + tuning.SPARE_POINTS, tuning.MAX_LOCAL_POINTS
        )

        def model(values: Array) -> LocalModel:
            rows = nearest[~np.isnan(values[nearest])][:most]
            if len(rows) < 2 or np.isnan(values[0]):
                raise np.linalg.LinAlgError("A local model needs two neighbours with values.")
            return fit_local(data.points[rows], values[rows], self.centre, values[0], self._metric)

        self._objective = model(data.objectives[:, 0] - data.objectives[0, 0])
        self._limits = {key: model(values) for key, values in data.limits.items()}
        self.acquisition = Acquisition(
            [self._objective.posterior],
            [each.posterior for each in self._limits.values()],
            np.zeros((int(data.is_feasible[0]), 1)),
            tuning.LOCAL_DOUBT,
        )
        hessian = self._objective.hessian + sum(
            search.multipliers.get(key, 0) * each.hessian for key, each in self._limits.items()
        )
        self._hessian = hessian[np.ix_(ordered, ordered)]
        self._newton = self._newton_points()
        search.reshape(self._hessian)

    def propose(self, candidates: Candidates) -> Array | None:
        rng, radius, newton = self._context.rng, self._search.radius, self._newton
        points = [newton, self.centre + self._steps(count := tuning.RANDOM_STEPS)]
        if len(newton):
            points.append(rng.choice(newton, count) + self._steps(count) / 2)

        def worth(points: Array) -> Array:
            lengths = self.length(points) / radius
            is_allowed = (lengths >= tuning.SHORTEST_STEP) & (lengths <= tuning.LONGEST_STEP)
            is_allowed &= self._has_same_variables(points)
            return np.where(is_allowed, self.acquisition(points), -np.inf)

        def vary(points: Array) -> Array:
            return 0.3 * self._steps(len(points))

        return candidates.best(worth, np.vstack(points), vary, tuning.LOCAL_ROUNDS)

    def length(self, points: Array) -> Array:
        """Return the distance of each point from the centre."""
        return np.asarray(np.linalg.norm((points - self.centre) @ self._metric, axis=-1))

    def predicted_gain(self, x: Array) -> float:
        return -float(self._objective.posterior.mean(x[None])[0])

    def _has_same_variables(self, points: Array) -> Mask:
        return np.asarray((self._context.present(points) == self._present).all(axis=1))

    def _steps(self, count: int) -> Array:
        """Return random steps that end in the outer part of the region."""
        rng, steps = self._context.rng, np.zeros((count, self._context.dim))
        ways = rng.standard_normal((count, len(self._inverse)))
        lengths = self._search.radius * rng.uniform(0.3, 1, (count, 1))
        ways *= lengths / np.linalg.norm(ways, axis=1, keepdims=True)
        steps[:, self._ordered] = ways @ self._inverse
        return steps

    def _newton_points(self) -> Array:
        """Return the minima of the models for a few amounts of damping (Levenberg 1944)."""
        radius, gradient = self._search.radius, self._objective.gradient[self._ordered]
        curvatures, axes = _spectrum(self._hessian, self._search.metric)
        curvatures, slopes = curvatures.clip(0), np.linalg.solve(axes, gradient)
        dampings = (np.linalg.norm(slopes) + 1e-200) / radius * np.logspace(-8, 0.5, 35)
        lengths = np.linalg.norm(slopes / (curvatures + dampings[:, None]), axis=1)
        is_free = not self._limits and self._context.constraints is None
        points = []
        for share in _LENGTHS if is_free else _LENGTHS_UNDER_LIMITS:
            damping = dampings[np.argmax(lengths <= share * radius)]
            x = self._minimum((axes * (curvatures + damping)) @ axes.T, gradient)
            if length := float(self.length(x)):
                points.append(self.centre + (x - self.centre) * min(1, 1.2 * radius / length))
        return np.reshape(points, (-1, len(self.centre)))

    def _minimum(self, hessian: Array, gradient: Array) -> Array:
        """Return the minimum within the box, the limits' models and the constraints."""
        context, ordered = self._context, self._ordered
        x: Array = self.centre.copy()
        lower, upper = ((end - self.centre)[ordered] for end in context.box())
        grid = self._grid[ordered]
        for left in reversed(range(_CORRECTIONS if self._limits else 1)):
            rows, low, high = self._linearised(x)
            problem = Subproblem(
                hessian, gradient, rows, low, high, lower, upper, 0.0, context.time_left
            )
            if (found := problem.solve() if left else problem.solve_on(grid, False)) is None:
                break
            x[ordered] = self.centre[ordered] + found.step
            multipliers = found.multipliers[: len(self._limits)].tolist()
            self._search.multipliers = dict(zip(self._limits, multipliers, strict=True))
        return x

    def _linearised(self, x: Array) -> tuple[Array, Array, Array]:
        """Return the rows that a step from the centre must meet, and their two ends."""
        step, rows, high = x - self.centre, [], []
        for posterior, gradient, hessian in self._limits.values():
            mean, deviation = posterior.predict(x[None])
            rows.append(row := gradient + hessian @ step)
            margin = tuning.LIMIT_MARGIN * deviation[0] + 1e-11 * np.linalg.norm(row)
            high.append(row @ step - mean[0] - margin)
        matrix, low = np.reshape(rows, (-1, len(x))), np.full(len(rows), -np.inf)
        if self._context.constraints is None:
            return matrix[:, self._ordered], low, np.array(high)
        values, jacobian, ranges = self._context.constraints.linearise(self.centre)
        return (
            np.vstack([matrix, jacobian])[:, self._ordered],
            np.append(low, np.fmin(ranges.low - values, 0)),
            np.append(high, np.fmax(ranges.high - values, 0)),
        )


def _spectrum(hessian: Array, metric: Array) -> tuple[Array, Array]:
    """Return the curvatures c in the metric, and axes A for which the Hessian is A diag(c) A'."""
    inverse = np.linalg.inv(metric)
    curvatures, axes = np.linalg.eigh(inverse @ hessian @ inverse.T)
    return curvatures, metric @ axes
