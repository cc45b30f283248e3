"""Methods in which coordinates migrate from good agents to poor ones."""

from dataclasses import dataclass

import numpy as np

from gravitate import physics
from gravitate._base.method import Search
from gravitate._base.settings import amount, count
from gravitate._base.types import Array, Mask
from gravitate.methods._baselines.evolution import Evolutionary, binomial, others
from gravitate.methods._swarm import Swarm, repeated_rows

_ELITES = 2


@dataclass(frozen=True, kw_only=True)
class BBO(Evolutionary):
    """Biogeography-based optimisation (Simon 2008).

    The agent of rank k takes each coordinate with probability (k - 1) / (N - 1) from a donor, who
    is drawn in proportion to N - k. The two best survive, and an agent that equals another has one
    coordinate redrawn. As in the author's program, that is the only mutation.

    Examples
    --------
    >>> BBO().population
    50
    """

    population: int = count(50, least=_ELITES + 1)

    def select(self, swarm: Swarm, trials: Array, values: Array) -> Array:
        kept = physics.kbest(values, self.population - _ELITES)
        elites = physics.kbest(swarm.values, _ELITES)
        swarm.x = np.concatenate([trials[kept], swarm.memory["habitats"][elites]])
        return np.concatenate([values[kept], swarm.values[elites]])

    def vary(self, swarm: Swarm, search: Search) -> Array:
        swarm.memory["habitats"] = x = swarm.x.copy()
        if twins := repeated_rows(x):  # They keep their values until the next evaluation.
            axes = search.rng.integers(search.dim, size=len(twins))
            x[twins, axes] = search.rng.uniform(search.lower[axes], search.upper[axes])
        immigrates, migrants = _migration(x, swarm.values, search.rng)
        return np.where(immigrates, migrants, x)


@dataclass(frozen=True, kw_only=True)
class DEBBO(Evolutionary):
    """Differential evolution with BBO's migration (Gong, Cai and Ling 2010).

    A coordinate that immigrates is that of x_r1 + F (x_r2 - x_r3) if binomial crossover at the rate
    `crossover` picks it, and otherwise a donor's. F is uniform on [0.1, 1]. This is the paper's
    method; the authors' released program is another variant.

    Examples
    --------
    >>> DEBBO(population=50).crossover
    0.9
    """

    population: int = count(100, least=4)
    crossover: float = amount(0.9, most=1)

    def vary(self, swarm: Swarm, search: Search) -> Array:
        x, rng = swarm.x, search.rng
        immigrates, migrants = _migration(x, swarm.values, rng)
        r1, r2, r3 = x[others(len(x), 3, rng)]
        mutants = r1 + rng.uniform(0.1, 1, (len(x), 1)) * (r2 - r3)
        arrivals = np.where(binomial(x.shape, self.crossover, rng), mutants, migrants)
        return physics.redraw(np.where(immigrates, arrivals, x), search.lower, search.upper, rng)


def _migration(x: Array, values: Array, rng: np.random.Generator) -> tuple[Mask, Array]:
    """Return which coordinates immigrate, and for each a donor's."""
    n, dim = x.shape
    order = physics.kbest(values, n)
    immigration = order.argsort()[:, None] / (n - 1)  # lambda
    immigrates = rng.random((n, dim)) < immigration
    wheel = np.arange(n - 1, 0, -1).cumsum()  # N mu, by rank
    donors = order[wheel.searchsorted(rng.random((n, dim)) * wheel[-1], "right")]
    return immigrates, x[donors, np.arange(dim)]
