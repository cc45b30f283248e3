"""L-SHADE (Tanabe and Fukunaga 2014): differential evolution that learns its own F and CR.

Leaders and donors are drawn by rank. Crossover is in one of two frames, whichever succeeds more:
along the box's axes, or turned to the population's eigenvectors.

A generation is some dozens of points, so its time goes into the count of NumPy's calls. That is why
`take`, `dot` and `minimum` stand here for indexing, `@` and `clip`.
"""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Self

import numpy as np

from gravitate._auto.interface import SearchContext
from gravitate._auto.observed import Observed
from gravitate._auto.phase import PhaseEnd, ProblemTraits, round_up
from gravitate._auto.populations.shared import (
    GENERATIONS_IN_PATIENCE,
    STRAY_CHOICES,
    Lagrangian,
    has_gathered,
)
from gravitate._auto.tuning import MAX_FULL_METRIC
from gravitate._base.types import Array, Indices, Mask
from gravitate._numerics.ranges import are_inside

#: From the paper: the size H of the memories, the spread of F and CR about a remembered value, and
#: the first population for each variable.
_SLOTS = 6
_SPREAD = 0.1
_PER_VARIABLE = 18
#: The first population allows this many generations, within these sizes. It shrinks to the last.
_GENERATIONS = 300
_LEAST_SIZE, _MOST_SIZE, _LAST_SIZE = 12, 1000, 5
#: The archive's size, in populations.
_ARCHIVE = 1.5
#: The share p that leads, at first, and its fall over the phase: from exploring to converging.
_FIRST_P, _P_FALL = 0.25, 0.15
#: Each frame keeps this share of the trials, so that its success is still measured.
_LEAST_FRAME_SHARE = 0.1
#: The eigenvectors are taken anew once this share of the covariance is due to be replaced.
_MAX_DRIFT = 0.4


@dataclass(slots=True)
class SuccessHistory:
    """The values of F and CR that have succeeded. CR and success have a row for each frame."""

    f: Array = field(default_factory=lambda: np.full(_SLOTS, 0.5))
    cr: Array = field(default_factory=lambda: np.full((2, _SLOTS), 0.8))
    success: list[float] = field(default_factory=lambda: [0.2, 0.2])
    slot: int = 0

    def learn(self, gains: Array, f: Array, cr: Array, frames: Indices) -> None:
        """Move a slot towards the Lehmer means of F and CR, weighted by gain."""
        self.slot = slot = (self.slot + 1) % _SLOTS
        weights = np.maximum(gains, 0.0)
        if largest := weights[weights.argmax()]:
            weights /= largest
            self.f[slot] = weights.dot(f * f) / weights.dot(f)
        weights *= cr
        terms = None, gains > 0, weights, weights * cr
        sums = [np.bincount(frames, each, 2).tolist() for each in terms]
        for frame, (tries, wins, total, squares) in enumerate(zip(*sums, strict=True)):
            if tries:
                self.success[frame] += 0.1 * (wins / tries - self.success[frame])
            if total:
                self.cr[frame, slot] = (self.cr[frame, slot] + squares / total) / 2

    def turned_share(self) -> float:
        plain, turned = self.success
        share = turned**2 / (plain**2 + turned**2 + 1e-300)
        return min(max(share, _LEAST_FRAME_SHARE), 1 - _LEAST_FRAME_SHARE)


