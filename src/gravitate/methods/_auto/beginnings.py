"""For each step of the agenda, the phase that serves it, or None where the step does not apply."""

import math
from collections.abc import Callable

import numpy as np

from gravitate._base.scores import INFEASIBLE
from gravitate._base.types import Array
from gravitate.methods._auto import tuning
from gravitate.methods._auto.agenda import Step
from gravitate.methods._auto.averaging import Averaging
from gravitate.methods._auto.bobyqa import BOBYQA
from gravitate.methods._auto.brent_step import BrentSTEP
from gravitate.methods._auto.climb import Climb
from gravitate.methods._auto.cmaes import CMAES
from gravitate.methods._auto.descent import Descent
from gravitate.methods._auto.findings import Findings
from gravitate.methods._auto.gaussian import Gaussian
from gravitate.methods._auto.lshade import LSHADE
from gravitate.methods._auto.sample import Sample
from gravitate.methods._auto.shared import round_up
from gravitate.methods._auto.smoothness import Smoothness
from gravitate.methods._auto.view import Point, View

Phase = Sample | BOBYQA | Smoothness | Descent | Climb | BrentSTEP | CMAES | LSHADE


def _sample(found: Findings, view: View) -> Phase:
    return Sample(view.sample(_sample_size(found, view)))


def _unseen(found: Findings, view: View) -> Phase:
    """The other phases keep proposing known points, so the space may be nearly used up."""
    return Sample(unseen(_sample_size(found, view), view))


def unseen(count: int, view: View) -> Array:
    points = view.known.unseen(count) if view.known else np.empty(0)
    return points if len(points) else view.sample(count)


def _sample_size(found: Findings, view: View) -> int:
    return round_up(max(min(view.spent, tuning.MAX_SAMPLE), tuning.MIN_SAMPLE), found.batch)


