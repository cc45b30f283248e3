"""The search for costly functions, which shares its points between global and local steps."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from gravitate._auto.interface import SearchContext
from gravitate._auto.models import tuning
from gravitate._auto.models.acquisition import AllowedPoints
from gravitate._auto.models.gaussian_process import modelling
from gravitate._auto.models.global_search import GlobalSearch, GlobalStep
from gravitate._auto.models.local_search import LocalSearch, LocalStep
from gravitate._auto.models.training_data import TrainingData, with_prices
from gravitate._auto.observed import Observed
from gravitate._auto.phase import PhaseEnd, ProblemTraits, Singles, random_points, round_up
from gravitate._base.types import Array, no_numbers
from gravitate._numerics.scores import INFEASIBLE

_GLOBAL, _LOCAL = range(2)

#: The allowance of points grows with the count of variables, within these counts.
_PLANNED_VARIABLES = (4, 20)
#: Each model beyond the first, such as that of a limit, adds this share to the cost of a point.
_COST_OF_A_MODEL = 0.2
#: What `constraints` add, by their projections, and noise, by its larger fits.
_COST_OF_CONSTRAINTS = 1.0
_COST_OF_NOISE = 0.5
#: The allowance falls to nothing at this budget, as the function is then likely to be cheap.
_CHEAP_BUDGET = 5000
#: For a front without noise it does so here, where descents and the population do better.
_AMPLE_FOR_A_FRONT = 1000
#: A front's points come in about this many batches.
_ROUNDS_FOR_A_FRONT = 25
#: With no budget the function may be cheap, so they choose at most this many rounds of points.
_OPEN_ROUNDS = 100
#: They need this many rounds of points. With more workers than that allows, a population does more.
_LEAST_ROUNDS = 4
#: They hand over once the evaluations since their last gain, times the evaluations that are left,
#: reach this. Both are counted for each variable, so the wait is long if little is left. It
#: grows with the root of the count of points that are out at once, as each of those gains less.
_PATIENCE = 300
#: They also hand over after this many rounds of nothing but repeats, as the space is then used up.
_MAX_REPEATS = 20
#: A gain counts as progress if it is this share of the gap from the best point to the next few.
_PROGRESS = 0.1
#: For a front it is this much hypervolume for each evaluation, with the front spanning 0 to 1.
_FRONT_PROGRESS = 1e-3
#: Points that are out at once differ by this share of the way from the best to the next few.
_SEPARATION = 0.1
#: Against global steps, the odds of a local one at the start and at the end, if both succeed
#: equally often. The end is the horizon, or at this many evaluations for each variable.
_FIRST_ODDS = 0.05
_LAST_ODDS = 4.0
_HORIZON = 30
#: The odds are multiplied by the ratio of the two rates of success, to this power.
_GREED = 1.5
#: A step is a full success if it gains this share of the gap from the best point to the next few.
_FULL_SUCCESS = 0.5
#: The weight of the latest step in a rate of success, and a rate that keeps both kinds in use.
_SUCCESS_WEIGHT = 0.2
_LEAST_SUCCESS = 0.05
#: It takes up to this many steps to meet equalities exactly, from a point that is near them.
_RESTORING_ROUNDS = 5


@dataclass(slots=True)
class ModelSearch:
    #: For a front, 1 or -1 for each objective. Otherwise it is empty.
    signs: Array = field(default_factory=no_numbers)
    #: There are no local steps for a front, or under noise.
    local_search: LocalSearch | None = None
    #: The count of evaluations when a trial last met every limit.
    met_at: int = 0
    global_search: GlobalSearch = field(default_factory=GlobalSearch)
    #: The recent rates of success of global and of local steps, and the local steps that are due.
    successes: Array = field(default_factory=lambda: np.full(2, 0.5))
    due: float = 0.5
    #: The evaluations since the last that made progress, and the count of models in the last step.
    idle: int = 0
    models: int = 1
    #: The points that are out, each with the note that `_judge` takes.
    out: Singles = field(default_factory=Singles)
    #: The trials that the models learn from, which the table has to keep.
    held: list[int] = field(default_factory=list)

    @classmethod
    def start(cls, traits: ProblemTraits, context: SearchContext) -> Self:
        ordered = ~context.unordered
        local = (
            None if context.noisy else LocalSearch(traits.best.x, ordered, np.eye(ordered.sum()))
        )
        return cls(local_search=local, met_at=context.spent)

    def applies(self, context: SearchContext) -> bool:
        """Return whether the models are to go on."""
        dim, batch = context.dim, context.workers or self.batch_size(context)
        is_used_up = context.repeats_in_a_row > _MAX_REPEATS * batch
        if dim > tuning.MAX_DIM or context.trials is None or is_used_up:
            return False
        # Residuals or slopes say far more than values, and only local steps meet an equality.
        if (
            context.has_residuals
            or context.has_gradient
            or (_equalities(context) and not self.local_search)
        ):
            return False
        if context.gaps is not None:
            return True
        allowance = self._allowance(context)
        # Choices do not count here, as the coordinate search that follows serves them cheaply.
        ordered = max(int((~context.unordered).sum()), 2)
        left = context.horizon - context.spent
        is_stalled = self.idle * left >= _PATIENCE * ordered**2 * batch**0.5
        return allowance > max(context.spent, _LEAST_ROUNDS * batch) and not is_stalled

    def batch_size(self, context: SearchContext) -> int:
        """A front's batch grows with the budget, as its steps take long to choose."""
        size = max(context.horizon // _ROUNDS_FOR_A_FRONT, 1) if len(self.signs) else 1
        return round_up(size, context.batch)

    def propose(self, context: SearchContext) -> Array:
        """Return the next batch, or no points if it is time to hand over."""
        if not self.applies(context):
            return np.empty((0, context.dim))
        return self.propose_singly(self.batch_size(context), context)

    def propose_singly(self, count: int, context: SearchContext) -> Array:
        """Return `count` points. Any for which the models fail are random ones."""
        assert context.trials is not None
        points: list[Array] = []
        notes: list[list[Array | float]] = []
        with modelling():
            data = TrainingData.read(self.signs, context, self._prices(context))
            self.held = data.ids.tolist()
            self.models = data.objectives.shape[1] + len(data.limits) + len(data.equalities)
            pending = context.trials.pending()[-tuning.MAX_POINTS :]
            allowed = AllowedPoints(context, pending, _separation(data, context))
            if context.gaps is not None:
                allowed = AllowedPoints(context, pending, *context.gaps, data.points)
            # A gain is measured against the gap to the next few points, so it has no unit.
            values = data.objectives[data.is_feasible, 0][: context.dim + 1]
            note = [data.score, values[-1] - values[0] if len(values) else 0, len(pending) + count]
            due, self.due = divmod(self.due + count * self._local_share(context), 1)
            if due and self.local_search:
                with suppress(np.linalg.LinAlgError):
                    local = LocalStep(self.local_search, data, context)
                    allowed.settle = local.settle
                    if not (data.equalities and self._is_time_to_restore(context)):
                        points = allowed.choose(int(due), local.propose, local.acquisition)
                    if data.equalities and not points:
                        points = [local.restoring()]
                    notes = [[*note, local.length(x), local.predicted_gain(x)] for x in points]
            if len(points) < count:
                step = GlobalStep(self.global_search, data, context)
                points += allowed.choose(count - len(points), step.propose, step.acquisition)
                notes += [[*note, 0, 0]] * (len(points) - len(notes))
        if notes and self.local_search:  # Otherwise a score shows no gain.
            self.out.add(np.array(notes), context)
        if lacking := count - len(points):
            points.extend(random_points(lacking, context))
        return np.array(points)

    def update(self, seen: Observed, context: SearchContext) -> bool:
        """Learn from finished trials how well each kind of step does. `propose` ends the phase."""
        if seen.scores.min() < INFEASIBLE:
            self.met_at = context.spent
        if self.out.collect(seen):
            own, notes = self.out.take(context)
            own = with_prices(own, self._prices(context), context)
            for score, note in zip(own.scores.tolist(), notes.tolist(), strict=True):
                self._judge(score, *note)
        return False

    def note_gain(self, hypervolume: float, count: int) -> None:
        """Learn of a front's gain from so many trials."""
        self.idle = 0 if hypervolume > _FRONT_PROGRESS * count else self.idle + count

    def report(self, traits: ProblemTraits) -> PhaseEnd:
        if self.local_search and self.local_search.spanned.all():
            traits.shape = self.local_search.inverse
        return PhaseEnd(travel=float(abs(traits.best.x - traits.here.x).mean()))

    def _prices(self, context: SearchContext) -> Array | None:
        if not (self.local_search and (count := _equalities(context))):
            return None
        return np.resize(self.local_search.prices, count)

    def _is_time_to_restore(self, context: SearchContext) -> bool:
        """Return whether to meet the equalities now, so that a recent point can be the answer."""
        since = context.spent - self.met_at
        is_late = context.remaining <= _RESTORING_ROUNDS * context.at_once
        return since > (0 if is_late else max(2 * context.dim, context.spent / 4))

    def _allowance(self, context: SearchContext) -> float:
        """Return the count of evaluations beyond which the models would cost too much time."""
        points = tuning.POINTS_PER_VARIABLE * float(np.clip(context.dim, *_PLANNED_VARIABLES))
        cost = 1 + _COST_OF_A_MODEL * (self.models - 1)
        end = _AMPLE_FOR_A_FRONT if len(self.signs) else _CHEAP_BUDGET
        if context.constraints is not None:
            cost += _COST_OF_CONSTRAINTS
        if context.noisy:
            cost, end = cost + _COST_OF_NOISE, _CHEAP_BUDGET
        allowance = points * (1 - context.horizon / end) / cost
        if context.is_open_ended:
            return min(allowance, 2 * context.dim + _OPEN_ROUNDS * context.at_once)
        return allowance

    def _local_share(self, context: SearchContext) -> float:
        """Share the points by the two kinds' rates of success, and more locally near the end."""
        if _equalities(context):
            return 1.0
        end = min(context.horizon, _HORIZON * context.dim)
        late = context.spent / max(end, context.spent, 1)
        rates = (self.successes + _LEAST_SUCCESS).tolist()
        odds = _FIRST_ODDS ** (1 - late) * _LAST_ODDS**late
        odds *= (rates[_LOCAL] / rates[_GLOBAL]) ** _GREED
        return float(odds / (1 + odds))

    def _judge(
        self,
        score: float,
        before: float,
        gap: float,
        out_at_once: float,
        length: float,
        predicted_gain: float,
    ) -> None:
        """Take in a step's score, with its note. Only a local step has a length."""
        gain, kind = max(before - score, 0), _LOCAL if length else _GLOBAL
        success = gain / max(_FULL_SUCCESS * gap, gain, 1e-300)
        self.successes[kind] += _SUCCESS_WEIGHT * (success - self.successes[kind])
        self.idle = 0 if gain > _PROGRESS * gap else self.idle + 1
        if length and self.local_search:
            ratio = gain / max(predicted_gain, 1e-300) if before < INFEASIBLE else float(gain > 0)
            self.local_search.resize(length, ratio, 1 / out_at_once)


def _equalities(context: SearchContext) -> int:
    return int(np.count_nonzero(context.limits.low == context.limits.high))


def _separation(data: TrainingData, context: SearchContext) -> float:
    """Return how far apart the points that are out at once must be."""
    distances = np.sort(abs(data.points - data.points[0]).max(axis=1))
    near = distances[: context.dim + 1][-1]
    return max(_SEPARATION * float(near), 1e-13)