@dataclass(slots=True)
class LSHADE:
    #: The population, best first, and the latest positions that it has left.
    x: Array
    archive: Array
    #: The evaluation counts at its start and end, and a value from elsewhere that it has to beat.
    begun: int
    until: int
    incumbent: float
    first_size: int
    #: The population's covariance and its eigenvectors. In many dimensions both are empty.
    covariance: Array
    axes: Array
    values: Array | None = None
    #: The trial points, and each one's F, CR and frame.
    trials: tuple[Array, Array, Array, Indices] | None = None
    memory: SuccessHistory = field(default_factory=SuccessHistory)
    drift: float = 0.0
    #: Under limits: the members' outputs, as their merits change with the multipliers.
    table: Array | None = None
    lagrangian: Lagrangian = field(default_factory=Lagrangian)

    @classmethod
    def start(cls, until: int, traits: ProblemTraits, context: SearchContext) -> Self:
        dim, spent = context.dim, context.spent
        most = min(_PER_VARIABLE * dim, _MOST_SIZE, context.patience / GENERATIONS_IN_PATIENCE)
        size = max(int(min((until - spent) / _GENERATIONS, most)), _LEAST_SIZE)
        x = context.sample(round_up(size, context.batch))
        unit = np.eye(dim if dim <= MAX_FULL_METRIC else 0)
        return cls(x, x[:0], spent, until, traits.best.score, len(x), unit / dim, unit)

    def propose(self, context: SearchContext) -> Array:
        """Mutate by current-to-pbest/1, and keep a random part of each step."""
        x, rng, memory = self.x, context.rng, self.memory
        if self.values is None:
            return x
        count, dim = x.shape
        pool = np.concatenate([x, self.archive])
        # All the whole numbers are drawn at once. A square root favours the better donors.
        uniform = rng.random((6, count))
        np.sqrt(uniform[0], uniform[0])
        ranges = np.array([[count], [len(pool) - 1], [_SLOTS], [dim]], float)
        from_last, offsets, slots, forced = (uniform[:4] * ranges).astype(np.intp)
        leading = round(count * (_FIRST_P - _P_FALL * self._progress(context)))
        leader = x.take(_rank_weights(max(leading, 2)).cumsum().searchsorted(uniform[4]), 0)
        a, b = x.take(~from_last, 0), pool.take(count - from_last + offsets, 0, mode="wrap")

        is_turned = uniform[5] < (memory.turned_share() if self.axes.size else 0)
        frames = is_turned.astype(np.intp)
        f = np.minimum(abs(memory.f.take(slots) + _SPREAD * rng.standard_cauchy(count)), 1.0)
        cr = np.minimum(np.maximum(memory.cr[frames, slots] + rng.normal(0, _SPREAD, count), 0), 1)
        kept = rng.random(x.shape) < cr[:, None]
        kept[np.arange(count), forced] = True
        points = crossed(x, f[:, None] * (leader - x + a - b), kept, is_turned, self.axes)
        # Options have no differences: where donors disagree, one is copied.
        if context.has_choices:
            grid = np.where(context.unordered, context.grid, 1)
            copied = np.where(a // grid == b // grid, leader, a)
            strays = rng.random(x.shape) < STRAY_CHOICES / dim
            copied = np.where(strays, rng.random(x.shape), copied)
            points = np.where(context.unordered, np.where(kept, copied, x), points)
        self.trials = points, f, cr, frames
        return points

    def update(self, seen: Observed, context: SearchContext) -> bool:
        x = self.x
        values = self._merits(seen, context) if seen.limited.size else seen.scores
        if self.trials and self.values is not None:
            # A trial that is no worse replaces its member, which is archived if it was beaten.
            gains, (points, f, cr, frames) = self.values - values, self.trials
            self.memory.learn(gains, f, cr, frames)
            self.archive = np.concatenate([x.compress(gains > 0, 0), self.archive])
            x, values = np.where(gains[:, None] >= 0, points, x), np.minimum(values, self.values)
        size = round(self.first_size + (_LAST_SIZE - self.first_size) * self._progress(context))
        order = values.argsort(kind="stable")[: round_up(size, context.batch)]
        self.x, self.values = x.take(order, 0), values.take(order)
        self.archive = self.archive[: int(_ARCHIVE * len(order))]
        if self.table is not None:
            self.table = self.table[order]
        if self.axes.size:
            self._learn_axes()
        return context.spent >= self.until or has_gathered(
            self.values.item(0), self.values.item(-1), len(order), self.incumbent, context
        )

    def report(self, traits: ProblemTraits) -> PhaseEnd:
        return PhaseEnd()

    def _merits(self, seen: Observed, context: SearchContext) -> Array:
        """Return the trials' merits, and bring the members' up to date."""
        trials = seen.table()
        if self.table is None:
            self.table = trials
            return self.lagrangian.merits(trials, context.limits, context.scale)
        both = np.vstack([trials, self.table])
        both = self.lagrangian.merits(both, context.limits, context.scale)
        merits, self.values = both.reshape(2, -1)
        self.table = np.where((merits <= self.values)[:, None], trials, self.table)
        return merits

    def _progress(self, context: SearchContext) -> float:
        return min((context.spent - self.begun) / max(self.until - self.begun, 1), 1.0)

    def _learn_axes(self) -> None:
        """Move the covariance towards the scatter of the better half, scaled to a trace of 1."""
        half = max(len(self.x) // 2, 2)
        self.drift += max(half / (2 * self.axes.size), 0.03)
        if self.drift <= _MAX_DRIFT:
            return
        weights = _rank_weights(half)
        offsets = self.x[:half] - weights.dot(self.x[:half])
        scatter = (offsets.T * weights).dot(offsets)
        if trace := scatter.trace():
            self.covariance += min(self.drift, 1) * (scatter / trace - self.covariance)
        self.axes, self.drift = np.ascontiguousarray(np.linalg.eigh(self.covariance)[1]), 0.0


def crossed(x: Array, steps: Array, kept: Mask, is_turned: Mask, axes: Array) -> Array:
    """Return `x` moved by the kept parts of its steps. One that would leave goes half the way."""
    moves = steps * kept  # A mask, which is faster than `where`.
    if len(rows := is_turned.nonzero()[0]):
        moves[rows] = (steps.take(rows, 0).dot(axes) * kept.take(rows, 0)).dot(axes.T)
    points = x + moves
    if are_inside(points):
        return points
    inside = points.clip(0, 1)
    return np.where(inside == points, points, (x + inside) / 2)


@lru_cache(maxsize=256)
def _rank_weights(count: int) -> Array:
    """Return weights that fall with the rank, and add up to 1."""
    weights = np.log((count + 0.5) / np.arange(1, count + 1))
    return weights / weights.sum()
