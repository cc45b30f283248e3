"""The global step: the point with the greatest expected improvement under the global models."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from gravitate._auto.interface import SearchContext
from gravitate._auto.models import tuning, warps
from gravitate._auto.models.acquisition import Acquisition
from gravitate._auto.models.candidates import Candidates
from gravitate._auto.models.global_model import GlobalModel, Likelihood
from gravitate._auto.models.training_data import TrainingData
from gravitate._base.types import Array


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
        growth = (tuning.REFIT_GROWTH - 1) * len(rows)
        steps = tuning.FIT_STEPS if count >= self.fitted_at + growth else 0
        self.fitted_at = count if steps else self.fitted_at

        def model(name: str, values: Array, choices: warps.Warps) -> GlobalModel:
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

        choices = warps.for_an_objective if data.objectives.shape[1] == 1 else warps.for_a_front
        return (
            [model(f"objective {j}", each, choices) for j, each in enumerate(data.objectives.T)],
            [model(f"limit {key}", each, warps.for_a_limit) for key, each in data.limits.items()],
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
            self.acquisition.doubt = tuning.NOISY_DOUBT
            order = np.lexsort([values[:, 0], ~is_feasible])
        else:
            self.acquisition.values -= tuning.LEAST_GAIN * np.nanstd(values)
        self._leaders = data.points[order[: max(data.leaders, tuning.ELITE)]]

    def propose(self, candidates: Candidates) -> Array | None:
        near = self._context.rng.choice(self._leaders, tuning.NEAR_CANDIDATES)
        vary = partial(changes, decades=(-2.0, -1.0), trials=self._points, context=self._context)
        points = np.vstack([self._anywhere(), near + vary(near, decades=(-2.5, -0.5))])
        return candidates.best(self.acquisition, points, vary, tuning.GLOBAL_ROUNDS)

    def _anywhere(self) -> Array:
        """Return points from all over the box, or from all over its feasible part."""
        context, count = self._context, tuning.FAR_CANDIDATES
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
    return np.asarray((nadir + worst) / 2 + tuning.REFERENCE_MARGIN * (worst - best) + 1e-100)


def changes(
    points: Array, decades: tuple[float, float], trials: Array, context: SearchContext
) -> Array:
    """Return a random change for each point, of a size between these powers of ten."""
    rng, count = context.rng, len(points)
    sizes = 10 ** rng.uniform(*decades, (count, 1))
    if context.constraints is None:
        is_changed = rng.random(points.shape) < rng.uniform(0.2, 1.5, (count, 1))
        steps = sizes * rng.standard_normal(points.shape) * is_changed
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
