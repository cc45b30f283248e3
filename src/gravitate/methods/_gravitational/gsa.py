"""GSA, and the variants that only add a term to its velocity or to its G."""

from collections.abc import Callable
from dataclasses import dataclass
from math import acos, cos, pi, sin
from operator import attrgetter
from typing import Literal

import numpy as np

from gravitate import physics
from gravitate._base.method import Search
from gravitate._base.settings import amount, choice, setting
from gravitate._base.types import Array, Indices
from gravitate.methods._swarm import PUBLISHED_G0, Gravitational, Swarm, remember_own_best
from gravitate.physics._attraction import MAX_TERMS, step
from gravitate.physics._draws import pull_towards


@dataclass(frozen=True, kw_only=True)
class GSA(Gravitational):
    """Gravitational search (Rashedi, Nezamabadi-pour and Saryazdi 2009).

    The K heaviest agents pull on all, G = g0 exp(-alpha s), and v = U v + a. To make a variant,
    subclass it and override `mass`, `gravity`, `neighbours`, `distances` or `velocity`.

    Parameters
    ----------
    population : int
        The count of agents, N.
    g0 : float or "auto"
        The first step's length, in the problem's own units. "auto" searches as if every range
        were [-100, 100], the box that the published 100 suits.
    alpha : float
        How fast G decays.
    iterations : int, optional
        The length T of the schedules. By default they end with the budget.
    attractors : "kbest" or "all"
        Kbest is the default, as it reproduces the published tables and "all" does not.
    final_share : float
        The share of the agents left in Kbest at the end.
    boundary : "redraw" or "clip"
        Stray coordinates are redrawn by default, as in the authors' program.
    weights : "coordinate" or "pair"
        A random weight for each coordinate of each pull is the default, as it matches the
        published final precision. One for each pair ends about twice as fine.

    Examples
    --------
    >>> import gravitate
    >>> result = gravitate.minimize(lambda x: x @ x, [(-100, 100)] * 5, GSA(population=30), seed=1)
    >>> result.fun < 1e-15
    True
    """

    attractors: Literal["kbest", "all"] = choice("kbest", "all")
    final_share: float = amount(0.02, most=1)

    def move(self, swarm: Swarm, search: Search) -> None:
        """Take one step, and bring stray coordinates back. They keep their velocity."""
        if type(self).velocity is _PLAIN_VELOCITY and self._is_plain(swarm):
            swarm.x, swarm.v = self._step(swarm, search, self.boundary == "redraw")
        else:
            super().move(swarm, search)

    def _is_plain(self, swarm: Swarm) -> bool:
        """Whether the compiled step may stand for the hooks of the acceleration."""
        is_small = len(swarm.x) * swarm.x.size < MAX_TERMS
        return is_small and not self._checked and _hooks(type(self)) == _PLAIN_HOOKS

    def _step(self, swarm: Swarm, search: Search, redraws: bool) -> tuple[Array, Array]:
        """Return GSA's next positions and velocities."""
        progress, g = self._kbest_progress(swarm, search), self.gravity(swarm, search)
        share = self.final_share if self.attractors == "kbest" else 1.0
        draws = search.rng.bit_generator.random_raw(3 if redraws else 2)
        new_x, new_v = np.empty(shape := swarm.x.shape), np.empty(shape)
        step(
            swarm.x, swarm.v, swarm.values, self.population, progress, share, g,
            self.weights == "pair", search.lower, search.upper, draws, new_x, new_v,
        )  # fmt: skip
        return new_x, new_v

    def neighbours(self, swarm: Swarm, search: Search) -> Indices:
        return self.heaviest(swarm, self._kbest_progress(swarm, search))

    def heaviest(self, swarm: Swarm, progress: float) -> Indices:
        """Return Kbest when `progress` of its schedule has passed."""
        share = self.final_share if self.attractors == "kbest" else 1.0
        return physics.kbest(swarm.values, physics.kbest_size(self.population, progress, share))

    def _kbest_progress(self, swarm: Swarm, search: Search) -> float:
        return self.progress(swarm, search)


_hooks = attrgetter("acceleration", "mass", "distances", "neighbours", "heaviest")
_PLAIN_HOOKS, _PLAIN_VELOCITY = _hooks(GSA), GSA.velocity


@dataclass(frozen=True, kw_only=True)
class MGSA(GSA):
    """GSA with a memory of each agent's best point and the swarm's (Gu and Pan 2013).

    v = U v + a + c1 U (p - x) + c2 U (g - x). It has the settings of `GSA`, and Kbest stays the
    default although the paper sums over all agents: only Kbest reproduces its tables.

    Parameters
    ----------
    c1, c2 : float
        The pull of the agent's own best point p, and of the swarm's, g.
    draws : "coordinate" or "agent"
        What shares a draw U in the velocity rule. A draw for each coordinate is the default, as it
        matches more of the tables. One for each agent is nearer on Schwefel 1.2 and far off on
        the first penalised function.

    Examples
    --------
    >>> import gravitate
    >>> gravitate.minimize(lambda x: x @ x, [(-100, 100)] * 5, MGSA(c1=1), seed=1).fun < 1e-15
    True
    """

    c1: float = amount(0.5)
    c2: float = amount(0.5)
    draws: Literal["coordinate", "agent"] = choice("coordinate", "agent")

    def observe(self, swarm: Swarm, values: Array) -> None:
        super().observe(swarm, values)
        remember_own_best(swarm)

    def velocity(self, swarm: Swarm, search: Search) -> Array:
        x, rng, each = swarm.x, search.rng, self.draws == "agent"
        # Eq. 15
        if self._is_plain(swarm) and not each:
            v = self._step(swarm, search, False)[1]
        else:
            v = physics.random_share(swarm.v, rng, per_agent=each)
            v = v + self.acceleration(swarm, search)
        v = pull_towards(v, swarm.memory["own_best"], x, self.c1, rng, each)
        return pull_towards(v, swarm.best_x, x, self.c2, rng, each)


