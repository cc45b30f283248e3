from dataclasses import dataclass
from typing import Literal

from gravitate import physics
from gravitate._base.method import Search
from gravitate._base.settings import amount, choice
from gravitate._base.types import Array
from gravitate.methods._gravitational.gsa import GSA
from gravitate.methods._swarm import Swarm, remember_own_best
from gravitate.physics._draws import pull_towards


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
