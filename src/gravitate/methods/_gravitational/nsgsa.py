from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from gravitate._base.checks import positive
from gravitate._base.method import Search
from gravitate._base.settings import amount, choice, count, setting
from gravitate._base.types import Array, Indices
from gravitate._numerics import fronts
from gravitate.methods._gravitational import crowding
from gravitate.methods._gravitational.gsa import GSA
from gravitate.methods._swarm import Swarm

_PUBLISHED_G0 = 2.5
#: The ranks of the archive's leaders, of its other points, and of the agents' first front.
_LEADER, _ELITE, _AGENT = 1.0, 2.0, 3.0


@dataclass(frozen=True, kw_only=True)
class NSGSA(GSA):
    """Non-dominated sorting GSA, for a front (Nobahari, Nikusokhan and Siarry 2011 and 2012).

    It is `GSA` with an agent's rank as its value, G = g0 (widest range) (1 - s) and v = w v + a.
    An archive keeps the best trade-offs, and lends copies of them to the swarm. Besides the hooks
    of `GSA`, a variant may override `prune`, `recruit` and `mutate`. The rules are second-hand:
    see the manual.

    Parameters
    ----------
    archive_size : int
        The most points in the archive.
    g0 : float or "auto"
        The first G, as a multiple of the widest range. "auto" searches as if all were as wide.
    inertia, final_inertia : float
        w falls linearly from one to the other.
    elite_share : float
        The chance that a point of the archive which is no leader joins the swarm.
    ps, pr : float
        The chance that a coordinate of a step changes its sign, and that a step's coordinates are
        shuffled. The paper's values are not established, and these are from a port of it.
    ties : "later" or "earlier"
        Which of equal ranks come first, to stay and to attract. The rules leave that open. With
        "later", the archive's newest points lead, and the fronts come nearer the published ones.

    Examples
    --------
    >>> import gravitate
    >>> def two_bowls(x):
    ...     return x @ x, (x - 1) @ (x - 1)
    >>> front = gravitate.pareto(two_bowls, [(-2, 3)] * 2, 2, method=NSGSA(), seed=1)
    >>> front.fun[[0, -1]].round(1).tolist()
    [[0.0, 2.0], [2.0, 0.0]]
    """

    population: int = count(100, least=2)
    boundary: Literal["redraw", "clip"] = choice("clip", "redraw")
    g0: float | Literal["auto"] = setting(_PUBLISHED_G0, positive, "auto")
    #: It is no setting here, as G falls linearly.
    alpha: ClassVar[float] = 0.0  # type: ignore[misc]
    archive_size: int = count(100, least=2)
    inertia: float = amount(0.9)
    final_inertia: float = amount(0.5)
    elite_share: float = amount(0.5, most=1)
    ps: float = amount(0.2, most=1)
    pr: float = amount(0.1, most=1)
    ties: Literal["later", "earlier"] = choice("later", "earlier")

    _is_for_fronts: ClassVar[bool] = True

    @property
    def initial_gravity(self) -> float:
        return _PUBLISHED_G0 if self.g0 == "auto" else self.g0

    def box(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        return super().box(lower, upper) if self.g0 == "auto" else (lower, upper)

    def memory(self, dim: int) -> float:
        merged = self.population + self.archive_size
        return super().memory(dim) + 16.0 * merged * (merged + dim)

    def observe(self, swarm: Swarm, values: Array) -> None:
        """Rank the agents by their rows of objectives, and merge them into the archive.

        The archive is `memory["archive"]`, with its objectives in `memory["archive_values"]`.
        """
        ranks, memory = fronts.ranks(values), swarm.memory
        swarm.values, swarm.iteration = _AGENT + (ranks - ranks.min()), swarm.iteration + 1
        points = np.vstack([memory.get("archive", swarm.x[:0]), swarm.x])
        values = np.vstack([memory.get("archive_values", values[:0]), values])
        kept = np.flatnonzero(fronts.non_dominated(values))
        if len(kept) > self.archive_size:
            kept = kept[self.prune(values[kept])]
        memory |= {"archive": points[kept], "archive_values": values[kept]}
        best = kept[values[kept, 0].argmin()]
        swarm.best_x, swarm.best_value = points[best], float(values[best, 0])

    def prune(self, values: Array) -> Indices:
        """Return the `archive_size` rows of a front that stay. They are to be evenly spread."""
        return crowding.most_even(values, self.archive_size)

    def recruit(self, swarm: Swarm, search: Search) -> None:
        """Let copies from the archive, at rest, take the places of the worst agents."""
        archive, values = swarm.memory["archive"], swarm.memory["archive_values"]
        ranks = np.where(search.rng.random(len(archive)) < self.elite_share, _ELITE, np.inf)
        ranks[crowding.leaders(values)] = _LEADER
        ranks = np.append(ranks, swarm.values)
        places = np.arange(len(ranks))
        kept = np.lexsort([-places if self.ties == "later" else places, ranks])[: self.population]
        swarm.x = np.vstack([archive, swarm.x])[kept]
        swarm.v = np.vstack([np.zeros_like(archive), swarm.v])[kept]
        swarm.values = ranks[kept]

    def gravity(self, swarm: Swarm, search: Search) -> float:
        widest = float((search.upper - search.lower).max())
        return self.initial_gravity * widest * (1 - self.progress(swarm, search))

    def velocity(self, swarm: Swarm, search: Search) -> Array:
        w = self.inertia + (self.final_inertia - self.inertia) * self.progress(swarm, search)
        return w * swarm.v + self.acceleration(swarm, search)

    def mutate(self, velocity: Array, search: Search) -> Array:
        """Return the steps: the velocities with some signs flipped, and some rows shuffled."""
        steps = np.where(search.rng.random(velocity.shape) < self.ps, -velocity, velocity)
        shuffled = search.rng.random(len(steps)) < self.pr
        steps[shuffled] = search.rng.permuted(steps[shuffled], axis=1)
        return steps

    def move(self, swarm: Swarm, search: Search) -> None:
        self.recruit(swarm, search)
        super().move(swarm, search)

    def _steps(self, velocity: Array, search: Search) -> Array:
        return self.mutate(velocity, search)