def _noise_test(found: Findings, view: View) -> Phase | None:
    count = max(min(tuning.NOISE_REPEATS, view.budget // 10), 2)
    return Sample(np.tile(found.best.x, (count, 1))) if view.noisy else None


def _noisy_cma_es(found: Findings, view: View) -> Phase | None:
    if not found.noise.any():
        return None
    start = found.best.x if found.centre is None or len(view.x0) else found.centre
    averaging = Averaging(found.noise[1:])
    gaussian = Gaussian.around(start, tuning.GLOBAL_SIGMA)
    return CMAES(gaussian, view.budget, math.inf, found.batch, averaging=averaging)


def _is_scant(found: Findings, view: View) -> bool:
    """Whether the budget is too small for differences or a population to get far."""
    scant = view.budget <= min(tuning.SCANT_PER_VARIABLE * view.dim, tuning.SCANT_AT_MOST)
    fits = view.dim <= tuning.MAX_FULL_METRIC and not (view.is_constrained or view.unordered.all())
    return (
        scant
        and fits
        and not view.is_fit
        and view.workers <= tuning.MODEL_MAX_WORKERS
        and found.best.score < INFEASIBLE
    )


def _centre(found: Findings, view: View) -> Phase | None:
    if found.centre is None or view.has_choices or not _is_scant(found, view):
        return None
    return Sample(found.centre[None])


def _bobyqa(found: Findings, view: View) -> Phase | None:
    first, found.first = found.first, None
    if first is None or not _is_scant(found, view):
        return None
    until = tuning.MIXED_SHARE.until(view) if view.has_choices else view.budget
    return BOBYQA.start(found.best, first.points, first.values, until, found.batch, view)


def _smoothness(found: Findings, view: View) -> Phase | None:
    if view.dim > tuning.MAX_STENCIL_DIM or found.best.value >= INFEASIBLE:
        return None
    # The best point may be a minimum, where slopes vanish.
    if found.centre is None or found.walls or view.is_fit:
        return Smoothness(found.best.x)
    return Smoothness(np.where(view.grid, found.best.x, found.centre))


def _descend(found: Findings, start: Point, share: tuning.Share, view: View) -> Descent | None:
    usable = start.value < INFEASIBLE and (abs(start.limited) < INFEASIBLE).all()
    if not found.difference or not usable or view.remaining <= view.dim + 1:
        return None
    rival = math.inf if start.score <= found.best.score else found.best.score
    descent = Descent.start(start, found.difference, share.until(view), rival, found.batch, view)
    # A difference between two sides does not use the value between them.
    descent.differences.retrying = found.is_hearsay and start is found.best
    return descent


def _descent(found: Findings, view: View) -> Phase | None:
    return _descend(found, found.best, tuning.DESCENT_SHARE, view)


def _polish(found: Findings, view: View) -> Phase | None:
    return _descend(found, found.best, tuning.POLISH_SHARE, view)


def _restart_descent(found: Findings, view: View) -> Phase | None:
    return _descend(found, found.here, tuning.RESTART_DESCENT_SHARE, view)


def _retune(found: Findings, view: View) -> Phase | None:
    descent = _descend(found, found.here, tuning.RESTART_DESCENT_SHARE, view)
    return None if descent is None or view.grid.all() else descent.of_reals_only(view)


def _finish(found: Findings, view: View) -> Phase | None:
    """Hand a descent's point and curvature to CMA-ES, which needs no smoothness."""
    sigma = float(np.clip(found.stride, *tuning.FINISH_SIGMAS))
    gaussian = Gaussian.around(found.here.x, sigma, found.shape)
    if view.remaining > tuning.FINISH_BELOW * view.dim:
        return None
    return CMAES(gaussian, tuning.FINISH_SHARE.until(view), found.best.score, found.batch)


def _climb(found: Findings, view: View) -> Phase | None:
    """Under constraints one variable seldom moves alone, and hops serve instead."""
    if view.is_constrained or not view.grid.any():
        return None
    hopped = abs(found.here.x - found.best.x) > view.grid / 2
    return Climb.start(found.here, hopped, tuning.CLIMB_SHARE.until(view), found.batch, view)


def _choices(found: Findings, view: View) -> Phase | None:
    return _climb(found, view) if view.has_choices else None


def _brent_step(found: Findings, view: View) -> Phase | None:
    if view.is_constrained or view.is_fit or view.has_choices or found.best.score >= INFEASIBLE:
        return None
    if (
        view.dim > tuning.MAX_STENCIL_DIM
        or view.remaining < tuning.BRENT_STEP_LEAST_PER_VARIABLE * view.dim
    ):
        return None
    return BrentSTEP.start(
        found.best.x, found.best.score, tuning.BRENT_STEP_SHARE.until(view), view
    )


def _restart(found: Findings, view: View) -> Phase | None:
    # Where the populations are at their weakest.
    local = view.is_constrained or view.has_choices or view.is_fit
    if not found.restarts_until:
        shares = [tuning.RESTARTS_SHARE]
        if local and (0 < found.difference < tuning.WIDEST_DIFFERENCE or view.grid.all()):
            shares += tuning.LONG_RESTARTS_SHARES
        if view.is_fit:
            shares += [tuning.FIT_RESTARTS_SHARE]
        found.restarts_until = max(share.until(view) for share in shares)
    rugged = found.travel < tuning.LEAST_TRAVEL and not local
    if rugged or found.barren > tuning.MAX_BARREN or view.spent >= found.restarts_until:
        return None
    found.hops.since, found.hops.until = view.spent, 0
    # Under constraints, the least violating of several points would lead to the same few optima.
    count = 1 if local else min(view.dim, tuning.MAX_SAMPLE)
    if view.is_fit:
        return Sample(_fit_starts(found.best.x, view))
    return Sample(view.sample(round_up(count, found.batch)))


def _fit_starts(best: Array, view: View) -> Array:
    """A model of several terms often has all but one right, so most starts keep part of the fit."""
    rng = view.rng
    points = view.sample(int((tuning.FIT_SAMPLE_PER_VARIABLE * view.dim) ** rng.random()))
    if view.dim > 1 and rng.random() < tuning.FIT_PARTIAL_STARTS:
        kept = rng.permutation(view.dim)[int(view.dim ** rng.random()) :]
        points[:, kept] = best[kept]
    return points


def _hop(found: Findings, view: View) -> Phase | None:
    point = found.hops.next_from(found.best.x, view) if view.grid.any() else None
    return None if point is None else Sample(point[None])


def _near_x0(found: Findings, view: View) -> Phase | None:
    if not len(view.x0) or view.unordered.all():
        return None
    gaussian = Gaussian.around(found.best.x, tuning.NEAR_X0_SIGMA)
    phase = CMAES(gaussian, tuning.NEAR_X0_SHARE.until(view), found.best.score, found.batch)
    phase.frequencies.favour(found.best.x, view)
    return phase


def _early_l_shade(found: Findings, view: View) -> Phase | None:
    """CMA-ES shrinks too soon against a wall, and makes no use of variables that act alone."""
    if found.separable and view.remaining > tuning.L_SHADE_LEAST_IF_SEPARABLE * view.dim:
        return LSHADE.start(tuning.L_SHADE_SHARE.until(view), found.best.score, found.batch, view)
    return _l_shade(found, view) if found.walls else None


def _cma_es(found: Findings, view: View) -> Phase | None:
    under_way, found.spare = found.spare, None
    return under_way or spare_search(found, view)


def spare_search(found: Findings, view: View) -> CMAES:
    centre, found.centre = found.centre, None
    is_first = centre is not None
    if centre is None:
        stay = found.walls and view.rng.random() < tuning.STAY_BEHIND_WALLS
        centre = found.best.x if stay else view.sample(1)[0]
    shared = view.remaining > tuning.CMA_ES_SHARES_ABOVE * view.dim
    until = tuning.CMA_ES_SHARE.until(view) if shared else view.budget
    pace = tuning.CMA_ES_PACE * math.sqrt(view.dim)
    phase = CMAES(
        Gaussian.around(centre, tuning.GLOBAL_SIGMA), until, found.best.score, found.batch, pace
    )
    if is_first:
        phase.frequencies.favour(found.best.x, view)
    return phase


def _l_shade(found: Findings, view: View) -> Phase | None:
    if view.remaining < tuning.L_SHADE_LEAST_PER_VARIABLE * view.dim:
        return None
    return LSHADE.start(tuning.L_SHADE_SHARE.until(view), found.best.score, found.batch, view)


BEGIN: dict[Step, Callable[[Findings, View], Phase | None]] = {
    Step.SAMPLE: _sample,
    Step.NOISE_TEST: _noise_test,
    Step.NOISY_CMA_ES: _noisy_cma_es,
    Step.CHOICES: _choices,
    Step.CENTRE: _centre,
    Step.BOBYQA: _bobyqa,
    Step.SMOOTHNESS: _smoothness,
    Step.DESCENT: _descent,
    Step.CLIMB: _climb,
    Step.BRENT_STEP: _brent_step,
    Step.RESTART: _restart,
    Step.RESTART_DESCENT: _restart_descent,
    Step.HOP: _hop,
    Step.RETUNE: _retune,
    Step.NEAR_X0: _near_x0,
    Step.EARLY_L_SHADE: _early_l_shade,
    Step.CMA_ES: _cma_es,
    Step.L_SHADE: _l_shade,
    Step.FINISH: _finish,
    Step.POLISH: _polish,
    Step.UNSEEN: _unseen,
}
