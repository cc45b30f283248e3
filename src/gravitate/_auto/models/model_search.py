"""The search for costly functions, which shares its points between global and local steps."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from gravitate._auto.interface import SearchContext
from gravitate._auto.models import tuning
from gravitate._auto.models.candidates import Candidates
from gravitate._auto.models.global_search import GlobalSearch, GlobalStep
from gravitate._auto.models.local_search import LocalSearch, LocalStep
from gravitate._auto.models.numerics import modelling
from gravitate._auto.models.training_data import TrainingData
from gravitate._auto.observed import Observed
from gravitate._auto.sample import random_points
from gravitate._auto.singles import Singles
from gravitate._auto.traits import Outcome, ProblemTraits
from gravitate._base.types import Array
from gravitate._numerics.scores import INFEASIBLE

_GLOBAL, _LOCAL = range(2)


@dataclass(slots=True)
class ModelSearch:
    #: The size of a batch.
    batch: int
    #: For a front, 1 or -1 for each objective. Otherwise it is empty.
    signs: Array
    #: There are no local steps for a front, under noise, or with nothing but choices.
    local_search: LocalSearch | None = None
    #: The best point and its score, unless it is a front.
    x: Array = field(default_factory=lambda: np.empty(0))
    score: float = np.inf
    global_search: GlobalSearch = field(default_factory=GlobalSearch)
    #: The recent rates of success of global and of local steps, and the local steps that are due.
    successes: Array = field(default_factory=lambda: np.full(2, 0.5))
    due: float = 0.5
    #: The evaluations since the last that made progress, and the count of models in the last step.
    idle: int = 0
    models: int = 1
    #: The points that are out, each with the note that `_propose` makes.
    out: Singles = field(default_factory=Singles)
    #: The trials that the models learn from, which the table has to keep.
    held: list[int] = field(default_factory=list)

    @classmethod
    def start(cls, traits: ProblemTraits, context: SearchContext) -> Self:
        ordered = int((~context.unordered).sum())
        local = LocalSearch(np.eye(ordered)) if ordered and not context.noisy else None
        return cls(traits.batch, np.empty(0), local, traits.best.x, traits.best.score)

    def applies(self, context: SearchContext) -> bool:
        """Return whether the models are to go on."""
        limits, dim, batch = context.limits, context.dim, context.workers or self.batch
        is_used_up = context.repeats_in_a_row > tuning.MAX_REPEATS * batch
        if dim > tuning.MAX_DIM or context.trials is None or is_used_up:
            return False
        # A fit's residuals say far more than its cost, and only SQP meets an equality closely.
        if context.has_residuals or (limits.low == limits.high).any():
            return False
        if context.gaps is not None:
            return True
        allowance = self._allowance(context)
        # Choices do not count here, as the coordinate search that follows serves them cheaply.
        ordered = max(int((~context.unordered).sum()), 2)
        is_stalled = self.idle * context.remaining >= tuning.PATIENCE * ordered**2 * batch**0.5
        return allowance > max(context.spent, tuning.LEAST_ROUNDS * batch) and not is_stalled

    def propose(self, context: SearchContext) -> Array:
        """Return the next batch, or no points if it is time to hand over."""
        if not self.applies(context):
            return np.empty((0, context.dim))
        return self.propose_singly(self.batch, context)

    def propose_singly(self, count: int, context: SearchContext) -> Array:
        """Return `count` points. Any for which the models fail are random ones."""
        points: list[Array] = []
        notes: list[list[float]] = []
        with modelling():
            for x, note in self._propose(count, context):
                points.append(x)
                notes.append(note)
        if notes and not (len(self.signs) or context.noisy):  # Otherwise a score shows no gain.
            self.out.add(np.array(notes), context)
        if lacking := count - len(points):
            points.extend(random_points(lacking, context))
        return np.array(points)

    def update(self, seen: Observed, context: SearchContext) -> bool:
        """Learn from finished trials how well each kind of step does. `propose` ends the phase."""
        has_moved = False
        if self.out.collect(seen):
            own, notes = self.out.take(context)
            for score, note in zip(own.scores.tolist(), notes.tolist(), strict=True):
                has_moved |= self._judge(score, *note) and score == seen.scores.min()
        if seen.scores.min() < self.score:
            x = seen.points[seen.scores.argmin()]
            if self.local_search is not None and not has_moved:
                self.local_search.follow((x - self.x)[self.local_search.spanned(context)])
            self.x, self.score = x.copy(), float(seen.scores.min())
        return False

    def note_gain(self, hypervolume: float, count: int) -> None:
        """Learn of a front's gain from so many trials."""
        self.idle = 0 if hypervolume > tuning.FRONT_PROGRESS * count else self.idle + count

    def report(self, traits: ProblemTraits) -> Outcome:
        return Outcome(travel=float(abs(self.x - traits.here.x).mean()))

    def _allowance(self, context: SearchContext) -> float:
        """Return the count of evaluations beyond which the models would cost too much time."""
        points = tuning.POINTS_PER_VARIABLE * float(np.clip(context.dim, *tuning.PLANNED_VARIABLES))
        cost = 1 + tuning.COST_OF_A_MODEL * (self.models - 1)
        cost += tuning.COST_OF_CONSTRAINTS if context.constraints is not None else 0
        cost += tuning.COST_OF_NOISE if context.noisy else 0
        is_exact_front = len(self.signs) and not context.noisy
        end = tuning.AMPLE_FOR_A_FRONT if is_exact_front else tuning.CHEAP_BUDGET
        return points * (1 - context.budget / end) / cost

    def _propose(self, count: int, context: SearchContext) -> Iterator[tuple[Array, list[float]]]:
        """Yield points, each with a note of the arguments for `_judge`."""
        assert context.trials is not None
        data = TrainingData.read(self.signs, context)
        self.held, self.models = data.ids.tolist(), data.objectives.shape[1] + len(data.limits)
        pending = context.trials.pending()[-tuning.MAX_POINTS :]
        candidates = Candidates(context, pending, _separation(data, context))
        if context.gaps is not None:
            candidates = Candidates(context, pending, *context.gaps, data.points)
        steps: dict[int, GlobalStep | LocalStep | None] = {}

        def step_of(kind: int) -> GlobalStep | LocalStep | None:
            if kind not in steps:
                steps[kind] = step = self._fit(kind, data, context)
                if step is not None:
                    for x in candidates.pending:
                        step.acquisition.believe(x)
            return steps[kind]

        # A gain is measured against the gap to the next few points, so it has no unit.
        values = data.objectives[data.is_feasible, 0]
        gap = values[: context.dim + 1][-1] - values[0] if len(values) else 0.0
        for _ in range(count):
            local = step_of(_LOCAL) if self._is_local_due(context) else None
            if isinstance(local, LocalStep) and (x := local.propose(candidates)) is not None:
                note = [_LOCAL, self.score, gap, float(local.length(x)), local.predicted_gain(x)]
            elif (step := step_of(_GLOBAL)) and (x := step.propose(candidates)) is not None:
                note = [_GLOBAL, self.score, gap, 0, 0]
            else:
                return
            yield x, [*note, len(pending) + count]
            candidates.pending = np.vstack([candidates.pending, x])
            for step in filter(None, steps.values()):
                step.acquisition.believe(x)

    def _fit(
        self, kind: int, data: TrainingData, context: SearchContext
    ) -> GlobalStep | LocalStep | None:
        if kind == _GLOBAL:
            return GlobalStep(self.global_search, data, context)
        with suppress(np.linalg.LinAlgError):
            if (local := self.local_search) is not None:
                local.centre_on(data.points[0], context)
                if local.radius > tuning.LEAST_RADIUS:
                    return LocalStep(local, data, context)
        return None

    def _is_local_due(self, context: SearchContext) -> bool:
        """Share the points by the two kinds' rates of success, and more locally near the end."""
        end = min(context.budget, tuning.HORIZON * context.dim)
        late = context.spent / max(end, context.spent, 1)
        rates = (self.successes + tuning.LEAST_SUCCESS).tolist()
        odds = tuning.FIRST_ODDS ** (1 - late) * tuning.LAST_ODDS**late
        odds *= (rates[_LOCAL] / rates[_GLOBAL]) ** tuning.GREED
        is_due, self.due = divmod(self.due + odds / (1 + odds), 1)
        return bool(is_due)

    def _judge(
        self,
        score: float,
        kind: float,
        before: float,
        gap: float,
        length: float,
        predicted_gain: float,
        out_at_once: float,
    ) -> bool:
        """Take in a step's score, and return whether it was a local one."""
        gain = max(before - score, 0)
        success = gain / max(tuning.FULL_SUCCESS * gap, gain, 1e-300)
        self.successes[int(kind)] += tuning.SUCCESS_WEIGHT * (success - self.successes[int(kind)])
        self.idle = 0 if gain > tuning.PROGRESS * gap else self.idle + 1
        if kind == _LOCAL and self.local_search is not None:
            ratio = gain / max(predicted_gain, 1e-300) if before < INFEASIBLE else float(gain > 0)
            self.local_search.resize(length, ratio, out_at_once**tuning.SHARED_EFFECT)
        return kind == _LOCAL


def _separation(data: TrainingData, context: SearchContext) -> float:
    """Return how far apart the points that are out at once must be."""
    distances = np.sort(abs(data.points - data.points[0]).max(axis=1))
    near = distances[: context.dim + 1][-1]
    return float(np.clip(tuning.SEPARATION_SHARE * near, 1e-13, tuning.SEPARATION))
