"""Two hybrids of GSA and particle swarms that the papers compare with."""

from dataclasses import dataclass
from typing import Literal

from gravitate._base.method import Search
from gravitate._base.settings import amount, choice
from gravitate._base.types import Array
from gravitate.methods._gravitational.gsa import GSA
from gravitate.methods._swarm import Swarm
from gravitate.physics import random_share
from gravitate.physics._draws import pull_towards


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
        v = random_share(swarm.v, search.rng)
        v = v + random_share(self.acceleration(swarm, search), search.rng, self.c1)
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
            random_share(swarm.v, search.rng)
            + self.c * (1 - late) * self.acceleration(swarm, search)
            + self.c * late * (swarm.best_x - swarm.x)
        )
