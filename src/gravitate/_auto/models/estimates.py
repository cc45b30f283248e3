"""What the global models say of the truth behind noisy measurements."""

from functools import partial

import numpy as np

from gravitate._auto.interface import SearchContext
from gravitate._auto.models import tuning
from gravitate._auto.models.candidates import Candidates
from gravitate._auto.models.global_model import GlobalModel
from gravitate._auto.models.global_search import GlobalSearch, changes
from gravitate._auto.models.numerics import modelling
from gravitate._auto.models.training_data import FAILURE, TrainingData
from gravitate._base.types import Array
from gravitate._numerics.scores import LARGE

_ONE_OBJECTIVE = np.empty(0)
#: Each deviation by which a limit is in doubt costs this many of the objective's. The mild ones
#: come first, as the best trials lie on the limits, and a steep penalty would leave only far ones.
_PENALTIES = (3.0, 10.0, 30.0, 100.0, 1e3)
#: The fewest final repeats that a run makes, if it can.
_REPEATS = 3


def can_cover_the_run(context: SearchContext) -> bool:
    """Return whether the run is small enough for one model to hold most of what it has measured."""
    return context.spent <= tuning.MODEL_ANSWERS_BELOW and context.dim <= tuning.MAX_DIM


def best_point(context: SearchContext) -> Array | None:
    """Return the point that is likely best and clearly within the limits, tried or not."""
    with modelling():
        data = TrainingData.read(_ONE_OBJECTIVE, context)
        (objective,), limits = GlobalSearch().fit(data, context)

        def worth(penalty: float, points: Array) -> Array:
            mean, deviation = objective.posterior.predict(points)
            cost = (mean + tuning.CAUTION * deviation) / objective.posterior.unit
            for limit in (each.posterior for each in limits):
                mean, deviation = limit.predict(points)
                # The mean of a few final repeats has to meet the limit too.
                doubt = np.hypot(deviation, limit.unit * (limit.noise / _REPEATS) ** 0.5)
                cost += penalty * (mean + tuning.LIMIT_CAUTION * doubt).clip(0) / limit.unit
            return -cost

        def vary(points: Array) -> Array:
            """A change of a discrete variable is too far from what was measured to be trusted."""
            return np.where(context.grid, 0, changes(points, (-2.0, -1.0), data.points, context))

        candidates, starts, best = Candidates(context, data.points[:0]), data.points, None
        for penalty in _PENALTIES if limits else _PENALTIES[:1]:
            best = candidates.best(partial(worth, penalty), starts, vary, tuning.GLOBAL_ROUNDS)
            starts = starts if best is None else np.vstack([starts, best])
        return best
    return None


def noise_at(x: Array, context: SearchContext) -> float | None:
    """Return the standard deviation of a measurement of the objective at `x`."""
    with modelling():
        (objective,), _ = GlobalSearch().fit(TrainingData.read(_ONE_OBJECTIVE, context), context)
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
    seen = {row.tobytes() for row in posterior.points}
    is_unseen = np.array([row.tobytes() not in seen for row in points])
    weights = is_unseen / (1 + posterior.noise * (posterior.unit / deviation) ** 2)
    return warp.undo(mean + weights * (warp(measured) - mean))
