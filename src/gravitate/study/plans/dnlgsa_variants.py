"""Variants of DNLGSA for the experiments of zhang2018.toml. None of them is the paper's method."""

from gravitate import physics
from gravitate._base.types import Array
from gravitate.methods import DNLGSA, Search, Swarm


class FixedGroups(DNLGSA):
    """The groups of the first iteration stay for the whole run."""

    def _regroup(self, swarm: Swarm, search: Search) -> None:
        if "groups" not in swarm.memory:
            super()._regroup(swarm, search)


class NoMutation(DNLGSA):
    """A stall may regroup the agents, but the best point gets no mutant."""

    def _mutate(self, swarm: Swarm, search: Search) -> None:
        super()._mutate(swarm, search)
        del swarm.memory["mutant"]
        self.move(swarm, search)


class FixedCoefficients(DNLGSA):
    """v = U v + c1 a + c2 U (g - x), in which c1 and c2 do not change with time."""

    def velocity(self, swarm: Swarm, search: Search) -> Array:
        inertia = physics.random_share(swarm.v, search.rng)
        pull = self.c1 * self.acceleration(swarm, search)
        return inertia + pull + self.c2 * physics.random_share(swarm.best_x - swarm.x, search.rng)


class OriginPull(DNLGSA):
    """The last term is c2 w (U g - x). On average that aims at g / 2, and so towards the origin."""

    def velocity(self, swarm: Swarm, search: Search) -> Array:
        w = float(self.progress(swarm, search) ** self.power)
        inertia = physics.random_share(swarm.v, search.rng)
        pull = self.c1 * (1 - w) * self.acceleration(swarm, search)
        aim = search.rng.random(swarm.x.shape) * swarm.best_x
        return inertia + pull + self.c2 * w * (aim - swarm.x)
