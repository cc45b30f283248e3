from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

import numpy as np

from gravitate import physics
from gravitate._base.method import Search
from gravitate._base.settings import choice
from gravitate._base.types import Array
from gravitate.methods._swarm import Swarm, SwarmMethod

#: Once the run is past each share, traps are 1 + 10^w s times smaller than the box.
_SHRINKAGE = ((0.95, 1e6), (0.9, 1e5), (0.75, 1e4), (0.5, 1e3), (0.1, 1e2))
_WALKS, _STEPS = 4096, 1000


@cache
def _walks() -> Any:
    """Random walks, one a column, each scaled to span [0, 1]. Drawn afresh they would cost T^2."""
    steps = np.random.default_rng(0).integers(2, size=(_STEPS + 1, _WALKS), dtype=np.int8) * 2 - 1
    walks = steps.cumsum(axis=0, dtype=np.float32)
    return (walks - walks.min(axis=0)) / np.ptp(walks, axis=0)


@dataclass(frozen=True, kw_only=True)
class ALO(SwarmMethod):
    """The ant lion optimiser (Mirjalili 2015).

    The best N points so far are the ant lions. Each ant lands midway between two random walks in
    shrinking traps: one about the best lion, and one about a lion drawn by roulette on 1 / f. As
    in the author's program a trap is the box itself, shrunk and moved, with a random sign for each
    end. `population`, `iterations` and `boundary` are as in `GSA`.

    Examples
    --------
    >>> ALO(population=30).boundary
    'clip'
    """

    boundary: Literal["redraw", "clip"] = choice("clip", "redraw")

    def observe(self, swarm: Swarm, values: Array) -> None:
        super().observe(swarm, values)
        lions = np.concatenate([swarm.memory.get("lions", swarm.x[:0]), swarm.x])
        values = np.concatenate([swarm.memory.get("lion_values", values[:0]), values])
        kept = physics.kbest(values, self.population)
        swarm.memory |= {"lions": lions[kept], "lion_values": values[kept]}

    def velocity(self, swarm: Swarm, search: Search) -> Array:
        values, rng, n = swarm.memory["lion_values"], search.rng, self.population
        # The roulette is undefined unless all values are positive, and then takes the best.
        wheel = (values[0] / values).cumsum() if values[0] > 0 else np.ones(1)
        chosen = swarm.memory["lions"][wheel.searchsorted(rng.random(n) * wheel[-1])]
        s = self.progress(swarm, search)
        shrink = 1 + s * next((factor for share, factor in _SHRINKAGE if s > share), 0)
        signs = (2 * rng.integers(2, size=(2, 2, n, 1)) - 1) / shrink
        low, high = signs[0] * search.lower, signs[1] * search.upper
        walked = _walks()[round(s * _STEPS)][rng.integers(_WALKS, size=(2, n, search.dim))]
        ants: Array = ((low + walked * (high - low)).sum(axis=0) + chosen + swarm.best_x) / 2
        return ants - swarm.x
