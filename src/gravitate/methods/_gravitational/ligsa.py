from dataclasses import dataclass
from typing import Literal

import numpy as np

from gravitate import physics
from gravitate._base.method import Search
from gravitate._base.settings import amount, choice, count, flag
from gravitate._base.types import Array, Indices
from gravitate.methods._swarm import Gravitational, Swarm, repeated_rows


@dataclass(frozen=True, kw_only=True)
class LIGSA(Gravitational):
    """Locally informed GSA: agents on a ring, led more and more by the best (Sun et al. 2016).

    v = U v + (1 - s^p) a + s^p (g - x), where only ring neighbours pull. It has the settings of
    `GSA` but for Kbest. No reading of the paper reproduces its tables.

    Parameters
    ----------
    masses : "neighbourhood", "population" or "rescaled"
        Where masses are computed. The paper prints "population", which leaves the pull weak and
        the results far worse than GSA's, so the default departs from it. "rescaled" makes
        population masses sum to 1 in each neighbourhood.
    neighbour_share : float
        The share of the population that pulls on each agent, half on either side.
    power : float
        The exponent p.
    max_speed : float
        The limit on each velocity, as a share of the box's width.
    random_guide : bool
        Multiply the pull of g by U. Off by default, as printed; it changes little.

    Examples
    --------
    >>> import gravitate
    >>> gravitate.minimize(lambda x: x @ x, [(-100, 100)] * 5, LIGSA(), seed=1).fun < 1e-15
    True
    """

    population: int = count(60, least=2)
    masses: Literal["neighbourhood", "population", "rescaled"] = choice(
        "neighbourhood", "population", "rescaled"
    )
    neighbour_share: float = amount(0.15, most=1)
    power: float = amount(3.0)
    max_speed: float = amount(0.5)
    random_guide: bool = flag(False)

    @property
    def _each_side(self) -> int:
        return max(1, int(self.neighbour_share * self.population / 2 + 1e-9))

    def memory(self, dim: int) -> float:
        return super().memory(dim) + 64.0 * self.population * self._each_side

    def start(self, search: Search) -> Swarm:
        swarm = super().start(search)
        swarm.memory["ring"] = physics.ring(self.population, self._each_side)
        return swarm

    def observe(self, swarm: Swarm, values: Array) -> None:
        super().observe(swarm, values)
        best = values.argmin()
        if values[best] == swarm.best_value:  # g is replaced on ties too.
            swarm.best_x = swarm.x[best].copy()

    def neighbours(self, swarm: Swarm, search: Search) -> Indices:
        return swarm.memory["ring"]

    def mass(self, swarm: Swarm, neighbours: Indices) -> Array:
        if self.masses == "neighbourhood":
            return physics.local_masses(swarm.values, neighbours)
        seen = physics.masses(swarm.values)[neighbours]
        if self.masses == "rescaled":
            seen /= np.maximum(seen.sum(axis=1, keepdims=True), 1e-300)
        return seen

    def velocity(self, swarm: Swarm, search: Search) -> Array:
        late = self.progress(swarm, search) ** self.power
        guide = swarm.best_x - swarm.x
        if self.random_guide:
            guide = physics.random_share(guide, search.rng)
        inertia = physics.random_share(swarm.v, search.rng)
        velocity = inertia + (1 - late) * self.acceleration(swarm, search) + late * guide
        limit = self.max_speed * (search.upper - search.lower)
        return physics.clip(velocity, -limit, limit)

    def move(self, swarm: Swarm, search: Search) -> None:
        super().move(swarm, search)
        if twins := repeated_rows(swarm.x):  # They keep their velocity.
            swarm.x[twins] = search.sample(len(twins))
