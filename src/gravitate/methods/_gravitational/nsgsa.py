"""NSGSA, and its measures of how evenly the rows of a front are spread.

A row's crowding is the root of the sum, over the objectives, of the squared gap between its two
neighbours. An extreme is a row with the least value of some objective, and the others are inner.
"""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from scipy.spatial.distance import pdist

from gravitate._base.checks import positive
from gravitate._base.jit import jit
from gravitate._base.method import Search
from gravitate._base.settings import amount, choice, count, setting
from gravitate._base.types import Array, Indices, Mask
from gravitate._numerics import fronts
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
        return most_even(values, self.archive_size)

    def recruit(self, swarm: Swarm, search: Search) -> None:
        """Let copies from the archive, at rest, take the places of the worst agents."""
        archive, values = swarm.memory["archive"], swarm.memory["archive_values"]
        ranks = np.where(search.rng.random(len(archive)) < self.elite_share, _ELITE, np.inf)
        ranks[leaders(values)] = _LEADER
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


def leaders(values: Array) -> Indices:
    """Return the extremes, and for each objective one of the inner rows that have most room."""
    orders, is_inner = _layout(values)
    room, inner = _crowding(values, orders, np.ones(len(values), bool)), np.flatnonzero(is_inner)
    return np.append(orders[:, 0], inner[(-room[inner]).argsort(kind="stable")[: len(orders)]])


def most_even(values: Array, count: int) -> Indices:
    """Return `count` rows, or all the extremes if those are more.

    Of the closest two rows, the one whose removal leaves the lower spread goes, again and again.
    """
    by_distance = pdist(values).argsort(kind="stable")
    pairs = np.column_stack(np.triu_indices(len(values), 1))[by_distance]
    stays = np.ones(len(values), bool)
    _drop(values, *_layout(values), pairs, len(values) - count, stays)
    return np.flatnonzero(stays)


def _layout(values: Array) -> tuple[Indices, Mask]:
    """Return the order of the rows in each objective, and which rows are inner."""
    orders, is_inner = values.T.argsort(axis=1, kind="stable"), np.ones(len(values), bool)
    is_inner[orders[:, 0]] = False
    return np.ascontiguousarray(orders), is_inner


@jit
def _drop(
    values: Array, orders: Indices, is_inner: Mask, pairs: Indices, excess: int, stays: Mask
) -> None:
    for pair in pairs:
        if not excess:
            return
        if not (stays[pair[0]] and stays[pair[1]]):
            continue
        dropped, least = -1, np.inf
        for row in pair:
            if is_inner[row]:
                stays[row] = False
                spread = _spread(_crowding(values, orders, stays), stays, is_inner)
                stays[row] = True
                if spread < least:
                    dropped, least = row, spread
        if dropped >= 0:
            stays[dropped], excess = False, excess - 1


@jit
def _crowding(values: Array, orders: Indices, stays: Mask) -> Array:
    """At either end of an order, a row stands in for the neighbour that it lacks."""
    squares, kept = np.zeros(len(values)), np.empty(len(values), np.intp)
    for objective in range(len(orders)):
        count = 0
        for row in orders[objective]:
            kept[count] = row
            count += stays[row]
        for place in range(count):
            below, above = kept[max(place - 1, 0)], kept[min(place + 1, count - 1)]
            squares[kept[place]] += (values[above, objective] - values[below, objective]) ** 2
    return np.sqrt(squares)


@jit
def _spread(crowding: Array, stays: Mask, is_inner: Mask) -> float:
    """Return the mean deviation of the inner rows' crowding, as a share of its mean."""
    total, count, deviation = 0.0, 0, 0.0
    for row in range(len(crowding)):
        if stays[row] and is_inner[row]:
            total, count = total + crowding[row], count + 1
    for row in range(len(crowding)):
        if stays[row] and is_inner[row]:
            deviation += abs(crowding[row] - total / count)
    return deviation / total if total else 0.0
