"""The steps of a run: which phase serves each, when it applies, and what follows it.

The table is at the end. Lengths are in the unit cube.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gravitate._auto.convergence import DESCENTS, POPULATIONS
from gravitate._auto.interface import SearchContext
from gravitate._auto.local.axes import BrentSTEP, CoordinateSearch
from gravitate._auto.local.descent import Descent
from gravitate._auto.local.differences import Smoothness, least_difference
from gravitate._auto.models import global_search
from gravitate._auto.models.model_search import ModelSearch
from gravitate._auto.observed import Point
from gravitate._auto.phase import PhaseEnd, ProblemTraits, Sampling, reflected, round_up, unseen
from gravitate._auto.populations.cmaes import CMAES, NoisyCMAES
from gravitate._auto.populations.lshade import LSHADE
from gravitate._auto.tuning import MAX_STENCIL_DIM, Share
from gravitate._base.types import Array
from gravitate._numerics.differences import COARSE, FINE, WIDEST
from gravitate._numerics.scores import FAILED, INFEASIBLE

Phase = (Sampling | ModelSearch | Smoothness | Descent | CoordinateSearch | BrentSTEP) | (
    CMAES | NoisyCMAES | LSHADE
)

#: The fewest points of a sample. One after the first has at most the second count, so that the run
#: soon acts on a find.
MIN_SAMPLE, _MAX_SAMPLE = 8, 100
#: Enough that even a noisy yes or no is unlikely to repeat by chance.
_NOISE_REPEATS = 8
#: A descent from the best point gets most of the budget, as a smooth problem is solved there.
_DESCENT = Share(0.7, 300)
#: A descent from a restart or a hop. The cap stops one that only creeps.
_SIDE_DESCENT = Share(0.15, 300)
#: Descents that travel less than this are on a rugged landscape, where restarts are in vain.
_LEAST_TRAVEL = 0.1
#: After so many restarts in a row with no usable point, the populations find the way in sooner.
_MAX_FAILED_RESTARTS = 10
#: A fit's restart takes the best of 1 to this many points a variable: on a plateau more pay.
_FIT_SAMPLE_PER_VARIABLE = 10
#: This share of them keep some parameters of the best fit.
_FIT_PARTIAL_STARTS = 0.6
#: With a gradient, this share of the restarts begin near the best point.
_SHAKEN_STARTS = 0.95
#: The first steps of a search that is to stay in its valley.
_NEAR = 0.03
#: A global CMA-ES spans nearly all of the box within three sigma.
_GLOBAL_SIGMA = 0.15
#: It has a point for each this many evaluations left, times the root of D, so that it converges as
#: its share ends.
_PACE = 38
#: L-SHADE leaves a little for a polish.
_L_SHADE = Share(0.9)

# The evaluations that have to be left for each variable.
#: With fewer, Brent-STEP cannot bracket the dips.
_FOR_BRENT_STEP = 15
#: L-SHADE pays with the first count. On a separable objective its crossover pays with the second.
_FOR_L_SHADE, _FOR_SEPARABLE_L_SHADE = 1500, 30
#: CMA-ES takes all that is left, unless that is enough to share.
_FOR_SHARING = 2500


# Samples and models


def _sample(traits: ProblemTraits, context: SearchContext) -> Phase | None:
    return None if traits.best.score < FAILED else _unseen(traits, context)


def _unseen(traits: ProblemTraits, context: SearchContext) -> Phase:
    count = max(min(context.spent, _MAX_SAMPLE), MIN_SAMPLE)
    return Sampling(unseen(round_up(count, context.batch), context))


def _learn_from_sample(traits: ProblemTraits, outcome: PhaseEnd, context: SearchContext) -> None:
    traits.here = traits.best  # It may be a known point.
    if context.trials is not None:
        traits.find_centre(context.trials.finished(since=traits.first_id))


def _models(traits: ProblemTraits, context: SearchContext) -> Phase | None:
    models = ModelSearch.start(traits, context)
    return models if models.applies(context) else None


def _learn_from_models(traits: ProblemTraits, outcome: PhaseEnd, context: SearchContext) -> None:
    if context.noisy:
        traits.centre = global_search.best_point(context)
    else:
        _learn_travel(traits, outcome, context)


def _noise_test(traits: ProblemTraits, context: SearchContext) -> Phase | None:
    count = max(min(_NOISE_REPEATS, context.budget // 10), 2)
    return Sampling(np.tile(traits.best.x, (count, 1))) if context.noisy else None


# Local searches


def _smoothness(traits: ProblemTraits, context: SearchContext) -> Phase | None:
    if traits.best.value >= INFEASIBLE:
        return None
    if context.has_gradient:
        return Smoothness(traits.best.x, is_quick=True)
    if context.dim > MAX_STENCIL_DIM:
        return None
    if context.slopes is not None and not context.grid.any():  # Differences hardly matter then.
        traits.difference = FINE
        return None
    if (least := least_difference(context)) >= COARSE:  # The test's steps would be lost.
        traits.difference = least
        return None
    # The best point may be a minimum, where slopes vanish.
    if traits.centre is None or traits.has_failures or context.has_residuals:
        return Smoothness(traits.best.x)
    return Smoothness(np.where(context.grid, traits.best.x, traits.centre))


def _descend(
    start: Point, share: Share, traits: ProblemTraits, context: SearchContext
) -> Descent | None:
    usable = start.value < INFEASIBLE and (abs(start.limited) < INFEASIBLE).all()
    least = 1 if context.has_gradient else context.dim + 1
    if not traits.difference or not usable or context.remaining <= least:
        return None
    incumbent = math.inf if start.score <= traits.best.score else traits.best.score
    descent = Descent.start(start, traits.difference, share.until(context), incumbent, context)
    descent.stepper.inverse = traits.shape
    keeps_near = context.has_gradient or (not context.has_residuals and _is_x0(start, context))
    if incumbent < math.inf and keeps_near:
        descent.stepper.inverse, descent.stepper.radius = None, _NEAR
    descent.differences.is_checking, traits.doubts_slopes = traits.doubts_slopes, False
    descent.checks_at_end = context.has_gradient and incumbent == math.inf
    descent.negligible = traits.agreement.negligible(context)
    # A difference between two sides does not use the value between them.
    descent.differences.retrying = traits.best_is_external and start is traits.best
    return descent


def _is_x0(point: Point, context: SearchContext) -> bool:
    return len(context.x0) > 0 and np.allclose(point.x, context.x0[0], 0, 1e-12)


def _descent(traits: ProblemTraits, context: SearchContext) -> Phase | None:
    return _descend(traits.best, _DESCENT, traits, context)


def _restart_descent(traits: ProblemTraits, context: SearchContext) -> Phase | None:
    traits.failed_restarts = 0 if traits.here.value < INFEASIBLE else traits.failed_restarts + 1
    return _descend(traits.here, _SIDE_DESCENT, traits, context)


def _retune(traits: ProblemTraits, context: SearchContext) -> Phase | None:
    descent = _descend(traits.here, _SIDE_DESCENT, traits, context)
    return None if descent is None or context.grid.all() else descent.of_reals_only(context)


def _learn_travel(traits: ProblemTraits, outcome: PhaseEnd, context: SearchContext) -> None:
    traits.travel = max(traits.travel, outcome.travel)


def _average_travel(traits: ProblemTraits, outcome: PhaseEnd, context: SearchContext) -> None:
    traits.travel = (traits.travel + outcome.travel) / 2


def _coordinate_search(traits: ProblemTraits, context: SearchContext) -> Phase | None:
    """Under constraints one variable can seldom move alone, so hops serve instead."""
    if context.is_constrained or not context.grid.any():
        return None
    hopped = abs(traits.here.x - traits.best.x) > context.grid / 2
    until = Share(0.7).until(context)  # It may zigzag for long, so it leaves the reals their turn.
    return CoordinateSearch.start(traits.here, hopped, until, context)


def _brent_step(traits: ProblemTraits, context: SearchContext) -> Phase | None:
    best, dim = traits.best, context.dim
    if _needs_restarts(context) or best.score >= INFEASIBLE:
        return None
    if dim > MAX_STENCIL_DIM or context.remaining < _FOR_BRENT_STEP * dim:
        return None
    # On a separable objective nothing else is needed.
    return BrentSTEP.start(best.x, best.score, Share(0.8).until(context), context)


def _needs_restarts(context: SearchContext) -> bool:
    """Return whether the problem is of a kind on which the populations are at their weakest."""
    return context.is_constrained or context.has_choices or context.has_residuals


def _restart(traits: ProblemTraits, context: SearchContext) -> Phase | None:
    began_at_x0 = context.has_residuals or context.has_gradient
    if len(context.x0) and not (traits.has_left_x0 or began_at_x0):
        traits.has_left_x0 = True  # The user's guess may lie in a valley that the others miss.
        return Sampling(context.x0[:1])
    are_needed = _needs_restarts(context)
    if not traits.restarts_until:
        shares = [Share(0.15)]  # That leaves the populations nearly all of theirs.
        if are_needed and (0 < traits.difference < WIDEST or context.grid.all()):
            shares += [Share(0.3), Share(0.9, 250)]
        if context.has_residuals or context.has_gradient:  # Such descents beat the populations.
            shares += [Share(0.9)]
        traits.restarts_until = max(share.within_stage(context) for share in shares)
    do_pay = are_needed or context.has_gradient or traits.travel >= _LEAST_TRAVEL
    may_settle_it = traits.difference and traits.agreement.is_hopeful(DESCENTS, context)
    is_due = may_settle_it or (do_pay and context.spent < traits.restarts_until)
    if not is_due or traits.failed_restarts > _MAX_FAILED_RESTARTS:
        traits.restarts_until = 0
        return None
    traits.neighbours.since, traits.neighbours.until = context.spent, 0
    if context.has_residuals:
        return Sampling(_fit_starts(traits, context))
    if context.has_gradient and not may_settle_it and context.rng.random() < _SHAKEN_STARTS:
        return Sampling(_shaken(traits.best.x, context))
    traits.agreement.begin(DESCENTS, context)
    # The best of several points leads to the widest valleys, or under constraints to the same few.
    count = (
        1 if are_needed or may_settle_it or context.has_gradient else min(context.dim, _MAX_SAMPLE)
    )
    return Sampling(context.sample(round_up(count, context.batch)))


def _shaken(best: Array, context: SearchContext) -> Array:
    """Return a start near the best point, as in monotonic basin hopping (Leary 2000)."""
    rng = context.rng
    are_moved = rng.permutation(context.dim) < context.dim ** (1.2 * rng.random())
    steps = 10 ** rng.uniform(-1.5, -0.5) * rng.standard_normal(context.dim)
    return reflected(best + np.where(are_moved, steps, 0))[None]


def _fit_starts(traits: ProblemTraits, context: SearchContext) -> Array:
    """Return starting points for a fit's restart. Most restarts keep part of the best fit.

    A model of several terms often has all but one right.
    """
    rng, dim = context.rng, context.dim
    points = context.sample(int((_FIT_SAMPLE_PER_VARIABLE * dim) ** rng.random()))
    if dim > 1 and rng.random() < _FIT_PARTIAL_STARTS:
        kept = rng.permutation(dim)[int(dim ** rng.random()) :]
        points[:, kept] = traits.best.x[kept]
    else:
        traits.agreement.begin(DESCENTS, context)
    return points


def _hop(traits: ProblemTraits, context: SearchContext) -> Phase | None:
    point = traits.neighbours.next_from(traits.best.x, context) if context.grid.any() else None
    return None if point is None else Sampling(point[None])


# Populations


def _noisy_cma_es(traits: ProblemTraits, context: SearchContext) -> Phase | None:
    if not traits.noise.any():
        return None
    centre = traits.best.x if traits.centre is None or len(context.x0) else traits.centre
    phase = NoisyCMAES.start(centre, _GLOBAL_SIGMA, context.budget, traits, context)
    phase.deviations = traits.noise[1:]
    return phase


def _near_x0(traits: ProblemTraits, context: SearchContext) -> Phase | None:
    """A starting point is a hint that the answer lies within a tenth of the box."""
    if not len(context.x0) or context.unordered.all():
        return None
    phase = CMAES.start(traits.best.x, _NEAR, Share(0.3).within_stage(context), traits, context)
    phase.favour(traits.best.x[None], 1, context)
    return phase


def global_cma_es(traits: ProblemTraits, context: SearchContext) -> CMAES:
    share = Share(0.5 if context.horizon - context.spent > _FOR_SHARING * context.dim else 1)
    if traits.agreement.arrived[POPULATIONS] and traits.agreement.is_hopeful(POPULATIONS, context):
        share = Share(0)  # The fewest points soonest show whether the next search arrives too.
    if traits.centre is not None:
        traits.agreement.begin(POPULATIONS, context)
        phase, traits.centre = _paced_cma_es(traits.centre, share, traits, context), None
        phase.favour(traits.best.x[None], 1, context)
        return phase
    # Amid failed points a random start may find no value.
    stays = traits.has_failures and context.rng.random() < 0.5
    if not stays:
        traits.agreement.begin(POPULATIONS, context)
    return _paced_cma_es(traits.best.x if stays else context.sample(1)[0], share, traits, context)


def _paced_cma_es(
    centre: Array, share: Share, traits: ProblemTraits, context: SearchContext
) -> CMAES:
    phase = CMAES.start(centre, _GLOBAL_SIGMA, share.within_stage(context), traits, context)
    phase.pace = _PACE * math.sqrt(context.dim)
    return phase


def _l_shade(traits: ProblemTraits, context: SearchContext) -> Phase | None:
    """CMA-ES goes first, but it ignores separability and shrinks too soon beside failures."""
    if traits.centre is not None and not (traits.separable or traits.has_failures):
        return None
    least = _FOR_SEPARABLE_L_SHADE if traits.separable else _FOR_L_SHADE
    if context.horizon - context.spent < least * context.dim:
        return None
    traits.agreement.begin(POPULATIONS, context)
    return LSHADE.start(_L_SHADE.within_stage(context), traits, context)


# The table


class Step(NamedTuple):
    #: Returns the phase that serves the step, or None if the step does not apply.
    begin: Callable[[ProblemTraits, SearchContext], Phase | None]
    #: The steps that come next if it has run, and those that do if it has found a better point.
    then: tuple[str, ...] = ()
    after_a_gain: tuple[str, ...] = ()
    #: Notes in the traits what the phase's outcome means for this step.
    learn: Callable[[ProblemTraits, PhaseEnd, SearchContext], None] | None = None
    #: Whether it takes a search on from where the last step ended.
    carries_on: bool = False


REFINEMENT = ("descent", "coordinate-search")
#: These take turns once the opening is over, until the budget is spent.
CYCLE = ("l-shade", "cma-es", "restart")

STEPS = {
    "sample": Step(_sample, then=("sample",), learn=_learn_from_sample),  # Until one has a value.
    "unseen": Step(_unseen),  # When the others only repeat points.
    "models": Step(_models, learn=_learn_from_models),
    "noise-test": Step(_noise_test),
    "noisy-cma-es": Step(_noisy_cma_es),
    "smoothness": Step(_smoothness),
    "descent": Step(_descent, learn=_learn_travel),
    "coordinate-search": Step(_coordinate_search, after_a_gain=("descent",), carries_on=True),
    "brent-step": Step(_brent_step, after_a_gain=("descent",)),
    # A hop changes a few discrete variables of the best point, and the rest are retuned.
    "hop": Step(_hop, then=("retune", "coordinate-search", "hop")),
    "retune": Step(_retune),
    "restart": Step(_restart, then=("restart-descent", "coordinate-search", "hop", "restart")),
    "restart-descent": Step(_restart_descent, learn=_average_travel, carries_on=True),
    "near-x0": Step(_near_x0),
    "cma-es": Step(global_cma_es, after_a_gain=REFINEMENT),
    "l-shade": Step(_l_shade, after_a_gain=REFINEMENT),
}


def opening(context: SearchContext) -> list[str]:
    """Return the steps that follow the first sample."""
    steps = ["models", "noise-test", "noisy-cma-es"]
    if context.has_choices:
        steps.append("coordinate-search")
    return [*steps, "smoothness", *REFINEMENT, "brent-step", "hop", "restart", "near-x0"]
