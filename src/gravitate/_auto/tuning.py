"""Shares of the budget, and the thresholds that several phases have in common.

Every other threshold stands beside its code, with its reason.
"""

import math
from typing import NamedTuple

from gravitate._auto.interface import SearchContext


class Share(NamedTuple):
    """A part of the budget that is left, and a cap on it in evaluations for each variable."""

    part: float
    most_per_variable: float = math.inf

    def until(self, context: SearchContext) -> int:
        """Return the evaluation count at which it is used up."""
        return self._of_the_way_to(context.budget, context)

    def within_stage(self, context: SearchContext) -> int:
        """Return the same for a part of what is left until the horizon."""
        return self._of_the_way_to(context.horizon, context)

    def _of_the_way_to(self, end: int, context: SearchContext) -> int:
        cap = self.most_per_variable * context.dim
        return context.spent + int(min(self.part * (end - context.spent), cap))


#: Above this dimension no phase factorises a D x D matrix.
MAX_FULL_METRIC = 100
#: Differences and Brent-STEP hand out D x D batches, which above this take too much memory.
MAX_STENCIL_DIM = 2000
#: After this many known points in a row, the phases have nothing new to offer for now.
MAX_REPEATS_IN_A_ROW = 200
#: A search is given up once it is behind the best by this many times its recent gain or its spread.
HOPELESS = 100
#: Values that agree to this share differ by rounding alone.
ROUNDING = 1e-14
#: Values that agree to this share are likely to be those of one optimum.
SAME_OPTIMUM = 1e-5
#: In a fit, each parameter's difference is within these multiples of the step for its outputs.
FIT_STEP_SHARES = (1e-4, 10.0)
