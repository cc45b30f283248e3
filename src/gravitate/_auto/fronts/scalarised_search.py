"""A phase of `auto` on one scalarisation of the objectives, with ceilings on some of them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gravitate._auto.fronts.population import Scales
from gravitate._auto.interface import SearchContext
from gravitate._auto.local.brent_step import BrentSTEP
from gravitate._auto.local.descent import Descent
from gravitate._auto.local.smoothness import Smoothness
from gravitate._auto.observed import Observed
from gravitate._auto.sample import Sample
from gravitate._base.types import Array, Mask
from gravitate._numerics.ranges import Ranges
from gravitate._numerics.scores import FAILED, INFEASIBLE, score_violations

Phase = Sample | Smoothness | Descent | BrentSTEP


@dataclass(slots=True)
class Scalarisation:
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
    def of(cls, weights: Array, ceilings: Array, scales: Scales, context: SearchContext) -> Self:
        """Return the scalarisation with these weights and ceilings. An infinite ceiling is none."""
        ranges, capped = context.limits, ceilings < np.inf
        limited, ceilings = np.isfinite(ranges.low) | np.isfinite(ranges.high), ceilings[capped]
        limits = Ranges(ranges.low[limited], ranges.high[limited], ranges.tolerance[limited])
        limits += Ranges(np.full(len(ceilings), -np.inf), ceilings, np.zeros(len(ceilings)))
        distances = np.append(context.scale[limited], np.ones(len(ceilings)))
        return cls(weights, scales, capped, limited, limits, distances)

    def context(self, context: SearchContext) -> SearchContext:
        """Return the context for the phase, with the ceilings among its limits."""
        return replace(context, limits=self.limits, scale=self.distances)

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


@dataclass(slots=True)
class ScalarisedSearch:
    scalarisation: Scalarisation
    phase: Phase
    #: The score of its latest point.
    last: float = np.inf
