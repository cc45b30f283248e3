"""CMA-ES (Hansen and Ostermeier 2001), with its rules for stopping.

Its count of points falls with the budget: many see through ruggedness, and few converge fast.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from gravitate._auto import tuning
from gravitate._auto.interface import SearchContext
from gravitate._auto.observed import Observed, Source
from gravitate._auto.populations.averaging import Averaging
from gravitate._auto.populations.frequencies import Frequencies
from gravitate._auto.populations.gaussian import Gaussian, reflect
from gravitate._auto.populations.lagrangian import Lagrangian
from gravitate._auto.populations.surrogate import Surrogate
from gravitate._auto.shared import has_settled, round_up
from gravitate._auto.singles import Singles
from gravitate._auto.traits import Outcome, ProblemTraits
from gravitate._base.types import Array
from gravitate._numerics.scores import FAILED


@dataclass(slots=True)
class CMAES:
    gaussian: Gaussian
    #: The evaluation count at which to stop, and a value from elsewhere that it has to beat.
    until: int
    incumbent: float
    batch: int
    #: It has a point for each this many evaluations left, and never fewer than usual.
    pace: float = math.inf
    #: The best median value, and the iterations since.
    record: float = math.inf
    idle: int = 0
    lagrangian: Lagrangian = field(default_factory=Lagrangian)
    frequencies: Frequencies = field(default_factory=Frequencies)
    #: Under noise it runs to the end.
    averaging: Averaging | None = None
    #: Where it gives single points: those that are out or in, and those yet to be handed out. Both
    #: are as drawn, before they were folded into the box.
    singles: Singles = field(default_factory=Singles)
    stock: Array = field(default_factory=lambda: np.empty((0, 0)))
    surrogate: Surrogate = field(default_factory=Surrogate)

    def propose(self, context: SearchContext) -> Array:
        points = self.gaussian.sample(round_up(self.size(context), self.batch), context.rng)
        return self._completed(points, context)

    def propose_singly(self, count: int, context: SearchContext) -> Array:
        """Return points that belong to no batch. They are drawn in lots, so that pairs mirror."""
        gaussian, surrogate = self.gaussian, self.surrogate
        if len(self.stock) < count:
            lacking = min(self.size(context) - len(self.singles.arrived), tuning.CMA_ES_MAX_LOT)
            gaussian.sample(max(count, lacking), context.rng)
            self.stock = gaussian.mean + gaussian.sigma * gaussian.steps
        if surrogate.minimum is not None:
            self.stock[0], surrogate.minimum = surrogate.minimum, None
        drawn, self.stock = self.stock[:count], self.stock[count:]
        self.singles.add(drawn, context)
        return self._completed(reflect(drawn), context)

    def gather(self, seen: Observed, context: SearchContext) -> Observed | None:
        """Collect single points. Once they make a generation, return that for `update`."""
        if not self.singles.collect(seen) or len(self.singles.arrived) < self.size(context):
            return None
        generation, drawn = self.singles.take(context)
        self.gaussian.adopt(drawn)
        if self.averaging is not None:
            self.averaging.spread_out(reflect(drawn))
        elif not generation.limited.size and context.dim <= tuning.SURROGATE_MAX_DIM:
            self.surrogate.remember(drawn, generation.scores, context.workers)
        return generation

    def _completed(self, points: Array, context: SearchContext) -> Array:
        if self.averaging is not None:
            points = self.averaging.spread_out(points)
        if context.has_choices:
            self.frequencies.draw(points, context)
        return points

    def size(self, context: SearchContext) -> int:
        usual = max(4 + int(3 * math.log(context.dim)), 6)  # Hansen's tutorial, Eq. 48
        wanted = (self.until - context.spent) / self.pace
        if self.averaging is not None:
            wanted = context.budget / (tuning.NOISE_GENERATIONS * context.dim)
        most = min(
            tuning.CMA_ES_MAX_GROWTH * usual, context.patience / tuning.GENERATIONS_IN_PATIENCE
        )
        return max(
            usual, int(min(wanted, most)), int(tuning.GENERATION_PER_WORKER * context.workers)
        )

    def update(self, seen: Observed, context: SearchContext) -> bool:
        values = self._merits(seen, context) if seen.limited.size else seen.scores
        gaussian, order, half = self.gaussian, values.argsort(kind="stable"), len(values) // 2
        ranked = values.take(order).tolist()
        if ranked[half - 1] < FAILED:
            gaussian.adapt(order)
        else:  # Too few values to learn from, so draw in on the best.
            gaussian.mean += (ranked[0] < FAILED) * gaussian.sigma * gaussian.steps[order[0]]
            gaussian.sigma *= tuning.CMA_ES_RETREAT
        self.stock = self.stock[:0]
        if seen.source is Source.SINGLE:
            self.surrogate.steer(gaussian)
        if context.has_choices:
            self.frequencies.learn(seen.points, order, context)
        if self.averaging is not None:
            self.averaging.learn(seen, order, context.limits)
            gaussian.sigma = max(
                gaussian.sigma, 1e-15, context.grid[context.integer].max(initial=0) / 4
            )
            return False
        # Merits change with the multipliers, so under limits progress is that of the best score.
        level = float(seen.scores.min()) if seen.limited.size else ranked[half]
        self.idle, self.record = (
            0 if level < self.record else self.idle + 1,
            min(self.record, level),
        )
        worst = ranked[
            half if context.has_choices else -2
        ]  # A stray choice says nothing of spread.
        return (
            context.spent >= self.until
            or gaussian.sigma < 1e-15
            or context.repeats_in_a_row > tuning.IDLE_GENERATIONS * len(values)
            or self.idle > tuning.CMA_ES_PATIENCE + 30 * context.dim / len(values)
            or (ranked[0] < FAILED and has_settled(ranked[0], worst, self.incumbent))
        )

    def report(self, traits: ProblemTraits) -> Outcome:
        return Outcome()

    def estimate(self, context: SearchContext) -> Array | None:
        """Return the point that is likely best under noise, if there is one yet."""
        if self.averaging is None or self.averaging.answer is None:
            return None
        x = self.averaging.answer.clip(0, 1)
        x[context.unordered] = self.frequencies.likeliest()
        return x

    def _merits(self, seen: Observed, context: SearchContext) -> Array:
        limits = (
            context.limits if self.averaging is None else self.averaging.tightened(context.limits)
        )
        return self.lagrangian.merits(seen.table(), limits, context.scale)
