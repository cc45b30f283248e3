"""When a run has converged: once search after search from a random start arrives at its best point.

The idea is that of Boender and Rinnooy Kan (1987). A long time without a gain is no such evidence,
as rugged functions improve late.
"""

import math
from dataclasses import dataclass, field

from gravitate._auto.interface import SearchContext
from gravitate._auto.observed import Observed, Point
from gravitate._auto.tuning import HOPELESS, SAME_OPTIMUM
from gravitate._numerics.scores import INFEASIBLE

#: The kinds of search are counted apart, as a kink stops descents and not populations.
DESCENTS, POPULATIONS = range(2)
#: So many arrivals and no miss are enough, once a fair share of the budget has gone into looking
#: for other valleys. Whoever gives `tol` wants to end soon, so the second count does at any time.
_ENOUGH, _AMPLE, FAIR_SHARE = 5, 20, 0.1
#: A value is level with the best within this share of its size, or of the way down to it. Once the
#: best is known to be exact, the last share of that way will do.
_OF_THE_SIZE, _OF_THE_DROP, _IF_EXACT = 1e-10, 1e-13, 1e-8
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
    #: For each kind, the searches that have arrived at the best point, and all that have ended.
    arrived: list[int] = field(default_factory=lambda: [0, 0])
    ended: list[int] = field(default_factory=lambda: [0, 0])
    #: The kind of the search that is under way, if one is, and its batches so far.
    kind: int | None = None
    batches: int = 0

    def is_hopeful(self, kind: int, context: SearchContext) -> bool:
        """Return whether about half of these searches arrive, so that more would settle it."""
        has_room = context.tol is not None and context.spent < 3 * FAIR_SHARE * context.budget
        return has_room and self.ended[kind] <= 2 * self.arrived[kind] + 1

    def negligible(self, context: SearchContext) -> float:
        """Return the gain that a descent may leave: far less than tells two optima apart."""
        if context.tol is None:
            return 0.0
        return max(1e-20 * self._drop(), context.tol / HOPELESS)

    def begin(self, kind: int, context: SearchContext) -> None:
        self.kind, self.batches = None if context.tol is None else kind, 0

    def watch(self, seen: Observed, best: Point, context: SearchContext) -> bool:
        """Take in a batch of the present phase. Return whether a search has arrived."""
        if self.kind is None or not self._stands(best, context):
            return False
        self.batches += 1
        index, blur = seen.scores.argmin(), self._blur(context)
        if any(self.arrived) or self.promise <= blur:
            blur = max(blur, _IF_EXACT * self._drop())
        if seen.scores.item(index) > self.score + blur:
            return False
        # A search that is level from its start has only found a plateau, unless `tol` is loose.
        if self.batches == 1 and not (context.tol and self._drop()):
            self.close(best, context)
        elif context.tol or abs(seen.points[index] - best.x).max() < _NEAR:
            self.arrived[self.kind] += 1
            self.close(best, context)
            return True
        return False

    def close(self, best: Point, context: SearchContext) -> None:
        """Count a search that has ended, and begin the tally anew after a gain."""
        if self.kind is not None:
            self.ended[self.kind] += 1
            self.kind = None
        if not self._stands(best, context):
            self.score, self.arrived, self.ended = best.score, [0, 0], [0, 0]

    def evidence(self, best: Point, context: SearchContext) -> str | None:
        """Misses show that there are other valleys, so each calls for more arrivals."""
        # A value with its gradient is worth as much as one for each variable.
        effort = context.spent * (context.dim + 1 if context.has_gradient else 1)
        is_early = effort < FAIR_SHARE * context.budget
        if is_early and not context.tol:
            return None
        needed = _AMPLE if is_early else _ENOUGH
        for arrived, ended in zip(self.arrived, self.ended, strict=True):
            if arrived**2 >= needed * max(ended, 1) and self._stands(best, context):
                where = f"within {context.tol:g} of" if context.tol else "to"
                return f"{arrived} of {ended} searches from random starts came {where} the best"
        return None

    def _blur(self, context: SearchContext) -> float:
        """Return the gain that does not count."""
        blur = max(_OF_THE_SIZE * abs(self.score), _OF_THE_DROP * self._drop(), context.tol or 0)
        if context.limits.tolerance.any():  # Values differ by what an equality lets pass.
            return max(blur, SAME_OPTIMUM * max(abs(self.score), self._drop()))
        return blur

    def _drop(self) -> float:
        is_known = max(self.ordinary, self.score) < INFEASIBLE
        return abs(self.ordinary - self.score) if is_known else 0.0

    def _stands(self, best: Point, context: SearchContext) -> bool:
        return self.score < INFEASIBLE and self.score - best.score <= self._blur(context)
