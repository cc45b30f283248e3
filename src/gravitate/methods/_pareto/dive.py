"""A phase of `auto` on one blend of the objectives, with ceilings on some of them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gravitate._base.ranges import Ranges
from gravitate._base.scores import FAILED, INFEASIBLE, score_violations
from gravitate._base.stored import stored
from gravitate._base.types import Array, Mask
from gravitate.methods._auto.brent_step import BrentSTEP
from gravitate.methods._auto.descent import Descent
from gravitate.methods._auto.sample import Sample
from gravitate.methods._auto.smoothness import Smoothness
from gravitate.methods._auto.view import Observed, View
from gravitate.methods._pareto.population import Scales

Phase = Sample | Smoothness | Descent | BrentSTEP


@stored("blend", 1)
@dataclass(slots=True)
class Blend:
    """One objective in place of several. Weights and ceilings apply to the scaled objectives."""

    weights: Array
    scales: Scales
    #: Which objectives have a ceiling, with which a descent reaches a front that is not convex;
    #: and which outputs the user has limited.
    capped: Mask
    limited: Mask
    #: The user's limits and then the ceilings, with the usual distance from each.
    limits: Ranges
    distances: Array

    @classmethod
    def of(cls, weights: Array, ceilings: Array, scales: Scales, view: View) -> Self:
        """A ceiling is infinite where there is none."""
        ranges, capped = view.limits, ceilings < np.inf
        limited, ceilings = np.isfinite(ranges.low) | np.isfinite(ranges.high), ceilings[capped]
        limits = Ranges(ranges.low[limited], ranges.high[limited], ranges.tolerance[limited])
        limits += Ranges(np.full(len(ceilings), -np.inf), ceilings, np.zeros(len(ceilings)))
        distances = np.append(view.scale[limited], np.ones(len(ceilings)))
        return cls(weights, scales, capped, limited, limits, distances)

    def view(self, view: View) -> View:
        """Return the run as the phase sees it."""
        return replace(view, limits=self.limits, scale=self.distances)

    def observed(self, seen: Observed) -> Observed:
        scaled, feasible = self.scales.of(seen.limited), seen.scores < INFEASIBLE
        values = np.where(
            seen.values < INFEASIBLE, np.fmin(scaled @ self.weights, FAILED), seen.values
        )
        scores, limited = np.where(feasible, values, seen.scores), seen.limited[:, self.limited]
        if self.capped.any():
            capped = scaled[:, self.capped]
            over = (capped - self.limits.high[-capped.shape[1] :]).clip(0).sum(axis=1)
            scores = np.where(feasible & (over > 0), score_violations(over), scores)
            limited = np.concatenate([limited, capped], axis=1)
        return Observed(seen.points, scores, values, limited)


@stored("dive", 1)
@dataclass(slots=True)
class Dive:
    blend: Blend
    phase: Phase
    #: The score of its latest point.
    last: float = np.inf