@dataclass(frozen=True, kw_only=True)
class PSOGSA(GSA):
    """GSA with a particle swarm's pull to the best point (Mirjalili and Hashim 2010).

    v = U v + c1 U a + c2 U (g - x). It has the settings of `GSA`, and clips at the bounds as the
    papers do, although redrawing does much better.

    Examples
    --------
    >>> PSOGSA(boundary="redraw").c2
    1.5
    """

    boundary: Literal["redraw", "clip"] = choice("clip", "redraw")
    c1: float = amount(0.5)
    c2: float = amount(1.5)

    def velocity(self, swarm: Swarm, search: Search) -> Array:
        v = physics.random_share(swarm.v, search.rng)
        v = v + physics.random_share(self.acceleration(swarm, search), search.rng, self.c1)
        return pull_towards(v, swarm.best_x, swarm.x, self.c2, search.rng)


@dataclass(frozen=True, kw_only=True)
class GGSA(GSA):
    """GSA that hands over from gravity to the best point (Mirjalili and Lewis 2014).

    v = U v + c (1 - s^p) a + c s^p (g - x), with the coefficients that Sun et al. (2016) give.
    It has the settings of `GSA`, `c`, and `power` for p.

    Examples
    --------
    >>> GGSA(power=2).c
    2.0
    """

    c: float = amount(2.0)
    power: float = amount(3.0)

    def velocity(self, swarm: Swarm, search: Search) -> Array:
        late: float = self.progress(swarm, search) ** self.power
        return (
            physics.random_share(swarm.v, search.rng)
            + self.c * (1 - late) * self.acceleration(swarm, search)
            + self.c * late * (swarm.best_x - swarm.x)
        )


def _piecewise(x: float, t: int) -> float:
    z = min(x, 1 - x)
    return z / 0.4 if z < 0.4 else (z - 0.4) / 0.1


#: The value after x, which is the t-th. Maps 3 and 4 would reach 0 but for rounding.
_MAPS: dict[int, Callable[[float, int], float]] = {
    1: lambda x, t: cos(t * acos(x)),  # Chebyshev
    2: lambda x, t: (x + 0.2 - sin(2 * pi * x) / (4 * pi)) % 1,  # Circle
    3: lambda x, t: x and 1 / x % 1,  # Gauss
    4: lambda x, t: x and sin(0.7 * pi / x),  # Iterative
    5: lambda x, t: 4 * x * (1 - x),  # Logistic
    6: _piecewise,
    7: lambda x, t: sin(pi * x),  # Sine
    8: lambda x, t: 1.07 * (7.86 * x - 23.31 * x**2 + 28.75 * x**3 - 13.302875 * x**4),  # Singer
    9: lambda x, t: 2.3 * x * x * sin(pi * x),  # Sinusoidal
    10: lambda x, t: x / 0.7 if x < 0.7 else 10 / 3 * (1 - x),  # Tent
}
_SIGNED = (1, 4)


@dataclass(frozen=True, kw_only=True)
class CGSA(GSA):
    """GSA with a chaotic term in G (Mirjalili and Gandomi 2017).

    G = g0 exp(-alpha s) + c_t (first - s (first - last)), where c_t follows one of ten maps. It
    has the settings of `GSA`, and `g0` scales the chaotic term too.

    Parameters
    ----------
    map : int
        1 to 10: Chebyshev, circle, Gauss, iterative, logistic, piecewise, sine, Singer,
        sinusoidal (the default, and the best in the papers) or tent.
    first, last : float
        The size of the chaotic term at the start and at the end.

    Examples
    --------
    >>> CGSA(map=8).boundary
    'clip'
    """

    boundary: Literal["redraw", "clip"] = choice("clip", "redraw")
    map: int = setting(9, None, *_MAPS)
    first: float = amount(20.0)
    last: float = amount(1e-10)

    def observe(self, swarm: Swarm, values: Array) -> None:
        if not swarm.iteration:
            swarm.memory["chaos"] = 0.6 if self.map == 10 else 0.7
        else:
            following = _MAPS[self.map](swarm.memory["chaos"], swarm.iteration)
            swarm.memory["chaos"] = min(max(following, -1.0 if self.map in _SIGNED else 0.0), 1.0)
        super().observe(swarm, values)

    def gravity(self, swarm: Swarm, search: Search) -> float | Array:
        chaos: float = swarm.memory["chaos"]
        if self.map in _SIGNED:
            chaos = (chaos + 1) / 2
        size = self.first - self.progress(swarm, search) * (self.first - self.last)
        return super().gravity(swarm, search) + chaos * size * self.initial_gravity / PUBLISHED_G0
