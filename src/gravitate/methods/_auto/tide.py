"""The swarm: agents with memory, pulled by the heaviest and stirred by the tide of the others.

Each agent has its own G. The tide, the memories of success and the shrinking population are
L-SHADE's (Tanabe and Fukunaga 2014). Steps are crossed over along the box's axes or along the
swarm's own.
"""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from gravitate._types import Array
from gravitate.methods._auto.limits import MAX_FULL_METRIC, has_settled, round_up
from gravitate.methods._base import Search


@dataclass(slots=True)
class Tide:
    #: The agents, best first, and positions that they have left.
    x: Array
    values: Array
    left: Array
    begun: int
    until: int
    rival: float
    batch: int
    first_size: int
    covariance: Array
    frame: Array
    #: The trial points, and each one's G, crossover rate and frame.
    trials: Array
    draws: Array
    g_memory: Array = field(default_factory=lambda: np.full(6, 0.5))
    #: For the box's frame and the swarm's: remembered crossover rates, and rates of success.
    cross_memory: Array = field(default_factory=lambda: np.full((2, 6), 0.8))
    success: Array = field(default_factory=lambda: np.full(2, 0.2))
    iteration: int = 0
    drift: float = 0.0

    @classmethod
    def start(cls, until: int, rival: float, batch: int, search: Search) -> Self:
        budget, dim = until - search.spent, search.dim
        size = round_up(max(12, min(int(budget / 300), 18 * dim, 1000)), batch)
        x = search.sample(size)
        unit = np.eye(dim if dim <= MAX_FULL_METRIC else 0)
        return cls(
            x,
            np.empty(0),
            x[:0],
            search.spent,
            until,
            rival,
            batch,
            size,
            unit / dim,
            unit,
            x,
            x[:0],
        )

    def propose(self, search: Search) -> Array:
        if not len(self.values):
            return self.x
        x, rng, (n, dim) = self.x, search.rng, self.x.shape
        u = rng.random((8, n))
        turned = u[0] < self._turned_share()
        slot = (u[1] * 6).astype(int)
        centre = self.g_memory[slot]
        least = np.arctan(-centre / 0.1)  # Cauchy, drawn above 0 and cut off at 1.
        g = np.minimum(centre + 0.1 * np.tan(least + (1 - u[2]) * (math.pi / 2 - least)), 1)
        cross = (self.cross_memory[turned.astype(int), slot] + 0.1 * rng.standard_normal(n)).clip(
            0, 1
        )

        kbest = max(2, round(n * (0.25 - 0.15 * self._progress(search))))
        masses = (math.log(kbest + 0.5) - np.log(np.arange(1, kbest + 1))).cumsum()
        attractor = masses.searchsorted(u[3] * masses[-1])
        pool = np.concatenate([x, self.left])
        a = (n * (1 - np.sqrt(1 - u[4]))).astype(int)
        b = (a + 1 + (u[5] * (len(pool) - 1)).astype(int)) % len(pool)
        steps = g[:, None] * (x[attractor] - x + x[a] - pool[b])

        kept = rng.random((n, dim)) < cross[:, None]
        kept[np.arange(n), (u[6] * dim).astype(int)] = True
        moves = steps * kept
        if turned.any():
            moves[turned] = (steps[turned] @ self.frame * kept[turned]) @ self.frame.T
        trials = x + moves
        self.trials = np.where(trials < 0, x / 2, np.where(trials > 1, (1 + x) / 2, trials))
        self.draws = np.array([g, cross, turned])
        return self.trials

    def update(self, values: Array, search: Search) -> bool:
        if len(self.values):
            self._remember(self.values - values)
            self.left = np.concatenate([self.x[values < self.values], self.left])
            self.x = np.where((values <= self.values)[:, None], self.trials, self.x)
            values = np.minimum(values, self.values)
        size = round(self.first_size + (5 - self.first_size) * self._progress(search))
        order = values.argsort(kind="stable")[: round_up(size, self.batch)]
        self.x, self.values = self.x[order], values[order]
        if len(self.left) > (room := int(1.5 * len(order))):
            self.left = self.left[search.rng.permutation(len(self.left))[:room]]
        if self.frame.size:
            self._learn_frame()
        best, worst = self.values[0], self.values[-1]
        return search.spent >= self.until or has_settled(best, worst, self.rival)

    def _progress(self, search: Search) -> float:
        return min((search.spent - self.begun) / max(self.until - self.begun, 1), 1.0)

    def _turned_share(self) -> float:
        plain, turned = (self.success**2).tolist()
        return min(max(turned / (plain + turned + 1e-300), 0.1), 0.9) if self.frame.size else 0.0

    def _remember(self, gains: Array) -> None:
        g, cross, turned = self.draws
        won = gains > 0
        slot, self.iteration = self.iteration % 6, self.iteration + 1
        weights = np.maximum(gains, 0) / (gains.max() if won.any() else 1)
        if won.any():
            self.g_memory[slot] = weights @ (g * g) / (weights @ g)
        for frame in (0, 1):
            used = turned == frame
            if count := np.count_nonzero(used):
                self.success[frame] += 0.1 * (
                    np.count_nonzero(won & used) / count - self.success[frame]
                )
            share = weights * used * cross
            if (total := share.sum()) > 0:
                self.cross_memory[frame, slot] += 0.5 * (
                    share @ cross / total - self.cross_memory[frame, slot]
                )

    def _learn_frame(self) -> None:
        half, dim = max(len(self.x) // 2, 2), len(self.frame)
        weights = math.log(half + 0.5) - np.log(np.arange(1, half + 1))
        offsets = self.x[:half] - weights @ self.x[:half] / weights.sum()
        scatter = (offsets.T * weights) @ offsets
        if (trace := scatter.trace()) > 0:
            rate = min(max(half / (2 * dim * dim), 0.03), 1)
            self.covariance += rate * (scatter / trace - self.covariance)
            self.drift += rate
        if self.drift > 0.2:
            self.frame, self.drift = np.ascontiguousarray(np.linalg.eigh(self.covariance)[1]), 0.0
