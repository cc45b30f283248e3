"""For each step of the schedule, the phase that serves it, or None if it does not apply."""

import math
from collections.abc import Callable

import numpy as np

from gravitate._auto import tuning
from gravitate._auto.interface import SearchContext
from gravitate._auto.local.brent_step import BrentSTEP
from gravitate._auto.local.coordinate_search import CoordinateSearch
from gravitate._auto.local.descent import Descent
from gravitate._auto.local.differences import least_difference
from gravitate._auto.local.smoothness import Smoothness
from gravitate._auto.models.model_search import ModelSearch
from gravitate._auto.observed import Point
from gravitate._auto.populations.averaging import Averaging
from gravitate._auto.populations.cmaes import CMAES
from gravitate._auto.populations.gaussian import Gaussian
from gravitate._auto.populations.lshade import LSHADE
from gravitate._auto.sample import Sample, unseen
from gravitate._auto.schedule import Step
from gravitate._auto.shared import round_up
from gravitate._auto.traits import ProblemTraits
from gravitate._base.types import Array
from gravitate._numerics.scores import INFEASIBLE

Phase = Sample | ModelSearch | Smoothness | Descent | CoordinateSearch | BrentSTEP | CMAES | LSHADE


def _sample(traits: ProblemTraits, context: SearchContext) -> Phase:
    return Sample(context.sample(_sample_size(traits, context)))


def _unseen(traits: ProblemTraits, context: SearchContext) -> Phase:
    """Return a sample of points not yet evaluated, for when the other phases only repeat points."""
    return Sample(unseen(_sample_size(traits, context), context))


def _sample_size(traits: ProblemTraits, context: SearchContext) -> int:
    return round_up(max(min(context.spent, tuning.MAX_SAMPLE), tuning.MIN_SAMPLE), traits.batch)


