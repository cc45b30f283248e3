"""How populations rank points under limits: by an augmented Lagrangian (Rockafellar 1973).

Its minimum lies on the limits without a kink, so a population can close in from both sides.
"""

from dataclasses import dataclass, field

import numpy as np

from gravitate._auto import tuning
from gravitate._base.types import Array
from gravitate._numerics.ranges import Ranges
from gravitate._numerics.scores import INFEASIBLE


@dataclass(slots=True)
class Lagrangian:
    multipliers: Array = field(default_factory=lambda: np.empty(0))

    def merits(self, table: Array, limits: Ranges, scale: Array) -> Array:
        """Score rows of (score, value, limited outputs), and learn the multipliers from them."""
        scores, usable = table[:, 0], (abs(table[:, 1:]) < INFEASIBLE).all(axis=1)
        if np.count_nonzero(usable) < 3:
            return scores
        if not self.multipliers.size:
            self.multipliers = np.zeros(len(scale))
        # Each limit counts in its own spread over these points, so that no unit matters.
        values, limited = table[usable, 1], table[usable, 2:]
        spreads = _spread(limited)
        spreads = np.where(spreads > 1e-100, spreads, scale)
        unit = _spread(values + limited @ self.multipliers) or _spread(values) or 1.0
        penalty = tuning.PENALTY * max(unit, 1e-100)
        shifts = self.multipliers * spreads / penalty

        def outside(rows: Array) -> Array:
            ends = (limits.low - rows) / spreads, (limits.high - rows) / spreads
            beyond: Array = np.clip(shifts - shifts.clip(*ends), -1e20, 1e20)
            return beyond

        merits = np.fmax(scores, INFEASIBLE)
        merits[usable] = values + penalty / 2 * (outside(limited) ** 2 - shifts**2).sum(axis=1)
        change = (outside(np.median(limited, axis=0)) - shifts).clip(-2, 2)
        self.multipliers = self.multipliers + tuning.MULTIPLIER_RATE * change * penalty / spreads
        self.multipliers = self.multipliers.clip(-1e100, 1e100)
        return merits


def _spread(columns: Array) -> Array:
    spread: Array = abs(columns - np.median(columns, axis=0)).mean(axis=0)
    return spread
