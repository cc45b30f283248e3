"""The swarms without gravity that the papers compare with."""

from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Literal

import numpy as np

from gravitate import physics
from gravitate._base.checks import number, positive
from gravitate._base.method import Search
from gravitate._base.settings import amount, choice, count, setting
from gravitate._base.types import Array
from gravitate.methods._swarm import Swarm, SwarmMethod, remember_own_best
from gravitate.physics._draws import pull_towards


@dataclass(frozen=True, kw_only=True)
class _Particles(SwarmMethod):
    boundary: Literal["redraw", "clip"] = choice("clip", "redraw")

    def observe(self, swarm: Swarm, values: Array) -> None:
        super().observe(swarm, values)
        remember_own_best(swarm)

    def _fly(
        self, swarm: Swarm, search: Search, w: float, c1: float, c2: float, guide: Array
    ) -> Array:
        v = pull_towards(w * swarm.v, swarm.memory["own_best"], swarm.x, c1, search.rng)
        return pull_towards(v, guide, swarm.x, c2, search.rng)


@dataclass(frozen=True, kw_only=True)
class PSO(_Particles):
    """Particle swarm optimisation (Kennedy and Eberhart 1995).

    v = w v + c1 U (p - x) + c2 U (g - x), by default with the usual constriction coefficients.
    `inertia` is w, which falls linearly to any `final_inertia`, and which each iteration multiplies
    by `damping`. `max_speed` limits each velocity, as a share of the box's width. `population`,
    `iterations` and `boundary` are as in `GSA`.

    Examples
    --------
    >>> PSO(inertia=1, c1=1.5, c2=2).damping
    1.0
    """

    inertia: float = amount(0.7298)
    damping: float = amount(1.0, most=1)
    c1: float = amount(1.49618)
    c2: float = amount(1.49618)
    max_speed: float | None = setting(None, positive, None)
    final_inertia: float | None = setting(None, partial(number, least=0), None)

    def velocity(self, swarm: Swarm, search: Search) -> Array:
        w = self.inertia
        if self.final_inertia is not None:
            w += self.progress(swarm, search) * (self.final_inertia - self.inertia)
        w *= self.damping ** (swarm.iteration - 1)
        velocity = self._fly(swarm, search, w, self.c1, self.c2, swarm.best_x)
        if self.max_speed is None:
            return velocity
        limit = self.max_speed * (search.upper - search.lower)
        return physics.clip(velocity, -limit, limit)


@dataclass(frozen=True, kw_only=True)
class LPSO(_Particles):
    """A particle swarm on a ring, with the settings of Sun et al. (2016).

    v = w v + (1 - s^3) U (p - x) + s^3 U (l - x), where l is the best p of an agent and its
    `neighbours`, and w falls linearly from `inertia` to `final_inertia`. The paper's text has 4
    neighbours and its table 2.

    Examples
    --------
    >>> LPSO(neighbours=2).final_inertia
    0.4
    """

    neighbours: int = count(4, least=2)
    inertia: float = amount(0.9)
    final_inertia: float = amount(0.4)

    def velocity(self, swarm: Swarm, search: Search) -> Array:
        s, table = self.progress(swarm, search), physics.ring(self.population, self.neighbours // 2)
        leaders = table[
            np.arange(len(table)), swarm.memory["own_best_values"][table].argmin(axis=1)
        ]
        w = self.inertia + s * (self.final_inertia - self.inertia)
        return self._fly(swarm, search, w, 1 - s**3, s**3, swarm.memory["own_best"][leaders])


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
