from dataclasses import dataclass
from operator import attrgetter
from typing import Literal

import numpy as np

from gravitate import physics
from gravitate._base.method import Search
from gravitate._base.settings import amount, choice
from gravitate._base.types import Array, Indices
from gravitate.methods._swarm import Gravitational, Swarm
from gravitate.physics._step import MAX_TERMS, step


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
        draws = search.rng.bit_generator.random_raw(2 + redraws)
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
