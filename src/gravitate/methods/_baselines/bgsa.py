from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from gravitate import physics
from gravitate._base.checks import positive
from gravitate._base.method import Search
from gravitate._base.settings import amount, count, setting
from gravitate._base.types import Array
from gravitate.methods._baselines.evolution import Evolutionary
from gravitate.methods._swarm import Swarm


@dataclass(frozen=True, kw_only=True)
class BGSA(Evolutionary):
    """Binary GSA (Rashedi, Nezamabadi-pour and Saryazdi 2010), for variables with two values.

    Velocities are GSA's, with G = g0 (1 - s) and (differing bits + 1) / D as the distance. Each bit
    flips with probability |tanh v|, and an agent that gets worse goes back. `population`,
    `iterations` and `final_share` are as in `GSA`.

    Examples
    --------
    >>> import gravitate
    >>> gravitate.maximize(sum, [(0, 1)] * 12, BGSA(), integrality=True, max_evals=2000, seed=1).fun
    12.0
    """

    _is_binary = True

    iterations: int | None = count(None)
    g0: float = setting(1.0, positive)
    final_share: float = amount(0.02, most=1)

    def box(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        return np.zeros_like(lower), np.ones_like(upper)

    def memory(self, dim: int) -> float:
        return super().memory(dim) + 16.0 * self.population**2

    def start(self, search: Search) -> Swarm:
        swarm = super().start(search)
        swarm.x = swarm.x.round()
        return swarm

    def vary(self, swarm: Swarm, search: Search) -> Array:
        x, rng, total = swarm.x, search.rng, self.iterations
        s = min(search.spent / search.budget if total is None else swarm.iteration / total, 1)
        heaviest = physics.kbest(swarm.values, physics.kbest_size(len(x), s, self.final_share))
        distances = (cdist(x, x[heaviest], "cityblock") + 1) / search.dim
        inertia = physics.random_share(swarm.v, rng)
        pull = physics.attraction(
            x, heaviest, physics.masses(swarm.values), rng, distances=distances
        )
        swarm.v = inertia + self.g0 * (1 - s) * pull
        return np.where(rng.random(x.shape) < abs(np.tanh(swarm.v)), 1 - x, x)
