"""L-SHADE (Tanabe and Fukunaga 2014): differential evolution that learns its own F and CR.

Leaders and donors are drawn by rank, and crossover is along the box's axes or along the
population's eigenvectors, whichever succeeds more.
"""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from gravitate._auto import tuning
from gravitate._auto.interface import SearchContext
from gravitate._auto.observed import Observed
from gravitate._auto.populations import lshade_operators
from gravitate._auto.populations.lagrangian import Lagrangian
from gravitate._auto.shared import has_settled, round_up
from gravitate._auto.traits import Outcome, ProblemTraits
from gravitate._base.types import Array

#: The size H of the memories.
_SLOTS = 6
#: The paper's first population, for each variable.
_PER_VARIABLE = 18


@dataclass(slots=True)
class LSHADE:
    #: The population, best first, and positions that it has left.
    x: Array
    values: Array
    archive: Array
    begun: int
    until: int
    incumbent: float
    batch: int
    first_size: int
    covariance: Array
    frame: Array
    #: The trial points, and each one's F, CR and frame.
    trials: Array
    draws: Array
    f_memory: Array = field(default_factory=lambda: np.full(_SLOTS, 0.5))
    #: For the box's frame and the population's: remembered crossover rates, and rates of success.
    cr_memory: Array = field(default_factory=lambda: np.full((2, _SLOTS), 0.8))
    success: Array = field(default_factory=lambda: np.full(2, 0.2))
    iteration: int = 0
    drift: float = 0.0
    #: Under limits: the members' outputs, as their merits change with the multipliers.
    table: Array = field(default_factory=lambda: np.empty(0))
    lagrangian: Lagrangian = field(default_factory=Lagrangian)

    @classmethod
    def start(cls, until: int, incumbent: float, batch: int, context: SearchContext) -> Self:
        budget, dim = until - context.spent, context.dim
        least, most = tuning.L_SHADE_SIZES
        size = min(int(budget / tuning.L_SHADE_GENERATIONS), _PER_VARIABLE * dim, most)
        size = int(min(size, context.patience / tuning.GENERATIONS_IN_PATIENCE))
        size = round_up(max(least, size), batch)
        x = context.sample(size)
        unit = np.eye(dim if dim <= tuning.MAX_FULL_METRIC else 0)
        return cls(
            x,
            np.empty(0),
            x[:0],
            context.spent,
            until,
            incumbent,
            batch,
            size,
            unit / dim,
            unit,
            x,
            x[:0],
        )

    def propose(self, context: SearchContext) -> Array:
        if not len(self.values):
            return self.x
        x, rng, (n, dim) = self.x, context.rng, self.x.shape
        p = tuning.L_SHADE_FIRST_P - tuning.L_SHADE_P_FALL * self._progress(context)
        self.draws, donors = lshade_operators.draw(
            rng.random((8, n)), rng.standard_normal((n,)), self.f_memory, self.cr_memory,
            self._turned_share(), max(2, round(n * p)), len(self.archive), dim,
        )  # fmt: skip
        pool = np.concatenate([x, self.archive])
        kept = rng.random((n, dim)) < self.draws[1, :, None]
        self.trials = lshade_operators.trials(pool, donors, self.draws, kept, self.frame)
        # Options have no differences: where donors disagree, one is copied.
        if context.has_choices:
            leader, a, b = pool[donors[:3]]
            grid = np.where(context.unordered, context.grid, 1)
            copied = np.where(a // grid == b // grid, leader, a)
            stray = rng.random((n, dim)) < tuning.STRAY_CHOICES / dim
            copied = np.where(stray, rng.random((n, dim)), copied)
            self.trials = np.where(context.unordered, np.where(kept, copied, x), self.trials)
        return self.trials

    def update(self, seen: Observed, context: SearchContext) -> bool:
        values = self._merits(seen, context) if seen.limited.size else seen.scores
        if len(self.values):
            slot, self.iteration = self.iteration % _SLOTS, self.iteration + 1
            gains = self.values - values
            lshade_operators.remember(
                gains, self.draws, slot, self.f_memory, self.cr_memory, self.success
            )
            self.x, self.archive = lshade_operators.select(self.x, self.trials, gains, self.archive)
            values = np.minimum(values, self.values)
        size = round(
            self.first_size + (tuning.L_SHADE_LAST_SIZE - self.first_size) * self._progress(context)
        )
        order = values.argsort(kind="stable")[: round_up(size, self.batch)]
        self.x, self.values = self.x.take(order, 0), values[order]
        if len(self.archive) > (room := int(tuning.L_SHADE_ARCHIVE * len(order))):
            self.archive = self.archive.take(context.rng.permutation(len(self.archive))[:room], 0)
        if self.table.size:
            self.table = self.table[order]
        if self.frame.size:
            self._learn_frame()
        best, worst = self.values.item(0), self.values.item(-1)
        stale = context.repeats_in_a_row > tuning.IDLE_GENERATIONS * len(order)
        return stale or context.spent >= self.until or has_settled(best, worst, self.incumbent)

    def report(self, traits: ProblemTraits) -> Outcome:
        return Outcome()

    def _merits(self, seen: Observed, context: SearchContext) -> Array:
        """Return the trials' merits, and bring the members' up to date."""
        trials = seen.table()
        if not self.table.size:
            self.table = trials
            return self.lagrangian.merits(trials, context.limits, context.scale)
        both = self.lagrangian.merits(
            np.vstack([trials, self.table]), context.limits, context.scale
        )
        merits, self.values = both[: len(trials)], both[len(trials) :]
        self.table = np.where((merits <= self.values)[:, None], trials, self.table)
        return merits

    def _progress(self, context: SearchContext) -> float:
        return min((context.spent - self.begun) / max(self.until - self.begun, 1), 1.0)

    def _turned_share(self) -> float:
        plain, turned = (self.success**2).tolist()
        least, most = tuning.L_SHADE_FRAME_SHARES
        return min(max(turned / (plain + turned + 1e-300), least), most) if self.frame.size else 0.0

    def _learn_frame(self) -> None:
        half, dim = max(len(self.x) // 2, 2), len(self.frame)
        offsets = lshade_operators.weighted_offsets(self.x[:half])
        scatter = offsets.T @ offsets
        if (trace := float(scatter.trace())) > 0:
            rate = min(max(half / (2 * dim * dim), 0.03), 1.0)
            lshade_operators.approach(self.covariance, scatter, trace, rate)
            self.drift += rate
        if self.drift > tuning.L_SHADE_MAX_DRIFT:
            self.frame, self.drift = np.ascontiguousarray(np.linalg.eigh(self.covariance)[1]), 0.0
