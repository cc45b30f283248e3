"""The iteration of methods whose agents make trials, and the operators that they share."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gravitate._base.method import Method, Search
from gravitate._base.settings import count
from gravitate._base.types import Array, Indices, Mask
from gravitate.methods._swarm import Swarm, note_values, swarm_at
from gravitate.physics import clip


@dataclass(frozen=True, kw_only=True)
class Evolutionary(Method[Swarm]):
    """Evaluate the agents once. Then `vary` them into trials, evaluate those, and `select`."""

    population: int = count(50, least=2)
    #: Whether a trial replaces a parent of the same value.
    _accepts_ties: ClassVar[bool] = True

    def memory(self, dim: int) -> float:
        return 8.0 * self.population * (24 * dim + 32)

    def start(self, search: Search) -> Swarm:
        return swarm_at(search.first_points(self.population))

    def propose(self, swarm: Swarm, search: Search) -> Array:
        return swarm.memory.get("trials", swarm.x)

    def update(self, swarm: Swarm, values: Array, search: Search) -> None:
        if swarm.iteration:
            values = self.select(swarm, swarm.memory["trials"], values)
        note_values(swarm, values)
        with np.errstate(all="ignore"):  # A step that overflows is a stray like any other.
            swarm.memory["trials"] = self.vary(swarm, search)

    def select(self, swarm: Swarm, trials: Array, values: Array) -> Array:
        """Put the survivors in `swarm.x`, and return their values."""
        better = values <= swarm.values if self._accepts_ties else values < swarm.values
        swarm.x = np.where(better[:, None], trials, swarm.x)
        return np.where(better, values, swarm.values)

    @abstractmethod
    def vary(self, swarm: Swarm, search: Search) -> Array:
        """Return the trials, within the box."""


def others(population: int, size: int, rng: np.random.Generator) -> Indices:
    """Return `size` rows r1, r2, ... that hold for each agent distinct agents other than itself."""
    taken = np.arange(population)[None]
    for _ in range(size):
        drawn = rng.integers(population - len(taken), size=population)
        for row in np.sort(taken, axis=0):
            drawn += drawn >= row
        taken = np.vstack([taken, drawn])
    return taken[1:]


def binomial(shape: tuple[int, ...], rate: float | Array, rng: np.random.Generator) -> Mask:
    """Return where a trial takes its mutant's coordinate: at the rate CR, and once regardless."""
    return (rng.random(shape) < rate) | some_coordinates(shape, 1, rng)


def some_coordinates(shape: tuple[int, ...], draws: int, rng: np.random.Generator) -> Mask:
    """Mark `draws` random coordinates of each agent, with repetition."""
    marked = np.zeros(shape, bool)
    marked[np.arange(shape[0])[:, None], rng.integers(shape[1], size=(shape[0], draws))] = True
    return marked


def reflect(x: Array, search: Search) -> Array:
    """Mirror each stray coordinate once in the bound that it crossed, then clip."""
    low, high = search.lower, search.upper
    return clip(
        np.where(x < low, low + (low - x), np.where(x > high, high - (x - high), x)), low, high
    )
