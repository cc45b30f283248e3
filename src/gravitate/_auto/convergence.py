"""When a run has converged: once search after search from a random start arrives at its best point.

The idea is that of Boender and Rinnooy Kan (1987). A long time without a gain is no such evidence,
as rugged functions improve late.
"""

import math
from dataclasses import dataclass

from gravitate._auto.interface import SearchContext
from gravitate._auto.observed import Observed, Point
from gravitate._numerics.scores import INFEASIBLE

#: After this many arrivals and no miss, another valley is unlikely to fill a tenth of the box.
#: Where searches are long the second count will do, once they have had a share of the budget.
_AMPLE, _ENOUGH, _FAIR_SHARE = 20, 5, 0.1
#: A value is level with the best within this share of its size, or of the way down to it.
_OF_THE_SIZE, _OF_THE_DROP = 1e-9, 1e-13
#: Once the best is known to be exact, a search has arrived within this many times that.
_SLACK = 1e5
#: A descent goes on until it gains only this share of that.
_FINISH = 1e-7
#: A level point that is further off than this is another optimum, or lies on a plateau.
_NEAR = 0.01


@dataclass(slots=True)
class Agreement:
    """The tally of searches from random starts, since the last gain that counts."""

    #: The best score then, and a value that is good for a random point.
    score: float = math.inf
    ordinary: float = math.inf
    #: The gain that the last descent from the best point still expected when it ended.
    promise: float = math.inf
    arrived: int = 0
    ended: int = 0
    #: The batches of the search that is under way, or None if none is.
    batches: int | None = None

    def is_hopeful(self, context: SearchContext) -> bool:
        """Return whether about half of the searches arrive, so that a few more would settle it."""
        has_room = context.tol is not None and context.spent < 3 * _FAIR_SHARE * context.budget
        return has_room and self.ended <= 2 * self.arrived + 1

    def negligible(self, context: SearchContext) -> float:
        """Return the gain that a descent may leave: far less than tells two optima apart."""
        return 0.0 if context.tol is None else self._blur(0, context, _FINISH)

    def begin(self, context: SearchContext) -> None:
        self.batches = None if context.tol is None else 0

    def watch(self, seen: Observed, best: Point, context: SearchContext) -> bool:
        """Take in a batch of the present phase. Return whether a search has reached its end."""
        if self.batches is None or not self._stands(best, context):
            return False
        self.batches += 1
        index = seen.scores.argmin()
        is_exact = self.arrived or self.promise <= self._blur(self.score, context)
        blur = self._blur(self.score, context, _SLACK if is_exact else 1)
        if seen.scores.item(index) > self.score + blur:
            return False
        # A search that is level from its start has only found a plateau.
        if self.batches > 1 and (context.tol or abs(seen.points[index] - best.x).max() < _NEAR):
            self.arrived, self.ended = self.arrived + 1, self.ended + 1
        self.batches = None
        return True

    def close(self, best: Point, context: SearchContext) -> None:
        """Count a search that has ended elsewhere, and begin the tally anew after a gain."""
        if self.batches is not None:
            self.batches, self.ended = None, self.ended + 1
        if not self._stands(best, context):
            self.score, self.arrived, self.ended = best.score, 0, 0

    def evidence(self, best: Point, context: SearchContext) -> str | None:
        """Misses show that there are other valleys, so each calls for more arrivals."""
        needed = _AMPLE if context.spent < _FAIR_SHARE * context.budget else _ENOUGH
        if self.arrived**2 < needed * max(self.ended, 1) or not self._stands(best, context):
            return None
        where = f"within {context.tol:g} of the best value" if context.tol else "to the best point"
        return f"{self.arrived} of the last {self.ended} searches from random starts came {where}"

    def _blur(self, score: float, context: SearchContext, slack: float = 1) -> float:
        """Return the gain from this score that does not count."""
        drop = abs(self.ordinary - score) if self.ordinary < INFEASIBLE else 0
        return max(slack * max(_OF_THE_SIZE * abs(score), _OF_THE_DROP * drop), context.tol or 0)

    def _stands(self, best: Point, context: SearchContext) -> bool:
        return self.score < INFEASIBLE and self.score - best.score <= self._blur(
            self.score, context
        )
