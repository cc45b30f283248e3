"""The local step: minimise the local models in a trust region round the best point.

As in BOBYQA and COBYQA, a step costs one evaluation. But the models are fitted anew to the nearest
trials, wherever those came from, and the region takes its shape from their curvature.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from gravitate._auto.interface import SearchContext
from gravitate._auto.models.acquisition import Acquisition, AllowedPoints
from gravitate._auto.models.quadratics import LocalModel, fit_local, terms
from gravitate._auto.models.training_data import TrainingData
from gravitate._base.types import Array, Mask, no_numbers
from gravitate._constraints.subproblem import Subproblem

#: Points that are closer than this differ by rounding.
_SAME_POINT = 1e-13
#: Newton's steps are damped to these lengths, in radii. Limits shorten a step, so one is long.
_LENGTHS = (30.0, 1.0, 0.4)
#: The times that the limits are linearised for a step, each at the end of the last try.
_CORRECTIONS = 3
#: A local model has this many points for each term of a quadratic, up to the second count.
_POINTS_PER_TERM = 1.5
_MAX_LOCAL_POINTS = 120
#: The trust region's first radius, and the one at which the search has converged.
_FIRST_RADIUS = 0.08
_LEAST_RADIUS = 1e-10
#: A step has between these many radii. Shorter ones would crowd the points, and blur the curvature.
_SHORTEST_STEP = 0.1
_LONGEST_STEP = 1.25
#: After a step that gains this share of its prediction, the radius is this many of its length.
_GOOD_RATIO = 0.5
_GROWTH = 2.5
#: The radius shrinks by this in as many failed steps as the root of the count of variables.
_SHRINKAGE = 0.6
#: The region takes the Hessian's shape, up to this ratio of its axes.
_MAX_AXIS_RATIO = 1000
#: A step aims to meet each limit by this many deviations.
_LIMIT_MARGIN = 0.3
#: A step is the best of this many random ones and as many near Newton's, refined in so many rounds.
_RANDOM_STEPS = 40
_LOCAL_ROUNDS = 2
#: The share of an equality's price that outlives a step.
_PRICE_MEMORY = 0.7


@dataclass(slots=True)
class LocalSearch:
    """The trust region."""

    centre: Array
    #: The variables that it spans: those that have an order, and are present at its centre.
    spanned: Mask
    #: The length of a step s is that of `s @ metric`. Its determinant is 1.
    metric: Array
    radius: float = _FIRST_RADIUS
    #: The Lagrange multiplier of each limit in the last step.
    multipliers: dict[int, float] = field(default_factory=dict)
    #: What it costs to miss each equality, if there are any.
    prices: Array = field(default_factory=no_numbers)
    #: The inverse of the latest model's Hessian, with every curvature made positive.
    inverse: Array | None = None

    def centre_on(self, x: Array, context: SearchContext) -> None:
        """Move the region. It widens after a long move, and starts afresh with other variables."""
        spanned = ~context.unordered & context.present(x)
        if (spanned != self.spanned).any():
            self.spanned, self.metric, self.radius = spanned, np.eye(spanned.sum()), _FIRST_RADIUS
        length = float(np.linalg.norm((x - self.centre)[spanned] @ self.metric))
        self.centre, self.radius = x, max(self.radius, min(length / 2, _FIRST_RADIUS))

    def resize(self, length: float, ratio: float, weight: float) -> None:
        """Adapt the radius to a step that gained this share of its prediction, or 0 if nothing.

        The `weight` is less than 1 where several steps were out at once.
        """
        dim, radius = max(len(self.metric), 1), self.radius
        if ratio > 0:
            reach = length * (_GROWTH if ratio > _GOOD_RATIO else 1)
            wanted = min(max(radius, reach), math.sqrt(dim) / 2)
        else:  # A step that failed well inside the region shows that it is far too wide.
            wanted = np.clip(3 * length, 0.3 * radius, radius) * _SHRINKAGE ** (dim**-0.5)
        self.radius *= float(wanted / radius) ** weight

    def reshape(self, curvatures: Array, axes: Array) -> None:
        """Change the metric to one in which these curvatures are equal."""
        if not (largest := abs(curvatures).max()) > 1e-200:
            return
        axes = axes * np.fmax(abs(curvatures), 1e-4 * largest) ** 0.5
        self.inverse = np.linalg.inv(axes @ axes.T)
        axes, lengths, _ = np.linalg.svd(axes)
        lengths = np.fmax(lengths / lengths.max(), 1 / _MAX_AXIS_RATIO)
        self.metric = axes * lengths / np.exp(np.log(lengths).mean())


class LocalStep:
    """Proposes points from one fit of the local models."""

    def __init__(self, search: LocalSearch, data: TrainingData, context: SearchContext) -> None:
        self._search, self._context, self.centre = search, context, data.points[0]
        search.centre_on(self.centre, context)
        # The models get whole points, in a metric under which the choices do not count.
        self._ordered = ordered = search.spanned
        self._present, self._grid = context.present(self.centre), context.grid_at(self.centre)
        if not ordered.any() or search.radius <= _LEAST_RADIUS:
            raise np.linalg.LinAlgError("The region is a single point.")
        chosen = np.eye(context.dim)[ordered]
        self._metric, self._inverse = (
            chosen.T @ search.metric,
            np.linalg.solve(search.metric, chosen),
        )
        if self._grid[ordered].all():  # The region has to reach the neighbours.
            least = np.linalg.norm(self._grid[:, None] * self._metric, axis=1)[ordered].min()
            search.radius = max(search.radius, 2 * float(least))
        distances = self.length(data.points)
        is_alike = (data.points[:, ~ordered] == self.centre[~ordered]).all(axis=1)
        is_alike &= self._has_same_variables(data.points)
        nearest = distances.argsort(kind="stable")
        nearest = nearest[(is_alike & (distances > _SAME_POINT))[nearest]]
        most = int(_POINTS_PER_TERM * terms(len(search.metric)))
        nearest_count = min(most, _MAX_LOCAL_POINTS)

        def model(values: Array) -> LocalModel:
            rows = nearest[~np.isnan(values[nearest])][:nearest_count]
            if len(rows) < 2 or np.isnan(values[0]):
                raise np.linalg.LinAlgError("A local model needs two neighbours with values.")
            return fit_local(data.points[rows], values[rows], self.centre, values[0], self._metric)

        self._objective = model(data.objectives[:, 0] - data.objectives[0, 0])
        self._equalities = {key: model(values) for key, values in data.equalities.items()}
        inequalities = {key: model(values) for key, values in data.limits.items()}
        self._limits = inequalities | self._equalities
        self.acquisition = Acquisition(
            [self._objective.posterior],
            [each.posterior for each in inequalities.values()],
            np.full((int(data.is_feasible[0]), 1), data.score - data.objectives[0, 0]),
        )
        self._to_beat = float(self.acquisition.values.sum())
        hessian = self._objective.hessian + sum(
            search.multipliers.get(key, 0) * each.hessian for key, each in self._limits.items()
        )
        # The curvatures c in the metric, and axes A for which the Hessian is A diag(c) A'.
        curvatures, axes = np.linalg.eigh(self._inverse @ hessian @ self._inverse.T)
        axes = search.metric @ axes
        self._newton = self._newton_points(curvatures.clip(0), axes)
        search.reshape(curvatures, axes)
        if self._equalities:
            slopes = np.array([each.gradient for each in self._equalities.values()])
            steps = np.linalg.pinv(slopes @ self._inverse.T).T
            self._towards = steps @ self._inverse
            # Twice what the objective could gain by a miss, so that no miss pays. A price falls
            # slowly, or the centre would jump to and fro.
            slope = np.linalg.norm(self._inverse @ self._objective.gradient)
            earlier = _PRICE_MEMORY * np.resize(search.prices, len(steps))
            search.prices = np.fmax(2 * slope * np.linalg.norm(steps, axis=1), earlier)

    def settle(self, points: Array) -> Array:
        """Move points to where the models expect the equalities to hold, by Newton's method."""
        for _ in range(_CORRECTIONS if self._equalities else 0):
            misses = [each.posterior.mean(points) for each in self._equalities.values()]
            points = (points - np.transpose(misses) @ self._towards).clip(0, 1)
        return points

    def restoring(self) -> Array:
        """Return the nearest point at which the models expect every limit to hold."""
        metric, multipliers = self._search.metric, self._search.multipliers
        x = self._minimum(metric @ metric.T, np.zeros(len(metric)))
        self._search.multipliers = multipliers
        if not self.length(x):  # By their slopes, they cannot all hold within the box.
            x = self.settle(x[None])[0]
        return self._within(x, _GROWTH)

    def propose(self, allowed: AllowedPoints) -> Array | None:
        rng, radius, newton = self._context.rng, self._search.radius, self._newton
        points = [newton, self.centre + self._steps(count := _RANDOM_STEPS)]
        if len(newton):
            points.append(rng.choice(newton, count) + self._steps(count) / 2)

        def worth(points: Array) -> Array:
            lengths = self.length(points) / radius
            is_allowed = (lengths >= _SHORTEST_STEP) & (lengths <= _LONGEST_STEP)
            is_allowed &= self._has_same_variables(points)
            return np.where(is_allowed, self.acquisition(points), -np.inf)

        def vary(points: Array) -> Array:
            return 0.3 * self._steps(len(points))

        return allowed.best(worth, np.vstack(points), vary, _LOCAL_ROUNDS)

    def length(self, points: Array) -> Array:
        """Return the distance of each point from the centre."""
        return np.linalg.norm((points - self.centre) @ self._metric, axis=-1)

    def predicted_gain(self, x: Array) -> float:
        return self._to_beat - float(self._objective.posterior.mean(x[None])[0])

    def _has_same_variables(self, points: Array) -> Mask:
        return (self._context.present(points) == self._present).all(axis=1)

    def _within(self, x: Array, radii: float) -> Array:
        reach = radii * self._search.radius
        return self.centre + (x - self.centre) * min(1, reach / (float(self.length(x)) or 1))

    def _steps(self, count: int) -> Array:
        """Return random steps that end in the outer part of the region."""
        rng = self._context.rng
        ways = rng.standard_normal((count, len(self._inverse)))
        lengths = self._search.radius * rng.uniform(0.3, 1, (count, 1))
        return ways * lengths / np.linalg.norm(ways, axis=1, keepdims=True) @ self._inverse

    def _newton_points(self, curvatures: Array, axes: Array) -> Array:
        """Return the minima of the models for a few amounts of damping (Levenberg 1944)."""
        radius, gradient = self._search.radius, self._objective.gradient[self._ordered]
        slopes = np.linalg.solve(axes, gradient)
        dampings = (np.linalg.norm(slopes) + 1e-200) / radius * np.logspace(-8, 0.5, 35)
        lengths = np.linalg.norm(slopes / (curvatures + dampings[:, None]), axis=1)
        points = []
        for share in _LENGTHS:
            damping = dampings[np.argmax(lengths <= share * radius)]
            x = self._minimum((axes * (curvatures + damping)) @ axes.T, gradient)
            if self.length(x):
                points.append(self._within(x, 1.2))
        return np.reshape(points, (-1, len(self.centre)))

    def _minimum(self, hessian: Array, gradient: Array) -> Array:
        """Return the minimum within the box, the limits' models and the constraints."""
        context, ordered = self._context, self._ordered
        x: Array = self.centre.copy()
        lower, upper = ((end - self.centre)[ordered] for end in context.box())
        grid = self._grid[ordered]
        for left in reversed(range(_CORRECTIONS if self._limits else 1)):
            problem = Subproblem(hessian, gradient, *self._linearised(x), lower, upper)
            if (found := problem.solve() if left else problem.solve_on(grid, False)) is None:
                break
            x[ordered] = self.centre[ordered] + found.step
            multipliers = found.multipliers[: len(self._limits)].tolist()
            self._search.multipliers = dict(zip(self._limits, multipliers, strict=True))
        return x

    def _linearised(self, x: Array) -> tuple[Array, Array, Array]:
        """Return the rows that a step from the centre must meet, and their two ends."""
        step, rows, high = x - self.centre, [], []
        for key, (posterior, gradient, hessian) in self._limits.items():
            mean, deviation = posterior.predict(x[None])
            rows.append(row := gradient + hessian @ step)
            margin = _LIMIT_MARGIN * deviation[0] + 1e-11 * np.linalg.norm(row)
            high.append(row @ step - mean[0] - (0 if key in self._equalities else margin))
        matrix = np.reshape(rows, (-1, len(x)))
        low = np.where([key in self._equalities for key in self._limits], high, -np.inf)
        if self._context.constraints is None:
            return matrix[:, self._ordered], low, np.array(high)
        values, jacobian, ranges = self._context.constraints.linearise(self.centre)
        return (
            np.vstack([matrix, jacobian])[:, self._ordered],
            np.append(low, np.fmin(ranges.low - values, 0)),
            np.append(high, np.fmax(ranges.high - values, 0)),
        )
