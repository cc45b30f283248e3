"""What the global models are used for: the global step, and the truth behind noisy measurements."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

from gravitate._auto.interface import SearchContext
from gravitate._auto.models import tuning
from gravitate._auto.models.acquisition import Acquisition, AllowedPoints
from gravitate._auto.models.gaussian_process import (
    GlobalModel,
    Likelihood,
    Warps,
    for_a_front,
    for_a_limit,
    for_an_objective,
    modelling,
)
from gravitate._auto.models.training_data import FAILURE, TrainingData
from gravitate._base.types import Array
from gravitate._numerics.scores import LARGE

#: The steps of L-BFGS-B for a fit that starts from the last.
_FIT_STEPS = 8
#: The parameters are fitted anew when the trials have grown by this factor.
_REFIT_GROWTH = 1.08
#: A global step scores this many points from all over the box, and this many near the leaders.
_FAR_CANDIDATES = 300
_NEAR_CANDIDATES = 150
#: The rounds in which the best candidates are refined.
_GLOBAL_ROUNDS = 5
#: It looks for gains beyond this share of the values' deviation, as local steps find the rest.
_LEAST_GAIN = 0.03
#: Under noise, points that are spread round the optimum locate it best, so doubt counts more.
_NOISY_DOUBT = 2.0
#: Up to this many evaluations, a model of them all gives a better answer than CMA-ES's mean.
_MODEL_ANSWERS_BELOW = 400
#: The answer under noise has the least mean plus this many deviations, and meets each limit by the
#: second count of them.
_CAUTION = 0.5
_LIMIT_CAUTION = 2.0
#: A front's reference point lies midway between its worst values and those of all the trials, and
#: this share of their spread further on. A nearer one leaves the front's ends unexplored.
_REFERENCE_MARGIN = 0.2
#: Each deviation by which a limit is in doubt costs this many of the objective's. The mild ones
#: come first, as the best trials lie on the limits, and a steep penalty would leave only far ones.
_PENALTIES = (3.0, 10.0, 30.0, 100.0, 1e3)
#: The fewest final repeats that a run makes, if it can.
_REPEATS = 3


@dataclass(slots=True)
class GlobalSearch:
    #: The last parameters of each output's model, from which its next fit starts.
    parameters: dict[str, Array] = field(default_factory=dict)
    #: The count of trials at that fit.
    fitted_at: int = 0

    def fit(
        self, data: TrainingData, context: SearchContext
    ) -> tuple[list[GlobalModel], list[GlobalModel]]:
        """Return the models of the objectives, and those of the limits."""
        assert context.trials is not None
        rows, count = data.for_a_global_model(context.noisy), context.trials.next_id
        growth = (_REFIT_GROWTH - 1) * len(rows)
        steps = 0
        if count >= self.fitted_at + growth:
            steps, self.fitted_at = _FIT_STEPS, count

        def model(name: str, values: Array, choices: Warps) -> GlobalModel:
            known = rows[~np.isnan(values[rows])]
            if not len(known):
                raise np.linalg.LinAlgError("An output has no value.")
            points, values = data.points[known], values[known]
            likelihood = Likelihood(
                points, values, choices(values), context.unordered, context.noisy
            )
            fitted = likelihood.fit(self.parameters.pop(name, None), steps)
            self.parameters[name] = fitted.parameters
            return fitted

        choices = for_an_objective if data.objectives.shape[1] == 1 else for_a_front
        return (
            [model(f"objective {j}", each, choices) for j, each in enumerate(data.objectives.T)],
            [model(f"limit {key}", each, for_a_limit) for key, each in data.limits.items()],
        )


class GlobalStep:
    """Proposes points from one fit of the global models."""

    def __init__(self, search: GlobalSearch, data: TrainingData, context: SearchContext) -> None:
        self._points, self._context = data.points, context
        models, limit_models = search.fit(data, context)
        objectives, limits = ([m.posterior for m in each] for each in (models, limit_models))
        pairs = zip(models, data.objectives.T, strict=True)
        values = np.column_stack([model.warp(column) for model, column in pairs])
        is_feasible, order = data.is_feasible, np.arange(len(values))
        if context.noisy:  # The best measurements are partly luck, so the models' means count.
            values = np.column_stack([each.mean(data.points) for each in objectives])
            excess = np.reshape([each.mean(data.points) for each in limits], (-1, len(values)))
            is_feasible = excess.max(axis=0, initial=0) <= 0
        self.acquisition = Acquisition(objectives, limits, values[is_feasible])
        if len(objectives) > 1:
            self.acquisition.reference = _reference_point(values, data.leaders)
        elif context.noisy:
            self.acquisition.doubt = _NOISY_DOUBT
            order = np.lexsort([values[:, 0], ~is_feasible])
        else:
            self.acquisition.values -= _LEAST_GAIN * np.nanstd(values)
        self._leaders = data.points[order[: max(data.leaders, tuning.ELITE)]]

    def propose(self, allowed: AllowedPoints) -> Array | None:
        near = self._context.rng.choice(self._leaders, _NEAR_CANDIDATES)
        vary = partial(changes, decades=(-2.0, -1.0), trials=self._points, context=self._context)
        points = np.vstack([self._anywhere(), near + vary(near, decades=(-2.5, -0.5))])
        return allowed.best(self.acquisition, points, vary, _GLOBAL_ROUNDS)

    def _anywhere(self) -> Array:
        """Return points from all over the box, or from all over its feasible part."""
        context, count = self._context, _FAR_CANDIDATES
        if context.constraints is None:
            return context.sample(count)
        # Lines from trials to other feasible points keep to every linear constraint.
        drawn = context.constraints.approach(context.sample(1)[0])
        a, b = self._points[context.rng.integers(len(self._points), size=(2, count))]
        b[::3] = drawn
        between = a + context.rng.random((count, 1)) * (b - a)
        return np.vstack([drawn, np.where(context.unordered, b, between)])


def _reference_point(values: Array, leaders: int) -> Array:
    best, worst = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
    nadir = np.fmax.reduce(values[:leaders], initial=-np.inf).clip(best)
    return (nadir + worst) / 2 + _REFERENCE_MARGIN * (worst - best) + 1e-100


def changes(
    points: Array, decades: tuple[float, float], trials: Array, context: SearchContext
) -> Array:
    """Return a random change for each point, of a size between these powers of ten."""
    rng, count = context.rng, len(points)
    sizes = 10 ** rng.uniform(*decades, (count, 1))
    if context.constraints is None:
        is_changed = rng.random(points.shape) < rng.uniform(0.2, 1.5, (count, 1))
        steps = np.where(is_changed, sizes * rng.standard_normal(points.shape), 0)
    else:  # The difference of two feasible points keeps to every linear equality.
        a, b = trials[rng.integers(len(trials), size=(2, count))]
        steps = 3 * sizes * (a - b) / (abs(a - b).max(axis=1, keepdims=True) + 1e-300)
    if context.grid.any():  # A small change would leave a discrete variable as it is.
        leaps = context.grid_at(trials[0]) * rng.choice([-1, 1], points.shape)
        leaps = np.where(context.unordered, context.sample(count) - points, steps + leaps)
        steps = np.where(context.unordered, 0, steps)
        does_leap = rng.random(points.shape) < 1 / (1 + np.count_nonzero(context.grid))
        steps = np.where(does_leap, leaps, steps)
    if context.has_conditions:
        steps += context.redraw_absent(points) - points
    return steps


def can_cover_the_run(context: SearchContext) -> bool:
    """Return whether the run is small enough for one model to hold most of what it has measured."""
    return context.spent <= _MODEL_ANSWERS_BELOW and context.dim <= tuning.MAX_DIM


def best_point(context: SearchContext) -> Array | None:
    """Return the point that is likely best and clearly within the limits, tried or not."""
    with modelling():
        data = TrainingData.read(np.empty(0), context)
        (objective,), limits = GlobalSearch().fit(data, context)

        def worth(penalty: float, points: Array) -> Array:
            mean, deviation = objective.posterior.predict(points)
            cost = (mean + _CAUTION * deviation) / objective.posterior.unit
            for limit in (each.posterior for each in limits):
                mean, deviation = limit.predict(points)
                # The mean of a few final repeats has to meet the limit too.
                doubt = np.hypot(deviation, limit.unit * (limit.noise / _REPEATS) ** 0.5)
                cost += penalty * (mean + _LIMIT_CAUTION * doubt).clip(0) / limit.unit
            return -cost

        def vary(points: Array) -> Array:
            """A change of a discrete variable is too far from what was measured to be trusted."""
            return np.where(context.grid, 0, changes(points, (-2.0, -1.0), data.points, context))

        allowed, starts, best = AllowedPoints(context, data.points[:0]), data.points, None
        for penalty in _PENALTIES if limits else _PENALTIES[:1]:
            best = allowed.best(partial(worth, penalty), starts, vary, _GLOBAL_ROUNDS)
            starts = starts if best is None else np.vstack([starts, best])
        return best
    return None


def noise_at(x: Array, context: SearchContext) -> float | None:
    """Return the standard deviation of a measurement of the objective at `x`."""
    with modelling():
        (objective,), _ = GlobalSearch().fit(TrainingData.read(np.empty(0), context), context)
        posterior, warp, _ = objective
        level = warp.undo(posterior.mean(x[None]))
        return float(posterior.unit * posterior.noise**0.5 / warp.slope(level)[0])
    return None


def true_objectives(points: Array, measured: Array, signs: Array, context: SearchContext) -> Array:
    """Return estimates of a front's objectives, with NaN where a point likely breaks a limit."""
    is_huge = abs(measured).max(axis=1) > LARGE  # The models see these compressed.
    if is_huge.mean() > 0.5:
        return measured
    with modelling():
        data = TrainingData.read(signs, context)
        data.limits.pop(FAILURE, None)  # These points have values, however often others fail.
        objectives, limits = GlobalSearch().fit(data, context)
        pairs = zip(objectives, measured.T, strict=True)
        estimates = np.column_stack([_estimate(model, points, values) for model, values in pairs])
        estimates[is_huge] = measured[is_huge]
        for limit in limits:
            estimates[limit.posterior.mean(points) > 0] = np.nan
        return estimates
    return measured


def _estimate(model: GlobalModel, points: Array, measured: Array) -> Array:
    """Return the posterior means. A point that the model has not seen adds its own measurement."""
    posterior, warp, _ = model
    mean, deviation = posterior.predict(points)
    weights = 1 / (1 + posterior.noise * (posterior.unit / deviation) ** 2)
    weights[cdist(points, posterior.points).min(axis=1) == 0] = 0
    return warp.undo(mean + weights * (warp(measured) - mean))
