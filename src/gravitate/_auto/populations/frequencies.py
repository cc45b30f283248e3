"""How CMA-ES draws choices: each option by its own learnt chance, as in PBIL (Baluja 1994)."""

from dataclasses import dataclass, field

import numpy as np

from gravitate._auto import tuning
from gravitate._auto.interface import SearchContext
from gravitate._base.types import Array, Indices


@dataclass(slots=True)
class Frequencies:
    #: For each choice, the chance of each option.
    chances: list[Array] = field(default_factory=list)

    def favour(self, x: Array, context: SearchContext) -> None:
        """Put all of each choice's chance on the option that `x` has."""
        grids = context.grid[context.unordered]
        options = zip(x[context.unordered] // grids, np.rint(1 / grids), strict=True)
        self.chances = [1.0 * (np.arange(count) == option) for option, count in options]

    def draw(self, points: Array, context: SearchContext) -> None:
        """Overwrite the choices of these points. A few are random, so that no option is lost."""
        columns = np.flatnonzero(context.unordered)
        self._start(context)
        stray = tuning.STRAY_CHOICES / len(columns)
        for d, chances in zip(columns, self.chances, strict=True):
            mixed = (1 - stray) * chances / chances.sum() + stray / len(chances)
            points[:, d] = (context.rng.choice(len(chances), len(points), p=mixed) + 0.5) / len(
                chances
            )

    def learn(self, points: Array, order: Indices, context: SearchContext) -> None:
        self._start(context)
        leaders = points[order[: max(len(order) // 4, 1)]][:, context.unordered]
        rate = min(len(leaders) / sum(map(len, self.chances)), tuning.MAX_CHOICE_RATE)
        for column, chances in zip(leaders.T, self.chances, strict=False):
            options = (column * len(chances)).astype(int).clip(0, len(chances) - 1)
            chances += rate * (np.bincount(options, minlength=len(chances)) / len(column) - chances)

    def _start(self, context: SearchContext) -> None:
        if not self.chances:
            self.chances = [
                np.full(round(1 / grid), grid) for grid in context.grid[context.unordered]
            ]

    def likeliest(self) -> list[float]:
        return [(float(chances.argmax()) + 0.5) / len(chances) for chances in self.chances]
