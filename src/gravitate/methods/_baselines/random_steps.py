"""Methods that move some coordinates by a random multiple of the gap between two agents."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gravitate import physics
from gravitate._base.method import Search
from gravitate._base.settings import amount, count
from gravitate._base.types import Array, Mask
from gravitate.methods._baselines.evolution import Evolutionary, some_coordinates
from gravitate.methods._swarm import Swarm


@dataclass(frozen=True, kw_only=True)
class BSA(Evolutionary):
    """Backtracking search (Civicioglu 2013).

    Trials are x + F (h - x), where h is a random agent of an earlier population and F = 3 Z is one
    normal draw for all. In half of the iterations each agent moves one coordinate, and in the rest
    a random share of them, up to `mixrate`.

    Examples
    --------
    >>> BSA(population=30).mixrate
    1.0
    """

    mixrate: float = amount(1.0, most=1)
    _accepts_ties: ClassVar[bool] = False

    def start(self, search: Search) -> Swarm:
        swarm = super().start(search)
        swarm.memory["history"] = search.sample(self.population)
        return swarm

    def vary(self, swarm: Swarm, search: Search) -> Array:
        x, rng = swarm.x, search.rng
        history = x if rng.random() < 0.5 else swarm.memory["history"]
        swarm.memory["history"] = history = history[rng.permutation(len(x))]
        if rng.random() < 0.5:
            counts = np.ceil(self.mixrate * rng.random((len(x), 1)) * search.dim).clip(1)
            moves = rng.random(x.shape).argsort(axis=1) < counts
        else:
            moves = some_coordinates(x.shape, 1, rng)
        return _trials(x, moves, 3 * rng.standard_normal() * (history - x), search)


@dataclass(frozen=True, kw_only=True)
class DSA(Evolutionary):
    """Differential search (Civicioglu 2012), as in the author's program of July 2013.

    Trials are x + R (y - x), where y is a random agent and 1 / R is one exponential draw for all.
    Which coordinates move depends on p1 and p2, each `factor` times U. Zhang et al. (2018) print a
    factor of 3.

    Examples
    --------
    >>> DSA().factor
    0.3
    """

    factor: float = amount(0.3, most=10)
    _accepts_ties: ClassVar[bool] = False

    def vary(self, swarm: Swarm, search: Search) -> Array:
        x, rng = swarm.x, search.rng
        p1, p2 = self.factor * rng.random(2)
        steps = (x[rng.permutation(len(x))] - x) / rng.exponential(0.5)
        if rng.random() < 0.5:
            moves = some_coordinates(x.shape, max(math.ceil(p2 * search.dim), 1), rng)
        elif rng.random() < p1:
            moves = rng.random(x.shape) < rng.random((len(x), 1))
        else:
            moves = some_coordinates(x.shape, 1, rng)
        return _trials(x, moves, steps, search)


def _trials(x: Array, moves: Mask, steps: Array, search: Search) -> Array:
    """A fair coin decides whether a stray coordinate is clipped or redrawn."""
    trials, box = np.where(moves, x + steps, x), (search.lower, search.upper)
    clipped = physics.clip(trials.copy(), *box)
    heads = search.rng.random(x.shape) < 0.5
    return np.where(heads, clipped, physics.redraw(trials, *box, search.rng))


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
