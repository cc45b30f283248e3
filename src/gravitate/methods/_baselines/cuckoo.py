from dataclasses import dataclass

import numpy as np

from gravitate import physics
from gravitate._base.method import Search
from gravitate._base.settings import amount, count
from gravitate._base.types import Array
from gravitate.methods._baselines.evolution import Evolutionary
from gravitate.methods._swarm import Swarm

#: The scale of Mantegna's Lévy draws for the exponent 3/2.
_LEVY_SCALE = 0.6966


@dataclass(frozen=True, kw_only=True)
class CS(Evolutionary):
    """Cuckoo search (Yang and Deb 2009), as in Yang's program.

    Two steps take turns, so an iteration costs 2N evaluations: a Lévy flight x + alpha L Z (x - g),
    and a move of each coordinate, with probability 1 - `pa`, along the gap between two random
    agents. Zhang et al. (2018) print an `alpha` of 1.

    Examples
    --------
    >>> CS(alpha=1).pa
    0.25
    """

    population: int = count(25, least=2)
    alpha: float = amount(0.01)
    pa: float = amount(0.25, most=1)

    def vary(self, swarm: Swarm, search: Search) -> Array:
        x, rng = swarm.x, search.rng
        if swarm.iteration % 2:
            u, v, z = rng.standard_normal((3, *x.shape))
            levy = _LEVY_SCALE * u / abs(v) ** (2 / 3)
            steps = self.alpha * levy * z * (x - x[swarm.values.argmin()])
        else:
            gaps = x[rng.permutation(len(x))] - x[rng.permutation(len(x))]
            steps = np.where(rng.random(x.shape) >= self.pa, rng.random() * gaps, 0)
        return physics.clip(x + steps, search.lower, search.upper)
