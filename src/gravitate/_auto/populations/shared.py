"""What the populations share: how they rank points under limits, and when they have gathered."""

from dataclasses import dataclass

import numpy as np

from gravitate._auto.interface import SearchContext
from gravitate._auto.tuning import HOPELESS, ROUNDING
from gravitate._base.types import Array
from gravitate._numerics.ranges import Ranges
from gravitate._numerics.scores import INFEASIBLE

#: With `patience`, a population must get this many generations before the run gives up on it.
GENERATIONS_IN_PATIENCE = 20
#: This share of the points have a random choice, so that no option is lost.
STRAY_CHOICES = 0.1
#: A population has gathered once this many generations have held no new point.
_IDLE_GENERATIONS = 2
#: The penalty for being one spread outside a limit, in spreads of the Lagrangian. More makes a
#: narrow valley of the limit, and less lets the population drift out.
_PENALTY = 3
#: The multipliers move slowly, as one generation is a noisy sample.
_MULTIPLIER_RATE = 0.05


def has_gathered(
    best: float, worst: float, size: int, incumbent: float, context: SearchContext
) -> bool:
    """Return whether a population only repeats points, or its values agree.

    They may agree to rounding, well within `tol`, or so nearly that they cannot reach `incumbent`.
    """
    spread = worst - best
    if best >= INFEASIBLE > incumbent:
        incumbent = 0.0
    return (
        spread <= max(ROUNDING * abs(best), (context.tol or 0) / HOPELESS)
        or spread < (best - incumbent) / HOPELESS
        or context.repeats_in_a_row > _IDLE_GENERATIONS * size
    )


@dataclass(slots=True)
class Lagrangian:
    """An augmented Lagrangian (Rockafellar 1973).

    Its minimum lies on the limits without a kink, so a population can close in from both sides.
    """

    #: One for each limit, once it has learnt them.
    multipliers: Array | float = 0.0

    def merits(self, table: Array, limits: Ranges, scale: Array) -> Array:
        """Score rows of (score, value, limited outputs), and learn the multipliers from them."""
        scores, usable = table[:, 0], (abs(table[:, 1:]) < INFEASIBLE).all(axis=1)
        if np.count_nonzero(usable) < 3:
            return scores
        # Each limit counts in its own spread over these points, so that no unit matters.
        values, limited = table[usable, 1], table[usable, 2:]
        spreads = _spread(limited)
        spreads = np.where(spreads > 1e-100, spreads, scale)
        unit = _spread(values + (limited * self.multipliers).sum(axis=1)) or _spread(values) or 1.0
        penalty = _PENALTY * max(unit, 1e-100)
        shifts = self.multipliers * spreads / penalty

        def outside(rows: Array) -> Array:
            ends = (limits.low - rows) / spreads, (limits.high - rows) / spreads
            return np.clip(shifts - shifts.clip(*ends), -1e20, 1e20)

        merits = np.fmax(scores, INFEASIBLE)
        merits[usable] = values + penalty / 2 * (outside(limited) ** 2 - shifts**2).sum(axis=1)
        change = (outside(np.median(limited, axis=0)) - shifts).clip(-2, 2)
        moved = self.multipliers + _MULTIPLIER_RATE * change * penalty / spreads
        self.multipliers = moved.clip(-1e100, 1e100)
        return merits


def _spread(columns: Array) -> Array:
    return abs(columns - np.median(columns, axis=0)).mean(axis=0)
