from dataclasses import dataclass
from typing import Literal

import numpy as np

from gravitate import physics
from gravitate._base.method import Search
from gravitate._base.settings import amount, choice, count, flag
from gravitate._base.types import Array, Indices
from gravitate.methods._swarm import Gravitational, Swarm
from gravitate.physics._draws import pull_towards


@dataclass(frozen=True, kw_only=True)
class DNLGSA(Gravitational):
    """GSA in random groups that re-form when the best point stalls (Zhang et al. 2018).

    With w = s^p, v = U v + c1 (1 - w) a + c2 w U (g - x), where only an agent's own group pulls.
    A stall costs one more evaluation, of a mutant of g. It has the settings of `GSA` but for Kbest.

    Parameters
    ----------
    k : int
        The size of a group. The paper's Table I has 10, which does better than its advice of 8.
    gm : int
        Iterations without progress that are borne before a stall.
    c1, c2, power : float
        The coefficients of the velocity rule, and its exponent p.
    threshold : float
        The diversity, in the units of x, above which a stall regroups the agents. The text has
        0.5 and the listing 0.4; the results are alike.
    shrink : float
        The mutation's radius as a share of the diversity, below the threshold.
    reset_on_progress : bool
        Count only stalled iterations in a row, as the text has it. The listing counts them all.
    worse_mutant : "discard", "attract" or "overwrite"
        The text, and so the default, discards a worse mutant. It can instead attract for one
        step, or overwrite g's value as in the listing.
    masses : "population" or "group"
        Where masses are computed. The printed rule, the default, is nearer to the tables. Group
        masses are far better at small budgets.
    draws : "coordinate" or "agent"
        What shares a draw U in the velocity rule. Single draws converge far worse than published.
    initial_velocity : "zero" or "random"
        Zero, as in GSA, does better than velocities uniform over half the box's width.

    Examples
    --------
    >>> import gravitate
    >>> gravitate.minimize(lambda x: x @ x, [(-100, 100)] * 5, DNLGSA(k=5), seed=1).fun < 1e-15
    True
    """

    k: int = count(10, least=2)
    gm: int = count(5, least=0)
    c1: float = amount(0.5)
    c2: float = amount(1.5)
    power: float = amount(1 / 6)
    threshold: float = amount(0.5)
    shrink: float = amount(0.4)
    reset_on_progress: bool = flag(True)
    worse_mutant: Literal["discard", "attract", "overwrite"] = choice(
        "discard", "attract", "overwrite"
    )
    masses: Literal["population", "group"] = choice("population", "group")
    draws: Literal["coordinate", "agent"] = choice("coordinate", "agent")
    initial_velocity: Literal["zero", "random"] = choice("zero", "random")

    def memory(self, dim: int) -> float:
        return super().memory(dim) + 32.0 * self.population * min(self.k, self.population)

    def start(self, search: Search) -> Swarm:
        swarm = super().start(search)
        if self.initial_velocity == "random":
            swarm.v = (search.rng.random(swarm.x.shape) - 0.5) * (search.upper - search.lower)
        swarm.memory["stalled"] = 0
        self._regroup(swarm, search)
        return swarm

    def propose(self, swarm: Swarm, search: Search) -> Array:
        return swarm.memory["mutant"][None] if "mutant" in swarm.memory else swarm.x

    def update(self, swarm: Swarm, values: Array, search: Search) -> None:
        if "mutant" in swarm.memory:
            self._judge_mutant(swarm, float(values[0]))
        else:
            before = swarm.best_value
            self.observe(swarm, values)
            if swarm.best_value == before:
                swarm.memory["stalled"] += 1
            elif self.reset_on_progress:
                swarm.memory["stalled"] = 0
            if swarm.memory["stalled"] > self.gm:
                self._mutate(swarm, search)
                return
        self.move(swarm, search)

    def neighbours(self, swarm: Swarm, search: Search) -> Indices:
        return swarm.memory["groups"]

    def mass(self, swarm: Swarm, neighbours: Indices) -> Array:
        if self.masses == "group":
            return physics.local_masses(swarm.values, neighbours)
        return physics.masses(swarm.values)

    def velocity(self, swarm: Swarm, search: Search) -> Array:
        w = self.progress(swarm, search) ** self.power
        guide, each = swarm.memory.pop("guide", swarm.best_x), self.draws == "agent"
        v = physics.random_share(swarm.v, search.rng, per_agent=each)
        v = v + self.c1 * (1 - w) * self.acceleration(swarm, search)
        return pull_towards(v, guide, swarm.x, self.c2 * w, search.rng, each)

    def _regroup(self, swarm: Swarm, search: Search) -> None:
        order = search.rng.permutation(self.population)
        swarm.memory |= {"order": order, "groups": physics.groups(order, self.k)}

    def _diversity(self, swarm: Swarm) -> float:
        """Return PD, the mean distance of the groups' centres from their own centre."""
        starts = np.arange(0, self.population, self.k)
        sizes = np.minimum(self.population - starts, self.k)
        centroids = np.add.reduceat(swarm.x[swarm.memory["order"]], starts) / sizes[:, None]
        spread = centroids - centroids.sum(axis=0) / len(starts)
        return float(np.sqrt((spread * spread).sum(axis=1)).sum() / len(starts))

    def _mutate(self, swarm: Swarm, search: Search) -> None:
        if (radius := self._diversity(swarm)) > self.threshold:
            self._regroup(swarm, search)
        else:
            radius *= self.shrink
        mutant = swarm.best_x + radius * search.rng.uniform(-1, 1, search.dim)
        swarm.memory |= {"mutant": physics.clip(mutant, search.lower, search.upper), "stalled": 0}

    def _judge_mutant(self, swarm: Swarm, value: float) -> None:
        mutant = swarm.memory.pop("mutant")
        if value <= swarm.best_value:
            swarm.best_x, swarm.best_value = mutant, value
        elif self.worse_mutant == "attract":
            swarm.memory["guide"] = mutant
        elif self.worse_mutant == "overwrite":
            swarm.best_value = value
