"""The points that the search builds on: a well spread front, and while that is small a few more."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from gravitate._auto.fronts import tuning
from gravitate._auto.observed import Observed
from gravitate._base.types import Array, Indices
from gravitate._numerics import fronts
from gravitate._numerics.scores import INFEASIBLE


@dataclass(slots=True)
class Scales:
    #: For each objective: 1 to minimise it or -1 to maximise it, and then the front's least value
    #: and its span.
    signs: Array
    ideal: Array
    span: Array

    def of(self, limited: Array) -> Array:
        """Return the objectives, to be minimised, with the front from 0 to 1."""
        with np.errstate(over="ignore"):
            scaled = (limited[..., : len(self.signs)] * self.signs - self.ideal) / self.span
        bounded: Array = scaled.clip(-1e100, 1e100)
        return bounded


@dataclass(slots=True)
class Population:
    scales: Scales
    size: int
    #: As in `Observed`, whose limited outputs begin with the objectives. The front comes first.
    points: Array
    scores: Array = field(default_factory=lambda: np.empty(0))
    limited: Array = field(default_factory=lambda: np.empty((0, 0)))
    on_front: int = 0
    #: What each member adds to the front, and its nearest others.
    worths: Array = field(default_factory=lambda: np.empty(0))
    nearest: Indices = field(default_factory=lambda: np.empty((0, 0), np.intp))

    @classmethod
    def empty(cls, signs: Array, size: int, dim: int) -> Self:
        return cls(Scales(signs, 0 * signs, abs(signs)), size, np.empty((0, dim)))

    @property
    def signs(self) -> Array:
        return self.scales.signs

    def members(self) -> Observed:
        return Observed(self.points, self.scores, np.zeros(len(self.scores)), self.limited)

    def merge(self, seen: Observed) -> tuple[Indices, float]:
        """Merge these trials into the population, and keep the best.

        Return each front point's index in `seen`, or -1 for an old one, and the hypervolume gained.
        """
        usable = np.flatnonzero((seen.values < INFEASIBLE) & np.isfinite(seen.limited).all(axis=1))
        if not len(usable) or not seen.limited.size:
            return np.full(self.on_front, -1), 0.0
        before = self.limited.reshape(-1, seen.limited.shape[1])
        front_before = before[: self.on_front]
        scores = np.append(self.scores, seen.scores[usable])
        limited = np.vstack([before, seen.limited[usable]])
        kept = self._select(limited[:, : len(self.signs)] * self.signs, scores)
        self.points = np.vstack([self.points, seen.points[usable]])[kept]
        self.scores, self.limited = scores[kept], limited[kept]
        sources = np.append(np.full(len(before), -1), usable)[kept[: self.on_front]]
        scaled = self.scales.of(self.limited)
        self.worths, self.nearest = fronts.worth(scaled, tuning.NEIGHBOURS)
        self.worths[self.on_front :] = 0
        if (sources < 0).all():
            return sources, 0.0
        after = fronts.hypervolume(scaled[: self.on_front])
        return sources, max(after - fronts.hypervolume(self.scales.of(front_before)), 0.0)

    def _select(self, values: Array, scores: Array) -> Indices:
        feasible = np.flatnonzero(scores < INFEASIBLE)
        kept = feasible[fronts.worthwhile(values[feasible], tuning.TRADE_OFF)]
        if len(kept):
            kept = kept[fronts.thin(values[kept], self.size, haste=1)]
        self.on_front = len(kept)
        if len(kept) < tuning.FILLED_TO:
            depths = scores.copy()  # Violations rank below every depth.
            depths[feasible] = fronts.ranks(values[feasible]) if len(feasible) > 1 else 0
            rest = np.setdiff1d(np.arange(len(scores)), kept)[::-1]
            behind = rest[depths[rest].argsort(kind="stable")[: tuning.FILLED_TO - len(kept)]]
            kept = np.append(kept, behind)
        spanning = values[kept[: self.on_front] if self.on_front > len(self.signs) else kept]
        ideal, span = spanning.min(axis=0), np.ptp(spanning / 2, axis=0) * 2
        span = np.where(span > 1e-12 * abs(ideal), span, self.scales.span)
        self.scales = Scales(self.signs, ideal, span)
        return kept
