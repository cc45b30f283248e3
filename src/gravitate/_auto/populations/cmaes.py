"""CMA-ES (Hansen and Ostermeier 2001) as a phase: its count of points, its choices and its end."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from gravitate._auto.interface import SearchContext
from gravitate._auto.observed import Observed, Source
from gravitate._auto.phase import PhaseEnd, ProblemTraits, Singles, reflected, round_up
from gravitate._auto.populations.gaussian import Gaussian, Steering
from gravitate._auto.populations.shared import (
    GENERATIONS_IN_PATIENCE,
    STRAY_CHOICES,
    Lagrangian,
    has_gathered,
)
from gravitate._base.types import Array, Indices, no_numbers
from gravitate._numerics.ranges import Ranges, are_inside
from gravitate._numerics.scores import FAILED, INFEASIBLE

#: A generation has at most this many times the usual count of points.
_MAX_GROWTH = 100
#: It has at least this many for each worker. With fewer, most would be stale.
_PER_WORKER = 0.6
#: Single points are drawn up to this many ahead.
_MAX_LOT = 32
#: Iterations without a better median, beyond Hansen's 30 D / lambda.
_PATIENCE = 50
#: After this many, a large population has no trend to see, so each one thins it by the second.
_ADRIFT, _THINNING = 12, 1.2
#: Sigma shrinks by this when most points fail, to draw in on those that do not.
_RETREAT = 0.7
#: The options' chances move by at most this share in a generation.
_MAX_CHOICE_RATE = 0.3
#: The steering's fit is cubic in its terms, of which this many variables have 500.
_STEERING_MAX_DIM = 30

#: Under noise, the population is as large as leaves this many generations a variable.
_NOISE_GENERATIONS = 17
#: The share of earlier generations that stays in the answer, and how far past the box it may lie.
_MEMORY, _PADDING = 0.6, 0.04
#: A limit is aimed at from this many standard deviations inside. At the second, the mean of the
#: final repeats is still all but sure to hold.
_MARGIN, _LEAST_MARGIN = 1.2, 0.6


@dataclass(slots=True)
class CMAES:
    gaussian: Gaussian
    #: For each choice, the learnt chance of each option, as in PBIL (Baluja 1994).
    chances: list[Array]
    #: The evaluation count at which to stop, and a value from elsewhere that it has to beat.
    until: int
    incumbent: float
    #: It has a point for each this many evaluations left, and never fewer than usual. Many points
    #: see through ruggedness, and few converge fast.
    pace: float = math.inf
    #: The best median value, and the iterations since.
    record: float = math.inf
    idle: int = 0
    lagrangian: Lagrangian = field(default_factory=Lagrangian)
    #: Where it gives single points: those that are out or in, and those yet to be handed out. Both
    #: are as drawn, before they were folded into the box.
    singles: Singles = field(default_factory=Singles)
    stock: Array = field(default_factory=no_numbers)
    steering: Steering = field(default_factory=Steering)

    @classmethod
    def start(
        cls, centre: Array, sigma: float, until: int, traits: ProblemTraits, context: SearchContext
    ) -> Self:
        chances = [np.full(round(1 / grid), grid) for grid in context.grid[context.unordered]]
        return cls(Gaussian.around(centre, sigma), chances, until, traits.best.score)

    def propose(self, context: SearchContext) -> Array:
        drawn = self.gaussian.sample(round_up(self._size(context), context.batch), context.rng)
        return self._with_choices(self._in_box(drawn), context)

    def propose_singly(self, count: int, context: SearchContext) -> Array:
        """Return points that belong to no batch. They are drawn in lots, so that pairs mirror."""
        steering = self.steering
        if len(self.stock) < count:
            lacking = min(self._size(context) - len(self.singles.arrived), _MAX_LOT)
            self.stock = self.gaussian.sample(max(count, lacking), context.rng)
        if steering.minimum is not None:
            self.stock[0], steering.minimum = steering.minimum, None
        drawn, self.stock = self.stock[:count], self.stock[count:]
        self.singles.add(drawn, context)
        return self._with_choices(self._in_box(drawn), context)

    def gather(self, seen: Observed, context: SearchContext) -> Observed | None:
        """Collect single points. Once they make a generation, return that for `update`."""
        if not self.singles.collect(seen) or len(self.singles.arrived) < self._size(context):
            return None
        generation, drawn = self.singles.take(context)
        self.gaussian.adopt(drawn)
        self._remember(drawn, generation, context)
        return generation

    def update(self, seen: Observed, context: SearchContext) -> bool:
        values = seen.scores
        if seen.limited.size:
            values = self.lagrangian.merits(seen.table(), self._aim(context), context.scale)
        gaussian, order = self.gaussian, values.argsort(kind="stable")
        ranked = values.take(order).tolist()
        if ranked[len(order) // 2 - 1] < FAILED:
            gaussian.adapt(order)
        else:  # Too few values to learn from, so draw in on the best.
            if ranked[0] < FAILED:
                gaussian.mean += gaussian.sigma * gaussian.steps[order[0]]
            gaussian.sigma *= _RETREAT
        self.stock = self.stock[:0]
        if seen.source is Source.SINGLE:
            self.steering.steer(gaussian)
        if self.chances:
            leaders = seen.points[order[: max(len(order) // 4, 1)]]
            rate = min(len(leaders) / sum(map(len, self.chances)), _MAX_CHOICE_RATE)
            self.favour(leaders, rate, context)
        return self._review(seen, order, ranked, context)

    def favour(self, points: Array, rate: float, context: SearchContext) -> None:
        """Move the options' chances by this share towards their frequencies in these points."""
        for column, chances in zip(points.T[context.unordered], self.chances, strict=True):
            counts = np.histogram(column, len(chances), (0, 1))[0]
            chances += rate * (counts / len(column) - chances)

    def report(self, traits: ProblemTraits) -> PhaseEnd:
        return PhaseEnd()

    def _size(self, context: SearchContext) -> int:
        usual = max(4 + int(3 * math.log(context.dim)), 6)  # Hansen's tutorial, Eq. 48
        most = min(_MAX_GROWTH * usual, context.patience / GENERATIONS_IN_PATIENCE)
        return int(max(usual, min(self._wanted(context), most), _PER_WORKER * context.workers))

    def _with_choices(self, points: Array, context: SearchContext) -> Array:
        if not self.chances:
            return points
        for d, chances in zip(context.unordered.nonzero()[0], self.chances, strict=True):
            count, stray = len(chances), STRAY_CHOICES / len(self.chances)
            mixed = (1 - stray) * chances / chances.sum() + stray / count
            points[:, d] = (context.rng.choice(count, len(points), p=mixed) + 0.5) / count
        return points

    # These five differ under noise.

    def _wanted(self, context: SearchContext) -> float:
        return (self.until - context.spent) / self.pace

    def _in_box(self, drawn: Array) -> Array:
        return drawn if are_inside(drawn) else reflected(drawn)

    def _aim(self, context: SearchContext) -> Ranges:
        return context.limits

    def _remember(self, drawn: Array, generation: Observed, context: SearchContext) -> None:
        """Take note of a generation of single points."""
        if not generation.limited.size and context.dim <= _STEERING_MAX_DIM:
            self.steering.remember(drawn, generation.scores, context.workers)

    def _review(
        self, seen: Observed, order: Indices, ranked: list[float], context: SearchContext
    ) -> bool:
        """Take note of a generation's progress, and return whether to end."""
        size = len(order)
        # Merits change with the multipliers, so under limits progress is that of the best score.
        level = float(seen.scores.min()) if seen.limited.size else ranked[size // 2]
        self.idle += 1
        if level < self.record:
            self.record, self.idle = level, 0
        if self.idle > _ADRIFT:
            self.pace *= _THINNING
        worst = ranked[size // 2 if self.chances else -2]  # A stray choice says nothing of spread.
        if ranked[0] >= FAILED:  # Failures agree, but have found nothing.
            worst = math.inf
        return (
            # The end of a stage is no reason to give up a search that is still closing in.
            (context.spent >= self.until and not context.is_open_ended)
            or self.gaussian.sigma < 1e-15
            or self.idle > _PATIENCE + 30 * context.dim / size
            or has_gathered(ranked[0], worst, size, self.incumbent, context)
        )


@dataclass(slots=True)
class NoisyCMAES(CMAES):
    """A large population that runs to the end, and whose mean is the answer."""

    #: The standard deviation of each limited output: its noise at first, then in a generation.
    deviations: Array = field(default_factory=no_numbers)
    answer: Array | None = None
    #: A mean of recent points with their limited outputs, and the count that it stands for.
    mean: Array = field(default_factory=lambda: np.zeros(1))
    weight: float = 0.0
    #: The latest generation, before it was clipped to the box.
    points: Array = field(default_factory=no_numbers)

    def estimate(self, context: SearchContext) -> Array | None:
        """Return the point that is likely best, if there is one yet."""
        if self.answer is None:
            return None
        x = self.answer.clip(0, 1)
        x[context.unordered] = [(each.argmax() + 0.5) / len(each) for each in self.chances]
        return x

    def _wanted(self, context: SearchContext) -> float:
        return context.horizon / (_NOISE_GENERATIONS * context.dim)

    def _in_box(self, drawn: Array) -> Array:
        """Stretch points past the box and clip them, so that their mean can reach a bound."""
        self.points = CMAES._in_box(self, drawn) * (1 + 2 * _PADDING) - _PADDING
        return self.points.clip(0, 1)

    def _aim(self, context: SearchContext) -> Ranges:
        return context.limits.narrowed(_MARGIN * self.deviations)

    def _remember(self, drawn: Array, generation: Observed, context: SearchContext) -> None:
        self._in_box(drawn)

    def _review(
        self, seen: Observed, order: Indices, ranked: list[float], context: SearchContext
    ) -> bool:
        """Update the running mean and the answer.

        Without limits the better half counts. With them all do, as the leaders' outputs are lucky,
        and the mean is the answer only while it is clearly inside.
        """
        limits, dim = context.limits, context.dim
        least = context.grid[context.integer].max(initial=0) / 4
        self.gaussian.sigma = max(self.gaussian.sigma, 1e-15, least)
        usable = (seen.values < INFEASIBLE) & (abs(seen.limited) < INFEASIBLE).all(axis=1)
        chosen = order if seen.limited.size else order[: len(order) // 2]
        if not len(chosen := chosen[usable[chosen]]):
            return False
        rows = np.hstack([self.points, seen.limited])[chosen]
        self.weight = _MEMORY * self.weight + len(rows)
        self.mean = self.mean + (rows - self.mean).sum(axis=0) / self.weight
        self.deviations = rows[:, dim:].std(axis=0)
        if np.any(limits.low == limits.high):  # A mean of points on a curve is not on it.
            if len(feasible := chosen[seen.scores[chosen] < INFEASIBLE]):
                self.answer = self.points[feasible[0]]
        elif not limits.narrowed(_LEAST_MARGIN * self.deviations).broken(self.mean[dim:]).any():
            self.answer = self.mean[:dim]
        return False