def _noise_test(traits: ProblemTraits, context: SearchContext) -> Phase | None:
    count = max(min(tuning.NOISE_REPEATS, context.budget // 10), 2)
    return Sample(np.tile(traits.best.x, (count, 1))) if context.noisy else None


def _noisy_cma_es(traits: ProblemTraits, context: SearchContext) -> Phase | None:
    if not traits.noise.any():
        return None
    start = traits.best.x if traits.centre is None or len(context.x0) else traits.centre
    averaging = Averaging(traits.noise[1:])
    gaussian = Gaussian.around(start, tuning.GLOBAL_SIGMA)
    return CMAES(gaussian, context.budget, math.inf, traits.batch, averaging=averaging)


def _models(traits: ProblemTraits, context: SearchContext) -> Phase | None:
    models = ModelSearch.start(traits, context)
    return models if models.applies(context) else None


def _smoothness(traits: ProblemTraits, context: SearchContext) -> Phase | None:
    if context.dim > tuning.MAX_STENCIL_DIM or traits.best.value >= INFEASIBLE:
        return None
    if context.slopes is not None and not context.grid.any():  # Differences hardly matter then.
        traits.difference = tuning.FINE
        return None
    if least_difference(context) >= tuning.COARSE:  # The test's short steps would be lost.
        traits.difference = least_difference(context)
        return None
    # The best point may be a minimum, where slopes vanish.
    if traits.centre is None or traits.has_failures or context.has_residuals:
        return Smoothness(traits.best.x)
    return Smoothness(np.where(context.grid, traits.best.x, traits.centre))


def _descend(
    traits: ProblemTraits, start: Point, share: tuning.Share, context: SearchContext
) -> Descent | None:
    usable = start.value < INFEASIBLE and (abs(start.limited) < INFEASIBLE).all()
    if not traits.difference or not usable or context.remaining <= context.dim + 1:
        return None
    incumbent = math.inf if start.score <= traits.best.score else traits.best.score
    descent = Descent.start(
        start, traits.difference, share.until(context), incumbent, traits.batch, context
    )
    # A difference between two sides does not use the value between them.
    descent.differences.retrying = traits.best_is_external and start is traits.best
    return descent


def _descent(traits: ProblemTraits, context: SearchContext) -> Phase | None:
    return _descend(traits, traits.best, tuning.DESCENT_SHARE, context)


def _polish(traits: ProblemTraits, context: SearchContext) -> Phase | None:
    return _descend(traits, traits.best, tuning.POLISH_SHARE, context)


def _restart_descent(traits: ProblemTraits, context: SearchContext) -> Phase | None:
    return _descend(traits, traits.here, tuning.RESTART_DESCENT_SHARE, context)


def _retune(traits: ProblemTraits, context: SearchContext) -> Phase | None:
    descent = _descend(traits, traits.here, tuning.RESTART_DESCENT_SHARE, context)
    return None if descent is None or context.grid.all() else descent.of_reals_only(context)


def _finish(traits: ProblemTraits, context: SearchContext) -> Phase | None:
    """Hand a descent's point and curvature to CMA-ES, which needs no smoothness."""
    sigma = float(np.clip(traits.stride, *tuning.FINISH_SIGMAS))
    gaussian = Gaussian.around(traits.here.x, sigma, traits.shape)
    if context.remaining > tuning.FINISH_BELOW * context.dim:
        return None
    return CMAES(gaussian, tuning.FINISH_SHARE.until(context), traits.best.score, traits.batch)


def _coordinate_search(traits: ProblemTraits, context: SearchContext) -> Phase | None:
    """Return a search of the discrete variables, if there are some and no constraints.

    Under constraints one variable can seldom move alone, so `Step.HOP` serves instead.
    """
    if context.is_constrained or not context.grid.any():
        return None
    hopped = abs(traits.here.x - traits.best.x) > context.grid / 2
    return CoordinateSearch.start(
        traits.here, hopped, tuning.COORDINATE_SEARCH_SHARE.until(context), traits.batch, context
    )


def _choices(traits: ProblemTraits, context: SearchContext) -> Phase | None:
    return _coordinate_search(traits, context) if context.has_choices else None


def _brent_step(traits: ProblemTraits, context: SearchContext) -> Phase | None:
    if (
        context.is_constrained
        or context.has_residuals
        or context.has_choices
        or traits.best.score >= INFEASIBLE
    ):
        return None
    if (
        context.dim > tuning.MAX_STENCIL_DIM
        or context.remaining < tuning.BRENT_STEP_LEAST_PER_VARIABLE * context.dim
    ):
        return None
    return BrentSTEP.start(
        traits.best.x, traits.best.score, tuning.BRENT_STEP_SHARE.until(context), context
    )


def _restart(traits: ProblemTraits, context: SearchContext) -> Phase | None:
    # Where the populations are at their weakest.
    local = context.is_constrained or context.has_choices or context.has_residuals
    if not traits.restarts_until:
        shares = [tuning.RESTARTS_SHARE]
        if local and (0 < traits.difference < tuning.WIDEST_DIFFERENCE or context.grid.all()):
            shares += tuning.LONG_RESTARTS_SHARES
        if context.has_residuals:
            shares += [tuning.FIT_RESTARTS_SHARE]
        traits.restarts_until = max(share.until(context) for share in shares)
    rugged = traits.travel < tuning.LEAST_TRAVEL and not local
    if (
        rugged
        or traits.failed_restarts > tuning.MAX_FAILED_RESTARTS
        or context.spent >= traits.restarts_until
    ):
        return None
    traits.neighbours.since, traits.neighbours.until = context.spent, 0
    # Under constraints, the least violating of several points would lead to the same few optima.
    count = 1 if local else min(context.dim, tuning.MAX_SAMPLE)
    if context.has_residuals:
        return Sample(_fit_starts(traits.best.x, context))
    return Sample(context.sample(round_up(count, traits.batch)))


def _fit_starts(best: Array, context: SearchContext) -> Array:
    """Return starting points for a fit's restart. Most restarts keep part of the best fit.

    A model of several terms often has all but one right.
    """
    rng = context.rng
    points = context.sample(int((tuning.FIT_SAMPLE_PER_VARIABLE * context.dim) ** rng.random()))
    if context.dim > 1 and rng.random() < tuning.FIT_PARTIAL_STARTS:
        kept = rng.permutation(context.dim)[int(context.dim ** rng.random()) :]
        points[:, kept] = best[kept]
    return points


def _hop(traits: ProblemTraits, context: SearchContext) -> Phase | None:
    point = traits.neighbours.next_from(traits.best.x, context) if context.grid.any() else None
    return None if point is None else Sample(point[None])


def _near_x0(traits: ProblemTraits, context: SearchContext) -> Phase | None:
    if not len(context.x0) or context.unordered.all():
        return None
    gaussian = Gaussian.around(traits.best.x, tuning.NEAR_X0_SIGMA)
    phase = CMAES(gaussian, tuning.NEAR_X0_SHARE.until(context), traits.best.score, traits.batch)
    phase.frequencies.favour(traits.best.x, context)
    return phase


def _early_l_shade(traits: ProblemTraits, context: SearchContext) -> Phase | None:
    """Return L-SHADE ahead of CMA-ES, if the objective is separable or points have failed.

    CMA-ES shrinks too soon beside failed points, and makes no use of separability.
    """
    if traits.separable and context.remaining > tuning.L_SHADE_LEAST_IF_SEPARABLE * context.dim:
        return _l_shade_for(tuning.L_SHADE_SHARE, traits, context)
    return _l_shade(traits, context) if traits.has_failures else None


def _has_budget_for_l_shade(context: SearchContext) -> bool:
    return context.remaining >= tuning.L_SHADE_LEAST_PER_VARIABLE * context.dim


def _can_race(context: SearchContext) -> bool:
    """Return whether L-SHADE could use the budget, and a short run of it would be a fair test.

    It needs whole generations. Under limits, a short run is spent on their multipliers.
    """
    return _has_budget_for_l_shade(context) and not (context.workers or context.is_constrained)


def _cma_es_heat(traits: ProblemTraits, context: SearchContext) -> Phase | None:
    if not _can_race(context):
        return None
    centre = traits.best.x if traits.centre is None else traits.centre
    return _cma_es_from(centre, tuning.CMA_ES_HEAT.until(context), traits, context)


def _l_shade_heat(traits: ProblemTraits, context: SearchContext) -> Phase | None:
    return _l_shade_for(tuning.L_SHADE_HEAT, traits, context) if _can_race(context) else None


def _l_shade_final(traits: ProblemTraits, context: SearchContext) -> Phase:
    return _l_shade_for(tuning.L_SHADE_FINAL, traits, context)


def global_cma_es(traits: ProblemTraits, context: SearchContext) -> CMAES:
    centre, traits.centre = traits.centre, None
    is_first = centre is not None
    if centre is None:
        stay = traits.has_failures and context.rng.random() < tuning.STAY_AMID_FAILURES
        centre = traits.best.x if stay else context.sample(1)[0]
    shared = context.remaining > tuning.CMA_ES_SHARES_ABOVE * context.dim
    until = tuning.CMA_ES_SHARE.until(context) if shared else context.budget
    phase = _cma_es_from(centre, until, traits, context)
    if is_first:
        phase.frequencies.favour(traits.best.x, context)
    return phase


def _cma_es_from(centre: Array, until: int, traits: ProblemTraits, context: SearchContext) -> CMAES:
    gaussian = Gaussian.around(centre, tuning.GLOBAL_SIGMA)
    pace = tuning.CMA_ES_PACE * math.sqrt(context.dim)
    return CMAES(gaussian, until, traits.best.score, traits.batch, pace)


def _l_shade(traits: ProblemTraits, context: SearchContext) -> Phase | None:
    if not _has_budget_for_l_shade(context):
        return None
    return _l_shade_for(tuning.L_SHADE_SHARE, traits, context)


def _l_shade_for(share: tuning.Share, traits: ProblemTraits, context: SearchContext) -> LSHADE:
    return LSHADE.start(share.until(context), traits.best.score, traits.batch, context)


BEGIN: dict[Step, Callable[[ProblemTraits, SearchContext], Phase | None]] = {
    Step.SAMPLE: _sample,
    Step.MODELS: _models,
    Step.NOISE_TEST: _noise_test,
    Step.NOISY_CMA_ES: _noisy_cma_es,
    Step.CHOICES: _choices,
    Step.SMOOTHNESS: _smoothness,
    Step.DESCENT: _descent,
    Step.COORDINATE_SEARCH: _coordinate_search,
    Step.BRENT_STEP: _brent_step,
    Step.RESTART: _restart,
    Step.RESTART_DESCENT: _restart_descent,
    Step.HOP: _hop,
    Step.RETUNE: _retune,
    Step.NEAR_X0: _near_x0,
    Step.EARLY_L_SHADE: _early_l_shade,
    Step.CMA_ES_HEAT: _cma_es_heat,
    Step.L_SHADE_HEAT: _l_shade_heat,
    Step.L_SHADE_FINAL: _l_shade_final,
    Step.CMA_ES: global_cma_es,
    Step.L_SHADE: _l_shade,
    Step.FINISH: _finish,
    Step.POLISH: _polish,
    Step.UNSEEN: _unseen,
}
