import math
from dataclasses import dataclass

import numpy as np

from gravitate._base.stored import stored
from gravitate._base.types import Array
from gravitate.methods._auto import tuning
from gravitate.methods._auto.agenda import AFTER_AN_EXTENSION, CYCLE, Step
from gravitate.methods._auto.cmaes import CMAES
from gravitate.methods._auto.director import Director
from gravitate.methods._auto.findings import Findings
from gravitate.methods._auto.sample import Sample
from gravitate.methods._auto.shared import round_up
from gravitate.methods._auto.view import Observed, Point, View
from gravitate.methods._base import Method, Search
from gravitate.methods._settings import count


@stored("auto", 1)
@dataclass(slots=True)
class AutoState:
    director: Director
    #: The latest batch, and while it is out, how many of its points are the phase's. The rest
    #: fill it up.
    points: Array
    wanted: int = 0

    def learn(self, seen: Observed, view: View) -> None:
        """Take in known points. Before the first sample, they take the place of its random ones."""
        director, found = self.director, self.director.found
        if found.note(seen):
            found.is_hearsay = True
            director.polish_soon()
        if director.step is Step.SAMPLE and isinstance(sample := director.phase, Sample):
            found.add_to_first(seen)
            if not self.wanted:
                size = max(len(sample.points) - len(seen.points), len(view.x0))
                sample.points = sample.points[: round_up(size, found.batch)]

    def extend(self, planned: int, view: View) -> None:
        """Let a phase that was to run to the end go on, and give the local ones another turn.

        A CMA-ES that has converged for the old budget makes way for one that suits a far larger.
        """
        director, found = self.director, self.director.found
        is_new_start = view.spent > tuning.NEARLY_DONE * planned and view.remaining > view.spent
        for phase in (director.phase, found.spare):
            if is_new_start and isinstance(phase, CMAES) and phase.averaging is None:
                phase.until, found.centre = 0, found.best.x
            elif phase is not None and hasattr(phase, "until") and phase.until >= planned:
                phase.until = view.budget
        found.restarts_until = 0
        agenda = [step for step in director.agenda if not (is_new_start and step in CYCLE)]
        director.agenda = agenda + [step for step in AFTER_AN_EXTENSION if step not in agenda]


@dataclass(frozen=True, kw_only=True)
class Auto(Method[AutoState]):
    """The default: a hybrid that picks its phases from the dimension, budget and progress.

    It needs no tuning, and depends neither on units nor on where the optimum lies.

    Parameters
    ----------
    min_batch : int
        Every batch is a multiple of this. Set it to the count of workers to keep them all busy.

    Examples
    --------
    >>> import gravitate
    >>> len(gravitate.Optimizer([(0, 1)] * 3, Auto(min_batch=16)).ask())
    16
    """

    min_batch: int = count(1)

    def box(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        return np.zeros_like(lower), np.ones_like(upper)

    def memory(self, dim: int) -> float:
        return 80.0 * dim * (min(2 * dim, tuning.MAX_STENCIL_DIM) + self.min_batch)

    def start(self, search: Search) -> AutoState:
        most = min(tuning.MAX_FIRST_SAMPLE, search.remaining // tuning.BUDGETS_PER_SAMPLE)
        size = min(tuning.SAMPLE_PER_VARIABLE * search.dim, most)
        size = max(size, tuning.MIN_SAMPLE, len(search.x0))
        if View.of(search).noisy:
            size = max(size, int(tuning.NOISE_SAMPLE_SHARE * search.remaining))
        if View.of(search).is_fit and len(search.x0):  # The user's guess picks the first valley.
            size = len(search.x0)
        points = search.first_points(round_up(size, self.min_batch))
        nowhere = Point(points[0], math.inf, math.inf, np.empty(0))
        return AutoState(
            Director(Sample(points), Findings(self.min_batch, nowhere, nowhere)), points
        )

    def propose(self, state: AutoState, search: Search) -> Array:
        director, view = state.director, View.of(search)
        phase = director.phase or director.next_phase(view)
        while not (view.workers and isinstance(phase, CMAES)):
            if len(points := phase.propose(view)):
                break
            phase = director.next_phase(view)
        else:
            return np.empty((0, view.dim))  # It gives its points one by one.
        state.points, state.wanted = points, len(points)
        if self.min_batch > 1:
            state.points = _filled(points, self.min_batch, director.found.best.x, view)
        return state.points

    def update(self, state: AutoState, values: Array, search: Search) -> None:
        director, view = state.director, View.of(search)
        seen = view.observed or Observed(state.points, values, values, np.empty((len(values), 0)))
        if view.constraints is not None:  # A point that was not evaluated stays as it was proposed.
            np.copyto(seen.points, state.points, where=np.isnan(seen.points))
        director.found.note(seen)
        wanted, state.wanted = state.wanted, 0
        if (phase := director.phase) is None:
            return
        if hasattr(phase, "until"):  # A budget that comes from max_time can shrink.
            phase.until = min(phase.until, search.budget)
        if phase.update(seen if wanted == len(values) else seen.only(slice(wanted)), view):
            director.next_phase(view)


def estimate(state: AutoState, view: View) -> Array | None:
    """Return the point that is likely best under noise, or None for that with the best value."""
    phase = state.director.phase
    if not isinstance(phase, CMAES) or phase.averaging is None or phase.averaging.answer is None:
        return None
    x = phase.averaging.answer.clip(0, 1)
    x[view.unordered] = phase.frequencies.likeliest()
    return x


def _filled(points: Array, multiple: int, best: Array, view: View) -> Array:
    """Workers that would be idle try points at all distances from the best."""
    for _ in range(3):  # In a discrete space some of those are known too.
        count = len(points) if view.known is None else view.known.count_new(points)
        if not (spare := -count % multiple):
            break
        reach, far = 10 ** view.rng.uniform(-4, 0, (spare, 1)), view.sample(spare)
        redrawn = (view.grid > 0) & (view.rng.random(far.shape) < np.fmax(reach, 1 / view.dim))
        near = np.where(view.unordered, best, best + reach * (far - best))
        points = np.concatenate([points, np.where(redrawn, far, near)])
    return points
