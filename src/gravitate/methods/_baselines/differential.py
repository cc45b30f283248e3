"""Differential evolution, migration from good agents to poor ones, and their hybrid."""

from dataclasses import dataclass

import numpy as np

from gravitate import physics
from gravitate._base.method import Search
from gravitate._base.settings import amount, count
from gravitate._base.types import Array, Mask
from gravitate.methods._baselines.evolution import Evolutionary, binomial, others, reflect
from gravitate.methods._swarm import Swarm, repeated_rows

#: CoDE's pairs (F, CR).
_POOL = np.array([(1.0, 0.1), (1.0, 0.9), (0.8, 0.2)])
#: CoBiDE's Cauchy draws have this scale, about one of two centres.
_SCALE, _F_CENTRES, _CR_CENTRES = 0.1, (0.65, 1.0), (0.1, 0.95)


@dataclass(frozen=True, kw_only=True)
class CoDE(Evolutionary):
    """Composite differential evolution (Wang, Cai and Zhang 2011), as in the authors' program.

    Each agent tries rand/1/bin, current-to-rand/1 and rand/2/bin, each with F and CR from a pool of
    three pairs, and the best may replace it. So an iteration costs 3N evaluations.

    Examples
    --------
    >>> CoDE().population
    30
    """

    population: int = count(30, least=6)

    def memory(self, dim: int) -> float:
        return 2 * super().memory(dim)

    def select(self, swarm: Swarm, trials: Array, values: Array) -> Array:
        n = self.population
        best = values.reshape(3, n).argmin(axis=0) * n + np.arange(n)
        return super().select(swarm, trials[best], values[best])

    def vary(self, swarm: Swarm, search: Search) -> Array:
        x, rng, n = swarm.x, search.rng, self.population
        f, cr = _POOL.T[:, rng.integers(3, size=(3, n, 1))]
        r1, r2, r3 = x[others(n, 3, rng)]
        first = np.where(binomial(x.shape, cr[0], rng), r1 + f[0] * (r2 - r3), x)
        a, b, c = x[rng.integers(n, size=(3, n))]
        second = x + rng.random((n, 1)) * (a - x) + f[1] * (b - c)
        r1, r2, r3, r4, r5 = x[others(n, 5, rng)]
        mutants = r1 + rng.random((n, 1)) * (r2 - r3) + f[2] * (r4 - r5)
        third = np.where(binomial(x.shape, cr[2], rng), mutants, x)
        return reflect(np.concatenate([first, second, third]), search)


@dataclass(frozen=True, kw_only=True)
class CoBiDE(Evolutionary):
    """Differential evolution with covariance learning and bimodal F and CR (Wang et al. 2014).

    The rule is rand/1/bin. An agent keeps its F and CR while its trials succeed. In a share `pb` of
    the iterations, crossover is along the principal axes of the best share `ps` of the agents.

    Examples
    --------
    >>> CoBiDE(ps=0.3).pb
    0.4
    """

    population: int = count(60, least=4)
    pb: float = amount(0.4, most=1)
    ps: float = amount(0.5, most=1)

    def memory(self, dim: int) -> float:
        return super().memory(dim) + 32.0 * dim * dim

    def start(self, search: Search) -> Swarm:
        swarm, n = super().start(search), self.population
        swarm.memory |= {"f": np.zeros(n), "cr": np.zeros(n), "failed": np.ones(n, bool)}
        return swarm

    def select(self, swarm: Swarm, trials: Array, values: Array) -> Array:
        swarm.memory["failed"] = values > swarm.values
        return super().select(swarm, trials, values)

    def vary(self, swarm: Swarm, search: Search) -> Array:
        x, rng, memory = swarm.x, search.rng, swarm.memory
        failed = memory["failed"]
        memory["f"][failed], memory["cr"][failed] = draw_f_and_cr(int(failed.sum()), rng)
        r1, r2, r3 = x[others(len(x), 3, rng)]
        mutants = reflect(r1 + memory["f"][:, None] * (r2 - r3), search)
        crosses = binomial(x.shape, memory["cr"][:, None], rng)
        if rng.random() >= self.pb:
            return np.where(crosses, mutants, x)
        leaders = x[physics.kbest(swarm.values, max(int(self.ps * len(x) + 0.5), 2))]
        offsets = leaders - leaders[0]
        offsets /= abs(offsets).max() or 1  # Keeps the squares within range in any box.
        offsets -= offsets.mean(axis=0)
        axes = np.linalg.eigh(offsets.T @ offsets)[1]
        return reflect(x + (crosses * ((mutants - x) @ axes)) @ axes.T, search)


def draw_f_and_cr(size: int, rng: np.random.Generator) -> tuple[Array, Array]:
    centres, f = rng.choice(_F_CENTRES, size), np.zeros(size)
    while (again := f <= 0).any():
        f[again] = centres[again] + _SCALE * rng.standard_cauchy(np.count_nonzero(again))
    cr = rng.choice(_CR_CENTRES, size) + _SCALE * rng.standard_cauchy(size)
    return np.fmin(f, 1), np.where(cr <= 0, 0.1, np.fmin(cr, 1))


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
